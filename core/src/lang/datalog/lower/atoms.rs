//! Atoms and their arguments.
//!
//! One written atom may mean several: a record has one for each attribute, and a table one for each
//! column. In a body those simply join. But a negation or an aggregate takes a single atom, so
//! there the join becomes a relation of its own, called `match…`:
//!
//! ```text
//! !_{maker: M, grams: 60}                   !match2(M)
//!     match2(M) :- value(E, "maker", M), value(E, "grams", 60).
//!
//! N := count : _{maker: M, grams: _}        N := count : match2(E, M, G)
//!     match2(E, M, G) :- value(E, "maker", M), value(E, "grams", G).
//! ```
//!
//! The two differ in their columns. A negation must leave out the entity `E`, which nothing outside
//! could bind. An aggregate must keep even what `_` matched: a relation is a set, so matches that
//! differ only there would be counted as one.

use super::{Lowering, UNNAMED, entities};
use crate::error::{quote, suggestion};
use crate::lang::datalog::compiler::Found;
use crate::lang::datalog::syntax::{self, AtomKind, Name};
use crate::model::ValueRef;
use crate::program::{Argument, Atom, Expression, Literal, Origin, Relation, Stored, Variable};
use crate::{Error, ErrorKind, Result};

impl Lowering<'_, '_> {
    /// The atoms that together mean what `written` does.
    pub(super) fn atoms(&mut self, written: &syntax::Atom) -> Result<Vec<Atom>> {
        let space = written.space.as_ref();
        let mut atoms = match &written.kind {
            AtomKind::Relation(name, arguments) => {
                let found = self.resolve(space, name)?;
                self.atoms_over(found, arguments, &written.span)?
            }
            #[cfg(feature = "edn")]
            AtomKind::Positional(name, arguments) => {
                let found = self.resolve(space, name)?;
                let arguments = self.name_by_position(&found, name, arguments)?;
                self.atoms_over(found, &arguments, &written.span)?
            }
            AtomKind::Record(entity, fields) => self.record(space, entity, fields)?,
        };
        // A constant entity is put in the form in which the relation gives its entities.
        for atom in &mut atoms {
            for &column in &self.compiler.program.relations[atom.relation].entity_columns {
                if let Argument::Constant(value) = &mut atom.arguments[column] {
                    *value = ValueRef::from(&*value).as_entity().to_value();
                }
            }
        }
        Ok(atoms)
    }

    fn resolve(&mut self, space: Option<&Name>, name: &Name) -> Result<Found> {
        let text = &self.rule.text;
        self.compiler.resolve(self.scope, text, space, name)
    }

    /// `entity{attribute: value, …}`: an atom over the supplied `value` for each field.
    fn record(
        &mut self,
        space: Option<&Name>,
        entity: &syntax::Expression,
        fields: &[(syntax::Expression, syntax::Expression)],
    ) -> Result<Vec<Atom>> {
        self.check_body_length(fields.len())?;
        let space = self.compiler.space(self.scope, space);
        let relation = self
            .compiler
            .supply(space, "value")
            .expect("the library defines `value`");
        let entity = match self.argument(entity)? {
            // The fields of `_{a: 1, b: 2}` must belong to the same entity.
            Argument::Any if fields.len() > 1 => Argument::Variable(self.fresh(&entity.span)),
            other => other,
        };
        let mut atoms = Vec::new();
        for (attribute, value) in fields {
            let attribute = self.argument(attribute)?;
            let value = self.argument(value)?;
            atoms.push(Atom {
                relation,
                arguments: vec![entity.clone(), attribute, value],
            });
        }
        Ok(atoms)
    }

