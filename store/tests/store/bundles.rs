//! CAR files.

use pomodb::{Replica, Role, Space};

use crate::support::{ask, devices, set, space};

fn bundle(space: &Space, since: &[pomodb::Cid]) -> Vec<u8> {
    let mut file = Vec::new();
    space
        .snapshot()
        .unwrap()
        .write_bundle(since, &mut file)
        .unwrap();
    file
}

#[test]
fn commits_in_a_file_give_the_same_state_as_any_others() {
    let [a, b] = devices();
    set(&a.space, "e", "a", "from a");
    set(&b.space, "e", "a", "from b");
    a.pull(&b);
    let reader = Replica::in_memory().unwrap();
    a.space.grant(reader.device(), Role::Reader).unwrap();
    let pomodb::Applied {
        space: read,
        new_commits: new,
        ..
    } = reader
        .apply_bundle("theirs", &bundle(&a.space, &[])[..])
        .unwrap();
    let state = |space: &Space| {
        ask(
            space,
            concat!(
                r#"?- current(entity: _E, attribute: "a", value: V), "#,
                r#"value(entity: _E, attribute: "a", value: Winner)."#,
            ),
        )
    };
    assert_eq!(
        (read.name(), new, state(&read)),
        ("theirs", 5, state(&a.space))
    );

    let since = [
        read.snapshot().unwrap().heads().unwrap(),
        vec![space().id()],
    ]
    .concat();
    for number in 0..2 {
        set(&a.space, "e", "a", number);
    }
    let increment = bundle(&a.space, &since);
    assert_eq!(
        a.space
            .snapshot()
            .unwrap()
            .write_bundle(&since, std::io::sink())
            .unwrap(),
        3
    );
    assert!(
        Replica::in_memory()
            .unwrap()
            .apply_bundle("main", &increment[..])
            .unwrap_err()
            .is("error://sync/commit/parent")
    );
    assert_eq!(
        [(); 2].map(|()| reader
            .apply_bundle("any", &increment[..])
            .unwrap()
            .new_commits),
        [2, 0]
    );
    assert_eq!(state(&read), "1 1");
}

#[test]
fn a_cut_or_altered_bundle_is_refused_and_adds_nothing() {
    let space = space();
    let replica = Replica::in_memory().unwrap();
    for number in 0..2 {
        set(&space, "e", "a", number);
    }
    let file = bundle(&space, &[]);
    for position in 0..file.len() {
        let mut altered = file.clone();
        altered[position] ^= 1 << (position % 8);
        for bad in [
            &altered[..],
            &file[..position],
            &[&file[..], &file[..=position]].concat(),
        ] {
            assert!(
                replica
                    .apply_bundle("main", bad)
                    .unwrap_err()
                    .is("error://input/car"),
                "byte {position}"
            );
        }
    }
    // With its CID made to fit, it is the signature that fails.
    let mut forged = file.clone();
    let block = crate::support::blocks(&space).pop().unwrap();
    let start = file.len() - block.len();
    *forged.last_mut().unwrap() ^= 1;
    let digest = pomodb_core::model::Digest::of(&forged[start..]);
    forged[start - 32..start].copy_from_slice(&digest.0);
    assert!(
        replica
            .apply_bundle("main", &forged[..])
            .unwrap_err()
            .message()
            .contains("signature")
    );
    assert!(replica.spaces().unwrap().is_empty());
}

#[test]
fn plain_facts_move_to_another_space_with_their_history_and_their_winners() {
    let [a, b] = devices();
    for slot in 0..20 {
        set(a.at(1), "e", &format!("slot {slot}"), "loses");
        set(b.at(2), "e", &format!("slot {slot}"), "wins");
    }
    a.pull(&b);
    a.space
        .transact(|tx| {
            tx.splice("e", "text", 0, 0, "hello")
                .and(tx.increment("e", "n", 2))
                .and(tx.unset("e", "slot 0"))
        })
        .unwrap();
    let mut file = Vec::new();
    let elsewhere = space();
    let count = a.space.snapshot().unwrap().export_facts(&mut file).unwrap();
    assert!(
        elsewhere
            .import_facts(&file[..file.len() - 1])
            .unwrap_err()
            .is("error://input/car")
    );
    assert!(
        elsewhere
            .import_facts(&bundle(&a.space, &[])[..])
            .unwrap_err()
            .message()
            .contains("bundle apply")
    );
    assert_eq!(
        [(); 2].map(|()| elsewhere.import_facts(&file[..]).unwrap()),
        [count, 0]
    );
    assert_eq!(
        elsewhere.snapshot().unwrap().entity("e").unwrap(),
        a.space.snapshot().unwrap().entity("e").unwrap()
    );
    assert_eq!(
        ask(&elsewhere, "?- F := fact()."),
        ask(&a.space, "?- F := fact().")
    );
}
