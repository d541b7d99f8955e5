//! Changes of status, for an application to follow.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pomodb::DeviceId;
use pomodb_core::{ErrorKind, Result, lock};

use super::{Book, PeerStatus, Who};

/// Which peers a subscriber must look at again. Its size does not grow with the subscriber's delay.
#[derive(Debug, Default)]
pub struct Inbox(Mutex<Marks>);

#[derive(Debug, Default)]
struct Marks {
    peers: BTreeSet<Who>,
    all: bool,
    has_ended: bool,
    waker: Option<Waker>,
}

impl Inbox {
    fn change(&self, change: impl FnOnce(&mut Marks)) {
        let mut marks = lock(&self.0);
        change(&mut marks);
        marks.waker.take().into_iter().for_each(Waker::wake);
    }

    /// Marks one peer, or all.
    pub fn mark(&self, peer: Option<&Who>) {
        self.change(|marks| {
            marks.all |= peer.is_none();
            marks.peers.extend(peer.cloned());
        });
    }

    pub fn end(&self) {
        self.change(|marks| marks.has_ended = true);
    }
}

/// A row's device, or failing that its address, and its space.
type Key = (Option<DeviceId>, Option<String>, Option<String>);

/// Each row of [`Node::status`](crate::Node::status), and then each row again whenever it changes.
///
/// As an iterator it blocks, and it ends when the node stops. There is no queue: a subscriber that is
/// slow gets a row's latest state only.
#[derive(Debug)]
pub struct Events {
    book: Weak<Book>,
    inbox: Arc<Inbox>,
    ready: VecDeque<PeerStatus>,
    /// Without the last success, which for a peer in step is always now.
    told: BTreeMap<Key, PeerStatus>,
}

impl Events {
    pub(crate) fn new(book: &Arc<Book>) -> Events {
        let inbox = Arc::new(Inbox::default());
        book.subscribe(&inbox);
        inbox.mark(None);
        Events {
            book: Arc::downgrade(book),
            inbox,
            ready: VecDeque::new(),
            told: BTreeMap::new(),
        }
    }

    /// Waits for the next change, on any executor. It fails once the node has stopped.
    pub async fn changed(&mut self) -> Result<PeerStatus> {
        std::future::poll_fn(|context| self.poll(context)).await
    }

    /// The next change, or `None` if there is none within `timeout`.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<PeerStatus>> {
        pomodb::replication::block_on(self.changed(), timeout).transpose()
    }

    fn poll(&mut self, context: &Context<'_>) -> Poll<Result<PeerStatus>> {
        if self.ready.is_empty() {
            let (peers, all, has_ended) = {
                let mut marks = lock(&self.inbox.0);
                marks.waker = Some(context.waker().clone());
                (
                    std::mem::take(&mut marks.peers),
                    std::mem::take(&mut marks.all),
                    marks.has_ended,
                )
            };
            let Some(book) = self.book.upgrade().filter(|_| !has_ended) else {
                return Poll::Ready(Err(ErrorKind::Closed.error("the node has stopped")));
            };
            for row in book.status((!all).then_some(&peers)) {
                let key = (
                    row.peer,
                    row.address.clone().filter(|_| row.peer.is_none()),
                    row.space.clone(),
                );
                let timeless = PeerStatus {
                    last_success: None,
                    ..row.clone()
                };
                if self.told.insert(key, timeless.clone()) != Some(timeless) {
                    self.ready.push_back(row);
                }
            }
        }
        self.ready
            .pop_front()
            .map_or(Poll::Pending, |row| Poll::Ready(Ok(row)))
    }
}

impl Iterator for Events {
    type Item = PeerStatus;

    fn next(&mut self) -> Option<PeerStatus> {
        self.next_timeout(Duration::MAX).ok()?
    }
}
