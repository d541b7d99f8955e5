//! The kinds of error, and the URI of each. `docs/errors.md` lists the same for other languages.

use super::Error;

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:ident = $path:literal,)*) => {
        /// What kind of [`Error`] it is. Each kind has a URI, which is the same in every language.
        ///
        /// Later versions add kinds. To match a whole group, such as every fault in a query, use
        /// [`Error::is`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$doc])* #[doc = concat!("(`error://", $path, "`)")] $name,)*
        }

        impl ErrorKind {
            /// Every kind that this version has, for a binding that gives each a code or a class.
            pub const ALL: &[ErrorKind] = &[$(ErrorKind::$name,)*];

            /// The stable name of this kind, such as `error://query/parse`.
            pub fn uri(self) -> &'static str {
                match self {
                    $(ErrorKind::$name => concat!("error://", $path),)*
                }
            }
        }
    };
}

kinds! {
    /// A program's syntax is wrong.
    Parse = "query/parse",
    /// A relation, function, module, gate or column is unknown.
    Resolution = "query/semantic/resolution",
    /// An attribute is unknown, missing or repeated, or the number of arguments is wrong.
    Arity = "query/semantic/arity",
    /// Nothing binds a variable, or a `@next` rule may never settle.
    Unsafe = "query/semantic/unsafe",
    /// A program recurses through negation or an aggregate.
    Stratification = "query/semantic/stratification",
    /// A query joins atoms that nothing connects, and that gate is closed.
    Cartesian = "query/danger/cartesian",
    /// A recursion computes new values, and that gate is closed.
    Unbounded = "query/danger/unbounded",
    /// An UPDATE or DELETE has no WHERE, and that gate is closed.
    Unfiltered = "query/danger/unfiltered",
    /// The language lacks this feature here, or the build lacks the language.
    Unsupported = "query/unsupported",
    /// A parameter has no value.
    Parameter = "query/parameter",
    /// A computation overflowed, or divided by zero.
    Arithmetic = "query/evaluation/arithmetic",
    /// An argument in a query has the wrong type.
    Type = "query/evaluation/type",
    /// The caller cancelled the query.
    Cancelled = "query/cancelled",
    /// This is not a value, an attribute, a cause or a moment.
    InvalidValue = "input/value",
    /// An attribute starts with `pomo/`.
    Reserved = "input/reserved",
    /// This is not a device ID, a role, or the name of a space, module or table.
    InvalidName = "input/name",
    /// An operation is malformed, or does not suit the transaction.
    Operation = "input/operation",
    /// A file is not text in the expected encoding.
    Encoding = "input/encoding",
    /// A delimited file is broken or ambiguous.
    Csv = "input/csv",
    /// JSON is broken or ambiguous.
    Json = "input/json",
    /// Two records have the same key, or an INSERT has one that exists.
    DuplicateKey = "input/duplicate-key",
    /// An edit is for one data type, and its slot holds another.
    DataType = "input/type",
    /// A write or a definition does not fit a table.
    Schema = "input/schema",
    /// An offset, index or cursor is not in the text or list.
    Position = "input/position",
    /// A move would put a node below itself.
    Cycle = "input/cycle",
    /// A file cannot be read, or output cannot be written.
    File = "input/file",
    /// The daemon's config file is wrong.
    Config = "input/config",
    /// A request to the local API is not as its route expects.
    Request = "input/request",
    /// This is not a whole ticket.
    Ticket = "input/ticket",
    /// A bundle or a file of facts is cut short, altered or of another kind.
    Car = "input/car",
    /// A row or an entity does not fit the Rust type.
    Deserialize = "input/deserialize",
    /// The disk or the system failed.
    Io = "store/io",
    /// The replica's file is damaged.
    Corrupt = "store/corrupt",
    /// The file is no replica, or is of a newer format.
    Format = "store/format",
    /// Another opening of the replica, a snapshot or this thread's own transaction is in the way.
    Locked = "store/locked",
    /// The replica has been closed.
    Closed = "store/closed",
    /// The replica is suspended.
    Suspended = "store/suspended",
    /// There is no such replica, space, commit, epoch, table or module.
    NotFound = "store/not-found",
    /// The past that was asked for has commits that this device cannot read.
    Pending = "store/pending",
    /// The replica, or the name of a space or table, exists already.
    Exists = "store/exists",
    /// An earlier edit of the transaction failed part of the way.
    Spoiled = "store/spoiled",
    /// The device key is missing, damaged, or another replica's.
    DeviceKey = "store/device-key",
    /// A peer's commit was refused.
    InvalidCommit = "sync/commit",
    /// A commit came before one that it builds on, as when a bundle is skipped.
    MissingParent = "sync/commit/parent",
    /// The peer broke the protocol.
    Protocol = "sync/protocol",
    /// This is not an address, or it cannot be listened on.
    Address = "sync/address",
    /// The peer could not be reached, or the connection ended early.
    Connection = "sync/connection",
    /// The peer ended the sync, for the reason in the message.
    Peer = "sync/peer",
    /// This device's role does not allow that.
    Role = "access/role",
    /// Two devices share no space, or a device has no grant that is in force.
    NotMember = "access/not-member",
    /// The ticket has been used, or has expired.
    Invitation = "access/invitation",
    /// A value is over 4 MiB.
    ValueLimit = "limit/value",
    /// An entity or an attribute is over 1 KiB.
    NameLimit = "limit/name",
    /// A single record or fact is too large to be written.
    CommitLimit = "limit/commit",
    /// A program is too large.
    ProgramLimit = "limit/program",
    /// A program or a document nests too deeply.
    NestingLimit = "limit/nesting",
    /// A query needs more memory than it is allowed.
    MemoryLimit = "limit/memory",
    /// A hub's quota is full.
    Quota = "limit/quota",
    /// A query or a wait took longer than it was allowed.
    Deadline = "limit/deadline",
    /// The application's own, from [`Error::other`].
    Application = "application",
}

impl ErrorKind {
    /// An error of this kind, for a front end that reports its own faults as PomoDB does.
    #[cold]
    pub fn error(self, message: impl Into<String>) -> Error {
        Error::new(self, message.into())
    }

    /// Whether `error` is of this kind, or of one whose URI lies below it.
    #[doc(hidden)]
    pub fn matches(self, error: &Error) -> bool {
        error.is(self.uri())
    }
}
