//! The counts that a sync reports.

/// What a sync has done, over all of its spaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Commits that the peer has acknowledged as durable.
    pub commits_sent: u64,
    /// The peer's commits that are durable here.
    pub commits_received: u64,
    /// Commits that the two sides have announced so far, sent and received together.
    pub commits_expected: u64,
    /// Bytes of this protocol's messages, without the transport's own.
    pub bytes_sent: u64,
    /// The same, from the peer.
    pub bytes_received: u64,
    /// The longest chain of questions and answers. A transfer counts once, however many its pages.
    pub round_trips: u64,
    /// Commits that became void here, or arrived so. [`Snapshot::voided`](pomodb::Snapshot::voided)
    /// says whose, unless this device has [restored](pomodb::Space::restore) them by itself.
    pub commits_voided: u64,
}

impl Report {
    /// Whether any commit has been stored, on either side.
    pub(crate) fn has_moved_commits(&self) -> bool {
        self.commits_sent + self.commits_received > 0
    }
}
