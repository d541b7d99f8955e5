//! Live queries whose tables, views and modules change under them.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use pomodb::{Query, Replica, Space, Subscription};

use crate::support::{Follower, Set, devices, set, show, space, to_set};

const JOBS: &str = "CREATE TABLE jobs (id INTEGER PRIMARY KEY, state TEXT);
    INSERT INTO jobs VALUES (1, 'new'), (2, 'late');
    CREATE VIEW urgent AS SELECT id FROM jobs WHERE state = 'new'";

const CHANGED: &str = "a table, view or module has changed under the live query";

/// What is ready: each change as `+added -removed`, and each error as its message, shortened.
fn drain(subscription: &mut Subscription) -> Vec<String> {
    std::iter::from_fn(|| subscription.try_next().transpose())
        .map(|outcome| match outcome {
            Ok(changes) => format!("+{} -{}", show(&changes.added), show(&changes.removed)),
            Err(error) => {
                let without_hint = error.message().split("; ").next().unwrap();
                without_hint.replace(CHANGED, "changed")
            }
        })
        .collect()
}

#[track_caller]
fn started(space: &Space, query: impl Into<Query>, first: &str) -> Subscription {
    let mut subscription = space.watch(query).unwrap();
    assert_eq!(drain(&mut subscription), [first]);
    subscription
}

#[track_caller]
fn run(space: &Space, script: &str) {
    space.execute(script).unwrap();
}

#[track_caller]
fn redefine(space: &Space, view: &str, query: &str) {
    run(
        space,
        &format!("DROP VIEW {view}; CREATE VIEW {view} AS {query}"),
    );
}

#[track_caller]
fn put_module(space: &Space, name: &str, rules: &str) {
    space.transact(|tx| tx.put_module(name, rules)).unwrap();
}

fn jobs() -> Space {
    let space = space();
    run(&space, JOBS);
    space
}

/// Whether `write` wakes a subscription that has nothing to give before.
fn wakes(subscription: &mut Subscription, write: impl FnOnce()) -> bool {
    struct Count(AtomicUsize);
    impl Wake for Count {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }
    let count = Arc::new(Count(AtomicUsize::new(0)));
    let waker = Waker::from(count.clone());
    let poll = pin!(subscription.changed()).poll(&mut Context::from_waker(&waker));
    assert!(poll.is_pending());
    write();
    count.0.load(Ordering::Relaxed) > 0
}

#[test]
fn each_language_follows_a_view_that_a_peer_replaces_below_another() {
    let [a, b] = devices();
    run(&a.space, JOBS);
    run(&a.space, "CREATE VIEW shown AS SELECT id FROM urgent");
    let mut watching = [
        Query::sql("SELECT * FROM shown ORDER BY id"),
        Query::new("?- shown(id: Id)."),
        Query::edn("[:find ?id :where (shown ?id)]"),
    ]
    .map(|query| started(&a.space, query, "+1 -"));

    b.pull(&a);
    redefine(
        &b.space,
        "urgent",
        "SELECT id FROM jobs WHERE state = 'late'",
    );
    a.pull(&b);
    for subscription in &mut watching {
        assert_eq!(drain(subscription), ["+2 -1"]);
    }
    run(&a.space, "INSERT INTO jobs VALUES (3, 'late'), (4, 'new')");
    for subscription in &mut watching {
        assert_eq!(drain(subscription), ["+3 -"]);
    }
}

#[test]
fn a_module_is_followed_through_another_and_a_supplied_one_is_read_once() {
    let space = space();
    put_module(&space, "lower", "base(n: 1).");
    put_module(&space, "upper", "#use lower\nnumber(n: N) :- base(n: N).");
    let loads = Arc::new(AtomicUsize::new(0));
    let query = Query::new("#use upper\n#use own\n?- number(n: N), !banned(n: N).");
    let query = query.module_loader(move |name| {
        let rules = || format!("banned(n: {}).", 3 + loads.fetch_add(1, Ordering::Relaxed));
        Ok((name == "own").then(rules))
    });
    let mut logic = started(&space, query, "+1 -");
    let mut sql = started(&space, Query::sql("SELECT n FROM upper.number"), "+1 -");
    put_module(&space, "lower", "base(n: 2). base(n: 3).");
    assert_eq!(drain(&mut logic), ["+2 -1"]);
    assert_eq!(drain(&mut sql), ["+2; 3 -1"]);

    space.transact(|tx| tx.remove_module("lower")).unwrap();
    assert!(drain(&mut logic)[0].starts_with("changed: there is no module"));
    put_module(&space, "lower", "base(n: 4).");
    assert_eq!(drain(&mut logic), ["+4 -2"]);
}

