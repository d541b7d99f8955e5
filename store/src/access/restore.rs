//! Making void writes count again.
//!
//! Which commits are void cannot change, since every release must reach the same verdict. But a
//! fact counts while any commit that holds it does, so a writer restores facts by committing them
//! again. They keep their CIDs and causes, which is why that works for every data type, and why
//! doing it twice, or on two devices, adds nothing.
//!
//! They keep their times too, so a restored value wins or loses a conflict as it would have. Only a
//! fact that is superseded, and so is in no conflict, goes along with its slot's last write:
//!
//! ```text
//! void       10:00  a = 1     10:05  b = 1     10:10  a = 2
//! restored                    10:05  b = 1     10:10  a = 1, a = 2
//! ```
//!
//! A replica indexes a slot again whenever one of its facts begins to count, so restoring a
//! sensor's readings one by one would take quadratic time on each of them.

use std::collections::{BTreeMap, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest, Fact, Revocation, Role, Roster, Verdict};

use super::actor::Actor;
use super::commits::{Authorship, append_facts};
use crate::database::Batch;
use crate::host::is_set;
use crate::index::{CommitEntry, SpaceState, View};

/// Restores the void facts of all that `device` has committed.
pub fn restore_device(batch: &mut Batch, space: u64, device: DeviceId) -> Result<()> {
    let mut commits = batch.view(space)?.revoked_commits()?;
    commits.retain(|commit| commit.author == device);
    restore(batch, space, &commits)
}

/// Restores what has become void since the space was as `before`, if nobody meant it to:
///
/// - This device's own work, if it may write, and no admin has taken that right from it.
/// - What this device had seen and so kept when it revoked another, if a later revocation of the
///   same device had not seen that.
pub fn restore_unasked(batch: &mut Batch, space: u64, before: &SpaceState) -> Result<()> {
    let this_device = batch.shared.device.id();
    let view = batch.view(space)?;
    let may_write = |state: &SpaceState| state.own_role(this_device) >= Some(Role::Writer);
    if !may_write(view.space) {
        return Ok(());
    }
    // What was void while this device could not write has had no chance yet.
    let could_write = may_write(before);
    let is_news = |commit: &CommitEntry| !could_write || !was_revoked(before, commit);

    let mut commits = Vec::new();
    let mut verdicts = BTreeMap::new();
    for commit in view.revoked_commits()?.into_iter().filter(is_news) {
        let is_wanted = if commit.author == this_device {
            kept_right_to_write(&view.space.roster, &commit)
        } else {
            was_kept_first(view, &commit, this_device, &mut verdicts)?
        };
        if is_wanted {
            commits.push(commit);
        }
    }
    restore(batch, space, &commits)
}

fn was_revoked(before: &SpaceState, commit: &CommitEntry) -> bool {
    let roster = &before.roster;
    commit.number < before.commits
        && !roster.counts(
            roster.verdict(),
            commit.number,
            commit.author,
            &commit.frontier,
        )
}

/// Whether each revocation that had not seen a commit left its author a writer.
fn kept_right_to_write(roster: &Roster, commit: &CommitEntry) -> bool {
    let mut revocations = roster.revocations_since(commit.author, &commit.frontier);
    revocations.all(|revocation| {
        revocation.has_seen(commit.number) || revocation.role_left() >= Some(Role::Writer)
    })
}

