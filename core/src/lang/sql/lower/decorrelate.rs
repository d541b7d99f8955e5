//! Decorrelation: making a subquery that reads the row around it into a relation of its own.
//!
//! A rule cannot be run once for each outer row. So the subquery is answered for all values at
//! once: every relation within it gets a further column for each variable that it borrows. Where a
//! rule does not bind such a variable itself, it gets a *domain*, which is an atom that lists at
//! least the values that the variable can take:
//!
//! ```text
//! SELECT name FROM parts p WHERE NOT EXISTS (SELECT * FROM parts c WHERE c.grams > p.grams)
//!
//! as lowered, with the outer row's G unbound:
//!     subquery()  :- value(C, "name", _), value(C, "grams", H), H > G.
//!
//! decorrelated:
//!     subquery(G) :- value(C, "name", _), value(C, "grams", H), H > G, domain(G).      190, 400
//!     domain(G)   :- value(_, "grams", G).                                       190, 400, 9000
//!     domain(absent).
//!
//! the outer rule then asks `not subquery(G)`, which holds only for the bike
//! ```
//!
//! A domain may list many values that no row asks about. The planner's magic sets see to it that
//! the subquery is derived only for those that are asked about, and once for each.

use std::collections::BTreeSet;

use super::Builder;
use super::relations::{Derivation, arguments, keeping};
use super::typed::absent;
use crate::program::{Argument, Atom, Literal, RelationId, Span, Variable, bind_all};

impl Builder<'_, '_, '_> {
    /// Adds the `borrowed` variables of the current frame to the subquery whose rules are the
    /// pending ones from `first_rule` on.
    pub(super) fn decorrelate(&mut self, first_rule: usize, borrowed: &[Variable], span: &Span) {
        // The domains add pending rules too, which are not the subquery's.
        let rules = first_rule..self.pending.len();
        let inner: BTreeSet<RelationId> = self.pending[rules.clone()]
            .iter()
            .map(|rule| rule.relation)
            .collect();
        for relation in &inner {
            let columns = &mut self.compiler.program.relations[*relation].columns;
            for variable in borrowed {
                columns.push(self.variables[*variable].clone());
            }
        }
        let domains: Vec<Atom> = borrowed
            .iter()
            .map(|variable| self.domain(*variable, span))
            .collect();

        let mut bound = vec![false; self.variables.len()];
        for rule in &mut self.pending[rules] {
            let Derivation { head, body, .. } = &mut rule.derivation;
            head.extend(arguments(borrowed));
            for literal in body.iter_mut() {
                pass_on(literal, borrowed, &inner);
            }
            for (variable, domain) in borrowed.iter().zip(&domains) {
                // This is worked out afresh, since one variable's domain may bind the next.
                bound.fill(false);
                bind_all(&*body, &mut bound);
                if !bound[*variable] {
                    body.push(Literal::Atom(domain.clone()));
                }
            }
        }
    }

    /// An atom that holds for at least the values that a variable of the current frame takes.
    fn domain(&mut self, variable: Variable, span: &Span) -> Atom {
        let binds_it =
            |literal: &&Literal| literal.atom().is_some() && literal.outputs().contains(&variable);
        let origin = self.frame().body.iter().find(binds_it).cloned();
        let origin = origin.expect("an atom binds each variable of a frame's columns");
        let Literal::Aggregate(lookup) = origin else {
            return keeping(origin.atom().expect("it has one"), &[variable]);
        };
        // The variable is a cell that a row may lack, so it takes any row's value, or is absent.
        let any_row = Literal::Atom(keeping(&lookup.atom, &lookup.inputs));
        let relation = self
            .project("domain", &lookup.inputs, vec![any_row], span)
            .relation;
        let lacking = Derivation {
            head: vec![Argument::Constant(absent())],
            body: Vec::new(),
            span: span.clone(),
        };
        self.define(relation, [lacking]);
        Atom {
            relation,
            arguments: arguments(&[variable]),
        }
    }
}

/// If the literal reads one of the `inner` relations, gives it the arguments for their new columns.
fn pass_on(literal: &mut Literal, borrowed: &[Variable], inner: &BTreeSet<RelationId>) {
    let Some(atom) = literal.atom_mut() else {
        return;
    };
    if !inner.contains(&atom.relation) {
        return;
    }
    atom.arguments.extend(arguments(borrowed));
    // Otherwise the aggregate would range over the rows for all outer values together.
    if let Literal::Aggregate(aggregate) = literal {
        aggregate.group.extend(borrowed);
    }
}
