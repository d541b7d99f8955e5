//! What front ends build on: errors, owned transactions, operations, streams, tables and sharing.

use std::error::Error as _;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use futures::executor::block_on;
use futures::stream::FusedStream;
use futures::{FutureExt, StreamExt};
use pomodb::{
    ColumnType, Document, Error, ErrorKind, Operation, Options, Query, Replica, Sharing, Space,
    Transaction, Value,
};

fn space() -> Space {
    Replica::in_memory().unwrap().create_space("main").unwrap()
}

fn io_kind(error: &Error) -> Option<io::ErrorKind> {
    Some(error.source()?.downcast_ref::<io::Error>()?.kind())
}

#[test]
fn an_error_has_a_kind_and_keeps_the_systems_as_its_source() {
    let parse = space().query("?-").unwrap_err();
    assert_eq!(parse.kind(), ErrorKind::Parse);
    assert_eq!(io_kind(&parse), None);

    let file = tempfile::NamedTempFile::new().unwrap();
    let open = Replica::open(file.path().join("below")).unwrap_err();
    assert_eq!(open.kind(), ErrorKind::Io);
    assert_eq!(io_kind(&open), Some(io::ErrorKind::NotADirectory));
    assert_eq!(io_kind(&open.clone().context("at start")), io_kind(&open));

    let too_small: &mut [u8] = &mut [0; 8];
    let bundle = space()
        .snapshot()
        .unwrap()
        .write_bundle(&[], too_small)
        .unwrap_err();
    assert_eq!(bundle.kind(), ErrorKind::File);
    assert_eq!(io_kind(&bundle), Some(io::ErrorKind::WriteZero));
}

#[test]
fn a_transaction_ends_with_the_applications_own_error() {
    #[derive(Debug, PartialEq)]
    enum Failure {
        SoldOut,
        Database(ErrorKind),
    }
    impl From<Error> for Failure {
        fn from(error: Error) -> Failure {
            Failure::Database(error.kind())
        }
    }
    let space = space();
    let sell = |attribute: &str, outcome: Result<u8, Failure>| {
        space.try_transact(|tx| {
            tx.set("order", attribute, "kettle")?;
            outcome
        })
    };
    assert_eq!(sell("item", Err(Failure::SoldOut)), Err(Failure::SoldOut));
    assert_eq!(
        sell("pomo/item", Ok(1)),
        Err(Failure::Database(ErrorKind::Reserved))
    );
    assert_eq!(space.get("order", "item").unwrap(), None);
    assert_eq!(sell("item", Ok(1)), Ok(1));
    assert_eq!(space.get("order", "item").unwrap(), Some("kettle".into()));
}

#[test]
fn a_transaction_outlives_every_other_handle() {
    let directory = tempfile::tempdir().unwrap();
    let begin = || -> Transaction<'static> {
        let replica = Replica::open(directory.path()).unwrap();
        replica
            .space_or_create("main")
            .unwrap()
            .transaction()
            .unwrap()
    };
    let mut discarded = begin();
    discarded.set("lamp", "room", "attic").unwrap();
    drop(discarded);
    let mut kept = begin();
    kept.set("lamp", "watts", 60).unwrap();
    kept.commit().unwrap();

    // Each transaction has closed the replica as it ended, or this could not open it.
    let reopened = begin();
    assert_eq!(reopened.get("lamp", "room").unwrap(), None);
    assert_eq!(reopened.get("lamp", "watts").unwrap(), Some(60.into()));
}

#[test]
fn a_transaction_is_open_on_the_thread_that_last_used_it() {
    let replica = Replica::in_memory().unwrap();
    let space = replica.create_space("main").unwrap();
    let mut moved = space.transaction().unwrap();
    assert_eq!(
        replica.ensure_no_transaction().unwrap_err().kind(),
        ErrorKind::Locked
    );

    let (has_moved, wait_for_move) = mpsc::channel();
    let (may_commit, wait_to_commit) = mpsc::channel();
    let there = space.clone();
    let other = thread::spawn(move || {
        moved.set("count", "n", 1).unwrap();
        let refusal = there.transaction().unwrap_err();
        has_moved.send(()).unwrap();
        wait_to_commit.recv().unwrap();
        moved.commit().unwrap();
        refusal.kind()
    });
    wait_for_move.recv().unwrap();
    replica.ensure_no_transaction().unwrap();
    may_commit.send(()).unwrap();
    assert_eq!(
        space.transact(|tx| tx.get("count", "n")).unwrap(),
        Some(1.into())
    );
    assert_eq!(other.join().unwrap(), ErrorKind::Locked);
}

