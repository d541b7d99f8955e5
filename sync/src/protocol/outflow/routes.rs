//! Passing on new commits without sending each one to everybody many times.
//!
//! If every device pushed every commit to all its peers, a mesh of n would send n² copies. So each
//! connection learns, author by author, whether it is the way by which that author's commits reach
//! the peer. If so, they are *pushed*. If not, the device waits a moment and then *asks*, with one
//! probe for all that has come meanwhile, and sends only what the peer still lacks.
//!
//! The connections that push form a spanning tree for each author, and the probes mend it when it
//! breaks. The idea is Plumtree's, with a probe where that has an announcement.
//!
//! Ann writes, and always pushes her own commits. Here is what Bob does with them for Cat:
//!
//! ```text
//!        Ann               Ann               Ann
//!       ╱   ╲             ╱                 ╱   ╲            ─── pushes
//!     Bob ┄┄ Cat        Bob ── Cat        Bob ┄┄ Cat         ┄┄┄ asks
//!     a1 to a4           a5, a6              a7
//!
//!   commits   Bob's route   what happens                                Bob learns
//!   a1        ask now       He asks, and Cat has it from Ann.           ask later
//!   a2 to a4  ask later     He waits, and asks once. Cat has them all.  ask later
//!   a5        ask later     Ann has lost Cat, who lacks it. He sends    push
//!                           it, and Cat acknowledges it as new.
//!   a6        push          He sends it at once.                        push
//!   a7        push          Ann has Cat again, and is faster. Cat       ask later
//!                           acknowledges Bob's copy as a repeat.
//! ```
//!
//! A wrong route costs a delay or a spare copy, and never a commit. Routes last for one round.

use std::collections::BTreeMap;

use pomodb_core::model::DeviceId;

/// How a new commit gets to the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Send it without asking.
    Push,
    /// Ask whether the peer has it.
    AskNow,
    /// Give it time to reach the peer by another way, and then ask.
    AskLater,
}

/// What one connection has learnt about the authors of one space.
#[derive(Debug, Default)]
pub struct Routes(BTreeMap<DeviceId, Route>);

impl Routes {
    /// The route for a commit by `author`, from the device `own`.
    pub fn of(&self, author: DeviceId, own: DeviceId) -> Route {
        // Nobody can get a commit to the peer sooner than its author.
        if author == own {
            return Route::Push;
        }
        self.0.get(&author).copied().unwrap_or(Route::AskNow)
    }

    /// The peer needed this connection for a commit by `author`.
    pub fn learn_needed(&mut self, author: DeviceId) {
        self.0.insert(author, Route::Push);
    }

    /// The peer got a commit by `author` some other way.
    pub fn learn_not_needed(&mut self, author: DeviceId) {
        self.0.insert(author, Route::AskLater);
    }
}
