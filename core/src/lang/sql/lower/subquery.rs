//! Subqueries in expressions.
//!
//! One that reads the rows around it is made independent of them: every relation within it gets a column for each
//! variable that it borrows. The planner then derives it only for the values that are asked about.

use std::collections::BTreeSet;

use super::condition::may_differ_in_type;
use super::expression::{Typed, absent, lazy, of_argument};
use super::scope::insist;
use super::{Builder, Derivation, Rows, arguments, keeping};
use crate::Result;
use crate::builtins::{Aggregator, Comparison};
use crate::lang::sql::syntax::{
    Query, Use, {self},
};
use crate::lang::sql::three_valued_logic::{CASE, COMPARISONS, EXISTS};
use crate::program::{
    Aggregate, Argument, Atom, Expression, Literal, RelationId, Span, Variable, bind_all,
};
use crate::schema::ColumnType;

/// A subquery's relation. Its columns are its value, unless it is for EXISTS, and then the borrowed variables.
struct Subquery {
    relation: RelationId,
    borrowed: Vec<Variable>,
    of: ColumnType,
}

impl Subquery {
    fn atom(&self, value: Option<Variable>) -> Atom {
        Atom {
            relation: self.relation,
            arguments: arguments(&[value.as_slice(), &self.borrowed].concat()),
        }
    }
}

impl<'s> Builder<'_, '_, 's> {
    /// What IN looks for, if this is one, and where.
    fn operand_and_subquery(
        &mut self,
        purpose: Use,
        query: &'s Query,
        operands: &'s [syntax::Expression],
    ) -> Result<(Option<Typed>, Subquery)> {
        let sought = operands
            .first()
            .map(|operand| self.expression(operand))
            .transpose()?;
        let of = sought.as_ref().map_or(ColumnType::Any, |sought| sought.of);
        Ok((sought, self.subquery(purpose, query, of)?))
    }

    /// EXISTS or IN, as a whole term of a condition.
    pub(super) fn subquery_condition(
        &mut self,
        purpose: Use,
        query: &'s Query,
        operands: &'s [syntax::Expression],
        negated: bool,
    ) -> Result<()> {
        let (sought, subquery) = self.operand_and_subquery(purpose, query, operands)?;
        let atom = subquery.atom(sought.map(|sought| self.held(sought.expression)));
        self.push(if negated {
            Literal::Not(atom)
        } else {
            Literal::Atom(atom)
        });
        Ok(())
    }

