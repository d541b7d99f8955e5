//! Groups of arguments that commands share, or that are too many to stand in the list of commands.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use pomodb::{Gate, Language, Role};

use super::parsers::{column_type, delimiter, duration, gate, language, pair, role, size};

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

#[derive(Debug, Default, Args)]
pub struct Moment {
    /// Read the past: an epoch number, an RFC 3339 time, or commit CIDs joined by commas
    #[arg(long, value_name = "X")]
    pub as_of: Option<String>,
}

#[derive(Clone, Debug, Args)]
pub struct Import {
    /// The file, or - for standard input
    pub file: PathBuf,
    /// Name each entity by these columns, so that importing again writes only changes
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    pub key: Vec<String>,
    /// Start each entity's name with this
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
    pub prefix: String,
    /// Make each record a row of this table, which gives the key and the types
    #[arg(long, value_name = "NAME", conflicts_with_all = ["prefix", "car"])]
    pub table: Option<String>,
    /// Set a column's type: string, integer, double, boolean, or time for dates as RFC 3339 text
    /// [default: from all its cells]
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = column_type)]
    pub types: Vec<(String, ColumnType)>,
    /// Whether 3/4/2024 has the day or the month first, with `--type COL=time` [default: detected]
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// In a JSON document, the array that holds the records, as a key, a.b or /a/b
    #[arg(long, value_name = "PATH")]
    pub array: Option<String>,
    /// In JSON, the member that identifies the records of a nested list, if it is not `id` or its
    /// like
    #[arg(long = "item-key", value_name = "MEMBER", conflicts_with_all = ["table", "car"])]
    pub item_keys: Vec<String>,
    /// The character between cells, or "tab" [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<u8>,
    /// The decimal mark; the other may then group thousands [default: detected]
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// The number of lines above the header [default: detected]
    #[arg(long, value_name = "LINES")]
    pub skip: Option<u64>,
    /// The file is plain facts, as `pomo export --car` writes them [default: if its name ends in
    /// .car]
    #[arg(
        long,
        conflicts_with_all = [
            "key", "prefix", "types", "date_order", "array", "delimiter", "decimal", "skip"
        ]
    )]
    pub car: bool,
}

#[derive(Debug, Args)]
pub struct Graph {
    /// The entity's name
    #[arg(allow_negative_numbers = true)]
    pub entity: String,
    /// Only this attribute
    #[arg(allow_negative_numbers = true)]
    pub attribute: Option<String>,
    /// The language of the drawing
    #[arg(long, value_enum, default_value_t = Syntax::Dot)]
    pub syntax: Syntax,
    #[command(flatten)]
    pub moment: Moment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Syntax {
    Dot,
    Mermaid,
}

#[derive(Clone, Copy, Debug, Args)]
pub struct Standstill {
    /// Give up once nothing has moved for this long, if that is under 5m
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
}

#[derive(Debug, Args)]
pub struct Invite {
    /// A relay stores and forwards commits, and cannot read them
    #[arg(long, default_value = "writer", value_parser = role())]
    pub role: Role,
    /// How long the ticket works, such as 10m or 7d
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = duration)]
    pub expires: Duration,
    /// Where the other device can reach this one; repeat it for several [default: where the daemon
    /// listens]
    #[arg(long, value_name = "ADDR")]
    pub address: Vec<String>,
    /// If no daemon runs, stay until a device has joined [default: in a terminal]
    #[arg(long)]
    pub wait: bool,
    /// Where to listen meanwhile [default: as `pomo serve` does]
    #[arg(long, value_name = "MULTIADDR", requires = "wait")]
    pub listen: Vec<String>,
    /// What to call the device that joins
    #[arg(long)]
    pub name: Option<String>,
    /// List this replica's tickets that can still be used, and make none
    #[arg(long, conflicts_with_all = ["role", "expires", "address", "wait", "name", "cancel"])]
    pub list: bool,
    /// End a ticket, given as itself, or by its ID or name in that list
    #[arg(long, value_name = "TICKET")]
    #[arg(conflicts_with_all = ["role", "expires", "address", "wait", "name"])]
    pub cancel: Option<String>,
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
    #[value(aliases = ["date", "datetime", "timestamp"])]
    Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Debug, Default, Args)]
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
    #[arg(long, value_name = "GATE", value_parser = gate())]
    pub allow: Vec<Gate>,
    /// Give up after this long, such as 5s or 200ms
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
    /// The most memory that the query may use, such as 64MiB [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub memory: Option<usize>,
}

#[derive(Debug, Default, Args)]
pub struct Question {
    #[command(flatten)]
    pub program: Program,
    /// The program's language; edn is `[:find … :where …]`
    #[arg(long, value_name = "LANG", default_value = "logic", value_parser = language())]
    pub lang: Language,
}

#[derive(Debug, Default, Args)]
pub struct Query {
    #[command(flatten)]
    pub question: Question,
    #[command(flatten)]
    pub moment: Moment,
    /// Answer as if this file of operations were applied, and store nothing
    #[arg(long, value_name = "OPERATIONS_FILE")]
    pub with: Option<PathBuf>,
    /// Sort by a column; repeat it to break ties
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
