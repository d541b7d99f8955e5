//! Keystroke histories of real documents.

use std::collections::BTreeSet;

use pomodb::replication::History;
use pomodb::{Query, Space};
use serde::Deserialize;

use crate::support::{data, devices, receive, space};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Trace {
    end_content: String,
    txns: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    patches: Vec<Vec<serde_json::Value>>,
    #[serde(default)]
    agent: usize,
    #[serde(default)]
    parents: Vec<usize>,
}

fn trace(name: &str) -> Trace {
    serde_json::from_reader(std::io::BufReader::new(flate2::read::GzDecoder::new(data(
        &format!("traces/{name}.json.gz"),
    ))))
    .unwrap()
}

fn apply(space: &Space, steps: &[Step]) {
    let mut tx = space.transaction().unwrap();
    for patch in steps.iter().flat_map(|step| &step.patches) {
        tx.splice(
            "doc",
            "body",
            patch[0].as_u64().unwrap() as usize,
            patch[1].as_u64().unwrap() as usize,
            patch[2].as_str().unwrap(),
        )
        .unwrap();
    }
    tx.commit().unwrap();
}

fn text(space: &Space) -> String {
    space
        .get("doc", "body")
        .unwrap()
        .unwrap()
        .as_str()
        .unwrap()
        .to_owned()
}

fn assert_the_rules_agree(space: &Space) {
    let by_rules: Vec<String> = space
        .query(Query::new("?- text(value: Text).").without_shortcuts())
        .unwrap()
        .deserialize()
        .unwrap();
    assert!(by_rules == [text(space)] && by_rules[0].len() > 500);
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn the_sequential_traces_end_in_their_text() {
    for name in ["automerge-paper", "sveltecomponent"] {
        let trace = trace(name);
        let space = space();
        assert!(trace.txns.chunks(100).len() > 40, "{name} is cut short");
        for (number, steps) in trace.txns.chunks(100).enumerate() {
            apply(&space, steps);
            if number == 40 {
                assert_the_rules_agree(&space);
            }
        }
        assert!(text(&space) == trace.end_content, "{name}");
    }
}

#[test]
#[ignore = "needs POMO_TEST_DATA"]
fn the_concurrent_trace_ends_in_its_text_on_both_replicas() {
    let trace = trace("friendsforever");
    assert!(trace.txns.len() > 3000, "the trace is cut short");
    let replicas = devices::<2>();
    let mut blocks: Vec<Vec<u8>> = Vec::new();
    let mut held: [BTreeSet<usize>; 2] = Default::default();
    // Each replica gets exactly the commits in the past of the step that it is about to make.
    let mut catch_up =
        |agent: usize, mut waiting: Vec<usize>, blocks: &[Vec<u8>], own: Option<usize>| {
            let mut missing = BTreeSet::new();
            while let Some(step) = waiting.pop() {
                if held[agent].insert(step) {
                    missing.insert(step);
                    waiting.extend(&trace.txns[step].parents);
                }
            }
            held[agent].extend(own);
            receive(
                &replicas[agent].space,
                &replicas[agent].replica,
                missing.iter().map(|step| blocks[*step].clone()).collect(),
            )
            .unwrap();
        };
    for (number, step) in trace.txns.iter().enumerate() {
        catch_up(step.agent, step.parents.clone(), &blocks, Some(number));
        let space = &replicas[step.agent].space;
        apply(space, std::slice::from_ref(step));
        let history = History::of(space).unwrap();
        blocks.push(history.block(history.commits() - 1).unwrap().1);
        if number == 3000 {
            assert_the_rules_agree(space);
        }
    }
    for (agent, replica) in replicas.iter().enumerate() {
        catch_up(agent, (0..blocks.len()).collect(), &blocks, None);
        assert!(text(&replica.space) == trace.end_content);
    }
}
