//! Seeded random edits, grants and revocations, against the definitions read naively from the log.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use pomodb::replication::{self, History};
use pomodb::{AsOf, Cid, CommitStatus, Document, Query, Role, Transaction, Value};
use pomodb_core::model::{Body, Change, Commit, Digest, Fact};
use serde_json::json;

use crate::support::{Device, Follower, Set, answers, blocks, devices, seeds, to_set};

const RELATIONS: [&str; 11] = [
    "?- current(entity: E, attribute: A, value: V, fact: F).",
    "?- value(entity: E, attribute: A, value: V).",
    "?- value(entity: E, attribute: \"a\", value: 1).",
    "?- conflict(entity: E, attribute: A).",
    "?- element(entity: E, attribute: A, value: V).",
    "?- counter(entity: E, attribute: A, total: V).",
    "?- text(entity: E, attribute: A, value: V).",
    "?- item(entity: E, attribute: A, index: I, value: V).",
    "?- child(parent: P, node: N).",
    "?- written(fact: F, commit: C).",
    "?- member(device: D, role: R).",
];

pub fn edit(
    tx: &mut Transaction<'_>,
    random: &mut Rng,
    known: &mut Vec<Cid>,
) -> pomodb::Result<()> {
    let number = random.i64(0..3);
    let entity = ["e", "f"][random.usize(..2)];
    let length = |content: Option<Document>| match content {
        Some(Document::List(items)) => items.len(),
        other => other
            .as_ref()
            .and_then(|text| text.as_value()?.as_str())
            .map_or(0, str::len),
    };
    let letters = length(tx.read("e", "text")?);
    let items = length(tx.read("e", "list")?);
    let letter = random.usize(..=letters);
    let item = random.usize(..=items);
    match random.u8(..16) {
        0..3 => tx.set(entity, "a", number),
        3 => tx.unset(entity, ["a", "n", "set"][random.usize(..3)]),
        4 => {
            let causes: Vec<Cid> = known
                .iter()
                .filter(|_| random.usize(..known.len()) == 0)
                .cloned()
                .collect();
            known.push(tx.fact(entity, "a", number, &causes)?);
            Ok(())
        }
        5 => tx.add(entity, "set", number),
        6 => tx.increment(entity, "n", number),
        7..10 => tx.splice(
            "e",
            "text",
            letter,
            usize::from(letter < letters && random.bool()),
            "xy",
        ),
        10 => tx.insert_item("e", "list", item, number),
        11 => tx.insert_item(
            "e",
            "list",
            item,
            json!({"x": number}).to_string().parse::<Document>()?,
        ),
        12 if item < items => tx.move_item("e", "list", item, random.usize(..items)),
        13 if item < items => tx.remove_item("e", "list", item),
        14 if let Some(list) = tx.read("e", "list")? => {
            // An edit inside the items, which may be another device's.
            let mut items: Vec<serde_json::Value> = list.deserialize()?;
            for item in &mut items {
                if item.get("x").is_some() {
                    item["y"] = json!(1);
                }
            }
            let changed: Document = json!(items).to_string().parse()?;
            tx.put_attribute("e", "list", changed).map(drop)
        }
        _ => tx.move_node(entity, ["root", "g"][random.usize(..2)]),
    }
}

/// Holds the founder's statuses, facts and ghosts to their definitions.
pub fn assert_as_defined(founder: &Device) {
    let snapshot = founder.space.snapshot().unwrap();
    let history = History::of(&founder.space).unwrap();
    let commits: Vec<Commit> = blocks(&founder.space)
        .into_iter()
        .map(|block| Commit::decode(block).unwrap())
        .collect();
    let counts: Vec<bool> = snapshot
        .log()
        .map(|entry| entry.unwrap().status == CommitStatus::Counts)
        .collect();
    let mut past: Vec<BTreeSet<usize>> = Vec::new();
    for number in 0..commits.len() {
        let parents = history
            .node(number as u64)
            .unwrap()
            .parents
            .into_iter()
            .map(|parent| parent as usize);
        past.push(
            parents
                .flat_map(|parent| past[parent].iter().copied().chain([parent]))
                .collect(),
        );
    }
    let changes = |number: usize| {
        if let Body::Membership(changes) = &commits[number].body {
            &changes[..]
        } else {
            &[]
        }
    };
    let mut facts = BTreeMap::<Digest, Fact>::new();
    let mut counting = BTreeSet::new();
    let mut holders = BTreeMap::<Digest, Vec<usize>>::new();
    for (number, commit) in commits.iter().enumerate().skip(1) {
        let is_for_admins = changes(number)
            .iter()
            .any(|change| matches!(change, Change::Grant { .. } | Change::Revoke(_)));
        let author = commit.header.author;
        let needed = if is_for_admins {
            Role::Admin
        } else {
            Role::Writer
        };
        let is_ended = |grant: usize| {
            (0..commits.len()).any(|ender| {
                counts[ender]
                    && changes(ender).contains(&Change::Revoke(author))
                    && past[ender].contains(&grant)
                    && ender != number
                    && !past[ender].contains(&number)
            })
        };
        let is_grant = |change: &Change| match change {
            Change::Grant { device, role } => *device == author && *role >= needed,
            _ => false,
        };
        let is_supported = past[number].iter().any(|grant| {
            counts[*grant] && changes(*grant).iter().any(is_grant) && !is_ended(*grant)
        });
        // Only seniority can void what has support, and it voids only revocations.
        assert!(
            counts[number] == is_supported
                || (is_supported && Change::any_revokes(changes(number))),
            "commit {number}"
        );
        let Body::Facts(key) = commit.body else {
            continue;
        };
        let wraps = history.roster().wraps_for(founder.replica.device());
        let key = wraps
            .filter(|(_, wrap)| wrap.key == key)
            .find_map(|(_, wrap)| wrap.open(replication::device_key(&founder.replica)));
        for fact in commit
            .open(replication::space_id(&founder.space), &key.unwrap())
            .unwrap()
        {
            if counts[number] {
                counting.insert(fact.digest());
            }
            holders.entry(fact.digest()).or_default().push(number);
            facts.insert(fact.digest(), fact);
        }
    }
    let mut upheld = BTreeSet::new();
    for fact in &counting {
        let commits = holders[fact].iter().filter(|commit| counts[**commit]);
        upheld.extend(commits.map(|commit| (*fact, *commit)));
    }
    let mut waiting = Vec::from_iter(upheld.clone());
    while let Some((fact, upholder)) = waiting.pop() {
        let causes = facts[&fact].causes().iter();
        for cause in causes.filter(|cause| !counting.contains(cause)) {
            for &commit in holders.get(cause).into_iter().flatten() {
                let was_seen = commit == upholder || past[upholder].contains(&commit);
                if was_seen && upheld.insert((*cause, commit)) {
                    waiting.push((*cause, commit));
                }
            }
        }
    }
    let live: BTreeSet<Digest> = upheld.iter().map(|(fact, _)| *fact).collect();
    let rows = |digests: &mut dyn Iterator<Item = &Digest>| {
        digests
            .map(|digest| vec![Value::from(digest.cid())])
            .collect::<Set>()
    };
    assert_eq!(
        to_set(&snapshot.query("?- F := fact().").unwrap()),
        rows(&mut counting.iter())
    );
    assert_eq!(
        to_set(&snapshot.query("?- ghost(fact: F).").unwrap()),
        rows(&mut live.difference(&counting))
    );
    assert_eq!(
        to_set(&snapshot.query("?- link(child: F).").unwrap()),
        rows(&mut live.iter().filter(|fact| {
            let mut causes = facts[fact].causes().iter();
            causes.any(|cause| !cause.is_nonce())
        }))
    );
    assert_eq!(snapshot.stats().facts as usize, counting.len());
}

