//! Imports point one way: each top-level module of `store` and `core` names only those below it.
//!
//! This reads the source as text, and looks at the paths that start with `crate::`. A path through
//! the crate root's re-exports, such as `crate::Snapshot`, hides its layer and is refused too.

use std::fs;
use std::path::{Path, PathBuf};

struct Crate {
    folder: &'static str,
    /// From the bottom.
    layers: &'static [&'static str],
    /// Items of the bottom layer that any other may take from the crate's root.
    prelude: &'static [&'static str],
}

const STORE: Crate = Crate {
    folder: "store",
    layers: &[
        "host",
        "storage",
        "index",
        "graph",
        "types",
        "relations",
        "database",
        "access",
        "read",
        "write",
        "live",
        "exchange",
        "replica",
        "replication",
    ],
    prelude: &[],
};

const CORE: Crate = Crate {
    folder: "core",
    layers: &[
        "error", "limits", "lock", "model", "crdt", "builtins", "schema", "program", "engine",
        "lang",
    ],
    prelude: &["Error", "ErrorKind", "Result"],
};

#[test]
fn the_store_imports_only_downwards() {
    assert_layered(&STORE);
}

#[test]
fn the_core_imports_only_downwards() {
    assert_layered(&CORE);
}

#[test]
fn upward_paths_and_unlisted_modules_are_found() {
    let faults = |module, source| STORE.faults(module, source).len();
    assert_eq!(
        faults("read", "use crate::{index::{Cut, View}, read::rows};"),
        0
    );
    assert_eq!(
        faults("read", "/// See [`crate::Space`].\npub(crate) fn f() {}"),
        0
    );
    assert_eq!(faults("read", "use crate::write::Transaction;"), 1);
    assert_eq!(
        faults(
            "read",
            "use crate::{\n    index::{Cut, View},\n    live,\n};"
        ),
        1
    );
    assert_eq!(
        faults("read", "let url = \"a://b\"; crate::Snapshot::new();"),
        1
    );
    assert_eq!(faults("read", "use crate::*;"), 1);
    assert_eq!(faults("unlisted", ""), 1);
}

fn assert_layered(checked: &Crate) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(checked.folder)
        .join("src");
    let mut modules = Vec::new();
    let mut faults = Vec::new();
    for entry in entries(&root) {
        let module = entry.file_stem().unwrap().to_str().unwrap();
        if module == "lib" {
            continue;
        }
        for file in rust_files(&entry) {
            for fault in checked.faults(module, &fs::read_to_string(&file).unwrap()) {
                faults.push(format!("{}: {fault}", file.display()));
            }
        }
        modules.push(module.to_owned());
    }
    for layer in checked.layers {
        if !modules.iter().any(|module| module == layer) {
            faults.push(format!("the layer `{layer}` has no module"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

impl Crate {
    /// What is wrong with one file of a top-level module.
    fn faults(&self, module: &str, source: &str) -> Vec<String> {
        let Some(height) = self.layers.iter().position(|layer| *layer == module) else {
            return vec![format!("`{module}` is not in the list of layers")];
        };
        let allowed = [&self.layers[..=height], self.prelude].concat();
        names_after_crate(&without_comments(source))
            .into_iter()
            .filter(|name| !allowed.contains(name))
            .map(|name| format!("`crate::{name}` is not a layer below `{module}`"))
            .collect()
    }
}

/// A `//` starts a comment only at the start of a line or after a space, and so not in a URL.
fn without_comments(source: &str) -> String {
    let code = source.lines().filter(|line| !line.starts_with("//"));
    code.map(|line| line.split(" //").next().unwrap()).collect()
}

/// The `a` of each `crate::a`, and the `a` and `c` of each `crate::{a::b, c}`.
fn names_after_crate(code: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let Some(group) = path.strip_prefix('{') else {
            names.push(first_name(path));
            continue;
        };
        names.push(first_name(group));
        let mut depth = 0;
        for (offset, character) in group.char_indices() {
            match character {
                '{' => depth += 1,
                '}' if depth == 0 => break,
                '}' => depth -= 1,
                ',' if depth == 0 => names.push(first_name(&group[offset + 1..])),
                _ => {}
            }
        }
    }
    // A trailing comma is followed by no name.
    names.retain(|name| !name.is_empty());
    names
}

fn first_name(path: &str) -> &str {
    let ends_name = |character: char| !character.is_alphanumeric() && !"_*".contains(character);
    path.trim_start().split(ends_name).next().unwrap()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        entries(path)
            .iter()
            .flat_map(|entry| rust_files(entry))
            .collect()
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        vec![path.to_owned()]
    } else {
        Vec::new()
    }
}
