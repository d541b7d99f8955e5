//! Serving HTTP/1.1, for the local API and the metrics.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use pomodb::Cancel;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, watch};

/// Further clients wait to be accepted.
const MOST_CONNECTIONS: usize = 256;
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
    let permits = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    loop {
        let next_client = async {
            let permit = permits.clone().acquire_owned().await;
            (permit, accept().await)
        };
        let (permit, accepted) = tokio::select! {
            client = next_client => client,
            _ = stopping.changed() => return,
        };
        let stream = match accepted {
            Ok(stream) => stream,
            Err(error) => {
                tracing::warn!("cannot accept a client: {error}");
                // Most likely there are no file descriptors left, for now.
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                continue;
            }
        };
        let connection = serve_connection(stream, answer.clone(), stopping.clone());
        tokio::spawn(async move {
            let _permit = permit;
            connection.await;
        });
    }
}

/// Answers one client until it leaves or the daemon stops.
async fn serve_connection<Stream, Answer>(
    stream: Stream,
    answer: impl Fn(Request<Incoming>, Cancel) -> Answer + Send + 'static,
    mut stopping: Stopping,
) where
    Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    Answer: Future<Output = Response> + Send + 'static,
{
    let cancel = Cancel::new();
    let for_requests = cancel.clone();
    let service = service_fn(move |request| answer(request, for_requests.clone()).never_error());
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = std::pin::pin!(connection);
    let is_stopping = tokio::select! {
        _ = connection.as_mut() => false,
        _ = stopping.changed() => true,
    };
    // A handler on a blocking thread would outlive the connection, so it is told to stop.
    cancel.cancel();
    if is_stopping {
        // The response that is under way still gets to the client.
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
