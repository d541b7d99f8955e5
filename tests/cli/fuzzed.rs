//! The fuzz targets, on their seeds and on every input that has ever failed.

use std::fs;
use std::path::Path;

#[path = "../../fuzz/src/lib.rs"]
mod targets;

fn run(target: &str, input: &[u8]) {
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

#[test]
fn the_seeds_and_past_failures_pass() {
    for (number, (target, input)) in targets::seeds().unwrap().into_iter().enumerate() {
        run(target, &input);
        if let Some(corpus) =
            std::env::var_os("POMO_FUZZ_CORPUS").map(|corpus| Path::new(&corpus).join(target))
        {
            fs::create_dir_all(&corpus).unwrap();
            fs::write(corpus.join(format!("seed-{number}")), input).unwrap();
        }
    }
    for folder in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/cases"))
        .into_iter()
        .flatten()
        .map(Result::unwrap)
    {
        for case in fs::read_dir(folder.path()).unwrap().map(Result::unwrap) {
            println!("{:?}", case.path());
            run(
                folder.file_name().to_str().unwrap(),
                &fs::read(case.path()).unwrap(),
            );
        }
    }
}
