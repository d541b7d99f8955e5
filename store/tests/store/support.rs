//! Devices that share a space, and results in forms that are easy to compare.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use pomodb::replication::{self, History};
use pomodb::{Options, Query, Replica, Result, Role, Rows, Snapshot, Space, Value};

pub use crate::seeds::seeds;

pub type Set = BTreeSet<Vec<Value>>;

/// A replica in memory with a clock that the test sets, and one space.
pub struct Device {
    pub replica: Replica,
    pub space: Space,
    pub clock: Arc<AtomicI64>,
}

impl Device {
    pub fn at(&self, time: i64) -> &Space {
        self.clock.store(time, Ordering::Relaxed);
        &self.space
    }

    pub fn pull(&self, other: &Device) {
        copy(&other.space, &self.replica).unwrap();
    }
}

/// Devices that share a space as writers. Their tails are tiny, so that tests reach the disk.
pub fn devices<const N: usize>() -> [Device; N] {
    let opened: [_; N] = std::array::from_fn(|number| {
        let clock = Arc::new(AtomicI64::new(0));
        let read = clock.clone();
        let options = Options::new()
            .cache_bytes(0)
            .device_key(&[number as u8 + 1; 32]);
        (
            options
                .clock(move || read.load(Ordering::Relaxed))
                .in_memory()
                .unwrap(),
            clock,
        )
    });
    let founded = opened[0].0.create_space("main").unwrap();
    for (replica, _) in &opened[1..] {
        founded.grant(replica.device(), Role::Writer).unwrap();
    }
    opened.map(|(replica, clock)| Device {
        space: copy(&founded, &replica).unwrap(),
        replica,
        clock,
    })
}

pub fn blocks(space: &Space) -> Vec<Vec<u8>> {
    let history = History::of(space).unwrap();
    (0..history.commits())
        .map(|number| history.block(number).unwrap().1)
        .collect()
}

pub fn receive(space: &Space, to: &Replica, blocks: Vec<Vec<u8>>) -> Result<u64> {
    replication::receive(
        to,
        replication::space_id(space),
        space.name(),
        &[],
        blocks,
        None,
    )
    .map(|stored| stored.iter().filter(|(_, is_new)| *is_new).count() as u64)
}

/// Hands every commit of a space to a replica.
pub fn copy(space: &Space, to: &Replica) -> Result<Space> {
    receive(space, to, blocks(space))?;
    to.space(space.name())
}

pub fn space() -> Space {
    Replica::in_memory().unwrap().create_space("main").unwrap()
}

pub fn set(space: &Space, entity: &str, attribute: &str, value: impl Into<Value>) {
    space
        .transact(|tx| tx.set(entity, attribute, value))
        .unwrap();
}

pub fn to_set(rows: &Rows) -> Set {
    let set: Set = rows
        .iter()
        .map(|row| {
            row.values()
                .map(|value| value.cloned().unwrap_or("(absent)".into()))
                .collect()
        })
        .collect();
    assert_eq!(set.len(), rows.len(), "a result is a set");
    set
}

pub fn answers(queries: &[&str], snapshot: &Snapshot) -> Vec<Set> {
    queries
        .iter()
        .map(|text| to_set(&snapshot.query(*text).unwrap()))
        .collect()
}

/// Rows as DAG-JSON values or `-`, with spaces between the values and `; ` between the rows.
pub fn show(rows: &Rows) -> String {
    let row = |row: pomodb::Row<'_>| {
        row.values()
            .map(|value| value.map_or("-".to_owned(), Value::to_string))
            .collect::<Vec<_>>()
            .join(" ")
    };
    rows.iter().map(row).collect::<Vec<_>>().join("; ")
}

#[track_caller]
pub fn ask(space: &Space, query: impl Into<Query>) -> String {
    show(&space.query(query).unwrap())
}

/// The URI of the error that a call must have given.
#[track_caller]
pub fn uri<T>(result: Result<T>) -> &'static str {
    result.err().expect("it must fail").uri()
}

/// `None` for an offset or a cursor that is not in the text or list. No other error may come.
#[track_caller]
pub fn in_range<T>(result: Result<T>) -> Option<T> {
    match result {
        Ok(found) => Some(found),
        Err(error) if error.is("error://input/position") => None,
        Err(error) => panic!("{error}"),
    }
}

/// A subscription, and the result that its changes add up to.
pub struct Follower(pub pomodb::Subscription, pub Set);

impl Follower {
    pub fn catch_up(&mut self) -> &Set {
        while let Some(changes) = self.0.try_next().unwrap() {
            assert!(
                to_set(&changes.removed)
                    .iter()
                    .all(|row| self.1.remove(row)),
                "only what was there is removed"
            );
            assert!(
                to_set(&changes.added)
                    .into_iter()
                    .all(|row| self.1.insert(row)),
                "only what was not there is added"
            );
        }
        &self.1
    }
}

/// A file of the public test data.
pub fn data(name: &str) -> std::fs::File {
    std::fs::File::open(std::path::Path::new(&std::env::var("POMO_TEST_DATA").unwrap()).join(name))
        .unwrap()
}
