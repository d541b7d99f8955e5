//! Reading the past, and what-if.

use pomodb::{AsOf, Role, Value};

use crate::support::{ask, copy, devices, set, show, uri};

#[test]
fn the_past_is_read_by_epoch_time_or_commits() {
    let [a, b] = devices();
    set(a.at(100), "e", "a", "first");
    let first = a.space.snapshot().unwrap();
    set(b.at(50), "e", "b", "synced");
    a.at(200);
    a.pull(&b);
    a.at(300).transact(|tx| tx.unset("e", "a")).unwrap();

    let now = a.space.snapshot().unwrap();
    assert_eq!(now.epoch(), first.epoch() + 2);
    let then = |moment| {
        show(
            &now.as_of(moment)
                .unwrap()
                .query("?- value(value: V).")
                .unwrap(),
        )
    };
    assert_eq!(then(AsOf::Epoch(first.epoch())), "\"first\"");
    assert_eq!(then(AsOf::Epoch(0)), "");
    // A time is this replica's own: the synced write came at 200, whatever its author's clock said.
    assert_eq!(
        [99, 100, 199, 200, 300].map(|time| then(AsOf::Time(time))),
        [
            "",
            "\"first\"",
            "\"first\"",
            "\"first\"; \"synced\"",
            "\"synced\""
        ]
    );
    assert_eq!(
        then(AsOf::Commits(b.space.snapshot().unwrap().heads().unwrap())),
        "\"synced\""
    );
    assert!(
        now.as_of(AsOf::Epoch(99))
            .unwrap_err()
            .is("error://store/not-found")
    );
    assert!(
        b.space
            .snapshot()
            .unwrap()
            .as_of(AsOf::Commits(now.heads().unwrap()))
            .unwrap_err()
            .is("error://store/not-found")
    );
}

#[test]
fn moments_parse_from_text() {
    let cid = "bafyr4id3puowx64kmesfftw26v2pr2d7ak3mgebkx2zd4shfisouhxitle";
    assert_eq!("12".parse(), Ok(AsOf::Epoch(12)));
    assert_eq!(
        "1970-01-01T01:00:01+01:00".parse(),
        Ok(AsOf::Time(1_000_000))
    );
    assert_eq!(
        format!("{cid}, {cid}").parse(),
        Ok(AsOf::Commits(vec![cid.parse().unwrap(); 2]))
    );
    for text in ["yesterday", ""] {
        assert_eq!(uri(text.parse::<AsOf>()), "error://input/value");
    }
}

#[test]
fn members_are_read_as_of_the_past_too() {
    let [a] = devices();
    let before = a.space.snapshot().unwrap().heads().unwrap();
    a.space
        .grant(pomodb::Replica::in_memory().unwrap().device(), Role::Reader)
        .unwrap();
    let past = a
        .space
        .snapshot()
        .unwrap()
        .as_of(AsOf::Commits(before))
        .unwrap();
    assert_eq!(
        show(
            &past
                .query("?- member(role: R), N := count : commit().")
                .unwrap()
        ),
        "\"admin\" 1"
    );
}

#[test]
fn history_lists_causes_first_on_every_device() {
    let [a, b] = devices();
    set(a.at(9), "e", "a", 1);
    set(b.at(8), "e", "a", 1);
    b.at(2).transact(|tx| tx.unset("e", "a")).unwrap();
    set(a.at(1), "e", "a", 2);
    a.pull(&b);
    b.pull(&a);
    let history = a.space.snapshot().unwrap().history("e", "a").unwrap();
    let steps: Vec<(Option<Value>, i64)> = history
        .iter()
        .map(|revision| (revision.value.clone(), revision.time))
        .collect();
    assert_eq!(
        steps,
        [
            (Some(1.into()), 8),
            (Some(1.into()), 9),
            (Some(2.into()), 1),
            (None, 2)
        ]
    );
    assert_eq!(
        b.space.snapshot().unwrap().history("e", "a").unwrap(),
        history
    );
}

#[test]
fn a_what_if_stores_nothing_and_needs_no_role() {
    let [a] = devices();
    set(&a.space, "e", "a", 1);
    let first = a.space.snapshot().unwrap().heads().unwrap();
    set(&a.space, "e", "a", 2);
    let reader = pomodb::Replica::in_memory().unwrap();
    a.space.grant(reader.device(), Role::Reader).unwrap();
    let space = copy(&a.space, &reader).unwrap();

    let now = space.snapshot().unwrap();
    let double = |tx: &mut pomodb::Transaction<'_>| {
        tx.set("e", "a", tx.get("e", "a")?.unwrap().as_i64().unwrap() * 10)
            .and(tx.split())
    };
    let query = "?- current(value: V), N := count : fact().";
    assert_eq!(
        show(
            &now.what_if(|tx| double(tx).and(double(tx)))
                .unwrap()
                .query(query)
                .unwrap()
        ),
        "200 4"
    );
    assert_eq!(
        show(
            &now.as_of(AsOf::Commits(first))
                .unwrap()
                .what_if(double)
                .unwrap()
                .query(query)
                .unwrap()
        ),
        "10 2"
    );
    assert_eq!(ask(&space, query), "2 2");
}
