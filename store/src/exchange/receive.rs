//! Verifying and storing the commits that a peer sent.
//!
//! Commits come parents first, so those before a bad one stand by themselves. They are kept, and
//! the refusal is reported once they are durable. Any other error, such as a failing disk, keeps
//! none.

use std::sync::Arc;

use pomodb_core::model::{Commit, Digest, Wrap};
use pomodb_core::{Error, ErrorKind, Result};

use super::hosting::Hosting;
use crate::access::arrivals::after_arrivals;
use crate::database::{Batch, Shared};
use crate::host::parallel;

/// Checking this many takes about as long as starting a thread.
const FEW_SIGNATURES: usize = 16;

/// Some commits of one space, as a peer sent them.
pub struct Delivery<'a> {
    pub space: Digest,
    /// The name to add the space under, if the replica lacks it.
    pub name: &'a str,
    /// Wraps that the peer sent ahead of the commit that holds them.
    pub keys: &'a [Wrap],
    pub blocks: Vec<Vec<u8>>,
}

/// A commit that the replica now holds.
pub struct Received {
    pub number: u64,
    pub is_new: bool,
}

/// The commits before the first that does not decode or verify, and the error of that one.
struct Verified {
    commits: Vec<Commit>,
    refusal: Option<Error>,
}

/// Stores a peer's commits durably, in one epoch.
pub fn receive(
    shared: &Arc<Shared>,
    delivery: Delivery<'_>,
    hosting: Option<&Hosting>,
) -> Result<Vec<Received>> {
    // Signatures are the slow part, so they are checked before taking the write lock.
    let Verified {
        commits,
        mut refusal,
    } = verify(delivery.space, delivery.blocks)?;

    let mut batch = Batch::begin(shared)?;
    let space = batch.space_or_add(delivery.name, delivery.space)?;
    let before = batch.state.space(space)?.clone();
    // Keys that come ahead only save time, and on a hub would take room that no quota counts.
    let is_hosted = hosting.is_some_and(|hosting| hosting.may_cover(&before.roster));
    let mut keys_ahead = if is_hosted { &[] } else { delivery.keys };

    let mut received = Vec::new();
    for commit in commits {
        let digest = commit.digest();
        let next_number = batch.state.space(space)?.commits;
        match append(&mut batch, space, commit, keys_ahead, hosting) {
            Ok(true) => {
                received.push(Received {
                    number: next_number,
                    is_new: true,
                });
                // The keys are stored once, in the log's row for the first new commit.
                keys_ahead = &[];
            }
            Ok(false) => {
                if let Some(held) = batch.view(space)?.find_commit(digest)? {
                    received.push(Received {
                        number: held.number,
                        is_new: false,
                    });
                }
            }
            Err(error) if is_refusal(&error) => {
                refusal = Some(error);
                break;
            }
            Err(error) => return Err(error),
        }
    }

    after_arrivals(&mut batch, space, &before)?;
    // Without a new commit the batch is dropped, and with it any space that was just added.
    if received.iter().any(|commit| commit.is_new) {
        batch.commit()?;
    }
    match refusal {
        Some(error) => Err(error),
        None => Ok(received),
    }
}

fn verify(space: Digest, blocks: Vec<Vec<u8>>) -> Result<Verified> {
    let verify_block = |block| -> Result<Commit> {
        let commit = Commit::decode(block)?;
        commit.verify(space)?;
        Ok(commit)
    };
    let mut commits = Vec::new();
    let mut refusal = None;
    for outcome in parallel::map(blocks, FEW_SIGNATURES, verify_block)? {
        match outcome {
            Ok(commit) => commits.push(commit),
            Err(error) => {
                refusal = Some(error);
                break;
            }
        }
    }
    Ok(Verified { commits, refusal })
}

/// Appends a commit if the quota allows, and says whether it was new.
fn append(
    batch: &mut Batch,
    space: u64,
    commit: Commit,
    keys_ahead: &[Wrap],
    hosting: Option<&Hosting>,
) -> Result<bool> {
    if let Some(hosting) = hosting {
        hosting.check_quota(batch, space, &commit)?;
    }
    batch.append_received(space, commit, keys_ahead)
}

/// Whether an error concerns one commit only, and has left the batch as it was.
fn is_refusal(error: &Error) -> bool {
    ErrorKind::InvalidCommit.matches(error) || ErrorKind::Quota.matches(error)
}
