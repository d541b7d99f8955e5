//! Columns that are numbers or dates to a person: with markers of missing values, with units, and
//! with dates in any spelling.

use serde_json::{Value as Json, json};

use crate::support::Device;

/// Imports the content, and returns the notes and what each record then has under `v`.
#[track_caller]
fn import_into(device: &Device, content: &str, flags: &[&str]) -> (Json, String) {
    let notes = device.notes(&[&["import", device.file("file", content)], flags].concat());
    let records = device.json(&["export"]);
    let values = records.iter().map(|record| record["v"].clone());
    (values.collect(), notes)
}

#[track_caller]
fn import(content: &str, flags: &[&str]) -> (Json, String) {
    import_into(&Device::new(), content, &[&["--key", "k"], flags].concat())
}

/// A file with these cells in the column `v`.
fn csv(cells: &[&str]) -> String {
    let rows = ('a'..)
        .zip(cells)
        .map(|(key, cell)| format!("{key};{cell}\n"));
    format!("k;v\n{}", rows.collect::<String>())
}

/// The same as JSON Lines, with a blank line in place of the header.
fn json_lines(cells: &[&str]) -> String {
    let rows = ('a'..)
        .zip(cells)
        .map(|(key, cell)| format!("\n{}", json!({"k": key, "v": cell})));
    rows.collect()
}

const FORMATS: [fn(&[&str]) -> String; 2] = [csv, json_lines];

#[track_caller]
fn assert_says(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in {message:?}");
    }
}

#[test]
fn markers_among_numbers_are_missing() {
    let markers = [
        " n/a ", "NaN", "#N/A", "-", "NA", "Null", "#DIV/0!", "–", "--", "\\N",
    ];
    let (values, notes) = import(&csv(&[&["40", "7"], &markers[..]].concat()), &[]);
    let mut expected = vec![json!(40), json!(7)];
    expected.resize(12, Json::Null);
    assert_eq!(values, json!(expected));
    assert_says(
        &notes,
        &["line 4", "column \"v\"", "10 such cells", "`--type v=text`"],
    );

    assert_eq!(
        import(&csv(&["1,5", "n.a.", "1.200"]), &[]).0,
        json!([1.5, null, 1200.0])
    );
    assert_eq!(import(&csv(&["TRUE", "#N/A"]), &[]).0, json!([true, null]));
}

#[test]
fn markers_stay_in_text_and_in_keys() {
    for cells in [["DE", "NA"], ["007", "-"], ["NA", "n/a"]] {
        assert_eq!(import(&csv(&cells), &[]), (json!(cells), String::new()));
    }
    let kept = import(&csv(&["1", "NA"]), &["--type", "v=text"]);
    assert_eq!(kept, (json!(["1", "NA"]), String::new()));
    let keyed = import_into(&Device::new(), &csv(&["1", "NA"]), &["--key", "v"]);
    assert_eq!(keyed.0, json!(["1", "NA"]));
    // JSON says itself that this is a string.
    let mixed = import("{\"k\":1,\"v\":2}\n{\"k\":2,\"v\":\"NA\"}", &[]);
    assert_eq!(mixed.0, json!([2, "NA"]));
}

#[test]
fn markers_are_missing_under_a_given_type() {
    for format in FORMATS {
        let content = format(&["4", "NaN"]);
        let (values, notes) = import(&content, &["--type", "v=double"]);
        assert_eq!(values, json!([4.0, null]));
        assert_says(&notes, &["line 3", "missing"]);

        let device = Device::new();
        let keyed = [
            "import",
            device.file("file", &content),
            "--key",
            "v",
            "--type",
            "v=int",
        ];
        assert_says(&device.fail(&keyed), &["line 3", "not of the type"]);
    }
}

#[test]
fn a_table_says_which_columns_have_missing_values() {
    let numbers = "{\"k\":\"a\",\"v\":4}\n{\"k\":\"b\",\"v\":\"-\"}";
    for (content, of, expected) in [
        (csv(&["4", "-"]), "INTEGER", json!([4, null])),
        (csv(&["4", "-"]), "REAL", json!([4.0, null])),
        (csv(&["4", "-"]), "TEXT", json!(["4", "-"])),
        (numbers.to_owned(), "INTEGER", json!([4, null])),
    ] {
        let device = Device::new();
        device.run(&[
            "sql",
            &format!("CREATE TABLE t (k TEXT PRIMARY KEY, v {of})"),
        ]);
        let (values, notes) = import_into(&device, &content, &["--table", "t"]);
        assert_eq!(values, expected);
        assert_eq!(notes.contains("missing"), of != "TEXT", "{notes}");
    }
}

#[test]
fn a_currency_sign_or_unit_gets_a_warning() {
    for format in FORMATS {
        for (cells, unit) in [
            (["$12.50", "n/a", "-$1,200.00"], "\"$\""),
            (["12,50 €", "£3", "4 €"], "\"€\""),
            (["12 kg", "900 g", "3kg"], "\"kg\""),
            (["45%", "5%", "-"], "\"%\""),
            (["3 knots", "4 knots", "5 knots"], "\"knots\""),
        ] {
            let (values, notes) = import(&format(&cells), &[]);
            assert_eq!(values, json!(cells));
            assert_says(
                &notes,
                &["line 2", "column \"v\"", "would be a number", unit],
            );
        }
        for cells in [
            ["12A", "14A"],
            ["1 Broadway", "5 Strand"],
            ["1.2.10", "1.3.11"],
        ] {
            assert_eq!(import(&format(&cells), &[]), (json!(cells), String::new()));
        }
    }
}

