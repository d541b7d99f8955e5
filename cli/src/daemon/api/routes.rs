//! Which handler answers a request, and how its result or error becomes a response.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use http_body_util::{BodyExt, Limited, StreamBody};
use hyper::body::{Bytes, Frame, Incoming};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use pomodb::{Cancel, Error, ErrorKind, Result};
use serde_json::json;
use tokio::sync::mpsc;

use super::handlers::Call;
use super::request::invalid;
use crate::arguments::patience;
use crate::daemon::http::Response;
use crate::daemon::{Daemon, http};
use crate::messages::quote;

const MOST_BODY_BYTES: usize = 64 << 20;
const JSON: &str = "application/json";
const JSON_LINES: &str = "application/x-ndjson";

pub async fn answer(daemon: Arc<Daemon>, request: Request<Incoming>, cancel: Cancel) -> Response {
    match route(daemon, request, cancel).await {
        Ok(response) => response,
        Err(error) => json_response(status_of(&error), error_json(&error)),
    }
}

async fn route(
    daemon: Arc<Daemon>,
    request: Request<Incoming>,
    cancel: Cancel,
) -> Result<Response> {
    let (head, body) = request.into_parts();
    let body = read_body(body).await?;
    // An entity's name is the rest of the path, slashes and all.
    let path: Vec<String> = head
        .uri
        .path()
        .splitn(6, '/')
        .skip(1)
        .map(decode)
        .collect::<Result<_>>()?;
    let path: Vec<&str> = path.iter().map(String::as_str).collect();
    let UrlQuery {
        as_of,
        lock_timeout,
    } = url_query(&head, &path)?;
    let mut patience = daemon.patience.clone().cancel_on(&cancel);
    if let Some(timeout) = lock_timeout {
        patience = patience.timeout(timeout);
    }
    let space = path.get(2).copied().unwrap_or_default().to_owned();
    let call = Call {
        daemon,
        space,
        body,
        cancel,
        patience,
    };

    let json = match (head.method.as_str(), &path[..]) {
        ("GET", ["v1", "status"]) => blocking(call, move |call| call.status()).await,
        ("GET", ["v1", "addresses"]) => call.addresses().await,
        ("GET", ["v1", "spaces"]) => blocking(call, move |call| call.spaces()).await,
        ("GET", ["v1", "spaces", _, "heads"]) => blocking(call, move |call| call.heads()).await,
        ("GET", ["v1", "spaces", _, "members"]) => blocking(call, move |call| call.members()).await,
        ("GET", ["v1", "spaces", _, "voided"]) => blocking(call, move |call| call.voided()).await,
        ("POST", ["v1", "spaces", _, "restore"]) => {
            blocking(call, move |call| call.restore()).await
        }
        ("GET", ["v1", "spaces", _, "entities", entity]) => {
            let entity = (*entity).to_owned();
            blocking(call, move |call| call.get(&entity, as_of.as_deref())).await
        }
        ("PUT", ["v1", "spaces", _, "entities", entity]) => {
            let entity = (*entity).to_owned();
            blocking(call, move |call| call.put(&entity)).await
        }
        ("POST", ["v1", "spaces", _, "apply"]) => blocking(call, move |call| call.apply()).await,
        ("POST", ["v1", "spaces", _, "query"]) => blocking(call, move |call| call.query()).await,
        #[cfg(feature = "sql")]
        ("POST", ["v1", "spaces", _, "sql"]) => blocking(call, move |call| call.sql()).await,
        ("POST", ["v1", "spaces", _, "stored"]) => call.stored().await,
        ("POST", ["v1", "spaces", _, "watch"]) => return watch(call).await,
        (method, _) => {
            let path = quote(head.uri.path());
            Err(ErrorKind::NotFound.error(format!("there is no route {method} {path}")))
        }
    }?;
    Ok(json_response(StatusCode::OK, json))
}

