//! Who may do what in a space.
//!
//! Roles and keys change through *membership commits*, which lie in the same graph as the commits
//! of facts. Replicas get those commits in different orders and have no server to ask, yet they
//! must agree on who is a member. So two separate questions are asked of every commit:
//!
//! 1. Is it *accepted*? It is if its author had the needed role in the commit's own causal past.
//!    That past never changes, so neither does the answer. A commit that is refused is not stored.
//! 2. Does it *count*? An accepted commit is *void* if a revocation of its author had not seen it.
//!    Such a revocation can arrive at any time, so this answer can change. Replicas that hold the
//!    same commits give the same answer.
//!
//! | File | Answers |
//! |---|---|
//! | `role`, `change` | What may a member do, and what can a membership commit say? |
//! | `roster` | What has been granted and revoked? |
//! | `ancestry` | Which of those events had seen which? |
//! | `frontier` | How much of that had a given commit seen? |
//! | `acceptance` | Is this commit accepted? |
//! | `verdict` | Does this commit count, and why is it void if not? |
//! | `resolution` | How is a verdict worked out, when revocations depend on each other? |
//! | `keyring` | Which key may be written with, and who lacks one? |
//! | `proof` | How does a new member show its grant to a peer that does not know of it? |
//! | `revocations` | What did each revocation see, and which changes of role has it made void? |
//! | `exclusion` | Why is this device no longer a member? |
//! | `notice` | How does a revoked device learn that, when it gets no more commits? |

mod acceptance;
mod ancestry;
mod change;
mod exclusion;
mod frontier;
mod keyring;
mod notice;
mod proof;
mod resolution;
mod revocations;
mod role;
mod roster;
mod verdict;

pub use change::Change;
pub use exclusion::Exclusion;
pub use frontier::Frontier;
pub use keyring::Keyring;
pub use notice::Notice;
pub use revocations::Revocation;
pub use role::{ROLES, Role};
pub use roster::Roster;
pub use verdict::Verdict;

/// An event's position in its [`Roster`]. Events are numbered in their order of arrival, so the
/// number means nothing to another replica.
type EventNumber = u32;
