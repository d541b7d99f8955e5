//! Commits whose rows are damaged: mended exactly, or else kept as facts.

use pomodb::{AsOf, Role, replication};

use super::*;
use crate::support::set;

/// Two writers that edit at the same time, so that there are conflicts and merges.
fn two_writers(home: &Home) -> (Replica, String, Vec<Vec<u8>>) {
    let replica = home.open();
    let peer = home.peer(1);
    let ours = replica.create_space("main").unwrap();
    let theirs = admit(&ours, &peer, Role::Writer);
    for round in 0..4 {
        edit(&ours, 2 * round);
        edit(&theirs, 2 * round + 1);
        // The winner of this is in an earlier row than the loser.
        set(&theirs, "contested", &round.to_string(), "theirs");
        set(&ours, "contested", &round.to_string(), "ours");
        copy(&theirs, &replica).unwrap();
        copy(&ours, &peer).unwrap();
    }
    let expected = facts(&ours);
    (peer, expected, put_away(replica, &ours))
}

#[test]
fn a_flipped_bit_in_any_commit_is_mended_exactly() {
    let home = Home::new();
    let (_, _, commits) = two_writers(&home);
    let sound = home.bytes();
    for (number, block) in commits.iter().enumerate().step_by(3) {
        home.write(&sound);
        home.damage(block, |block| block[number * 41 % block.len()] ^= 16);
        let (repair, losses) = home.repair(false).unwrap();
        assert_eq!((repair.kept, repair.lost, &*losses), (18, 0, ""));
        assert_eq!(blocks(&home.checked().space("main").unwrap()), commits);
        assert_eq!(home.file_names(), ["replica.redb"]);
    }
}

#[test]
fn a_commit_is_rebuilt_exactly_from_the_indexes_and_the_two_ends_of_its_row() {
    let home = Home::new();
    let (_, _, commits) = two_writers(&home);
    for block in &commits {
        home.damage(block, |block| {
            let signature = block.len() - 66;
            block[signature - 20..signature].fill(0);
        });
    }
    assert_eq!(home.repair(false).unwrap().1, "");
    assert_eq!(blocks(&home.checked().space("main").unwrap()), commits);
}

#[test]
fn a_large_commit_survives_a_lost_page_or_a_flip_in_its_nonce() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..100_000).map(|_| random.u8(..)).collect();
    set(&space, "file", "content", noise);
    let commits = put_away(replica, &space);
    let sound = home.bytes();
    let changes: [fn(&mut [u8]); 2] = [
        |block| block[50_000..][..PAGE_BYTES].fill(0),
        |block| block[130] ^= 1,
    ];
    for change in changes {
        home.write(&sound);
        home.damage(&commits[1], change);
        assert_eq!(home.repair(false).unwrap().1, "");
        assert!(blocks(&home.checked().space("main").unwrap()) == commits);
    }
}

#[test]
fn commits_are_carved_out_of_a_page_whose_keys_are_gone_even_on_a_relay() {
    let home = Home::new();
    let replica = home.open();
    let theirs = home.peer(1).create_space("main").unwrap();
    for step in 0..3 {
        set(&theirs, "e", "step", step);
    }
    let space = admit(&theirs, &replica, Role::Relay);
    let commits = put_away(replica, &space);
    let mut bytes = home.bytes();
    for first in places_of(&bytes, &commits[0]) {
        bytes[first.start / PAGE_BYTES * PAGE_BYTES..first.start].fill(0);
    }
    home.write(&bytes);
    assert_eq!(home.repair(false).unwrap().1, "");
    assert_eq!(blocks(&home.checked().space("main").unwrap()), commits);
}

#[test]
fn whichever_commit_is_lost_all_reads_as_before_and_converges_when_it_comes_back() {
    for number in 2..18 {
        let home = Home::new();
        let (peer, expected, commits) = two_writers(&home);
        home.destroy(&commits[number]);
        let damaged = home.bytes();
        let (repair, losses) = home.repair(false).unwrap();
        assert!(repair.lost > 0 && repair.rewritten == repair.lost);
        assert_eq!(repair.kept + repair.lost, 18);
        assert!(losses.contains(&format!("loses {} of its 18 commits", repair.lost)));
        assert!(fs::read(home.file().with_extension("redb.damaged")).unwrap() == damaged);

        let replica = home.checked();
        let space = replica.space("main").unwrap();
        assert_eq!(facts(&space), expected, "commit {number}");
        edit(&space, 100);
        assert_converges(&replica, &peer, &facts(&space));
    }
}

