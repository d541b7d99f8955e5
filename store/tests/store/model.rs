//! Random histories on several devices, with a plain model of what each device should then hold.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use pomodb::Value;
use pomodb_core::model::{Digest, Fact, ValueRef};

use crate::support::{Device, Set, devices};

pub const ENTITIES: [&str; 4] = ["a", "b", "c", "d"];
/// `n` holds integers, `to` names of entities, and `any` a bit of everything.
pub const ATTRIBUTES: [&str; 3] = ["n", "to", "any"];

/// Every fact that a device holds, with the latest time of its commits.
#[derive(Clone, Default)]
pub struct Model(BTreeMap<Digest, (Fact, i64)>);

impl Model {
    fn add(&mut self, fact: Fact, time: i64) {
        let known = self.0.entry(fact.digest()).or_insert((fact, time));
        known.1 = known.1.max(time);
    }

    fn heads(&self, entity: &[u8], attribute: &Value) -> Vec<&(Fact, i64)> {
        let slot = || {
            self.0
                .values()
                .filter(|(fact, _)| fact.entity() == entity && fact.slot_attribute() == attribute)
        };
        slot()
            .filter(|(fact, _)| slot().all(|(other, _)| !other.causes().contains(&fact.digest())))
            .collect()
    }

    /// The tuples of each stored relation that does not mention commits.
    pub fn relations(&self) -> BTreeMap<String, Set> {
        let mut relations: BTreeMap<String, Set> = BASE
            .iter()
            .map(|(name, _)| (name.to_string(), Set::new()))
            .collect();
        let mut add =
            |name: &str, tuple: Vec<Value>| relations.get_mut(name).unwrap().insert(tuple);
        let mut slots = BTreeSet::new();
        for (fact, _) in self.0.values() {
            let entity = ValueRef::entity(fact.entity()).to_value();
            let cid = Value::from(fact.digest().cid());
            add(
                "fact",
                vec![
                    entity,
                    fact.attribute().clone(),
                    fact.value().clone(),
                    cid.clone(),
                ],
            );
            for cause in fact.causes() {
                add("link", vec![cid.clone(), cause.cid().into()]);
            }
            slots.insert((fact.entity(), fact.slot_attribute()));
        }
        for (entity, attribute) in slots {
            let writes: Vec<_> = self
                .heads(entity, attribute)
                .into_iter()
                .filter(|(fact, _)| !fact.is_retraction())
                .collect();
            let slot = vec![ValueRef::entity(entity).to_value(), attribute.clone()];
            for (fact, _) in &writes {
                add(
                    "current",
                    [
                        slot.clone(),
                        vec![fact.value().clone(), fact.digest().cid().into()],
                    ]
                    .concat(),
                );
            }
            let Some((winner, _)) = writes
                .iter()
                .max_by_key(|(fact, time)| (time, fact.digest()))
            else {
                continue;
            };
            add(
                "value",
                [slot.clone(), vec![winner.value().clone()]].concat(),
            );
            if writes
                .iter()
                .any(|(fact, _)| fact.value() != winner.value())
            {
                add("conflict", slot);
            }
        }
        relations
    }
}

/// The last column of `fact` is its CID.
pub const BASE: [(&str, &[&str]); 5] = [
    ("value", &["entity", "attribute", "value"]),
    ("current", &["entity", "attribute", "value", "fact"]),
    ("conflict", &["entity", "attribute"]),
    ("fact", &["entity", "attribute", "value", ""]),
    ("link", &["child", "parent"]),
];

pub struct World {
    pub devices: [Device; 3],
    pub models: [Model; 3],
    pub random: Rng,
    /// Whether values go beyond small integers and names.
    pub exotic: bool,
    /// Facts that were named as causes before anyone wrote them, and all that were written.
    known: Vec<Fact>,
}

impl World {
    pub fn new(seed: u64, exotic: bool) -> World {
        World {
            devices: devices(),
            models: Default::default(),
            random: Rng::with_seed(seed),
            exotic,
            known: Vec::new(),
        }
    }

