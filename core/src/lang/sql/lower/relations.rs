//! The rows of a query, and making relations of them.
//!
//! Lowering a query gives [`Rows`]: rules that belong to no relation yet. The caller can still add
//! to them, as UNION adds rules and ORDER BY adds a column. They become a relation only when some
//! other rule has to read them.

use super::Builder;
use crate::program::{Argument, Atom, Literal, Origin, Relation, RelationId, Span, Variable};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

/// The union of some derivations. There is at least one.
#[derive(Debug)]
pub struct Rows {
    pub columns: Vec<Output>,
    pub derivations: Vec<Derivation>,
}

/// A column of a query's result.
#[derive(Clone, Debug)]
pub struct Output {
    pub name: String,
    pub column_type: ColumnType,
}

impl Output {
    /// A column of whose type nothing is known.
    pub fn untyped(name: String) -> Output {
        Output {
            name,
            column_type: ColumnType::Any,
        }
    }

    pub fn numbered(number: usize) -> Output {
        Output::untyped(format!("column{number}"))
    }
}

/// One way in which rows come about: a rule that has no relation yet.
#[derive(Clone, Debug)]
pub struct Derivation {
    pub head: Vec<Argument>,
    pub body: Vec<Literal>,
    /// Where errors in its evaluation point.
    pub span: Span,
}

/// A rule that has its relation. It stays out of the program until the statement is done, since
/// decorrelating a subquery changes the rules within it.
#[derive(Debug)]
pub struct PendingRule {
    pub relation: RelationId,
    pub derivation: Derivation,
}

impl Builder<'_, '_, '_> {
    /// Makes rows a relation with this name.
    pub(super) fn relation(&mut self, name: &str, rows: Rows) -> RelationId {
        let columns = rows.columns.into_iter().map(|column| column.name).collect();
        let relation = self.declare(name, columns);
        self.define(relation, rows.derivations);
        relation
    }

    fn declare(&mut self, name: &str, columns: Vec<String>) -> RelationId {
        self.compiler
            .add(Relation::new(name, columns, Origin::Rules))
    }

    /// Adds rules to a relation.
    pub(super) fn define(
        &mut self,
        relation: RelationId,
        derivations: impl IntoIterator<Item = Derivation>,
    ) {
        for derivation in derivations {
            self.pending.push(PendingRule {
                relation,
                derivation,
            });
        }
    }

    /// A name for the next relation, such as `matched3`. The number tells it apart in plans.
    pub(super) fn helper_name(&self, stem: &str) -> String {
        format!("{stem}{}", self.compiler.program.relations.len())
    }

    /// Declares a helper relation with a column for each variable, and no rules so far. Gives the
    /// atom that reads it into those variables.
    pub(super) fn helper(&mut self, stem: &str, variables: &[Variable]) -> Atom {
        let columns = variables
            .iter()
            .map(|variable| self.variables[*variable].clone())
            .collect();
        let name = self.helper_name(stem);
        Atom {
            relation: self.declare(&name, columns),
            arguments: arguments(variables),
        }
    }

    /// Adds the rule `stem(variables) :- body` for a new helper relation, and gives its head.
    pub(super) fn project(
        &mut self,
        stem: &str,
        variables: &[Variable],
        body: Vec<Literal>,
        span: &Span,
    ) -> Atom {
        let atom = self.helper(stem, variables);
        let derivation = Derivation {
            head: atom.arguments.clone(),
            body,
            span: span.clone(),
        };
        self.define(atom.relation, [derivation]);
        atom
    }

    /// Makes rows a helper relation, and gives the atom that reads it into new variables.
    pub(super) fn helper_of_rows(&mut self, stem: &str, rows: Rows) -> Atom {
        let variables: Vec<Variable> = rows
            .columns
            .iter()
            .map(|column| self.variable(&column.name))
            .collect();
        let atom = self.helper(stem, &variables);
        self.define(atom.relation, rows.derivations);
        atom
    }

    /// Refuses rows that do not have this many columns.
    pub(super) fn check_width(&self, rows: &Rows, wanted: usize) -> Result<()> {
        for Derivation { head, span, .. } in &rows.derivations {
            if head.len() != wanted {
                let message = format!("this has {} columns, where {wanted} are needed", head.len());
                return Err(self.error(ErrorKind::Arity, span, message));
            }
        }
        Ok(())
    }
}

pub fn arguments(variables: &[Variable]) -> Vec<Argument> {
    variables.iter().copied().map(Argument::Variable).collect()
}

/// The atom with `_` for all its variables but these.
pub fn keeping(atom: &Atom, kept: &[Variable]) -> Atom {
    let keep = |argument: &Argument| match argument {
        Argument::Variable(variable) if !kept.contains(variable) => Argument::Any,
        other => other.clone(),
    };
    Atom {
        relation: atom.relation,
        arguments: atom.arguments.iter().map(keep).collect(),
    }
}
