//! Transactions: gathering edits, and making commits of them.
//!
//! Each edit adds facts to a *draft* in memory; which facts is the business of the layer `types`.
//! Ending the draft makes a commit of it, or several if it is too large for one. For a durable
//! transaction that is sealed, signed and appended to a batch. For a what-if it is only indexed, in
//! a private snapshot.
//!
//! | File | What is in it |
//! |---|---|
//! | `transaction` | `Transaction`, and its public methods that read, split and end it |
//! | `edits` | Its public methods that edit |
//! | `target` | Where its commits go: a batch, or a what-if's snapshot |
//! | `staging` | Indexing its draft, so that a query sees the edits so far |
//! | `adopt` | Adding facts as they are, for an import |
//! | `rows` | Loading records into a table, without SQL |
//! | `sql`, `sql_rows` | Running SQL scripts, and the rows that INSERT and UPDATE write |
//! | `operation`, `operation_json` | Edits as data, and reading them from JSON |
//! | `what_if` | The public methods of `Snapshot` that begin a what-if |

mod adopt;
mod edits;
pub mod operation;
mod operation_json;
pub mod rows;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "sql")]
mod sql_rows;
mod staging;
mod target;
pub mod transaction;
mod what_if;
