//! Subscriptions, sources and sinks.

use std::pin::pin;
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use pomodb::{Cancel, Query, Replica, Subscription};

use crate::support::{devices, set, show, space, uri};

/// The changes that are ready, each as `+added -removed`.
fn drain(subscription: &mut Subscription) -> Vec<String> {
    std::iter::from_fn(|| subscription.try_next().unwrap())
        .map(|changes| format!("+{} -{}", show(&changes.added), show(&changes.removed)))
        .collect()
}

#[test]
fn local_and_synced_changes_arrive_and_others_do_not() {
    let [a, b] = devices();
    set(&a.space, "e", "n", 1);
    let mut watching = a.space.watch("?- _{n: N}, N < 10.").unwrap();
    assert_eq!(drain(&mut watching), ["+1 -"]);
    set(&b.space, "f", "n", 2);
    a.pull(&b);
    assert_eq!(drain(&mut watching), ["+2 -"]);
    set(&a.space, "e", "n", 1);
    set(&a.space, "g", "n", 50);
    assert!(drain(&mut watching).is_empty());
    a.space.transact(|tx| tx.delete("f")).unwrap();
    assert_eq!(drain(&mut watching), ["+ -2"]);
}

#[test]
fn a_slow_subscriber_gets_one_merged_change() {
    let space = space();
    set(&space, "e", "n", 0);
    let mut watching = space.watch("?- _{n: N}.").unwrap();
    drain(&mut watching);
    for count in [3, 300] {
        for number in 1..=count {
            set(&space, "e", "n", number);
        }
        set(&space, "e", "n", 0);
        assert!(drain(&mut watching).is_empty());
    }
    for number in 1..=300 {
        set(&space, "e", "n", number);
    }
    assert_eq!(drain(&mut watching), ["+300 -0"]);
}

#[test]
fn a_change_wakes_only_the_queries_whose_keys_it_touches() {
    struct Flag(Mutex<bool>);
    impl std::task::Wake for Flag {
        fn wake(self: Arc<Self>) {
            *self.0.lock().unwrap() = true;
        }
    }
    let space = space();
    set(&space, "task", "owner", "ann");
    let mut watching = space.watch("?- \"task\"{owner: O}, O{name: N}.").unwrap();
    drain(&mut watching);
    let flag = Arc::new(Flag(Mutex::new(false)));
    let waker = flag.clone().into();
    assert!(
        std::pin::pin!(watching.changed())
            .poll(&mut std::task::Context::from_waker(&waker))
            .is_pending()
    );
    set(&space, "bob", "name", "Bob");
    set(&space, "ann", "age", 31);
    assert!(!*flag.0.lock().unwrap());
    set(&space, "ann", "name", "Ann");
    assert!(*flag.0.lock().unwrap());
    assert_eq!(drain(&mut watching), [r#"+"ann" "Ann" -"#]);
}

#[test]
fn an_update_costs_what_it_touches() {
    let space = space();
    space
        .transact(|tx| (0..3000).try_for_each(|number| tx.set(format!("e{number}"), "n", number)))
        .unwrap();
    let mut watching = space
        .watch("?- S := sum N : _{n: N}, M := max N : _{n: N}.")
        .unwrap();
    let first = watching.try_next().unwrap().unwrap().added.stats();
    set(&space, "e1", "n", 5000);
    let changes = watching.try_next().unwrap().unwrap();
    assert_eq!(show(&changes.added), "4503499 5000");
    assert_eq!(
        (
            changes.added.stats().rows_read,
            changes.added.stats().rows_derived
        ),
        (first.rows_read, first.rows_derived + 1)
    );
}

#[test]
fn memory_stays_flat_under_endless_overwrites() {
    let space = space();
    let mut watching = space.watch("?- _{n: N}.").unwrap();
    for number in 0..1500 {
        set(&space, "e", "n", format!("{number:0>500}"));
        assert!(
            watching
                .try_next()
                .unwrap()
                .unwrap()
                .added
                .stats()
                .memory_bytes
                < 100_000
        );
    }
}

#[test]
fn no_subscriber_sees_half_a_transaction() {
    let space = space();
    let transfer = |amount: i64| {
        space.transact(|tx| {
            tx.set("from", "n", 100 - amount)
                .and(tx.split())
                .and(tx.set("to", "n", amount))
        })
    };
    transfer(0).unwrap();
    let watching = space
        .watch("?- \"to\"{n: To}, Total := sum N : _{n: N}.")
        .unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| (1..=200).try_for_each(transfer).unwrap());
        let rows = watching
            .flat_map(|changes| changes.unwrap().added.deserialize::<(i64, i64)>().unwrap());
        assert!(
            rows.inspect(|(_, total)| assert_eq!(*total, 100))
                .any(|(to, _)| to == 200)
        );
    });
}

#[test]
fn an_error_is_reported_and_the_subscription_goes_on() {
    let space = space();
    set(&space, "a", "n", 1);
    let mut watching = space.watch("?- S := sum N : _{n: N}.").unwrap();
    drain(&mut watching);
    set(&space, "b", "n", "two");
    assert!(
        watching
            .try_next()
            .unwrap_err()
            .is("error://query/evaluation/type")
    );
    assert!(watching.try_next().unwrap().is_none());
    set(&space, "b", "n", 2);
    assert_eq!(drain(&mut watching), ["+3 -1"]);
}

