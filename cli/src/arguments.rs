//! The command line's grammar and its help. Scripts rely on these names.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;
use pomodb::{Gate, Role};

const EXAMPLES: &str = "\
Examples:
  pomo init
  pomo set lamp/1 room kitchen
  pomo import airports.csv --key iata
  pomo query '?- Airport{state: \"WA\", name: Name}.'

To share a space, an admin runs `pomo grant` with the other device's `pomo id`, and then
`pomo serve`. The other device runs `pomo join` once, and `pomo sync` from then on.";

const QUERY_EXAMPLES: &str = "\
Examples:
  pomo query '?- Lamp{room: Room, watts: W}, W > 40.'
  pomo query '?- _{state: S}, N := count : _{state: S}.' --order-by N:desc --limit 5
  pomo query --param start=ABE '
    reach(to: B) :- _{origin: $start, destination: B}.
    reach(to: C) :- reach(to: B), _{origin: B, destination: C}.
    ?- reach(to: Airport).'";

const OPERATIONS: &str = r#"Operations, one JSON object on each line:
  {"op":"set","entity":"lamp/1","attribute":"watts","value":60}
  {"op":"unset","entity":"lamp/1","attribute":"room"}
  {"op":"delete","entity":"lamp/2"}
  {"op":"fact","entity":"e","attribute":"a","value":1,"causes":[{"/":"bafy…"}]}
  {"op":"add","entity":"e","attribute":"tags","value":"red"}    likewise remove and incr
  {"op":"splice","entity":"e","attribute":"a","position":0,"delete":0,"value":"text"}
  {"op":"insert","entity":"e","attribute":"list","position":0,"value":{"any":"JSON"}}
  {"op":"reorder","entity":"e","attribute":"list","position":0,"to":2}
  {"op":"erase","entity":"e","attribute":"list","position":0}
  {"op":"move","entity":"node","parent":"root"}    detach takes a node out of the tree
  {"op":"put","entity":"e","value":{"any":"JSON"}}
  {"op":"commit"}    ends one transaction and starts the next

If any line is bad, nothing is stored."#;

/// A local-first database: write offline, sync peer to peer, and query with Datalog.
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
    #[arg(long, global = true, value_name = "DIR", env = "POMO_DB", default_value = ".pomo")]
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
        #[arg(long)]
        empty: bool,
    },
    /// Print this device's ID, which an admin needs to grant it a role
    Id,
    /// Create, drop or list spaces
    #[command(subcommand)]
    Space(SpaceCommand),
    /// Give a device a role in the space
    Grant {
        /// What `pomo id` prints on that device
        device: String,
        /// A relay stores and forwards commits, and cannot read them
        #[arg(long, default_value = "writer", value_parser = names::<Role>(&["admin", "writer", "reader", "relay"]))]
        role: Role,
    },
    /// List the space's devices and their roles
    Members,

    /// Give an attribute of an entity a value
    Set {
        #[command(flatten)]
        slot: Slot,
        /// A plain number, true, false, a "quoted" string, DAG-JSON bytes or a CID; anything else is text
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
    /// Load CSV, TSV, JSON or JSON Lines: one entity for each record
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
    /// List the references from an entity, and those to it
    Refs {
        /// The entity's name
        #[arg(allow_negative_numbers = true)]
        entity: String,
        #[command(flatten)]
        moment: Moment,
    },
    /// Print every entity as one record
    Export {
        /// Only entities whose names start with this
        #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
        prefix: String,
        #[command(flatten)]
        moment: Moment,
    },
    /// Run a PomoLogic program
    #[command(after_help = QUERY_EXAMPLES)]
    Query(Query),
    /// Print a program's result, and then each change to it
    Watch(Program),
    /// Store rule modules in the space, for programs to load with #use
    #[command(subcommand)]
    Rules(RulesCommand),

    /// List the space's latest commits; replicas in step have the same
    Heads,
    /// List the space's commits, parents first
    Log,
    /// Show sizes and counts
    Stats,
    /// Verify every hash, signature and index of every space
    Check,

    /// Answer peers until stopped
    Serve {
        /// Where to listen; repeat it for several [default: every IPv4 interface, on port 7666 if it is free]
        #[arg(long, value_name = "MULTIADDR")]
        listen: Vec<String>,
    },
    /// Fetch a space from a peer, under the name given by --space
    Join {
        /// What `pomo space list` shows on a member
        space_id: String,
        /// What `pomo serve` prints on the peer
        #[arg(value_name = "ADDR")]
        address: String,
    },
    /// Sync all shared spaces with a peer, both ways
    Sync {
        /// What `pomo serve` prints on the peer
        #[arg(value_name = "ADDR")]
        address: String,
    },
}

#[derive(Debug, Subcommand)]
pub enum SpaceCommand {
    /// Found a space, with this device as its admin
    Create {
        /// The space's name on this replica
        name: String,
    },
    /// Remove a space from this replica, with any commits that no peer has
    Drop {
        /// The space's name on this replica
        name: String,
    },
    /// List the spaces, their IDs, and this device's role in each
    List,
}

