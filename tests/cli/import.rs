//! Delimited files, as people save them.

use serde_json::{Value as Json, json};

use crate::support::Device;

const CLEAN: &str =
    "code,town,height,people,coastal\n007,Århus,12.5,1200,true\n0E0,\"Côte, Nord\",3,,false\n";

fn expected() -> Vec<Json> {
    vec![
        json!({
            "_id": "007", "code": "007", "town": "Århus", "height": 12.5, "people": 1200,
            "coastal": true,
        }),
        json!({
            "_id": "0E0", "code": "0E0", "town": "Côte, Nord", "height": 3.0, "coastal": false,
        }),
    ]
}

fn imported(content: impl AsRef<[u8]>, flags: &[&str]) -> Vec<Json> {
    let device = Device::new();
    device.run(&[&["import", device.file("file.csv", content)], flags].concat());
    device.json(&["export"])
}

#[test]
fn ordinary_variants_give_the_same_facts() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let semicolons =
        "code;town;height;people;coastal\n007;Århus;12,5;1.200;TRUE\n0E0;Côte, Nord;3;;FALSE\n";
    let variants: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")).into(),
        CLEAN.trim_end().replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        semicolons.into(),
        format!("sep=;\n{semicolons}").into(),
        semicolons.replace(';', "\t").into(),
        format!("\n\n{}", CLEAN.replace('\n', "\n,,,,\n\n")).into(),
        format!("Towns of the north\n{CLEAN}").into(),
        format!("Towns,,,,\nExported today,,,,\n,,,,\n{CLEAN}").into(),
        CLEAN.replace('\n', ",\n").into(),
        CLEAN.replace("code,town,", " code , town,").into(),
        CLEAN.replace("1200", "\"1,200\"").into(),
    ];
    for variant in variants {
        assert_eq!(
            imported(&variant, &["--key", "code"]),
            expected(),
            "{}",
            String::from_utf8_lossy(&variant)
        );
    }
}

#[test]
fn what_is_ambiguous_or_broken_names_its_cause_and_imports_nothing() {
    let device = Device::new();
    let heads = device.heads();
    let cases: [(&[u8], &[&str], &str); 17] = [
        (
            b"a,b\n1,caf\xe9\n",
            &[],
            "line 2: this is not UTF-8 text; \
             name the file's encoding, as in `--encoding windows-1252`",
        ),
        (
            b"a;b\n1;1,234\n",
            &[],
            "line 2: \"1,234\" in the column \"b\" could have a decimal mark or a thousands \
             separator; pass `--decimal",
        ),
        (b"Names\nfirst,last\nAda,Lovelace\n", &[], "`--skip 1`"),
        (
            b"a,b\r\n1,2\r\n\r\n3\r\n4,5\r\n",
            &[],
            "line 4: this row has 1 cells",
        ),
        (
            b"a,b\n\"x\ny\",2\n3,4,5\n6,7\n",
            &[],
            "line 4: this row has 3 cells",
        ),
        (
            b"a,b\n1,2\n3,\"open\n4,5\n",
            &[],
            "line 3: a quote is opened",
        ),
        (
            b"a,b\n1,2\n3,4\n1,5\n",
            &["--key", "a"],
            "line 4: the key \"1\" is also on line 2",
        ),
        (
            b"a,b\n1,2\n,4\n",
            &["--key", "a"],
            "line 3: the key column \"a\" is empty",
        ),
        (b"name,b\n1,2\n", &["--key", "nme"], "did you mean `name`"),
        (
            b"a,b\n1,x\n",
            &["--type", "b=integer"],
            "line 2: \"x\" in the column \"b\" is not of the type integer",
        ),
        (b"a,a\n1,2\n", &[], "two columns \"a\""),
        (b"a,pomo/b\n1,2\n", &[], "error://input/reserved"),
        (b"", &[], "no header"),
        (
            b"Details,Readings\ndate,temp\nMonday,4\n",
            &["--key", "date"],
            "`--skip 1`",
        ),
        (b"a,b\n1,x\0\n", &[], "line 2: there is a zero byte"),
        (b"ab,AB\n1,2\n", &["--key", "Ab"], "has no column \"Ab\""),
        (b"PK\x03\x04", &[], "save it as CSV"),
    ];
    for (content, flags, message) in cases {
        let error = device.fail(&[&["import", device.file("file.csv", content)], flags].concat());
        assert!(
            error.starts_with("error://input/") && error.contains(message),
            "{error}"
        );
    }
    assert_eq!(device.heads(), heads);
}

#[test]
fn flags_settle_what_is_ambiguous() {
    let only = |content: &[u8], flags: &[&str]| imported(content, flags)[0]["b"].clone();
    assert_eq!(
        only(b"a,b\n1,caf\xe9\n", &["--encoding", "windows-1252"]),
        "café"
    );
    assert_eq!(only(b"a;b\n1;1,234\n", &["--decimal", "comma"]), 1.234);
    assert_eq!(only(b"a;b\n1;1,234\n", &["--decimal", "point"]), 1234);
    assert_eq!(
        only(b"Names\na,b\nAda,Lovelace\n", &["--skip", "1"]),
        "Lovelace"
    );
    assert_eq!(only(b"a,b\n1,007\n", &["--type", "b=integer"]), 7);
    assert_eq!(only(b"a,b\n1,12\n", &["--type", "b=string"]), "12");
    assert_eq!(
        only(b"a,b\n1,12345678901234567890\n", &[]),
        "12345678901234567890"
    );
}

