//! Keeping a relay from offering one device too many circuits at once.
//!
//! libp2p's relay offers each circuit on a new stream to the device. If ten offers wait for their
//! answers, it drops the next and tells nobody: the caller waits until it gives up, and the circuit
//! stays counted. So of a fleet that calls one gateway at the same moment, only a few get through.
//!
//! That bound has no setting. Instead a relay's connections open no further stream while eight are
//! *young*, and the other offers queue up. A stream is young until it has had two answers:
//!
//! ```text
//!   relay    "the protocol for offers?"          "a circuit from B?"
//!   device                               "yes"                        "yes"
//! ```

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::{BoxFuture, MaybeDone, maybe_done};
use futures::{AsyncRead, AsyncWrite, FutureExt};
use libp2p::core::muxing::{
    StreamMuxer, StreamMuxerBox, StreamMuxerEvent, StreamMuxerExt, SubstreamBox,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MOST_YOUNG_STREAMS: usize = 8;
const ANSWERS_WHILE_YOUNG: u8 = 2;

type Polled<T> = Poll<io::Result<T>>;

/// A connection that opens streams only as fast as the peer answers on them.
pub struct Paced {
    connection: StreamMuxerBox,
    turns: Arc<Semaphore>,
    /// The wait for the next stream's turn, and then the turn, until that stream is open.
    next: Option<MaybeDone<BoxFuture<'static, Option<OwnedSemaphorePermit>>>>,
}

impl Paced {
    pub fn new(connection: StreamMuxerBox) -> Paced {
        Paced {
            connection,
            turns: Arc::new(Semaphore::new(MOST_YOUNG_STREAMS)),
            next: None,
        }
    }
}

impl StreamMuxer for Paced {
    type Substream = SubstreamBox;
    type Error = io::Error;

    fn poll_outbound(self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<SubstreamBox> {
        let this = self.get_mut();
        let next = this.next.get_or_insert_with(|| {
            let turn = this.turns.clone().acquire_owned();
            maybe_done(turn.map(Result::ok).boxed())
        });
        ready!(next.poll_unpin(context));
        let stream = ready!(this.connection.poll_outbound_unpin(context))?;
        let turn = Pin::new(next).take_output().flatten();
        this.next = None;
        Poll::Ready(Ok(SubstreamBox::new(YoungStream {
            stream,
            turn,
            has_asked: false,
            answers: 0,
        })))
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<()> {
        self.connection.poll_close_unpin(context)
    }

    fn poll_inbound(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<SubstreamBox> {
        self.connection.poll_inbound_unpin(context)
    }

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<StreamMuxerEvent> {
        self.connection.poll_unpin(context)
    }
}

/// A stream that holds its turn until it has been answered, or is dropped.
struct YoungStream {
    stream: SubstreamBox,
    turn: Option<OwnedSemaphorePermit>,
    /// Whether anything has been written since the last read.
    has_asked: bool,
    answers: u8,
}

impl AsyncRead for YoungStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Polled<usize> {
        let read = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        if self.turn.is_some() && std::mem::take(&mut self.has_asked) {
            self.answers += 1;
            if self.answers == ANSWERS_WHILE_YOUNG {
                self.turn = None;
            }
        }
        Poll::Ready(read)
    }
}

impl AsyncWrite for YoungStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Polled<usize> {
        self.has_asked = true;
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<()> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Polled<()> {
        Pin::new(&mut self.stream).poll_close(context)
    }
}