    pub fn value(&mut self, attribute: &str) -> Value {
        let random = &mut self.random;
        match (attribute, random.u8(..if self.exotic { 8 } else { 2 })) {
            ("n", _) | ("any", 0) => random.i64(0..4).into(),
            ("to", _) | ("any", 1) => ENTITIES[random.usize(..4)].into(),
            (_, 2 | 3) => (random.i64(-2..6) as f64 / 2.0).into(),
            (_, 4) => random.bool().into(),
            (_, 5) => vec![0xff, random.u8(..2)].into(),
            _ => format!("{}{}", "long".repeat(24), random.u8(..3)).into(),
        }
    }

    /// One device commits some edits, or takes another's commits.
    pub fn step(&mut self) {
        let device = self.random.usize(..3);
        if self.random.u8(..3) == 0 {
            let other = (device + self.random.usize(1..3)) % 3;
            self.devices[device].pull(&self.devices[other]);
            let theirs = self.models[other].0.clone();
            for (fact, time) in theirs.into_values() {
                self.models[device].add(fact, time);
            }
            return;
        }
        // Few distinct times, in no order, so that ties and skew are common.
        let time = self.random.i64(0..4);
        let space = self.devices[device].at(time).clone();
        let mut tx = space.transaction().unwrap();
        let mut has_only_edits = true;
        for _ in 0..self.random.usize(1..5) {
            let entity = ENTITIES[self.random.usize(..4)];
            let attribute = ATTRIBUTES[self.random.usize(..3)];
            let value = self.value(attribute);
            let choice = self.random.u8(..12);
            let model = &self.models[device];
            let heads = |attribute: &str| model.heads(entity.as_bytes(), &attribute.into());
            let causes = |attribute: &str| {
                heads(attribute)
                    .iter()
                    .map(|(fact, _)| fact.digest())
                    .collect()
            };
            let retraction = |attribute: &str| {
                let has_value = heads(attribute)
                    .iter()
                    .any(|(fact, _)| !fact.is_retraction());
                has_value.then(|| {
                    Fact::retraction(entity.into(), attribute.into(), causes(attribute)).unwrap()
                })
            };
            // After a fact of its own making, a transaction may name a cause more than the model
            // does.
            let facts: Vec<Fact> = match choice {
                0..=6 if has_only_edits => {
                    tx.set(entity, attribute, &value).unwrap();
                    vec![
                        Fact::new(entity.into(), attribute.into(), value, causes(attribute))
                            .unwrap(),
                    ]
                }
                7 | 8 if has_only_edits => {
                    tx.unset(entity, attribute).unwrap();
                    retraction(attribute).into_iter().collect()
                }
                9 if has_only_edits => {
                    tx.delete(entity).unwrap();
                    ATTRIBUTES.into_iter().filter_map(retraction).collect()
                }
                _ => {
                    let fact = self.any_fact(entity, attribute, value);
                    let causes: Vec<_> = fact.causes().iter().map(Digest::cid).collect();
                    assert_eq!(
                        tx.fact(fact.entity(), fact.attribute(), fact.value(), &causes)
                            .unwrap(),
                        fact.digest().cid()
                    );
                    has_only_edits = false;
                    vec![fact]
                }
            };
            self.known.extend(facts.iter().cloned());
            for fact in facts {
                self.models[device].add(fact, time);
            }
            let values = &self.models[device].relations()["value"];
            let expected = values
                .iter()
                .find(|tuple| tuple[..2] == [entity.into(), attribute.into()])
                .map(|tuple| tuple[2].clone());
            assert_eq!(tx.get(entity, attribute).unwrap(), expected);
        }
        tx.commit().unwrap();
    }

    /// A fact again, or a new one whose causes may be anywhere, or nowhere yet.
    fn any_fact(&mut self, entity: &str, attribute: &str, value: Value) -> Fact {
        let recent = &self.known[self.known.len().saturating_sub(6)..];
        if let Some(fact) = self.random.choice(recent)
            && !fact.is_retraction()
            && self.random.bool()
        {
            return fact.clone();
        }
        let mut causes: Vec<Digest> = self
            .known
            .iter()
            .filter(|_| self.random.usize(..self.known.len()) == 0)
            .map(Fact::digest)
            .collect();
        if self.random.bool() {
            let unwritten = Fact::new(
                entity.into(),
                attribute.into(),
                self.value(attribute),
                vec![],
            )
            .unwrap();
            causes.push(unwritten.digest());
            self.known.push(unwritten);
        }
        Fact::new(entity.into(), attribute.into(), value, causes).unwrap()
    }
}
