//! The keystrokes of `automerge-paper`, with a durable commit every 1,000. Each engine takes every
//! edit by itself, and closing is timed too. Automerge and Loro append each commit to a file and
//! sync it, and write a compact snapshot on closing.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use automerge::transaction::Transactable;
use automerge::{ObjType, ROOT, ReadDoc};
use pomodb::Replica;

use crate::measure::{Figures, data, median, median_of, once, scratch, size, text, timed};
use crate::records::engines::{Automerge, Engine, Loro, Pomo};
use crate::report::{Report, Target, Unit};

const ENGINES: [&str; 3] = ["PomoDB", "Automerge", "Loro"];
const EDITS_PER_COMMIT: usize = 1000;
const SHORT: u64 = 1000;
const LONG: u64 = 1_000_000;

/// A position, a number of code points to remove, and text to insert.
type Edit = (usize, usize, String);

pub fn run(report: &mut Report) -> Result<()> {
    let mut replays = Vec::new();
    let mut opens = Vec::new();
    for engine in ENGINES {
        let folder = scratch()?;
        replays.push(once(&["text", "replay", engine, text(folder.path())?], 0)?);
        opens.push(median_of(3, || {
            once(&["text", "open", engine, text(folder.path())?], 0)
        })?);
    }
    report.table("automerge-paper", &ENGINES);
    report.row(
        "Replay",
        Unit::Seconds,
        replays.iter().map(|figures| figures["seconds"]),
    );
    report.row(
        "Size on disk",
        Unit::Bytes,
        replays.iter().map(|figures| figures["disk"]),
    );
    report.row(
        "Open and read the text",
        Unit::Seconds,
        opens.iter().map(|figures| figures["seconds"]),
    );
    report.target(
        "Text: our time over Automerge's",
        replays[0]["seconds"] / replays[1]["seconds"],
        Target::AtMost(2.0),
    );

    let keystroke =
        |length: u64| once(&["text", "typing"], length).map(|figures| figures["seconds"]);
    let short = keystroke(SHORT)?;
    let long = keystroke(LONG)?;
    report.table(
        "Characters in the text",
        &[&SHORT.to_string(), &LONG.to_string()],
    );
    report.row(
        "A commit of one keystroke, in memory",
        Unit::Seconds,
        [short, long],
    );
    report.target(
        "A keystroke: in the long text over the short",
        long / short,
        Target::AtMost(1.5),
    );
    Ok(())
}

pub fn step(arguments: &[&str], values: u64) -> Result<Figures> {
    let [step, engine, folder] = *arguments else {
        return typing(values as usize);
    };
    let trace: serde_json::Value = serde_json::from_reader(BufReader::new(
        flate2::read::GzDecoder::new(File::open(data("traces/automerge-paper.json.gz")?)?),
    ))?;
    let folder = Path::new(folder);
    if step == "open" {
        let (text, seconds) = timed(|| open(engine, folder))?;
        ensure!(trace["endContent"] == text, "{engine} has the wrong text");
        return Ok(Figures::of([("seconds", seconds)]));
    }
    let patches = trace["txns"]
        .as_array()
        .context("no transactions")?
        .iter()
        .map(|step| serde_json::from_value(step["patches"].clone()));
    let edits: Vec<Edit> = patches.collect::<Result<Vec<Vec<Edit>>, _>>()?.concat();
    let ((), seconds) = timed(|| replay(engine, folder, edits.chunks(EDITS_PER_COMMIT)))?;
    Ok(Figures::of([("seconds", seconds), ("disk", size(folder)?)]))
}

fn replay<'a>(
    engine: &str,
    folder: &Path,
    commits: impl Iterator<Item = &'a [Edit]>,
) -> Result<()> {
    match engine {
        "PomoDB" => {
            let Pomo(replica, space) = Pomo::open(folder)?;
            for edits in commits {
                space.transact(|tx| {
                    edits.iter().try_for_each(|(index, count, text)| {
                        tx.splice("paper", "body", *index, *count, text)
                    })
                })?;
            }
            Ok(replica.close()?)
        }
        "Automerge" => {
            let mut store = Box::new(Automerge::open(folder)?);
            let body = store.document.put_object(ROOT, "body", ObjType::Text)?;
            for edits in commits {
                edits.iter().try_for_each(|(index, count, text)| {
                    store
                        .document
                        .splice_text(&body, *index, *count as isize, text)
                })?;
                store.commit()?;
            }
            store.close()
        }
        _ => {
            let mut store = Box::new(Loro::open(folder)?);
            let body = store.document.get_text("body");
            for edits in commits {
                let splice = |(index, count, text): &Edit| {
                    body.delete(*index, *count)
                        .and_then(|()| body.insert(*index, text))
                };
                store.commit(|_| Ok(edits.iter().try_for_each(splice)?))?;
            }
            store.close()
        }
    }
}

fn open(engine: &str, folder: &Path) -> Result<String> {
    match engine {
        "PomoDB" => Ok(Pomo::open(folder)?
            .1
            .get("paper", "body")?
            .context("no text")?
            .as_str()
            .context("no text")?
            .to_owned()),
        "Automerge" => {
            let document = Automerge::open(folder)?.document;
            Ok(document.text(document.get(ROOT, "body")?.context("no text")?.1)?)
        }
        "Loro" => Ok(Loro::open(folder)?.document.get_text("body").to_string()),
        _ => bail!("there is no engine {engine}"),
    }
}

/// Keystrokes at random places of a text made of 20-character runs. In memory, so that the time of
/// `fsync` does not hide the time of the edit.
fn typing(length: usize) -> Result<Figures> {
    let space = Replica::in_memory()?.create_space("main")?;
    let mut random = fastrand::Rng::with_seed(1);
    for typed in (0..length).step_by(1000) {
        space.transact(|tx| {
            (typed..typed + 1000).step_by(20).try_for_each(|typed| {
                tx.splice(
                    "e",
                    "text",
                    random.usize(..=typed),
                    0,
                    "twenty characters in",
                )
            })
        })?;
    }
    let mut keystroke =
        || Ok(space.transact(|tx| tx.splice("e", "text", random.usize(..length), 0, "x"))?);
    let times = (0..1000)
        .map(|_| Ok(timed(&mut keystroke)?.1))
        .collect::<Result<_>>()?;
    let text = space.get("e", "text")?.context("no text")?;
    ensure!(
        text.as_str().map(str::len) == Some(length + 1000),
        "the text has the wrong length"
    );
    Ok(Figures::of([("seconds", median(times))]))
}