#[test]
fn a_new_table_hides_a_supplied_relation() {
    let space = space();
    space.transact(|tx| tx.push_item("e", "list", 1)).unwrap();
    let mut watching = started(&space, "?- item(value: V).", "+1 -");
    run(
        &space,
        "CREATE TABLE item (value INTEGER PRIMARY KEY); INSERT INTO item VALUES (2)",
    );
    assert_eq!(drain(&mut watching), ["+2 -1"]);
}

#[test]
fn a_dropped_table_gives_one_error_and_is_followed_when_it_is_back() {
    let space = jobs();
    let mut watching = started(&space, Query::sql("SELECT id FROM urgent"), "+1 -");
    run(&space, "DROP TABLE jobs");
    assert_eq!(
        drain(&mut watching),
        ["changed: there is no relation `jobs`"]
    );
    assert!(!wakes(&mut watching, || set(&space, "e", "id", 1)));

    let create = "CREATE TABLE jobs (id INTEGER PRIMARY KEY, state TEXT);
        INSERT INTO jobs VALUES (5, 'new')";
    assert!(wakes(&mut watching, || run(&space, create)));
    assert_eq!(drain(&mut watching), ["+5 -1"]);

    // Only an empty change can tell an application that the error is over.
    run(&space, "DROP VIEW urgent");
    assert_eq!(
        drain(&mut watching),
        ["changed: there is no relation `urgent`"]
    );
    run(&space, "CREATE VIEW urgent AS SELECT id FROM jobs");
    assert_eq!(drain(&mut watching), ["+ -"]);
}

