//! Keeping a [`Notice`] of this device's revocation, for as long as it holds.

use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::{Digest, Notice};

use crate::database::{Batch, Shared};
use crate::graph::notices::note_key;
use crate::index::SpaceState;

/// Stores a notice whose signatures hold, if it is believable and the first.
pub fn receive(shared: &Arc<Shared>, space: Digest, notice: Notice) -> Result<()> {
    let is_news = |state: &&Arc<SpaceState>| {
        let device = shared.device.id();
        state.own_role(device).is_some() && notice.holds(&state.roster, device)
    };
    // The first look takes no lock, so that a stranger cannot make this wait for a writer.
    let published = shared.current()?.state;
    if published.with_id(space).filter(is_news).is_none() {
        return Ok(());
    }
    let mut batch = Batch::begin(shared)?;
    let Some(state) = batch.state.with_id(space).filter(is_news) else {
        return Ok(());
    };
    let number = state.label.number;
    put(&mut batch, number, Some(notice))?;
    batch.commit()
}

/// Forgets a notice that no longer holds, so that no later change of membership can revive it.
pub fn drop_if_lapsed(batch: &mut Batch, space: u64) -> Result<()> {
    let state = batch.state.space(space)?;
    if state.notice_in_force(batch.shared.device.id()).is_none() {
        forget(batch, space)?;
    }
    Ok(())
}

pub fn forget(batch: &mut Batch, space: u64) -> Result<()> {
    if batch.state.space(space)?.notice.is_some() {
        put(batch, space, None)?;
    }
    Ok(())
}

fn put(batch: &mut Batch, space: u64, notice: Option<Notice>) -> Result<()> {
    let note = notice.as_ref().map(Notice::encode);
    let id = batch.state.space(space)?.label.id;
    batch.put_note(&note_key(id), note.as_deref())?;
    batch.state.set_notice(space, notice);
    Ok(())
}
