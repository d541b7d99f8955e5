//! Writing out the tails of several trees. Large merges are shared with a second thread, which only reads the file
//! and sends its blocks to the one that writes.

use std::cell::LazyCell;
use std::sync::mpsc;

use pomodb_core::Result;

use super::Tree;
use crate::host::parallel;
use crate::storage::disk;
use crate::storage::disk::Writer;

/// Less than this is merged in about the time that a thread takes to start.
const SHARED_FROM_BYTES: u64 = 256 * 1024;
const BLOCKS_ON_THEIR_WAY: usize = 256;

/// Each tree's new run gets the next number from `first_id`. With `all`, it is then the tree's only one.
pub fn flush(trees: &mut [Tree], writer: &Writer, all: bool, first_id: u64) -> Result<()> {
    let (mut shares, mut bytes) = ([Vec::new(), Vec::new()], [0, 0]);
    let has_helper = LazyCell::new(parallel::is_possible);
    for (tree, id) in trees.iter_mut().zip(first_id..) {
        let (mut runs, size) = tree.merge_input(all);
        let can_be_shared = size >= SHARED_FROM_BYTES
            && *has_helper
            && runs.all(|run| writer.before(run).is_some());
        let share =
            usize::from(can_be_shared && writer.before(0).is_some() && bytes[1] <= bytes[0]);
        drop(runs);
        bytes[share] += size;
        shares[share].push((tree, id));
    }
    let ([ours, theirs], before) = (shares, writer.before(0));
    let (sender, blocks) = mpsc::sync_channel::<(u64, u8, Vec<u8>, Vec<u8>)>(BLOCKS_ON_THEIR_WAY);
    let store = |(id, section, key, block): (u64, u8, Vec<u8>, Vec<u8>)| {
        writer.put_block(id, section, &key, &block)
    };
    let here = move || {
        let mut unused = Vec::new();
        for (tree, id) in ours {
            unused.extend(tree.merge(writer, all, id, &mut |section, key, block| {
                writer
                    .put_block(id, section, key, block)
                    .and_then(|()| blocks.try_iter().try_for_each(store))
            })?);
        }
        blocks.into_iter().try_for_each(store).map(|()| unused)
    };
    let is_shared = cfg!(feature = "threads") && !theirs.is_empty();
    let there = move || {
        let mut unused = Vec::new();
        for ((tree, id), before) in theirs.into_iter().zip(before.into_iter().cycle()) {
            unused.extend(tree.merge(before, all, id, &mut |section, key, block| {
                sender
                    .send((id, section, key.to_vec(), block.to_vec()))
                    .map_err(|_| disk::closed())
            })?);
        }
        Ok(unused)
    };
    let (ours, theirs) = if is_shared {
        parallel::join(here, there)?
    } else {
        (there(), here())
    };
    [ours?, theirs?]
        .concat()
        .into_iter()
        .try_for_each(|run| writer.remove_run(run))
}
