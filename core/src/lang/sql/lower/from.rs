//! FROM: what a name there means, and which columns it brings. `join.rs` puts two sources together.
//!
//! A table is an atom that binds only its row's entity and the first column of its key. The other
//! columns are looked up when the query names them (`cell.rs`). Any other source is a relation,
//! whose atom binds a variable for every column at once:
//!
//! ```text
//! FROM parts                                  value(Row, "name", Name)
//! FROM (SELECT name, grams FROM parts) s      s(Name, Grams)
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Builder;
use super::cell::Cell;
use super::relations::{Output, arguments};
use super::scope::{Binding, Column};
use crate::builtins::text_of;
use crate::error::quote;
use crate::lang::datalog::compiler::Found;
use crate::lang::name::Name;
use crate::lang::sql::syntax::{Joined, Source, SourceKind, TableName};
use crate::model::json::ENTITY_KEY;
use crate::program::{
    Argument, Atom, Gate, Literal, RelationId, Rule, SpaceName, Span, Stored, Variable,
};
use crate::schema::{ColumnType, SYSTEM, Table};
use crate::{Error, ErrorKind, Result};

/// One source of FROM, or several that have been joined.
#[derive(Debug, Default)]
pub struct JoinedTables {
    pub columns: Vec<Column>,
    /// The literals that hold once for each row.
    pub body: Vec<Literal>,
    pub parts: Vec<Part>,
}

/// A source that some condition must connect with the others, or else the gate `cartesian` refuses
/// the query. A CROSS JOIN or an outer join makes one part of both its sides.
#[derive(Clone, Debug)]
pub struct Part {
    /// What tells its rows apart: a table's entity, or all columns of a relation.
    pub variables: Vec<Variable>,
    pub span: Span,
}

