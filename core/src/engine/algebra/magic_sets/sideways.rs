//! Passing information sideways: what the earlier literals of a body bind, the later ones ask for.
//!
//! ```text
//! near(to: C) :- home(at: A), path(from: A, to: C).
//! ```
//!
//! If `home` goes first, `path` is called with `from` known. The call is pointed at that version,
//! and the literals before it become a rule for its demand:
//!
//! ```text
//! near(to: C) :- home(at: A), path[from](from: A, to: C).
//! wanted:path[from](from: A) :- home(at: A).
//! ```
//!
//! A bound column is not always worth passing on, since asking for many values can cost more than
//! deriving everything. So each variable has a *spread*: about how many values it takes.

use super::{Call, MOST_FACTORED_ROWS, Rewriter, Scope, Site, Version, pick};
use crate::Result;
use crate::engine::algebra::join_order::order_body;
use crate::program::{Argument, Atom, Expression, Literal, Origin, RelationId, Rule, Variable};

/// Beyond this many versions, which nested negations could multiply, relations are derived whole.
const MOST_VERSIONS: usize = 2000;
/// A recursive relation is restricted by the columns with up to this many times the fewest values.
const SELECTIVE_RATIO: f64 = 8.0;

/// A rule on its way into the new program.
pub(super) struct Draft<'a> {
    /// The relation of the new program that the rule derives.
    pub into: RelationId,
    /// Its atoms still name the relations of the original program.
    pub rule: Rule,
    /// The atom that the body starts from: the version's demand, or its walk.
    pub guard: Option<Atom>,
    pub version: &'a Version,
    /// The rule's position among those of the original relation.
    pub number: usize,
}

/// What is known of a rule's variables at some point in its body.
struct Bindings {
    /// For each variable that is bound, about how many values it takes.
    spread: Vec<Option<f64>>,
    /// Whether each variable's value was computed, and so may be one that no relation holds.
    computed: Vec<bool>,
    /// About how many rows reach this point.
    rows: f64,
}

impl Bindings {
    /// The bindings that the guard makes.
    fn new(draft: &Draft<'_>) -> Bindings {
        let count = draft.rule.variables.len();
        let rows = draft.version.rows;
        let mut spread = vec![None; count];
        if let Some(guard) = &draft.guard {
            for variable in guard.variables() {
                spread[variable] = Some(rows);
            }
        }
        Bindings {
            spread,
            computed: vec![false; count],
            rows,
        }
    }

    /// Moves on past a literal that leaves about `rows_after` rows.
    fn advance(&mut self, literal: &Literal, rows_after: f64) {
        // What a literal binds depends only on its own inputs, not on every row so far.
        let variables = literal.inputs().into_iter().chain(literal.outputs());
        let inputs: f64 = variables.filter_map(|input| self.spread[input]).product();
        let output_spread = rows_after * (inputs / self.rows).min(1.0);
        self.rows = rows_after;

        let computes = match literal {
            // A copy is as computed as its original.
            Literal::Assign(_, Expression::Variable(source)) => self.computed[*source],
            Literal::Names(left, right) | Literal::Equal { left, right, .. } => {
                self.computed[*left] || self.computed[*right]
            }
            other => other.atom().is_none(),
        };
        for output in literal.outputs() {
            if self.spread[output].is_none() {
                self.spread[output] = Some(output_spread);
                self.computed[output] = computes;
            }
        }
    }
}

/// What a call asks of its relation.
struct Restriction {
    /// Whether it gives values for each column.
    known: Vec<bool>,
    /// About how many values it gives.
    rows: f64,
}

