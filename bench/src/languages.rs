//! The same questions in PomoLogic, SQL and find/where, over one table.

use anyhow::{Result, ensure};
use pomodb::{Language, Query, Space};

use crate::measure::{median, scratch, timed};
use crate::records::engines::Pomo;
use crate::report::{Report, Target, Unit};

const ROWS: u32 = 20_000;
const RUNS: usize = 15;

const QUESTIONS: [(&str, [&str; 3]); 4] = [
    (
        "Range",
        [
            "?- parts(name: N, grams: G), G < 50.",
            "SELECT name, grams FROM parts WHERE grams < 50",
            "[:find ?n ?g :where [?e :name ?n] [?e :grams ?g] [(< ?g 50)]]",
        ],
    ),
    (
        "Join",
        [
            "?- parts(name: N, maker: 7, inside: _W), parts(name: _W, grams: G).",
            "SELECT p.name, w.grams FROM parts p JOIN parts w ON w.name = p.inside \
             WHERE p.maker = 7",
            "[:find ?n ?g :where [?p :name ?n] [?p :maker 7] [?p :inside ?i] [?w :name ?i] \
             [?w :grams ?g]]",
        ],
    ),
    (
        "Aggregate",
        [
            "?- parts(maker: M), Total := sum G : parts(maker: M, grams: G).",
            "SELECT maker, sum(grams) FROM parts GROUP BY maker",
            "[:find ?m (sum ?g) :with ?e :where [?e :maker ?m] [?e :grams ?g]]",
        ],
    ),
    (
        "Recursion",
        [
            concat!(
                r#"within(part: P) :- parts(name: P, inside: "p20"). "#,
                r#"within(part: P) :- within(part: W), parts(name: P, inside: W).
               ?- within(part: P)."#,
            ),
            "WITH RECURSIVE within(part) AS (SELECT name FROM parts WHERE inside = 'p20'
               UNION SELECT name FROM parts JOIN within ON inside = part) SELECT part FROM within",
            r#"[:find ?p :where (within ?p) :rules [[(within ?p) [?e :name ?p] [?e :inside "p20"]]
                 [(within ?p) (within ?w) [?e :inside ?w] [?e :name ?p]]]]"#,
        ],
    ),
];

pub fn run(report: &mut Report) -> Result<()> {
    let folder = scratch()?;
    fill(&Pomo::open(folder.path())?.1)?;
    let Pomo(_replica, space) = Pomo::open(folder.path())?;
    report.table(
        &format!("A table of {ROWS} rows"),
        &["PomoLogic", "SQL", "Find/where"],
    );
    let mut worst: f64 = 1.0;
    for (name, texts) in QUESTIONS {
        let mut answers = Vec::new();
        let mut times = Vec::new();
        for (text, language) in
            texts
                .into_iter()
                .zip([Language::Logic, Language::Sql, Language::Edn])
        {
            let ask = || Ok(space.query(Query::new(text).language(language))?);
            answers.push(ask()?.deserialize::<Vec<pomodb::Value>>()?);
            times.push(median(
                (0..RUNS)
                    .map(|_| Ok(timed(ask)?.1))
                    .collect::<Result<_>>()?,
            ));
        }
        ensure!(
            !answers[0].is_empty() && answers.iter().all(|rows| *rows == answers[0]),
            "{name}: the answers differ"
        );
        worst = worst.max(times[1].max(times[2]) / times[0]);
        report.row(name, Unit::Seconds, times);
    }
    report.target(
        "SQL or find/where: its time over PomoLogic's, at worst",
        worst,
        Target::AtMost(2.0),
    );
    Ok(())
}

/// A binary tree of parts.
fn fill(space: &Space) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let row = |part: u32| {
        format!(
            "('p{part}', 'p{}', {}, {})",
            part / 2,
            random.u32(..50),
            random.u32(..1000)
        )
    };
    let rows: Vec<String> = (1..=ROWS).map(row).collect();
    space.execute(
        "CREATE TABLE parts (name TEXT PRIMARY KEY, inside TEXT, maker INTEGER, grams INTEGER)",
    )?;
    Ok(space
        .execute(format!("INSERT INTO parts VALUES {}", rows.join(",")))
        .map(drop)?)
}