/// The variables that together tell one row of a FROM from another.
pub fn row_variables(parts: &[Part]) -> Vec<Variable> {
    parts
        .iter()
        .flat_map(|part| &part.variables)
        .copied()
        .collect()
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn joined(&mut self, written: &'s Joined) -> Result<JoinedTables> {
        let mut tables = self.source(&written.first)?;
        for join in &written.joins {
            let right = self.source(&join.source)?;
            tables = self.join(tables, right, join)?;
            self.check_size(&tables.body, &join.source.span)?;
        }
        Ok(tables)
    }

    pub(super) fn source(&mut self, source: &'s Source) -> Result<JoinedTables> {
        let span = &source.span;
        let alias = source.alias.as_ref().map(|alias| alias.text.to_lowercase());
        match &source.kind {
            SourceKind::Named(written) => {
                let alias = alias.unwrap_or_else(|| written.name.text.to_lowercase());
                self.named_source(written, &alias, span)
            }
            SourceKind::Query { query, columns } => {
                let alias = alias.as_deref().unwrap_or("subquery");
                let rows = self.query(query)?;
                let rows = self.renamed(rows, columns)?;
                let outputs = rows.columns.clone();
                let relation = self.relation(alias, rows);
                Ok(self.relation_source(relation, &outputs, alias, span))
            }
            SourceKind::Joined(joined) => {
                let mut tables = self.nested(span, |builder| builder.joined(joined))?;
                // An alias makes one table of the join, with the columns that `*` would show.
                if let Some(alias) = alias {
                    tables.columns.retain(|column| column.in_star);
                    for column in &mut tables.columns {
                        column.table.clone_from(&alias);
                        column.in_table_star = true;
                    }
                }
                Ok(tables)
            }
        }
    }

    fn named_source(
        &mut self,
        written: &'s TableName,
        alias: &str,
        span: &Span,
    ) -> Result<JoinedTables> {
        // A query of WITH hides anything else of its name.
        let name = written.name.text.to_lowercase();
        if written.qualifier.is_none()
            && let Some(named) = self.named.iter().rfind(|named| named.name == name).cloned()
        {
            if written.as_of.is_some() {
                return Err(self.has_no_past(&written.name));
            }
            return Ok(self.relation_source(named.relation, &named.columns, alias, span));
        }
        match self.resolve(written)? {
            Found::Table(space, table) => Ok(self.table_source(space, &table, alias, span)),
            Found::Dense(relation) | Found::Sparse(relation) => {
                let names = &self.compiler.program.relations[relation].columns;
                let outputs: Vec<Output> = names.iter().cloned().map(Output::untyped).collect();
                Ok(self.relation_source(relation, &outputs, alias, span))
            }
        }
    }

    /// What a name means outside this statement. A qualifier is `sys`, or else a module, or else a
    /// space.
    fn resolve(&mut self, written: &'s TableName) -> Result<Found> {
        // To the compiler, a space at another moment is one more space.
        let mut space = self.compiler.space_name(self.space);
        if let Some(moment) = &written.as_of {
            let moment = self.constant(moment, "AS OF")?;
            space.as_of = Some(text_of((&moment).into())?);
        }
        let lowercase = Name {
            text: written.name.text.to_lowercase(),
            span: written.name.span.clone(),
        };
        if let Some(qualifier) = &written.qualifier {
            if qualifier.text.eq_ignore_ascii_case(SYSTEM) {
                let space = self.compiler.space_number(space);
                return self.compiler.resolve_system(space, self.text, &lowercase);
            }
            if let Some(unit) = self.load_module(qualifier)? {
                // A module's rules read the query's own space, at the query's own moment.
                if space != SpaceName::default() {
                    return Err(self.has_no_past(&written.name));
                }
                return self.module_relation(unit, qualifier, &written.name);
            }
            space.name = Some(qualifier.text.clone());
        }
        let space = self.compiler.space_number(space);
        let suggestions = self.named.iter().map(|named| named.name.clone()).collect();
        self.compiler
            .resolve_in(space, self.text, &lowercase, suggestions)
    }

    /// The compiler's unit for the module of this name, if there is such a module.
    fn load_module(&mut self, name: &Name) -> Result<Option<usize>> {
        if !self.compiler.modules.contains_key(&name.text)
            && let Some(unit) = self.compiler.read_module(self.text, name)?
        {
            self.compiler.load(unit)?;
        }
        Ok(self.compiler.modules.get(&name.text).copied())
    }

    fn module_relation(&self, unit: usize, module: &Name, name: &Name) -> Result<Found> {
        if let Some(relation) = self.compiler.units[unit].relations.get(&name.text) {
            return Ok(Found::Dense(*relation));
        }
        let message = format!(
            "the module {} has no relation {}",
            quote(&module.text),
            quote(&name.text)
        );
        Err(self.error(ErrorKind::Resolution, &name.span, message))
    }

    fn has_no_past(&self, name: &Name) -> Error {
        let message = format!(
            "AS OF is not supported on {}, only on tables, views and supplied relations",
            quote(&name.text)
        );
        self.error(ErrorKind::Unsupported, &name.span, message)
    }

    fn relation_source(
        &mut self,
        relation: RelationId,
        outputs: &[Output],
        alias: &str,
        span: &Span,
    ) -> JoinedTables {
        let mut columns = Vec::new();
        let mut variables = Vec::new();
        for Output { name, column_type } in outputs {
            // PomoLogic has syntax of its own to bind a fact's CID. In SQL it is a column.
            let name = if name == Stored::CID_COLUMN {
                "cid"
            } else {
                name
            };
            let variable = self.variable(&format!("{alias}.{name}"));
            variables.push(variable);
            columns.push(Column::new(
                alias,
                name,
                Binding::Variable(variable),
                *column_type,
            ));
        }
        let atom = Atom {
            relation,
            arguments: arguments(&variables),
        };
        JoinedTables {
            columns,
            body: vec![Literal::Atom(atom)],
            parts: vec![Part {
                variables,
                span: span.clone(),
            }],
        }
    }

    pub(super) fn table_source(
        &mut self,
        space: usize,
        table: &Arc<Table>,
        alias: &str,
        span: &Span,
    ) -> JoinedTables {
        let entity = self.variable(alias);
        let key = self.variable(&format!("{alias}.{}", table.key[0]));
        let row = self.compiler.row(
            space,
            table,
            Argument::Variable(entity),
            Argument::Variable(key),
            Rule::blank(self.text, span),
        );
        let mut columns = Vec::new();
        for (position, declared) in table.columns.iter().enumerate() {
            let cell = Binding::Cell(Cell {
                entity,
                space,
                table: table.clone(),
                position,
                row_may_be_absent: false,
            });
            let mut column = Column::new(alias, &declared.name, cell, declared.of.shown());
            if declared.of == ColumnType::RowId {
                column.hide();
            }
            columns.push(column);
        }
        let mut id = Column::new(
            alias,
            ENTITY_KEY,
            Binding::Variable(entity),
            ColumnType::Text,
        );
        id.hide();
        columns.push(id);
        JoinedTables {
            columns,
            body: vec![Literal::Atom(row)],
            parts: vec![Part {
                variables: vec![entity],
                span: span.clone(),
            }],
        }
    }

    /// The gate `cartesian`: refuses a part that the current body does not connect with the first.
    pub(super) fn check_connected(&self, parts: &[Part]) -> Result<()> {
        if parts.len() < 2 || self.allows(Gate::Cartesian) {
            return Ok(());
        }
        let reached = connected_variables(&self.frame().body, parts);
        for part in parts {
            if let Some(variable) = part.variables.first()
                && !reached.contains(variable)
            {
                let message = "no condition connects this table with the others, so every row \
                               would pair with every other; add one, or write CROSS JOIN";
                return Err(self.error(ErrorKind::Cartesian, &part.span, message));
            }
        }
        Ok(())
    }
}

/// The variables that can be reached from the first part. Two are neighbours if one literal
/// mentions both, or if they are of one part.
fn connected_variables(body: &[Literal], parts: &[Part]) -> BTreeSet<Variable> {
    let mut unreached: Vec<Vec<Variable>> = body
        .iter()
        .map(|literal| [literal.inputs(), literal.outputs()].concat())
        .collect();
    unreached.extend(parts[1..].iter().map(|part| part.variables.clone()));

    let mut reached: BTreeSet<Variable> = parts[0].variables.iter().copied().collect();
    while let Some(position) = unreached
        .iter()
        .position(|neighbours| neighbours.iter().any(|variable| reached.contains(variable)))
    {
        reached.extend(unreached.swap_remove(position));
    }
    reached
}
