//! The number by which C knows each kind of error.

use pomodb::ErrorKind;

/// How a call went. From 100 on there is one for each URI of docs/errors.md, and each hundred is
/// one group of those. Later versions add numbers, and change none.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::enum_variant_names)]
pub enum pomo_result {
    PomoOk = 0,
    PomoNullArgument = 1,
    /// A fault in the library, which it has contained.
    PomoPanic = 2,
    /// The small build leaves this out.
    #[cfg_attr(feature = "node", expect(dead_code))]
    PomoUnsupported = 3,
    PomoQueryParse = 101,
    PomoQueryResolution = 102,
    PomoQueryArity = 103,
    PomoQueryUnsafe = 104,
    PomoQueryStratification = 105,
    PomoQueryCartesian = 106,
    PomoQueryUnbounded = 107,
    PomoQueryParameter = 108,
    PomoQueryArithmetic = 109,
    PomoQueryType = 110,
    PomoQueryCancelled = 111,
    PomoQueryUnfiltered = 112,
    PomoQueryUnsupported = 113,
    PomoInputValue = 201,
    PomoInputReserved = 202,
    PomoInputName = 203,
    PomoInputOperation = 204,
    PomoInputEncoding = 205,
    PomoInputCsv = 206,
    PomoInputJson = 207,
    PomoInputDuplicateKey = 208,
    PomoInputType = 209,
    PomoInputPosition = 210,
    PomoInputCycle = 211,
    PomoInputFile = 212,
    PomoInputConfig = 213,
    PomoInputRequest = 214,
    PomoInputTicket = 215,
    PomoInputCar = 216,
    PomoInputDeserialize = 217,
    PomoInputSchema = 218,
    PomoStoreIo = 301,
    PomoStoreCorrupt = 302,
    PomoStoreFormat = 303,
    PomoStoreLocked = 304,
    PomoStoreClosed = 305,
    PomoStoreSuspended = 306,
    PomoStoreNotFound = 307,
    PomoStorePending = 308,
    PomoStoreExists = 309,
    PomoStoreSpoiled = 310,
    PomoStoreDeviceKey = 311,
    PomoSyncCommit = 401,
    PomoSyncProtocol = 402,
    PomoSyncAddress = 403,
    PomoSyncConnection = 404,
    PomoSyncPeer = 405,
    PomoAccessRole = 501,
    PomoAccessNotMember = 502,
    PomoAccessInvitation = 503,
    PomoLimitValue = 601,
    PomoLimitName = 602,
    PomoLimitCommit = 603,
    PomoLimitProgram = 604,
    PomoLimitNesting = 605,
    PomoLimitMemory = 606,
    PomoLimitQuota = 607,
    PomoLimitDeadline = 608,
}

impl pomo_result {
    /// The number of a kind. `ErrorKind` is non-exhaustive, so the compiler cannot tell that every
    /// kind has one; the assertion below does.
    pub const fn of(kind: ErrorKind) -> Option<pomo_result> {
        Some(match kind {
            ErrorKind::Parse => Self::PomoQueryParse,
            ErrorKind::Resolution => Self::PomoQueryResolution,
            ErrorKind::Arity => Self::PomoQueryArity,
            ErrorKind::Unsafe => Self::PomoQueryUnsafe,
            ErrorKind::Stratification => Self::PomoQueryStratification,
            ErrorKind::Cartesian => Self::PomoQueryCartesian,
            ErrorKind::Unbounded => Self::PomoQueryUnbounded,
            ErrorKind::Parameter => Self::PomoQueryParameter,
            ErrorKind::Arithmetic => Self::PomoQueryArithmetic,
            ErrorKind::Type => Self::PomoQueryType,
            ErrorKind::Cancelled => Self::PomoQueryCancelled,
            ErrorKind::Unfiltered => Self::PomoQueryUnfiltered,
            ErrorKind::Unsupported => Self::PomoQueryUnsupported,
            ErrorKind::Schema => Self::PomoInputSchema,
            ErrorKind::InvalidValue => Self::PomoInputValue,
            ErrorKind::Reserved => Self::PomoInputReserved,
            ErrorKind::InvalidName => Self::PomoInputName,
            ErrorKind::Operation | ErrorKind::Application => Self::PomoInputOperation,
            ErrorKind::Encoding => Self::PomoInputEncoding,
            ErrorKind::Csv => Self::PomoInputCsv,
            ErrorKind::Json => Self::PomoInputJson,
            ErrorKind::DuplicateKey => Self::PomoInputDuplicateKey,
            ErrorKind::DataType => Self::PomoInputType,
            ErrorKind::Position => Self::PomoInputPosition,
            ErrorKind::Cycle => Self::PomoInputCycle,
            ErrorKind::File => Self::PomoInputFile,
            ErrorKind::Config => Self::PomoInputConfig,
            ErrorKind::Request => Self::PomoInputRequest,
            ErrorKind::Ticket => Self::PomoInputTicket,
            ErrorKind::Car => Self::PomoInputCar,
            ErrorKind::Deserialize => Self::PomoInputDeserialize,
            ErrorKind::Io => Self::PomoStoreIo,
            ErrorKind::Corrupt => Self::PomoStoreCorrupt,
            ErrorKind::Format => Self::PomoStoreFormat,
            ErrorKind::Locked => Self::PomoStoreLocked,
            ErrorKind::Closed => Self::PomoStoreClosed,
            ErrorKind::Suspended => Self::PomoStoreSuspended,
            ErrorKind::NotFound => Self::PomoStoreNotFound,
            ErrorKind::Pending => Self::PomoStorePending,
            ErrorKind::Exists => Self::PomoStoreExists,
            ErrorKind::Spoiled => Self::PomoStoreSpoiled,
            ErrorKind::DeviceKey => Self::PomoStoreDeviceKey,
            ErrorKind::InvalidCommit | ErrorKind::MissingParent => Self::PomoSyncCommit,
            ErrorKind::Protocol => Self::PomoSyncProtocol,
            ErrorKind::Address => Self::PomoSyncAddress,
            ErrorKind::Connection => Self::PomoSyncConnection,
            ErrorKind::Peer => Self::PomoSyncPeer,
            ErrorKind::Role => Self::PomoAccessRole,
            ErrorKind::NotMember => Self::PomoAccessNotMember,
            ErrorKind::Invitation => Self::PomoAccessInvitation,
            ErrorKind::ValueLimit => Self::PomoLimitValue,
            ErrorKind::NameLimit => Self::PomoLimitName,
            ErrorKind::CommitLimit => Self::PomoLimitCommit,
            ErrorKind::ProgramLimit => Self::PomoLimitProgram,
            ErrorKind::NestingLimit => Self::PomoLimitNesting,
            ErrorKind::MemoryLimit => Self::PomoLimitMemory,
            ErrorKind::Quota => Self::PomoLimitQuota,
            ErrorKind::Deadline => Self::PomoLimitDeadline,
            _ => return None,
        })
    }
}

/// A kind of error that has no number above fails the build.
const _: () = {
    let mut kinds = ErrorKind::ALL;
    while let [kind, rest @ ..] = kinds {
        assert!(pomo_result::of(*kind).is_some());
        kinds = rest;
    }
};
