//! A query's syntax to rules.
//!
//! A SELECT is one rule over the stored relations, so that the planner sees its constants, ranges and joins. A table
//! gives a variable for its row's entity, and a column is looked up only if the query names it (`scope`). Outer joins,
//! groups, subqueries and limits get relations of their own.
//!
//! All rules of a statement share one numbering of variables until the end, so that a body can be copied from one rule
//! into another.

mod condition;
mod expression;
mod from;
mod group;
mod order_and_limit;
mod rules;
mod scope;
mod select;
mod subquery;
mod writes;

use std::sync::Arc;

use rules::Draft;
use scope::Frame;

use super::syntax::Query;
use crate::lang::datalog::scope::Compiler;
use crate::lang::datalog::syntax::Name;
use crate::program::{Argument, Atom, Literal, Origin, Relation, RelationId, Span, Text, Variable};
use crate::schema::ColumnType;
use crate::{Error, ErrorKind, Result, limits};

/// `'s` is the syntax tree's lifetime.
pub struct Builder<'a, 'b, 's> {
    compiler: &'a mut Compiler<'b>,
    text: &'a Arc<Text>,
    /// The number of the space whose tables are meant.
    space: usize,
    variables: Vec<String>,
    drafts: Vec<Draft>,
    /// The queries of WITH that can be named. Later ones hide earlier ones.
    named: Vec<(String, RelationId, Vec<Output>)>,
    /// The SELECT that is being lowered, after those that it is a subquery of.
    frames: Vec<Frame<'s>>,
    /// How many expressions have been lowered. An alias is, each time that it is named.
    spent: usize,
}

/// A column of a query's result.
#[derive(Clone, Debug)]
struct Output {
    name: String,
    of: ColumnType,
}

impl Output {
    fn numbered(number: usize) -> Output {
        Output {
            name: format!("column{number}"),
            of: ColumnType::Any,
        }
    }
}

/// One way in which rows come about: a rule that has no relation yet.
#[derive(Clone, Debug)]
struct Derivation {
    head: Vec<Argument>,
    body: Vec<Literal>,
    span: Span,
}

/// The union of some derivations.
#[derive(Debug)]
struct Rows {
    columns: Vec<Output>,
    derivations: Vec<Derivation>,
}

pub fn view(
    compiler: &mut Compiler<'_>,
    text: &Arc<Text>,
    space: usize,
    (name, columns, query): (&str, &[Name], &Query),
) -> Result<RelationId> {
    Builder::run(compiler, text, space, |builder| {
        let rows = builder.query(query)?;
        let rows = builder.renamed(rows, columns)?;
        Ok(builder.relation(name, rows))
    })
}

impl<'s> Builder<'_, '_, 's> {
    /// Adds to the program the relations that `build` makes.
    pub(super) fn run<T>(
        compiler: &mut Compiler<'_>,
        text: &Arc<Text>,
        space: usize,
        build: impl FnOnce(&mut Builder<'_, '_, 's>) -> Result<T>,
    ) -> Result<T> {
        let (variables, drafts, named) = Default::default();
        let mut builder = Builder {
            compiler,
            text,
            space,
            variables,
            drafts,
            named,
            frames: vec![Frame::default()],
            spent: 0,
        };
        let built = build(&mut builder)?;
        builder.finish().map(|()| built)
    }

    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.text.error(kind, span, message)
    }

    /// Bounds the recursion, which goes on through the views that a query reads.
    fn nested<T>(&mut self, span: &Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.compiler.depth > limits::NESTING {
            return Err(self.error(
                ErrorKind::NestingLimit,
                span,
                "with its views, this nests over 100 levels deep",
            ));
        }
        self.compiler.depth += 1;
        let lowered = lower(self);
        self.compiler.depth -= 1;
        lowered
    }

    /// A new variable. Plans show its name.
    fn variable(&mut self, name: &str) -> Variable {
        self.variables.push(name.to_owned());
        self.variables.len() - 1
    }

    fn declare(&mut self, name: &str, columns: Vec<String>) -> RelationId {
        self.compiler
            .add(Relation::new(name, columns, Origin::Rules))
    }

    fn define(&mut self, relation: RelationId, derivations: impl IntoIterator<Item = Derivation>) {
        self.drafts
            .extend(derivations.into_iter().map(|derivation| Draft {
                relation,
                derivation,
            }));
    }

    fn relation(&mut self, name: &str, rows: Rows) -> RelationId {
        let relation = self.declare(
            name,
            rows.columns.into_iter().map(|column| column.name).collect(),
        );
        self.define(relation, rows.derivations);
        relation
    }

    /// A relation over these variables, without rules so far, and the atom that binds them.
    fn over(&mut self, name: &str, variables: &[Variable]) -> Atom {
        let columns = variables
            .iter()
            .map(|variable| self.variables[*variable].clone())
            .collect();
        let name = format!("{name}{}", self.compiler.program.relations.len());
        Atom {
            relation: self.declare(&name, columns),
            arguments: arguments(variables),
        }
    }

    /// The atom that binds `variables` to the values that they take in `body`.
    fn project(
        &mut self,
        name: &str,
        variables: &[Variable],
        body: Vec<Literal>,
        span: &Span,
    ) -> Atom {
        let atom = self.over(name, variables);
        self.define(
            atom.relation,
            [Derivation {
                head: atom.arguments.clone(),
                body,
                span: span.clone(),
            }],
        );
        atom
    }

    /// Makes rows a relation, and gives the atom that reads it into new variables.
    fn read(&mut self, name: &str, rows: Rows) -> (Atom, Vec<Variable>) {
        let variables: Vec<Variable> = rows
            .columns
            .iter()
            .map(|column| self.variable(&column.name))
            .collect();
        let atom = self.over(name, &variables);
        self.define(atom.relation, rows.derivations);
        (atom, variables)
    }
}

fn arguments(variables: &[Variable]) -> Vec<Argument> {
    variables.iter().copied().map(Argument::Variable).collect()
}

/// The atom with `_` for all but these variables.
fn keeping(atom: &Atom, kept: &[Variable]) -> Atom {
    let keep = |argument: &Argument| match argument {
        Argument::Variable(variable) if !kept.contains(variable) => Argument::Any,
        other => other.clone(),
    };
    Atom {
        relation: atom.relation,
        arguments: atom.arguments.iter().map(keep).collect(),
    }
}
