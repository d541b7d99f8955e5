//! Each cargo feature of a release still exists, and turns on at least what it did.
//!
//! A line of a release's `features.txt` is a crate, a feature, and those that it turns on.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value as Json;

/// Today's table of a crate's features, as cargo reads it.
fn features_of(package: &str) -> Json {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--format-version", "1"])
        .output()
        .unwrap();
    let metadata: Json = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    let found = packages.iter().find(|each| each["name"] == package);
    found.expect("the crate is still there")["features"].clone()
}

/// All that a feature turns on, directly or through others.
fn turned_on<'a>(features: &'a Json, feature: &'a str) -> BTreeSet<&'a str> {
    let mut found = BTreeSet::new();
    let mut waiting = vec![feature];
    while let Some(next) = waiting.pop() {
        if found.insert(next)
            && let Some(implied) = features[next].as_array()
        {
            waiting.extend(implied.iter().filter_map(Json::as_str));
        }
    }
    found
}

#[test]
fn every_released_feature_turns_on_what_it_did() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released");
    let mut released = String::new();
    for entry in fs::read_dir(folder).unwrap() {
        let list = entry.unwrap().path().join("features.txt");
        if list.exists() {
            released += &fs::read_to_string(list).unwrap();
        }
    }
    assert!(!released.is_empty(), "no release is recorded");

    for line in released.lines() {
        let words: Vec<&str> = line.split(' ').collect();
        let [package, feature, implied @ ..] = words.as_slice() else {
            panic!("the line {line:?} names no feature");
        };
        let features = features_of(package);
        assert!(
            features.get(feature).is_some(),
            "{package} has lost the feature {feature}"
        );
        let today = turned_on(&features, feature);
        for name in implied {
            assert!(
                today.contains(name),
                "{package}'s feature {feature} no longer turns on {name}"
            );
        }
    }
}