#[test]
fn dates_in_mixed_spellings_become_times_that_sort() {
    let cells = [
        "3/4/2024",
        "April 3rd, 2024 9:05 PM",
        "2024-04-04T01:00:00+02:00",
        "Wed, 3 Apr 2024 23:00:00.5 GMT",
        "13.04.24",
        "n/a",
        "",
    ];
    for format in FORMATS {
        let (values, notes) = import(&format(&cells), &["--type", "v=time"]);
        let expected = json!([
            "2024-04-03T00:00:00.000Z",
            "2024-04-03T21:05:00.000Z",
            "2024-04-03T23:00:00.000Z",
            "2024-04-03T23:00:00.500Z",
            "2024-04-13T00:00:00.000Z",
            null,
            null,
        ]);
        assert_eq!(values, expected);
        assert_says(&notes, &["1950 to 2049", "has no time zone", "missing"]);
    }
}

#[test]
fn the_order_comes_from_the_flag_the_column_or_the_file() {
    let march = "2024-03-04T00:00:00Z";
    let april = "2024-04-03T00:00:00Z";
    for format in FORMATS {
        for (cells, flags, first) in [
            (
                ["3/4/2024", "4/4/2024"],
                &["--date-order", "dmy"][..],
                april,
            ),
            (["3/4/2024", "4/4/2024"], &["--date-order", "mdy"], march),
            (["3/4/2024", "4/13/2024"], &[], march),
            (["3/4/2024", "Mon 5/6/2024"], &[], march),
            (["2024/3/4", "4/4/2024"], &["--date-order", "dmy"], march),
            (["2024/3/4", "4/4/2024"], &[], march),
        ] {
            let (values, notes) = import(&format(&cells), &[&["--type", "v=time"], flags].concat());
            assert_eq!(
                (values[0].as_str(), &*notes),
                (Some(first), ""),
                "{cells:?}"
            );
        }
    }
    let both = ["--type", "v=time", "--type", "w=time"];
    let (values, notes) = import("k,v,w\na,3/4/2024,3/14/2024\n", &both);
    assert_eq!(values, json!([march]));
    assert_says(&notes, &["month first, as another column"]);
}

#[test]
fn a_doubtful_or_impossible_date_names_its_line_and_imports_nothing() {
    let device = Device::new();
    let heads = device.heads();
    for format in FORMATS {
        for (cells, flags, message) in [
            (
                ["4/4/2024", "3/4/2024"],
                &[][..],
                "`--date-order dmy` or `--date-order mdy`",
            ),
            (
                ["4/13/2024", "13/4/2024"],
                &[],
                "\"4/13/2024\" on line 2 has the month first",
            ),
            (
                ["3/4/2024", "4/13/2024"],
                &["--date-order", "dmy"],
                "no date with the day first",
            ),
            (["3/4/2024", "30/2/2024"], &[], "does not exist"),
            (["3/4/2024", "soon"], &[], "is not a date"),
            (["3/4/2024", "45385"], &[], "but a number"),
        ] {
            let file = device.file("file", format(&cells));
            let error = device.fail(&[&["import", file, "--type", "v=time"], flags].concat());
            assert_says(&error, &["error://input/", "line 3", cells[1], message]);
        }
    }
    assert_eq!(device.heads(), heads);
}

#[test]
fn a_time_names_the_same_record_however_it_is_spelled() {
    for format in FORMATS {
        for (flags, id) in [
            (["--key", "v"], "2024-04-03T00:00:00Z"),
            (["--table", "t"], "t/2024-04-03T00:00:00Z"),
        ] {
            let device = Device::new();
            device.run(&["sql", "CREATE TABLE t (v DATE PRIMARY KEY, k TEXT)"]);
            for cell in ["3 Apr 2024", "2024/4/3"] {
                import_into(
                    &device,
                    &format(&[cell]),
                    &[&flags[..], &["--type", "v=time"]].concat(),
                );
            }
            let expected = json!({"_id": id, "k": "a", "v": "2024-04-03T00:00:00Z"});
            assert_eq!(device.json(&["export"]), [expected]);
        }
    }
}

#[test]
fn a_type_reaches_into_a_json_record_or_says_that_it_found_nothing() {
    let record = r#"{"k": 1, "v": {"at": "3 Apr 2024"}}"#;
    let (values, notes) = import(record, &["--type", "v.at=time", "--type", "when=time"]);
    assert_eq!(values, json!([{"at": "2024-04-03T00:00:00Z"}]));
    assert_says(&notes, &["no record has \"when\""]);
}

#[test]
fn dates_without_the_flag_stay_text_and_a_note_names_it() {
    for format in FORMATS {
        let cells = ["3/4/2024", "5 May 2024"];
        let (values, notes) = import(&format(&cells), &[]);
        assert_eq!(values, json!(cells));
        assert_says(&notes, &["line 2", "`--type v=time`"]);
        assert_eq!(import(&format(&cells), &["--type", "v=text"]).1, "");
        assert_eq!(
            import(&format(&["2024-04-03", "2024-04-03 10:00"]), &[]).1,
            ""
        );
    }
}
