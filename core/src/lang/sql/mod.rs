//! SQL. A query becomes rules, and nothing here evaluates one.
//!
//! ```text
//!       lexer           parser                action
//! text -------> tokens --------> syntax tree --------> Action, which the store carries out
//!                                    |                   ^
//!                                    +-----> Program ----+
//!                                     lower
//! ```
//!
//! The rules are those that PomoLogic compiles to, so a SELECT is planned, explained, watched and
//! asked of the past by the same engine. A statement that writes becomes an [`Action`]: a change of
//! schema, or a query for the rows to write. `docs/sql.md` describes the dialect.
//!
//! Two things differ from most SQL, and show throughout:
//!
//! - Every relation is a set, so a result never has two equal rows.
//! - There is no NULL. Where a row lacks a column, its cell holds `ValueRef::ABSENT`, and an
//!   expression over that cell has no value.
//!
//! Start with `lower/mod.rs`, which shows how a SELECT becomes rules. Only `functions`, `like`,
//! `sort_key` and `three_valued_logic` run for each row: they are functions that those rules call.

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
use parser::Parsed;
pub use syntax::Existing;
use syntax::Statement;

use super::datalog::compiler::{Compiler, Unit};
use super::datalog::syntax::Module;
use super::{Catalog, Environment};
use crate::program::{Program, RelationId, Span, Text};
use crate::{Error, ErrorKind, Result};

/// Parsed statements. Each is compiled when its turn comes, since it may use what an earlier one
/// defines.
#[derive(Debug)]
pub struct Script {
    /// The text, and the gates that it opens.
    unit: Arc<Unit>,
    statements: Vec<(Statement, Span)>,
}

impl Script {
    /// Errors refer to the text by `name`.
    pub fn parse(name: &str, text: &str) -> Result<Script> {
        let text = Text::new(name, text);
        let Parsed { gates, statements } = parser::parse(&text)?;
        // The compiler looks for open gates in a PomoLogic module, so the script poses as one.
        let module = Module {
            allows: gates,
            ..Module::default()
        };
        Ok(Script {
            unit: Arc::new(Unit { text, module }),
            statements,
        })
    }

    /// The numbers of the statements, as [`action`](Script::action) and
    /// [`locate`](Script::locate) take them.
    pub fn statements(&self) -> std::ops::Range<usize> {
        0..self.statements.len()
    }

    pub fn only_reads(&self) -> bool {
        self.statements
            .iter()
            .all(|(statement, _)| matches!(statement, Statement::Query(_)))
    }

    /// Points an error at the first line of a statement, unless it has a place already.
    pub fn locate(&self, statement: usize, error: Error) -> Error {
        let (_, span) = &self.statements[statement];
        if error.position().is_some() {
            return error;
        }
        let text = &self.unit.text;
        let first_line = text.text[span.clone()].lines().next().unwrap_or("");
        text.locate(error, &(span.start..span.start + first_line.len()))
    }

    /// What a statement asks for, given the tables and views that `catalog` has now.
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
        match self.statements().last() {
            Some(last) => Err(self.locate(last, error)),
            None => Err(error),
        }
    }
}

impl Compiler<'_> {
    /// Compiles a stored view over the space with this number. `text` is its `CREATE VIEW`
    /// statement.
    pub(crate) fn view(&mut self, space: usize, name: &str, text: &str) -> Result<RelationId> {
        let script = Script::parse(&format!("view {name}"), text)?;
        // The text may have come from a peer, so it need not be what CREATE VIEW stores.
        let [(Statement::CreateView(view), _)] = &script.statements[..] else {
            return Err(ErrorKind::Parse.error(format!("the view `{name}` is malformed; drop it")));
        };
        // The view passed the gates when it was created, so its readers need not open them.
        let was_in_stored_view = std::mem::replace(&mut self.is_in_stored_view, true);
        let relation = lower::view(self, &script.unit.text, space, name, view);
        self.is_in_stored_view = was_in_stored_view;
        relation
    }
}
