//! Real data, against answers that other programs computed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use pomodb::{Cid, Query, Replica};
use serde_json::{Value as Json, json};

use crate::support::{Device, data};

fn answers(name: &str) -> Json {
    serde_json::from_slice(&fs::read(data(name)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn two_replicas_import_apart_and_give_sqlites_answers() {
    let a = Device::new();
    let b = a.member("writer");
    a.run(&["import", &data("records/airports.csv"), "--key", "iata"]);
    a.run(&[
        "import",
        &data("records/seattle-weather.csv"),
        "--key",
        "date",
    ]);
    b.run(&[
        "import",
        &data("records/flights-airport.csv"),
        "--key",
        "origin,destination",
    ]);
    b.sync(&a);
    assert_eq!(a.heads(), b.heads());

    for device in [&a, &b] {
        let number = |program: &str| device.json(&["query", program]).remove(0)["N"].clone();
        let by_key = |program: &str| -> BTreeMap<String, Json> {
            device
                .json(&["query", program])
                .iter()
                .map(|row| (row["K"].as_str().unwrap().to_owned(), row["N"].clone()))
                .collect()
        };
        let mut leaving = by_key(
            "leaving(state: S, route: R, flights: F) :- R{origin: A, count: F}, A{state: S}.
             ?- _{state: K}, N := sum F : leaving(state: K, flights: F).",
        );
        leaving.retain(|state, _| ["AK", "CA", "WA"].contains(&&**state));
        let found = json!({
            "airports": number("?- N := count : _{iata: _}."),
            "routes": number("?- N := count : _{origin: _, destination: _}."),
            "airports_reachable_from_ABE": number(
                "hop(from: A, to: B) :- R{origin: A, destination: B}.
                 reach(from: A, to: B) :- hop(from: A, to: B).
                 reach(from: A, to: C) :- reach(from: A, to: B), hop(from: B, to: C).
                 ?- N := count : reach(from: \"ABE\")."
            ),
            "airports_with_no_departures": number(
                "quiet(code: C) :- _{iata: C}, !_{origin: C}. ?- N := count : quiet()."
            ),
            "flights_leaving_state": leaving,
            "seattle_days_by_weather": by_key("?- _{weather: K}, N := count : _{weather: K}."),
            "seattle_hottest": number("?- N := max T : _{temp_max: T}."),
        });
        assert_eq!(found, answers("records/answers.json"));
    }
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn the_debian_graph_gives_its_closure_and_bound_queries_read_little() {
    let device = Device::new();
    let answers = answers("graphs/debian-answers.json");
    // An answer that is missing reads as null, and so would a column that is.
    assert!(answers["edges"].is_u64() && answers["closure_pairs"].is_u64());
    assert!(answers["needed_by"]["git"].is_u64());
    let edges = std::io::read_to_string(flate2::read::GzDecoder::new(
        fs::File::open(data("graphs/debian-depends.csv.gz")).unwrap(),
    ))
    .unwrap();
    assert_eq!(
        device.json(&["import", device.file("edges.csv", edges)])[0]["records"],
        answers["edges"]
    );

    let base = "edge(from: A, to: B) :- _{package: A, needs: B}. \
        reach(from: A, to: B) :- edge(from: A, to: B).";
    for body in [
        "reach(from: A, to: B), edge(from: B, to: C)",
        "edge(from: A, to: B), reach(from: B, to: C)",
    ] {
        let rules = format!("{base} reach(from: A, to: C) :- {body}.");
        for (package, count) in answers["needed_by"].as_object().unwrap() {
            let program = format!("{rules} ?- reach(from: $package, to: Needed).");
            let output = device.output(
                &[
                    "query",
                    &program,
                    "--param",
                    &format!("package={package}"),
                    "--stats",
                    "--format",
                    "json",
                ],
                "",
            );
            let stats: Json = serde_json::from_slice(&output.stderr).unwrap();
            assert_eq!(&stats["rows"], count);
            assert!(
                package != "git"
                    || stats["rows_read"].as_u64().unwrap()
                        + stats["rows_derived"].as_u64().unwrap()
                        < 2000,
                "{stats}"
            );
        }
        assert_eq!(
            device.json(&["query", &format!("{rules} ?- N := count : reach().")])[0]["N"],
            answers["closure_pairs"]
        );
    }
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn the_kubo_history_gives_gits_answers() {
    let answers = answers("graphs/kubo-answers.json");
    let csv = fs::read_to_string(data("graphs/kubo-parents.csv")).unwrap();
    let mut parents: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (commit, parent) in csv
        .lines()
        .skip(1)
        .map(|line| line.split_once(',').unwrap())
    {
        parents.entry(commit).or_default().push(parent);
        parents.entry(parent).or_default();
    }
    let space = Replica::in_memory().unwrap().create_space("kubo").unwrap();
    let mut facts: BTreeMap<&str, Cid> = BTreeMap::new();
    let mut stack: Vec<&str> = parents.keys().copied().collect();
    let mut tx = space.transaction().unwrap();
    while let Some(commit) = stack.pop() {
        match parents[commit]
            .iter()
            .map(|parent| facts.get(parent).cloned().ok_or(parent))
            .collect::<Result<Vec<_>, _>>()
        {
            Ok(causes) => {
                facts.insert(commit, tx.fact(commit, "commit", true, &causes).unwrap());
            }
            Err(parent) => stack.extend([commit, parent]),
        }
    }
    tx.commit().unwrap();

    let names = |query: Query| {
        json!(
            space
                .query(query)
                .unwrap()
                .deserialize::<String>()
                .unwrap()
                .into_iter()
                .collect::<BTreeSet<_>>()
        )
    };
    assert_eq!(
        names("?- genesis(fact: _F), _F := fact(entity: Name).".into()),
        answers["roots"]
    );
    assert_eq!(
        names("?- head(fact: _F), _F := fact(entity: Name).".into()),
        json!([answers["head"]])
    );
    let rules = "past(of: Name, fact: F) :- F := fact(entity: Name).
        past(of: Name, fact: A) :- F := fact(entity: Name), ancestor(fact: F, ancestor: A).
        common(fact: F) :- past(of: $a, fact: F), past(of: $b, fact: F).
        older(fact: P) :- common(fact: C), link(child: C, parent: P).";
    let pairs = answers["pairs"].as_array().unwrap();
    assert!(!pairs.is_empty());
    for pair in pairs {
        let query = |body: &str| {
            Query::new(format!("{rules} ?- {body}."))
                .param("a", pair["a"].as_str().unwrap())
                .param("b", pair["b"].as_str().unwrap())
        };
        let counts: Vec<(u64, u64)> = space
            .query(query(
                "A := count : past(of: $a), B := count : past(of: $b)",
            ))
            .unwrap()
            .deserialize()
            .unwrap();
        assert_eq!(json!(counts), json!([[pair["count_a"], pair["count_b"]]]));
        let bases = query("common(fact: _F), !older(fact: _F), _F := fact(entity: Name)")
            .memory_limit(64 << 20);
        assert_eq!(names(bases), pair["merge_bases"]);
    }
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn the_earthquakes_come_back_and_a_change_writes_a_handful_of_facts() {
    fn without_nulls(json: &mut Json) {
        match json {
            Json::Object(members) => {
                members.retain(|_, member| !member.is_null());
                for member in members.values_mut() {
                    without_nulls(member);
                }
            }
            Json::Array(items) => {
                for item in items {
                    without_nulls(item);
                }
            }
            _ => {}
        }
    }
    let device = Device::new();
    let file = data("records/earthquakes.json");
    let mut document = answers("records/earthquakes.json");
    without_nulls(&mut document);
    device.run(&["put", "quakes", &file]);
    assert_eq!(device.json(&["get", "quakes"]), [document.clone()]);

    document["features"][900]["properties"]["mag"] = json!(9.9);
    device.run(&[
        "put",
        "quakes",
        device.file("changed.json", document.to_string()),
    ]);
    assert_eq!(device.json(&["log"]).last().unwrap()["facts"], 2);
    assert_eq!(device.json(&["get", "quakes"]), [document]);

    let import = || {
        device
            .json(&["import", &file, "--array", "features", "--key", "id"])
            .remove(0)
    };
    assert_eq!(
        (import()["records"].clone(), import()["written"].clone()),
        (json!(1707), json!(0))
    );
    assert!(
        device
            .fail(&["import", &file, "--key", "id"])
            .contains("--array features")
    );
}
