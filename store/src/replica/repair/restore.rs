//! Restoring one space in the new file: its commits as they were, and then what the others held.
//!
//! What the others held goes into the space itself if this device may write there. A reader may
//! not, nor a device whose grant was among the lost commits. The space then waits for a sync, and a
//! new one, `NAME-salvaged`, gets all the facts that it had.

use std::collections::HashSet;

use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};

use super::Repair;
use super::files::Draft;
use super::losses::{Losses, SpaceLoss};
use super::model::Model;
use super::old_space::OldSpace;
use super::rewrite::{self, Rewrite};
use crate::database::Batch;
use crate::index::{CommitStatus, View};
use crate::replica::Replica;
use crate::storage::log::Stamp;

/// Leaves room for a suffix within the limit for a name.
const MOST_STEM_BYTES: usize = 200;

/// A space in a batch that is yet to be committed.
pub struct NewSpace {
    pub batch: Batch,
    pub number: u64,
}

impl NewSpace {
    pub fn view(&self) -> Result<View<'_>> {
        self.batch.view(self.number)
    }
}

/// `names` are those of all the old spaces. Unless `is_end_known`, any may have had more commits.
pub fn restore_space(
    old: &OldSpace<'_>,
    draft: &Draft<'_>,
    names: &[&str],
    is_end_known: bool,
    losses: &mut Losses,
) -> Result<Repair> {
    let mut loss = SpaceLoss::default();
    if let Some(id) = old.id {
        let new = copy_commits(old, id, &draft.replica, &HashSet::new())?;
        if new.view()?.space.commits == old.commits {
            new.batch.commit()?;
            loss.kept = old.commits;
        } else {
            let model = Model::build(old, id, &draft.scratch()?)?;
            let mut new = without_revived(old, &model, new, &draft.replica)?;
            loss.kept = new.view()?.space.commits;
            let lacking = count_lacking(&model, new.view()?, &mut loss)?;
            if loss.kept > 0 {
                let knows_all = is_end_known && model.is_complete(old.commits)?;
                rewrite::restore_members(model.view()?, &mut new, knows_all)?;
            }
            keep_contents(
                &old.name,
                &model,
                new,
                &lacking,
                &draft.replica,
                names,
                &mut loss,
            )?;
        }
    }
    losses.space(old, &loss);
    Ok(Repair {
        kept: loss.kept,
        lost: old.commits - loss.kept,
        rewritten: loss.rewritten,
    })
}

/// Copies each commit that was found, and whose ancestors were, but for those `left_out`.
fn copy_commits(
    old: &OldSpace<'_>,
    id: Digest,
    replica: &Replica,
    left_out: &HashSet<Digest>,
) -> Result<NewSpace> {
    let mut batch = Batch::begin(&replica.0)?;
    let space = batch.add_space(&old.name, id)?;
    let mut stamp = Stamp::default();
    for (&number, found) in &old.found {
        if left_out.contains(&found.digest) {
            continue;
        }
        let row = old.row(number, stamp)?;
        stamp = row.stamp;
        match batch.restore(space, row) {
            Err(error) if !ErrorKind::InvalidCommit.matches(&error) => return Err(error),
            _ => {}
        }
    }
    Ok(NewSpace {
        batch,
        number: space,
    })
}

/// A void commit would count again if the revocation is lost. So it is left out with that, and a
/// peer that has them brings back both.
fn without_revived(
    old: &OldSpace<'_>,
    model: &Model,
    mut new: NewSpace,
    replica: &Replica,
) -> Result<NewSpace> {
    let before = model.view()?;
    let mut left_out = HashSet::new();
    loop {
        let left_out_so_far = left_out.len();
        new.view()?.commits(0, |commit| {
            let was = before.find_commit(commit.digest)?;
            if !commit.is_revoked && was.is_some_and(|was| was.is_revoked) {
                left_out.insert(commit.digest);
            }
            Ok(())
        })?;
        if left_out.len() == left_out_so_far {
            return Ok(new);
        }
        drop(new);
        new = copy_commits(old, before.space.label.id, replica, &left_out)?;
    }
}

/// Keeps the facts that the `new` space lacks, as far as that can be done, and commits.
fn keep_contents(
    name: &str,
    model: &Model,
    mut new: NewSpace,
    lacking: &Lacking,
    replica: &Replica,
    names: &[&str],
    loss: &mut SpaceLoss,
) -> Result<()> {
    let before = model.view()?;
    loss.members = rewrite::differing_members(before, new.view()?);
    let can_rewrite = rewrite::may_rewrite(before, new.view()?, replica.device());
    if can_rewrite {
        Rewrite::new(model, &mut new).run()?;
        loss.rewritten = lacking.commits;
    }
    // A space cannot be without its first commit.
    if loss.kept > 0 {
        new.batch.commit()?;
    } else {
        drop(new);
    }
    if can_rewrite || lacking.facts == 0 {
        return Ok(());
    }

    // With no other member there is nobody to join again, so the copy can have the name itself.
    let members = before.space.roster.members(None);
    let is_alone = members
        .iter()
        .all(|(member, _)| *member == replica.device());
    let name = if loss.kept == 0 && is_alone {
        loss.members.clear();
        name.to_owned()
    } else {
        name_for_copy(name, names, replica)
    };
    let mut copy = found_space(replica, &name)?;
    Rewrite::new(model, &mut copy).run()?;
    loss.copy = Some((name, lacking.facts));
    copy.batch.commit()
}

/// What counted before, and does not in the new space.
#[derive(Default)]
struct Lacking {
    /// Only those of which all is known.
    commits: u64,
    facts: u64,
}

/// Also sorts the lost commits into the kinds that `loss` counts.
fn count_lacking(model: &Model, new: View<'_>, loss: &mut SpaceLoss) -> Result<Lacking> {
    let mut lacking = Lacking::default();
    model.view()?.commits(0, |commit| {
        let kept = new.find_commit(commit.digest)?;
        if rewrite::has_stopped_counting(&commit, kept.as_ref()) {
            lacking.facts += u64::from(commit.facts);
        }
        match commit.status() {
            _ if kept.is_some() => {}
            CommitStatus::Void => loss.void += 1,
            _ => lacking.commits += u64::from(model.knows_all_of(&commit)),
        }
        Ok(())
    })?;
    loss.readable = lacking.commits;
    Ok(lacking)
}

fn name_for_copy(name: &str, taken: &[&str], replica: &Replica) -> String {
    let stem = &name[..name.floor_char_boundary(MOST_STEM_BYTES)];
    let mut name = format!("{stem}-salvaged");
    for number in 2.. {
        if !taken.contains(&&*name) && replica.space(&name).is_err() {
            break;
        }
        name = format!("{stem}-salvaged-{number}");
    }
    name
}

fn found_space(replica: &Replica, name: &str) -> Result<NewSpace> {
    let number = replica.create_space(name)?.label.number;
    let batch = Batch::begin(&replica.0)?;
    Ok(NewSpace { batch, number })
}