#[test]
fn a_change_before_the_first_result_is_in_it() {
    let space = jobs();
    let mut watching = space.watch(Query::sql("SELECT * FROM urgent")).unwrap();
    redefine(&space, "urgent", "SELECT state FROM jobs WHERE id = 2");
    let first = watching.try_next().unwrap().unwrap();
    assert_eq!(show(&first.added), r#""late""#);
    assert_eq!(first.removed.columns(), ["state"]);
}

#[test]
fn new_columns_replace_the_whole_result() {
    for order in ["", "ORDER BY id"] {
        let space = jobs();
        let all = Query::sql(format!("SELECT * FROM jobs WHERE id = 1 {order}"));
        let mut all = started(&space, all, r#"+1 "new" -"#);
        let mut none = started(&space, Query::sql("SELECT * FROM jobs WHERE id = 9"), "+ -");
        let mut named = started(&space, Query::sql("SELECT id FROM jobs"), "+1; 2 -");
        run(&space, "ALTER TABLE jobs ADD rank INTEGER DEFAULT 7");

        let changes = all.try_next().unwrap().unwrap();
        assert_eq!(changes.removed.columns(), ["id", "state"]);
        assert_eq!(show(&changes.removed), r#"1 "new""#);
        assert_eq!(changes.added.columns(), ["id", "state", "rank"]);
        assert_eq!(show(&changes.added), r#"1 "new" 7"#);
        assert_eq!(drain(&mut none), ["+ -"]);
        assert!(drain(&mut named).is_empty());

        run(&space, "UPDATE jobs SET rank = 8 WHERE id = 1");
        assert_eq!(drain(&mut all), [r#"+1 "new" 8 -1 "new" 7"#]);
    }
}

#[test]
fn other_definitions_neither_wake_nor_restart_a_query() {
    let space = jobs();
    // The compiler asks the loader whether `main` is a module each time that it runs.
    let compilations = Arc::new(AtomicUsize::new(0));
    let counted = compilations.clone();
    let query = Query::sql("SELECT id FROM main.urgent").module_loader(move |_| {
        counted.fetch_add(1, Ordering::Relaxed);
        Ok(None)
    });
    let mut watching = started(&space, query, "+1 -");
    assert!(!wakes(&mut watching, || {
        run(
            &space,
            "CREATE TABLE jobs2 (k); CREATE VIEW v AS SELECT id FROM jobs",
        );
        put_module(&space, "urgent", "other(n: 1).");
    }));
    run(
        &space,
        "ALTER TABLE jobs2 ADD x; INSERT INTO jobs VALUES (3, 'new')",
    );
    assert_eq!(drain(&mut watching), ["+3 -"]);
    assert_eq!(compilations.load(Ordering::Relaxed), 1);
}

#[test]
fn a_change_is_found_among_many_writes() {
    let space = jobs();
    let mut watching = started(&space, Query::sql("SELECT id FROM urgent"), "+1 -");
    let mut transaction = space.transaction().unwrap();
    for number in 0..5000 {
        transaction.set(format!("e{number}"), "n", number).unwrap();
    }
    let script = "DROP VIEW urgent; CREATE VIEW urgent AS SELECT 9 AS id";
    transaction.execute(script).unwrap();
    transaction.commit().unwrap();
    assert_eq!(drain(&mut watching), ["+9 -1"]);
}

#[test]
fn a_revocation_brings_back_the_earlier_view() {
    let [a, b] = devices();
    run(&a.space, JOBS);
    b.pull(&a);
    redefine(&b.space, "urgent", "SELECT 9 AS id");
    let mut plain = started(&b.space, "?- urgent(id: Id).", "+9 -");
    let program = "seen(id: Id) :- urgent(id: Id). ?- seen(id: Id).";
    let mut lockstep = b
        .space
        .watch(program)
        .unwrap()
        .sink("seen", |_| {})
        .unwrap();
    assert_eq!(drain(&mut lockstep), ["+9 -"]);
    a.space.revoke(b.replica.device()).unwrap();
    b.pull(&a);
    assert_eq!(drain(&mut plain), ["+1 -9"]);
    assert_eq!(drain(&mut lockstep), ["+1 -9"]);
}

#[test]
fn a_view_can_come_to_read_another_space() {
    let replica = Replica::in_memory().unwrap();
    let main = replica.create_space("main").unwrap();
    let other = replica.create_space("other").unwrap();
    run(&other, JOBS);
    run(&main, "CREATE VIEW v AS SELECT 0 AS id");
    let mut watching = started(&main, Query::sql("SELECT id FROM v"), "+0 -");
    redefine(&main, "v", "SELECT id FROM other.urgent");
    assert_eq!(drain(&mut watching), ["+1 -0"]);
    run(&other, "DROP VIEW urgent");
    assert_eq!(
        drain(&mut watching),
        ["changed: there is no relation `urgent`"]
    );
    run(&other, "CREATE VIEW urgent AS SELECT id FROM jobs");
    assert_eq!(drain(&mut watching), ["+2 -"]);
    run(&other, "DELETE FROM jobs WHERE id = 1");
    assert_eq!(drain(&mut watching), ["+ -1"]);

    redefine(&main, "v", "SELECT 0 AS id");
    assert_eq!(drain(&mut watching), ["+0 -2"]);
    replica.drop_space("other").unwrap();
    assert!(drain(&mut watching).is_empty());
}

#[test]
fn a_space_that_a_peers_view_names_is_awaited() {
    for has_sink in [false, true] {
        let [a, b] = devices();
        run(&a.space, "CREATE VIEW v AS SELECT 0 AS id");
        let mut watching = a.space.watch("w(id: I) :- v(id: I). ?- w(id: I).").unwrap();
        if has_sink {
            watching = watching.sink("w", |_| {}).unwrap();
        }
        assert_eq!(drain(&mut watching), ["+0 -"]);
        b.pull(&a);
        run(&b.replica.create_space("other").unwrap(), JOBS);
        redefine(&b.space, "v", "SELECT id FROM other.urgent");
        a.pull(&b);
        // `NotFound` would say that the subscription has ended.
        let error = watching.try_next().unwrap_err();
        assert_eq!(error.uri(), "error://query/semantic/resolution");
        assert!(error.message().contains("no space named"), "{error}");
        set(&a.space, "e", "n", 1);
        assert!(drain(&mut watching).is_empty());

        run(&a.replica.create_space("other").unwrap(), JOBS);
        assert_eq!(drain(&mut watching), ["+1 -0"]);
    }
}

#[test]
fn a_time_that_lies_ahead_stays_where_it_was_fixed() {
    let space = jobs();
    let query = "SELECT id FROM urgent AS OF '2999-01-01T00:00:00Z'
        UNION SELECT id + 10 FROM urgent";
    let mut watching = started(&space, Query::sql(query), "+1; 11 -");
    run(&space, "INSERT INTO jobs VALUES (3, 'new')");
    redefine(&space, "urgent", "SELECT id FROM jobs WHERE state = 'late'");
    assert_eq!(drain(&mut watching), ["+12 -11"]);
}

#[test]
fn a_sink_that_is_behind_sees_each_epoch_with_the_rules_that_it_had() {
    let space = space();
    put_module(&space, "rules", "big(n: N) :- _{n: N}, N > 10.");
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let watching = space.watch("#use rules\n?- big(n: N).").unwrap();
    let sink = move |changes: &pomodb::Changes| log.lock().unwrap().push(show(&changes.added));
    let mut watching = watching.sink("big", sink).unwrap();
    set(&space, "a", "n", 5);
    set(&space, "b", "n", 20);
    space.transact(|tx| tx.remove_module("rules")).unwrap();
    set(&space, "c", "n", 30);
    put_module(&space, "rules", "big(n: N) :- _{n: N}, N > 1.");
    set(&space, "d", "n", 2);

    let mut given = drain(&mut watching);
    assert!(given.remove(2).starts_with("changed: there is no module"));
    assert_eq!(given, ["+ -", "+20 -", "+5; 30 -", "+2 -"]);
    assert_eq!(*seen.lock().unwrap(), ["", "", "20", "5; 30", "2"]);
}

#[test]
fn carried_and_fed_tuples_outlive_a_change_of_rules() {
    let space = space();
    let rules = "#source press(button, floor)
        lit(button: B, floor: F)@next :- press(button: B, floor: F).
        lit(button: B, floor: F)@next :- lit(button: B, floor: F).";
    put_module(&space, "panel", rules);
    let mut watching = started(&space, "#use panel\n?- lit(button: B, floor: F).", "+ -");
    watching.feed("press", [1, 10]).unwrap();
    assert_eq!(drain(&mut watching), ["+1 10 -"]);

    let reordered = "#source other(n)\n#source press(button, floor)
        lit(floor: F, button: B)@next :- press(button: B, floor: F).
        lit(floor: F, button: B)@next :- lit(button: B, floor: F).
        lit(floor: 0, button: 0).";
    put_module(&space, "panel", reordered);
    assert_eq!(drain(&mut watching), ["+0 0 -"]);

    space.transact(|tx| tx.remove_module("panel")).unwrap();
    assert_eq!(drain(&mut watching).len(), 1);
    let refusal = watching.feed("press", [3, 30]).unwrap_err();
    assert!(refusal.message().starts_with(CHANGED));
    put_module(&space, "panel", reordered);
    assert_eq!(drain(&mut watching), ["+ -"]);

    put_module(&space, "limit", "most(n: 1).");
    let program = "#use limit\n#source ask(n)\n?- ask(n: N), most(n: N).";
    let mut asking = started(&space, program, "+ -");
    asking.feed("ask", [2]).unwrap();
    put_module(&space, "limit", "most(n: 2).");
    assert_eq!(drain(&mut asking), ["+2 -", "+ -2"]);
}

#[test]
fn the_changes_add_up_to_a_fresh_result_however_often_they_are_asked_for() {
    let script = [
        "INSERT INTO jobs VALUES (3, 'new')",
        "ALTER TABLE jobs ADD rank INTEGER",
        "DROP VIEW urgent; CREATE VIEW urgent AS SELECT * FROM jobs",
        "UPDATE jobs SET rank = 1 WHERE id = 3",
        "ALTER TABLE jobs ADD tries COUNTER",
        "UPDATE jobs SET tries = tries + 1 WHERE id = 1",
        "DROP TABLE jobs; CREATE TABLE jobs (name TEXT PRIMARY KEY)",
        "INSERT INTO jobs VALUES ('x')",
    ];
    for interval in 1..=4 {
        let space = jobs();
        let query = Query::sql("SELECT * FROM urgent");
        let mut follower = Follower(space.watch(&query).unwrap(), Set::new());
        for statements in script.chunks(interval) {
            for statement in statements {
                run(&space, statement);
            }
            assert_eq!(*follower.catch_up(), to_set(&space.query(&query).unwrap()));
        }
    }
}
