//! The command line's grammar and its help. Scripts rely on these names.
//!
//! In this folder, the `///` comments on commands and their arguments are the text of `--help`.

mod access;
mod groups;
mod parsers;
mod serve;
mod subcommands;

use std::path::PathBuf;

pub use access::{Change, Founding, Grant, Voided};
use clap::{Args, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;
pub use groups::{
    ColumnType, DateOrder, Decimal, Element, Graph, Import, Invite, Moment, Program, Query,
    Question, Slot, Standstill, Syntax,
};
use parsers::encoding;
pub use parsers::{duration, patience};
pub use serve::{LogFormat, LogLevel, RelayFor, Serve};
pub use subcommands::{BundleCommand, PeerCommand, RulesCommand, SpaceCommand};

const EXAMPLES: &str = "\
Examples:
  pomo init
  pomo set lamp/1 room kitchen
  pomo import airports.csv --key iata
  pomo query '?- Airport{state: \"WA\", name: Name}.'

To share a space, run `pomo invite` here and `pomo join TICKET` on the other device.
`pomo serve` on both then keeps them in step.";

const QUERY_EXAMPLES: &str = "\
Examples:
  pomo query '?- Lamp{room: Room, watts: W}, W > 40.'
  pomo query '?- _{state: S}, N := count : _{state: S}.' --order-by N:desc --limit 5
  pomo query --param start=ABE '
    reach(to: B) :- _{origin: $start, destination: B}.
    reach(to: C) :- reach(to: B), _{origin: B, destination: C}.
    ?- reach(to: Airport).'
  pomo query --lang sql 'SELECT state, count(*) AS n FROM airports GROUP BY state'
  pomo query --lang edn '[:find ?name :where [?a :state \"WA\"] [?a :name ?name]]'";

#[cfg(feature = "sql")]
const SQL_EXAMPLES: &str = "\
Examples:
  pomo sql 'CREATE TABLE lamps (name TEXT PRIMARY KEY, watts INTEGER, uses COUNTER)'
  pomo sql 'INSERT INTO lamps (name, watts) VALUES ($name, 60)' --param name=desk
  pomo sql 'UPDATE lamps SET uses = uses + 1 WHERE watts > 40; SELECT * FROM lamps'

For a SELECT in the past, live, or with its plan, see `pomo query --lang sql` and `pomo watch`.";

const OPERATIONS: &str = r#"Operations, one JSON object on each line:
  {"op":"set","entity":"lamp/1","attribute":"watts","value":60}
  {"op":"unset","entity":"lamp/1","attribute":"room"}
  {"op":"delete","entity":"lamp/2"}
  {"op":"fact","entity":"e","attribute":"a","value":1,"causes":[{"/":"bafy…"}]}
  {"op":"add","entity":"e","attribute":"tags","value":"red"}    likewise remove and incr
  {"op":"splice","entity":"e","attribute":"a","position":0,"delete":0,"value":"text"}
  {"op":"insert_item","entity":"e","attribute":"list","position":0,"value":{"any":"JSON"}}
  {"op":"move_item","entity":"e","attribute":"list","position":0,"to":2}
  {"op":"remove_item","entity":"e","attribute":"list","position":0}
  {"op":"move_node","entity":"node","parent":"root"}    remove_node takes a node out of the tree
  {"op":"put","entity":"e","value":{"any":"JSON"}}    "item_key" is as `put --item-key`
  {"op":"commit"}    ends one transaction and starts the next

If any line is bad, nothing is stored."#;

/// A local-first database: write offline, sync peer to peer, and query with Datalog or SQL.
#[derive(Debug, Parser)]
#[command(name = "pomo", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Arguments {
    #[command(flatten)]
    pub global: Global,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Global options")]
pub struct Global {
    /// The replica's directory
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        env = "POMO_DB",
        default_value = ".pomo"
    )]
    pub db: PathBuf,
    /// The space to use
    #[arg(long, global = true, value_name = "NAME", default_value = "main")]
    pub space: String,
    /// How to print results; json is one object a line
    #[arg(long, global = true, value_enum, default_value_t = Format::Table)]
    pub format: Format,
    /// The encoding of input files that are not Unicode, such as windows-1252
    #[arg(long, global = true, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// How long to wait for another process, such as 30s or forever [default: forever for a writer,
    /// and 5s for an application that has the replica to itself]
    #[arg(
        long,
        global = true,
        value_name = "TIME",
        env = "POMO_LOCK_TIMEOUT",
        value_parser = patience
    )]
    pub lock_timeout: Option<std::time::Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Json,
    Csv,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Create a replica: a device key, and a first space
    Init {
        /// Create no space, as on a device that will join one
        #[arg(long, conflicts_with = "recovery_key")]
        empty: bool,
        #[command(flatten)]
        founding: Founding,
    },
    /// Print this device's ID, by which an admin grants or revokes its role
    Id,
    /// Create, drop or list spaces
    #[command(subcommand)]
    Space(SpaceCommand),
    /// Print a ticket with which one other device can join the space, or list or cancel tickets
    Invite(Invite),
    /// Give a device a role in the space, or change its role
    Grant(Grant),
    /// Remove a device, give the space a new key, and void its writes that have not arrived here
    Revoke(Change),
    /// List the space's devices, with their roles, names and last commits
    Members {
        /// Read the names with this key, where this replica has none
        #[arg(long, value_name = "FILE")]
        recovery_key: Option<PathBuf>,
    },
    /// Give this device a name for the space's members to see, or print the one that it has
    Name {
        /// Up to 64 characters. Commands take it in place of the device's ID
        name: Option<String>,
    },

    /// Give an attribute of an entity a value
    Set {
        #[command(flatten)]
        slot: Slot,
        /// A plain number, true, false, a "quoted" string, DAG-JSON bytes or a CID; anything else
        /// is text
        #[arg(allow_negative_numbers = true)]
        value: String,
    },
    /// Retract an attribute of an entity
    Unset(Slot),
    /// Retract all that this replica sees of an entity
    Delete {
        /// The entity's name
        #[arg(allow_negative_numbers = true)]
        entity: String,
    },
    /// Add an element to a set; a concurrent removal does not undo it
    Add(Element),
    /// Remove an element from a set
    Remove(Element),
    /// Add to a counter; concurrent increments all count
    Incr {
        #[command(flatten)]
        slot: Slot,
        /// An integer, which may be negative
        #[arg(allow_negative_numbers = true, value_name = "N")]
        amount: i64,
    },
    /// Remove and insert within a text
    Splice {
        #[command(flatten)]
        slot: Slot,
        /// Where, in code points from 0
        #[arg(value_name = "POS")]
        position: usize,
        /// How many code points to remove
        #[arg(value_name = "DEL")]
        delete: usize,
        /// What to insert
        #[arg(allow_hyphen_values = true)]
        text: String,
    },
    /// Make an entity equal to a JSON document, writing only what differs
    Put {
        /// The entity's name
        #[arg(allow_negative_numbers = true)]
        entity: String,
        /// A JSON object, or - for standard input
        file: PathBuf,
        /// The member that identifies the records of a list, if it is not `id` or its like
        #[arg(long = "item-key", alias = "key", value_name = "MEMBER")]
        item_keys: Vec<String>,
    },
    /// Apply a file of operations as one transaction
    #[command(after_help = OPERATIONS)]
    Apply {
        /// JSON Lines, or - for standard input
        file: PathBuf,
        /// Show the values that would change, and store nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Load CSV, TSV, JSON or JSON Lines, one entity for each record; or plain facts from CAR
    Import(Import),

    /// Print an entity's attributes, or one of them
    Get {
        /// The entity's name
        #[arg(allow_negative_numbers = true)]
        entity: String,
        /// Only this attribute
        #[arg(allow_negative_numbers = true)]
        attribute: Option<String>,
        #[command(flatten)]
        moment: Moment,
    },
    /// List every write to an attribute of an entity, causes first
    History(Slot),
    /// Draw the causal history of an entity, with its conflicts marked
    Graph(Graph),
    /// List the references from an entity, and those to it
    Refs {
        /// The entity's name
        #[arg(allow_negative_numbers = true)]
        entity: String,
        #[command(flatten)]
        moment: Moment,
    },
    /// Print every entity as one record, with a note on what that leaves out
    Export {
        /// Only entities whose names start with this
        #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
        prefix: String,
        /// Write every fact to this CARv1 file instead, unencrypted
        #[arg(long, value_name = "FILE", conflicts_with = "prefix")]
        car: Option<PathBuf>,
        #[command(flatten)]
        moment: Moment,
    },
    /// Run a query, in PomoLogic, SQL or find/where
    #[command(after_help = QUERY_EXAMPLES)]
    Query(Query),
    /// Print a program's result, and then each change to it
    Watch(Question),
    /// Run SQL statements as one transaction
    #[cfg(feature = "sql")]
    #[command(after_help = SQL_EXAMPLES)]
    Sql(Program),
    /// Type queries in any of the languages, and SQL statements
    Shell,
    /// Store rule modules in the space, for programs to load with #use
    #[command(subcommand)]
    Rules(RulesCommand),

    /// List the space's latest commits; replicas in step have the same
    Heads,
    /// List the space's commits, parents first
    Log,
    /// List what revoked devices wrote that does not count, or restore it
    Voided(Voided),
    /// Show sizes and counts
    Stats,
    /// Verify every hash, signature and index of every space
    Check {
        /// If there is damage, rebuild the replica from all that can be read; no other process may
        /// have it open then
        #[arg(long)]
        repair: bool,
        /// Repair even if facts or members are lost; the damaged file is kept
        #[arg(long, requires = "repair")]
        accept_loss: bool,
    },
    /// Give the file's free space back; no history is lost
    Compact,

    /// Keep in step with peers, and offer the local API, until stopped
    Serve(Serve),
    /// Show how each peer stands in each space
    Status,
    /// Change or list the addresses that the daemon dials
    #[command(subcommand)]
    Peer(PeerCommand),
    /// Fetch a space from a peer, under the name given by --space, and remember the peer
    Join {
        /// What `pomo invite` printed, or - for standard input; or after a grant, the space's ID
        #[arg(value_name = "TICKET|SPACE_ID")]
        ticket: String,
        /// With a space's ID: what `pomo serve` prints on the peer
        #[arg(value_name = "ADDR")]
        address: Option<String>,
        #[command(flatten)]
        standstill: Standstill,
    },
    /// Sync all shared spaces with a peer, both ways
    Sync {
        /// What `pomo serve` prints on the peer
        #[arg(value_name = "ADDR")]
        address: String,
        /// Sync only this space; repeat it for several
        #[arg(long, value_name = "SPACE")]
        only: Vec<String>,
        #[command(flatten)]
        standstill: Standstill,
    },
    /// Carry sealed commits in a file, for a USB stick or a backup
    #[command(subcommand)]
    Bundle(BundleCommand),

    /// Print a script that completes pomo's commands and flags in a shell
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Such a command need not wait for another process's write to end.
    pub fn only_reads(&self) -> bool {
        use Command::*;
        #[cfg(feature = "sql")]
        if let Sql(Program {
            program: Some(text),
            ..
        }) = self
        {
            return pomodb::Query::sql(text).only_reads();
        }
        matches!(
            self,
            Id | Members { .. }
                | Get { .. }
                | History(_)
                | Graph(_)
                | Refs { .. }
                | Export { .. }
                | Query(_)
                | Watch(_)
                | Heads
                | Log
                | Voided(access::Voided { restore: None, .. })
                | Name { name: None }
                | Revoke(Change { dry_run: true, .. })
                | Grant(access::Grant {
                    change: Change { dry_run: true, .. },
                    ..
                })
                | Invite(groups::Invite { list: true, .. })
                | Bundle(BundleCommand::Create { .. })
                | Stats
                | Status
                | Apply { dry_run: true, .. }
                | Space(SpaceCommand::List)
                | Peer(PeerCommand::List)
                | Rules(RulesCommand::Get { .. } | RulesCommand::List)
        )
    }
}
