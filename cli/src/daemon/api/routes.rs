//! Each route runs the code of a command, so that both give the same rows.

use std::io::{
    Write, {self},
};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use http_body_util::{BodyExt, Limited, StreamBody};
use hyper::body::{Bytes, Frame, Incoming};
use hyper::{Request, StatusCode};
use percent_encoding::percent_decode_str;
use pomodb::{Cancel, Error, Result, replication};
use pomodb_core::ErrorKind;
use pomodb_core::error::quote;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::request::{
    invalid, {self},
};
use crate::arguments::{Moment, SpaceCommand};
use crate::commands::{inspect, peers, query, read, replica, write};
use crate::context::Context;
use crate::daemon::Daemon;
use crate::daemon::http::{
    Response, {self},
};
use crate::output::Cell;

const MOST_BODY_BYTES: usize = 64 << 20;
const JSON: &str = "application/json";

/// How the lines that a command prints become a body.
#[derive(Clone, Copy)]
enum Shape {
    Object,
    Array,
    Stream,
}

pub async fn answer(daemon: Arc<Daemon>, request: Request<Incoming>, cancel: Cancel) -> Response {
    route(daemon, request, cancel)
        .await
        .unwrap_or_else(|error| {
            let statuses = [
                ("error://store/not-found", StatusCode::NOT_FOUND),
                ("error://access", StatusCode::FORBIDDEN),
                ("error://limit/deadline", StatusCode::GATEWAY_TIMEOUT),
                ("error://query/cancelled", StatusCode::SERVICE_UNAVAILABLE),
                ("error://store/pending", StatusCode::CONFLICT),
                ("error://store", StatusCode::INTERNAL_SERVER_ERROR),
            ];
            let status = statuses
                .into_iter()
                .find(|(prefix, _)| error.is(prefix))
                .map_or(StatusCode::BAD_REQUEST, |(_, status)| status);
            http::response(status, JSON, http::whole(error_line(&error)))
        })
}

fn error_line(error: &Error) -> String {
    let mut object = json!({"error": error.uri(), "message": error.message()});
    if let Some((line, column)) = error.position() {
        (object["line"], object["column"]) = (line.into(), column.into());
    }
    format!("{object}\n")
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded
        .map(String::from)
        .map_err(|_| invalid(format_args!("{} is not percent-encoded UTF-8", quote(text))))
}

async fn route(
    daemon: Arc<Daemon>,
    request: Request<Incoming>,
    cancel: Cancel,
) -> Result<Response> {
    let (head, body) = request.into_parts();
    let body = Limited::new(body, MOST_BODY_BYTES).collect().await;
    let body = body
        .map_err(|error| {
            invalid(format_args!(
                "the body, of at most 64 MiB, could not be read: {error}"
            ))
        })?
        .to_bytes();
    // An entity's name is the rest of the path, slashes and all.
    let path: Vec<String> = head
        .uri
        .path()
        .splitn(6, '/')
        .skip(1)
        .map(decode)
        .collect::<Result<_>>()?;
    let path: Vec<&str> = path.iter().map(String::as_str).collect();
    let as_of = match (head.method.as_str(), &path[..], head.uri.query()) {
        (.., None) => None,
        ("GET", [_, _, _, "entities", _], Some(query))
            if let Some(moment) = query.strip_prefix("as_of=") =>
        {
            Some(decode(moment)?)
        }
        (.., Some(query)) => {
            return Err(invalid(format_args!(
                "this route does not take {}",
                quote(query)
            )));
        }
    };
    let call = Call {
        daemon: daemon.clone(),
        space: path.get(2).copied().unwrap_or_default().to_owned(),
        cancel,
    };
    match (head.method.as_str(), &path[..]) {
        ("GET", ["v1", "status"]) => call.run(Shape::Array, move |context| {
            replication::refresh(&daemon.replica)?;
            peers::print(
                context,
                daemon.node.status().into_iter().map(Into::into).collect(),
            )
        }),
        ("GET", ["v1", "addresses"]) => {
            let addresses = json!(daemon.node.addresses().await?);
            return Ok(http::response(
                StatusCode::OK,
                JSON,
                http::whole(format!("{addresses}\n")),
            ));
        }
        ("GET", ["v1", "spaces"]) => call.run(Shape::Array, |context| {
            replica::space(context, SpaceCommand::List)
        }),
        ("GET", ["v1", "spaces", _, "heads"]) => call.run(Shape::Array, inspect::heads),
        ("GET", ["v1", "spaces", _, "entities", entity]) => {
            let entity = (*entity).to_owned();
            call.run(Shape::Object, move |context| {
                read::get(context, &entity, None, &Moment { as_of })
            })
        }
        ("PUT", ["v1", "spaces", _, "entities", entity]) => {
            let entity = (*entity).to_owned();
            call.run(Shape::Object, move |context| {
                let commit = write::put(context, &entity, request::text(&body)?)?;
                context.out.record(vec![("commit", Cell::maybe(commit))])
            })
        }
        ("POST", ["v1", "spaces", _, "apply"]) => call.run(Shape::Object, move |context| {
            let commit = write::apply(context, request::operations(&body)?)?;
            context.out.record(vec![("commit", Cell::maybe(commit))])
        }),
        ("POST", ["v1", "spaces", _, "query"]) => call.run(Shape::Array, move |context| {
            query::query(context, &request::query(&body)?)
        }),
        ("POST", ["v1", "spaces", _, "watch"]) => call.run(Shape::Stream, move |context| {
            query::follow(context, &request::question(&body)?)
        }),
        #[cfg(feature = "sql")]
        ("POST", ["v1", "spaces", _, "sql"]) => call.run(Shape::Object, move |context| {
            query::execute_as_one(context, &request::question(&body)?.program)
        }),
        ("POST", ["v1", "spaces", space, "stored"]) => {
            return stored(&daemon, space, &body, &call.cancel).await;
        }
        (method, _) => {
            return Err(ErrorKind::NotFound.error(format!(
                "there is no route {method} {}",
                quote(head.uri.path())
            )));
        }
    }
    .respond()
    .await
}