#[test]
fn a_what_if_is_ended_and_never_committed() {
    let space = space();
    let edit = |mut tx: Transaction<'static>| {
        tx.set("valve", "open", true).unwrap();
        tx
    };
    let now = space.snapshot().unwrap();
    let imagined = edit(now.begin_what_if()).end_what_if().unwrap();
    assert_eq!(imagined.get("valve", "open").unwrap(), Some(true.into()));

    let committed = edit(now.begin_what_if()).commit();
    assert_eq!(committed.unwrap_err().kind(), ErrorKind::Operation);
    let ended = edit(space.transaction().unwrap()).end_what_if();
    assert_eq!(ended.unwrap_err().kind(), ErrorKind::Operation);
    assert_eq!(space.get("valve", "open").unwrap(), None);
}

#[test]
fn each_operation_makes_its_edit() {
    let lines = r#"
        {"op":"put","entity":"e","value":{"gone":1,"list":["a","b"]}}
        {"op":"set","entity":"e","attribute":"name","value":"lamp"}
        {"op":"unset","entity":"e","attribute":"gone"}
        {"op":"fact","entity":"e","attribute":"raw","value":7}
        {"op":"add","entity":"e","attribute":"tags","value":"old"}
        {"op":"add","entity":"e","attribute":"tags","value":"new"}
        {"op":"commit"}
        {"op":"remove","entity":"e","attribute":"tags","value":"old"}
        {"op":"incr","entity":"e","attribute":"uses","value":3}
        {"op":"splice","entity":"e","attribute":"name","position":1,"delete":2,"value":"oo"}
        {"op":"insert_item","entity":"e","attribute":"list","position":2,"value":{"c":1}}
        {"op":"move_item","entity":"e","attribute":"list","position":2,"to":0}
        {"op":"remove_item","entity":"e","attribute":"list","position":1}
        {"op":"set","entity":"other","attribute":"a","value":1}
        {"op":"delete","entity":"other"}
        {"op":"move_node","entity":"kept","parent":"root"}
        {"op":"move_node","entity":"cut","parent":"kept"}
        {"op":"remove_node","entity":"cut"}"#;
    let space = space();
    let before = space.snapshot().unwrap().epoch();
    let mut tx = space.transaction().unwrap();
    for line in lines.trim().lines() {
        tx.apply(line.parse().unwrap()).unwrap();
    }
    tx.commit().unwrap();

    let after = space.snapshot().unwrap();
    assert_eq!(
        after.entity("e").unwrap().unwrap().document().to_string(),
        r#"{"list":[{"c":1},"b"],"name":"loop","raw":7,"tags":["new"],"uses":3}"#
    );
    assert_eq!(after.entity("other").unwrap(), None);
    let below = after.query("?- child(node: N).").unwrap();
    assert_eq!(below.deserialize::<String>().unwrap(), ["kept"]);
    assert_eq!(after.epoch(), before + 2);
}

