//! The last step of lowering: a statement's pending rules go into the program.
//!
//! Until now they have shared the statement's numbering of variables. A rule of a program numbers
//! its own from 0.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Builder;
use super::relations::Derivation;
use crate::model::Value;
use crate::program::{Argument, Expression, Gate, Literal, Origin, RelationId, Rule, Variable};
use crate::{ErrorKind, Result, limits};

impl Derivation {
    /// Its one row, if it only states constants.
    fn tuple(&self) -> Option<Vec<Value>> {
        if !self.body.is_empty() {
            return None;
        }
        self.head
            .iter()
            .map(|argument| argument.constant().cloned())
            .collect()
    }
}

impl Builder<'_, '_, '_> {
    pub(super) fn finish(mut self) -> Result<()> {
        let mut by_relation: BTreeMap<RelationId, Vec<Derivation>> = BTreeMap::new();
        for pending in std::mem::take(&mut self.pending) {
            self.check_limits(&pending.derivation)?;
            let derivations = by_relation.entry(pending.relation).or_default();
            derivations.push(pending.derivation);
        }
        for (relation, derivations) in by_relation {
            self.install(relation, derivations);
        }
        Ok(())
    }

    fn check_limits(&self, derivation: &Derivation) -> Result<()> {
        self.check_size(&derivation.body, &derivation.span)?;
        if derivation.head.len() > limits::RELATION_COLUMNS {
            let message = "a query has at most 512 columns";
            return Err(self.error(ErrorKind::ProgramLimit, &derivation.span, message));
        }
        Ok(())
    }

    fn install(&mut self, relation: RelationId, derivations: Vec<Derivation>) {
        // A long VALUES becomes data, which spares the planner a rule for each row.
        if let Some(tuples) = derivations.iter().map(Derivation::tuple).collect() {
            self.compiler.program.relations[relation].origin = Origin::Tuples(Arc::new(tuples));
            return;
        }
        // Which rules are recursive shows only in the whole program, so this gate is checked later.
        if !self.allows(Gate::Unbounded) {
            for position in 0..derivations.len() {
                self.compiler.gated.push((relation, position));
            }
        }
        let rules = derivations
            .into_iter()
            .map(|derivation| self.rule(derivation))
            .collect();
        self.compiler.program.relations[relation].rules = rules;
    }

    /// Numbers the variables from 0, in the order in which they are met.
    fn rule(&self, derivation: Derivation) -> Rule {
        let Derivation {
            mut head,
            mut body,
            span,
        } = derivation;
        let mut numbers = BTreeMap::new();
        let mut names = Vec::new();
        let mut renumber = |variable: &mut Variable| {
            *variable = *numbers.entry(*variable).or_insert_with(|| {
                names.push(self.variables[*variable].clone());
                names.len() - 1
            });
        };
        visit_arguments(&mut head, &mut renumber);
        for literal in &mut body {
            visit_literal(literal, &mut renumber);
        }
        Rule {
            head,
            body,
            variables: names,
            ..Rule::blank(self.text, &span)
        }
    }
}

/// Is called for each place where a variable stands.
type Visitor<'a> = &'a mut dyn FnMut(&mut Variable);

fn visit_literal(literal: &mut Literal, visit: Visitor<'_>) {
    match literal {
        Literal::Atom(atom) | Literal::Not(atom) => visit_arguments(&mut atom.arguments, visit),
        Literal::Aggregate(aggregate) => {
            visit_arguments(&mut aggregate.atom.arguments, visit);
            for variable in aggregate.inputs.iter_mut().chain(&mut aggregate.group) {
                visit(variable);
            }
            visit(&mut aggregate.result);
        }
        Literal::Compare(left, _, right) => {
            visit_expression(left, visit);
            visit_expression(right, visit);
        }
        Literal::Assign(variable, expression) => {
            visit(variable);
            visit_expression(expression, visit);
        }
        Literal::Generate(variables, _, operands) => {
            for variable in variables {
                visit(variable);
            }
            for operand in operands {
                visit_expression(operand, visit);
            }
        }
        Literal::Names(left, right) | Literal::Equal { left, right, .. } => {
            visit(left);
            visit(right);
        }
    }
}

fn visit_arguments(arguments: &mut [Argument], visit: Visitor<'_>) {
    for argument in arguments {
        if let Argument::Variable(variable) = argument {
            visit(variable);
        }
    }
}

fn visit_expression(expression: &mut Expression, visit: Visitor<'_>) {
    match expression {
        Expression::Variable(variable) => visit(variable),
        Expression::Constant(_) => {}
        Expression::Binary(_, operands) => {
            for operand in operands.iter_mut() {
                visit_expression(operand, visit);
            }
        }
        Expression::Call(_, operands) => {
            for operand in operands {
                visit_expression(operand, visit);
            }
        }
    }
}
