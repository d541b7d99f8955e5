//! Reading the past: a space as of some moment, and the history of a slot.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;
use std::sync::Arc;

use pomodb_core::builtins::parse_time;
use pomodb_core::crdt::layout::{Member, family_prefix};
use pomodb_core::error::quote;
use pomodb_core::model::{Cid, DeviceId, Digest, Fact, RETRACT, Value, ValueRef};
use pomodb_core::{Error, ErrorKind, Result};

use super::query::Query;
use super::snapshot::Snapshot;
use crate::graph::void_commits;
use crate::index::{CommitStatus, Cut, Found, SpaceState, View, keys};

/// A moment in the past. It parses from an epoch number, an RFC 3339 time, or CIDs joined by commas.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AsOf {
    /// The commits that this replica held at the end of an epoch.
    Epoch(u64),
    /// The commits that this replica held at a time on its own clock, in Unix microseconds.
    Time(i64),
    /// These commits and their causal past, which is the same on every replica and for ever.
    Commits(Vec<Cid>),
}

impl FromStr for AsOf {
    type Err = Error;

    fn from_str(text: &str) -> Result<AsOf> {
        let commits = || {
            text.split(',')
                .map(|cid| cid.trim().parse().ok())
                .collect::<Option<_>>()
                .map(AsOf::Commits)
        };
        let moment = text
            .parse()
            .ok()
            .map(AsOf::Epoch)
            .or_else(|| parse_time(text).map(AsOf::Time))
            .or_else(commits);
        moment.ok_or_else(|| {
            let text = quote(text);
            ErrorKind::InvalidValue.error(format!("{text} is not an epoch number, a time such as 2026-01-31T12:00:00Z, or commit CIDs joined by commas"))
        })
    }
}

/// One fact of a slot, in one commit that holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revision {
    /// The fact's CID.
    pub fact: Cid,
    /// The value written, or the element, amount, text or item added. `None` for a removal or a move.
    pub value: Option<Value>,
    /// The facts that it names as causes.
    pub causes: Vec<Cid>,
    /// The commit's CID.
    pub commit: Cid,
    /// The commit's author.
    pub author: DeviceId,
    /// The author's clock, in Unix microseconds.
    pub time: i64,
}

impl Snapshot {
    /// The space as it was at some moment that the replica had reached when this snapshot was taken.
    /// Revocations that came later void nothing there.
    ///
    /// ```
    /// # use pomodb::AsOf;
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| tx.set("sky", "color", "blue"))?;
    /// let noon = space.snapshot()?.heads()?;
    /// space.transact(|tx| tx.set("sky", "color", "black"))?;
    /// let then = space.snapshot()?.as_of(AsOf::Commits(noon))?;
    /// assert_eq!(then.get("sky", "color")?, Some("blue".into()));
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn as_of(&self, moment: AsOf) -> Result<Snapshot> {
        let latest = self.published.state.counters.epoch;
        match &moment {
            AsOf::Epoch(epoch) if *epoch > latest => {
                return Err(ErrorKind::NotFound.error(format!(
                    "this replica has reached epoch {latest}, and not {epoch}"
                )));
            }
            AsOf::Commits(commits) => commits
                .iter()
                .try_for_each(|commit| self.require_commit(commit))?,
            _ => {}
        }
        let mut past = Snapshot {
            as_of: Some(moment),
            ..self.clone()
        }
        .of_space(self.published.state.space(self.space.label.number)?)?;
        past.epoch = match (&past.as_of, past.cut.as_deref().map(Cut::end)) {
            (Some(AsOf::Epoch(epoch)), _) => *epoch,
            (_, Some(0)) => 0,
            (_, end) => {
                past.view()
                    .commit(end.unwrap_or(past.space.commits) - 1)?
                    .epoch
            }
        };
        Ok(past)
    }

    /// A query may read several spaces, so a commit may be in any of them.
    fn require_commit(&self, commit: &Cid) -> Result<()> {
        for space in self.published.state.spaces.values() {
            if find(View::new(&*self.published.reader, space), commit)?.is_some() {
                return Ok(());
            }
        }
        Err(ErrorKind::NotFound.error(format!(
            "this replica does not hold the commit {commit}; sync first"
        )))
    }

    /// Another space of the replica, at the same moment.
    pub(crate) fn of_space(&self, space: &Arc<SpaceState>) -> Result<Snapshot> {
        let view = View::new(&*self.published.reader, space);
        let cut = match &self.as_of {
            None => None,
            Some(AsOf::Epoch(epoch)) => view.cut_before(|commit| commit.epoch > *epoch)?,
            Some(AsOf::Time(time)) => view.cut_before(|commit| commit.epoch_time > *time)?,
            Some(AsOf::Commits(commits)) => Some(causal_past(view, commits)?),
        };
        let space = cut.as_ref().map_or_else(
            || Ok(space.clone()),
            |cut| void_commits::within(view.storage, space, cut),
        )?;
        if let (Some(AsOf::Commits(_)), Some(cut)) = (&self.as_of, &cut) {
            require_readable(View {
                space: &space,
                cut: Some(cut),
                ..view
            })?;
        }
        Ok(Snapshot {
            space,
            cut: cut.map(Arc::new),
            ..self.clone()
        })
    }

    /// Every attribute of an entity that has a [`history`](Snapshot::history), whether or not it
    /// holds anything now, sorted.
    pub fn attributes_written(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Value>> {
        let query = Query::new("?- sys::fact(entity: $entity, attribute: A), A != $retract.")
            .param("entity", ValueRef::entity(entity.as_ref()).to_value())
            .param("retract", RETRACT);
        let mut attributes = BTreeSet::new();
        for (stored,) in self.query(query)?.deserialize::<(Value,)>()? {
            // The facts of a set, counter, list or text lie under attributes made from its own.
            let attribute = match Member::parse((&stored).into()) {
                Some(member) => member.attribute,
                None => stored,
            };
            if !Fact::is_reserved((&attribute).into()) {
                attributes.insert(attribute);
            }
        }
        Ok(attributes.into_iter().collect())
    }

    /// Every write and retraction of a slot, causes first and otherwise by time. A fact that several
    /// commits hold appears once for each.
    pub fn history(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Vec<Revision>> {
        let view = self.view();
        let mut facts: BTreeMap<Cid, Vec<Revision>> = BTreeMap::new();
        let (entity, attribute) = (entity.as_ref(), attribute.into());
        let visit = &mut |found: &Found<'_>| {
            let Some((_, value)) = found.edit().filter(|_| found.record.counts()) else {
                return Ok(());
            };
            let (fact, record) = (found.digest().cid(), &found.record);
            let revisions = facts.entry(fact.clone()).or_default();
            for commit in view.writings(record) {
                let (commit, causes) = (commit?, record.causes.iter().map(Digest::cid).collect());
                let (fact, value) = (fact.clone(), value.clone());
                revisions.push(Revision {
                    fact,
                    value,
                    causes,
                    commit: commit.digest.cid(),
                    author: commit.author,
                    time: commit.time,
                });
            }
            revisions
                .sort_by(|left, right| (left.time, &left.commit).cmp(&(right.time, &right.commit)));
            Ok(())
        };
        view.facts(&keys::slot(entity, (&attribute).into()), visit)?;
        view.facts(
            &keys::attribute_prefix(entity, &family_prefix((&attribute).into())),
            visit,
        )?;
        Ok(causes_first(&facts))
    }
}

