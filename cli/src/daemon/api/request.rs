//! The bodies of requests.

use std::collections::BTreeMap;
use std::time::Duration;

use pomodb::{Cancel, Cid, Document, Error, ErrorKind, Language, Query, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::arguments;
use crate::input::Text;

pub fn invalid(cause: impl std::fmt::Display) -> Error {
    ErrorKind::Request.error(cause.to_string())
}

pub fn text(body: &[u8]) -> Result<Text> {
    Text::of("the request", &mut &*body, None)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_str(&text(body)?.whole()?)
        .map_err(|error| invalid(format_args!("in the request: {error}")))
}

fn timeout(text: Option<String>) -> Result<Option<Duration>> {
    text.map(|text| {
        arguments::duration(&text).map_err(|cause| invalid(format_args!("in \"timeout\": {cause}")))
    })
    .transpose()
}

/// An array of operations, one operation, or JSON Lines.
pub fn operations(body: &[u8]) -> Result<Text> {
    let whole = text(body)?.whole()?;
    let items = serde_json::from_str::<Vec<&RawValue>>(&whole)
        .or_else(|_| serde_json::from_str(&whole).map(|one| vec![one]));
    match items {
        // JSON has line ends only between its tokens.
        Ok(items) => {
            let lines = items
                .iter()
                .map(|item| item.get().replace('\n', " ") + "\n");
            text(lines.collect::<String>().as_bytes())
        }
        Err(error) if whole.trim_start().starts_with('[') => {
            Err(invalid(format_args!("in the request: {error}")))
        }
        Err(_) => text(body),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct QueryBody {
    program: String,
    lang: Option<String>,
    #[serde(default)]
    params: BTreeMap<String, Box<RawValue>>,
    #[serde(default)]
    allow: Vec<String>,
    timeout: Option<String>,
    as_of: Option<serde_json::Value>,
    #[serde(default)]
    order_by: Vec<String>,
    limit: Option<usize>,
}

/// What a query, a watch or a script asks for.
pub struct QueryRequest {
    pub query: Query,
    pub language: Language,
    pub as_of: Option<String>,
    pub order_by: Vec<String>,
    pub limit: Option<usize>,
}

impl QueryRequest {
    pub fn read(body: &[u8], cancel: &Cancel) -> Result<QueryRequest> {
        let body: QueryBody = parse(body)?;
        let mut query = Query::new(body.program).cancel_on(cancel);
        for (name, json) in body.params {
            let Document::Value(value) = json.get().parse()? else {
                let message = format!("the parameter {name:?} is not a single value");
                return Err(ErrorKind::InvalidValue.error(message));
            };
            query = query.param(&name, value);
        }
        for gate in body.allow {
            query = query.allow(gate.parse()?);
        }
        if let Some(timeout) = timeout(body.timeout)? {
            query = query.timeout(timeout);
        }
        let language = match body.lang {
            Some(name) => name.parse()?,
            None => Language::Logic,
        };
        // An epoch may come as a number.
        let as_of = body.as_of.map(|moment| match moment {
            serde_json::Value::String(text) => text,
            other => other.to_string(),
        });
        Ok(QueryRequest {
            query,
            language,
            as_of,
            order_by: body.order_by,
            limit: body.limit,
        })
    }

    /// For a watch or a script, which give whole results, and not of the past.
    pub fn read_whole_and_present(body: &[u8], cancel: &Cancel) -> Result<QueryRequest> {
        let request = QueryRequest::read(body, cancel)?;
        if request.as_of.is_some() || request.limit.is_some() || !request.order_by.is_empty() {
            return Err(invalid(
                r#"this route takes no "as_of", "order_by" or "limit""#,
            ));
        }
        Ok(request)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredBody {
    peer: String,
    commit: serde_json::Value,
    timeout: Option<String>,
}

/// Whose void writes to restore.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RestoreRequest {
    /// Its ID or its name.
    pub device: String,
}

impl RestoreRequest {
    pub fn read(body: &[u8]) -> Result<RestoreRequest> {
        parse(body)
    }
}

/// A wait for a peer to store a commit.
pub struct StoredRequest {
    /// Its ID or its name.
    pub peer: String,
    pub commit: Cid,
    pub timeout: Option<Duration>,
}

impl StoredRequest {
    pub fn read(body: &[u8]) -> Result<StoredRequest> {
        let body: StoredBody = parse(body)?;
        // The CID may be bare text, or DAG-JSON as the other routes give it.
        let Some(commit) = body.commit.get("/").unwrap_or(&body.commit).as_str() else {
            return Err(invalid(r#""commit" is not a CID"#));
        };
        Ok(StoredRequest {
            peer: body.peer,
            commit: commit.parse()?,
            timeout: timeout(body.timeout)?,
        })
    }
}
