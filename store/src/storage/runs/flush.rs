//! Writing out the tails of several trees.
//!
//! Large merges are shared with a helper thread. Only one thread can write to redb, so the helper
//! reads the file as it was before this write, and sends its blocks to the writing thread. That
//! stores them between its own.

use std::cell::LazyCell;
use std::sync::mpsc;
use std::sync::mpsc::{Receiver, SyncSender};

use pomodb_core::Result;

use super::tree::{MergeScope, Tree};
use crate::host::parallel;
use crate::storage::disk;
use crate::storage::disk::{Reader, Section, Writer};

/// Less than this is merged in about the time that a thread takes to start.
const SHARED_FROM_BYTES: u64 = 256 * 1024;
/// How many blocks the helper may be ahead of the writing thread.
const CHANNEL_BLOCKS: usize = 256;

/// One tree to flush, and the number of its new run.
struct Job<'a> {
    tree: &'a mut Tree,
    run: u64,
}

/// The jobs of one thread, and about how many bytes they merge.
#[derive(Default)]
struct Share<'a> {
    jobs: Vec<Job<'a>>,
    bytes: u64,
}

#[derive(Default)]
struct Shares<'a> {
    writer: Share<'a>,
    helper: Share<'a>,
}

/// A block on its way from the helper to the writing thread.
struct SentBlock {
    run: u64,
    section: Section,
    key: Vec<u8>,
    bytes: Vec<u8>,
}

/// Flushes each tree's tail into a new run. Those are numbered from `first_id`, in the order of the
/// trees.
pub fn flush(trees: &mut [Tree], writer: &Writer, scope: MergeScope, first_id: u64) -> Result<()> {
    let shares = share_out(trees, writer, scope, first_id);
    let has_helper = cfg!(feature = "threads") && !shares.helper.jobs.is_empty();
    let before = writer.before(0);

    // Each side owns its end of the channel, so the other stops waiting when it ends or fails.
    let (sender, receiver) = mpsc::sync_channel(CHANNEL_BLOCKS);
    let write = move || flush_and_store(shares.writer.jobs, scope, writer, receiver);
    let help = move || match before {
        Some(before) => flush_and_send(shares.helper.jobs, scope, before, sender),
        None => Ok(Vec::new()),
    };
    let (first, second) = if has_helper {
        // The writer's error comes first, since it makes the helper fail too.
        parallel::join(write, help)?
    } else {
        // This only closes the channel, for which `write` would otherwise wait.
        let helped = help();
        (helped, write())
    };

    for replaced in [first?, second?].concat() {
        writer.remove_run(replaced)?;
    }
    Ok(())
}

/// Gives each large merge to the thread that has less to do so far, and the rest to the writer.
fn share_out<'a>(
    trees: &'a mut [Tree],
    writer: &Writer,
    scope: MergeScope,
    first_id: u64,
) -> Shares<'a> {
    let mut shares = Shares::default();
    // Finding out starts a thread, which a small flush is spared.
    let can_start_helper = LazyCell::new(parallel::is_possible);
    for (tree, run) in trees.iter_mut().zip(first_id..) {
        let inputs = tree.runs_to_merge(scope);
        let bytes = tree.bytes_with_tail(inputs);
        // The helper cannot see runs that this write has made.
        let suits_helper = bytes >= SHARED_FROM_BYTES
            && *can_start_helper
            && inputs.iter().all(|input| writer.before(input.id).is_some())
            && writer.before(0).is_some();
        let share = if suits_helper && shares.helper.bytes <= shares.writer.bytes {
            &mut shares.helper
        } else {
            &mut shares.writer
        };
        share.bytes += bytes;
        share.jobs.push(Job { tree, run });
    }
    shares
}

/// The work of the writing thread. Returns the runs that its jobs have replaced.
fn flush_and_store(
    jobs: Vec<Job<'_>>,
    scope: MergeScope,
    writer: &Writer,
    from_helper: Receiver<SentBlock>,
) -> Result<Vec<u64>> {
    let store = |sent: SentBlock| writer.put_block(sent.run, sent.section, &sent.key, &sent.bytes);
    let mut replaced = Vec::new();
    for Job { tree, run } in jobs {
        replaced.extend(tree.flush(writer, scope, run, &mut |section, key, bytes| {
            writer.put_block(run, section, key, bytes)?;
            for sent in from_helper.try_iter() {
                store(sent)?;
            }
            Ok(())
        })?);
    }
    // This waits for the helper to finish.
    for sent in from_helper {
        store(sent)?;
    }
    Ok(replaced)
}

/// The work of the helper. Returns the runs that its jobs have replaced.
fn flush_and_send(
    jobs: Vec<Job<'_>>,
    scope: MergeScope,
    before: &Reader,
    to_writer: SyncSender<SentBlock>,
) -> Result<Vec<u64>> {
    let mut replaced = Vec::new();
    for Job { tree, run } in jobs {
        replaced.extend(tree.flush(before, scope, run, &mut |section, key, bytes| {
            let block = SentBlock {
                run,
                section,
                key: key.to_vec(),
                bytes: bytes.to_vec(),
            };
            to_writer.send(block).map_err(|_| disk::closed())
        })?);
    }
    Ok(replaced)
}