    /// Lowers one argument. If it must be computed, this adds an assignment to the body.
    pub(super) fn argument(&mut self, written: &syntax::Expression) -> Result<Argument> {
        if written.is_wildcard() {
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

    /// Puts named arguments in the order of the relation's columns. The other columns get `Any`.
    pub(super) fn arguments(
        &mut self,
        relation: &str,
        columns: &[String],
        written: &[(Name, syntax::Expression)],
    ) -> Result<Vec<Argument>> {
        let mut arguments = vec![None; columns.len()];
        for (name, value) in written {
            let Some(position) = nameable(columns).position(|column| column == name.text) else {
                return Err(self.unknown_attribute(relation, columns, name));
            };
            let argument = self.argument(value)?;
            if arguments[position].is_some() {
                let message = "this attribute is given twice";
                return Err(self.error(ErrorKind::Arity, &name.span, message));
            }
            arguments[position] = Some(argument);
        }
        let or_any = |argument: Option<Argument>| argument.unwrap_or(Argument::Any);
        Ok(arguments.into_iter().map(or_any).collect())
    }

    fn unknown_attribute(&self, relation: &str, columns: &[String], name: &Name) -> Error {
        let all = nameable(columns).collect::<Vec<_>>().join(", ");
        let all = all.escape_debug();
        let attribute = quote(&name.text);
        let hint = suggestion(&name.text, nameable(columns));
        let message = format!("`{relation}({all})` has no attribute {attribute}{hint}");
        self.error(ErrorKind::Arity, &name.span, message)
    }

    /// One atom that matches if `written` does.
    pub(super) fn negated_atom(&mut self, written: &syntax::Atom) -> Result<Atom> {
        let mut atoms = self.atoms(written)?;
        if is_simple(&atoms) {
            return Ok(atoms.remove(0));
        }
        // An unnamed variable belongs to the outer rule only if that computes it, for an argument.
        let is_computed = |variable: &Variable| {
            let mut body = self.rule.body.iter();
            body.any(|literal| literal.outputs().contains(variable))
        };
        let mut columns = distinct_variables(&atoms);
        columns
            .retain(|variable| self.rule.variables[*variable] != UNNAMED || is_computed(variable));
        Ok(self.join_as_relation(atoms, &columns))
    }

    /// One atom that matches exactly as often as `written` does.
    pub(super) fn aggregated_atom(&mut self, written: &syntax::Atom) -> Result<Atom> {
        let mut atoms = self.atoms(written)?;
        if is_simple(&atoms) {
            return Ok(atoms.remove(0));
        }
        for argument in atoms.iter_mut().flat_map(|atom| &mut atom.arguments) {
            if *argument == Argument::Any {
                *argument = Argument::Variable(self.fresh(&written.span));
            }
        }
        let columns = distinct_variables(&atoms);
        Ok(self.join_as_relation(atoms, &columns))
    }

    /// Adds a relation that joins `atoms` and keeps `variables`, and returns the atom over it.
    fn join_as_relation(&mut self, atoms: Vec<Atom>, variables: &[Variable]) -> Atom {
        let arguments: Vec<_> = variables.iter().copied().map(Argument::Variable).collect();
        let body = atoms.into_iter().map(Literal::Atom).collect();
        let mut rule = self.rule.with(arguments.clone(), body);
        let entities = entities::match_by_content(&mut rule, &self.compiler.program);

        let name = format!("match{}", self.compiler.program.relations.len());
        let mut relation = Relation::new(name, Vec::new(), Origin::Rules);
        relation.rules.push(rule);
        for (column, variable) in variables.iter().enumerate() {
            let name = self.rule.variables[*variable].to_lowercase();
            relation.columns.push(name);
            if entities.contains(variable) {
                relation.entity_columns.push(column);
            }
        }
        Atom {
            relation: self.compiler.add(relation),
            arguments,
        }
    }
}

/// The columns that an atom can name: all but the CID of `fact`, which comes last.
pub(super) fn nameable(columns: &[String]) -> impl Iterator<Item = &str> {
    // Only the last is left out, so that a table's column of that name shifts no other.
    let nameable = match columns.split_last() {
        Some((last, others)) if last == Stored::CID_COLUMN => others,
        _ => columns,
    };
    nameable.iter().map(String::as_str)
}

/// Whether there is no join among the atoms: there is one, and it repeats no variable.
fn is_simple(atoms: &[Atom]) -> bool {
    matches!(atoms, [atom] if atom.variables().count() == distinct_variables(atoms).len())
}

/// The variables of some atoms, in order of their numbers.
fn distinct_variables(atoms: &[Atom]) -> Vec<Variable> {
    let mut variables: Vec<Variable> = atoms.iter().flat_map(Atom::variables).collect();
    variables.sort_unstable();
    variables.dedup();
    variables
}
