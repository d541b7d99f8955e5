//! Factoring, for recursion that moves its known columns and passes the others through:
//!
//! ```text
//! reach(from: A, to: B) :- hop(from: A, to: B).
//! reach(from: A, to: C) :- hop(from: A, to: B), reach(from: B, to: C).
//! ```
//!
//! Take the chain a → b → c → d, and ask what a reaches. Magic sets would go on to ask the same of
//! b, c and d, and derive the answers of each: ab ac ad, bc bd, cd. That is quadratic in the length
//! of the chain.
//!
//! But the recursive rule hands `C` up untouched, so every answer for b is one for a. It is enough
//! to record where the recursion gets to from each start, in a *walk* relation, and to apply the
//! other rules there. With names and columns shortened:
//!
//! ```text
//! walk(S, S)  :- wanted(S).                 aa
//! walk(S, B)  :- walk(S, A), hop(A, B).     ab ac ad
//! reach(S, B) :- walk(S, A), hop(A, B).     ab ac ad
//! ```
//!
//! That is linear, so left and right recursion cost the same. It applies only to a relation that
//! recurses through no other, and calls itself at most once in each rule.

use super::pick;
use crate::program::{
    Argument, Atom, Expression, Literal, Origin, Program, Relation, RelationId, Rule, Strata,
    bind_all,
};

/// Whether `relation` is recursive, and can be factored for calls with these `known` columns.
pub fn applies(program: &Program, strata: &Strata, relation: RelationId, known: &[bool]) -> bool {
    let is_alone = strata.groups[strata.of[relation]].len() == 1;
    let rules = &program.relations[relation].rules;
    is_alone && strata.recursive[relation] && rules.iter().all(|rule| fits(rule, relation, known))
}

/// A rule's body, taken apart.
struct Body<'a> {
    /// The atoms that call the rule's own relation.
    calls: Vec<&'a Atom>,
    rest: Vec<&'a Literal>,
}

fn split(rule: &Rule, relation: RelationId) -> Body<'_> {
    let mut calls = Vec::new();
    let mut rest = Vec::new();
    for literal in &rule.body {
        match literal.atom() {
            Some(atom) if atom.relation == relation => calls.push(atom),
            _ => rest.push(literal),
        }
    }
    Body { calls, rest }
}

/// Whether a rule either does not recurse, or only moves the known columns.
fn fits(rule: &Rule, relation: RelationId, known: &[bool]) -> bool {
    let Body { calls, rest } = split(rule, relation);
    let call = match calls[..] {
        [] => return true,
        [call] => call,
        _ => return false,
    };

    // The rest runs without the call, so it must be safe alone and unable to fail with an error.
    let mut bound = vec![false; rule.variables.len()];
    for argument in pick(&rule.head, known) {
        if let Some(variable) = argument.variable() {
            bound[variable] = true;
        }
    }
    let unreached = bind_all(rest.iter().copied(), &mut bound);
    if !unreached.is_empty() || !rest.iter().copied().all(cannot_fail) {
        return false;
    }

    let column_fits = |(column, argument): (usize, &Argument)| match argument {
        // A known column says where the walk goes next, so it needs a value.
        Argument::Constant(_) => known[column],
        Argument::Variable(variable) if known[column] => bound[*variable],
        // Any other must go straight to the same column of the head, and nowhere else.
        Argument::Variable(variable) => {
            let arguments = rule.head.iter().chain(&call.arguments);
            let mentions = arguments.filter(|other| *other == argument).count();
            rule.head[column] == *argument && mentions == 2 && !bound[*variable]
        }
        Argument::Any => false,
    };
    call.arguments.iter().enumerate().all(column_fits)
}

fn cannot_fail(literal: &Literal) -> bool {
    let is_simple =
        |side: &Expression| matches!(side, Expression::Variable(_) | Expression::Constant(_));
    match literal {
        Literal::Atom(_) | Literal::Not(_) | Literal::Names(..) | Literal::Equal { .. } => true,
        Literal::Compare(left, _, right) => is_simple(left) && is_simple(right),
        Literal::Aggregate(_) | Literal::Assign(..) | Literal::Generate(..) => false,
    }
}

/// The walk for a demand, as yet without rules. It has the demand's columns twice: for where it
/// started, and for where it has got to.
pub fn walk_relation(demand: &Relation) -> Relation {
    let starts = demand
        .columns
        .iter()
        .map(|column| format!("start {column}"));
    let columns = starts.chain(demand.columns.iter().cloned()).collect();
    let name = demand.name.replacen("wanted", "walk", 1);
    Relation::new(name, columns, Origin::Rules)
}

/// Adds a variable for each known column, to hold where a walk started.
fn add_start_variables(rule: &mut Rule, known: &[bool]) -> Vec<Argument> {
    known
        .iter()
        .filter(|known| **known)
        .map(|_| Argument::Variable(rule.add_variable("Start".to_owned())))
        .collect()
}

/// The rule that starts a walk at each value asked for. Its errors point to `near`.
pub fn start_rule(near: &Rule, demand: RelationId, known: &[bool]) -> Rule {
    let mut rule = near.clone();
    let starts = add_start_variables(&mut rule, known);
    let head = [&starts[..], &starts[..]].concat();
    let wanted = Atom {
        relation: demand,
        arguments: starts,
    };
    rule.with(head, vec![Literal::Atom(wanted)])
}

/// A rule in its factored form.
pub struct Factored {
    /// The rule, without its recursive call and without `guard`.
    pub rule: Rule,
    /// The atom over the walk that its body starts from.
    pub guard: Atom,
    /// Whether it derives a further step of the walk. Otherwise it derives an answer.
    pub extends_walk: bool,
}

/// Factors one rule of `relation`.
pub fn rule(original: &Rule, relation: RelationId, known: &[bool], walk: RelationId) -> Factored {
    let Body { calls, rest } = split(original, relation);
    let mut rule = original.with(original.head.clone(), rest.into_iter().cloned().collect());
    let starts = add_start_variables(&mut rule, known);
    let guard = Atom {
        relation: walk,
        arguments: [&starts[..], &pick(&original.head, known)].concat(),
    };
    if let Some(call) = calls.first() {
        // The walk goes on to what the call would have asked for.
        rule.head = [starts, pick(&call.arguments, known)].concat();
    } else {
        // An answer belongs to the start of the walk, wherever it is found.
        let known_columns = (0..known.len()).filter(|column| known[*column]);
        for (column, start) in known_columns.zip(starts) {
            rule.head[column] = start;
        }
    }
    Factored {
        rule,
        guard,
        extends_walk: !calls.is_empty(),
    }
}
