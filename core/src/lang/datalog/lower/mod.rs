//! One rule's syntax to its checked form.
//!
//! Shorthands end here: `E{…}` becomes `value` atoms, an expression inside an atom becomes an
//! assignment, and a negation or aggregate over several atoms gets a relation of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::scope::{Compiler, Scope};
use super::syntax::{
    ExpressionKind, Name, Shape, Term, TermKind, {self},
};
use crate::builtins::{Aggregator, Function, Generator};
use crate::error::{quote, suggestion};
use crate::model::{Value, ValueRef};
use crate::program::safety::{
    Places, {self},
};
use crate::program::{
    Aggregate, Argument, Atom, Expression, Gate, Literal, Origin, Relation, RelationId, Rule, Span,
    Stored, Text, Variable,
};
use crate::{Error, ErrorKind, Result, limits};

mod entities;
mod expression;
mod tables;

#[cfg(feature = "sql")]
pub(crate) use expression::folded;

pub enum Lowered {
    Rule(Rule),
    /// A rule without a body, and the tuple that it states.
    Tuple(Rule, Vec<Value>),
}

pub(super) fn rule(
    compiler: &mut Compiler<'_>,
    scope: Scope,
    text: &Arc<Text>,
    relation: RelationId,
    written: &syntax::Rule,
) -> Result<Lowered> {
    let mut lowering = Lowering::new(compiler, scope, text, written.head_span.clone());
    let Relation { name, columns, .. } = lowering.compiler.program.relations[relation].clone();
    lowering.rule.head = lowering.arguments(&name, &columns, &written.arguments)?;
    if let Some(missing) = lowering
        .rule
        .head
        .iter()
        .position(|argument| *argument == Argument::Any)
    {
        let column = &lowering.compiler.program.relations[relation].columns[missing];
        return Err(
            match written
                .arguments
                .iter()
                .find(|(name, _)| name.text == *column)
            {
                Some((_, wildcard)) => {
                    text.error(ErrorKind::Unsafe, &wildcard.span, "a head cannot hold `_`")
                }
                None => {
                    let message = format!(
                        "this head lacks `{column}`; all heads of a relation have the same attributes"
                    );
                    text.error(ErrorKind::Arity, &written.head_span, message)
                }
            },
        );
    }
    lowering.body(&written.body)?;
    let rule = lowering.finish()?;
    let tuple = rule
        .head
        .iter()
        .map(|argument| argument.constant().cloned())
        .collect::<Option<_>>();
    Ok(match tuple {
        Some(tuple) if rule.body.is_empty() && !written.next => Lowered::Tuple(rule, tuple),
        _ => Lowered::Rule(rule),
    })
}

/// The rule for `?- body.`, and its columns: the variables that the body binds, but for `_Hidden` ones.
pub(super) fn query(
    compiler: &mut Compiler<'_>,
    text: &Arc<Text>,
    start: &Span,
    body: &[Term],
) -> Result<(Vec<String>, Rule)> {
    let span = start.start..body.last().map_or(start.end, |term| term.span.end);
    let mut lowering = Lowering::new(compiler, Scope::Unit(0), text, span);
    lowering.body(body)?;
    let bound = safety::check_bound(&lowering.rule, &lowering.places)?;
    let mut shown: Vec<_> = lowering
        .names
        .iter()
        .filter(|(name, variable)| bound[**variable] && !name.starts_with('_'))
        .collect();
    shown.sort_by_key(|(_, variable)| lowering.places.variables[**variable].start);
    let (columns, head) = shown
        .into_iter()
        .map(|(name, variable)| (name.clone(), Argument::Variable(*variable)))
        .unzip();
    lowering.rule.head = head;
    Ok((columns, lowering.finish()?))
}

struct Lowering<'a, 'b> {
    compiler: &'a mut Compiler<'b>,
    scope: Scope,
    rule: Rule,
    places: Places,
    names: BTreeMap<String, Variable>,
    /// The term being lowered.
    term: Span,
}

