//! Magic sets: rewriting a program so that it derives only the tuples that the query can use.
//!
//! A relation that is called with some columns known gets a *version* for those columns, and a
//! *demand* relation that collects the values asked for. Each rule of the version starts from the
//! demand, and each call in a rule adds to the demand of what it calls. The outcome is a plain
//! stratified program, so one evaluator serves for one-off and for live queries.
//!
//! Demand flows from callers to callees, against the strata, and could close a cycle through a
//! negation. Two things prevent that. Each negated or aggregated call gets private versions (a
//! *context*). And where its demand still depends on its own result, the call passes on only its
//! constants.

mod factor;

use std::collections::{BTreeMap, BTreeSet};

use super::estimate::Estimates;
use super::join_order::order;
use crate::Result;
use crate::program::{
    Argument, Atom, Expression, Literal, Origin, Program, Relation, RelationId, Rule, Strata,
};

/// Beyond this many versions, which nested negations could multiply, relations are derived whole.
const MOST_VERSIONS: usize = 2000;
/// Factoring repeats a walk for each value asked for, so it pays only while those are few.
const MOST_FACTORED_ROWS: f64 = 100.0;
/// A recursive relation is restricted by the columns with up to this many times the fewest values.
const SELECTIVE_RATIO: f64 = 8.0;

/// A literal in the original program: its relation, its rule, and its place there.
type Site = (RelationId, usize, usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Context {
    /// The calls made by the whole relations of the stratum with this number.
    Whole(usize),
    /// The calls under a negation or aggregate, in the rewritten relation with this number.
    Private(RelationId, Site),
}

#[derive(Clone, Debug)]
struct Version {
    original: RelationId,
    known: Vec<bool>,
    context: Context,
    id: RelationId,
    demand: Option<RelationId>,
    /// About how many values are asked for.
    rows: f64,
}

/// Rewrites the program, and puts each body in the order of its evaluation.
pub fn rewrite(strata: &Strata, estimates: &Estimates<'_>) -> Result<Program> {
    let (mut whole, mut undemanded) = (BTreeSet::new(), BTreeSet::new());
    loop {
        let settled = (whole.len(), undemanded.len());
        let mut rewriter = Rewriter {
            original: estimates.program,
            strata,
            estimates,
            whole: &mut whole,
            undemanded: &undemanded,
            program: Program::default(),
            versions: BTreeMap::new(),
            waiting: Vec::new(),
        };
        rewriter.run()?;
        let Rewriter {
            program, versions, ..
        } = rewriter;
        // A relation that is needed whole anyway serves every call, so start again knowing that.
        let superfluous = versions
            .values()
            .any(|version| version.demand.is_some() && whole.contains(&version.original));
        let rewritten = Strata::new(&program);
        let cyclic: BTreeSet<RelationId> = (program.relations.iter().enumerate())
            .flat_map(|(head, relation)| {
                relation
                    .rules
                    .iter()
                    .flat_map(|rule| &rule.body)
                    .map(move |literal| (head, literal))
            })
            .filter(|(head, literal)| literal.is_negative() && rewritten.recurses(*head, literal))
            .filter_map(|(_, literal)| Some(literal.atom()?.relation))
            .collect();
        if !superfluous && cyclic.is_empty() {
            return Ok(program);
        }
        undemanded.extend(
            versions
                .values()
                .filter_map(|version| match version.context {
                    Context::Private(_, site) if cyclic.contains(&version.id) => Some(site),
                    _ => None,
                }),
        );
        assert_ne!(
            settled,
            (whole.len(), undemanded.len()),
            "each attempt gives up some demand"
        );
    }
}

struct Rewriter<'a> {
    original: &'a Program,
    strata: &'a Strata,
    estimates: &'a Estimates<'a>,
    /// Relations that some call needs all of.
    whole: &'a mut BTreeSet<RelationId>,
    /// Negations and aggregates that pass on only their constants.
    undemanded: &'a BTreeSet<Site>,
    program: Program,
    versions: BTreeMap<(RelationId, Vec<bool>, Context), Version>,
    waiting: Vec<Version>,
}

/// A rule on its way into the new program.
struct Draft<'a> {
    /// The relation of the new program that the rule derives.
    into: RelationId,
    rule: Rule,
    /// The atom that the body starts from.
    guard: Option<Atom>,
    version: &'a Version,
    number: usize,
}

