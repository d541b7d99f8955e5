//! Seeded random histories and programs, against the model and the naive evaluator.

use std::collections::BTreeMap;

use pomodb::{AsOf, Query, Snapshot, Value};

use crate::model::{BASE, World};
use crate::programs::Program;
use crate::support::{Follower, Set, seeds, to_set};

/// Reads a stored relation with some columns given, and compares it with the model's.
/// Returns the number of rows that both have.
fn check_access_path(
    snapshot: &Snapshot,
    relations: &BTreeMap<String, Set>,
    world: &mut World,
    context: &str,
) -> usize {
    let (name, columns) = BASE[world.random.usize(..BASE.len())];
    let Some(sample) = world.random.choice(&relations[name]) else {
        return 0;
    };
    let given = world.random.u8(..16);
    let with_range = columns.len() > 2 && world.random.bool();
    let low = world.value("any");
    let high = world.value("any");
    let is_given = |position: &usize| given >> position & 1 == 1;
    // Written once with variables that are bound at run time, and once with constants in the atom.
    let texts = [false, true].map(|inline| {
        let term = |position: usize| {
            if inline && is_given(&position) {
                format!("$p{position}")
            } else {
                format!("X{position}")
            }
        };
        let list = |name: &dyn Fn(usize) -> String| {
            (0..columns.len())
                .map(name)
                .filter(|item| !item.is_empty())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let terms = list(&|position| {
            if columns[position].is_empty() {
                String::new()
            } else {
                format!("{}: {}", columns[position], term(position))
            }
        });
        let head = list(&|position| format!("c{position}: X{position}"));
        let assigned: String = (0..columns.len())
            .filter(is_given)
            .map(|position| format!("X{position} := $p{position}, "))
            .collect();
        let cid = if name == "fact" { "X3 := " } else { "" };
        let range = if with_range {
            ", X2 >= $low, X2 <= $high"
        } else {
            ""
        };
        format!("t({head}) :- {assigned}{cid}{name}({terms}){range}.\n?- t({head}).")
    });

    let at_most = |left: &Value, right: &Value| match (left.as_f64(), right.as_f64()) {
        (Some(left), Some(right)) => left <= right,
        _ => std::mem::discriminant(left) == std::mem::discriminant(right) && left <= right,
    };
    let matches = |tuple: &&Vec<Value>| {
        (0..columns.len())
            .filter(is_given)
            .all(|position| tuple[position] == sample[position])
            && (!with_range || (at_most(&low, &tuple[2]) && at_most(&tuple[2], &high)))
    };
    let expected: Set = relations[name].iter().filter(matches).cloned().collect();
    for text in texts {
        let query = Query::new(&text).param("low", &low).param("high", &high);
        let query = sample
            .iter()
            .enumerate()
            .fold(query, |query, (position, value)| {
                query.param(&format!("p{position}"), value)
            });
        assert_eq!(
            to_set(&snapshot.query(&query).unwrap()),
            expected,
            "{context}: {query:?}"
        );
        assert_eq!(
            to_set(&snapshot.query(query.without_shortcuts()).unwrap()),
            expected,
            "{context}, by the rules: {text}"
        );
    }
    expected.len()
}

#[test]
fn indexes_equal_the_rules_and_the_model() {
    let mut present_rows = 0;
    let mut past_rows = 0;
    for seed in seeds(6) {
        let mut world = World::new(seed, true);
        let mut moments = Vec::new();
        for step in 0..60 {
            world.step();
            let device = world.random.usize(..3);
            let snapshot = world.devices[device].space.snapshot().unwrap();
            let relations = world.models[device].relations();
            for _ in 0..3 {
                present_rows += check_access_path(
                    &snapshot,
                    &relations,
                    &mut world,
                    &format!("seed {seed}, step {step}"),
                );
            }
            moments.push((
                device,
                snapshot.epoch(),
                snapshot.heads().unwrap(),
                relations,
            ));
        }

        for (to, from) in [(0, 1), (0, 2), (1, 0), (2, 0)] {
            world.devices[to].pull(&world.devices[from]);
        }
        for (step, (device, epoch, heads, relations)) in moments.into_iter().enumerate() {
            // Heads mean the same on every device, whatever order it got the commits in.
            for (device, moment) in [
                (device, AsOf::Epoch(epoch)),
                (world.random.usize(..3), AsOf::Commits(heads.clone())),
            ] {
                let past = world.devices[device]
                    .space
                    .snapshot()
                    .unwrap()
                    .as_of(moment.clone())
                    .unwrap();
                let context = format!("seed {seed}, as of step {step}, {moment:?}");
                assert_eq!(past.heads().unwrap(), heads, "{context}");
                let all = past
                    .query("?- current(entity: E, attribute: A, value: V, fact: F).")
                    .unwrap();
                assert_eq!(to_set(&all), relations["current"], "{context}");
                past_rows += check_access_path(&past, &relations, &mut world, &context);
            }
        }
        let everything = "?- value(entity: E, attribute: A, value: V).";
        for device in &world.devices {
            device.space.check(|_| {}).unwrap();
            assert_eq!(
                to_set(&device.space.query(everything).unwrap()),
                to_set(&world.devices[0].space.query(everything).unwrap())
            );
        }
    }
    assert!(
        present_rows.min(past_rows) > 60 * seeds(6).count(),
        "the reads are too dull: {present_rows}, {past_rows}"
    );
}

#[test]
fn random_programs_equal_the_naive_evaluator() {
    let mut asked = 0;
    let mut with_rows = 0;
    let mut changed = 0;
    for seed in seeds(30) {
        let mut world = World::new(seed, seed % 4 == 0);
        for _ in 0..world.random.usize(..20) {
            world.step();
        }
        let space = world.devices[0].space.clone();
        let mut cases: Vec<_> = (0..6)
            .map(|_| {
                let program =
                    Program::generate(&mut world.random, BASE.len(), &world.models[1].relations());
                let text = program.text(&mut world.random);
                let [eager, lazy] =
                    [(); 2].map(|()| Follower(space.watch(&text).expect(&text), Set::new()));
                (program, text, eager, lazy, Vec::new())
            })
            .collect();
        let mut epoch = 0;
        for _ in 0..30 {
            world.step();
            let snapshot = space.snapshot().unwrap();
            if std::mem::replace(&mut epoch, snapshot.epoch()) == epoch {
                continue;
            }
            let relations = world.models[0].relations();
            for (program, text, eager, lazy, answers) in &mut cases {
                let expected = program.evaluate(relations.clone());
                let context = format!(
                    "seed {seed}, epoch {epoch}\n{text}\n{}",
                    snapshot.explain(&*text).unwrap()
                );
                assert_eq!(
                    to_set(&snapshot.query(&*text).expect(&context)),
                    expected,
                    "{context}"
                );
                assert_eq!(eager.catch_up(), &expected, "live, {context}");
                if world.random.u8(..4) == 0 {
                    assert_eq!(lazy.catch_up(), &expected, "live and behind, {context}");
                }
                asked += 1;
                with_rows += usize::from(!expected.is_empty());
                changed += usize::from(answers.last().is_some_and(|(_, last)| *last != expected));
                answers.push((epoch, expected));
            }
        }
        for (program, _, _, _, answers) in cases {
            let text = program.text(&mut world.random);
            for (epoch, expected) in answers {
                let past = space.snapshot().unwrap().as_of(AsOf::Epoch(epoch)).unwrap();
                assert_eq!(
                    to_set(&past.query(&text).unwrap()),
                    expected,
                    "seed {seed}, as of epoch {epoch}\n{text}"
                );
            }
        }
    }
    assert!(
        with_rows * 4 > asked && changed * 12 > asked,
        "the programs are too dull: {asked}, {with_rows}, {changed}"
    );
}

/// Removals from a recursive result with many cycles, where rows support each other.
#[test]
fn a_live_closure_follows_a_changing_graph() {
    let closure = "edge(from: A, to: B) :- value(entity: A, attribute: B).
        reach(from: A, to: B) :- edge(from: A, to: B).
        reach(from: A, to: C) :- reach(from: A, to: B), edge(from: B, to: C).";
    for seed in seeds(4) {
        let mut random = fastrand::Rng::with_seed(seed);
        let space = crate::support::space();
        let queries = [
            "reach(from: A, to: B)",
            "reach(from: \"0\", to: B)",
            "reach(from: A, to: \"0\")",
            "edge(from: A), N := count : reach(from: A)",
        ];
        let mut followers = queries
            .map(|body| format!("{closure} ?- {body}."))
            .map(|text| (Follower(space.watch(&text).unwrap(), Set::new()), text));
        for _ in 0..120 {
            let mut tx = space.transaction().unwrap();
            for _ in 0..random.usize(1..4) {
                let [from, to] = [(); 2].map(|()| random.u8(..9).to_string());
                if random.u8(..4) == 0 {
                    tx.set(from, to, true).unwrap();
                } else {
                    tx.unset(from, to).unwrap();
                }
            }
            tx.commit().unwrap();
            for (follower, text) in &mut followers {
                assert_eq!(
                    follower.catch_up(),
                    &to_set(&space.query(&*text).unwrap()),
                    "seed {seed}: {text}"
                );
            }
        }
    }
}