impl<'a, 'b> Lowering<'a, 'b> {
    fn new(compiler: &'a mut Compiler<'b>, scope: Scope, text: &Arc<Text>, span: Span) -> Self {
        let rule = Rule::blank(text, &span);
        Lowering {
            compiler,
            scope,
            rule,
            places: Places::default(),
            names: BTreeMap::new(),
            term: span,
        }
    }

    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.rule.text.error(kind, span, message)
    }

    fn body(&mut self, terms: &[Term]) -> Result<()> {
        for term in terms {
            self.term = term.span.clone();
            self.lower_term(&term.kind)?;
        }
        safety::group_aggregates(&mut self.rule, &self.places)
    }

    fn finish(mut self) -> Result<Rule> {
        safety::check_bound(&self.rule, &self.places)?;
        if !self.compiler.allows(self.scope, Gate::Cartesian) {
            safety::check_connected(&self.rule, &self.places)?;
        }
        entities::match_by_content(&mut self.rule, &self.compiler.program);
        Ok(self.rule)
    }

    fn push(&mut self, literal: Literal) -> Result<()> {
        self.check_terms(self.rule.body.len() + 1)?;
        self.rule.body.push(literal);
        self.places.literals.push(self.term.clone());
        Ok(())
    }

    fn check_terms(&self, count: usize) -> Result<()> {
        if count > limits::BODY_TERMS {
            let message = format!(
                "a rule has at most {} terms; split this one",
                limits::BODY_TERMS
            );
            return Err(self.error(ErrorKind::ProgramLimit, &self.term, message));
        }
        Ok(())
    }

    fn fresh(&mut self, span: &Span) -> Variable {
        self.places.variables.push(span.clone());
        self.rule.add_variable("_".to_owned())
    }

    fn variable(&mut self, name: &str, span: &Span) -> Variable {
        if let Some(known) = self.names.get(name) {
            return *known;
        }
        let variable = self.fresh(span);
        if name != "_" {
            name.clone_into(&mut self.rule.variables[variable]);
            self.names.insert(name.to_owned(), variable);
        }
        variable
    }

    fn lower_term(&mut self, term: &TermKind) -> Result<()> {
        let literal = match term {
            TermKind::Atom(None, atom) => {
                return self
                    .atoms(atom)?
                    .into_iter()
                    .try_for_each(|atom| self.push(Literal::Atom(atom)));
            }
            TermKind::Atom(Some(cid), atom) => self.bind_cid(cid, atom)?,
            TermKind::Not(atom) => Literal::Not(self.single_atom(atom, false)?),
            TermKind::Aggregate {
                result,
                function,
                inputs,
                atom,
            } => self.aggregate(result, function, inputs, atom)?,
            TermKind::Compare(left, comparison, right) => {
                Literal::Compare(self.expression(left)?, *comparison, self.expression(right)?)
            }
            TermKind::Assign(targets, expression) => self.assignment(targets, expression)?,
        };
        self.push(literal)
    }

    fn argument(&mut self, written: &syntax::Expression) -> Result<Argument> {
        if let ExpressionKind::Wildcard = written.kind {
            return Ok(Argument::Any);
        }
        Ok(match self.expression(written)? {
            Expression::Variable(variable) => Argument::Variable(variable),
            Expression::Constant(value) => Argument::Constant(value),
            computed => {
                let variable = self.fresh(&written.span);
                self.push(Literal::Assign(variable, computed))?;
                Argument::Variable(variable)
            }
        })
    }

    /// Puts named arguments in the order of the relation's columns.
    fn arguments(
        &mut self,
        relation: &str,
        columns: &[String],
        written: &[(Name, syntax::Expression)],
    ) -> Result<Vec<Argument>> {
        let mut arguments = vec![None; columns.len()];
        for (name, value) in written {
            let visible = || {
                columns
                    .iter()
                    .map(String::as_str)
                    .filter(|column| *column != Stored::CID_COLUMN)
            };
            let Some(position) = visible().position(|column| column == name.text) else {
                let (attribute, all) =
                    (quote(&name.text), visible().collect::<Vec<_>>().join(", "));
                let (all, hint) = (all.escape_debug(), suggestion(&name.text, visible()));
                return Err(self.error(
                    ErrorKind::Arity,
                    &name.span,
                    format!("`{relation}({all})` has no attribute {attribute}{hint}"),
                ));
            };
            if arguments[position].replace(self.argument(value)?).is_some() {
                return Err(self.error(
                    ErrorKind::Arity,
                    &name.span,
                    "this attribute is given twice",
                ));
            }
        }
        Ok(arguments
            .into_iter()
            .map(|argument| argument.unwrap_or(Argument::Any))
            .collect())
    }

    fn atoms(&mut self, written: &syntax::Atom) -> Result<Vec<Atom>> {
        let mut atoms = Vec::new();
        match &written.shape {
            Shape::Relation(name, arguments) => {
                let found = self.compiler.resolve(
                    self.scope,
                    &self.rule.text,
                    written.space.as_ref(),
                    name,
                )?;
                atoms = self.atoms_of(found, arguments, &written.span)?;
            }
            #[cfg(feature = "edn")]
            Shape::Positional(name, arguments) => {
                let found = self.compiler.resolve(
                    self.scope,
                    &self.rule.text,
                    written.space.as_ref(),
                    name,
                )?;
                let arguments = self.by_position(&found, name, arguments)?;
                atoms = self.atoms_of(found, &arguments, &written.span)?;
            }
            Shape::Record(entity, fields) => {
                self.check_terms(fields.len())?;
                let space = self.compiler.space(self.scope, written.space.as_ref());
                let relation = self
                    .compiler
                    .supply(space, "value")
                    .expect("the library defines `value`");
                let entity = match self.argument(entity)? {
                    Argument::Any if fields.len() > 1 => {
                        Argument::Variable(self.fresh(&entity.span))
                    }
                    other => other,
                };
                for (attribute, value) in fields {
                    atoms.push(Atom {
                        relation,
                        arguments: vec![
                            entity.clone(),
                            self.argument(attribute)?,
                            self.argument(value)?,
                        ],
                    });
                }
            }
        }
        for atom in &mut atoms {
            for &column in &self.compiler.program.relations[atom.relation].entity_columns {
                if let Argument::Constant(value) = &mut atom.arguments[column] {
                    *value = ValueRef::from(&*value).as_entity().to_value();
                }
            }
        }
        Ok(atoms)
    }

    /// One atom that stands for all that `written` means. If tuples are `counted`, it has a column
    /// for everything in which two matches can differ.
    fn single_atom(&mut self, written: &syntax::Atom, counted: bool) -> Result<Atom> {
        let mut atoms = self.atoms(written)?;
        let mut variables: Vec<Variable> = atoms.iter().flat_map(Atom::variables).collect();
        let mentions = variables.len();
        variables.sort_unstable();
        variables.dedup();
        if atoms.len() == 1 && variables.len() == mentions {
            return Ok(atoms.remove(0));
        }
        if counted {
            for argument in atoms
                .iter_mut()
                .flat_map(|atom| &mut atom.arguments)
                .filter(|argument| **argument == Argument::Any)
            {
                variables.push(self.fresh(&written.span));
                *argument = Argument::Variable(self.rule.variables.len() - 1);
            }
        } else {
            // The entity of `!_{a: 1, b: 2}` is nobody's business outside.
            let assigned = |variable: &Variable| {
                self.rule
                    .body
                    .iter()
                    .any(|literal| literal.outputs().contains(variable))
            };
            variables
                .retain(|variable| self.rule.variables[*variable] != "_" || assigned(variable));
        }
        let head: Vec<_> = variables.iter().copied().map(Argument::Variable).collect();
        let mut rule = self
            .rule
            .with(head.clone(), atoms.into_iter().map(Literal::Atom).collect());
        let entities = entities::match_by_content(&mut rule, &self.compiler.program);
        let columns = variables
            .iter()
            .map(|variable| self.rule.variables[*variable].to_lowercase())
            .collect();
        let name = format!("match{}", self.compiler.program.relations.len());
        let relation = self.compiler.add(Relation {
            entity_columns: (0..variables.len())
                .filter(|column| entities.contains(&variables[*column]))
                .collect(),
            rules: vec![rule],
            ..Relation::new(name, columns, Origin::Rules)
        });
        Ok(Atom {
            relation,
            arguments: head,
        })
    }

    fn bind_cid(&mut self, cid: &Name, written: &syntax::Atom) -> Result<Literal> {
        let Shape::Relation(name, _) = &written.shape else {
            return Err(self.error(
                ErrorKind::Parse,
                &written.span,
                "`{…}` is several tuples, so it has no CID; use `current(fact: C)`",
            ));
        };
        let cid = self.variable(&cid.text, &cid.span);
        let mut atoms = self.atoms(written)?;
        if atoms.len() > 1 || self.compiler.is_column(atoms[0].relation) {
            let message =
                "a table's row is several facts, so it has no CID; `_id` gives its entity";
            return Err(self.error(ErrorKind::Parse, &written.span, message));
        }
        let mut atom = atoms.remove(0);
        let Relation {
            origin,
            columns,
            entity_columns,
            ..
        } = &self.compiler.program.relations[atom.relation];
        if matches!(origin, Origin::Stored(selection) if selection.relation == Stored::Fact) {
            atom.arguments[Stored::FACT] = Argument::Variable(cid);
            return Ok(Literal::Atom(atom));
        }
        let (relation, columns, entity_columns) =
            (name.text.clone(), columns.clone(), entity_columns.clone());
        let function = Function::TupleCid {
            relation,
            columns,
            entity_columns,
        };
        let mut parts = Vec::new();
        for argument in &mut atom.arguments {
            parts.push(match argument {
                Argument::Constant(value) => Expression::Constant(value.clone()),
                Argument::Variable(variable) => Expression::Variable(*variable),
                Argument::Any => {
                    *argument = Argument::Variable(self.fresh(&written.span));
                    Expression::Variable(self.rule.variables.len() - 1)
                }
            });
        }
        self.push(Literal::Atom(atom))?;
        Ok(Literal::Assign(cid, Expression::Call(function, parts)))
    }

    fn aggregate(
        &mut self,
        result: &Name,
        function: &Name,
        inputs: &[Name],
        atom: &syntax::Atom,
    ) -> Result<Literal> {
        let custom = self
            .compiler
            .environment
            .aggregates
            .get(&function.text)
            .filter(|_| matches!(self.scope, Scope::Unit(_)));
        let custom = custom.map(|call| Aggregator::Custom(function.text.clone(), call.clone()));
        let builtin = || {
            Aggregator::BUILTIN
                .into_iter()
                .find(|builtin| builtin.name() == function.text)
        };
        let unchecked = || {
            self.compiler
                .lenient
                .then(|| Aggregator::Custom(function.text.clone(), Arc::new(|_| None)))
        };
        let aggregator = custom.or_else(builtin).or_else(unchecked).ok_or_else(|| {
            let message = format!(
                "there is no aggregate `{}`; use count, sum, min, max, mean or concat",
                function.text
            );
            self.error(ErrorKind::Resolution, &function.span, message)
        })?;
        let (arity, example) = aggregator.signature();
        if !arity.contains(&inputs.len()) {
            return Err(self.error(
                ErrorKind::Arity,
                &function.span,
                format!("write `N := {}{example} : atom`", function.text),
            ));
        }
        let result = self.variable(&result.text, &result.span);
        let inputs = inputs
            .iter()
            .map(|input| self.variable(&input.text, &input.span))
            .collect();
        Ok(Literal::Aggregate(Aggregate {
            result,
            aggregator,
            inputs,
            group: Vec::new(),
            atom: self.single_atom(atom, true)?,
        }))
    }

    /// A value in a pattern is a variable that is also assigned that value.
    fn target(&mut self, written: &syntax::Expression) -> Result<Variable> {
        match self.argument(written)? {
            Argument::Variable(variable) => Ok(variable),
            Argument::Any => Ok(self.fresh(&written.span)),
            Argument::Constant(value) => {
                let variable = self.fresh(&written.span);
                self.push(Literal::Assign(variable, Expression::Constant(value)))
                    .map(|()| variable)
            }
        }
    }

    fn assignment(
        &mut self,
        targets: &[syntax::Expression],
        written: &syntax::Expression,
    ) -> Result<Literal> {
        let variables: Vec<_> = targets
            .iter()
            .map(|target| self.target(target))
            .collect::<Result<_>>()?;
        if let ExpressionKind::Call(name, arguments) = &written.kind
            && self.custom_function(name).is_none()
            && let Some(generator) = Generator::ALL
                .into_iter()
                .find(|generator| generator.name() == name.text)
        {
            let (target_count, argument_count, example) = generator.signature();
            if target_count.is_some_and(|count| count != targets.len())
                || argument_count != arguments.len()
            {
                return Err(self.error(ErrorKind::Arity, &self.term, format!("write `{example}`")));
            }
            let arguments = arguments
                .iter()
                .map(|argument| self.expression(argument))
                .collect::<Result<_>>()?;
            return Ok(Literal::Generate(variables, generator, arguments));
        }
        match variables[..] {
            [variable] => Ok(Literal::Assign(variable, self.expression(written)?)),
            _ => Err(self.error(
                ErrorKind::Arity,
                &written.span,
                "an expression has one value, so it binds one variable",
            )),
        }
    }
}