impl Rewriter<'_> {
    fn run(&mut self) -> Result<()> {
        let original = self.original;
        self.program.outputs = original
            .outputs
            .iter()
            .map(|output| self.whole_version(*output).id)
            .collect();
        self.program.sources = original
            .sources
            .iter()
            .map(|source| self.whole_version(*source).id)
            .collect();
        self.program.carried = original
            .carried
            .iter()
            .map(|(next, input)| (self.whole_version(*next).id, self.whole_version(*input).id))
            .collect();
        self.program.ordered = original.ordered;
        while let Some(version) = self.waiting.pop() {
            self.define(&version)?;
        }
        Ok(())
    }

    fn whole_version(&mut self, relation: RelationId) -> Version {
        self.whole.insert(relation);
        let known = vec![false; self.original.relations[relation].columns.len()];
        self.version(
            relation,
            known,
            Context::Whole(self.strata.of[relation]),
            1.0,
        )
    }

    fn version(
        &mut self,
        original: RelationId,
        known: Vec<bool>,
        context: Context,
        rows: f64,
    ) -> Version {
        let key = (original, known.clone(), context);
        if let Some(version) = self.versions.get(&key) {
            return version.clone();
        }
        let relation = &self.original.relations[original];
        let asked = pick(&relation.columns, &known);
        let name = if asked.is_empty() {
            relation.name.clone()
        } else {
            format!("{}[{}]", relation.name, asked.join(","))
        };
        let demand = (!asked.is_empty()).then(|| {
            self.program.add(Relation::new(
                format!("wanted:{name}"),
                asked,
                Origin::Rules,
            ))
        });
        let id = self.program.add(Relation::new(
            name,
            relation.columns.clone(),
            relation.origin.clone(),
        ));
        let version = Version {
            original,
            known,
            context,
            id,
            demand,
            rows,
        };
        self.waiting.push(version.clone());
        self.versions.insert(key, version.clone());
        version
    }

    fn define(&mut self, version: &Version) -> Result<()> {
        let rules = &self.original.relations[version.original].rules;
        if let Some(demand) = version.demand
            && version.rows <= MOST_FACTORED_ROWS
            && factor::applies(self.original, self.strata, version.original, &version.known)
        {
            let Relation { name, columns, .. } = self.program.relations[demand].clone();
            let columns = columns
                .iter()
                .map(|column| format!("start {column}"))
                .chain(columns.clone())
                .collect();
            let walk = self.program.add(Relation::new(
                name.replacen("wanted", "walk", 1),
                columns,
                Origin::Rules,
            ));
            self.program.relations[walk].rules.push(factor::start(
                &rules[0],
                demand,
                &version.known,
            ));
            for (number, rule) in rules.iter().enumerate() {
                let (rule, guard, continues) =
                    factor::rule(rule, version.original, &version.known, walk);
                let into = if continues { walk } else { version.id };
                self.rewrite_rule(Draft {
                    into,
                    rule,
                    guard: Some(guard),
                    version,
                    number,
                })?;
            }
            return Ok(());
        }
        for (number, rule) in rules.iter().enumerate() {
            let guard = version.demand.map(|relation| Atom {
                relation,
                arguments: pick(&rule.head, &version.known),
            });
            self.rewrite_rule(Draft {
                into: version.id,
                rule: rule.clone(),
                guard,
                version,
                number,
            })?;
        }
        Ok(())
    }

    fn rewrite_rule(
        &mut self,
        Draft {
            into,
            mut rule,
            guard,
            version,
            number,
        }: Draft<'_>,
    ) -> Result<()> {
        // For each bound variable, about how many values it takes.
        let mut spread: Vec<Option<f64>> = vec![None; rule.variables.len()];
        guard
            .iter()
            .flat_map(Atom::variables)
            .for_each(|variable| spread[variable] = Some(version.rows));
        let mut computed = vec![false; rule.variables.len()];
        let bound: Vec<bool> = spread.iter().map(Option::is_some).collect();
        let mut body: Vec<Literal> = guard.map(Literal::Atom).into_iter().collect();
        let mut rows = version.rows;
        for placed in order(&rule.body, &bound, self.estimates)? {
            let mut literal = rule.body[placed.literal].clone();
            let site = (version.original, number, placed.literal);
            let (negative, recurses) = (
                literal.is_negative(),
                self.strata.recurses(version.original, &literal),
            );
            if let Some(atom) = literal.atom_mut() {
                // Demand for ever new computed values would not end, even if the relation is finite.
                let usable = |variable: usize| {
                    spread[variable].filter(|_| !(recurses && computed[variable]))
                };
                let constants_only = negative && self.undemanded.contains(&site);
                let (known, asked) = self.known_columns(
                    atom,
                    |variable| usable(variable).filter(|_| !constants_only),
                    rows,
                    recurses,
                );
                let context = if negative {
                    Context::Private(into, site)
                } else {
                    version.context
                };
                let callee = if known.contains(&true) {
                    self.version(atom.relation, known, context, asked)
                } else {
                    self.whole_version(atom.relation)
                };
                atom.relation = callee.id;
                if let Some(demand) = callee.demand {
                    self.add_demand(demand, &rule, pick(&atom.arguments, &callee.known), &body);
                }
            }
            // What a term binds depends only on its own inputs, not on every row so far.
            let inputs: f64 = literal
                .inputs()
                .into_iter()
                .chain(literal.outputs())
                .filter_map(|input| spread[input])
                .product();
            let before = std::mem::replace(&mut rows, version.rows * placed.rows);
            let outputs = rows * (inputs / before).min(1.0);
            let computes = match &literal {
                Literal::Assign(_, Expression::Variable(source)) => computed[*source],
                Literal::Names(left, right) | Literal::Equal(left, right, _) => {
                    computed[*left] || computed[*right]
                }
                other => other.atom().is_none(),
            };
            for output in literal.outputs() {
                computed[output] |= computes && spread[output].is_none();
                spread[output].get_or_insert(outputs);
            }
            body.push(literal);
        }
        rule.body = body;
        self.program.relations[into].rules.push(rule);
        Ok(())
    }

    /// The columns by which a call restricts its relation, and about how many values it asks for.
    fn known_columns(
        &self,
        atom: &Atom,
        spread: impl Fn(usize) -> Option<f64>,
        rows: f64,
        recurses: bool,
    ) -> (Vec<bool>, f64) {
        let callee = atom.relation;
        let restrictable = self.original.relations[callee].origin == Origin::Rules
            && !self.whole.contains(&callee)
            && self.versions.len() < MOST_VERSIONS + self.original.relations.len();
        let spreads = atom.arguments.iter().map(|argument| match argument {
            Argument::Constant(_) if restrictable => Some(1.0),
            Argument::Variable(variable) if restrictable => {
                spread(*variable).map(|spread| spread.min(rows).max(1.0))
            }
            _ => None,
        });
        let spreads: Vec<Option<f64>> = spreads.collect();
        let fewest = spreads
            .iter()
            .flatten()
            .copied()
            .fold(f64::INFINITY, f64::min);
        let most = if recurses {
            f64::INFINITY
        } else if self.strata.recursive[callee] {
            // One walk from a selective column beats a walk for each value of another.
            SELECTIVE_RATIO * fewest
        } else if self.estimates.guessed[callee] {
            // It may lead to a recursive relation, where many values would mean many walks.
            MOST_FACTORED_ROWS * fewest
        } else {
            // Asking for as many values as the relation has tuples saves nothing.
            self.estimates.sizes[callee].max(SELECTIVE_RATIO)
        };
        let asked = spreads
            .iter()
            .flatten()
            .copied()
            .filter(|spread| *spread <= most)
            .fold(1.0, f64::max);
        (
            spreads
                .iter()
                .map(|spread| spread.is_some_and(|spread| spread <= most))
                .collect(),
            asked,
        )
    }

    /// Adds the rule that asks for `head` whenever the terms before a call hold.
    fn add_demand(
        &mut self,
        demand: RelationId,
        rule: &Rule,
        head: Vec<Argument>,
        before: &[Literal],
    ) {
        let needs_body = head.iter().any(|argument| argument.variable().is_some());
        // Leaving a negation out only asks for more.
        let body: Vec<Literal> = before
            .iter()
            .filter(|literal| needs_body && !matches!(literal, Literal::Not(_)))
            .cloned()
            .collect();
        if matches!(body.first(), Some(Literal::Atom(guard)) if guard.relation == demand && guard.arguments == head)
        {
            return;
        }
        let mut rule = rule.with(head, body);
        rule.is_demand = true;
        self.program.relations[demand].rules.push(rule);
    }
}

/// The items in the columns that are `known`.
pub(super) fn pick<T: Clone>(items: &[T], known: &[bool]) -> Vec<T> {
    items
        .iter()
        .zip(known)
        .filter(|(_, known)| **known)
        .map(|(item, _)| item.clone())
        .collect()
}
