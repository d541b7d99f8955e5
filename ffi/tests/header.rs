//! `pomo.h` is what the source says, and keeps its own promises.
//!
//! That it still serves the programs of earlier releases is checked by `tests/released/check-c`.

use std::fs;
use std::path::Path;

/// A function's comment says who owns what with one of these.
const OWNERSHIP_PHRASES: [&str; 6] = [
    "borrow",
    "caller frees",
    "caller commits",
    "Takes the",
    "the library's",
    "the watch's",
];

/// These take no pointer, so a caller cannot misuse them.
const WITHOUT_POINTERS: [&str; 4] = [
    "pomo_version",
    "pomo_boolean",
    "pomo_integer",
    "pomo_double",
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(name: &str) -> String {
    fs::read_to_string(root().join(name)).unwrap()
}

struct Function {
    name: String,
    /// Its lines joined, so that a phrase is found across a line break.
    comment: String,
}

impl Function {
    /// Reads a prototype with the comment above it.
    fn parse(paragraph: &str) -> Function {
        let (comment, code): (Vec<&str>, Vec<&str>) =
            paragraph.lines().partition(|line| line.starts_with("//"));
        let (result_and_name, _) = code[0].split_once('(').unwrap();
        let (_, name) = result_and_name.rsplit_once([' ', '*']).unwrap();
        Function {
            name: name.to_owned(),
            comment: comment.concat().replace("//", ""),
        }
    }
}

fn functions() -> Vec<Function> {
    let header = read("include/pomo.h");
    let (_, declarations) = header.split_once("extern \"C\" {").unwrap();
    declarations
        .split("\n\n")
        .filter(|paragraph| paragraph.ends_with(");"))
        .map(Function::parse)
        .collect()
}

#[test]
fn the_header_has_not_drifted() {
    let config = cbindgen::Config::from_file(root().join("cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new()
        .with_config(config)
        .with_src(root().join("src/lib.rs"))
        .generate()
        .unwrap();
    let mut generated = Vec::new();
    bindings.write(&mut generated);

    if std::env::var_os("POMO_WRITE_HEADER").is_some() {
        fs::write(root().join("include/pomo.h"), &generated).unwrap();
    }
    assert!(
        read("include/pomo.h").as_bytes() == generated,
        "run `POMO_WRITE_HEADER=1 cargo test -p pomodb-ffi`"
    );
}

#[test]
fn every_function_names_its_owner_and_its_threads_and_is_tested() {
    let misuse = read("tests/c/misuse.c");
    let proper_use = [
        "data.c",
        "live.c",
        "links.c",
        "members.c",
        "network.c",
        "stalls.c",
        "support.h",
    ]
    .map(|name| read(&format!("tests/c/{name}")))
    .concat();
    let functions = functions();
    assert!(functions.len() > 80);

    for Function { name, comment } in functions {
        assert!(
            OWNERSHIP_PHRASES.iter().any(|each| comment.contains(each)),
            "{name} does not say who owns what"
        );
        assert!(
            comment.contains("Any thread") || comment.contains("One thread at a time"),
            "{name} does not say which threads may call it"
        );
        let call = format!("{name}(");
        assert!(proper_use.contains(&call), "no C test calls {name}");
        assert!(
            WITHOUT_POINTERS.contains(&name.as_str()) || misuse.contains(&call),
            "misuse.c does not call {name}"
        );
    }
}
