//! Moments in the past, and which commits a space had at each.
//!
//! The indexes keep superseded facts, so reading the past replays nothing. It takes only a *cut*:
//! the set of commits to show. For an epoch or a time that is a prefix of the log. For given
//! commits it is their causal past, which leaves out concurrent commits even if they were stored
//! earlier.

use std::str::FromStr;
use std::sync::Arc;

use pomodb_core::builtins::parse_time;
use pomodb_core::error::quote;
use pomodb_core::model::{Cid, Digest};
use pomodb_core::{Error, ErrorKind, Result};

use super::timeline;
use crate::database::{Published, Shared};
use crate::graph::void_commits;
use crate::index::{CommitStatus, Cut, SpaceState, View};

/// A moment in the past. It parses from an epoch number, an RFC 3339 time, or CIDs joined by
/// commas.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AsOf {
    /// The commits that this replica held at the end of an epoch.
    Epoch(u64),
    /// The commits that this replica held at a time on its own clock, in Unix microseconds.
    /// Those that it stored while the clock was wrong count from when that was right again.
    Time(i64),
    /// These commits and their causal past, which is the same on every replica and for ever.
    Commits(Vec<Cid>),
}

impl FromStr for AsOf {
    type Err = Error;

    fn from_str(text: &str) -> Result<AsOf> {
        if let Ok(epoch) = text.parse() {
            return Ok(AsOf::Epoch(epoch));
        }
        if let Some(time) = parse_time(text) {
            return Ok(AsOf::Time(time));
        }
        if let Ok(commits) = text
            .split(',')
            .map(|cid| cid.trim().parse::<Cid>())
            .collect()
        {
            return Ok(AsOf::Commits(commits));
        }
        Err(ErrorKind::InvalidValue.error(format!(
            "{} is not an epoch number, a time such as 2026-01-31T12:00:00Z, \
             or commit CIDs joined by commas",
            quote(text)
        )))
    }
}

/// A space at some moment.
pub struct PastSpace {
    /// Its commits are void or not as they were then.
    pub space: Arc<SpaceState>,
    /// `None` if the space has had no commit since.
    pub cut: Option<Cut>,
}

/// Refuses an epoch that lies ahead, and commits that the replica lacks.
pub fn require_reached(published: &Published, moment: &AsOf) -> Result<()> {
    let latest = published.state.counters.epoch;
    match moment {
        AsOf::Epoch(epoch) if *epoch > latest => {
            return Err(ErrorKind::NotFound.error(format!(
                "this replica has reached epoch {latest}, and not {epoch}"
            )));
        }
        AsOf::Commits(commits) => {
            for commit in commits {
                require_commit(published, commit)?;
            }
        }
        AsOf::Epoch(_) | AsOf::Time(_) => {}
    }
    Ok(())
}

/// A query may read several spaces, so a commit may be in any of them.
fn require_commit(published: &Published, commit: &Cid) -> Result<()> {
    for space in published.state.spaces.values() {
        if commit_number(View::new(&*published.reader, space), commit)?.is_some() {
            return Ok(());
        }
    }
    Err(ErrorKind::NotFound.error(format!(
        "this replica does not hold the commit {commit}; sync first"
    )))
}

/// One of the published spaces, as it was at `moment`.
pub fn space_at(
    shared: &Shared,
    published: &Published,
    stored: &Arc<SpaceState>,
    moment: &AsOf,
) -> Result<PastSpace> {
    let view = View::new(&*published.reader, stored);
    let cut = match moment {
        AsOf::Epoch(epoch) => view.cut_before(|commit| commit.epoch > *epoch)?,
        AsOf::Time(time) => timeline::cut_at(view, shared.device.id(), shared.host.now(), *time)?,
        AsOf::Commits(commits) => Some(causal_past(view, commits)?),
    };
    let Some(cut) = cut else {
        return Ok(PastSpace {
            space: stored.clone(),
            cut: None,
        });
    };
    // A revocation outside the cut voids nothing inside it.
    let space = void_commits::space_at_cut(view.storage, stored, &cut)?;
    // Such a moment promises the same answers on every replica, which an unread commit would break.
    if let AsOf::Commits(_) = moment {
        require_readable(View {
            space: &space,
            cut: Some(&cut),
            ..view
        })?;
    }
    Ok(PastSpace {
        space,
        cut: Some(cut),
    })
}

/// The epoch of a view of `moment`: the one that was asked for, or else that of its last commit.
pub fn epoch_at(view: View<'_>, moment: &AsOf) -> Result<u64> {
    if let AsOf::Epoch(epoch) = moment {
        return Ok(*epoch);
    }
    match view.cut.map_or(view.space.commits, Cut::end) {
        0 => Ok(0),
        end => Ok(view.commit(end - 1)?.epoch),
    }
}

/// A commit's number, if the view shows it.
pub fn commit_number(view: View<'_>, commit: &Cid) -> Result<Option<u64>> {
    let Some(digest) = Digest::from_cid(commit.as_bytes()) else {
        return Ok(None);
    };
    Ok(view.find_commit(digest)?.map(|commit| commit.number))
}

/// The numbers of those of `commits` that the view shows.
pub fn commit_numbers(view: View<'_>, commits: &[Cid]) -> Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for commit in commits {
        if let Some(number) = commit_number(view, commit)? {
            numbers.push(number);
        }
    }
    Ok(numbers)
}

fn causal_past(view: View<'_>, commits: &[Cid]) -> Result<Cut> {
    let numbers = commit_numbers(view, commits)?;
    if numbers.is_empty() {
        let name = &view.space.label.name;
        return Err(ErrorKind::NotFound.error(format!(
            "none of these commits is in the space {name:?}; \
             name the heads of each space that is read"
        )));
    }
    view.cut_of(numbers)
}

fn require_readable(view: View<'_>) -> Result<()> {
    if view.space.pending == 0 {
        return Ok(());
    }
    view.commits(view.space.first_sealed, |commit| match commit.status() {
        CommitStatus::Pending => Err(ErrorKind::Pending.error(format!(
            "this device cannot read the commit {} yet, so the answer would be incomplete",
            commit.digest
        ))),
        _ => Ok(()),
    })
}
