//! A space's graph of commits: how a commit enters it, and which commits count.
//!
//! This layer decides, and `index` below it records. Nothing here writes to the file. It changes a
//! [`State`](state::State) in memory, which `database` makes durable and publishes.
//!
//! | File | Answers |
//! |---|---|
//! | `state.rs` | What does a replica hold in memory? |
//! | `parents.rs` | Which parents does a new commit name? |
//! | `admission.rs` | Is a commit accepted, and how does it enter its space? |
//! | `indexing.rs` | How do a commit and its facts reach the indexes? |
//! | `void_commits.rs` | Why is a commit void, and what happens when that changes? |
//! | `notices.rs` | Has a peer shown that this device is revoked? |
//! | `replay.rs` | How does the log become a state? |
//! | `suppose.rs` | What would a space be after a commit that is never made? |

pub mod admission;
mod indexing;
pub mod notices;
pub mod parents;
pub mod replay;
pub mod state;
pub mod suppose;
pub mod void_commits;
