//! The manual says what the program does.

use std::path::Path;
use std::process::Command;

use pomodb_core::ErrorKind;
use pomodb_core::builtins::Function;

use crate::support::Device;

/// Runs the `console` blocks of a page in one directory, in order. A command starts with `$ ` and
/// goes on with `> `, and the lines after it are what it prints.
fn run_examples(page: &str) -> usize {
    let device = Device::new();
    let folder = Path::new(env!("CARGO_BIN_EXE_pomo")).parent().unwrap();
    let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
    let blocks = page
        .split("```console")
        .skip(1)
        .map(|block| block.split("```").next().unwrap());
    let examples: Vec<&str> = blocks
        .flat_map(|block| block.split("\n$ ").skip(1))
        .collect();
    for example in &examples {
        let mut lines = example.lines().peekable();
        let mut script = format!("exec 2>&1\n{}", lines.next().unwrap());
        while let Some(line) = lines.next_if(|line| line.starts_with("> ")) {
            script += &format!("\n{}", &line[2..]);
        }
        let output = Command::new("sh")
            .args(["-c", &script])
            .current_dir(device.path())
            .env("PATH", &path)
            .env_remove("POMO_DB")
            .output()
            .unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(printed.lines().eq(lines), "$ {example}\nprinted\n{printed}");
    }
    examples.len()
}

#[test]
fn the_examples_of_the_manual_print_what_it_says() {
    assert!(run_examples(include_str!("../../docs/queries.md")) > 10);
    assert!(run_examples(include_str!("../../docs/crdts.md")) > 5);
    assert!(run_examples(include_str!("../../docs/sql.md")) > 8);
    assert!(run_examples(include_str!("../../docs/find-where.md")) > 4);
}

#[test]
fn every_error_and_function_is_documented() {
    for kind in ErrorKind::ALL {
        assert!(
            include_str!("../../docs/errors.md").contains(&format!("`{}`", kind.uri())),
            "{kind:?}"
        );
    }
    for name in Function::builtin_names() {
        assert!(
            include_str!("../../docs/queries.md").contains(&format!("`{name}(")),
            "{name}"
        );
    }
}
