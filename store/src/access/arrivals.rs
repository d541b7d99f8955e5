//! What a device does by itself once commits have arrived, in the batch that stores them.

use std::sync::Arc;

use pomodb_core::Result;

use super::{keys, notices, restore};
use crate::database::Batch;
use crate::index::SpaceState;

/// Answers whatever has entered a space since it was as `before`.
pub fn after_arrivals(batch: &mut Batch, space: u64, before: &SpaceState) -> Result<()> {
    // A roster is copied when it changes, so another pointer means new membership commits.
    let members_changed = !Arc::ptr_eq(&before.roster, &batch.state.space(space)?.roster);
    if members_changed {
        notices::drop_if_lapsed(batch, space)?;
        keys::hand_out_after_sync(batch, space)?;
    }
    let void = batch.state.space(space)?.void;
    if void > before.void || (members_changed && void > 0) {
        restore::restore_unasked(batch, space, before)?;
    }
    Ok(())
}
