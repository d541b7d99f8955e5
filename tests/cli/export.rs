//! An export says what it leaves out, and only then.

use crate::support::Device;

const JSON: [&str; 3] = ["export", "--format", "json"];
const CSV: [&str; 3] = ["export", "--format", "csv"];

/// What the note says is left out, or nothing if there is no note.
#[track_caller]
fn left_out(device: &Device, command: [&str; 3], flags: &[&str]) -> String {
    let notes = device.notes(&[&command[..], flags].concat());
    if notes.is_empty() {
        return notes;
    }
    assert!(
        notes.contains("`pomo bundle create FILE` keeps everything"),
        "{notes}"
    );
    let (phrases, _) = notes.split_once(';').unwrap();
    phrases.replace("this export leaves out ", "")
}

#[test]
fn plain_data_is_exported_in_silence() {
    let device = Device::new();
    device.pipe(
        &["import", "-"],
        "code,land,size,open\n007,NA,1.5,true\n12,DE,,false\n",
    );
    device.run(&["incr", "gone", "likes", "1"]);
    device.run(&["delete", "gone"]);
    for command in [
        JSON,
        CSV,
        ["export", "--format", "table"],
        ["export", "--car", "all.car"],
    ] {
        assert_eq!(left_out(&device, command, &[]), "");
    }
}

#[test]
fn each_omission_is_named_where_and_when_it_exists_and_a_car_file_keeps_it() {
    let tree = r#"{"op": "move_node", "entity": "a/1", "parent": "root"}"#;
    let cases: [(&[&str], &str, bool); 7] = [
        (&["apply", "tree"], "tree positions", true),
        (&["add", "a/1", "tags", "red"], "the type of sets", true),
        (&["incr", "a/1", "likes", "1"], "the type of counters", true),
        (
            &["splice", "a/1", "body", "0", "0", "Hi"],
            "the type of collaborative text",
            true,
        ),
        (
            &["sql", "CREATE TABLE a (k TEXT PRIMARY KEY)"],
            "table definitions",
            true,
        ),
        (
            &["sql", "CREATE VIEW a AS SELECT 1 AS one"],
            "view definitions",
            false,
        ),
        (&["rules", "put", "a", "rules"], "rule modules", false),
    ];
    for (edit, phrase, is_under_prefix) in cases {
        let device = Device::new();
        device.file("tree", tree);
        device.file("rules", "one(is: 1).");
        device.run(&["set", "b/1", "name", "plain"]);
        let before = device.json(&["heads"])[0]["commit"]["/"]
            .as_str()
            .unwrap()
            .to_owned();
        device.run(edit);
        assert_eq!(left_out(&device, JSON, &[]), phrase);
        let under_prefix = if is_under_prefix { phrase } else { "" };
        assert_eq!(left_out(&device, JSON, &["--prefix", "a"]), under_prefix);
        assert_eq!(left_out(&device, JSON, &["--prefix", "b"]), "");
        assert_eq!(left_out(&device, JSON, &["--as-of", &before]), "");

        device.run(&["export", "--car", "all.car"]);
        let restored = Device::new();
        restored.run(&["import", device.path().join("all.car").to_str().unwrap()]);
        assert_eq!(left_out(&restored, JSON, &[]), phrase);
    }
}

#[test]
fn a_nested_counter_belongs_to_its_record_among_few_or_many() {
    let device = Device::new();
    let rows: String = (0..600)
        .map(|n| format!("many/{n},1\nplain/{n},1\n"))
        .collect();
    device.pipe(&["import", "-"], &format!("_id,n\n{rows}"));
    device.pipe(
        &["put", "many/doc", "-"],
        r#"{"parts": [{"stock": {"name": "bolt"}}]}"#,
    );
    let nested = device.json(&["query", "?- E{name: \"bolt\"}."]);
    device.run(&["incr", nested[0]["E"].as_str().unwrap(), "sold", "1"]);
    for prefix in ["", "many/", "many/doc"] {
        assert_eq!(
            left_out(&device, JSON, &["--prefix", prefix]),
            "the type of counters"
        );
    }
    for prefix in ["plain/", "many/1"] {
        assert_eq!(left_out(&device, JSON, &["--prefix", prefix]), "");
    }
}

#[test]
fn cells_lose_types_and_nesting_which_json_keeps() {
    let device = Device::new();
    let records = r#"{"_id": "a", "mixed": 1, "zip": "12345", "at": [1, 2], "name": "12"}
        {"_id": "b", "mixed": "one", "raw": {"/": {"bytes": "AQ"}}, "name": "Twelve"}"#;
    device.pipe(&["import", "-"], records);
    assert_eq!(
        left_out(&device, CSV, &[]),
        r#"the types of values (in "mixed", "raw", "zip") and the nesting (in "at")"#
    );
    assert!(
        device
            .notes(&CSV)
            .contains("`--format json` keeps all of that")
    );
    assert_eq!(left_out(&device, JSON, &[]), "");
}

#[test]
fn a_shared_space_has_conflicts_authors_and_members_to_lose() {
    let first = Device::new();
    let second = first.member("writer");
    first.run(&["set", "lamp", "room", "hall"]);
    second.run(&["set", "lamp", "room", "attic"]);
    first.sync(&second);
    assert_eq!(
        left_out(&first, JSON, &[]),
        "the losing values of conflicts"
    );
    assert_eq!(
        left_out(&first, ["export", "--car", "all.car"], &[]),
        "the author and time of each write and the members"
    );
}