impl Rewriter<'_> {
    /// Adds a rule to the new program, with its body in order and each call pointed at a version.
    pub(super) fn add_rule(&mut self, mut draft: Draft<'_>) -> Result<()> {
        let mut bindings = Bindings::new(&draft);
        let bound: Vec<bool> = bindings.spread.iter().map(Option::is_some).collect();
        let mut body = Vec::new();
        if let Some(guard) = draft.guard.take() {
            body.push(Literal::Atom(guard));
        }
        for placed in order_body(&draft.rule.body, &bound, self.estimates)? {
            let mut literal = draft.rule.body[placed.literal].clone();
            if let Some(atom) = literal.atom_mut() {
                let callee = self.callee(&draft, placed.literal, atom, &bindings);
                atom.relation = callee.id;
                if let Some(demand) = callee.demand {
                    let asked = pick(&atom.arguments, &callee.call.known);
                    self.add_demand(demand, &draft.rule, asked, &body);
                }
            }
            bindings.advance(&literal, draft.version.rows * placed.rows);
            body.push(literal);
        }
        draft.rule.body = body;
        self.program.relations[draft.into].rules.push(draft.rule);
        Ok(())
    }

    /// The version that serves `atom`, which is in the literal at `position` of the draft's body.
    fn callee(
        &mut self,
        draft: &Draft<'_>,
        position: usize,
        atom: &Atom,
        bindings: &Bindings,
    ) -> Version {
        let caller = &draft.version.call;
        let literal = &draft.rule.body[position];
        let site = Site {
            relation: caller.original,
            rule: draft.number,
            literal: position,
        };
        let recurses = self.strata.recurses(caller.original, literal);
        let constants_only = literal.is_negative() && self.constants_only.contains(&site);
        let spread = |variable: Variable| {
            // Demand for ever new computed values would not end, even if the relation is finite.
            if constants_only || (recurses && bindings.computed[variable]) {
                return None;
            }
            let spread = bindings.spread[variable]?;
            Some(spread.min(bindings.rows).max(1.0))
        };
        let Some(restriction) = self.restriction(atom, spread, recurses) else {
            return self.whole_version(atom.relation);
        };

        let scope = if literal.is_negative() {
            Scope::Private {
                caller: draft.into,
                site,
            }
        } else {
            caller.scope
        };
        let call = Call {
            original: atom.relation,
            known: restriction.known,
            scope,
        };
        self.version(call, restriction.rows)
    }

    /// How a call restricts its relation, given the `spread` of each variable that it may pass on.
    /// `None` if it takes the whole relation.
    fn restriction(
        &self,
        atom: &Atom,
        spread: impl Fn(Variable) -> Option<f64>,
        recurses: bool,
    ) -> Option<Restriction> {
        let callee = atom.relation;
        let is_restrictable = self.original.relations[callee].origin == Origin::Rules
            && !self.whole.contains(&callee)
            && self.versions.len() < MOST_VERSIONS + self.original.relations.len();
        if !is_restrictable {
            return None;
        }
        let spreads: Vec<Option<f64>> = atom
            .arguments
            .iter()
            .map(|argument| match argument {
                Argument::Constant(_) => Some(1.0),
                Argument::Variable(variable) => spread(*variable),
                Argument::Any => None,
            })
            .collect();
        let offered = spreads.iter().flatten().copied();
        let fewest = offered.clone().fold(f64::INFINITY, f64::min);
        let most = self.most_values(callee, fewest, recurses);

        let known: Vec<bool> = spreads
            .iter()
            .map(|spread| spread.is_some_and(|spread| spread <= most))
            .collect();
        if !known.contains(&true) {
            return None;
        }
        let rows = offered.filter(|spread| *spread <= most).fold(1.0, f64::max);
        Some(Restriction { known, rows })
    }

    /// The most values for which a column is worth passing on, when the best column has `fewest`.
    fn most_values(&self, callee: RelationId, fewest: f64, recurses: bool) -> f64 {
        if recurses {
            // A recursive call that passed on nothing would need its own relation whole.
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
        }
    }

    /// Adds the rule that asks for `head` whenever the literals `before` a call in `rule` hold.
    fn add_demand(
        &mut self,
        demand: RelationId,
        rule: &Rule,
        head: Vec<Argument>,
        before: &[Literal],
    ) {
        // Asking for too much is harmless. So constants are asked for without any condition, and
        // negations are left out.
        let mut body = Vec::new();
        if head.iter().any(|argument| argument.variable().is_some()) {
            let is_kept = |literal: &&Literal| !matches!(literal, Literal::Not(_));
            body.extend(before.iter().filter(is_kept).cloned());
        }
        // A recursive call that asks for just what its rule was asked for adds nothing.
        if let Some(Literal::Atom(guard)) = body.first()
            && guard.relation == demand
            && guard.arguments == head
        {
            return;
        }
        let mut rule = rule.with(head, body);
        rule.is_demand = true;
        self.program.relations[demand].rules.push(rule);
    }
}