async fn stored(daemon: &Daemon, space: &str, body: &[u8], cancel: &Cancel) -> Result<Response> {
    let (peer, commit, timeout) = request::stored(body)?;
    let mut task = daemon
        .node
        .stored(peer, &daemon.replica.space(space)?, &commit);
    let task = async {
        loop {
            match tokio::time::timeout(Duration::from_millis(250), &mut task).await {
                Ok(outcome) => break outcome,
                Err(_) => cancel.check()?,
            }
        }
    };
    let late = |_| {
        ErrorKind::Deadline.error(format!(
            "{peer} has not stored the commit yet; it is still being sent"
        ))
    };
    tokio::time::timeout(timeout.unwrap_or(Duration::MAX), task)
        .await
        .map_err(late)??;
    Ok(http::response(StatusCode::OK, JSON, http::whole("{}\n")))
}

struct Call {
    daemon: Arc<Daemon>,
    space: String,
    cancel: Cancel,
}

/// A command's output. It waits for a slow client, so that a watch merges epochs and builds no queue.
struct Chunks(mpsc::Sender<Bytes>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .blocking_send(Bytes::copy_from_slice(bytes))
            .map(|()| bytes.len())
            .map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Running {
    shape: Shape,
    chunks: mpsc::Receiver<Bytes>,
    task: JoinHandle<Result<()>>,
}

impl Call {
    fn run(
        self,
        shape: Shape,
        command: impl FnOnce(&mut Context) -> Result<()> + Send + 'static,
    ) -> Running {
        let (sender, chunks) = mpsc::channel(1);
        let task = tokio::task::spawn_blocking(move || {
            let mut context = Context::for_request(
                self.daemon.replica.clone(),
                self.space,
                self.cancel,
                Chunks(sender),
            );
            command(&mut context).and_then(|()| context.out.flush())
        });
        Running {
            shape,
            chunks,
            task,
        }
    }
}

async fn outcome(task: JoinHandle<Result<()>>) -> Result<()> {
    task.await
        .unwrap_or_else(|error| Err(ErrorKind::Io.error(format!("the request failed: {error}"))))
}

impl Running {
    async fn respond(self) -> Result<Response> {
        let Running {
            shape,
            mut chunks,
            task,
        } = self;
        let mut bytes = Vec::new();
        while let Some(chunk) = chunks.recv().await {
            if let Shape::Stream = shape {
                let rest = stream::poll_fn(move |context| chunks.poll_recv(context));
                let last = stream::once(outcome(task))
                    .filter_map(async |outcome| Some(error_line(&outcome.err()?).into()));
                let frames = stream::iter([chunk])
                    .chain(rest)
                    .chain(last)
                    .map(|chunk| Ok(Frame::data(chunk)));
                return Ok(http::response(
                    StatusCode::OK,
                    "application/x-ndjson",
                    StreamBody::new(frames).boxed_unsync(),
                ));
            }
            bytes.extend(chunk);
        }
        outcome(task).await?;
        if let Shape::Array = shape {
            let rows: Vec<&[u8]> = bytes
                .trim_ascii_end()
                .split(|byte| *byte == b'\n')
                .collect();
            bytes = [b"[", &rows.join(&b',')[..], b"]\n"].concat();
        }
        Ok(http::response(StatusCode::OK, JSON, http::whole(bytes)))
    }
}
