//! Reading a column of a table's row, which the row may lack.
//!
//! An atom would drop a row that has no value. So a cell is first read as an aggregate over its one
//! value, which is absent if there is none. But an aggregate needs its row first, and so cannot be
//! where a plan starts. Once a condition shows that rows without the value are dropped anyway,
//! [`require_cell`] swaps the aggregate for the atom:
//!
//! ```text
//! once `grams` is named           Grams := only V : value(Row, "grams", V)
//! after WHERE grams < 500         value(Row, "grams", Grams), Grams < 500
//! ```
//!
//! Now the planner can go from a range of the index on `grams` to the rows.

use std::sync::Arc;

use super::Builder;
use crate::Result;
use crate::builtins::{Aggregator, Comparison};
use crate::lang::datalog::cells::CellAtom;
use crate::program::{Aggregate, Argument, Atom, Expression, Literal, Span, Stored, Variable};
use crate::schema::{Column, Table};

/// One column of the table's row that a variable holds.
#[derive(Clone, Debug)]
pub struct Cell {
    pub entity: Variable,
    /// The number of the space that the table is read in.
    pub space: usize,
    pub table: Arc<Table>,
    /// The column's position in the table.
    pub position: usize,
    /// Whether an outer join may have left the whole row out.
    pub row_may_be_absent: bool,
}

impl Cell {
    pub fn column(&self) -> &Column {
        &self.table.columns[self.position]
    }
}

impl Builder<'_, '_, '_> {
    /// The variable that holds a cell in the current body. `alias` is the table's name in FROM.
    pub(super) fn read_cell(&mut self, alias: &str, cell: &Cell, span: &Span) -> Result<Variable> {
        let column = cell.column();
        let wanted = CellAtom {
            space: cell.space,
            table: &cell.table,
            column,
            entity: Argument::Variable(cell.entity),
            value: Argument::Any,
        };
        let mut atom = self.compiler.cell(wanted, self.text, span);
        if let Some(variable) = earlier_read(&self.frame().body, &atom) {
            return Ok(variable);
        }
        let result = self.variable(&format!("{alias}.{}", column.name));
        let input = self.variable("value");
        atom.arguments[Stored::VALUE] = Argument::Variable(input);
        self.push(Literal::Aggregate(Aggregate {
            result,
            aggregator: only_or_absent(),
            inputs: vec![input],
            group: vec![cell.entity],
            atom,
        }));
        // With a default, every row has a value, so the atom drops none.
        if column.default.is_some() && !cell.row_may_be_absent {
            require_cell(&mut self.frame_mut().body, result);
        }
        self.check_frame_size(span)?;
        Ok(result)
    }
}

/// The aggregate that gives the only input, or is absent if there is none. Several are an error.
pub fn only_or_absent() -> Aggregator {
    Aggregator::Sparse(Box::new(Aggregator::Only))
}

/// The variable into which the body has read the same entity's attribute already, if it has.
fn earlier_read(body: &[Literal], wanted: &Atom) -> Option<Variable> {
    body.iter().find_map(|literal| {
        let atom = literal.atom()?;
        let is_same_cell = atom.relation == wanted.relation
            && atom.arguments[..Stored::VALUE] == wanted.arguments[..Stored::VALUE];
        if !is_same_cell {
            return None;
        }
        match literal {
            Literal::Aggregate(aggregate) => Some(aggregate.result),
            _ => atom.arguments[Stored::VALUE].variable(),
        }
    })
}

/// If the body reads the variable from a cell, has it do so by an atom, which drops the rows that
/// lack the cell. Says whether the variable is such a cell's.
pub fn require_cell(body: &mut [Literal], variable: Variable) -> bool {
    for literal in body {
        match literal {
            Literal::Aggregate(aggregate)
                if aggregate.result == variable
                    && reads_cell(&aggregate.atom, &aggregate.inputs) =>
            {
                let mut atom = aggregate.atom.clone();
                atom.arguments[Stored::VALUE] = Argument::Variable(variable);
                *literal = Literal::Atom(atom);
                return true;
            }
            Literal::Atom(atom) if reads_cell(atom, &[variable]) => return true,
            _ => {}
        }
    }
    false
}

/// Has a body drop the rows in which a variable is absent, wherever the variable comes from.
pub fn require_value(body: &mut Vec<Literal>, variable: Variable) {
    if !require_cell(body, variable) {
        // No comparison holds of an absent value, not even this one.
        body.push(Literal::Compare(
            Expression::Variable(variable),
            Comparison::Equal,
            Expression::Variable(variable),
        ));
    }
}

/// Whether the atom reads a cell into the one variable of `into`. Of the atoms that SQL is lowered
/// to, only those of cells have a constant between two variables.
fn reads_cell(atom: &Atom, into: &[Variable]) -> bool {
    match atom.arguments[..] {
        [
            Argument::Variable(_),
            Argument::Constant(_),
            Argument::Variable(value),
        ] => into == [value],
        _ => false,
    }
}
