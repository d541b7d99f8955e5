//! Seeded random edits of every type on several devices, merged in random orders.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use pomodb::{AsOf, Document, Query, Snapshot, Space, Transaction, Value, replication};
use pomodb_core::crdt::layout::Type;
use pomodb_core::model::parts::{hash, pack};
use pomodb_core::model::{Commit, Fact, ValueRef};

use crate::access::{header, key};
use crate::support::{Device, Follower, Set, answers, devices, receive, seeds, to_set, uri};

const RELATIONS: [&str; 5] = [
    "?- element(entity: E, attribute: A, value: V).",
    "?- counter(entity: E, attribute: A, total: V).",
    "?- text(entity: E, attribute: A, value: V).",
    "?- item(entity: E, attribute: A, index: I, value: V).",
    "?- child(parent: P, node: N).",
];

#[track_caller]
fn assert_equal_to_rules(snapshot: &Snapshot, context: &str) {
    for (text, native) in RELATIONS.iter().zip(answers(&RELATIONS, snapshot)) {
        assert_eq!(
            to_set(
                &snapshot
                    .query(Query::new(text).without_shortcuts())
                    .unwrap()
            ),
            native,
            "{context}: {text}"
        );
    }
}

/// Every addition, increment, character and item has a number of its own. A device shows those that
/// it has heard of, but for those that it has heard a removal of.
#[derive(Clone, Default)]
struct Model {
    made: BTreeMap<u32, (&'static str, i64)>,
    removed: BTreeSet<u32>,
    nodes: BTreeSet<String>,
}

impl Model {
    fn live(&self, attribute: &str) -> impl Iterator<Item = (u32, i64)> {
        self.made
            .iter()
            .filter(move |(id, (of, _))| *of == attribute && !self.removed.contains(id))
            .map(|(id, (_, value))| (*id, *value))
    }
}

fn letter(id: u32) -> char {
    char::from_u32([0x400, 0x1f000][id as usize % 2] + id).unwrap()
}

/// The numbers of a text's characters, or of a list's items.
fn sequence(content: Option<Document>) -> Vec<u32> {
    match content {
        Some(Document::Value(text)) => text
            .as_str()
            .unwrap()
            .chars()
            .map(|letter| {
                letter as u32
                    - if letter as u32 > 0x1f000 {
                        0x1f000
                    } else {
                        0x400
                    }
            })
            .collect(),
        other => other.map_or(Vec::new(), |list| list.deserialize().unwrap()),
    }
}

fn parents(space: &Space) -> BTreeMap<String, String> {
    let rows: Vec<(String, String)> = space
        .query("?- child(node: N, parent: P).")
        .unwrap()
        .deserialize()
        .unwrap();
    let parents: BTreeMap<_, _> = rows.iter().cloned().collect();
    assert_eq!(parents.len(), rows.len(), "a node has one parent");
    parents
}

struct Fleet {
    devices: Vec<Device>,
    models: Vec<Model>,
    random: Rng,
    next: u32,
    moved: BTreeSet<u32>,
    /// Every pair that any device has shown in this order.
    order: BTreeSet<(u32, u32)>,
}

impl Fleet {
    fn edit(&mut self, tx: &mut Transaction<'_>, device: usize) {
        let random = &mut self.random;
        let model = &mut self.models[device];
        let attribute = ["set", "counter", "text", "text", "list", "list"][random.usize(..6)];
        let mut make = |model: &mut Model, value: i64| {
            self.next += 1;
            model.made.insert(self.next, (attribute, value));
            self.next
        };
        let element = random.i64(0..3);
        let choice = random.u8(..16);
        let mut expected = if matches!(attribute, "text" | "list") {
            sequence(tx.read("e", attribute).unwrap())
        } else {
            Vec::new()
        };
        let index = if random.bool() {
            expected.len()
        } else {
            random.usize(..=expected.len())
        };
        match (attribute, choice) {
            (_, 0) => {
                tx.unset("e", attribute).unwrap();
                model
                    .removed
                    .extend(model.live(attribute).map(|(id, _)| id).collect::<Vec<_>>());
                expected.clear();
            }
            ("set", 1..=6) => {
                tx.remove("e", attribute, element).unwrap();
                model.removed.extend(
                    model
                        .live(attribute)
                        .filter(|(_, value)| *value == element)
                        .map(|(id, _)| id)
                        .collect::<Vec<_>>(),
                );
            }
            ("set", _) => {
                tx.add("e", attribute, element).unwrap();
                make(model, element);
            }
            ("counter", _) => {
                tx.increment("e", attribute, element - 1).unwrap();
                make(model, element - 1);
            }
            ("text", _) => {
                let count = if choice < 7 {
                    random.usize(..=index.min(3))
                } else {
                    0
                };
                let new: Vec<u32> = (0..random.usize(..4)).map(|_| make(model, 0)).collect();
                tx.splice(
                    "e",
                    attribute,
                    index - count,
                    count,
                    &new.iter().copied().map(letter).collect::<String>(),
                )
                .unwrap();
                model
                    .removed
                    .extend(expected.splice(index - count..index, new));
            }
            (_, 1..=3) if index > 0 => {
                tx.remove_item("e", attribute, index - 1).unwrap();
                model.removed.insert(expected.remove(index - 1));
            }
            (_, 4..=8) if index > 0 => {
                let to = random.usize(..expected.len());
                let item = expected.remove(index - 1);
                tx.move_item("e", attribute, index - 1, to).unwrap();
                expected.insert(to, item);
                self.moved.insert(item);
            }
            _ => {
                expected.insert(index, make(model, 0));
                tx.insert_item("e", attribute, index, expected[index])
                    .unwrap();
            }
        }
        if matches!(attribute, "text" | "list") {
            assert_eq!(
                sequence(tx.read("e", attribute).unwrap()),
                expected,
                "a local edit does exactly what it says"
            );
        }
    }

