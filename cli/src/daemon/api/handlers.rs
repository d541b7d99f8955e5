//! What each route does. A handler calls the library, and returns the JSON of its answer.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Bytes;
use pomodb::{Cancel, Cid, ErrorKind, Patience, Result, Space, Voided};
use pomodb_sync::PeerStatus;
use serde_json::json;

use super::request;
use super::request::{QueryRequest, RestoreRequest, StoredRequest};
use crate::daemon::Daemon;
use crate::input::operations;
use crate::output::{Cell, json_object};
use crate::results;

/// How often a wait for a peer looks whether its client has left.
const CANCEL_INTERVAL: Duration = Duration::from_millis(250);

/// One request.
pub struct Call {
    pub daemon: Arc<Daemon>,
    /// The space's name, on the routes that have one.
    pub space: String,
    pub body: Bytes,
    /// Cancelled when the client leaves or the daemon stops.
    pub cancel: Cancel,
    /// How long it waits for another writer.
    pub patience: Patience,
}

impl Call {
    fn space(&self) -> Result<Space> {
        self.daemon.replica.space(&self.space)
    }

    pub fn status(&self) -> Result<String> {
        // Another process may just have written, which puts the peers behind.
        self.daemon.replica.refresh()?;
        let status = self.daemon.node.status();
        Ok(results::status(status.iter().map(PeerStatus::values)).into_json())
    }

    pub async fn addresses(&self) -> Result<String> {
        let addresses = self.daemon.node.addresses().await?;
        Ok(json!(addresses).to_string())
    }

    pub fn spaces(&self) -> Result<String> {
        Ok(results::spaces(&self.daemon.replica.spaces()?)?.into_json())
    }

    pub fn heads(&self) -> Result<String> {
        Ok(results::heads(&self.space()?)?.into_json())
    }

    pub fn members(&self) -> Result<String> {
        Ok(results::devices(&self.space()?.snapshot()?)?.into_json())
    }

    pub fn voided(&self) -> Result<String> {
        let voided = self.space()?.snapshot()?.voided()?;
        Ok(serde_json::Value::from_iter(voided.iter().map(voided_json)).to_string())
    }

    pub fn restore(&self) -> Result<String> {
        let space = self.space()?;
        let RestoreRequest { device } = RestoreRequest::read(&self.body)?;
        let device = results::find_void_author(&space.snapshot()?, &device)?;
        let restored = space.restore(device)?;
        Ok(serde_json::Value::from_iter(restored.iter().map(voided_json)).to_string())
    }

    pub fn get(&self, entity: &str, as_of: Option<&str>) -> Result<String> {
        let snapshot = results::snapshot(&self.space()?, as_of)?;
        let members = results::members(&snapshot, entity)?;
        let cells: Vec<Cell<'_>> = members.iter().map(|(_, content)| content.into()).collect();
        Ok(json_object(members.iter().map(|(key, _)| key).zip(&cells)))
    }

    pub fn put(&self, entity: &str) -> Result<String> {
        let document = request::text(&self.body)?.document()?;
        let mut transaction = self.space()?.transaction()?;
        transaction.put(entity, &document)?;
        Ok(commit_json(transaction.commit()?))
    }

    pub fn apply(&self) -> Result<String> {
        let mut text = request::operations(&self.body)?;
        let mut transaction = self.space()?.transaction()?;
        operations::apply(&mut text, &mut transaction, |_, _| {})?;
        Ok(commit_json(transaction.commit()?))
    }

    pub fn query(&self) -> Result<String> {
        let request = QueryRequest::read(&self.body, &self.cancel)?;
        let snapshot = results::snapshot(&self.space()?, request.as_of.as_deref())?;
        let mut rows = snapshot.query(request.query.language(request.language))?;
        results::order_and_limit(&mut rows, &request.order_by, request.limit)?;
        Ok(results::rows_json(&rows))
    }

    #[cfg(feature = "sql")]
    pub fn sql(&self) -> Result<String> {
        let request = QueryRequest::read_whole_and_present(&self.body, &self.cancel)?;
        let executed = self.space()?.execute(request.query)?;
        let results: Vec<String> = executed.results.iter().map(results::rows_json).collect();
        Ok(format!(
            r#"{{"changed":{},"results":[{}]}}"#,
            executed.changed,
            results.join(",")
        ))
    }

    /// Gives `send` the JSON of each change, for as long as that says that the client is there.
    pub fn watch(&self, send: impl Fn(String) -> bool) -> Result<()> {
        let request = QueryRequest::read_whole_and_present(&self.body, &self.cancel)?;
        for changes in self
            .space()?
            .watch(request.query.language(request.language))?
        {
            if !send(results::changes_json(&changes?)) {
                break;
            }
        }
        Ok(())
    }

    pub async fn stored(&self) -> Result<String> {
        let StoredRequest {
            peer,
            commit,
            timeout,
        } = StoredRequest::read(&self.body)?;
        let space = self.space()?;
        let peer = space.snapshot()?.find_device(&peer)?;
        let mut task = self.daemon.node.stored(peer, &space, &commit);
        let until_cancelled = async {
            loop {
                match tokio::time::timeout(CANCEL_INTERVAL, &mut task).await {
                    Ok(outcome) => break outcome,
                    Err(_) => self.cancel.check()?,
                }
            }
        };
        let timeout = timeout.unwrap_or(Duration::MAX);
        let Ok(outcome) = tokio::time::timeout(timeout, until_cancelled).await else {
            return Err(ErrorKind::Deadline.error(format!(
                "{peer} has not stored the commit yet; it is still being sent"
            )));
        };
        outcome?;
        Ok("{}".to_owned())
    }
}

fn commit_json(commit: Option<Cid>) -> String {
    json_object([("commit", &Cell::maybe(commit))].into_iter())
}

fn voided_json(voided: &Voided) -> serde_json::Value {
    let roles = voided
        .roles
        .iter()
        .map(|change| json!({"device": change.device, "name": change.name, "role": change.role}));
    json!({
        "device": voided.device,
        "name": voided.name,
        "commits": voided.commits,
        "edits": voided.edits,
        "roles": Vec::from_iter(roles),
    })
}
