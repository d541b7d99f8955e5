//! The statements that change a schema, and the types of columns.

use super::Parser;
use crate::lang::name::Name;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    AddColumn, ColumnDefinition, CreateTable, CreateView, DropDefinition,
};
use crate::schema::ColumnType;
use crate::{ErrorKind, Result};

/// The spellings of each type. A phrase comes before any other that it starts with.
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

/// These would otherwise be taken for the start of a column's definition.
const UNSUPPORTED_CONSTRAINTS: [&str; 3] = ["UNIQUE (", "CHECK (", "FOREIGN KEY"];

/// What the parentheses of CREATE TABLE have held so far.
#[derive(Default)]
struct TableElements {
    columns: Vec<ColumnDefinition>,
    /// The columns of each PRIMARY KEY. A second key is an error.
    keys: Vec<Vec<Name>>,
}

impl Parser<'_> {
    /// What follows `CREATE TABLE`.
    pub(super) fn create_table(&mut self) -> Result<CreateTable> {
        let if_missing = self.eat("IF NOT EXISTS");
        let name = self.table_name()?;
        if self.at("AS") {
            let message = "`CREATE TABLE … AS` is not supported; declare the columns, and then \
                           INSERT INTO … SELECT";
            return Err(self.refusal(message));
        }
        let mut elements = TableElements::default();
        self.enclosed_list(|parser| parser.table_element(&mut elements))?;
        // The urQL dialect puts the key after the parentheses.
        if self.eat("PRIMARY KEY") {
            elements.keys.push(self.column_list()?);
        }
        if let Some(second) = elements.keys.get(1) {
            let message =
                "a table has one key; for several columns, write PRIMARY KEY (a, b) after them";
            return Err(self
                .source
                .error(ErrorKind::Parse, &second[0].span, message));
        }
        Ok(CreateTable {
            name,
            if_missing,
            columns: elements.columns,
            key: elements.keys.pop().unwrap_or_default(),
        })
    }

    /// Adds a column or a key to `elements`.
    fn table_element(&mut self, elements: &mut TableElements) -> Result<()> {
        if self.eat("CONSTRAINT") {
            self.any_name("the name of a constraint")?;
        }
        if self.eat("PRIMARY KEY") {
            elements.keys.push(self.column_list()?);
            return Ok(());
        }
        if self.at_any(&UNSUPPORTED_CONSTRAINTS) {
            return Err(self.expected("a column"));
        }
        let column = self.column_definition()?;
        if column.is_key {
            elements.keys.push(vec![column.name.clone()]);
        }
        elements.columns.push(column);
        Ok(())
    }

    /// What follows `CREATE VIEW`.
    pub(super) fn create_view(&mut self) -> Result<CreateView> {
        let if_missing = self.eat("IF NOT EXISTS");
        let name = self.table_name()?;
        let columns = self.optional_column_list()?;
        self.expect("AS")?;
        Ok(CreateView {
            name,
            if_missing,
            columns,
            query: self.query()?,
        })
    }

    /// What follows `ALTER TABLE`.
    pub(super) fn alter_table(&mut self) -> Result<AddColumn> {
        let table = self.table_name()?;
        self.expect("ADD")?;
        if self.at_any(&["CONSTRAINT", "PRIMARY KEY"]) || self.at_any(&UNSUPPORTED_CONSTRAINTS) {
            let message = "adding a constraint is not supported; ALTER TABLE only adds columns";
            return Err(self.refusal(message));
        }
        self.eat("COLUMN");
        let if_missing = self.eat("IF NOT EXISTS");
        Ok(AddColumn {
            table,
            if_missing,
            column: self.column_definition()?,
        })
    }

    pub(super) fn drop_definition(&mut self) -> Result<DropDefinition> {
        let is_view = self.eat("DROP VIEW");
        if !is_view {
            self.expect("DROP TABLE")?;
        }
        let if_present = self.eat("IF EXISTS");
        Ok(DropDefinition {
            name: self.table_name()?,
            is_view,
            if_present,
        })
    }

    fn column_definition(&mut self) -> Result<ColumnDefinition> {
        let name = self.column_name()?;
        let written_type = self.column_type()?;
        let mut column = ColumnDefinition {
            name,
            column_type: written_type.unwrap_or(ColumnType::Any),
            required: false,
            is_key: false,
            default: None,
        };
        loop {
            if self.eat("PRIMARY KEY") {
                column.is_key = true;
            } else if self.eat("NOT NULL") {
                column.required = true;
            } else if self.eat_any(&["DEFAULT NULL", "NULL"]) {
                // Both only say that a row may lack the column.
            } else if self.eat("DEFAULT") {
                column.default = Some(self.primary()?);
            } else if written_type.is_none() && self.at_name() {
                let types = "a type: INTEGER, REAL, TEXT, BOOLEAN, BLOB, CID, COUNTER or ANY";
                return Err(self.expected(types));
            } else {
                return Ok(column);
            }
        }
    }

    /// The type that comes next, if one does.
    pub(super) fn column_type(&mut self) -> Result<Option<ColumnType>> {
        for (column_type, spellings) in TYPES {
            if self.eat_any(spellings) {
                // A length or precision, as in `VARCHAR(20)`, is not enforced.
                if self.at("(") {
                    self.enclosed_list(Parser::skip_length)?;
                }
                return Ok(Some(column_type));
            }
        }
        Ok(None)
    }

    fn skip_length(&mut self) -> Result<()> {
        if !matches!(self.peek(0), Token::Number(_)) {
            return Err(self.expected("a length"));
        }
        self.primary()?;
        Ok(())
    }
}