/// Whether `admin` stopped the author's writing with this commit in view, before any admin who had
/// not seen it did. If another was first, the commit may be a thief's.
///
/// `verdicts` keeps what counted for each of that admin's revocations, by the number of its commit.
fn was_kept_first(
    view: View<'_>,
    commit: &CommitEntry,
    admin: DeviceId,
    verdicts: &mut BTreeMap<u64, Verdict>,
) -> Result<bool> {
    let roster = &view.space.roster;
    // A recovery key is on no device, so every admin stands in for it.
    let is_admin = roster.role(admin) == Some(Role::Admin);
    let is_ours = |author| author == admin || (is_admin && roster.recovery_key() == Some(author));
    let mut counted_then = |revocation: &Revocation<'_>| {
        let verdict = verdicts.entry(revocation.commit());
        let verdict = verdict.or_insert_with(|| revocation.verdict());
        roster.counts(verdict, commit.number, commit.author, &commit.frontier)
    };
    let mut kept_at = None;
    let mut voided_at = None;
    for revocation in roster.revocations_since(commit.author, &commit.frontier) {
        let time = view.commit(revocation.commit())?.time;
        let earliest = if !revocation.has_seen(commit.number) {
            &mut voided_at
        } else if is_ours(revocation.author())
            && revocation.role_left() < Some(Role::Writer)
            && counted_then(&revocation)
        {
            &mut kept_at
        } else {
            continue;
        };
        *earliest = Some(earliest.map_or(time, |other: i64| other.min(time)));
    }
    Ok(kept_at.is_some() && kept_at < voided_at)
}

/// Commits again the facts of some void `commits`, which are given oldest first.
fn restore(batch: &mut Batch, space: u64, commits: &[CommitEntry]) -> Result<()> {
    // A time in the future would win every conflict until then. But a clock that has not been set
    // takes every time for that.
    let now = batch.shared.host.now();
    let latest = if is_set(now) { now } else { i64::MAX };
    let lost = lost_facts(batch.view(space)?, commits, latest)?;
    for (commit, digests) in group_by_commit(&lost) {
        let facts = load(batch.view(space)?, digests)?;
        let authorship = Authorship {
            actor: Actor::ThisDevice,
            time: Some(commits[commit].time.min(latest)),
        };
        append_facts(batch, space, authorship, facts)?;
    }
    Ok(())
}

/// A fact to restore.
struct Lost {
    digest: Digest,
    slot: Vec<u8>,
    causes: Vec<Digest>,
    /// The position, among the void commits, of the one whose time the fact had.
    commit: usize,
}

/// The facts that do not count, or have lost their last time, in the order of their commits. A time
/// after `latest` is not worth getting back.
fn lost_facts(view: View<'_>, commits: &[CommitEntry], latest: i64) -> Result<Vec<Lost>> {
    let view = view.with_void();
    let mut lost: Vec<Lost> = Vec::new();
    let mut positions = HashMap::new();
    for (commit, entry) in commits.iter().enumerate() {
        view.facts_of_commit(entry.number, &mut |found| {
            for counting in view.commits_that_count(&found.record) {
                if counting?.time >= entry.time || entry.time > latest {
                    return Ok(());
                }
            }
            let position = *positions.entry(found.record.number).or_insert(lost.len());
            match lost.get_mut(position) {
                Some(known) if commits[known.commit].time < entry.time => known.commit = commit,
                Some(_) => {}
                None => lost.push(Lost {
                    digest: found.digest(),
                    slot: found.slot.to_vec(),
                    causes: found.record.causes.clone(),
                    commit,
                }),
            }
            Ok(())
        })?;
    }
    Ok(lost)
}

/// The facts under the void commit whose time they get. One that is superseded goes along with its
/// slot's last.
fn group_by_commit(lost: &[Lost]) -> BTreeMap<usize, Vec<Digest>> {
    let mut last_commits = HashMap::new();
    let mut superseded = HashSet::new();
    for fact in lost {
        last_commits.insert(&fact.slot, fact.commit);
        superseded.extend(fact.causes.iter().map(|cause| (&fact.slot, cause)));
    }
    let mut groups: BTreeMap<usize, Vec<Digest>> = BTreeMap::new();
    for fact in lost {
        let commit = if superseded.contains(&(&fact.slot, &fact.digest)) {
            last_commits[&fact.slot]
        } else {
            fact.commit
        };
        groups.entry(commit).or_default().push(fact.digest);
    }
    groups
}

fn load(view: View<'_>, digests: Vec<Digest>) -> Result<Vec<Fact>> {
    let mut facts = Vec::new();
    for digest in digests {
        view.with_void().fact(digest, &mut |found| {
            facts.push(found.to_fact()?);
            Ok(())
        })?;
    }
    Ok(facts)
}
