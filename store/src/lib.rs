//! PomoDB is an embedded, local-first database. Each device writes to its own [`Replica`], replicas
//! sync peer to peer with the `pomodb-sync` crate, and Datalog queries turn the shared facts into
//! application state.
//!
//! ```
//! use pomodb::{Query, Replica};
//!
//! # let directory = tempfile::tempdir().unwrap();
//! let replica = Replica::open(directory.path())?;
//! let space = replica.space_or_create("main")?;
//!
//! space.transact(|tx| {
//!     let parts = [("wheel", "bike", 900), ("hub", "wheel", 250), ("axle", "hub", 60)];
//!     for (part, inside, grams) in parts {
//!         tx.set(part, "inside", inside)?;
//!         tx.set(part, "grams", grams)?;
//!     }
//!     Ok(())
//! })?;
//!
//! #[derive(Debug, PartialEq, serde::Deserialize)]
//! struct Part {
//!     name: String,
//!     grams: u32,
//! }
//!
//! let query = Query::new(
//!     "within(part: P, whole: W) :- P{inside: W}.
//!      within(part: P, whole: W) :- P{inside: M}, within(part: M, whole: W).
//!      ?- within(part: Name, whole: $whole), Name{grams: Grams}, Grams < 100.",
//! );
//! let parts: Vec<Part> = space.query(query.param("whole", "bike"))?.deserialize()?;
//! assert_eq!(parts, [Part { name: "axle".into(), grams: 60 }]);
//! # Ok::<(), pomodb::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Write | [`Space::transact`], [`Transaction`] |
//! | Edit sets, counters and text | [`Transaction::add`], [`increment`], [`splice`] |
//! | Edit lists, trees and documents | [`Transaction::insert_item`], [`move_node`], [`put`] |
//! | Read and query | [`Space::snapshot`], [`Snapshot`], [`Query`], [`Rows`] |
//! | Use tables, SQL or find/where queries | `Space::execute`, [`Query::sql`], [`Query::edn`] |
//! | Follow a result as it changes | [`Space::watch`], [`Subscription`], [`ChangeStream`] |
//! | Look at the past | [`Snapshot::as_of`], [`Snapshot::history`] |
//! | Try a change | [`Snapshot::what_if`] |
//! | Share | [`Space::grant`] and [`revoke`], and then `pomodb_sync::Node` or [`write_bundle`] |
//! | Look after members | [`Snapshot::devices`], [`RoleChange`], [`Snapshot::voided`] |
//! | Handle errors | [`Error::kind`], [`Space::try_transact`] |
//! | Build a front end | [`Space::transaction`], [`Operation`], [`json`] |
//! | Run beside other processes | [`Options::sharing`], [`Replica::on_change`] |
//! | Look after the file | [`Space::check`], [`Options::repair`], [`Replica::compact`] |
//!
//! [`increment`]: Transaction::increment
//! [`splice`]: Transaction::splice
//! [`move_node`]: Transaction::move_node
//! [`put`]: Transaction::put
//! [`revoke`]: Space::revoke
//! [`write_bundle`]: Snapshot::write_bundle
//!
//! Every call blocks until it is done, and leaves no thread running. A write that has returned is
//! durable.
//!
//! The cargo features `sql` and `edn` are the other query languages. With `threads`, large writes
//! use a second core. All three are on by default.
//!
//! What this documentation hides is for PomoDB's other crates, and may change in any release.

#![warn(missing_docs)]

// The layers, from the bottom. Each imports only from those before it in this list, by the layer's
// name and not through the re-exports below. `tests/layers.rs` holds them to that.
//
//   host         the clock, random bytes and threads
//   storage      the redb file, the log's rows, and sorted runs
//   index        what the runs hold for a space, and views that read them
//   graph        the graph of commits: admitting, replaying and voiding them
//   types        sets, counters, lists, text, trees and documents, as facts
//   relations    the stored relations that queries read, and their changes
//   database     one open replica: its published state, the write lock, and batches
//   access       roles, keys and invitations
//   read         snapshots: values, entities, queries and the past
//   write        transactions, SQL statements and what-ifs
//   live         subscriptions
//   exchange     commits and facts to and from peers and files
//   replica      the handles that an application holds: `Replica`, `Space` and `Options`
//   replication  a facade for `pomodb-sync`
mod access;
mod database;
mod exchange;
mod graph;
mod host;
mod index;
mod live;
mod read;
mod relations;
mod replica;
#[doc(hidden)]
pub mod replication;
mod storage;
mod types;
mod write;

pub use access::invitations::OpenTicket;
pub use access::recovery::RecoveryKey;
pub use access::role_change::RoleChange;
pub use database::Sharing;
pub use host::holder::Holder;
pub use index::CommitStatus;
pub use live::{ChangeStream, Changes, Subscription};
pub use pomodb_core::engine::algebra::QueryStats;
pub use pomodb_core::lang::Language;
pub use pomodb_core::model::{Cid, DeviceId, Document, Role, Value};
pub use pomodb_core::program::Gate;
pub use pomodb_core::{Error, ErrorKind, Result};
pub use read::cancel::Cancel;
pub use read::cursor::{Cursor, TextUnit};
pub use read::devices::DeviceInfo;
pub use read::entity::{Entity, Reference};
pub use read::history::Revision;
pub use read::log::{LogEntry, Member, SpaceStats, VoidFact};
pub use read::past::AsOf;
pub use read::query::Query;
pub use read::rows::{Row, RowIter, Rows};
pub use read::snapshot::Snapshot;
pub use read::table::{ColumnType, Table};
pub use read::voided::{VoidRole, Voided};
pub use replica::options::Options;
pub use replica::patience::Patience;
pub use replica::repair::Repair;
pub use replica::space::Space;
pub use replica::{Applied, ChangeListener, Replica};
pub use write::operation::Operation;
pub use write::rows::RowWritten;
#[cfg(feature = "sql")]
pub use write::sql::Executed;
pub use write::transaction::Transaction;

/// How entities and attributes are written in JSON, for front ends that read or print it
/// themselves. Values and [`Document`]s print as DAG-JSON without any of this.
pub mod json {
    pub use pomodb_core::model::json::{ENTITY_KEY, attribute_key, key_attribute, member_key};
    pub use pomodb_core::model::parse_document;
}

/// Limits, for refusing an input before all of it is in memory. Later versions may raise them.
pub mod limits {
    pub use pomodb_core::limits::{COMMIT_FACT_BYTES, PROGRAM_BYTES};
}

/// Keeps the process's panic hook from reporting panics that PomoDB catches.
///
/// The storage engine panics on some damaged pages, which PomoDB turns into
/// [`ErrorKind::Corrupt`]. This wraps the hook that is set now, so call it once, after setting any
/// of your own.
pub fn silence_caught_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !storage::disk::is_guarding() {
            report(panic);
        }
    }));
}

/// Runs the Rust examples of the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/queries.md")]
struct Manual;

#[cfg(all(doctest, feature = "sql"))]
#[doc = include_str!("../docs/sql.md")]
struct SqlManual;
