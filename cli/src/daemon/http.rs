//! Serving HTTP/1.1, for the local API and the metrics.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use pomodb::Cancel;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, watch};

/// Further clients wait to be accepted.
const MOST_CONNECTIONS: usize = 256;

pub type Body = UnsyncBoxBody<Bytes, Infallible>;
pub type Response = hyper::Response<Body>;

/// Changes when the daemon stops, which then waits until every clone has been dropped.
pub type Stopping = watch::Receiver<()>;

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

/// Answers requests until the daemon stops. The switch that `answer` gets is thrown when its client
/// leaves or the daemon stops.
pub async fn serve<Stream, Accepted, Answer>(
    accept: impl Fn() -> Accepted,
    answer: impl Fn(Request<Incoming>, Cancel) -> Answer + Clone + Send + 'static,
    mut stopping: Stopping,
) where
    Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    Accepted: Future<Output = io::Result<Stream>>,
    Answer: Future<Output = Response> + Send + 'static,
{
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    loop {
        let (place, accepted) = tokio::select! {
            accepted = async { (places.clone().acquire_owned().await, accept().await) } => accepted,
            _ = stopping.changed() => return,
        };
        let Ok(stream) =
            accepted.inspect_err(|error| tracing::warn!("cannot accept a client: {error}"))
        else {
            // Most likely there are no file descriptors left, for now.
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let (cancel, answer, mut stopping) = (Cancel::new(), answer.clone(), stopping.clone());
        let switch = cancel.clone();
        let service = hyper::service::service_fn(move |request| {
            futures::FutureExt::never_error(answer(request, switch.clone()))
        });
        tokio::spawn(async move {
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .serve_connection(TokioIo::new(stream), service);
            let (mut connection, _place) = (std::pin::pin!(connection), place);
            let is_stopping = tokio::select! {
                _ = connection.as_mut() => false,
                _ = stopping.changed() => true,
            };
            cancel.cancel();
            if is_stopping {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        });
    }
}
