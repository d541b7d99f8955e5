//! Random programs against clingo, an answer-set solver that shares nothing with this project.

use std::io::Write;
use std::process::{Command, Stdio};

use pomodb::Value;

use crate::model::World;
use crate::programs::{Atom, Literal, Program, term_text};
use crate::support::{Set, seeds, to_set};

fn atom(atom: &Atom) -> String {
    format!(
        "{}({})",
        atom.relation,
        atom.terms
            .iter()
            .map(term_text)
            .collect::<Vec<_>>()
            .join(",")
    )
}

/// Numbers sort before strings in clingo, so `X < ""` tells them apart.
fn literal(literal: &Literal) -> String {
    match literal {
        Literal::Atom(positive) => atom(positive),
        Literal::Not(negated) => format!("not {}", atom(negated)),
        Literal::Aggregate(result, function, column, over) => {
            let term = |(position, term)| {
                Some(term_text(term))
                    .filter(|text| text != "_")
                    .unwrap_or(format!("L{position}"))
            };
            let terms: Vec<String> = over.terms.iter().enumerate().map(term).collect();
            let input = &terms[*column];
            let tuple = terms.join(",");
            let relation = &over.relation;
            format!(
                "V{result} = #{function} {{ {input},{tuple} : {relation}({tuple}) }}, \
                 V{result} != #sup, V{result} != #inf"
            )
        }
        Literal::Compare(left, comparison @ ("==" | "!="), right) => {
            format!("V{left} {comparison} {}", term_text(right))
        }
        Literal::Compare(left, comparison, right) => {
            format!(
                "V{left} {comparison} {0}, alike(V{left},{0})",
                term_text(right)
            )
        }
        Literal::Next(result, input) => format!("V{input} < \"\", V{result} = (V{input} + 1) \\ 4"),
    }
}

const ALIKE: &str = r#"number(0..40). name("a";"b";"c";"d";"n";"to";"any").
    alike(X,Y) :- number(X), number(Y). alike(X,Y) :- name(X), name(Y)."#;

fn solve(text: &str) -> Set {
    let python = std::env::var("POMO_PYTHON").unwrap_or("python3".to_owned());
    let mut command = Command::new(python);
    command
        .args(["-m", "clingo", "--outf=2", "--warn=none"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut clingo = command.spawn().unwrap();
    clingo
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let output: serde_json::Value =
        serde_json::from_slice(&clingo.wait_with_output().unwrap().stdout).expect(text);
    let atoms = output["Call"][0]["Witnesses"][0]["Value"]
        .as_array()
        .expect(text);
    let tuple = |atom: &serde_json::Value| {
        let text = atom.as_str().unwrap();
        serde_json::from_str::<Vec<Value>>(&format!("[{}]", &text[2..text.len() - 1])).unwrap()
    };
    atoms.iter().map(tuple).collect()
}

#[test]
#[ignore = "needs clingo from PyPI"]
fn random_programs_equal_clingo() {
    let mut with_rows = 0;
    for seed in seeds(300) {
        let mut world = World::new(seed, false);
        for _ in 0..25 {
            world.step();
        }
        let program = Program::generate(&mut world.random, 1, &world.models[0].relations());
        let tuple =
            |tuple: &Vec<Value>| format!("value({},{},{}).\n", tuple[0], tuple[1], tuple[2]);
        let facts: String = world.models[0].relations()["value"]
            .iter()
            .map(tuple)
            .collect();
        let rule = |rule: &crate::programs::Rule| {
            format!(
                "{} :- {}.\n",
                atom(&rule.head),
                rule.body.iter().map(literal).collect::<Vec<_>>().join(", ")
            )
        };
        let rules: String = program.0.iter().flatten().map(rule).collect();

        let expected = solve(&format!("{ALIKE}\n{facts}{rules}#show q/2."));
        let text = program.text(&mut world.random);
        assert_eq!(
            to_set(&world.devices[0].space.query(&text).unwrap()),
            expected,
            "seed {seed}\n{text}\n{facts}"
        );
        with_rows += usize::from(!expected.is_empty());
    }
    assert!(with_rows > 150, "the programs are too dull: {with_rows}");
}
