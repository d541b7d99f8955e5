//! Reading the rows and cells of tables.
//!
//! A table is not a relation of its own. Each row is an entity whose name starts with the table's
//! prefix, and each cell a slot of that entity. So a cell is read by an atom over `value`, narrowed
//! to that prefix, and a row exists if the first column of its key has a value.
//!
//! A default is filled in on reading. If it were written with the row, it could overwrite a
//! concurrent insert's value. For `grams DEFAULT 0` in a table `parts` whose key is `name`:
//!
//! ```text
//! parts.grams(Row, "grams", Value) :- value(Row, "name", _), value(Row, "grams", Value).
//! parts.grams(Row, "grams", 0)     :- value(Row, "name", _), !value(Row, "grams", _).
//! ```

use std::sync::Arc;

use super::compiler::Compiler;
use super::spellings::Spellings;
use super::supply::supplied_relation;
use crate::model::Value;
use crate::program::{
    Argument, Atom, Literal, Origin, Relation, RelationId, Rule, Selection, Span, Stored, Text,
};
use crate::schema::{Column, ColumnType, Table};

// The variables of the rules for a default.
const ROW: Argument = Argument::Variable(0);
const VALUE: Argument = Argument::Variable(1);

/// Which cell an atom is to read, and with which arguments.
pub struct CellAtom<'a> {
    pub space: usize,
    pub table: &'a Table,
    pub column: &'a Column,
    pub entity: Argument,
    pub value: Argument,
}

impl Compiler<'_> {
    /// The atom that holds for each of a table's rows, and binds the first column of its key.
    /// Any rules that it needs are modelled on `blank`.
    #[cfg(feature = "sql")]
    pub fn row(
        &mut self,
        space: usize,
        table: &Table,
        entity: Argument,
        key: Argument,
        blank: Rule,
    ) -> Atom {
        let attribute = Argument::Constant(table.key[0].as_str().into());
        Atom {
            relation: self.column_values(space, table, table.first_key(), blank),
            arguments: vec![entity, attribute, key],
        }
    }

    /// The atom that holds if the row `entity` has `value` in a column. Errors point to `span`.
    pub fn cell(&mut self, cell: CellAtom<'_>, text: &Arc<Text>, span: &Span) -> Atom {
        let CellAtom {
            space,
            table,
            column,
            entity,
            value,
        } = cell;
        let blank = Rule::blank(text, span);
        let relation = match &column.default {
            Some(default) if !table.key.contains(&column.name) => {
                self.column_with_default(space, table, column, default, blank)
            }
            _ => self.column_values(space, table, column, blank),
        };
        let attribute = Argument::Constant(column.name.as_str().into());
        Atom {
            relation,
            arguments: vec![entity, attribute, value],
        }
    }

    /// Whether a relation holds cells of a table.
    pub(super) fn holds_cells(&self, relation: RelationId) -> bool {
        let mut supplied = self.supplied.iter();
        supplied.any(|((_, name), known)| *known == relation && name.contains('/'))
    }

    /// A relation like `value` that has a column's single values under its name.
    fn column_values(
        &mut self,
        space: usize,
        table: &Table,
        column: &Column,
        blank: Rule,
    ) -> RelationId {
        if column.other_spellings.is_empty() {
            self.table_values(space, table)
        } else {
            Spellings::new(self, space, table, column, blank).latest()
        }
    }

    /// `value`, for the entities that are named as the table's rows are.
    pub(super) fn table_values(&mut self, space: usize, table: &Table) -> RelationId {
        let key = (space, table.prefix());
        if let Some(&known) = self.supplied.get(&key) {
            return known;
        }
        let relation = self.add_stored(Selection {
            prefix: Some(table.prefix().into()),
            ..Selection::all(space, Stored::Value)
        });
        self.supplied.insert(key, relation);
        relation
    }

    /// A relation like `value` for one column, with the default for each row that has no value.
    /// Its rules are modelled on `blank`.
    fn column_with_default(
        &mut self,
        space: usize,
        table: &Table,
        column: &Column,
        default: &Value,
        mut blank: Rule,
    ) -> RelationId {
        let key = (space, table.prefix() + &column.name);
        if let Some(&known) = self.supplied.get(&key) {
            return known;
        }
        // Where a value may be stored, in order of precedence.
        let mut sources = vec![self.column_values(space, table, column, blank.clone())];
        if column.of == ColumnType::Counter {
            if column.other_spellings.is_empty() {
                sources.extend(self.supply(space, "counter"));
            } else {
                // The total takes in the single values that are integers.
                let mut spellings = Spellings::new(self, space, table, column, blank.clone());
                sources.insert(0, spellings.total());
            }
        }

        blank.variables = vec!["Row".to_owned(), "Value".to_owned()];
        let attribute = Argument::Constant(column.name.as_str().into());
        let cell = |value: Argument| vec![ROW, attribute.clone(), value];
        let mut rules = Vec::new();
        // Any spelling of the key says that a row exists. These atoms are stored ones, unlike that
        // of `row`, so the planner can count them.
        for key in table.first_key().spellings() {
            // Holds for the rows that have no value in any source so far.
            let mut lacks_value = vec![Literal::Atom(Atom {
                relation: self.table_values(space, table),
                arguments: vec![ROW, Argument::Constant(key.into()), Argument::Any],
            })];
            for &relation in &sources {
                let atom = |value: Argument| Atom {
                    relation,
                    arguments: cell(value),
                };
                let mut body = lacks_value.clone();
                body.push(Literal::Atom(atom(VALUE)));
                rules.push(blank.with(cell(VALUE), body));
                lacks_value.push(Literal::Not(atom(Argument::Any)));
            }
            rules.push(blank.with(cell(Argument::Constant(default.clone())), lacks_value));
        }

        let name = self.display_name(space, &format!("{}.{}", table.name, column.name));
        let columns = Stored::Value.columns().iter().copied();
        let relation = self.add(Relation {
            rules,
            ..supplied_relation(name, columns, Origin::Rules)
        });
        self.supplied.insert(key, relation);
        relation
    }
}