#[derive(Debug, Subcommand)]
pub enum RulesCommand {
    /// Check a file of rules and store it
    Put {
        /// What programs write after #use
        name: String,
        /// The rules, or - for standard input
        file: PathBuf,
    },
    /// Print a stored module
    Get {
        /// The module's name
        name: String,
    },
    /// List the stored modules
    List,
    /// Remove a stored module
    Remove {
        /// The module's name
        name: String,
    },
}

#[derive(Debug, Args)]
pub struct Slot {
    /// The entity's name
    #[arg(allow_negative_numbers = true)]
    pub entity: String,
    /// The attribute's name
    #[arg(allow_negative_numbers = true)]
    pub attribute: String,
}

#[derive(Debug, Args)]
pub struct Element {
    #[command(flatten)]
    pub slot: Slot,
    /// Spelled as for `pomo set`
    #[arg(allow_negative_numbers = true)]
    pub value: String,
}

#[derive(Debug, Args)]
pub struct Moment {
    /// Read the past: an epoch number, an RFC 3339 time, or commit CIDs joined by commas
    #[arg(long, value_name = "X")]
    pub as_of: Option<String>,
}

#[derive(Debug, Args)]
pub struct Import {
    /// The file, or - for standard input
    pub file: PathBuf,
    /// Name each entity by these columns, so that importing again writes only changes
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    pub key: Vec<String>,
    /// Start each entity's name with this
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
    pub prefix: String,
    /// Set a column's type: string, integer, double or boolean [default: from all its cells]
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = column_type)]
    pub types: Vec<(String, ColumnType)>,
    /// In a JSON document, the array that holds the records, as a key, a.b or /a/b
    #[arg(long, value_name = "PATH")]
    pub array: Option<String>,
    /// The character between cells, or "tab" [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// The decimal mark; the other may then group thousands [default: detected]
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The number of lines above the header [default: detected]
    #[arg(long, value_name = "LINES")]
    pub skip: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum ColumnType {
    #[value(alias = "text")]
    String,
    #[value(alias = "int")]
    Integer,
    #[value(alias = "float")]
    Double,
    #[value(alias = "bool")]
    Boolean,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Debug, Args)]
pub struct Program {
    /// The program's text
    #[arg(required_unless_present = "file", conflicts_with = "file")]
    pub program: Option<String>,
    /// Read the program from a file, or - for standard input
    #[arg(short, long, value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Give $NAME a value, spelled as for `pomo set`
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = pair)]
    pub parameters: Vec<(String, String)>,
    /// Open a danger gate
    #[arg(long, value_name = "GATE", value_parser = names::<Gate>(&["cartesian", "unbounded"]))]
    pub allow: Vec<Gate>,
    /// The program's language
    #[arg(long, value_name = "LANG", default_value = "logic", value_parser = ["logic"])]
    pub lang: String,
    /// Give up after this long, such as 5s or 200ms
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
    /// The most memory that the query may use, such as 64MiB [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub memory: Option<usize>,
}

#[derive(Debug, Args)]
pub struct Query {
    #[command(flatten)]
    pub program: Program,
    #[command(flatten)]
    pub moment: Moment,
    /// Answer as if this file of operations were applied, and store nothing
    #[arg(long, value_name = "OPERATIONS_FILE")]
    pub with: Option<PathBuf>,
    /// Sort by a variable; repeat it to break ties
    #[arg(long, value_name = "COL[:desc]", value_delimiter = ',')]
    pub order_by: Vec<String>,
    /// Print only the first N rows
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
    /// Print nested JSON in this shape, such as `[{state: S, codes: [Code]}]`
    #[arg(long, value_name = "SHAPE")]
    pub nest: Option<String>,
    /// Print the relational plan instead of running it
    #[arg(long)]
    pub explain: bool,
    /// Print the rows read, the time and the heads to standard error
    #[arg(long)]
    pub stats: bool,
}

fn names<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = pomodb::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| "try windows-1252, shift_jis or utf-16le".to_owned())
}

fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("there is no `=` in it")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn column_type(text: &str) -> Result<(String, ColumnType), String> {
    let (column, name) = text.rsplit_once('=').ok_or("there is no `=` in it")?;
    let column_type =
        ColumnType::from_str(name, true).map_err(|_| "the types are string, integer, double and boolean")?;
    Ok((column.to_owned(), column_type))
}

fn delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("give one ASCII character other than a quote, or `tab`".to_owned()),
    }
}

fn duration(text: &str) -> Result<Duration, String> {
    let parsed = text.parse::<jiff::SignedDuration>().ok().and_then(|duration| duration.try_into().ok());
    parsed.ok_or_else(|| "give a number and a unit, such as 200ms, 5s or 2m".to_owned())
}

fn size(text: &str) -> Result<usize, String> {
    let (number, unit) =
        text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let scale = match &*unit.trim().to_ascii_lowercase() {
        "" | "b" => Some(1),
        "k" | "kb" | "kib" => Some(1 << 10),
        "m" | "mb" | "mib" => Some(1 << 20),
        "g" | "gb" | "gib" => Some(1 << 30),
        _ => None,
    };
    let bytes = number.parse::<usize>().ok().zip(scale).map(|(number, scale)| number.saturating_mul(scale));
    bytes.ok_or_else(|| "give a whole number and a unit, such as 64MiB or 2GiB".to_owned())
}
