//! Changes of status, for an application to follow.
//!
//! The node never queues rows. It only marks, in each subscriber's [`Inbox`], the peers that may
//! have changed. When the subscriber next asks, it reads those peers' rows, and hands out the ones
//! that differ from what it handed out before.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use pomodb::DeviceId;
use pomodb_core::{ErrorKind, Result, lock};

use super::{PeerKey, PeerStatus, PeerStore};

/// Which peers a subscriber must look at again. Its size does not grow with the subscriber's delay.
#[derive(Debug, Default)]
pub struct Inbox(Mutex<InboxState>);

#[derive(Debug, Default)]
struct InboxState {
    marks: Marks,
    has_ended: bool,
    waker: Option<Waker>,
}

#[derive(Debug, Default)]
struct Marks {
    peers: BTreeSet<PeerKey>,
    all: bool,
}

impl Inbox {
    pub fn mark_peer(&self, peer: &PeerKey) {
        self.change_and_wake(|state| {
            state.marks.peers.insert(peer.clone());
        });
    }

    pub fn mark_all(&self) {
        self.change_and_wake(|state| state.marks.all = true);
    }

    pub fn end(&self) {
        self.change_and_wake(|state| state.has_ended = true);
    }

    fn change_and_wake(&self, change: impl FnOnce(&mut InboxState)) {
        let mut state = lock(&self.0);
        change(&mut state);
        if let Some(waker) = state.waker.take() {
            waker.wake();
        }
    }

    /// Takes the marks, or `None` if the node has stopped. The next mark wakes `waker`.
    fn take_marks(&self, waker: &Waker) -> Option<Marks> {
        let mut state = lock(&self.0);
        state.waker = Some(waker.clone());
        let marks = std::mem::take(&mut state.marks);
        if state.has_ended { None } else { Some(marks) }
    }
}

/// What makes two rows the same row at different times.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct RowKey {
    device: Option<DeviceId>,
    /// Set only if there is no device, since a device may move.
    address: Option<String>,
    space: Option<String>,
}

impl RowKey {
    fn of(row: &PeerStatus) -> RowKey {
        RowKey {
            device: row.peer,
            address: match row.peer {
                Some(_) => None,
                None => row.address.clone(),
            },
            space: row.space.clone(),
        }
    }
}

/// Each row of [`Node::status`](crate::Node::status), and then each row again whenever it changes.
///
/// As an iterator it blocks, and it ends when the node stops. There is no queue: a subscriber that
/// is slow gets a row's latest state only.
#[derive(Debug)]
pub struct Events {
    peers: Weak<PeerStore>,
    inbox: Arc<Inbox>,
    /// Rows that have changed, and have not been handed out yet.
    ready: VecDeque<PeerStatus>,
    /// Each row as it last was, without its last success, which for a peer in step is always now.
    previous: BTreeMap<RowKey, PeerStatus>,
}

impl Events {
    pub(crate) fn new(peers: &Arc<PeerStore>) -> Events {
        let inbox = Arc::new(Inbox::default());
        peers.subscribe(&inbox);
        inbox.mark_all();
        Events {
            peers: Arc::downgrade(peers),
            inbox,
            ready: VecDeque::new(),
            previous: BTreeMap::new(),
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
            self.find_changed_rows(context.waker())?;
        }
        match self.ready.pop_front() {
            Some(row) => Poll::Ready(Ok(row)),
            None => Poll::Pending,
        }
    }

    fn find_changed_rows(&mut self, waker: &Waker) -> Result<()> {
        let stopped = || ErrorKind::Closed.error("the node has stopped");
        // The marks are taken before the rows are read, so a change in between is not missed.
        let marks = self.inbox.take_marks(waker).ok_or_else(stopped)?;
        let peers = self.peers.upgrade().ok_or_else(stopped)?;
        let mut rows = peers.status_where(|key| marks.all || marks.peers.contains(key));
        if marks.all {
            rows.extend(self.rows_restored_since(&rows));
        }
        for row in rows {
            let timeless = PeerStatus {
                last_success: None,
                ..row.clone()
            };
            let previous = self.previous.insert(RowKey::of(&row), timeless.clone());
            if previous != Some(timeless) {
                self.ready.push_back(row);
            }
        }
        Ok(())
    }

    /// A last row for each device that had one only for its void commits, now that it has none.
    fn rows_restored_since(&self, all_rows: &[PeerStatus]) -> Vec<PeerStatus> {
        let had_void = self.previous.iter().filter(|(_, row)| row.commits_void > 0);
        had_void
            .filter(|(key, _)| !all_rows.iter().any(|row| RowKey::of(row) == **key))
            .map(|(_, row)| PeerStatus {
                commits_void: 0,
                notice: None,
                ..row.clone()
            })
            .collect()
    }
}

impl Iterator for Events {
    type Item = PeerStatus;

    fn next(&mut self) -> Option<PeerStatus> {
        self.next_timeout(Duration::MAX).ok()?
    }
}