#[test]
fn a_report_with_capitals_negative_amounts_and_a_total_is_understood() {
    let device = Device::new();
    let report = "ITEM,AMOUNT\nrent,(800.50)\nfees,2.25-\nTotal,(802.75)\n";
    let notes = String::from_utf8(
        device
            .output(&["import", "-", "--key", "item"], report)
            .stderr,
    )
    .unwrap();
    assert!(
        notes.contains("line 4: the last row looks like a total"),
        "{notes}"
    );
    let amounts: Vec<Json> = device
        .json(&["export"])
        .iter()
        .map(|row| row["AMOUNT"].clone())
        .collect();
    assert_eq!(amounts, [-802.75, -2.25, -800.5]);
}

#[test]
fn different_keys_stay_different() {
    let ids: Vec<Json> = imported(
        "a,b\nx/y,z\nx,y/z\nx%2Fy,z\n",
        &["--key", "a,b", "--prefix", "p/"],
    )
    .iter()
    .map(|row| row["_id"].clone())
    .collect();
    assert_eq!(ids, ["p/x%252Fy/z", "p/x%2Fy/z", "p/x/y%2Fz"]);
    assert_eq!(imported("a\n1\n1\n", &[]).len(), 2);
}

#[test]
fn importing_again_writes_only_changes() {
    let device = Device::new();
    let import = |content: &str| {
        device
            .json(&["import", device.file("file.csv", content), "--key", "code"])
            .remove(0)
    };
    assert_eq!(
        import(CLEAN),
        json!({"records": 2, "written": 9, "unchanged": 0})
    );
    let heads = device.heads();
    assert_eq!(
        (import(CLEAN)["written"].clone(), device.heads()),
        (json!(0), heads)
    );
    assert_eq!(import(&CLEAN.replace("1200", "1300"))["written"], 1);
}

#[test]
fn an_export_imports_as_it_was() {
    let first = Device::new();
    let second = Device::new();
    first.pipe(&["import", "-", "--key", "code"], CLEAN);
    for (attribute, value) in [
        ("=formula", "@SUM(A1)"),
        ("lines", "one\ntwo, \"three\""),
        ("tiny", "0.00000001"),
        ("_id", "x"),
    ] {
        first.run(&["set", "007", attribute, value]);
    }
    second.pipe(&["import", "-"], &first.run(&["export", "--format", "csv"]));
    assert_eq!(second.json(&["export"]), first.json(&["export"]));
}

#[test]
fn json_in_any_arrangement_gives_the_same_facts() {
    let records = [
        r#"{"id": 1, "at": {"x": [1.5, null]}, "none": null}"#,
        r#"{"id": "two", "ok": true}"#,
    ];
    let expected = [
        json!({"_id": "1", "id": 1, "at": {"x": [1.5, null]}}),
        json!({"_id": "two", "id": "two", "ok": true}),
    ];
    let array = format!("[\r\n{}\r\n]", records.join(",\r\n"));
    assert_eq!(
        imported(format!("\u{feff}{array}"), &["--key", "id"]),
        expected
    );
    assert_eq!(imported(records.join("\n\n"), &["--key", "id"]), expected);
    let wrapped = format!(r#"{{"meta": [[]], "data": {{"rows": {array}}}}}"#);
    assert_eq!(
        imported(&wrapped, &["--key", "id", "--array", "data.rows"]),
        expected
    );
    assert_eq!(
        imported(expected.each_ref().map(Json::to_string).join("\n"), &[]),
        expected
    );

    let device = Device::new();
    let heads = device.heads();
    let cases: [(&str, &[&str], &str); 7] = [
        ("{\"rows\": [{\"a\": 1}]}\n", &[], "`--array rows`"),
        (&wrapped, &["--array", "dta"], "did you mean `data`"),
        (
            "[{\"id\": 1},\n{\"id\": 2},\n{\n\"id\": 1}]",
            &["--key", "id"],
            "line 3: the key \"1\" is also on line 1",
        ),
        ("{\"a\": 1}\n{\"a\": }\n", &[], "line 2: expected value"),
        (
            "{\"a\": 1}\n{\"a\":\n 12345678901234567890}\n",
            &[],
            "line 3: \"12345678901234567890\" is out of range",
        ),
        ("[{\"a\": 0.12345678901234567890123}]", &[], "more digits"),
        (
            "[{\"a\": 1},\n 2]",
            &[],
            "line 2: a record must be an object",
        ),
    ];
    for (content, flags, message) in cases {
        let error = device.fail(&[&["import", device.file("file.json", content)], flags].concat());
        assert!(
            error.starts_with("error://input/") && error.contains(message),
            "{error}"
        );
    }
    assert_eq!(device.heads(), heads);
}
