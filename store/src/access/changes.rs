//! Signing changes to a space's membership as one commit.

use pomodb_core::Result;
use pomodb_core::model::{Change, Commit};

use crate::database::Batch;

/// Appends a commit of `changes` by this device, which must have the role that they need.
pub fn append_changes(batch: &mut Batch, space: u64, changes: &[Change]) -> Result<()> {
    let state = batch.state.space(space)?;
    let mut header = batch.header(space, &[])?;
    if Change::any_revokes(changes) {
        // A revocation voids the device's commits that it does not descend from. So it names every
        // head, even where an ordinary commit would leave some out.
        header.parents = state.heads.iter().map(|head| head.digest).collect();
        header.parents.sort_unstable();
    }
    let commit = Commit::of_changes(Some(state.label.id), header, changes, &batch.shared.device)?;
    batch.append_own(space, commit, Vec::new())
}
