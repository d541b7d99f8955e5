//! `pomo.h` is what the source says, and keeps its own promises.

use std::fs;
use std::path::Path;

fn read(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

/// Each function's name and comment.
fn functions() -> Vec<(String, String)> {
    let header = read("include/pomo.h");
    let declarations = header
        .split("extern \"C\" {")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .filter(|item| item.ends_with(");"));
    let function = |item: &str| {
        let (comment, code): (Vec<&str>, Vec<&str>) =
            item.lines().partition(|line| line.starts_with("//"));
        (
            code[0]
                .split('(')
                .next()
                .unwrap()
                .rsplit([' ', '*'])
                .next()
                .unwrap()
                .to_owned(),
            comment.concat().replace("//", ""),
        )
    };
    declarations.map(function).collect()
}

#[test]
fn the_header_has_not_drifted() {
    let (root, mut generated) = (Path::new(env!("CARGO_MANIFEST_DIR")), Vec::new());
    let builder = cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap());
    builder
        .with_src(root.join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut generated);
    if std::env::var_os("POMO_WRITE_HEADER").is_some() {
        fs::write(root.join("include/pomo.h"), &generated).unwrap();
    }
    assert!(
        read("include/pomo.h").as_bytes() == generated,
        "run `POMO_WRITE_HEADER=1 cargo test -p pomodb-ffi`"
    );
}

#[test]
fn every_function_names_its_owner_and_its_threads_and_is_tested() {
    let (functions, misuse) = (functions(), read("tests/c/misuse.c"));
    let proper = ["data.c", "live.c", "links.c", "network.c", "support.h"]
        .map(|name| read(&format!("tests/c/{name}")))
        .concat();
    assert!(functions.len() > 80);
    for (name, comment) in functions {
        assert!(
            [
                "borrow",
                "caller frees",
                "caller commits",
                "Takes the",
                "the library's",
                "the watch's"
            ]
            .iter()
            .any(|words| comment.contains(words)),
            "{name}"
        );
        assert!(
            comment.contains("Any thread") || comment.contains("One thread at a time"),
            "{name}"
        );
        let takes_no_pointer = ["version", "boolean", "integer", "double"]
            .iter()
            .any(|end| name == format!("pomo_{end}"));
        assert!(
            proper.contains(&format!("{name}("))
                && (takes_no_pointer || misuse.contains(&format!("{name}("))),
            "{name}"
        );
    }
}
