//! A subscription as an asynchronous stream.
//!
//! It is a type of its own because [`Subscription`] is an iterator. With both traits, `next` and
//! `map` would be ambiguous in any program that imports `StreamExt`.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::stream::{FusedStream, Stream};
use pomodb_core::Result;

use super::{Changes, Subscription};

/// The changes of a live query, as a `futures::Stream` for any executor. It comes from
/// [`Subscription::into_stream`].
///
/// It yields what the subscription would as an iterator. When the replica is closed, the query is
/// cancelled or a space that it reads is dropped, it yields one last `Err` that says which, and
/// then ends. After any other `Err` it goes on. It keeps the replica open, as a subscription does.
///
/// Each update is computed within a poll, so give a heavy query a thread that may block.
#[derive(Debug)]
#[must_use = "a stream does nothing until it is polled"]
pub struct ChangeStream(pub(super) Subscription);

impl Stream for ChangeStream {
    type Item = Result<Changes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.is_terminated() {
            return Poll::Ready(None);
        }
        self.0.poll(context.waker()).map(Some)
    }
}

impl FusedStream for ChangeStream {
    fn is_terminated(&self) -> bool {
        self.0.has_ended()
    }
}
