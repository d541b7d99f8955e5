//! Magic sets: rewriting a program so that it derives only the tuples that the query can use.
//!
//! Evaluation is bottom-up. Left as it is, this program would find every path in the graph, and
//! then keep those from one node:
//!
//! ```text
//! path(from: A, to: B) :- edge(from: A, to: B).
//! path(from: A, to: C) :- path(from: A, to: B), edge(from: B, to: C).
//! ?- path(from: "x", to: C).
//! ```
//!
//! A relation that is called with some columns known gets a *version* for those columns, and a
//! *demand* relation (the magic set) that collects the values asked for. Each rule of the version
//! starts from the demand, and each call in a rule adds to the demand of what it calls. Under the
//! names that `explain` shows, the example becomes:
//!
//! ```text
//! wanted:path[from](from: "x").
//! path[from](from: A, to: B) :- wanted:path[from](from: A), edge(from: A, to: B).
//! path[from](from: A, to: C) :-
//!     wanted:path[from](from: A), path[from](from: A, to: B), edge(from: B, to: C).
//! ?- path[from](from: "x", to: C).
//! ```
//!
//! Now only the edges that "x" reaches are read. The outcome is a plain stratified program, so one
//! evaluator serves for one-off and for live queries. This file makes the versions, `sideways`
//! rewrites the calls in each rule, and `factor` improves on one form of recursion.
//!
//! Demand flows from callers to callees, against the strata, and could close a cycle through a
//! negation. Two things prevent that. Each negated or aggregated call gets private versions (a
//! *scope* of its own). And where its demand still depends on its own result, the call passes on
//! only its constants.

mod factor;
mod sideways;

use std::collections::{BTreeMap, BTreeSet};

use self::sideways::Draft;
use super::estimate::Estimates;
use crate::Result;
use crate::program::{Atom, Carried, Origin, Program, Relation, RelationId, Strata};

/// Factoring repeats a walk for each value asked for, so it pays only while those are few.
const MOST_FACTORED_ROWS: f64 = 100.0;

/// A literal in the original program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Site {
    relation: RelationId,
    rule: usize,
    literal: usize,
}

/// The calls that may share a version, and so pool their demand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Scope {
    /// The calls made by the whole relations of the stratum with this number.
    Whole(usize),
    /// The calls under one negation or aggregate, in the rewritten relation `caller`.
    Private { caller: RelationId, site: Site },
}

/// A way to call a relation. Each has one version.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Call {
    /// The relation in the original program.
    original: RelationId,
    /// Whether the caller gives a value for each column.
    known: Vec<bool>,
    scope: Scope,
}

/// The part of a relation that some calls ask for.
#[derive(Clone, Debug)]
struct Version {
    call: Call,
    /// The relation in the new program.
    id: RelationId,
    /// `None` if no column is known, so that the version is the whole relation.
    demand: Option<RelationId>,
    /// About how many values are asked for.
    rows: f64,
}

/// Rewrites the program, and puts each body in the order of its evaluation.
///
/// Some demand turns out useless or harmful only when all is rewritten. The rewriting then starts
/// again without it. Each attempt gives up more, so the attempts come to an end.
pub fn rewrite(strata: &Strata, estimates: &Estimates<'_>) -> Result<Program> {
    let mut whole = BTreeSet::new();
    let mut constants_only = BTreeSet::new();
    loop {
        let given_up = whole.len() + constants_only.len();
        let mut rewriter = Rewriter {
            original: estimates.program,
            strata,
            estimates,
            whole: &mut whole,
            constants_only: &constants_only,
            program: Program::default(),
            versions: BTreeMap::new(),
            waiting: Vec::new(),
        };
        rewriter.rewrite_program()?;
        let Rewriter {
            program, versions, ..
        } = rewriter;

        // A relation that is needed whole anyway serves every call, so start again knowing that.
        let has_superfluous = versions
            .values()
            .any(|version| version.demand.is_some() && whole.contains(&version.call.original));
        let cyclic = negated_in_cycles(&program);
        if !has_superfluous && cyclic.is_empty() {
            return Ok(program);
        }
        for version in versions.values() {
            if let Scope::Private { site, .. } = version.call.scope
                && cyclic.contains(&version.id)
            {
                constants_only.insert(site);
            }
        }
        assert_ne!(
            given_up,
            whole.len() + constants_only.len(),
            "each attempt gives up some demand"
        );
    }
}

