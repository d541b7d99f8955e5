//! A deadline for closing a connection.
//!
//! Yamux first sends what it has queued. If the link died with its buffers full, that lasts until
//! the system gives up on it, a quarter of an hour later. libp2p counts the connection as open all
//! that time, and its relay client would go on choosing it over a new one.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use libp2p::core::muxing::{
    StreamMuxer, StreamMuxerBox, StreamMuxerEvent, StreamMuxerExt, SubstreamBox,
};
use tokio::time::{Sleep, sleep};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// A connection that is dropped if it does not close in time.
pub struct ClosesInTime {
    connection: StreamMuxerBox,
    /// Set once closing has begun.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl ClosesInTime {
    pub fn new(connection: StreamMuxerBox) -> ClosesInTime {
        ClosesInTime {
            connection,
            deadline: None,
        }
    }
}

type Polled<T> = Poll<io::Result<T>>;

impl StreamMuxer for ClosesInTime {
    type Substream = SubstreamBox;
    type Error = io::Error;

    fn poll_inbound(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<SubstreamBox> {
        self.connection.poll_inbound_unpin(context)
    }

    fn poll_outbound(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<SubstreamBox> {
        self.connection.poll_outbound_unpin(context)
    }

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<StreamMuxerEvent> {
        self.connection.poll_unpin(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<()> {
        if let Poll::Ready(outcome) = self.connection.poll_close_unpin(context) {
            return Poll::Ready(outcome);
        }
        let deadline = self
            .deadline
            .get_or_insert_with(|| Box::pin(sleep(CLOSE_TIMEOUT)));
        let expiry = deadline.as_mut().poll(context);
        expiry.map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}
