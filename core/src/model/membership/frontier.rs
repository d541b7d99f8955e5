//! How much of the membership a commit has seen.
//!
//! Accepting a commit needs the membership events in its causal past, and walking the graph to find
//! them would cost as much as the history is long. So the replica keeps a [`Frontier`] with every
//! commit: the latest events in its past, from which the roster knows all the earlier ones.
//!
//! A commit has seen the union of its parents' frontiers, less the events that lie in the past of
//! others. That is the frontier of a commit of facts. A membership commit is an event itself, and
//! so is its own frontier. Here `E0` to `E3` are events, and `a` to `d` are commits of facts:
//!
//! ```text
//!             ┌── E1 ── b ──┐                 commit   has seen   frontier
//!   E0 ── a ──┤             ├── d ── E3       a, c     [0]        [0]
//!             └── c ── E2 ──┘                 E1       [0]        [1]
//!                                             b        [1]        [1]
//!                                             E2       [0]        [2]
//!                                             d        [1, 2]     [1, 2]
//!                                             E3       [1, 2]     [3]
//! ```
//!
//! A commit with the parents `b` and `c` would have seen `[1]`, since `E0` is in the past of `E1`.
//! Which events a frontier names follows from the graph alone, whatever the order of arrival.

use serde::{Deserialize, Serialize};

use super::EventNumber;

/// The latest membership events in some causal past, by number, in ascending order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Frontier(pub Vec<EventNumber>);