#[test]
fn every_replica_voids_what_the_definitions_say_now_and_in_the_past() {
    let mut ghosts = 0;
    let mut void = 0;
    let mut past_moments = 0;
    for seed in seeds(12) {
        let mut random = Rng::with_seed(seed);
        let fleet = devices::<4>();
        let mut known = Vec::new();
        let mut moments = Vec::new();
        for device in &fleet[1..3] {
            fleet[0]
                .space
                .grant(device.replica.device(), Role::Admin)
                .unwrap();
        }
        for device in &fleet[1..] {
            device.pull(&fleet[0]);
        }
        let mut followers =
            RELATIONS.map(|text| Follower(fleet[0].space.watch(text).unwrap(), Set::new()));
        for step in 0..120 {
            let device = &fleet[random.usize(..4)];
            let other = &fleet[random.usize(..4)];
            let space = device.at(random.i64(0..5));
            let action = random.u8(..20);
            let role = space.role().unwrap();
            let may_be_refused = match action {
                // The founder cannot be revoked or demoted, and only a member can be revoked.
                0..5 => {
                    let target = other.replica.device();
                    let is_member = History::of(space).unwrap().roster().role(target).is_some();
                    role != Some(Role::Admin)
                        || target == fleet[0].replica.device()
                        || (action == 0 && !is_member)
                }
                5..11 => false,
                _ => role < Some(Role::Writer),
            };
            let outcome = match action {
                0 => space.revoke(other.replica.device()),
                1 => space.grant(other.replica.device(), Role::Reader),
                2..5 => space.grant(
                    other.replica.device(),
                    [Role::Writer, Role::Admin][random.usize(..2)],
                ),
                5..11 => crate::support::copy(&other.space, &device.replica).map(drop),
                _ => space.transact(|tx| {
                    (0..random.usize(1..5)).try_for_each(|_| edit(tx, &mut random, &mut known))
                }),
            };
            if let Err(error) = outcome {
                assert!(
                    may_be_refused && error.is("error://access"),
                    "seed {seed}, step {step}: {error}"
                );
            }
            let now = answers(&RELATIONS, &fleet[0].space.snapshot().unwrap());
            assert!(
                followers
                    .iter_mut()
                    .zip(&now)
                    .all(|(follower, now)| follower.catch_up() == now),
                "live, seed {seed}, step {step}"
            );
            let snapshot = space.snapshot().unwrap();
            if step % 12 == 11 && space.role().unwrap().is_some() && snapshot.stats().pending == 0 {
                let native = answers(&RELATIONS, &snapshot);
                for (text, native) in RELATIONS.iter().zip(&native) {
                    assert_eq!(
                        &to_set(
                            &snapshot
                                .query(Query::new(text).without_shortcuts())
                                .unwrap()
                        ),
                        native,
                        "seed {seed}, step {step}: {text}"
                    );
                }
                moments.push((snapshot.heads().unwrap(), native));
            }
        }
        past_moments += moments.len();
        crate::revocation::mix(&fleet.each_ref());
        assert_as_defined(&fleet[0]);
        let last = fleet[0].space.snapshot().unwrap();
        for device in fleet
            .iter()
            .filter(|device| device.space.role().unwrap().is_some())
        {
            let snapshot = device.space.snapshot().unwrap();
            assert_eq!(
                (answers(&RELATIONS, &snapshot), snapshot.stats()),
                (answers(&RELATIONS, &last), last.stats()),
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
            device.space.check(|_| {}).unwrap();
        }
        ghosts += last.query("?- ghost(fact: F).").unwrap().len();
        void += last.stats().void;
    }
    assert!(
        ghosts > 0 && void > 0 && past_moments > 0,
        "the runs are too dull"
    );
}