async fn read_body(body: Incoming) -> Result<Bytes> {
    match Limited::new(body, MOST_BODY_BYTES).collect().await {
        Ok(body) => Ok(body.to_bytes()),
        Err(error) => Err(invalid(format_args!(
            "the body, of at most 64 MiB, could not be read: {error}"
        ))),
    }
}

fn decode(text: &str) -> Result<String> {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) => Ok(decoded.into_owned()),
        Err(_) => Err(invalid(format_args!(
            "{} is not percent-encoded UTF-8",
            quote(text)
        ))),
    }
}

/// What follows the `?` of a URL. No route takes more than one of these.
#[derive(Default)]
struct UrlQuery {
    as_of: Option<String>,
    lock_timeout: Option<Duration>,
}

fn url_query(head: &Parts, path: &[&str]) -> Result<UrlQuery> {
    let mut found = UrlQuery::default();
    let Some(query) = head.uri.query() else {
        return Ok(found);
    };
    let reads_entity = head.method == Method::GET && matches!(path, [_, _, _, "entities", _]);
    let writes =
        head.method == Method::PUT || matches!(path, [_, _, _, "apply" | "sql" | "restore"]);
    match query.split_once('=') {
        Some(("as_of", moment)) if reads_entity => found.as_of = Some(decode(moment)?),
        Some(("lock_timeout", time)) if writes => {
            let refuse = |advice| invalid(format_args!("in \"lock_timeout\": {advice}"));
            found.lock_timeout = Some(patience(&decode(time)?).map_err(refuse)?);
        }
        _ => {
            let query = quote(query);
            return Err(invalid(format_args!("this route does not take {query}")));
        }
    }
    Ok(found)
}

/// Runs a handler on a thread that may wait for the disk, or for the write lock. It starts at once.
fn blocking<T: Send + 'static>(
    call: Call,
    handler: impl FnOnce(&Call) -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = tokio::task::spawn_blocking(move || call.patience.run(|| handler(&call)));
    async {
        task.await.unwrap_or_else(|panic| {
            Err(ErrorKind::Io.error(format!("the request failed: {panic}")))
        })
    }
}

/// Streams a line for each change. An error before the first is the response, with its status, and
/// a later one is the last line.
async fn watch(call: Call) -> Result<Response> {
    // The query waits for a slow client, so that it merges epochs and builds no queue.
    let (sender, mut changes) = mpsc::channel(1);
    let outcome = blocking(call, move |call| {
        call.watch(|json| sender.blocking_send(json).is_ok())
    });
    let Some(first) = changes.recv().await else {
        outcome.await?;
        return Ok(http::response(StatusCode::OK, JSON_LINES, http::whole("")));
    };
    let later = stream::poll_fn(move |context| changes.poll_recv(context));
    let failure =
        stream::once(outcome).filter_map(async |outcome| Some(error_json(&outcome.err()?)));
    let lines = stream::iter([first]).chain(later).chain(failure);
    let frames = lines.map(|json| Ok(Frame::data(Bytes::from(json + "\n"))));
    Ok(http::response(
        StatusCode::OK,
        JSON_LINES,
        StreamBody::new(frames).boxed_unsync(),
    ))
}

fn json_response(status: StatusCode, json: String) -> Response {
    http::response(status, JSON, http::whole(json + "\n"))
}

fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::Deadline => StatusCode::GATEWAY_TIMEOUT,
        ErrorKind::Cancelled | ErrorKind::Locked => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Pending => StatusCode::CONFLICT,
        _ if error.is("error://access") => StatusCode::FORBIDDEN,
        _ if error.is("error://store") => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::BAD_REQUEST,
    }
}

fn error_json(error: &Error) -> String {
    let mut object = json!({"error": error.uri(), "message": error.message()});
    if let Some((line, column)) = error.position() {
        object["line"] = line.into();
        object["column"] = column.into();
    }
    object.to_string()
}
