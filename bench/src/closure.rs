//! The transitive closure of Debian's package dependencies, whole and from one package.
//!
//! Each engine has the edges keyed by both ends: for PomoDB, a package is an entity and what it
//! needs are its attributes. Loading is not timed. PomoDB then reads the edges from its file, and
//! the peers from memory; ascent gets them already numbered.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use cozo::{DataValue, DbInstance, NamedRows, ScriptMutability};
use pomodb::Query;

use crate::measure::{Figures, data, median, median_of, once, scratch, text, timed};
use crate::records::engines::Pomo;
use crate::report::{Report, Target, Unit};

const PACKAGES: [&str; 3] = ["git", "python3", "gnome"];
const RECURSIONS: [&str; 2] = ["left", "right"];

fn edges() -> Result<impl Iterator<Item = Result<(String, String)>>> {
    let lines = BufReader::new(flate2::read::GzDecoder::new(File::open(data(
        "graphs/debian-depends.csv.gz",
    )?)?))
    .lines();
    Ok(lines.skip(1).map(|line| {
        line?
            .split_once(',')
            .map(|(from, to)| (from.to_owned(), to.to_owned()))
            .context("a line has no comma")
    }))
}

pub fn run(report: &mut Report) -> Result<()> {
    let folder = scratch()?;
    let Pomo(replica, space) = Pomo::open(folder.path())?;
    let mut tx = space.transaction()?;
    for (number, edge) in edges()?.enumerate() {
        let (from, to) = edge?;
        tx.set(&from, &to, true)?;
        if number % 5000 == 0 {
            tx.split()?;
        }
    }
    tx.commit().and(replica.close())?;

    let step = |engine: &str, step: &str, runs: usize| {
        median_of(runs, || {
            once(&["closure", engine, step, text(folder.path())?], 0)
        })
    };
    let whole = [
        step("PomoDB", "whole", 3)?,
        step("ascent", "whole", 3)?,
        step("Cozo", "whole", 1)?,
    ];
    let bound = [step("PomoDB", "bound", 1)?, step("Cozo", "bound", 1)?];
    report.table("Debian's dependencies", &["PomoDB", "ascent", "Cozo"]);
    report.row(
        "The whole closure",
        Unit::Seconds,
        whole.iter().map(|figures| figures["seconds"]),
    );
    report.row(
        "Its peak memory",
        Unit::Bytes,
        whole.iter().map(|figures| figures["memory"]),
    );
    let mut slowest: f64 = 0.0;
    for name in PACKAGES
        .into_iter()
        .flat_map(|package| RECURSIONS.map(|recursion| case(package, recursion)))
    {
        report.row(
            &name,
            Unit::Seconds,
            [bound[0][&name], f64::NAN, bound[1][&name]],
        );
        slowest = slowest.max(bound[0][&name] / bound[1][&name]);
    }
    report.target(
        "Closure: our time over ascent's",
        whole[0]["seconds"] / whole[1]["seconds"],
        Target::AtMost(3.0),
    );
    report.target(
        "Closure: our time over Cozo's",
        whole[0]["seconds"] / whole[2]["seconds"],
        Target::AtMost(0.2),
    );
    report.target(
        "Closure: memory, MiB",
        whole[0]["memory"] / f64::from(1 << 20),
        Target::AtMost(300.0),
    );
    report.target(
        "Bound queries: our time over Cozo's, at worst",
        slowest,
        Target::AtMost(1.0),
    );
    Ok(())
}

fn case(package: &str, recursion: &str) -> String {
    format!("What `{package}` needs, {recursion} recursion")
}

/// Counts the pairs of the closure, or with a package, what that needs.
type Ask = Box<dyn FnMut(&str, Option<&str>) -> Result<usize>>;

