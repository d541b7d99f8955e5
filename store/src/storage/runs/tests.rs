use std::collections::BTreeMap;
use std::sync::Arc;

use pomodb_core::model::DeviceId;
use redb::backends::InMemoryBackend;

use super::block::{Block, BlockWriter};
use super::tree::{MERGE_RATIO, merge_start};
use super::*;
use crate::storage::disk;
use crate::storage::disk::{Handle, Writer};

fn writer() -> Writer {
    let database = Arc::new(Handle::from(
        redb::Builder::new()
            .create_with_backend(InMemoryBackend::new())
            .unwrap(),
    ));
    disk::initialize(&database, DeviceId::from_bytes([0; 32])).unwrap();
    Writer::begin(database, false).unwrap()
}

fn key(random: &mut fastrand::Rng) -> Vec<u8> {
    vec![random.u8(250..), random.u8(1..40), 0, random.u8(..20)]
}

#[test]
fn a_tree_behaves_as_a_sorted_map() {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (writer, mut tree, mut model) = (
            writer(),
            Tree::new(seed % 2 == 0),
            BTreeMap::<Vec<u8>, Vec<u8>>::new(),
        );
        for step in 0..150 {
            let mut edits = Edits::default();
            let size = if step == 0 { 2000 } else { random.usize(..60) };
            for key in (0..size)
                .map(|_| key(&mut random))
                .collect::<std::collections::BTreeSet<_>>()
            {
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
            tree.apply(edits);
            if random.u8(..10) == 0 {
                flush(std::slice::from_mut(&mut tree), &writer, false, step).unwrap();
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
            let span = KeyRange::prefix(prefix.to_vec());
            assert_eq!(tree.count(&writer, &span).unwrap(), expected.len() as u64);
            let mut cursor = tree.scan(&writer, span).unwrap();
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

#[test]
fn the_number_of_runs_grows_with_the_logarithm() {
    let mut sizes: Vec<u64> = Vec::new();
    for _ in 0..4096 {
        sizes.push(1000);
        let merged = sizes.split_off(merge_start(sizes.iter().copied(), 0, MERGE_RATIO));
        sizes.push(merged.iter().sum());
        assert!(sizes.len() <= 18, "{sizes:?}");
    }
}

#[test]
fn a_damaged_block_is_an_error_or_other_entries() {
    let mut block = BlockWriter::default();
    (0..40_u8).for_each(|byte| {
        block.push(&Entry {
            key: &[7, byte],
            value: Some(&[1, 2, byte]),
            replaces: false,
        })
    });
    let bytes = block.finish().1.to_vec();
    let mut errors = 0;
    for (position, change) in
        (0..bytes.len()).flat_map(|position| [(position, 1), (position, 0xff)])
    {
        let mut damaged = bytes.clone();
        damaged[position] ^= change;
        errors += usize::from(
            Block::rank(&damaged, &[8]).is_err() | Block::seek(&damaged, &[7, 39]).is_err(),
        );
    }
    assert!(errors > 40);
}
