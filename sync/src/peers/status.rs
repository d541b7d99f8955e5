//! A peer's status, as fields and as a row.

use pomodb::{DeviceId, Value};

/// How one peer stands in one space.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// The other device. `None` for an address that names no device, and where none has answered
    /// yet.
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
    /// The device's [name](pomodb::Space::name_device) in the space.
    pub name: Option<String>,
    /// The device's commits that are [void](pomodb::Snapshot::voided), and have not been restored.
    /// Any device that has such commits gets a row, even if it is no peer, or is this one.
    pub commits_void: u64,
    /// For people: that one of the two is no longer a member, or that commits are void and how to
    /// restore them.
    pub notice: Option<String>,
}

type Column = (&'static str, fn(&PeerStatus) -> Option<Value>);

/// New columns go at the end, since C programs read them by position.
const COLUMNS: [Column; 11] = [
    ("peer", |row| Some(row.peer?.to_string().into())),
    ("space", |row| row.space.as_ref().map(Value::from)),
    ("connected", |row| Some(row.connected.into())),
    ("last_success", |row| row.last_success.map(Value::from)),
    ("commits_behind", |row| Some(count(row.commits_behind))),
    ("commits_missing", |row| Some(count(row.commits_missing))),
    ("address", |row| row.address.as_ref().map(Value::from)),
    ("last_error", |row| row.last_error.as_ref().map(Value::from)),
    ("name", |row| row.name.as_ref().map(Value::from)),
    ("commits_void", |row| Some(count(row.commits_void))),
    ("notice", |row| row.notice.as_ref().map(Value::from)),
];

fn count(count: u64) -> Value {
    Value::Integer(count.try_into().unwrap_or(i64::MAX))
}

impl PeerStatus {
    /// The row of a peer of which nothing else is known.
    pub(crate) fn of(peer: Option<DeviceId>) -> PeerStatus {
        PeerStatus {
            peer,
            address: None,
            space: None,
            connected: false,
            last_success: None,
            commits_behind: 0,
            commits_missing: 0,
            last_error: None,
            name: None,
            commits_void: 0,
            notice: None,
        }
    }

    /// The names of the fields, in the order in which every front end shows them. Later versions
    /// may add more at the end.
    pub fn columns() -> impl ExactSizeIterator<Item = &'static str> {
        COLUMNS.iter().map(|(name, _)| *name)
    }

    /// The value in each of the [`columns`](PeerStatus::columns).
    pub fn values(&self) -> impl ExactSizeIterator<Item = Option<Value>> {
        COLUMNS.iter().map(|(_, read)| read(self))
    }
}
