//! What is left of one space: its name, its checkpoint, and each commit that can be had exactly.
//!
//! A row is taken from the first of these that gives a commit whose signature holds:
//!
//! 1. The log itself.
//! 2. An older copy of the log's page. A row never changes, but a write that was given up may have
//!    left another under the same number. So the digest in the indexes decides, if they have it.
//! 3. The damaged page, with the help of the indexes. See `mend.rs`.

use std::collections::{BTreeMap, HashMap};

use pomodb_core::Result;
use pomodb_core::model::{Commit, DeviceKey, Digest};

use super::mend::{self, Remnant};
use super::traces::{Indexes, Trace};
use crate::index::{Label, SpaceState};
use crate::storage::log::{LogRow, Stamp, damaged_row};
use crate::storage::salvage::{Entry, FoundSpace, Kind, Place, Salvage, Standing};

/// A greater number is a damaged one.
const MOST_COMMITS: u64 = 1 << 40;
/// The name that the command line gives a space unless it is told another.
const USUAL_NAME: &str = "main";

pub struct OldSpace<'a> {
    salvage: &'a Salvage,
    number: u64,
    pub name: String,
    /// Otherwise the name is made up.
    pub has_own_name: bool,
    /// Otherwise it may be a space that had been dropped.
    pub is_certain: bool,
    pub id: Option<Digest>,
    checkpoint: Option<SpaceState>,
    /// How many commits it is known to have had.
    pub commits: u64,
    /// The commits that can be had, by number.
    pub found: BTreeMap<u64, FoundCommit>,
    /// What the indexes know of the others.
    pub traces: BTreeMap<u64, Trace>,
}

pub struct FoundCommit {
    pub digest: Digest,
    source: Source,
}

enum Source {
    Row(Place),
    /// Its stamp is lost, unless the indexes have it.
    Mended(Box<Commit>, Option<Stamp>),
}

