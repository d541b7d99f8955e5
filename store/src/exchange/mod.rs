//! Commits and facts on their way to and from other replicas and tools.
//!
//! *Commits* travel signed and sealed, between replicas of one space: to a peer, or in a bundle.
//! *Facts* travel in the clear, without authors or times, to other IPLD tools or to another space.
//!
//! | File | What is in it |
//! |---|---|
//! | `history` | A space's commits as blocks, and the graph between them, for sending |
//! | `hosting` | The quota that a hub keeps to |
//! | `receive` | Verifying and storing the commits that a peer sent |
//! | `car` | The CARv1 file format, which the next three use |
//! | `bundle` | Writing and applying a file of commits |
//! | `export` | Writing a file of facts |
//! | `import` | Taking in a file of facts |
//! | `snapshot` | The public methods of `Snapshot` that write files |

pub mod bundle;
mod car;
pub mod export;
pub mod history;
pub mod hosting;
pub mod import;
pub mod receive;
mod snapshot;