pub fn find(view: View<'_>, commit: &Cid) -> Result<Option<u64>> {
    let Some(digest) = Digest::from_cid(commit.as_bytes()) else {
        return Ok(None);
    };
    Ok(view.find_commit(digest)?.map(|commit| commit.number))
}

/// The numbers of those of `commits` that the view shows.
pub fn commit_numbers(view: View<'_>, commits: &[Cid]) -> Result<Vec<u64>> {
    commits
        .iter()
        .filter_map(|commit| find(view, commit).transpose())
        .collect()
}

fn causal_past(view: View<'_>, commits: &[Cid]) -> Result<Cut> {
    let numbers = commit_numbers(view, commits)?;
    let name = &view.space.label.name;
    if numbers.is_empty() {
        return Err(ErrorKind::NotFound.error(format!(
            "none of these commits is in the space {name:?}; name the heads of each space that is read"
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

/// A topological sort that always takes the earliest fact whose causes are out.
fn causes_first(facts: &BTreeMap<Cid, Vec<Revision>>) -> Vec<Revision> {
    let mut children: BTreeMap<&Cid, Vec<&Cid>> = BTreeMap::new();
    let mut waiting_for: BTreeMap<&Cid, usize> = BTreeMap::new();
    for (fact, revisions) in facts {
        let causes: Vec<&Cid> = revisions[0]
            .causes
            .iter()
            .filter(|cause| facts.contains_key(cause))
            .collect();
        waiting_for.insert(fact, causes.len());
        causes
            .into_iter()
            .for_each(|cause| children.entry(cause).or_default().push(fact));
    }
    let timed = |fact| (facts[fact][0].time, fact);
    let mut ready: BTreeSet<(i64, &Cid)> = waiting_for
        .iter()
        .filter(|(_, count)| **count == 0)
        .map(|(fact, _)| timed(*fact))
        .collect();
    let mut sorted = Vec::new();
    while let Some((_, fact)) = ready.pop_first() {
        sorted.extend_from_slice(&facts[fact]);
        for child in children.remove(fact).unwrap_or_default() {
            let count = waiting_for.entry(child).or_default();
            *count -= 1;
            ready.extend((*count == 0).then(|| timed(child)));
        }
    }
    sorted
}
