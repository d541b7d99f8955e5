//! Bundles: a space's sealed commits in a CAR file.
//!
//! The file's roots are the space's heads. Its first block is the space's first commit, whose
//! digest says which space this is. The other commits follow, parents first.

use std::io::{Read, Write};
use std::sync::Arc;

use pomodb_core::model::{Cid, Commit, Digest};
use pomodb_core::{ErrorKind, Result};

use super::car::{self, Block, CarReader, CarWriter};
use super::history::History;
use crate::access::arrivals::after_arrivals;
use crate::database::{Batch, Shared};
use crate::index::Label;
use crate::read::past;
use crate::read::snapshot::Snapshot;

/// What [`apply`] did.
pub struct Outcome {
    pub space: Label,
    pub new_commits: u64,
}

/// Writes a bundle for a replica that holds the commits `since`, and returns how many it wrote.
pub fn write(snapshot: &Snapshot, since: &[Cid], writer: impl Write) -> Result<u64> {
    if snapshot.is_what_if() {
        return Err(ErrorKind::NotFound.error("a what-if has no commits to bundle"));
    }
    let view = snapshot.view();
    let history = History::at(snapshot.clone());
    let held_by_receiver = view.cut_of(past::commit_numbers(view, since)?)?;
    let heads = view.heads()?;

    let mut car = CarWriter::new(writer, snapshot.heads()?)?;
    let mut count = 0;
    for number in (0..snapshot.space.commits).filter(|number| view.sees(*number)) {
        // The first commit names the space, and the heads show a reader that the file is whole.
        let is_wanted = number == 0
            || !held_by_receiver.contains(number)
            || heads.iter().any(|head| head.number == number);
        if is_wanted {
            let (node, block) = history.block(number)?;
            car.block(node.digest, &block)?;
            count += 1;
        }
    }
    car.finish()?;
    Ok(count)
}

/// Stores all of a bundle's commits or none. A space that the replica lacks is added under `name`.
pub fn apply(shared: &Arc<Shared>, name: &str, reader: impl Read) -> Result<Outcome> {
    let mut car = CarReader::new(reader)?;
    let mut next = car.next_block()?;
    let id = match next.as_ref().and_then(founded_space) {
        Some(id) if !car.roots.is_empty() => id,
        _ => {
            return Err(car::malformed(
                "a bundle starts with a space's first commit; `pomo import` reads plain facts",
            ));
        }
    };

    let mut batch = Batch::begin(shared)?;
    let space = batch.space_or_add(name, id)?;
    let before = batch.state.space(space)?.clone();
    let mut new_commits = 0;
    while let Some(block) = next {
        let commit = Commit::decode(block.bytes)?;
        commit.verify(id)?;
        if batch.append_received(space, commit, &[])? {
            new_commits += 1;
        }
        next = car.next_block()?;
    }
    after_arrivals(&mut batch, space, &before)?;
    let label = batch.state.space(space)?.label.clone();
    batch.commit()?;
    Ok(Outcome {
        space: label,
        new_commits,
    })
}

/// The ID of the space that a block founds, if it is a commit without parents.
fn founded_space(block: &Block) -> Option<Digest> {
    let commit = Commit::decode(block.bytes.clone()).ok()?;
    commit.header.parents.is_empty().then(|| commit.digest())
}