#[test]
fn the_past_reads_as_it_did_and_other_spaces_are_untouched() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    let other = replica.create_space("other").unwrap();
    let mut epochs = Vec::new();
    for step in 0..5 {
        edit(&space, step);
        edit(&other, step);
        epochs.push(space.snapshot().unwrap().epoch());
    }
    let untouched = blocks(&other);
    let commits = put_away(replica, &space);
    home.destroy(&commits[2]);
    assert_eq!(home.repair(false).unwrap().0.rewritten, 4);

    let replica = home.checked();
    assert_eq!(blocks(&replica.space("other").unwrap()), untouched);
    let now = replica.space("main").unwrap().snapshot().unwrap();
    for (step, epoch) in (0..).zip(epochs) {
        let then = now.as_of(AsOf::Epoch(epoch)).unwrap();
        let register = then.get("shared", "register").unwrap();
        assert_eq!(register.unwrap().as_i64(), Some(step));
    }
}

#[test]
fn a_fact_that_a_lost_commit_only_repeated_still_wins_by_its_time() {
    let home = Home::new();
    let replica = home.open();
    let ours = replica.create_space("main").unwrap();
    let peers = [home.peer(1), home.peer(2)];
    let [early, between] = peers
        .each_ref()
        .map(|peer| admit(&ours, peer, Role::Writer));
    set(&early, "e", "a", "twice");
    set(&between, "e", "a", "once");
    let late = copy(&ours, &home.peer(0)).unwrap();
    set(&late, "e", "a", "twice");
    for space in [&early, &between, &late] {
        copy(space, &replica).unwrap();
    }
    let expected = facts(&ours);
    let commits = put_away(replica, &ours);
    home.destroy(commits.last().unwrap());
    home.repair(false).unwrap();
    assert_eq!(facts(&home.checked().space("main").unwrap()), expected);
}

#[test]
fn a_lost_commit_that_was_never_indexed_needs_consent_and_later_ones_are_kept() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    for step in 0..4 {
        set(&space, &format!("e{step}"), "step", step);
    }
    let commits = blocks(&space);
    let crashed = home.bytes();
    replica.close().unwrap();
    home.write(&crashed);
    home.destroy(&commits[2]);

    let refusal = home.refusal();
    assert!(refusal.contains("loses facts of 1 commit,"), "{refusal}");
    let (repair, _) = home.repair(true).unwrap();
    assert_eq!((repair.kept, repair.lost, repair.rewritten), (2, 3, 2));
    let space = home.checked().space("main").unwrap();
    assert_eq!(ask(&space, "?- _{step: S}."), "0; 2; 3");
}

#[test]
fn rows_whose_keys_are_garbled_find_their_places_again() {
    let home = Home::new();
    let (_, _, commits) = two_writers(&home);
    let mut bytes = home.bytes();
    for (number, wrong) in [(5, 3), (17, u64::MAX / 3)] {
        let key = |number: u64| [[0; 8], number.to_be_bytes()].concat();
        let page = places_of(&bytes, &commits[number as usize])[0].start / PAGE_BYTES;
        let page = &mut bytes[page * PAGE_BYTES..][..PAGE_BYTES];
        let place = places_of(page, &key(number)).remove(0);
        page[place].copy_from_slice(&key(wrong));
    }
    home.write(&bytes);
    assert_eq!(home.repair(false).unwrap().1, "");
    assert_eq!(blocks(&home.checked().space("main").unwrap()), commits);
}

#[test]
fn the_indexes_of_an_only_space_are_found_without_its_checkpoint() {
    let home = Home::new();
    let (peer, expected, commits) = two_writers(&home);
    home.destroy(&commits[7]);
    let mut bytes = home.bytes();
    for place in places_of(&bytes, b"first_sealed") {
        bytes[place].fill(0);
    }
    home.write(&bytes);
    home.repair(false).unwrap();
    let replica = home.checked();
    assert_eq!(facts(&replica.space("main").unwrap()), expected);
    assert_converges(&replica, &peer, &expected);
}

#[test]
fn a_lone_founder_whose_first_commit_is_beyond_mending_gets_a_new_space_when_asked() {
    let home = Home::new();
    let replica = home.open();
    let space = replica.create_space("main").unwrap();
    (0..3).for_each(|step| edit(&space, step));
    let expected = contents(&replica);
    let id = space.id();
    let commits = put_away(replica, &space);
    // The commits index has the time that the first commit was signed with.
    let mut bytes = home.bytes();
    let digest = replication::space_id(&space).0;
    let entry = [&home.peer(0).device().as_bytes()[..], &digest].concat();
    for place in places_of(&bytes, &entry) {
        bytes[place].fill(0);
    }
    home.write(&bytes);
    home.destroy(&commits[0]);

    assert!(home.refusal().contains("another ID"));
    home.repair(true).unwrap();
    let replica = home.checked();
    assert_eq!(contents(&replica), expected);
    assert_ne!(replica.space("main").unwrap().id(), id);
}