impl<'a> OldSpace<'a> {
    pub fn find_all(salvage: &'a Salvage, device: &DeviceKey) -> Vec<OldSpace<'a>> {
        let describe = |found| OldSpace::describe(salvage, found);
        let mut spaces: Vec<OldSpace<'a>> = salvage.spaces().into_iter().map(describe).collect();
        settle_names(&mut spaces);

        // The rows that the log had beyond those that each space is known to have had.
        let log = salvage.table(Kind::Log);
        let known: u64 = spaces.iter().map(|space| space.commits).sum();
        let mut spare = log
            .length
            .map_or(MOST_COMMITS, |rows| rows.saturating_sub(known));
        let remnants = mend::remnants(salvage);
        for space in &mut spaces {
            let known = space.commits;
            space.find_commits(device, &remnants, known + spare);
            spare -= space.commits - known;
        }
        spaces
    }

    fn describe(salvage: &'a Salvage, found: FoundSpace) -> OldSpace<'a> {
        let key = found.number.to_be_bytes();
        let entries = |kind| salvage.table(kind).best_first(&key);
        let checkpoint = entries(Kind::Checkpoints)
            .filter_map(|entry| Some((entry.standing, salvage.decode::<SpaceState>(entry)?)))
            .filter(|(_, checkpoint)| checkpoint.label.number == found.number)
            .max_by_key(|(standing, checkpoint)| (*standing, checkpoint.commits))
            .map(|(_, checkpoint)| checkpoint);
        let label = entries(Kind::Spaces)
            .find_map(|entry| salvage.decode::<Label>(entry))
            .or_else(|| Some(checkpoint.as_ref()?.label.clone()));
        let first_commit = || {
            let first = entries(Kind::Log).find(|row| row.number(1) == Some(0))?;
            Some(LogRow::decode(0, &salvage.read(first.value)).ok()?.commit)
        };
        let id = label.as_ref().map(|label| label.id);
        let id = id.or_else(|| Some(first_commit()?.digest()));

        let committed = entries(Kind::Log)
            .filter(|row| matches!(row.standing, Standing::Committed | Standing::Current));
        let rows = committed.filter_map(|row| row.number(1)?.checked_add(1));
        let rows = rows.filter(|rows| *rows <= MOST_COMMITS);
        let indexed = checkpoint.as_ref().map(|checkpoint| checkpoint.commits);
        OldSpace {
            salvage,
            number: found.number,
            has_own_name: label.is_some(),
            name: label.map(|label| label.name).unwrap_or_default(),
            is_certain: found.is_certain,
            id,
            checkpoint,
            commits: rows.chain(indexed).max().unwrap_or(1),
            found: BTreeMap::new(),
            traces: BTreeMap::new(),
        }
    }

    /// Fills in `found` and `traces`, for commits numbered below `most`.
    fn find_commits(&mut self, device: &DeviceKey, remnants: &[Remnant], most: u64) {
        let Some(id) = self.id else { return };
        let log = self.salvage.table(Kind::Log);
        let rows = log.best_first(&self.number.to_be_bytes());
        let (current, older): (Vec<&Entry>, _) =
            rows.partition(|row| row.standing == Standing::Current);
        for row in current {
            self.add_row(id, row, most);
        }
        self.find_traces(most);
        for row in older {
            self.add_row(id, row, most);
        }
        self.add_carved(id, remnants, most);
        self.add_rebuilt(device, remnants);
    }

    fn find_traces(&mut self, most: u64) {
        let salvage = self.salvage;
        if self.found.len() as u64 == most {
            return;
        }
        let key = self.number.to_be_bytes();
        let mut checkpoints = salvage.table(Kind::Checkpoints).best_first(&key);
        // A later checkpoint may have been lost, with further runs.
        let is_latest = checkpoints.any(|entry| entry.standing == Standing::Current);
        let (indexes, end) = match &self.checkpoint {
            _ if !is_latest && salvage.has_had_one_space() => {
                (Indexes::of_only_space(salvage), most)
            }
            Some(checkpoint) => (
                Indexes::of_checkpoint(salvage, checkpoint),
                checkpoint.commits,
            ),
            None => return,
        };
        let roster = self
            .checkpoint
            .as_ref()
            .map(|checkpoint| &*checkpoint.roster);
        let is_lost = |number| number < end && !self.found.contains_key(&number);
        self.traces = indexes.traces(roster, &is_lost);
        if let Some((last, _)) = self.traces.last_key_value() {
            self.commits = self.commits.max(last + 1);
        }
    }

    fn add_row(&mut self, id: Digest, entry: &Entry, most: u64) {
        if let Some(number) = entry.number(1)
            && number < most
            && !self.found.contains_key(&number)
            && let Ok(row) = LogRow::decode(number, &self.salvage.read(entry.value))
            && self
                .traced_digest(number)
                .is_none_or(|digest| digest == row.commit.digest())
            && row.commit.verify(id).is_ok()
        {
            self.add(number, row.commit.digest(), Source::Row(entry.value));
        }
    }

    fn add(&mut self, number: u64, digest: Digest, source: Source) {
        self.found.insert(number, FoundCommit { digest, source });
        self.traces.remove(&number);
        self.commits = self.commits.max(number + 1);
    }

    fn add_mended(&mut self, number: u64, commit: Commit) {
        let stamp = self.traces.get(&number).and_then(Trace::stamp);
        let digest = commit.digest();
        self.add(number, digest, Source::Mended(Box::new(commit), stamp));
    }

    fn traced_digest(&self, number: u64) -> Option<Digest> {
        self.traces.get(&number)?.digest()
    }

    /// Adds the commits that lie whole in a damaged page, though their keys are gone.
    fn add_carved(&mut self, id: Digest, remnants: &[Remnant], most: u64) {
        if remnants.is_empty() {
            return;
        }
        let traced = self.traces.iter();
        let traced = traced.filter_map(|(number, trace)| Some((trace.digest()?, *number)));
        let found = self.found.iter();
        let found = found.map(|(number, found)| (found.digest, *number));
        let mut numbers: HashMap<Digest, u64> = traced.chain(found).collect();

        let mut last = 0;
        for commit in remnants.iter().filter_map(|remnant| remnant.as_commit(id)) {
            // Where the indexes do not tell, any free number after its parents will do.
            let parents = commit.header.parents.iter();
            let after_parents = parents.filter_map(|parent| Some(numbers.get(parent)? + 1));
            let is_free = |number: &u64| {
                !self.found.contains_key(number) && self.traced_digest(*number).is_none()
            };
            let number = numbers.get(&commit.digest()).copied();
            let number =
                number.or_else(|| (after_parents.fold(last, u64::max)..most).find(is_free));
            if let Some(number) = number
                && !self.found.contains_key(&number)
            {
                numbers.insert(commit.digest(), number);
                self.add_mended(number, commit);
                last = number;
            }
        }
    }

    fn add_rebuilt(&mut self, device: &DeviceKey, remnants: &[Remnant]) {
        let lost: Vec<u64> = self.traces.keys().copied().collect();
        for number in lost {
            let trace = &self.traces[&number];
            if let Some(checkpoint) = &self.checkpoint
                && let Some(header) = trace.header(|parent| self.digest_of(parent))
                && let Some(commit) = mend::rebuild(checkpoint, trace, header, remnants, device)
            {
                self.add_mended(number, commit);
            }
        }
    }

    pub fn digest_of(&self, number: u64) -> Option<Digest> {
        match self.found.get(&number) {
            Some(found) => Some(found.digest),
            None => self.traced_digest(number),
        }
    }

    /// Whether neither a commit nor a fact is left.
    pub fn is_blank(&self) -> bool {
        self.found.is_empty() && self.traces.values().all(|trace| trace.facts.is_empty())
    }

    /// The row of a commit that was found. `previous` stands in for a stamp that is lost.
    pub fn row(&self, number: u64, previous: Stamp) -> Result<LogRow> {
        let found = &self.found[&number];
        match &found.source {
            Source::Row(place) => {
                let row = LogRow::decode(number, &self.salvage.read(*place))?;
                // A failing disk may give other bytes than those that were verified.
                if row.commit.digest() != found.digest {
                    return Err(damaged_row(number, "it reads differently each time"));
                }
                Ok(row)
            }
            Source::Mended(commit, stamp) => Ok(LogRow {
                stamp: stamp.unwrap_or(previous),
                keys: Vec::new(),
                commit: Commit::clone(commit),
            }),
        }
    }
}

/// Leaves each space with a name of its own.
fn settle_names(spaces: &mut Vec<OldSpace<'_>>) {
    let named = spaces.iter().filter(|space| space.has_own_name);
    let last_with_name: HashMap<String, u64> = named
        .map(|space| (space.name.clone(), space.number))
        .collect();
    // Two have one name only if the earlier was dropped, which frees its name.
    spaces.retain(|space| !space.has_own_name || last_with_name[&space.name] == space.number);

    for space in spaces.iter_mut().filter(|space| !space.has_own_name) {
        let usual = (space.number == 0).then(|| USUAL_NAME.to_owned());
        let numbered = (0..).map(|more| format!("recovered-{}{}", space.number, "+".repeat(more)));
        let mut names = usual.into_iter().chain(numbered);
        let free = names.find(|name| !last_with_name.contains_key(name));
        space.name = free.expect("the names have no end");
    }
}
