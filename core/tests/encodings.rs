//! The bytes of facts and values, against answers computed by other implementations.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use data_encoding::HEXLOWER;
use pomodb_core::model::{Cid, Fact, Value, cbor, json};
use serde_json::value::RawValue;

#[test]
fn facts_match_the_vectors() {
    let vectors = include_str!("vectors/facts.jsonl");
    assert_eq!(vectors.lines().count(), 16);
    for line in vectors.lines() {
        let vector: HashMap<&str, &RawValue> = serde_json::from_str(line).unwrap();
        let field = |name| json::parse(vector[name].get()).unwrap();
        let causes: Vec<Cid> = serde_json::from_str(vector["causes"].get()).unwrap();
        let causes = causes
            .iter()
            .map(|cause| Fact::cause(cause).unwrap())
            .collect();
        let entity = field("entity").as_bytes().unwrap().to_vec();
        let fact = Fact::new(entity, field("attribute"), field("value"), causes).unwrap();
        assert_eq!(
            Value::from(HEXLOWER.encode(&fact.encode())),
            field("hex"),
            "{line}"
        );
        assert_eq!(
            Value::from(fact.digest().to_string()),
            field("cid"),
            "{line}"
        );
        assert_eq!(Fact::decode(&fact.encode()).unwrap(), fact);
    }
}

#[test]
fn other_encodings_of_a_fact_are_refused() {
    let link = |byte: &str| format!("d82a58250001711e20{}", byte.repeat(32));
    let cases = [
        (
            "an integer that is not minimal",
            "844178616e180180".to_owned(),
        ),
        ("a half-precision double", "844178616ef93c0080".to_owned()),
        ("negative zero", "844178616efb800000000000000080".to_owned()),
        ("NaN", "844178616efb7ff800000000000080".to_owned()),
        ("infinity", "844178616efb7ff000000000000080".to_owned()),
        ("null", "844178616ef680".to_owned()),
        ("a string as the entity", "846178616e0180".to_owned()),
        ("a boolean as the attribute", "844178f50180".to_owned()),
        ("an array without a length", "9f4178616e0180ff".to_owned()),
        ("no causes", "834178616e01".to_owned()),
        ("a fifth field", "854178616e018001".to_owned()),
        ("trailing bytes", "844178616e018000".to_owned()),
        ("invalid UTF-8", "844178616e61ff80".to_owned()),
        (
            "DAG-JSON's form of bytes",
            "844178616ea1612fa16562797465736080".to_owned(),
        ),
        (
            "unsorted causes",
            format!("844178616e0182{}{}", link("02"), link("01")),
        ),
        (
            "a repeated cause",
            format!("844178616e0182{}{}", link("01"), link("01")),
        ),
        (
            "a cause that is no fact's CID",
            format!("844178616e0181d82a58250001711220{}", "01".repeat(32)),
        ),
    ];
    // Each case is one of these with one fault, so that it is refused for that and nothing else.
    for hex in [
        "844178616e0180".to_owned(),
        format!("844178616e0182{}{}", link("01"), link("02")),
    ] {
        Fact::decode(&HEXLOWER.decode(hex.as_bytes()).unwrap()).unwrap();
    }
    for (case, hex) in cases {
        assert!(
            Fact::decode(&HEXLOWER.decode(hex.as_bytes()).unwrap()).is_err(),
            "{case}"
        );
    }
}

#[test]
fn negative_zero_is_zero() {
    let digest = |zero: f64| {
        Fact::new(vec![], zero.into(), zero.into(), vec![])
            .unwrap()
            .digest()
    };
    assert_eq!(digest(-0.0), digest(0.0));
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn values_match_the_ipld_fixtures() {
    let root = PathBuf::from(std::env::var("POMO_TEST_DATA").unwrap()).join("ipld");
    let not_values = [
        "null",
        "int-11959030306112471731",
        "int-18446744073709551615",
        "int--11959030306112471732",
    ];
    let mut checked = 0;
    for folder in fs::read_dir(root.join("fixtures"))
        .unwrap()
        .map(Result::unwrap)
    {
        let name = folder.file_name().into_string().unwrap();
        let read = |extension: &str| {
            let mut paths = fs::read_dir(folder.path())
                .unwrap()
                .map(|file| file.unwrap().path());
            fs::read(
                paths
                    .find(|path| path.extension().unwrap() == extension)
                    .unwrap(),
            )
            .unwrap()
        };
        let block = read("dag-cbor");
        let text = String::from_utf8(read("dag-json")).unwrap();
        let from_cbor = cbor::decode::<Value>(&block);
        let from_json = json::parse(&text);
        if not_values.contains(&name.as_str()) {
            assert!(from_cbor.is_err() && from_json.is_err(), "{name}");
        } else {
            assert_eq!(json::to_string(&from_cbor.unwrap()), text, "{name}");
            assert_eq!(cbor::encode(&from_json.unwrap()), block, "{name}");
        }
        checked += 1;
    }
    assert_eq!(checked, 66);

    let negative = fs::read(root.join("negative/dag-cbor-duplicate-keys.json")).unwrap();
    let negative: serde_json::Value = serde_json::from_slice(&negative).unwrap();
    let block = HEXLOWER
        .decode(negative[0]["hex"].as_str().unwrap().as_bytes())
        .unwrap();
    assert!(cbor::decode::<HashMap<String, Value>>(&block).is_err());
}