pub fn step(arguments: &[&str]) -> Result<Figures> {
    let [engine, step, folder] = *arguments else {
        bail!("a step needs an engine, a name and a folder")
    };
    let answers: serde_json::Value =
        serde_json::from_reader(File::open(data("graphs/debian-answers.json")?)?)?;
    let mut ask = match engine {
        "PomoDB" => pomodb(Path::new(folder))?,
        "ascent" => ascent()?,
        _ => cozo()?,
    };
    let mut time = |recursion: &str, package: Option<&str>| -> Result<f64> {
        let (count, seconds) = timed(|| ask(recursion, package))?;
        ensure!(
            *package.map_or(&answers["closure_pairs"], |package| &answers["needed_by"]
                [package])
                == count,
            "{engine} counted {count}"
        );
        Ok(seconds)
    };
    if step == "whole" {
        return Ok(Figures::of([("seconds", time("left", None)?)]));
    }
    let mut figures = Figures::default();
    for (package, recursion) in PACKAGES
        .into_iter()
        .flat_map(|package| RECURSIONS.map(|recursion| (package, recursion)))
    {
        figures = figures.with(
            &case(package, recursion),
            median(
                (0..11)
                    .map(|_| time(recursion, Some(package)))
                    .collect::<Result<_>>()?,
            ),
        );
    }
    Ok(figures)
}

fn pomodb(folder: &Path) -> Result<Ask> {
    let space = Pomo::open(folder)?.1;
    Ok(Box::new(move |recursion, package| {
        let body = if recursion == "left" {
            "reach(from: A, to: B), edge(from: B, to: C)"
        } else {
            "edge(from: A, to: B), reach(from: B, to: C)"
        };
        let query = Query::new(format!(
            "edge(from: A, to: B) :- value(entity: A, attribute: B).
             reach(from: A, to: B) :- edge(from: A, to: B).
             reach(from: A, to: C) :- {body}.
             ?- reach(from: {}, to: B).",
            if package.is_some() { "$package" } else { "A" }
        ));
        Ok(space
            .query(query.param("package", package.unwrap_or_default()))?
            .len())
    }))
}

ascent::ascent! {
    struct Closure;
    relation edge(u32, u32);
    relation reach(u32, u32);
    reach(a, b) <-- edge(a, b);
    reach(a, c) <-- reach(a, b), edge(b, c);
}

fn ascent() -> Result<Ask> {
    let mut numbers: HashMap<String, u32> = HashMap::new();
    let mut number = |name: String| {
        let next = numbers.len() as u32;
        *numbers.entry(name).or_insert(next)
    };
    let mut program = Closure {
        edge: edges()?
            .map(|edge| edge.map(|(from, to)| (number(from), number(to))))
            .collect::<Result<_>>()?,
        ..Closure::default()
    };
    Ok(Box::new(move |_, _| {
        program.run();
        Ok(program.reach.len())
    }))
}

fn cozo() -> Result<Ask> {
    let database = DbInstance::new("mem", "", "").map_err(|error| anyhow!("{error}"))?;
    database
        .run_default(":create edge {from: String, to: String}")
        .map_err(|error| anyhow!("{error}"))?;
    let rows = edges()?
        .map(|edge| edge.map(|(from, to)| vec![DataValue::from(from), DataValue::from(to)]))
        .collect::<Result<_>>()?;
    let rows = NamedRows::new(vec!["from".to_owned(), "to".to_owned()], rows);
    database
        .import_relations(BTreeMap::from([("edge".to_owned(), rows)]))
        .map_err(|error| anyhow!("{error}"))?;
    Ok(Box::new(move |recursion, package| {
        let body = if recursion == "left" {
            "reach[a, b], *edge[b, c]"
        } else {
            "*edge[a, b], reach[b, c]"
        };
        let query = if package.is_some() {
            "?[b] := reach[$package, b]"
        } else {
            "?[a, b] := reach[a, b]"
        };
        let script = format!("reach[a, b] := *edge[a, b]\nreach[a, c] := {body}\n{query}");
        let parameters = BTreeMap::from([(
            "package".to_owned(),
            DataValue::from(package.unwrap_or_default()),
        )]);
        Ok(database
            .run_script(&script, parameters, ScriptMutability::Immutable)
            .map_err(|error| anyhow!("{error}"))?
            .rows
            .len())
    }))
}
