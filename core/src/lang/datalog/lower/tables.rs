//! Atoms over whatever a name was found to mean: a relation, a view or a table.
//!
//! The rows of tables and views may lack columns, and PomoLogic has no null. So a row matches only
//! if it has each column that the atom names, even with `_`. For a table with the key `name`:
//!
//! ```text
//! parts(grams: G, maker: _)    value(Row, "name", _), value(Row, "grams", G),
//!                              value(Row, "maker", _)
//! ```

use super::Lowering;
use crate::Result;
use crate::builtins::Comparison;
use crate::lang::datalog::cells::CellAtom;
use crate::lang::datalog::compiler::Found;
use crate::lang::datalog::syntax::{self, Name};
use crate::model::json::ENTITY_KEY;
use crate::program::{
    Argument, Atom, Expression, Literal, Origin, Relation, RelationId, Rule, Span,
};
use crate::schema::Table;

impl Lowering<'_, '_> {
    /// The atoms that match what was found with the `written` arguments.
    pub(super) fn atoms_over(
        &mut self,
        found: Found,
        written: &[(Name, syntax::Expression)],
        span: &Span,
    ) -> Result<Vec<Atom>> {
        let (name, columns) = self.signature(&found);
        let written = match found {
            Found::Dense(_) => written,
            Found::Sparse(_) | Found::Table(..) => &respell(written, &columns),
        };
        let arguments = self.arguments(&name, &columns, written)?;
        let is_named = |column: &str| written.iter().any(|(name, _)| name.text == column);
        Ok(match found {
            Found::Dense(relation) => vec![Atom {
                relation,
                arguments,
            }],
            Found::Sparse(relation) => {
                let named = (0..columns.len()).filter(|column| is_named(&columns[*column]));
                let relation = self.rows_having(relation, named);
                vec![Atom {
                    relation,
                    arguments,
                }]
            }
            Found::Table(space, table) => self.cells(space, &table, arguments, is_named, span),
        })
    }

    /// The name and the attributes of what was found. A table's end with `_id`, the row's entity.
    fn signature(&self, found: &Found) -> (String, Vec<String>) {
        match found {
            Found::Dense(relation) | Found::Sparse(relation) => {
                let Relation { name, columns, .. } = &self.compiler.program.relations[*relation];
                (name.clone(), columns.clone())
            }
            Found::Table(_, table) => {
                let columns = table.columns.iter().map(|column| column.name.clone());
                let attributes = columns.chain([ENTITY_KEY.to_owned()]).collect();
                (table.name.clone(), attributes)
            }
        }
    }

    /// An atom for each named column of a table, all with the same row.
    fn cells(
        &mut self,
        space: usize,
        table: &Table,
        mut arguments: Vec<Argument>,
        is_named: impl Fn(&str) -> bool,
        span: &Span,
    ) -> Vec<Atom> {
        let mut entity = arguments.pop().expect("`_id` comes last");
        let mut read: Vec<_> = table.columns.iter().zip(arguments).collect();
        // The first column of the key is always read, because it says that the row exists.
        read.retain(|(column, _)| is_named(&column.name) || column.name == table.key[0]);
        if entity == Argument::Any && read.len() > 1 {
            entity = Argument::Variable(self.fresh(span));
        }
        let mut atoms = Vec::new();
        for (column, value) in read {
            let cell = CellAtom {
                space,
                table,
                column,
                entity: entity.clone(),
                value,
            };
            atoms.push(self.compiler.cell(cell, &self.rule.text, span));
        }
        atoms
    }

    /// Adds a relation with those rows of `relation` that have all these columns.
    fn rows_having(
        &mut self,
        relation: RelationId,
        present: impl Iterator<Item = usize>,
    ) -> RelationId {
        let Relation { name, columns, .. } = &self.compiler.program.relations[relation];
        let arguments: Vec<Argument> = (0..columns.len()).map(Argument::Variable).collect();
        let mut body = vec![Literal::Atom(Atom {
            relation,
            arguments: arguments.clone(),
        })];
        for column in present {
            // An absent cell has no value, so it is not even equal to itself.
            let cell = Expression::Variable(column);
            body.push(Literal::Compare(cell.clone(), Comparison::Equal, cell));
        }
        let rule = Rule {
            variables: columns.clone(),
            ..self.rule.with(arguments, body)
        };
        self.compiler.add(Relation {
            rules: vec![rule],
            ..Relation::new(name, columns.clone(), Origin::Rules)
        })
    }

    /// Names the arguments of `(name ?x …)` by their positions.
    #[cfg(feature = "edn")]
    pub(super) fn name_by_position(
        &self,
        found: &Found,
        name: &Name,
        arguments: &[syntax::Expression],
    ) -> Result<Vec<(Name, syntax::Expression)>> {
        let (_, columns) = self.signature(found);
        let mut columns: Vec<&str> = super::atoms::nameable(&columns).collect();
        if let Found::Table(..) = found {
            // `_id` has no position.
            columns.pop();
        }
        if columns.len() != arguments.len() {
            let message = format!(
                "`{}` takes {} arguments, not {}",
                name.text,
                columns.len(),
                arguments.len()
            );
            return Err(self.error(crate::ErrorKind::Arity, &name.span, message));
        }
        let mut named = Vec::new();
        for (column, argument) in columns.into_iter().zip(arguments) {
            // Here `_` is the only way to leave a column out, so a row need not have that column.
            if !argument.is_wildcard() {
                named.push((Name::new(column, &argument.span), argument.clone()));
            }
        }
        Ok(named)
    }
}

/// The arguments under the names that `columns` have, since those of tables and views match in any
/// case. A view may have several that differ only so, and then an exact match comes first.
fn respell(
    written: &[(Name, syntax::Expression)],
    columns: &[String],
) -> Vec<(Name, syntax::Expression)> {
    let mut arguments = written.to_vec();
    for (name, _) in &mut arguments {
        let matches = |column: &&String| column.eq_ignore_ascii_case(&name.text);
        if !columns.contains(&name.text)
            && let Some(column) = columns.iter().find(matches)
        {
            name.text.clone_from(column);
        }
    }
    arguments
}
