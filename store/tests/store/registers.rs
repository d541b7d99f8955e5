//! Writing, merging and reading registers.

use std::sync::atomic::{AtomicUsize, Ordering};

use pomodb::{Replica, Role, Value};

use crate::support::{ask, copy, devices, set, space};

const CURRENT: &str = "?- current(value: V).";
const CONFLICTS: &str = "?- conflict(entity: E, attribute: A).";

#[test]
fn concurrent_writes_conflict_until_a_further_write() {
    let [a, b] = devices();
    set(a.at(2), "sky", "color", "orange");
    set(b.at(1), "sky", "color", "grey");
    a.pull(&b);
    b.pull(&a);
    for device in [&a, &b] {
        assert_eq!(ask(&device.space, CURRENT), r#""grey"; "orange""#);
        assert_eq!(ask(&device.space, CONFLICTS), r#""sky" "color""#);
        assert_eq!(
            device.space.get("sky", "color").unwrap(),
            Some("orange".into())
        );
    }
    set(b.at(0), "sky", "color", "black");
    a.pull(&b);
    assert_eq!(
        (ask(&a.space, CURRENT), ask(&a.space, CONFLICTS)),
        ("\"black\"".to_owned(), String::new())
    );
}

#[test]
fn a_concurrent_write_survives_a_later_delete() {
    let [a, b] = devices();
    a.space
        .transact(|tx| tx.set("lamp", "on", true).and(tx.set("lamp", "watts", 40)))
        .unwrap();
    b.pull(&a);
    a.at(9).transact(|tx| tx.delete("lamp")).unwrap();
    set(b.at(1), "lamp", "watts", 40);
    a.pull(&b);
    assert_eq!(
        ask(&a.space, "?- value(attribute: A, value: V)."),
        "\"watts\" 40"
    );
}

#[test]
fn set_unset_set_ends_set() {
    let apart = space();
    let together = space();
    set(&apart, "e", "a", 1);
    apart.transact(|tx| tx.unset("e", "a")).unwrap();
    assert_eq!(apart.get("e", "a").unwrap(), None);
    set(&apart, "e", "a", 1);
    together
        .transact(|tx| {
            tx.set("e", "a", 1)
                .and(tx.unset("e", "a"))
                .and(tx.set("e", "a", 1))
        })
        .unwrap();
    for space in [apart, together] {
        assert_eq!(space.get("e", "a").unwrap(), Some(1.into()));
        assert_eq!(space.snapshot().unwrap().stats().facts, 3);
    }
}

#[test]
fn a_causally_later_write_wins_whatever_the_clocks() {
    let [ahead, behind] = devices();
    set(ahead.at(i64::MAX), "e", "a", "from the future");
    behind.pull(&ahead);
    set(behind.at(i64::MIN), "e", "a", "from the past");
    ahead.pull(&behind);
    assert_eq!(ask(&ahead.space, CURRENT), "\"from the past\"");
}

#[test]
fn equal_facts_are_one_fact_with_the_latest_time() {
    let [a, b, c] = devices();
    set(a.at(1), "e", "a", "same");
    set(b.at(2), "e", "a", "other");
    set(c.at(3), "e", "a", "same");
    a.pull(&b);
    assert_eq!(a.space.get("e", "a").unwrap(), Some("other".into()));
    a.pull(&c);
    assert_eq!(a.space.get("e", "a").unwrap(), Some("same".into()));
    assert_eq!(
        ask(
            &a.space,
            "?- _F := fact(value: V), N := count : written(fact: _F)."
        ),
        r#""other" 1; "same" 2"#
    );
}

#[test]
fn a_failed_edit_or_transaction_changes_nothing() {
    let space = space();
    let mut tx = space.transaction().unwrap();
    tx.set("kept", "a", 1).unwrap();
    let refusals = [
        (tx.set("e", "pomo/retract", "a"), "error://input/reserved"),
        (tx.set("e", true, 1), "error://input/value"),
        (tx.set("e", "a", f64::NAN), "error://input/value"),
        (tx.set("e", f64::INFINITY, 1), "error://input/value"),
        (tx.set([0; 1025], "a", 1), "error://limit/name"),
        (tx.unset("e", "a".repeat(1025)), "error://limit/name"),
        (
            tx.set("e", "a", vec![0; (4 << 20) + 1]),
            "error://limit/value",
        ),
        (
            tx.fact("e", "a", 1, &["bafkqabiaaebagba".parse().unwrap()])
                .map(drop),
            "error://input/value",
        ),
    ];
    for (outcome, uri) in refusals {
        assert_eq!(outcome.unwrap_err().uri(), uri);
    }
    tx.commit().unwrap();

    let mut dropped = space.transaction().unwrap();
    dropped.set("dropped", "a", 1).unwrap();
    dropped.split().unwrap();
    assert!(space.transaction().unwrap_err().is("error://store/locked"));
    drop(dropped);
    assert_eq!(ask(&space, "?- fact(entity: E)."), "\"kept\"");
    assert_eq!(space.transaction().unwrap().commit().unwrap(), None);
}

#[test]
fn what_a_writer_accepts_at_the_limits_a_peer_can_read() {
    let [a, b] = devices();
    let noise: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..))
        .take(4 << 20)
        .collect();
    a.space
        .transact(|tx| {
            tx.set([0; 1024], vec![1; 1024], noise.clone())
                .and(tx.set("", "", ""))
        })
        .unwrap();
    b.pull(&a);
    assert_eq!(
        b.space.get([0; 1024], vec![1; 1024]).unwrap(),
        Some(noise.into())
    );
    assert_eq!(b.space.get("", "").unwrap(), Some("".into()));
}