    fn move_node(&mut self, device: usize) {
        let space = &self.devices[device].space;
        let [node, parent] =
            [(); 2].map(|()| ["a", "b", "c", "d", "root"][self.random.usize(..5)].to_owned());
        let mut expected = parents(space);
        let is_cyclic = node == "root"
            || std::iter::successors(Some(&parent), |above| expected.get(*above))
                .any(|above| *above == node);
        let moved = space.transact(|tx| tx.move_node(&node, &parent));
        if is_cyclic {
            assert_eq!(uri(moved), "error://input/cycle");
        } else {
            moved.unwrap();
            self.models[device].nodes.insert(node.clone());
            expected.insert(node, parent);
            let nodes = &self.models[device].nodes;
            let now = parents(space);
            assert!(
                nodes.iter().all(|node| now[node] == expected[node]),
                "a move moves nothing else"
            );
        }
    }

    fn pull(&mut self, to: usize, from: usize) {
        self.devices[to].pull(&self.devices[from]);
        let Model {
            made,
            removed,
            nodes,
        } = self.models[from].clone();
        let model = &mut self.models[to];
        model.made.extend(made);
        model.removed.extend(removed);
        model.nodes.extend(nodes);
    }

    fn check(&mut self, device: usize) {
        let snapshot = self.devices[device].space.snapshot().unwrap();
        let model = &self.models[device];
        let read = |attribute| snapshot.read("e", attribute).unwrap();
        assert_eq!(
            read("set").map_or(BTreeSet::new(), |set| set.deserialize().unwrap()),
            model
                .live("set")
                .map(|(_, value)| value)
                .collect::<BTreeSet<i64>>()
        );
        assert_eq!(
            read("counter"),
            model
                .live("counter")
                .map(|(_, amount)| amount)
                .reduce(|sum, amount| sum + amount)
                .map(Document::from)
        );
        for attribute in ["text", "list"] {
            let mut shown = sequence(read(attribute));
            let still: Vec<u32> = shown
                .iter()
                .copied()
                .filter(|id| !self.moved.contains(id))
                .collect();
            for (position, first) in still.iter().enumerate() {
                assert!(
                    still[position + 1..]
                        .iter()
                        .all(|second| !self.order.contains(&(*second, *first))),
                    "an order never changes"
                );
                self.order
                    .extend(still[position + 1..].iter().map(|second| (*first, *second)));
            }
            shown.sort_unstable();
            assert_eq!(
                shown,
                model.live(attribute).map(|(id, _)| id).collect::<Vec<_>>()
            );
        }
        let parents = parents(&self.devices[device].space);
        for node in &model.nodes {
            assert!(
                std::iter::successors(Some(node), |above| parents.get(*above))
                    .take(9)
                    .any(|above| above == "root"),
                "{node} is lost"
            );
        }
    }
}

#[test]
fn every_type_converges_to_its_model_and_equals_its_rules() {
    for seed in seeds(9) {
        let count = 3 + seed as usize % 3;
        let devices = devices::<5>().into_iter().take(count).collect();
        let mut fleet = Fleet {
            devices,
            models: vec![Model::default(); count],
            random: Rng::with_seed(seed),
            next: 0,
            moved: BTreeSet::new(),
            order: BTreeSet::new(),
        };
        let mut followers =
            RELATIONS.map(|text| Follower(fleet.devices[0].space.watch(text).unwrap(), Set::new()));
        let mut moments = Vec::new();
        for step in 0..80 {
            let device = fleet.random.usize(..count);
            let other = fleet.random.usize(..count);
            let space = fleet.devices[device].at(fleet.random.i64(0..5)).clone();
            match fleet.random.u8(..8) {
                0..=2 => fleet.pull(device, other),
                3 | 4 => fleet.move_node(device),
                _ => {
                    let mut tx = space.transaction().unwrap();
                    for _ in 0..fleet.random.usize(1..8) {
                        fleet.edit(&mut tx, device);
                    }
                    tx.commit().unwrap();
                }
            }
            fleet.check(device);
            let snapshot = space.snapshot().unwrap();
            let now = answers(&RELATIONS, &snapshot);
            if device == 0 {
                for (follower, now) in followers.iter_mut().zip(&now) {
                    assert_eq!(follower.catch_up(), now, "live, seed {seed}, step {step}");
                }
            }
            if step % 10 == 9 {
                assert_equal_to_rules(&snapshot, &format!("seed {seed}, step {step}"));
                moments.push((snapshot.heads().unwrap(), now));
            }
        }
        for device in 1..count {
            fleet.pull(0, device);
        }
        for device in 1..count {
            fleet.pull(device, 0);
            fleet.check(device);
            let snapshot = fleet.devices[device].space.snapshot().unwrap();
            assert_eq!(
                answers(&RELATIONS, &snapshot),
                answers(&RELATIONS, &fleet.devices[0].space.snapshot().unwrap()),
                "seed {seed}"
            );
            for (heads, then) in &moments {
                assert_eq!(
                    &answers(
                        &RELATIONS,
                        &snapshot.as_of(AsOf::Commits(heads.clone())).unwrap()
                    ),
                    then,
                    "the past, seed {seed}"
                );
            }
        }
        fleet.devices[0].space.check(|_| {}).unwrap();
    }
}

/// A member's program may be faulty, and every replica must still read its facts as the rules do.
#[test]
fn malformed_facts_mean_the_same_to_the_indexes_and_the_rules() {
    let mut rows = 0;
    for seed in seeds(25) {
        let mut random = Rng::with_seed(seed);
        let [device] = devices();
        let mut facts: Vec<Fact> = Vec::new();
        while facts.len() < 60 {
            let of = Type::ALL[[0, 0, 0, 1, 1, 2, 3][random.usize(..7)]];
            let related: Vec<&Fact> = facts
                .iter()
                .filter(|fact| fact.slot_attribute().as_str().unwrap().contains(of.name()))
                .collect();
            let other = random
                .choice(&related)
                .map_or(false.into(), |fact| Value::from(fact.digest().cid()));
            let place = related
                .iter()
                .rev()
                .find(|fact| fact.slot_attribute().as_str().unwrap().contains("place"))
                .map(|fact| fact.digest().cid());
            let number = Value::from(random.i64(-1..3));
            let word = Value::from(["x", "yz", ""][random.usize(..3)]);
            let zero = Value::from(0);
            let name = Value::from(hash(&[(&number).into()]));
            let packed = |values: &[&Value]| {
                Value::from(pack(
                    &values
                        .iter()
                        .copied()
                        .map(ValueRef::from)
                        .collect::<Vec<_>>(),
                ))
            };
            let (rest, value): (Vec<Value>, Value) = match random.u8(..15) {
                0 => (vec![], true.into()),
                1 => (vec!["cut".into(), word, number], random.i64(-1..3).into()),
                2 => (
                    vec!["place".into(), word],
                    packed(&[
                        &zero,
                        &related
                            .first()
                            .map_or(other, |fact| fact.digest().cid().into()),
                    ]),
                ),
                3 => (
                    vec![
                        "moved".into(),
                        related
                            .first()
                            .map_or(number, |fact| fact.digest().cid().into()),
                    ],
                    place.map_or(other, Value::from),
                ),
                4 => (
                    vec!["reset".into(), word],
                    packed(&[&number, &random.i64(-1..3).into()]),
                ),
                5 => (vec![word], packed(&[&number])),
                6 => (vec![name], packed(&[&random.i64(0..2).into(), &word])),
                7 => (vec![number], other),
                8 => (vec!["start".into(), word], number),
                9 => (
                    vec!["reset".into(), word],
                    packed(&[&i64::MAX.into(), &number]),
                ),
                _ => (
                    vec![word.clone()],
                    packed(&[if random.bool() { &zero } else { &number }, &word]),
                ),
            };
            let attribute = of.attribute(
                ValueRef::String("a"),
                &rest.iter().map(ValueRef::from).collect::<Vec<_>>(),
            );
            let causes = (0..[0, 1, 1, 1, 2][random.usize(..5)])
                .filter_map(|_| random.choice(&related))
                .map(|fact| fact.digest())
                .collect();
            let fact = if random.u8(..15) == 0 {
                Fact::retraction("e".into(), attribute, causes)
            } else {
                Fact::new("e".into(), attribute, value, causes)
            }
            .unwrap();
            if !facts.contains(&fact) {
                facts.push(fact);
            }
        }
        random.shuffle(&mut facts);
        let Device { space, replica, .. } = &device;
        for part in facts.chunks(20) {
            let id = replication::space_id(space);
            let signer = replication::device_key(replica);
            let commit = Commit::of_facts(
                id,
                header(space, replica),
                part,
                &key(space, replica),
                &[0; 24],
                signer,
            )
            .unwrap();
            receive(space, replica, vec![commit.block().to_vec()]).unwrap();
            assert_equal_to_rules(&space.snapshot().unwrap(), &format!("seed {seed}"));
        }
        rows += answers(&RELATIONS, &space.snapshot().unwrap())
            .iter()
            .map(Set::len)
            .sum::<usize>();
        space.transact(|tx| tx.delete("e")).unwrap();
        assert_eq!(
            space.snapshot().unwrap().entity("e").unwrap(),
            None,
            "seed {seed}"
        );
    }
    assert!(rows > 50, "the facts are too dull: {rows}");
}
