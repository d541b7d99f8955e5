//! Turning a statement's derivations into the rules of a program.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Builder, Derivation};
use crate::lang::datalog::scope::Scope;
use crate::model::Value;
use crate::program::{
    Aggregate, Argument, Expression, Gate, Literal, Origin, RelationId, Rule, Variable,
};
use crate::{ErrorKind, Result, limits};

/// Outer joins and subqueries copy terms, so their number is bounded apart from the text's length.
const MOST_TERMS: usize = 200_000;

#[derive(Debug)]
pub struct Draft {
    pub relation: RelationId,
    pub derivation: Derivation,
}

impl Derivation {
    fn tuple(&self) -> Option<Vec<Value>> {
        self.head
            .iter()
            .map(|argument| argument.constant().cloned())
            .collect::<Option<_>>()
            .filter(|_| self.body.is_empty())
    }
}

impl Builder<'_, '_, '_> {
    pub(super) fn check_size(&self, body: &[Literal], span: &crate::program::Span) -> Result<()> {
        if body.len() > limits::BODY_TERMS || self.variables.len() > MOST_TERMS {
            let message = "this query has too many tables, columns and conditions; move parts of it into WITH";
            return Err(self.error(ErrorKind::ProgramLimit, span, message));
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        let mut grouped: BTreeMap<RelationId, Vec<Derivation>> = BTreeMap::new();
        for Draft {
            relation,
            derivation,
        } in std::mem::take(&mut self.drafts)
        {
            self.check_size(&derivation.body, &derivation.span)?;
            if derivation.head.len() > limits::RELATION_COLUMNS {
                return Err(self.error(
                    ErrorKind::ProgramLimit,
                    &derivation.span,
                    "a query has at most 512 columns",
                ));
            }
            grouped.entry(relation).or_default().push(derivation);
        }
        let is_gated =
            !self.compiler.trusts && !self.compiler.allows(Scope::Unit(0), Gate::Unbounded);
        for (relation, derivations) in grouped {
            if let Some(tuples) = derivations.iter().map(Derivation::tuple).collect() {
                self.compiler.program.relations[relation].origin = Origin::Tuples(Arc::new(tuples));
                continue;
            }
            self.compiler.gated.extend(
                (0..derivations.len())
                    .filter(|_| is_gated)
                    .map(|rule| (relation, rule)),
            );
            let rules = derivations
                .into_iter()
                .map(|derivation| self.rule(derivation))
                .collect();
            self.compiler.program.relations[relation].rules = rules;
        }
        Ok(())
    }

    /// Numbers the variables from 0.
    fn rule(&self, derivation: Derivation) -> Rule {
        let Derivation {
            mut head,
            mut body,
            span,
        } = derivation;
        let (mut numbers, mut variables) = (BTreeMap::new(), Vec::new());
        let renumber = &mut |variable: &mut Variable| {
            *variable = *numbers.entry(*variable).or_insert_with(|| {
                variables.push(self.variables[*variable].clone());
                variables.len() - 1
            });
        };
        in_arguments(&mut head, renumber);
        body.iter_mut()
            .for_each(|literal| in_literal(literal, renumber));
        Rule {
            head,
            body,
            variables,
            ..Rule::blank(self.text, &span)
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(&mut Variable);

fn in_arguments(arguments: &mut [Argument], visit: Visit<'_>) {
    for argument in arguments {
        if let Argument::Variable(variable) = argument {
            visit(variable);
        }
    }
}

fn in_expression(expression: &mut Expression, visit: Visit<'_>) {
    match expression {
        Expression::Variable(variable) => visit(variable),
        Expression::Constant(_) => {}
        Expression::Binary(_, operands) => operands
            .iter_mut()
            .for_each(|operand| in_expression(operand, visit)),
        Expression::Call(_, operands) => operands
            .iter_mut()
            .for_each(|operand| in_expression(operand, visit)),
    }
}

fn in_literal(literal: &mut Literal, visit: Visit<'_>) {
    match literal {
        Literal::Atom(atom) | Literal::Not(atom) => in_arguments(&mut atom.arguments, visit),
        Literal::Aggregate(Aggregate {
            result,
            inputs,
            group,
            atom,
            ..
        }) => {
            in_arguments(&mut atom.arguments, visit);
            inputs
                .iter_mut()
                .chain(group)
                .chain([result])
                .for_each(visit);
        }
        Literal::Compare(left, _, right) => [left, right]
            .into_iter()
            .for_each(|side| in_expression(side, visit)),
        Literal::Assign(variable, expression) => {
            visit(variable);
            in_expression(expression, visit);
        }
        Literal::Generate(variables, _, operands) => {
            variables.iter_mut().for_each(&mut *visit);
            operands
                .iter_mut()
                .for_each(|operand| in_expression(operand, visit));
        }
        Literal::Names(left, right) | Literal::Equal(left, right, _) => {
            [left, right].into_iter().for_each(visit)
        }
    }
}
