//! The cost of one overwrite to live queries over a million facts.
//!
//! Each entity has a team, a score and eight other values. differential-dataflow keeps one query:
//! the register `team` joined with the register `score`, over all facts. PomoDB keeps 200, one for
//! each team, which between them hold the same rows.
//!
//! differential-dataflow stores nothing, so the write itself is left out of PomoDB's time too. What
//! counts is all that live queries add: the writer's routing, and bringing the woken queries up to
//! date. Routing is the difference from the same write to an unwatched copy.

use std::cell::RefCell;
use std::future::Future;
use std::path::Path;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use anyhow::{Result, bail, ensure};
use differential_dataflow::input::Input;
use pomodb::{Query, Space, Subscription};

use crate::measure::{Figures, idle_memory, median, once, scratch, text, timed};
use crate::records::engines::Pomo;
use crate::records::workload::Record;
use crate::report::{Report, Target, Unit};

const TEAMS: u64 = 200;
const OVERWRITES: u64 = 2000;

fn entity(overwrite: u64, entities: u64) -> u64 {
    overwrite * 7919 % entities
}

pub fn run(report: &mut Report, values: u64) -> Result<()> {
    let folders = [scratch()?, scratch()?];
    let folder = text(folders[0].path())?;
    let twin = text(folders[1].path())?;
    once(&["live", "load", folder], values)?;
    for file in folders[0].path().read_dir()? {
        let file = file?;
        std::fs::copy(file.path(), folders[1].path().join(file.file_name()))?;
    }
    let figures = [
        once(&["live", "PomoDB", folder, twin], values)?,
        once(&["live", "differential"], values)?,
    ];
    let idle = idle_memory()?;
    let memory = [
        once(&["live", "PomoDB", folder], values)?["memory"] - idle,
        figures[1]["memory"] - idle,
    ];
    report.table(
        &format!("Live queries over {values} facts"),
        &["PomoDB, 200 queries", "differential-dataflow, 1 query"],
    );
    report.row(
        "Start",
        Unit::Seconds,
        figures.iter().map(|figures| figures["start"]),
    );
    report.row(
        "Update after one overwrite",
        Unit::Seconds,
        figures.iter().map(|figures| figures["update"]),
    );
    report.row(
        "The durable write itself",
        Unit::Seconds,
        [figures[0]["write"], f64::NAN],
    );
    report.row("Peak memory above an idle process", Unit::Bytes, memory);
    report.target(
        "Live update: our time over differential-dataflow's",
        figures[0]["update"] / figures[1]["update"],
        Target::AtMost(1.0),
    );
    report.target(
        "Live queries: our memory over differential-dataflow's",
        memory[0] / memory[1],
        Target::AtMost(0.25),
    );
    Ok(())
}

pub fn step(arguments: &[&str], values: u64) -> Result<Figures> {
    match *arguments {
        ["load", folder] => load(&Pomo::open(Path::new(folder))?.1, values / 10),
        ["PomoDB", ref folders @ ..] => pomodb(
            &folders
                .iter()
                .map(|folder| Ok(Pomo::open(Path::new(folder))?.1))
                .collect::<Result<Vec<_>>>()?,
            values / 10,
        ),
        ["differential"] => {
            timely::execute_directly(move |worker| differential(worker, values / 10))
        }
        _ => bail!("there is no step {arguments:?}"),
    }
}

fn load(space: &Space, entities: u64) -> Result<Figures> {
    let mut tx = space.transaction()?;
    for number in 0..entities {
        let record = Record::new(number);
        record
            .fields()
            .skip(2)
            .try_for_each(|(attribute, value)| tx.set(record.id, attribute, value))?;
        tx.set(record.id, "team", (number % TEAMS) as i64)
            .and(tx.set(record.id, "score", number as i64))?;
        if number % 100 == 99 {
            tx.split()?;
        }
    }
    tx.commit()?;
    Ok(Figures::default())
}

/// Notes which query was woken, as an executor would.
struct Ready(usize, Arc<Mutex<Vec<usize>>>);

impl Wake for Ready {
    fn wake(self: Arc<Self>) {
        self.1.lock().expect("nothing panics with it").push(self.0);
    }
}

/// Takes a query's changes until it waits again, and counts their rows.
fn drain((subscription, waker): &mut (Subscription, Waker)) -> Result<usize> {
    let mut rows = 0;
    while let std::task::Poll::Ready(changes) =
        std::pin::pin!(subscription.changed()).poll(&mut Context::from_waker(waker))
    {
        rows += changes.map(|changes| changes.added.len() + changes.removed.len())?;
    }
    Ok(rows)
}

