//! Serving HTTP/1.1, for the local API and the metrics.
//!
//! A connection may be idle for any time, as those in a client's pool are. It is closed only when
//! another client needs its [place](super::clients).

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use futures::FutureExt;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use pomodb::Cancel;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;

use super::clients::{Clients, Place};

/// How long a client that has lost its place gets to read the rest of its last answer.
const PARTING_TIMEOUT: Duration = Duration::from_secs(30);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_secs(1);

pub type Body = UnsyncBoxBody<Bytes, Infallible>;
pub type Response = hyper::Response<Body>;

/// Changes when the daemon stops, which then waits until every clone has been dropped.
pub type Stopping = watch::Receiver<()>;

/// A body that is sent in one piece.
pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).boxed_unsync()
}

pub fn response(status: StatusCode, content_type: &'static str, body: Body) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Answers requests until the daemon stops. The `Cancel` that `answer` gets is cancelled when its
/// client leaves or the daemon stops.
pub async fn serve<Stream, Accepted, Answer>(
    accept: impl Fn() -> Accepted,
    answer: impl Fn(Request<Incoming>, Cancel) -> Answer + Clone + Send + 'static,
    mut stopping: Stopping,
) where
    Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    Accepted: Future<Output = io::Result<Stream>>,
    Answer: Future<Output = Response> + Send + 'static,
{
    let mut clients = Clients::new();
    loop {
        let next_client = async {
            let stream = accept().await?;
            io::Result::Ok((stream, clients.admit().await))
        };
        let accepted = tokio::select! {
            client = next_client => client,
            _ = stopping.changed() => return,
        };
        let (stream, place) = match accepted {
            Ok(client) => client,
            Err(error) => {
                tracing::warn!("cannot accept a client: {error}");
                // Most likely there are no file descriptors left, for now.
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                continue;
            }
        };
        tokio::spawn(serve_connection(
            stream,
            place,
            answer.clone(),
            stopping.clone(),
        ));
    }
}

/// Answers one client until it leaves or loses its place, or the daemon stops.
async fn serve_connection<Stream, Answer>(
    stream: Stream,
    place: Place,
    answer: impl Fn(Request<Incoming>, Cancel) -> Answer + Send + 'static,
    mut stopping: Stopping,
) where
    Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    Answer: Future<Output = Response> + Send + 'static,
{
    let cancel = Cancel::new();
    let for_requests = cancel.clone();
    let activity = place.activity();
    let service = service_fn(move |request| {
        let busy = activity.busy();
        // The request lasts as long as its answer's body, which for a watch is long.
        let hold = move |never| {
            let _ = &busy;
            never
        };
        answer(request, for_requests.clone())
            .map(|response| response.map(|body| body.map_err(hold)))
            .never_error()
    });
    // hyper's limit on reading a request's head would also run between requests.
    let connection = http1::Builder::new()
        .header_read_timeout(None)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = std::pin::pin!(connection);
    let is_stopping = tokio::select! {
        biased;
        _ = connection.as_mut() => false,
        _ = stopping.changed() => true,
        () = place.lost() => {
            connection.as_mut().graceful_shutdown();
            let _ = tokio::time::timeout(PARTING_TIMEOUT, connection.as_mut()).await;
            false
        }
    };
    // A handler on a blocking thread would outlive the connection, so it is told to stop.
    cancel.cancel();
    if is_stopping {
        // The response that is under way still gets to the client.
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
