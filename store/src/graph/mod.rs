//! A space's graph of commits: how a commit enters it, and which commits count.

pub mod admission;
pub mod parents;
pub mod replay;
pub mod state;
pub mod suppose;
pub mod void_commits;
