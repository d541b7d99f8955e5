//! Trees against a `BTreeMap`, the policy of merging, and the bytes of blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pomodb_core::model::DeviceId;
use redb::backends::InMemoryBackend;

use super::block::{Block, BlockWriter};
use super::entry::Entry;
use super::tree::{MERGE_RATIO, merge_start};
use super::{Edits, KeyRange, MergeScope, Tree, flush};
use crate::storage::disk;
use crate::storage::disk::{Handle, Writer};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

fn writer() -> Writer {
    let database = redb::Builder::new()
        .create_with_backend(InMemoryBackend::new())
        .unwrap();
    let database = Arc::new(Handle::from(database));
    disk::initialize(&database, DeviceId::from_bytes([0; 32])).unwrap();
    Writer::begin(database, false).unwrap()
}

/// One of few enough keys that they recur. Some start with `ff`, and the zero ends a filter group.
fn key(random: &mut fastrand::Rng) -> Vec<u8> {
    vec![random.u8(250..), random.u8(1..40), 0, random.u8(..20)]
}

/// Sets or removes up to `count` keys of the model, and returns the edits that do so to a tree.
fn edit_at_random(random: &mut fastrand::Rng, model: &mut Model, count: usize) -> Edits {
    let mut edits = Edits::default();
    let keys: BTreeSet<_> = (0..count).map(|_| key(random)).collect();
    for key in keys {
        // Now and then a value is larger than a page.
        let length = if random.u8(..) == 0 {
            9000
        } else {
            random.usize(..200)
        };
        let value = (random.u8(..3) > 0).then(|| vec![random.u8(..2); length]);
        edits.change(&key, model.get(&key).map(|old| &**old), value.as_deref());
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    }
    edits
}

#[test]
fn a_tree_behaves_as_a_sorted_map() {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let writer = writer();
        let mut tree = Tree::new(seed % 2 == 0);
        let mut model = Model::new();
        for step in 0..150 {
            let count = if step == 0 { 2000 } else { random.usize(..60) };
            tree.apply(edit_at_random(&mut random, &mut model, count));
            if random.u8(..10) == 0 {
                flush(
                    std::slice::from_mut(&mut tree),
                    &writer,
                    MergeScope::Due,
                    step,
                )
                .unwrap();
            }

            let probe = key(&mut random);
            assert_eq!(
                tree.get(&writer, &probe).unwrap().as_ref(),
                model.get(&probe)
            );
            assert_eq!(tree.len(), model.len() as u64);

            let prefix = &probe[..random.usize(..4)];
            let expected: Vec<_> = model
                .iter()
                .filter(|(key, _)| key.starts_with(prefix))
                .collect();
            let range = KeyRange::prefix(prefix.to_vec());
            assert_eq!(tree.count(&writer, &range).unwrap(), expected.len() as u64);
            let mut cursor = tree.scan(&writer, range).unwrap();
            for (key, value) in expected {
                assert_eq!(
                    cursor.next().unwrap(),
                    Some((&**key, &**value)),
                    "seed {seed}, step {step}"
                );
            }
            assert_eq!(cursor.next().unwrap(), None);
        }
    }
}

#[test]
fn overwrites_leave_no_trail() {
    let mut tree = Tree::new(false);
    for number in 0..10_000_u32 {
        let mut edits = Edits::default();
        edits.insert(&(number + 1).to_be_bytes(), b"");
        edits.change(&number.to_be_bytes(), (number > 0).then_some(b""), None);
        tree.apply(edits);
    }
    assert_eq!(tree.len(), 1);
    assert!(tree.tail_bytes() < 100, "{}", tree.tail_bytes());
}

/// Adds a run of 1,000 bytes, and merges what is then due.
fn add_run(sizes: &mut Vec<u64>) {
    sizes.push(1000);
    let merged = sizes.split_off(merge_start(sizes.iter().copied(), 0, MERGE_RATIO));
    sizes.push(merged.iter().sum());
}

#[test]
fn the_number_of_runs_grows_with_the_logarithm() {
    let mut sizes = Vec::new();
    for _ in 0..4096 {
        add_run(&mut sizes);
        assert!(sizes.len() <= 18, "{sizes:?}");
    }
}

/// The example that opens `tree.rs`.
#[test]
fn runs_merge_as_documented() {
    let after = |flushes: usize| -> Vec<u64> {
        let mut sizes = Vec::new();
        for _ in 0..flushes {
            add_run(&mut sizes);
        }
        sizes.iter().map(|size| size / 1000).collect()
    };
    assert_eq!(after(3), [1, 1, 1]);
    assert_eq!(after(4), [4]);
    assert_eq!(after(7), [4, 1, 1, 1]);
    assert_eq!(after(8), [4, 4]);
    assert_eq!(after(14), [4, 4, 4, 1, 1]);
    assert_eq!(after(15), [15]);
}

/// The example that opens `block.rs`.
#[test]
fn a_block_is_laid_out_as_documented() {
    let entry = |key: &'static str, value: Option<&'static str>, replaces| Entry {
        key: key.as_bytes(),
        value: value.map(str::as_bytes),
        replaces,
    };
    let mut block = BlockWriter::default();
    for key in ["ant", "bee", "bug"] {
        block.push(&entry(key, Some(""), false));
    }
    block.finish();

    block.push(&entry("car", Some("red"), false));
    block.push(&entry("cart", Some("rent"), true));
    block.push(&entry("cat", None, true));
    let (last_key, bytes) = block.finish();
    let expected: [&[u8]; 5] = [
        b"\x06",
        b"\x00\x06\x0dcarred",
        b"\x03\x03\x0b\x02tnt",
        b"\x02\x02\x02t",
        b"\x01\x00\x01\x00",
    ];
    assert_eq!(last_key, b"cat");
    assert_eq!(bytes, expected.concat());
}

#[test]
fn a_damaged_block_is_an_error_or_other_entries() {
    let mut block = BlockWriter::default();
    for byte in 0..40_u8 {
        block.push(&Entry {
            key: &[7, byte],
            value: Some(&[1, 2, byte]),
            replaces: false,
        });
    }
    let bytes = block.finish().1.to_vec();
    let mut errors = 0;
    for position in 0..bytes.len() {
        for change in [1, 0xff] {
            let mut damaged = bytes.clone();
            damaged[position] ^= change;
            // Both are called whatever the first gives, since neither may panic.
            let count_fails = Block::weight_before(&damaged, &[8]).is_err();
            let seek_fails = Block::seek(&damaged, &[7, 39]).is_err();
            if count_fails || seek_fails {
                errors += 1;
            }
        }
    }
    assert!(errors > 40);
}
