//! `pomo watch` when another process changes the table that it reads.

use crate::support::{Device, Running};

/// The next lines, with single spaces, and without the epoch that a row starts with.
fn lines(watch: &mut Running, count: usize) -> Vec<String> {
    let plain = |line: String| {
        let words: Vec<&str> = line
            .split([' ', ','])
            .filter(|word| !word.is_empty())
            .collect();
        words.get(1..).unwrap_or_default().join(" ")
    };
    (0..count).map(|_| plain(watch.line())).collect()
}

fn jobs() -> Device {
    let device = Device::new();
    let script = "CREATE TABLE jobs (id INTEGER PRIMARY KEY); INSERT INTO jobs VALUES (1)";
    device.run(&["sql", script]);
    device
}

fn watch(device: &Device, format: &str) -> Running {
    device.start(&[
        "watch",
        "--lang",
        "sql",
        "SELECT * FROM jobs",
        "--format",
        format,
    ])
}

#[test]
fn csv_gets_a_new_header_with_a_new_column() {
    let device = jobs();
    let mut watch = watch(&device, "csv");
    assert_eq!(lines(&mut watch, 2), ["change id", "added 1"]);
    device.run(&["sql", "ALTER TABLE jobs ADD rank INTEGER DEFAULT 7"]);
    assert_eq!(
        lines(&mut watch, 4),
        ["removed 1", "", "change id rank", "added 1 7"]
    );
    device.run(&["sql", "INSERT INTO jobs VALUES (2, 8)"]);
    assert_eq!(lines(&mut watch, 1), ["added 2 8"]);
}

#[test]
fn json_leaves_out_the_rows_that_lack_a_new_column_and_ends_with_the_table() {
    let device = jobs();
    let mut watch = watch(&device, "json");
    assert!(
        watch
            .line()
            .ends_with(r#""added":[{"id":1}],"removed":[]}"#)
    );
    device.run(&[
        "sql",
        "ALTER TABLE jobs ADD rank INTEGER; INSERT INTO jobs VALUES (2, 8)",
    ]);
    assert!(
        watch
            .line()
            .ends_with(r#""added":[{"id":2,"rank":8}],"removed":[]}"#)
    );

    device.run(&["sql", "DROP TABLE jobs"]);
    assert_eq!(watch.line(), "");
    let log = device.log();
    assert!(
        log.contains("has changed under the live query: there is no relation `jobs`"),
        "{log}"
    );
}
