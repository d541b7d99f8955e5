//! Forwarding without storms.
//!
//! If every device pushed every commit to all its peers, a mesh of n would send n² copies. So each
//! link learns, author by author, whether it is the way by which that author's commits reach the peer.
//! If so they are pushed. If not, the link waits a moment and then asks, with one question for all that
//! has come meanwhile. Each author thus gets a spanning tree, which the questions mend when it breaks.
//! The idea is Plumtree's.

use std::collections::BTreeMap;

use pomodb_core::model::DeviceId;

/// How a commit gets to the peer, from the most eager way to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Push,
    AskNow,
    AskLater,
}

/// For each author, whether the peer needed this link for its latest commits.
#[derive(Debug, Default)]
pub struct Routes(BTreeMap<DeviceId, bool>);

impl Routes {
    pub fn of(&self, author: DeviceId, own: DeviceId) -> Route {
        match self.0.get(&author) {
            _ if author == own => Route::Push,
            Some(true) => Route::Push,
            Some(false) => Route::AskLater,
            None => Route::AskNow,
        }
    }

    pub fn learn(&mut self, author: DeviceId, was_needed: bool) {
        self.0.insert(author, was_needed);
    }
}