#[test]
fn a_snapshot_ignores_later_writes_and_open_transactions() {
    let [device] = devices();
    set(&device.space, "e", "a", 0);
    let snapshot = device.space.snapshot().unwrap();
    for number in 1..200 {
        set(&device.space, "e", "a", number);
    }
    let mut open = device.space.transaction().unwrap();
    open.set("e", "a", -1).unwrap();
    open.split().unwrap();
    assert_eq!(snapshot.get("e", "a").unwrap(), Some(0.into()));
    assert_eq!(device.space.get("e", "a").unwrap(), Some(199.into()));
}

#[test]
fn transactions_from_many_threads_are_serial() {
    let space = space();
    let increment = || {
        space.transact(|tx| {
            tx.set(
                "e",
                "n",
                tx.get("e", "n")?.and_then(|n| n.as_i64()).unwrap_or(0) + 1,
            )
        })
    };
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..25 {
                    increment().unwrap();
                }
            });
        }
    });
    assert_eq!(space.get("e", "n").unwrap(), Some(100.into()));
}

#[test]
fn transactions_read_what_others_have_not_yet_made_durable() {
    let directory = tempfile::tempdir().unwrap();
    let replica = Replica::open(directory.path()).unwrap();
    let spaces = ["a", "b"].map(|name| replica.create_space(name).unwrap());
    for space in &spaces {
        set(space, "e", "n", 0);
    }
    let step = |thread: usize, tx: &mut pomodb::Transaction<'_>| {
        let seen: Vec<i64> = match thread / 2 {
            0 => tx
                .query(r#"?- a::"e"{n: _A}, b::"e"{n: _B}, N := max(_A, _B)."#)?
                .deserialize()?,
            _ => spaces
                .iter()
                .map(|space| space.get("e", "n").unwrap().unwrap().as_i64().unwrap())
                .collect(),
        };
        let next = seen.into_iter().max().unwrap() + 1;
        tx.set("e", "n", next)?;
        Ok(next)
    };
    let mut turns: Vec<i64> = std::thread::scope(|scope| {
        let run = |thread: usize| {
            [(); 25].map(|()| spaces[thread % 2].transact(|tx| step(thread, tx)).unwrap())
        };
        let threads = [0, 1, 2, 3].map(|thread| scope.spawn(move || run(thread)));
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    turns.sort_unstable();
    assert!(turns.iter().copied().eq(1..=100), "{turns:?}");

    // Each key is inserted by one thread, and the others see its row when they are refused.
    let inserted = AtomicUsize::new(0);
    let insert = |key: usize| match spaces[0].execute(format!("INSERT INTO t VALUES ({key})")) {
        Err(error) => assert!(
            error.is("error://input/duplicate-key")
                && spaces[0].get(format!("t/{key}"), "k").unwrap().is_some()
        ),
        Ok(executed) => {
            assert_eq!(executed.changed, 1);
            inserted.fetch_add(1, Ordering::Relaxed);
        }
    };
    spaces[0]
        .execute("CREATE TABLE t (k INTEGER PRIMARY KEY)")
        .unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for key in 0..25 {
                    insert(key);
                }
            });
        }
    });
    assert_eq!(inserted.into_inner(), 25);
}

