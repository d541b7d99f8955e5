//! Bundles: a space's sealed commits in a file.

use std::io::{Read, Write};

use pomodb_core::model::{Cid, Commit};
use pomodb_core::{ErrorKind, Result};

use super::car;
use super::car::{CarReader, CarWriter};
use crate::database::Batch;
use crate::read::past;
use crate::replication::History;
use crate::{Replica, Snapshot, Space};

/// What [`Replica::apply_bundle`] did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Applied {
    /// The space that the commits belong to.
    pub space: Space,
    /// How many the replica did not have.
    pub new_commits: u64,
}

impl Snapshot {
    /// Writes the space's commits as a CARv1 file, as sealed as they travel between peers, and returns
    /// how many. It leaves out the commits `since` and their past, but for the space's first and its
    /// heads. Those of them that this replica lacks leave out nothing.
    pub fn write_bundle(&self, since: &[Cid], writer: impl Write) -> Result<u64> {
        if self.is_imagined() {
            return Err(ErrorKind::NotFound.error("a what-if has no commits to bundle"));
        }
        let (view, history) = (self.view(), History::at(self.clone()));
        let known = since
            .iter()
            .filter_map(|commit| past::find(view, commit).transpose());
        let (held, heads) = (
            view.cut_of(known.collect::<Result<Vec<u64>>>()?)?,
            view.heads()?,
        );
        let is_wanted = |number: &u64| {
            *number == 0
                || !held.contains(*number)
                || heads.iter().any(|head| head.number == *number)
        };
        let (mut car, mut count) = (CarWriter::new(writer, self.heads()?)?, 0);
        for number in (0..self.space.commits)
            .filter(|number| view.sees(*number))
            .filter(is_wanted)
        {
            let (node, block) = history.block(number)?;
            car.block(node.digest, &block)?;
            count += 1;
        }
        car.finish().map(|()| count)
    }
}

impl Replica {
    /// Stores the commits of a [bundle](Snapshot::write_bundle), with every check that a peer's get:
    /// all of them, or if one fails, none.
    ///
    /// A space that this replica lacks is added under `name`.
    pub fn apply_bundle(&self, name: &str, reader: impl Read) -> Result<Applied> {
        let mut car = CarReader::new(reader)?;
        let mut next = car.next_block()?;
        let first = next
            .as_ref()
            .and_then(|(_, block)| Commit::decode(block.clone()).ok());
        let first = first.filter(|first| first.header.parents.is_empty() && !car.roots.is_empty());
        let id = first
            .ok_or_else(|| {
                car::malformed(
                    "a bundle starts with a space's first commit; `pomo import` reads plain facts",
                )
            })?
            .digest();

        let (mut batch, mut new) = (Batch::begin(&self.0)?, 0);
        let number = batch.space_or_add(name, id)?;
        while let Some((_, block)) = next {
            let commit = Commit::decode(block)?;
            commit.verify(id)?;
            new += u64::from(batch.append(number, commit, &[], None)?);
            next = car.next_block()?;
        }
        batch.mend_keys(number)?;
        let space = Space::new(&self.0, batch.state.space(number)?);
        batch.commit().map(|()| Applied {
            space,
            new_commits: new,
        })
    }
}
