//! The terms with `:=`: a tuple's CID, an aggregate, a generator, or an assignment.

use std::sync::Arc;

use super::Lowering;
use crate::builtins::{Aggregator, Function, Generator};
use crate::lang::datalog::syntax::{self, AtomKind, ExpressionKind, Name};
use crate::program::{Aggregate, Argument, Expression, Literal, Origin, Stored, Variable};
use crate::{ErrorKind, Result};

impl Lowering<'_, '_> {
    /// `Cid := relation(…)`. Returns the literal that binds the CID.
    pub(super) fn bind_cid(&mut self, cid: &Name, written: &syntax::Atom) -> Result<Literal> {
        let AtomKind::Relation(name, _) = &written.kind else {
            let message = "`{…}` is several tuples, so it has no CID; use `current(fact: C)`";
            return Err(self.error(ErrorKind::Parse, &written.span, message));
        };
        let cid = self.variable(&cid.text, &cid.span);
        let mut atoms = self.atoms(written)?;
        if atoms.len() > 1 || self.compiler.holds_cells(atoms[0].relation) {
            let message =
                "a table's row is several facts, so it has no CID; `_id` gives its entity";
            return Err(self.error(ErrorKind::Parse, &written.span, message));
        }
        let mut atom = atoms.remove(0);
        let relation = &self.compiler.program.relations[atom.relation];

        // A fact has a CID of its own, in a column that only this form reaches.
        if let Origin::Stored(selection) = &relation.origin
            && selection.relation == Stored::Fact
        {
            atom.arguments[Stored::FACT] = Argument::Variable(cid);
            return Ok(Literal::Atom(atom));
        }

        // Any other tuple's is computed from all its columns, those that the atom left out too.
        let function = Function::TupleCid {
            relation: name.text.clone(),
            columns: relation.columns.clone(),
            entity_columns: relation.entity_columns.clone(),
        };
        let mut values = Vec::new();
        for argument in &mut atom.arguments {
            values.push(match argument {
                Argument::Constant(value) => Expression::Constant(value.clone()),
                Argument::Variable(variable) => Expression::Variable(*variable),
                Argument::Any => {
                    let variable = self.fresh(&written.span);
                    *argument = Argument::Variable(variable);
                    Expression::Variable(variable)
                }
            });
        }
        self.push(Literal::Atom(atom))?;
        Ok(Literal::Assign(cid, Expression::Call(function, values)))
    }

    /// `Result := function Inputs : atom`
    pub(super) fn aggregate(&mut self, written: &syntax::Aggregate) -> Result<Aggregate> {
        let aggregator = self.aggregator(&written.function)?;
        if !aggregator.arity().contains(&written.inputs.len()) {
            let message = format!("write `{}`", aggregator.example());
            return Err(self.error(ErrorKind::Arity, &written.function.span, message));
        }
        let result = self.variable(&written.result.text, &written.result.span);
        let mut inputs = Vec::new();
        for input in &written.inputs {
            inputs.push(self.variable(&input.text, &input.span));
        }
        Ok(Aggregate {
            result,
            aggregator,
            inputs,
            // The group depends on the whole body, so `safety::group_aggregates` fills it in.
            group: Vec::new(),
            atom: self.aggregated_atom(&written.atom)?,
        })
    }

    /// The aggregate with this name. The application's hide the built-in ones.
    fn aggregator(&self, name: &Name) -> Result<Aggregator> {
        if self.sees_application()
            && let Some(call) = self.compiler.environment.aggregates.get(&name.text)
        {
            return Ok(Aggregator::Custom(name.text.clone(), call.clone()));
        }
        let mut builtins = Aggregator::BUILTIN.into_iter();
        if let Some(builtin) = builtins.find(|builtin| builtin.name() == name.text) {
            return Ok(builtin);
        }
        if self.compiler.lacks_caller {
            return Ok(Aggregator::Custom(name.text.clone(), Arc::new(|_| None)));
        }
        let message = format!(
            "there is no aggregate `{}`; use count, sum, min, max, mean or concat",
            name.text
        );
        Err(self.error(ErrorKind::Resolution, &name.span, message))
    }

    /// `X := expression`, or `(A, B, …) := generator(…)`.
    pub(super) fn assignment(
        &mut self,
        targets: &[syntax::Expression],
        written: &syntax::Expression,
    ) -> Result<Literal> {
        let mut variables = Vec::new();
        for target in targets {
            variables.push(self.target(target)?);
        }
        if let ExpressionKind::Call(name, arguments) = &written.kind
            && self.custom_function(name).is_none()
            && let Some(generator) = Generator::named(&name.text)
        {
            if !generator.accepts(variables.len(), arguments.len()) {
                let message = format!("write `{}`", generator.example());
                return Err(self.error(ErrorKind::Arity, &self.term, message));
            }
            let arguments = self.expressions(arguments)?;
            return Ok(Literal::Generate(variables, generator, arguments));
        }
        let [variable] = variables[..] else {
            let message = "an expression has one value, so it binds one variable";
            return Err(self.error(ErrorKind::Arity, &written.span, message));
        };
        Ok(Literal::Assign(variable, self.expression(written)?))
    }

    /// The variable for one place on the left of `:=`.
    fn target(&mut self, written: &syntax::Expression) -> Result<Variable> {
        match self.argument(written)? {
            Argument::Variable(variable) => Ok(variable),
            Argument::Any => Ok(self.fresh(&written.span)),
            // A value in a pattern is a variable that is bound twice, so that the two must agree.
            Argument::Constant(value) => {
                let variable = self.fresh(&written.span);
                self.push(Literal::Assign(variable, Expression::Constant(value)))?;
                Ok(variable)
            }
        }
    }
}
