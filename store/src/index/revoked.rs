//! The commits that are void for want of a grant, and how much of them is still missing.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use pomodb_core::model::DeviceId;
use pomodb_core::{Result, lock};

use super::{CommitEntry, Payload, View};

/// One author's void commits of facts, as far as no commit that counts has made up for them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unrestored {
    /// Those that cannot be read are among them.
    pub commits: u64,
    pub edits: u64,
}

/// What has become of a space's void commits of facts.
#[derive(Debug, Default)]
pub struct Restoration {
    pub missing: BTreeMap<DeviceId, Unrestored>,
    /// How many have had all their facts committed again.
    pub restored_commits: u64,
}

/// The last answer of [`View::restoration`], which a status asks for again and again.
#[derive(Debug, Default)]
pub struct RestorationCache(Mutex<Option<(Version, Arc<Restoration>)>>);

/// One of these changes whenever that answer may.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Version {
    void: u64,
    revision: u64,
}

impl View<'_> {
    /// The commits that no grant makes count, oldest first.
    pub fn revoked_commits(&self) -> Result<Vec<CommitEntry>> {
        let mut commits = Vec::new();
        if self.space.void > 0
            && let Some(first) = self.space.roster.first_unseen_by_a_revocation()
        {
            self.commits(first, |commit| {
                if commit.is_revoked {
                    commits.push(commit);
                }
                Ok(())
            })?;
        }
        Ok(commits)
    }

    /// For a view of the stored space as it is now, [`restoration`](Self::restoration) from memory.
    pub fn restoration_now(&self) -> Result<Arc<Restoration>> {
        let version = Version {
            void: self.space.void,
            revision: self.space.revision,
        };
        let mut cached = lock(&self.space.restoration.0);
        match &*cached {
            Some((known, answer)) if *known == version => Ok(answer.clone()),
            _ => Ok(cached.insert((version, self.restoration()?)).1.clone()),
        }
    }

    pub fn restoration(&self) -> Result<Arc<Restoration>> {
        let mut restoration = Restoration::default();
        for commit in self.revoked_commits()? {
            let mut is_missed = commit.payload == Payload::Sealed;
            let mut edits = 0;
            self.with_void()
                .facts_of_commit(commit.number, &mut |found| {
                    if !found.record.counts() {
                        is_missed = true;
                        edits += u64::from(found.edit().is_some());
                    }
                    Ok(())
                })?;
            if is_missed {
                let unrestored = restoration.missing.entry(commit.author).or_default();
                unrestored.commits += 1;
                unrestored.edits += edits;
            } else if commit.facts > 0 {
                restoration.restored_commits += 1;
            }
        }
        Ok(Arc::new(restoration))
    }
}