#[test]
fn spaces_are_separate() {
    let replica = Replica::in_memory().unwrap();
    let [one, two] = ["one", "two"].map(|name| replica.create_space(name).unwrap());
    set(&one, "e", "a", 1);
    assert_eq!(two.get("e", "a").unwrap(), None);
    assert!(
        replica
            .create_space("one")
            .unwrap_err()
            .is("error://store/exists")
    );
    replica.drop_space("one").unwrap();
    assert!(one.get("e", "a").unwrap_err().is("error://store/not-found"));
    assert_eq!(
        replica.create_space("one").unwrap().get("e", "a").unwrap(),
        None
    );
}

#[test]
fn entities_are_listed_by_prefix_and_fill_structs() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Kind {
        Led,
    }
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Lamp {
        kind: Kind,
        max_watts: f64,
        serial: Vec<u8>,
    }
    let space = space();
    let lamp = |tx: &mut pomodb::Transaction<'_>| {
        tx.set("lamp/1", "kind", "led")
            .and(tx.set("lamp/1", "MaxWatts", 9))
    };
    space
        .transact(|tx| lamp(tx).and(tx.set("lamp/1", "serial", vec![0xff_u8])))
        .unwrap();
    for entity in ["lamp/2", "lamp/3", "lamps"] {
        set(&space, entity, "on", true);
    }
    space.transact(|tx| tx.delete("lamp/2")).unwrap();

    let snapshot = space.snapshot().unwrap();
    let lamps: Vec<_> = snapshot
        .entities("lamp/")
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        lamps
            .iter()
            .map(|lamp| lamp.id().clone())
            .collect::<Vec<Value>>(),
        ["lamp/1".into(), "lamp/3".into()]
    );
    assert_eq!(
        lamps[0].deserialize::<Lamp>().unwrap(),
        Lamp {
            kind: Kind::Led,
            max_watts: 9.0,
            serial: vec![0xff]
        }
    );
    assert!(
        lamps[1]
            .deserialize::<Lamp>()
            .unwrap_err()
            .is("error://input/deserialize")
    );
}

#[test]
fn past_sixteen_heads_a_commit_still_reaches_what_it_builds_on() {
    let hub = space();
    let fleet: Vec<Replica> = (0..24).map(|_| Replica::in_memory().unwrap()).collect();
    for replica in &fleet {
        hub.grant(replica.device(), Role::Writer).unwrap();
    }
    let spaces: Vec<_> = fleet
        .iter()
        .map(|replica| copy(&hub, replica).unwrap())
        .collect();
    for (space, number) in spaces.iter().zip(0..) {
        set(space, "reading", &format!("s{number}"), number);
    }
    for space in &spaces[1..] {
        copy(space, &fleet[0]).unwrap();
    }

    let commit = spaces[0]
        .transaction()
        .and_then(|mut tx| tx.set("reading", "s23", -1).and(tx.commit()))
        .unwrap()
        .unwrap();
    let parents = pomodb::Query::new("?- N := count : parent(commit: $commit).")
        .param("commit", commit.clone());
    assert_eq!(ask(&spaces[0], parents), "16");
    let past = spaces[0]
        .snapshot()
        .unwrap()
        .as_of(pomodb::AsOf::Commits(vec![commit]))
        .unwrap();
    assert_eq!(past.history("reading", "s23").unwrap().len(), 2);
    assert_eq!(past.get("reading", "s0").unwrap(), Some(0.into()));
    assert_eq!(
        spaces[0].snapshot().unwrap().heads().unwrap().len(),
        24 - 16 + 1
    );
}

#[test]
fn causes_are_a_set_and_new_entities_are_random() {
    let space = space();
    let mut tx = space.transaction().unwrap();
    let ids = [(); 2].map(|()| tx.new_id().unwrap());
    assert!(ids[0] != ids[1] && ids[0].len() == 26, "{ids:?}");
    let [first, second] = ids.map(|id| tx.fact(id, "a", "", &[]).unwrap());
    let repeated = tx
        .fact(
            "e",
            "a",
            1,
            &[second.clone(), first.clone(), second.clone()],
        )
        .unwrap();
    assert_eq!(repeated, tx.fact("e", "a", 1, &[first, second]).unwrap());
    tx.commit().unwrap();
    assert_eq!(
        ask(
            &space,
            "?- L := count : link(), G := count : genesis(), H := count : head()."
        ),
        "2 2 1"
    );
}

#[test]
fn an_applications_own_error_ends_the_transaction() {
    let space = space();
    let error = space
        .transact(|tx| {
            tx.set("e", "n", 1)
                .and(Err::<(), _>(pomodb::Error::other("sold out")))
        })
        .unwrap_err();
    assert_eq!(
        (error.uri(), error.message()),
        ("error://application", "sold out")
    );
    assert_eq!(space.get("e", "n").unwrap(), None);
}