    pub(super) fn subquery_value(
        &mut self,
        purpose: Use,
        query: &'s Query,
        operands: &'s [syntax::Expression],
    ) -> Result<Typed> {
        let (sought, subquery) = self.operand_and_subquery(purpose, query, operands)?;
        let (result, mut group) = (self.variable("subquery"), subquery.borrowed.clone());
        if purpose == Use::Value {
            let (input, aggregator) = (
                self.variable("value"),
                Aggregator::Sparse(Box::new(Aggregator::Only)),
            );
            let atom = subquery.atom(Some(input));
            self.push(Literal::Aggregate(Aggregate {
                result,
                aggregator,
                inputs: vec![input],
                group,
                atom,
            }));
            return Ok(Typed {
                expression: Expression::Variable(result),
                of: subquery.of,
            });
        }
        let sought = sought.map(|sought| self.copy(sought.expression, "value"));
        group.extend(sought);
        let atom = subquery.atom(sought);
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator: Aggregator::Count,
            inputs: Vec::new(),
            group,
            atom,
        }));
        let operands = vec![Expression::Variable(result), Expression::Constant(0.into())];
        let mut expression = lazy(&COMPARISONS[Comparison::Greater as usize], operands);
        if let Some(sought) = sought {
            expression = lazy(
                &CASE,
                vec![
                    lazy(&EXISTS, vec![Expression::Variable(sought)]),
                    expression,
                ],
            );
        }
        Ok(Typed {
            expression,
            of: ColumnType::Boolean,
        })
    }

    /// For IN, `sought` is the type of what is looked for.
    fn subquery(&mut self, purpose: Use, query: &'s Query, sought: ColumnType) -> Result<Subquery> {
        let first_draft = self.drafts.len();
        let mut rows = self.query(query)?;
        if purpose == Use::Exists {
            rows.columns.clear();
            rows.derivations
                .iter_mut()
                .for_each(|derivation| derivation.head.clear());
        } else {
            self.check_width(&rows, 1)?;
        }
        let of = rows
            .columns
            .first()
            .map_or(ColumnType::Any, |column| column.of);
        if purpose == Use::In {
            self.as_members(&mut rows, may_differ_in_type(of, sought));
        }
        let relation = self.relation(
            &format!("subquery{}", self.compiler.program.relations.len()),
            rows,
        );
        let borrowed: Vec<Variable> = std::mem::take(&mut self.frame().lent).into_iter().collect();
        if !borrowed.is_empty() {
            self.decorrelate(first_draft, &borrowed, &query.span);
        }
        Ok(Subquery {
            relation,
            borrowed,
            of,
        })
    }

    /// Leaves out absent values, and perhaps adds each number in its other type.
    fn as_members(&mut self, rows: &mut Rows, by_number: bool) {
        for Derivation { head, body, .. } in &mut rows.derivations {
            let [value, member] = ["value", "member"].map(|name| self.variable(name));
            match head[0] {
                Argument::Variable(own) => {
                    insist(body, own);
                    body.push(Literal::Equal(own, member, by_number));
                }
                _ => body.extend([
                    Literal::Assign(value, of_argument(&head[0])),
                    Literal::Equal(value, member, by_number),
                ]),
            }
            head[0] = Argument::Variable(member);
        }
    }

    /// An atom that holds for at least the values that a variable of the current frame takes.
    fn domain(&mut self, variable: Variable, span: &Span) -> Literal {
        let origin = self
            .frame()
            .body
            .iter()
            .find(|literal| literal.atom().is_some() && literal.outputs().contains(&variable));
        match origin
            .cloned()
            .expect("an atom binds each variable of a frame's columns")
        {
            Literal::Aggregate(Aggregate { inputs, atom, .. }) => {
                let values = self.project(
                    "domain",
                    &inputs,
                    vec![Literal::Atom(keeping(&atom, &inputs))],
                    span,
                );
                let lacking = Derivation {
                    head: vec![Argument::Constant(absent())],
                    body: Vec::new(),
                    span: span.clone(),
                };
                self.define(values.relation, [lacking]);
                Literal::Atom(Atom {
                    arguments: arguments(&[variable]),
                    ..values
                })
            }
            origin => Literal::Atom(keeping(origin.atom().expect("it has one"), &[variable])),
        }
    }

    /// Adds the `borrowed` variables of the current frame to every relation that was drafted from `first` on.
    fn decorrelate(&mut self, first: usize, borrowed: &[Variable], span: &Span) {
        let inner: BTreeSet<RelationId> = self.drafts[first..]
            .iter()
            .map(|draft| draft.relation)
            .collect();
        for relation in &inner {
            let names = borrowed
                .iter()
                .map(|variable| self.variables[*variable].clone());
            self.compiler.program.relations[*relation]
                .columns
                .extend(names);
        }
        let end = self.drafts.len();
        let domains: Vec<Literal> = borrowed
            .iter()
            .map(|variable| self.domain(*variable, span))
            .collect();
        let mut bound = vec![false; self.variables.len()];
        for Derivation { head, body, .. } in self.drafts[first..end]
            .iter_mut()
            .map(|draft| &mut draft.derivation)
        {
            head.extend(arguments(borrowed));
            for literal in body.iter_mut().filter(|literal| {
                literal
                    .atom()
                    .is_some_and(|atom| inner.contains(&atom.relation))
            }) {
                literal
                    .atom_mut()
                    .expect("it has one")
                    .arguments
                    .extend(arguments(borrowed));
                if let Literal::Aggregate(aggregate) = literal {
                    aggregate.group.extend(borrowed);
                }
            }
            for (variable, domain) in borrowed.iter().zip(&domains) {
                bound.fill(false);
                bind_all(&*body, &mut bound);
                body.extend((!bound[*variable]).then(|| domain.clone()));
            }
        }
    }
}
