//! Scripts, and the statements that change something.

use super::{Parsed, Parser};
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Body, ColumnDefinition, Existing, Origin, Query, Source, Statement, With,
};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

const TYPES: [(ColumnType, &[&str]); 8] = [
    (
        ColumnType::Integer,
        &["INTEGER", "INT", "BIGINT", "SMALLINT", "TINYINT"],
    ),
    (
        ColumnType::Real,
        &[
            "REAL",
            "DOUBLE PRECISION",
            "DOUBLE",
            "FLOAT",
            "NUMERIC",
            "DECIMAL",
        ],
    ),
    (
        ColumnType::Text,
        &[
            "TEXT",
            "STRING",
            "VARCHAR",
            "CHARACTER VARYING",
            "CHARACTER",
            "CHAR",
            "DATE",
            "DATETIME",
            "TIME",
            "TIMESTAMP",
            "UUID",
        ],
    ),
    (ColumnType::Boolean, &["BOOLEAN", "BOOL"]),
    (ColumnType::Blob, &["BLOB", "BYTES", "BYTEA"]),
    (ColumnType::Cid, &["CID"]),
    (ColumnType::Counter, &["COUNTER"]),
    (ColumnType::Any, &["ANY"]),
];

impl Parser<'_> {
    pub(super) fn script(mut self) -> Result<Parsed> {
        let (mut gates, mut statements) = (Vec::new(), Vec::new());
        // A script is one transaction anyway, and may say so.
        let mut is_open = false;
        while *self.peek(0) != Token::End {
            let start = self.span();
            if self.eat("# allow") {
                gates.push(self.any_name("the name of a gate")?);
            } else if statements.is_empty()
                && (self.eat("BEGIN TRANSACTION ;") || self.eat("BEGIN ;"))
            {
                is_open = true;
            } else if self.at_last_commit() {
                (self.position, is_open) = (self.tokens.len() - 1, false);
            } else if !self.eat(";") {
                statements.push((self.statement()?, self.since(&start)));
                if *self.peek(0) != Token::End && !self.eat(";") {
                    return Err(self.expected("`;` or the end of the script"));
                }
            }
        }
        if is_open {
            Err(self.expected("COMMIT to match BEGIN"))
        } else {
            Ok((gates, statements))
        }
    }

    fn at_last_commit(&self) -> bool {
        let ends = |(token, _): &(Token<'_>, _)| matches!(token, Token::Symbol(";") | Token::End);
        self.at("COMMIT")
            && self.tokens[self.position + 1 + usize::from(self.is(1, "TRANSACTION"))..]
                .iter()
                .all(ends)
    }

    fn statement(&mut self) -> Result<Statement> {
        if self.eat("CREATE TABLE") {
            return self.create_table();
        } else if self.eat("CREATE VIEW") {
            let (if_missing, name, columns) = (
                self.eat("IF NOT EXISTS"),
                self.table_name()?,
                self.column_names()?,
            );
            self.expect("AS")?;
            return Ok(Statement::CreateView {
                name,
                if_missing,
                columns,
                query: self.query()?,
            });
        } else if self.eat("ALTER TABLE") {
            let table = self.table_name()?;
            self.expect("ADD")?;
            if [
                "CONSTRAINT",
                "PRIMARY KEY",
                "UNIQUE (",
                "CHECK (",
                "FOREIGN KEY",
            ]
            .iter()
            .any(|constraint| self.at(constraint))
            {
                let message = "adding a constraint is not supported; ALTER TABLE only adds columns";
                return Err(self.refusal(message));
            }
            self.eat("COLUMN");
            let if_missing = self.eat("IF NOT EXISTS");
            return Ok(Statement::AddColumn {
                table,
                if_missing,
                column: self.column_definition()?,
            });
        } else if let Some(is_view) = self.choice(&[("DROP TABLE", false), ("DROP VIEW", true)]) {
            return Ok(Statement::Drop {
                if_present: self.eat("IF EXISTS"),
                name: self.table_name()?,
                is_view,
            });
        }
        let start = self.span();
        let with = self.with()?;
        let inserts = [
            ("INSERT INTO", Existing::Refuse),
            ("INSERT OR IGNORE INTO", Existing::Keep),
            ("INSERT OR REPLACE INTO", Existing::Replace),
            ("REPLACE INTO", Existing::Replace),
        ];
        if let Some(existing) = self.choice(&inserts) {
            self.insert(with, existing)
        } else if let Some(is_update) = self.choice(&[("UPDATE", true), ("DELETE FROM", false)]) {
            self.change(with, is_update)
        } else if self.at_query(0) || self.at("(") {
            self.query_after(with, &start).map(Statement::Query)
        } else {
            Err(self.expected("a statement such as SELECT, INSERT INTO or CREATE TABLE"))
        }
    }

    fn create_table(&mut self) -> Result<Statement> {
        let (if_missing, name) = (self.eat("IF NOT EXISTS"), self.table_name()?);
        if self.at("AS") {
            let message = "`CREATE TABLE … AS` is not supported; declare the columns, and then INSERT INTO … SELECT";
            return Err(self.refusal(message));
        }
        let (mut columns, mut keys) = (Vec::new(), Vec::new());
        self.enclosed(|parser| {
            parser.list(|parser| {
                if parser.eat("CONSTRAINT") {
                    parser.any_name("the name of a constraint")?;
                }
                if parser.eat("PRIMARY KEY") {
                    keys.push(parser.column_list()?);
                } else if ["UNIQUE (", "CHECK (", "FOREIGN KEY"]
                    .iter()
                    .any(|constraint| parser.at(constraint))
                {
                    return Err(parser.expected("a column"));
                } else {
                    let column = parser.column_definition()?;
                    keys.extend(column.is_key.then(|| vec![column.name.clone()]));
                    columns.push(column);
                }
                Ok(())
            })
        })?;
        // urQL's place for the key.
        if self.eat("PRIMARY KEY") {
            keys.push(self.column_list()?);
        }
        if let Some(second) = keys.get(1) {
            let message =
                "a table has one key; for several columns, write PRIMARY KEY (a, b) after them";
            return Err(self
                .source
                .error(ErrorKind::Parse, &second[0].span, message));
        }
        Ok(Statement::CreateTable {
            name,
            if_missing,
            columns,
            key: keys.concat(),
        })
    }

    pub(super) fn column_type(&mut self) -> Result<Option<ColumnType>> {
        let Some((of, _)) = TYPES
            .iter()
            .find(|(_, names)| names.iter().any(|name| self.eat(name)))
        else {
            return Ok(None);
        };
        // A length or precision is not enforced.
        if self.at("(") {
            let number = |parser: &mut Self| match parser.peek(0) {
                Token::Number(_) => parser.primary(),
                _ => Err(parser.expected("a length")),
            };
            self.enclosed(|parser| parser.list(number))?;
        }
        Ok(Some(*of))
    }

    fn column_definition(&mut self) -> Result<ColumnDefinition> {
        let (name, of) = (self.any_name("the name of a column")?, self.column_type()?);
        let mut column = ColumnDefinition {
            name,
            of: of.unwrap_or(ColumnType::Any),
            required: false,
            is_key: false,
            default: None,
        };
        loop {
            if self.eat("PRIMARY KEY") {
                column.is_key = true;
            } else if self.eat("NOT NULL") {
                column.required = true;
            } else if self.eat("DEFAULT NULL") || self.eat("NULL") {
                // Both only say that a row may lack the column.
            } else if self.eat("DEFAULT") {
                column.default = Some(self.primary()?);
            } else if of.is_none() && self.at_name(0) {
                return Err(self
                    .expected("a type: INTEGER, REAL, TEXT, BOOLEAN, BLOB, CID, COUNTER or ANY"));
            } else {
                return Ok(column);
            }
        }
    }

    fn insert(&mut self, with: With, mut existing: Existing) -> Result<Statement> {
        let (table, columns) = (self.table_name()?, self.column_names()?);
        let (mut columns, start) = (
            Some(columns).filter(|columns| !columns.is_empty()),
            self.span(),
        );
        let first = if columns.is_none() && self.eat("DEFAULT VALUES") {
            columns = Some(Vec::new());
            Body::Values(vec![(Vec::new(), self.since(&start))])
        } else if self.at("VALUES") {
            self.values(true)?
        } else {
            Body::Nested(Box::new(self.query()?))
        };
        let rows = Query::of(with, first, self.since(&start));
        if self.eat("ON CONFLICT") {
            self.column_names()?;
            self.expect("DO NOTHING")?;
            existing = Existing::Keep;
        }
        Ok(Statement::Insert {
            table,
            columns,
            rows,
            existing,
        })
    }

    fn change(&mut self, with: With, is_update: bool) -> Result<Statement> {
        let name = self.table_name()?;
        if self.at("AS OF") {
            let message = "the past cannot be changed; read it in a subquery instead";
            return Err(self.refusal(message));
        }
        let span = name.span.clone();
        let table = Source {
            origin: Origin::Named {
                qualifier: None,
                name,
                as_of: None,
            },
            alias: self.alias()?,
            span,
        };
        let mut assignments = Vec::new();
        if is_update {
            self.expect("SET")?;
            assignments = self.list(|parser| {
                let column = parser.any_name("the name of a column")?;
                parser.expect("=")?;
                Ok((
                    column,
                    if parser.eat("DEFAULT") {
                        None
                    } else {
                        Some(parser.expression()?)
                    },
                ))
            })?;
        }
        if self.at("FROM") || self.at("USING") {
            let message = "joins in UPDATE and DELETE are not supported; use a subquery";
            return Err(self.refusal(message));
        }
        Ok(Statement::Change {
            with,
            table,
            assignments,
            filter: self.clause("WHERE")?,
        })
    }
}