/// The relations that are negated or aggregated within their own stratum. A stratified program has
/// none.
fn negated_in_cycles(program: &Program) -> BTreeSet<RelationId> {
    let strata = Strata::new(program);
    let mut cyclic = BTreeSet::new();
    for (head, relation) in program.relations.iter().enumerate() {
        for literal in relation.rules.iter().flat_map(|rule| &rule.body) {
            if let Some(atom) = literal.atom()
                && literal.is_negative()
                && strata.recurses(head, literal)
            {
                cyclic.insert(atom.relation);
            }
        }
    }
    cyclic
}

/// One attempt at the rewriting.
struct Rewriter<'a> {
    original: &'a Program,
    strata: &'a Strata,
    estimates: &'a Estimates<'a>,
    /// Relations that some call needs all of.
    whole: &'a mut BTreeSet<RelationId>,
    /// Negations and aggregates that pass on only their constants.
    constants_only: &'a BTreeSet<Site>,
    /// The new program.
    program: Program,
    versions: BTreeMap<Call, Version>,
    /// Versions that have been called, and have no rules yet.
    waiting: Vec<Version>,
}

impl Rewriter<'_> {
    /// Starts from the relations that are seen from outside, and follows their calls. Any other
    /// relation is left out.
    fn rewrite_program(&mut self) -> Result<()> {
        let original = self.original;
        for &output in &original.outputs {
            let output = self.whole_version(output).id;
            self.program.outputs.push(output);
        }
        for &source in &original.sources {
            let source = self.whole_version(source).id;
            self.program.sources.push(source);
        }
        for &Carried { next, input } in &original.carried {
            let next = self.whole_version(next).id;
            let input = self.whole_version(input).id;
            self.program.carried.push(Carried { next, input });
        }
        self.program.ordered = original.ordered;
        while let Some(version) = self.waiting.pop() {
            self.define(&version)?;
        }
        Ok(())
    }

    /// The version that holds all of a relation.
    fn whole_version(&mut self, relation: RelationId) -> Version {
        self.whole.insert(relation);
        let call = Call {
            original: relation,
            known: vec![false; self.original.relations[relation].columns.len()],
            scope: Scope::Whole(self.strata.of[relation]),
        };
        self.version(call, 1.0)
    }

    /// The version that serves a call for about `rows` values. The first such call makes it.
    fn version(&mut self, call: Call, rows: f64) -> Version {
        if let Some(version) = self.versions.get(&call) {
            return version.clone();
        }
        let relation = &self.original.relations[call.original];
        let asked = pick(&relation.columns, &call.known);
        let mut name = relation.name.clone();
        let mut demand = None;
        if !asked.is_empty() {
            name = format!("{name}[{}]", asked.join(","));
            let wanted = Relation::new(format!("wanted:{name}"), asked, Origin::Rules);
            demand = Some(self.program.add(wanted));
        }
        let answers = Relation::new(name, relation.columns.clone(), relation.origin.clone());
        let version = Version {
            call: call.clone(),
            id: self.program.add(answers),
            demand,
            rows,
        };
        self.waiting.push(version.clone());
        self.versions.insert(call, version.clone());
        version
    }

    /// Gives a version its rules.
    fn define(&mut self, version: &Version) -> Result<()> {
        let call = &version.call;
        if let Some(demand) = version.demand
            && version.rows <= MOST_FACTORED_ROWS
            && factor::applies(self.original, self.strata, call.original, &call.known)
        {
            return self.define_factored(version, demand);
        }
        let rules = &self.original.relations[call.original].rules;
        for (number, rule) in rules.iter().enumerate() {
            let guard = version.demand.map(|demand| Atom {
                relation: demand,
                arguments: pick(&rule.head, &call.known),
            });
            self.add_rule(Draft {
                into: version.id,
                rule: rule.clone(),
                guard,
                version,
                number,
            })?;
        }
        Ok(())
    }

    /// Gives a version a walk, and rules that start from that walk in place of the demand.
    fn define_factored(&mut self, version: &Version, demand: RelationId) -> Result<()> {
        let call = &version.call;
        let rules = &self.original.relations[call.original].rules;
        let mut walk = factor::walk_relation(&self.program.relations[demand]);
        walk.rules
            .push(factor::start_rule(&rules[0], demand, &call.known));
        let walk = self.program.add(walk);
        for (number, rule) in rules.iter().enumerate() {
            let factored = factor::rule(rule, call.original, &call.known, walk);
            let into = if factored.extends_walk {
                walk
            } else {
                version.id
            };
            self.add_rule(Draft {
                into,
                rule: factored.rule,
                guard: Some(factored.guard),
                version,
                number,
            })?;
        }
        Ok(())
    }
}

/// The items in the columns that are `known`.
fn pick<T: Clone>(items: &[T], known: &[bool]) -> Vec<T> {
    items
        .iter()
        .zip(known)
        .filter(|(_, known)| **known)
        .map(|(item, _)| item.clone())
        .collect()
}
