//! SQL. A query becomes rules, and nothing here evaluates one.
//!
//! A statement that writes becomes an [`Action`]: a change of schema, or a query for the rows to write, which the
//! store carries out. `docs/sql.md` describes the dialect.
//!
//! There is no NULL. Where a row lacks a column, its cell holds `ValueRef::ABSENT`, and expressions over that
//! have no value (`three_valued_logic`).

mod action;
mod functions;
mod lexer;
mod like;
mod lower;
mod parser;
mod sort_key;
mod syntax;
mod three_valued_logic;

use std::sync::Arc;

pub use action::{Action, Assignment, Write};
pub use syntax::Existing;
use syntax::Statement;

use super::datalog::scope::{Compiler, Unit};
use super::datalog::syntax::Module;
use super::{Catalog, Environment};
use crate::program::{Program, RelationId, Span, Text};
use crate::{Error, ErrorKind, Result};

/// Parsed statements. Each is compiled when its turn comes, since it may use what an earlier one defines.
#[derive(Debug)]
pub struct Script {
    /// The text, and the gates that it opens.
    unit: Arc<Unit>,
    statements: Vec<(Statement, Span)>,
}

impl Script {
    pub fn parse(name: &str, text: &str) -> Result<Script> {
        let text = Text::new(name, text);
        let (allows, statements) = parser::parse(&text)?;
        Ok(Script {
            unit: Arc::new(Unit {
                text,
                module: Module {
                    allows,
                    ..Module::default()
                },
            }),
            statements,
        })
    }

    pub fn statements(&self) -> std::ops::Range<usize> {
        0..self.statements.len()
    }

    pub fn only_reads(&self) -> bool {
        self.statements
            .iter()
            .all(|(statement, _)| matches!(statement, Statement::Query(_)))
    }

    /// Points an error at a statement, unless it has a place already.
    pub fn locate(&self, statement: usize, error: Error) -> Error {
        let Span { start, end } = self.statements[statement].1;
        let first_line = self.unit.text.text[start..end]
            .lines()
            .next()
            .map_or(0, str::len);
        if error.position().is_some() {
            error
        } else {
            self.unit.text.locate(error, &(start..start + first_line))
        }
    }

    /// What a statement asks for.
    pub fn action(
        &self,
        statement: usize,
        environment: &Environment,
        catalog: &dyn Catalog,
    ) -> Result<Action> {
        let mut compiler = Compiler::new(environment, catalog);
        compiler.load(self.unit.clone())?;
        let (written, span) = &self.statements[statement];
        action::plan(compiler, &self.unit.text, written, span)
            .map_err(|error| self.locate(statement, error))
    }

    /// The program of a script that is one query.
    pub(super) fn query(
        &self,
        environment: &Environment,
        catalog: &dyn Catalog,
    ) -> Result<Program> {
        if let [(Statement::Query(_), _)] = self.statements[..]
            && let Action::Query(program) = self.action(0, environment, catalog)?
        {
            return Ok(program);
        }
        let error = ErrorKind::Parse
            .error("expected one SELECT; other scripts run with `pomo sql`, or `execute`");
        Err(self
            .statements()
            .last()
            .map_or(error.clone(), |last| self.locate(last, error)))
    }
}

impl Compiler<'_> {
    /// Compiles the view that a `CREATE VIEW` statement defines, over the space with this number.
    pub(crate) fn view(&mut self, space: usize, name: &str, text: &str) -> Result<RelationId> {
        let script = Script::parse(&format!("view {name}"), text)?;
        match &script.statements[..] {
            [(Statement::CreateView { columns, query, .. }, _)] => {
                let trusted = std::mem::replace(&mut self.trusts, true);
                let view = lower::view(self, &script.unit.text, space, (name, columns, query));
                self.trusts = trusted;
                view
            }
            _ => Err(ErrorKind::Parse.error(format!("the view `{name}` is malformed; drop it"))),
        }
    }
}
