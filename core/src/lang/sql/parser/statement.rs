//! Scripts, and the statements that change rows.

use super::query::Defaults;
use super::{Parsed, Parser};
use crate::Result;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Body, Change, Existing, Insert, Query, SetColumn, Source, Statement, ValuesRow, With,
};

const INSERTS: [(&str, Existing); 4] = [
    ("INSERT INTO", Existing::Refuse),
    ("INSERT OR IGNORE INTO", Existing::Keep),
    ("INSERT OR REPLACE INTO", Existing::Replace),
    ("REPLACE INTO", Existing::Replace),
];

impl Parser<'_> {
    pub(super) fn script(mut self) -> Result<Parsed> {
        let mut gates = Vec::new();
        let mut statements = Vec::new();
        // A script is one transaction anyway, so BEGIN and COMMIT may stand only at its two ends.
        let mut needs_commit = false;
        while !self.at_end() {
            let start = self.span();
            if self.eat("# allow") {
                gates.push(self.any_name("the name of a gate")?);
            } else if statements.is_empty() && self.eat_any(&["BEGIN TRANSACTION ;", "BEGIN ;"]) {
                needs_commit = true;
            } else if self.at_last_commit() {
                needs_commit = false;
                break;
            } else if !self.eat(";") {
                let statement = self.statement()?;
                statements.push((statement, self.since(&start)));
                if !self.at_end() && !self.eat(";") {
                    return Err(self.expected("`;` or the end of the script"));
                }
            }
        }
        if needs_commit {
            return Err(self.expected("COMMIT to match BEGIN"));
        }
        Ok(Parsed { gates, statements })
    }

    /// Whether COMMIT comes next, with only semicolons after it.
    fn at_last_commit(&self) -> bool {
        if !self.at("COMMIT") {
            return false;
        }
        let length = if self.is(1, "TRANSACTION") { 2 } else { 1 };
        self.tokens[self.position + length..]
            .iter()
            .all(|(token, _)| matches!(token, Token::Symbol(";") | Token::End))
    }

    fn statement(&mut self) -> Result<Statement> {
        if self.eat("CREATE TABLE") {
            self.create_table().map(Statement::CreateTable)
        } else if self.eat("CREATE VIEW") {
            self.create_view().map(Statement::CreateView)
        } else if self.eat("ALTER TABLE") {
            self.alter_table().map(Statement::AddColumn)
        } else if self.at_any(&["DROP TABLE", "DROP VIEW"]) {
            self.drop_definition().map(Statement::Drop)
        } else {
            self.statement_on_rows()
        }
    }

    /// A query, INSERT, UPDATE or DELETE. Each may start with WITH.
    fn statement_on_rows(&mut self) -> Result<Statement> {
        let start = self.span();
        let with = self.with()?;
        if let Some(existing) = self.choice(&INSERTS) {
            self.insert(with, existing).map(Statement::Insert)
        } else if self.eat("UPDATE") {
            let table = self.changed_table()?;
            self.expect("SET")?;
            let assignments = self.list(Parser::set_column)?;
            self.finish_change(with, table, assignments)
        } else if self.eat("DELETE FROM") {
            let table = self.changed_table()?;
            self.finish_change(with, table, Vec::new())
        } else if self.at_query(0) || self.at("(") {
            self.query_after(with, &start).map(Statement::Query)
        } else {
            Err(self.expected("a statement such as SELECT, INSERT INTO or CREATE TABLE"))
        }
    }

    /// What follows `INSERT INTO`.
    fn insert(&mut self, with: With, mut existing: Existing) -> Result<Insert> {
        let table = self.table_name()?;
        let names = self.optional_column_list()?;
        let mut columns = if names.is_empty() { None } else { Some(names) };

        let start = self.span();
        let body = if columns.is_none() && self.eat("DEFAULT VALUES") {
            // This is one row that gives no column.
            columns = Some(Vec::new());
            Body::Values(vec![ValuesRow {
                cells: Vec::new(),
                span: self.since(&start),
            }])
        } else if self.at("VALUES") {
            self.values(Defaults::Allowed)?
        } else {
            Body::Nested(Box::new(self.query()?))
        };
        let rows = Query::new(with, body, self.since(&start));

        if self.eat("ON CONFLICT") {
            // Only the key can conflict, so the columns that are named here do not matter.
            self.optional_column_list()?;
            self.expect("DO NOTHING")?;
            existing = Existing::Keep;
        }
        Ok(Insert {
            table,
            columns,
            rows,
            existing,
        })
    }

    /// The table of an UPDATE or DELETE.
    fn changed_table(&mut self) -> Result<Source> {
        let name = self.table_name()?;
        if self.at("AS OF") {
            let message = "the past cannot be changed; read it in a subquery instead";
            return Err(self.refusal(message));
        }
        Ok(Source::table(name, self.alias()?))
    }

    fn set_column(&mut self) -> Result<SetColumn> {
        let column = self.column_name()?;
        self.expect("=")?;
        let value = if self.eat("DEFAULT") {
            None
        } else {
            Some(self.expression()?)
        };
        Ok(SetColumn { column, value })
    }

    /// Takes the WHERE that may end an UPDATE or DELETE.
    fn finish_change(
        &mut self,
        with: With,
        table: Source,
        assignments: Vec<SetColumn>,
    ) -> Result<Statement> {
        if self.at_any(&["FROM", "USING"]) {
            let message = "joins in UPDATE and DELETE are not supported; use a subquery";
            return Err(self.refusal(message));
        }
        Ok(Statement::Change(Change {
            with,
            table,
            assignments,
            filter: self.clause("WHERE")?,
        }))
    }
}