#[test]
fn a_malformed_operation_is_refused_with_its_cause() {
    for (json, kind, cause) in [
        (
            r#"{"op":"inc"}"#,
            ErrorKind::Operation,
            "there is no operation",
        ),
        (
            r#"{"op":"delete"}"#,
            ErrorKind::Operation,
            r#"needs the key "entity""#,
        ),
        (
            r#"{"op":"commit","entity":"e"}"#,
            ErrorKind::Operation,
            "takes no key",
        ),
        (
            r#"{"op":"delete","entity":1}"#,
            ErrorKind::InvalidValue,
            "a string or bytes",
        ),
        (r#"{"op":"delete","#, ErrorKind::Operation, "EOF"),
        ("[]", ErrorKind::Operation, "one JSON object"),
    ] {
        let error = json.parse::<Operation>().unwrap_err();
        assert_eq!(error.kind(), kind, "{json}");
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn a_stream_is_woken_by_commits_survives_an_error_and_ends_with_the_replica() {
    let replica = Replica::in_memory().unwrap();
    let space = replica.create_space("main").unwrap();
    let mut stream = space
        .watch("?- _{n: _N}, Q := 12 / _N.")
        .unwrap()
        .into_stream();
    assert!(block_on(stream.next()).unwrap().unwrap().added.is_empty());
    assert!(stream.next().now_or_never().is_none());

    let mut after_setting = |divisor: i64| {
        thread::scope(|scope| {
            scope.spawn(|| {
                thread::sleep(Duration::from_millis(20));
                space.transact(|tx| tx.set("e", "n", divisor)).unwrap();
            });
            block_on(stream.next()).unwrap()
        })
    };
    assert_eq!(after_setting(0).unwrap_err().kind(), ErrorKind::Arithmetic);
    assert_eq!(
        after_setting(4)
            .unwrap()
            .added
            .deserialize::<i64>()
            .unwrap(),
        [3]
    );

    replica.close().unwrap();
    assert_eq!(
        block_on(stream.next()).unwrap().unwrap_err().kind(),
        ErrorKind::Closed
    );
    assert!(stream.is_terminated());
    assert!(block_on(stream.next()).is_none());
}

#[test]
fn rows_are_put_by_their_key() {
    let space = space();
    space
        .execute("CREATE TABLE lamps (id INTEGER PRIMARY KEY, room TEXT NOT NULL, lit BOOLEAN)")
        .unwrap();
    let table = space.snapshot().unwrap().table("Lamps").unwrap().unwrap();
    assert_eq!(table.key(), ["id"]);
    assert_eq!(table.column_type("LIT").unwrap(), ColumnType::Boolean);

    let put = |entity: Option<&str>, json: &str| {
        let Document::Object(cells) = json.parse().unwrap() else {
            panic!("{json}")
        };
        let row = space.transact(|tx| tx.put_row(&table, entity, cells))?;
        Ok::<_, Error>((row.entity, row.written, row.unchanged))
    };
    assert_eq!(
        put(None, r#"{"ID":1,"room":"hall"}"#),
        Ok(("lamps/1".into(), 2, 0))
    );
    assert_eq!(
        put(Some("lamps/1"), r#"{"id":1,"lit":1}"#),
        Ok(("lamps/1".into(), 1, 1))
    );
    for (entity, json) in [
        (None, r#"{"id":2}"#),
        (None, r#"{"room":"hall"}"#),
        (None, r#"{"id":1,"colour":"red"}"#),
        (None, r#"{"id":1,"ID":1}"#),
        (Some("lamps/2"), r#"{"id":1}"#),
    ] {
        assert_eq!(
            put(entity, json).unwrap_err().kind(),
            ErrorKind::Schema,
            "{json}"
        );
    }
    let rows = space.query(Query::sql("SELECT * FROM lamps")).unwrap();
    assert_eq!(
        rows.deserialize::<(u8, String, bool)>().unwrap(),
        [(1, "hall".into(), true)]
    );
}

#[test]
fn a_snapshot_lists_the_names_in_use_and_the_attributes_once_written() {
    let space = space();
    space.transact(|tx| tx.set("e", "gone", 1)).unwrap();
    space.transact(|tx| tx.unset("e", "gone")).unwrap();
    space.transact(|tx| tx.add("e", "tags", "a")).unwrap();
    let snapshot = space.snapshot().unwrap();
    assert_eq!(
        snapshot.attributes_written("e").unwrap(),
        ["gone", "tags"].map(Value::from)
    );

    let names = snapshot.vocabulary().unwrap();
    let has = |name: &str| names.iter().any(|known| known == name);
    assert_eq!(
        ["tags", "child", "sys.log", "gone"].map(has),
        [true, true, true, false]
    );
}

#[test]
fn a_refresh_tells_of_writes_through_another_open_of_a_shared_replica() {
    let directory = tempfile::tempdir().unwrap();
    let open = |sharing| {
        Options::new()
            .sharing(sharing)
            .open(directory.path())
            .unwrap()
    };
    let writer = open(Sharing::ReadWrite).create_space("main").unwrap();
    let reader = open(Sharing::ReadOnly);
    assert_eq!(reader.files(), [directory.path().join("replica.redb")]);

    let calls = Arc::new(AtomicUsize::new(0));
    let counted = calls.clone();
    let listener = reader.on_change(move || {
        counted.fetch_add(1, Ordering::SeqCst);
    });
    let mut watching = reader.space("main").unwrap().watch("?- _{n: N}.").unwrap();
    watching.try_next().unwrap().unwrap();

    writer.transact(|tx| tx.set("e", "n", 1)).unwrap();
    reader.refresh().unwrap();
    assert_eq!(calls.load(Ordering::SeqCst), 1);
    let changes = watching.try_next().unwrap().unwrap();
    assert_eq!(changes.added.deserialize::<i64>().unwrap(), [1]);

    drop(listener);
    writer.transact(|tx| tx.set("e", "n", 2)).unwrap();
    reader.refresh().unwrap();
    assert_eq!(calls.load(Ordering::SeqCst), 1);
}