#[test]
fn a_waiting_subscriber_ends_when_it_should() {
    for uri in [
        "error://query/cancelled",
        "error://store/not-found",
        "error://store/closed",
    ] {
        let replica = Replica::in_memory().unwrap();
        let cancel = Cancel::new();
        let mut watching = replica
            .create_space("main")
            .unwrap()
            .watch(Query::new("?- value().").cancel_on(&cancel))
            .unwrap();
        drain(&mut watching);
        assert!(
            watching
                .next_timeout(Duration::from_millis(1))
                .unwrap()
                .is_none()
        );
        let waiting = std::thread::spawn(move || {
            watching
                .map(|changes| changes.unwrap_err().uri())
                .collect::<Vec<_>>()
        });
        match uri {
            "error://query/cancelled" => cancel.cancel(),
            "error://store/not-found" => replica.drop_space("main").unwrap(),
            _ => replica.clone().close().unwrap(),
        }
        assert_eq!(waiting.join().unwrap(), [uri]);
    }
}

#[test]
fn commits_members_and_other_spaces_are_live_too() {
    let replica = Replica::in_memory().unwrap();
    let [main, other] = ["main", "other"].map(|name| replica.create_space(name).unwrap());
    let mut watching = main
        .watch(
            "?- C := count : commit(), W := count : member(role: \"writer\"), \
             F := count : other::written().",
        )
        .unwrap();
    assert_eq!(drain(&mut watching), ["+1 0 0 -"]);
    let device = Replica::in_memory().unwrap().device();
    main.grant(device, pomodb::Role::Writer).unwrap();
    assert_eq!(drain(&mut watching), ["+2 1 0 -1 0 0"]);
    main.grant(device, pomodb::Role::Admin).unwrap();
    set(&other, "e", "a", 1);
    assert_eq!(drain(&mut watching), ["+3 0 1 -2 1 0"]);
}

#[test]
fn next_rules_carry_state_from_one_epoch_to_the_next() {
    let program = "#source click(id)
        on(id: I)@next :- on(id: I), !click(id: I).
        on(id: I)@next :- click(id: I), !on(id: I).
        ?- on(id: I).";
    let mut switches = space().watch(program).unwrap();
    assert_eq!(drain(&mut switches), ["+ -"]);
    switches
        .feed("click", [1])
        .and(switches.feed("click", [2]))
        .unwrap();
    assert_eq!(drain(&mut switches), ["+1; 2 -"]);
    switches.feed("click", [1]).unwrap();
    assert_eq!(drain(&mut switches), ["+ -1"]);
    assert_eq!(
        uri(switches.feed("click", [1, 2])),
        "error://query/semantic/arity"
    );
    assert_eq!(
        uri(switches.feed("clack", [1])),
        "error://query/semantic/resolution"
    );
}

#[test]
fn a_sink_sees_every_epoch_however_far_behind() {
    let space = space();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let program = "last(n: N)@next :- _{n: N}.
        jump(from: A, to: B) :- last(n: A), _{n: B}, B > A + 5.
        ?- _{n: N}.";
    let sink = seen.clone();
    let record = move |changes: &pomodb::Changes| {
        sink.lock()
            .unwrap()
            .push((changes.epoch, show(&changes.added)))
    };
    let mut watching = space.watch(program).unwrap().sink("jump", record).unwrap();
    for number in [1, 9, 10, 20] {
        set(&space, "e", "n", number);
    }

    for (epoch, added) in (1..).zip(["", "1", "9", "10", "20"]) {
        let changes = watching.try_next().unwrap().unwrap();
        assert_eq!(
            (changes.epoch, show(&changes.added)),
            (epoch, added.to_owned())
        );
        assert_eq!(
            seen.lock().unwrap().last().unwrap().0,
            epoch,
            "the sink has had this epoch, and no later one"
        );
    }
    let seen = seen.lock().unwrap();

    assert_eq!(
        seen.iter()
            .filter(|(_, added)| !added.is_empty())
            .cloned()
            .collect::<Vec<_>>(),
        [(3, "1 9".to_owned()), (5, "10 20".to_owned())]
    );
}

#[test]
fn a_stalled_sink_holds_up_only_its_own_subscription() {
    let space = space();
    let (entered, stalled) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let stall = move |_: &pomodb::Changes| {
        entered.send(()).unwrap();
        // Nothing is ever sent: this waits until the sender is dropped.
        released.recv().unwrap_err();
    };
    let mut slow = space
        .watch("seen(n: N) :- _{n: N}. ?- seen(n: N).")
        .unwrap()
        .sink("seen", stall)
        .unwrap();
    let slow = std::thread::spawn(move || drain(&mut slow));
    stalled.recv().unwrap();
    let mut other = space.watch("?- _{n: N}.").unwrap();
    drain(&mut other);
    set(&space, "e", "n", 1);
    assert_eq!(drain(&mut other), ["+1 -"]);
    drop(release);
    assert_eq!(slow.join().unwrap(), ["+ -", "+1 -"]);
}

#[test]
fn a_waker_that_panics_fails_no_write() {
    struct Broken;
    impl Wake for Broken {
        fn wake(self: Arc<Self>) {
            panic!("the executor is gone");
        }
    }
    let space = space();
    let mut watching = space.watch("?- _{n: N}.").unwrap();
    drain(&mut watching);
    let waker = Waker::from(Arc::new(Broken));
    assert!(
        pin!(watching.changed())
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
    );
    set(&space, "e", "n", 1);
    set(&space, "f", "n", 2);
    assert_eq!(drain(&mut watching), ["+1; 2 -"]);
}
