use pomodb::DeviceId;

/// How one peer stands in one space.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// The other device. `None` for an address that names no device, and where none has answered yet.
    pub peer: Option<DeviceId>,
    /// Where it is connected, or last was, or is being dialled.
    pub address: Option<String>,
    /// The space's name on this replica. `None` for a peer that is not known to share any.
    pub space: Option<String>,
    /// Whether commits can flow now.
    pub connected: bool,
    /// When the two were last in step, in Unix microseconds.
    pub last_success: Option<i64>,
    /// Commits of this replica that the peer is not known to have stored.
    pub commits_behind: u64,
    /// Commits that the peer has spoken of, and that have not arrived here.
    pub commits_missing: u64,
    /// The latest failure, as an error's URI and message, until things work again.
    pub last_error: Option<String>,
}

impl PeerStatus {
    /// The fields' names for the command line, its API and C.
    #[doc(hidden)]
    pub const COLUMNS: [&str; 8] = [
        "peer",
        "space",
        "connected",
        "last_success",
        "commits_behind",
        "commits_missing",
        "address",
        "last_error",
    ];
}