/// The first space is watched. The second, if given, is a copy that is not, and gets each write in
/// turn.
fn pomodb(spaces: &[Space], entities: u64) -> Result<Figures> {
    let space = &spaces[0];
    let overwrite = |space: &Space, number: u64| -> Result<f64> {
        let id = Record::new(entity(number, entities)).id;
        let score = fastrand::i64(..);
        Ok(timed(|| Ok(space.transact(|tx| tx.set(id, "score", score))?))?.1)
    };
    let woken = Arc::new(Mutex::new(Vec::new()));
    let (mut queries, start) = timed(|| {
        let start = |team: usize| {
            let subscription = space
                .watch(Query::new("?- E{team: $team, score: Score}.").param("team", team as i64))?;
            let mut query = (
                subscription,
                Waker::from(Arc::new(Ready(team, woken.clone()))),
            );
            ensure!(
                drain(&mut query)? as u64 == entities / TEAMS,
                "a query has the wrong rows"
            );
            Ok(query)
        };
        (0..TEAMS as usize).map(start).collect::<Result<Vec<_>>>()
    })?;
    let mut writes = Vec::new();
    let mut routings = Vec::new();
    let mut updates = Vec::new();
    for number in 1..=OVERWRITES {
        let unwatched = spaces
            .get(1)
            .map(|twin| overwrite(twin, number))
            .transpose()?;
        let watched = overwrite(space, number)?;
        writes.push(unwatched.unwrap_or(watched));
        routings.push(watched - unwatched.unwrap_or(watched));
        let (rows, seconds) = timed(|| {
            let woken = std::mem::take(&mut *woken.lock().expect("nothing panics with it"));
            woken
                .into_iter()
                .map(|team| drain(&mut queries[team]))
                .sum::<Result<usize>>()
        })?;
        ensure!(rows == 2, "an overwrite changed {rows} rows");
        updates.push(seconds);
    }
    let routing = median(routings).max(0.0);
    let write = median(writes);
    Ok(Figures::of([
        ("start", start),
        ("update", routing + median(updates)),
        ("write", write),
    ]))
}

/// Facts, entities and values are all plain numbers here, which flatters it.
fn differential(worker: &mut timely::worker::Worker, entities: u64) -> Result<Figures> {
    const TEAM: u8 = 0;
    const SCORE: u8 = 1;
    let changed = Rc::new(RefCell::new(0));
    let counter = changed.clone();
    let (mut facts, mut links, probe) = worker.dataflow::<u64, _, _>(|scope| {
        let (fact_input, facts) = scope.new_collection::<(u64, (u64, u8, i64)), isize>();
        let (link_input, superseded) = scope.new_collection::<u64, isize>();
        let current = facts
            .antijoin(superseded.distinct())
            .map(|(fact, (entity, attribute, value))| ((entity, attribute), (fact, value)));
        let values = current.reduce(|_, writes, winner| {
            winner.extend(writes.last().map(|((_, value), _)| (*value, 1_isize)))
        });
        let register = |wanted: u8| {
            values
                .clone()
                .flat_map(move |((entity, attribute), value)| {
                    (attribute == wanted).then_some((entity, value))
                })
        };
        let (probe, _) = register(TEAM)
            .join(register(SCORE))
            .consolidate()
            .inspect(move |_| *counter.borrow_mut() += 1)
            .probe();
        (fact_input, link_input, probe)
    });
    let mut advance =
        |epoch: u64, new: &mut dyn Iterator<Item = (u64, (u64, u8, i64))>, cause: Option<u64>| {
            timed(|| {
                new.for_each(|fact| facts.insert(fact));
                if let Some(cause) = cause {
                    links.insert(cause);
                }
                facts.advance_to(epoch);
                links.advance_to(epoch);
                facts.flush();
                links.flush();
                worker.step_while(|| probe.less_than(&epoch));
                Ok(changed.replace(0))
            })
        };
    let first = |fact: u64| {
        (
            fact,
            (
                fact / 10,
                (fact % 10) as u8,
                (if fact.is_multiple_of(10) {
                    fact / 10 % TEAMS
                } else {
                    fact / 10
                }) as i64,
            ),
        )
    };
    let (rows, start) = advance(1, &mut (0..10 * entities).map(first), None)?;
    ensure!(rows == entities, "the query has {rows} rows");
    let mut updates = Vec::new();
    for number in 1..=OVERWRITES {
        let entity = entity(number, entities);
        let fact = (10 * entities + number, (entity, SCORE, -(number as i64)));
        let (rows, seconds) = advance(
            number + 1,
            &mut std::iter::once(fact),
            Some(10 * entity + u64::from(SCORE)),
        )?;
        ensure!(rows == 2, "an overwrite changed {rows} rows");
        updates.push(seconds);
    }
    Ok(Figures::of([("start", start), ("update", median(updates))]))
}
