//! The damaged space as it was, put together in a scratch replica that no peer ever sees.
//!
//! Each lost commit has a *stand-in* there: an unsigned commit under its digest, with what the
//! indexes know of it. Its descendants then enter as usual. So which commits are void, which facts
//! are ghosts and who is a member is worked out by the code that did so before, also for commits
//! that came after the checkpoint.

use std::collections::{BTreeSet, HashMap, HashSet};

use pomodb_core::model::{Body, Commit, DeviceId, Digest, Header};
use pomodb_core::{ErrorKind, Result};

use super::old_space::OldSpace;
use super::traces::Trace;
use crate::database::Batch;
use crate::index::{CommitEntry, Payload, View};
use crate::replica::Replica;
use crate::storage::log::Stamp;

pub struct Model {
    /// Never committed.
    batch: Batch,
    space: u64,
    /// The stamps that stand-ins had, which the batch does not give them.
    stamps: HashMap<Digest, Stamp>,
    /// The stand-ins that may lack facts.
    partial: HashSet<Digest>,
    /// The stamp and the time of the last commit, for a stand-in whose own are lost.
    last_stamp: Stamp,
    last_time: i64,
}

impl Model {
    pub fn build(old: &OldSpace<'_>, id: Digest, scratch: &Replica) -> Result<Model> {
        let mut batch = Batch::begin(&scratch.0)?;
        let mut model = Model {
            space: batch.add_space("model", id)?,
            batch,
            stamps: HashMap::new(),
            partial: HashSet::new(),
            last_stamp: Stamp::default(),
            last_time: 0,
        };
        let numbers: BTreeSet<&u64> = old.found.keys().chain(old.traces.keys()).collect();
        for &number in numbers {
            let entered = match old.traces.get(&number) {
                Some(trace) => model.enter_trace(old, number, trace),
                None => model.enter_row(old, number),
            };
            match entered {
                // It rests on a grant or a key of which nothing is left.
                Err(error) if ErrorKind::InvalidCommit.matches(&error) => {}
                outcome => outcome?,
            }
        }
        Ok(model)
    }

    pub fn view(&self) -> Result<View<'_>> {
        self.batch.view(self.space)
    }

    /// When the old replica stored a commit.
    pub fn stamp(&self, commit: &CommitEntry) -> Stamp {
        self.stamps.get(&commit.digest).copied().unwrap_or(Stamp {
            epoch: commit.epoch,
            time: commit.epoch_time,
        })
    }

    /// Whether it has all that the space's `commits` held, so that none can have been a revocation
    /// of which nothing is left.
    pub fn is_complete(&self, commits: u64) -> Result<bool> {
        Ok(self.partial.is_empty() && self.view()?.space.commits == commits)
    }

    /// Whether the model has all that a commit held.
    pub fn knows_all_of(&self, commit: &CommitEntry) -> bool {
        commit.payload != Payload::Sealed && !self.partial.contains(&commit.digest)
    }

    fn enter_row(&mut self, old: &OldSpace<'_>, number: u64) -> Result<()> {
        let row = old.row(number, self.last_stamp)?;
        self.stand_in_for_parents(&row.commit.header)?;
        self.last_stamp = row.stamp;
        self.last_time = row.commit.header.time;
        self.batch.restore(self.space, row).map(drop)
    }

    fn enter_trace(&mut self, old: &OldSpace<'_>, number: u64, trace: &Trace) -> Result<()> {
        let entry = trace.entry.as_ref();
        let membership = trace.membership.as_ref();
        let author = entry.map(|entry| entry.author);
        let author = author.or(membership.map(|membership| membership.author));
        let header = match trace.header(|parent| old.digest_of(parent)) {
            Some(header) => header,
            None => self.guess_header(author, entry.map(|entry| entry.time))?,
        };
        self.stand_in_for_parents(&header)?;
        self.last_stamp = trace.stamp().unwrap_or(self.last_stamp);
        self.last_time = header.time;

        let digest = trace.digest().unwrap_or(Digest::of_content(&number));
        // One without facts that the roster does not have is a change of membership that it lacks.
        let has_all_facts =
            entry.is_some_and(|entry| entry.facts > 0 && entry.facts as usize == trace.facts.len());
        if !has_all_facts && membership.is_none() {
            self.partial.insert(digest);
        }
        let body = match membership {
            Some(membership) => Body::Membership(membership.changes.clone()),
            // It names no key, and needs none, since its facts are given.
            None => Body::Newer,
        };
        // Without an author, nothing but the facts themselves tells that they were void.
        let facts = trace.facts.iter();
        let facts = facts.filter(|(place, _)| author.is_some() || !trace.void.contains(place));
        let mut seen = HashSet::new();
        let facts = facts.map(|(_, fact)| fact.clone());
        let facts = facts.filter(|fact| seen.insert(fact.digest())).collect();
        self.stamps.insert(digest, self.last_stamp);
        let commit = Commit::stand_in(digest, header, body);
        self.batch.append_own(self.space, commit, facts)
    }

    /// Enters an empty stand-in for each parent of which only the digest is known.
    fn stand_in_for_parents(&mut self, header: &Header) -> Result<()> {
        for &parent in &header.parents {
            if self.view()?.find_commit(parent)?.is_none() {
                let commit = Commit::stand_in(parent, self.guess_header(None, None)?, Body::Newer);
                self.partial.insert(parent);
                self.stamps.insert(parent, self.last_stamp);
                self.batch.append_own(self.space, commit, Vec::new())?;
            }
        }
        Ok(())
    }

    /// Most commits build on all before them. The founder's always count.
    fn guess_header(&self, author: Option<DeviceId>, time: Option<i64>) -> Result<Header> {
        let space = self.view()?.space;
        let Some(author) = author.or(space.roster.founder()) else {
            return Err(ErrorKind::MissingParent.error("the space's first commit is lost"));
        };
        let parents: Vec<Digest> = space.heads.iter().map(|head| head.digest).collect();
        Ok(Header {
            parents,
            author,
            time: time.unwrap_or(self.last_time),
        })
    }
}
