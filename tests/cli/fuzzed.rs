//! The fuzz targets, on their seeds and on the inputs in `fuzz/cases`.
//!
//! That has a folder for each target, with inputs at the edges of its format. An input on which a
//! fuzzer has found a fault belongs there too.

use std::fs;
use std::path::{Path, PathBuf};

#[path = "../../fuzz/src/lib.rs"]
mod targets;

use targets::Outcome;

fn run(target: &str, input: &[u8]) -> Outcome {
    match target {
        "fact" => targets::fact(input),
        "commit" => targets::commit(input),
        "message" => targets::message(input),
        "car" => targets::car(input),
        "ticket" => targets::ticket(input),
        "program" => targets::program(input),
        "sql" => targets::sql(input),
        "edn" => targets::edn(input),
        "import" => targets::import(input),
        _ => panic!("there is no target {target}"),
    }
}

/// What is in a folder, which must exist and hold something.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let listing = fs::read_dir(folder).unwrap_or_else(|error| panic!("{folder:?}: {error}"));
    let mut paths: Vec<PathBuf> = listing.map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty(), "{folder:?} is empty");
    paths.sort();
    paths
}

/// `POMO_FUZZ_CORPUS=DIRECTORY` also writes the seeds there, as `fuzz/run` needs them.
#[test]
fn the_seeds_and_past_failures_pass() {
    let seeds = targets::seeds().unwrap();
    for (target, input) in &seeds {
        // A seed that is refused would not reach its target's assertions.
        if let Outcome::Refused(reason) = run(target, input) {
            panic!(
                "{target} refuses {:?}: {reason}",
                String::from_utf8_lossy(input)
            );
        }
    }
    let fragments = targets::fragments();
    for (target, input) in &fragments {
        run(target, input);
    }
    if let Some(corpus) = std::env::var_os("POMO_FUZZ_CORPUS") {
        for (number, (target, input)) in seeds.iter().chain(&fragments).enumerate() {
            let folder = Path::new(&corpus).join(target);
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join(format!("seed-{number}")), input).unwrap();
        }
    }

    let cases = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/cases"));
    for folder in entries(cases) {
        let target = folder.file_name().unwrap().to_str().unwrap();
        assert!(
            seeds.iter().any(|seed| seed.0 == target),
            "{target} has no seed"
        );
        for case in entries(&folder) {
            println!("{case:?}");
            run(target, &fs::read(&case).unwrap());
        }
    }
}
