//! Folders that are moved, removed and listed.

use std::collections::BTreeSet;

use fastrand::Rng;
use pomodb::{AsOf, Query, Space};

use super::{Pair, edit};
use crate::support::{Follower, Set, ask, seeds, space, to_set};

const TREE: &str = "?- child(parent: P, node: N).";

/// Each move is `parent/node`.
fn place(space: &Space, moves: &str) {
    edit(space, |tx| {
        let mut moves = moves.split(' ').map(|path| path.split_once('/').unwrap());
        moves.try_for_each(|(parent, node)| tx.move_node(node, parent))
    });
}

fn tree(space: &Space) -> String {
    ask(space, TREE)
        .replace("\" \"", "/")
        .replace(['"', ';'], "")
}

fn with_photos() -> Pair {
    let pair = Pair::new();
    place(
        pair.a(),
        "root/keep root/old old/junk old/photos photos/cat photos/pets pets/dog",
    );
    pair.sync();
    pair
}

#[test]
fn a_folder_that_is_rescued_from_a_removal_keeps_its_contents() {
    let pair = with_photos();
    place(pair.b(), "keep/photos");
    edit(pair.a(), |tx| tx.remove_node("old"));
    pair.sync();
    assert_eq!(
        tree(pair.a()),
        "keep/photos pets/dog photos/cat photos/pets root/keep"
    );

    place(pair.a(), "root/photos");
    edit(pair.a(), |tx| tx.remove_node("pets"));
    pair.sync();
    assert_eq!(tree(pair.b()), "photos/cat root/keep root/photos");
}

#[test]
fn a_rescue_does_not_bring_back_what_the_rescuer_removed() {
    let pair = with_photos();
    place(pair.b(), "keep/photos");
    edit(pair.b(), |tx| tx.remove_node("pets"));
    edit(pair.a(), |tx| tx.remove_node("old"));
    pair.sync();
    assert_eq!(tree(pair.a()), "keep/photos photos/cat root/keep");
}

#[test]
fn a_folder_that_is_placed_anew_starts_empty() {
    let pair = with_photos();
    edit(pair.a(), |tx| tx.remove_node("old"));
    place(pair.a(), "root/old keep/photos");
    pair.sync();
    assert_eq!(tree(pair.b()), "keep/photos root/keep root/old");
}

#[test]
fn deleting_a_parent_takes_it_out_of_the_tree() {
    let pair = with_photos();
    place(pair.a(), "unplaced/memo");
    edit(pair.a(), |tx| {
        tx.set("link", "to", "photos")?;
        ["photos", "unplaced", "root"]
            .iter()
            .try_for_each(|node| tx.delete(node))
    });
    pair.sync();
    assert_eq!(tree(pair.b()), "old/junk root/keep root/old");
    assert_eq!(ask(pair.b(), "?- reference(target: T)."), "");
}

#[test]
fn a_listing_reads_what_it_lists() {
    let space = space();
    edit(&space, |tx| {
        (1..2000)
            .try_for_each(|node| tx.move_node(format!("n{node}"), format!("n{}", (node - 1) / 20)))
    });
    for (query, count) in [
        (r#"?- child(parent: "n5", node: N)."#, 20),
        (r#"?- child(parent: P, node: "n1999")."#, 1),
    ] {
        let rows = space.query(query).unwrap();
        assert_eq!((rows.len(), rows.stats().rows_read), (count, count as u64));
    }
}

/// Lookups by parent and by node, live results and the past all show the tree that the rules give.
#[test]
fn random_moves_and_removals_give_one_tree_however_it_is_read() {
    const NODES: [&str; 7] = ["root", "a", "b", "c", "d", "e", "f"];
    for seed in seeds(25) {
        let mut random = Rng::with_seed(seed);
        let pair = Pair::new();
        let mut follower = Follower(pair.a().watch(TREE).unwrap(), Set::new());
        let mut moments = Vec::new();
        for _ in 0..8 {
            for space in [pair.a(), pair.b()] {
                let mut tx = space.transaction().unwrap();
                for _ in 0..random.usize(1..5) {
                    let [node, parent] = [1, 0].map(|first| NODES[random.usize(first..7)]);
                    if random.u8(..5) == 0 {
                        tx.remove_node(node).unwrap();
                    } else if let Err(error) = tx.move_node(node, parent) {
                        assert_eq!(error.uri(), "error://input/cycle");
                    }
                }
                tx.commit().unwrap();
            }
            follower.catch_up();
            pair.sync();
            let snapshot = pair.a().snapshot().unwrap();
            let whole = to_set(&snapshot.query(TREE).unwrap());
            assert_eq!(follower.catch_up(), &whole, "seed {seed}");
            moments.push((snapshot.heads().unwrap(), whole));
        }
        for (heads, whole) in moments {
            let then = pair
                .b()
                .snapshot()
                .unwrap()
                .as_of(AsOf::Commits(heads))
                .unwrap();
            for text in [
                "?- child(parent: $name, node: N), P := $name.",
                "?- child(parent: P, node: $name), N := $name.",
            ] {
                let mut found = BTreeSet::new();
                for name in NODES {
                    let rows = then.query(Query::new(text).param("name", name)).unwrap();
                    let edge = |row: pomodb::Row<'_>| {
                        ["P", "N"]
                            .map(|column| row.get(column).unwrap().clone())
                            .to_vec()
                    };
                    found.extend(rows.iter().map(edge));
                }
                assert_eq!(found, whole, "seed {seed}: {text}");
            }
        }
    }
}
