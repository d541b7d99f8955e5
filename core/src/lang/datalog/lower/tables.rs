//! Atoms over tables and views. Their rows may lack columns, and match only if they have those that are named.

use super::Lowering;
use crate::Result;
use crate::builtins::Comparison;
use crate::lang::datalog::scope::Found;
use crate::lang::datalog::syntax::{
    Name, {self},
};
use crate::model::json::ENTITY_KEY;
use crate::program::{
    Argument, Atom, Expression, Literal, Origin, Relation, RelationId, Rule, Span,
};

impl Lowering<'_, '_> {
    /// The name and the attributes of what was found.
    fn signature(&self, found: &Found) -> (String, Vec<String>) {
        match found {
            Found::Dense(relation) | Found::Sparse(relation) => {
                let Relation { name, columns, .. } = &self.compiler.program.relations[*relation];
                (name.clone(), columns.clone())
            }
            Found::Table(_, table) => {
                let columns = table.columns.iter().map(|column| column.name.clone());
                (
                    table.name.clone(),
                    columns.chain([ENTITY_KEY.to_owned()]).collect(),
                )
            }
        }
    }

    pub(super) fn atoms_of(
        &mut self,
        found: Found,
        written: &[(Name, syntax::Expression)],
        span: &Span,
    ) -> Result<Vec<Atom>> {
        let (name, columns) = self.signature(&found);
        let mut arguments = self.arguments(&name, &columns, written)?;
        let is_named = |column: &str| written.iter().any(|(name, _)| name.text == column);
        let (space, table) = match found {
            Found::Dense(relation) => {
                return Ok(vec![Atom {
                    relation,
                    arguments,
                }]);
            }
            Found::Sparse(relation) => {
                let named = (0..columns.len()).filter(|column| is_named(&columns[*column]));
                return Ok(vec![Atom {
                    relation: self.having(relation, named),
                    arguments,
                }]);
            }
            Found::Table(space, table) => (space, table),
        };
        let mut entity = arguments.pop().expect("`_id` comes last");
        let read = table.columns.iter().zip(arguments);
        let read: Vec<_> = read
            .filter(|(column, _)| is_named(&column.name) || column.name == table.key[0])
            .collect();
        if entity == Argument::Any && read.len() > 1 {
            entity = Argument::Variable(self.fresh(span));
        }
        let place = (&self.rule.text, span);
        let cell = |(column, value)| {
            self.compiler
                .cell((space, &table, column), [entity.clone(), value], place)
        };
        Ok(read.into_iter().map(cell).collect())
    }

    /// The rows of a relation that have these columns.
    fn having(&mut self, relation: RelationId, present: impl Iterator<Item = usize>) -> RelationId {
        let Relation { name, columns, .. } = &self.compiler.program.relations[relation];
        let arguments: Vec<Argument> = (0..columns.len()).map(Argument::Variable).collect();
        let exists = |column| {
            Literal::Compare(
                Expression::Variable(column),
                Comparison::Equal,
                Expression::Variable(column),
            )
        };
        let body = [Literal::Atom(Atom {
            relation,
            arguments: arguments.clone(),
        })];
        let rule = self.rule.with(
            arguments,
            body.into_iter().chain(present.map(exists)).collect(),
        );
        let rules = vec![Rule {
            variables: columns.clone(),
            ..rule
        }];
        self.compiler.add(Relation {
            rules,
            ..Relation::new(name, columns.clone(), Origin::Rules)
        })
    }

    /// Names the arguments by their places. A row need not have the columns that get `_`.
    #[cfg(feature = "edn")]
    pub(super) fn by_position(
        &self,
        found: &Found,
        name: &Name,
        arguments: &[syntax::Expression],
    ) -> Result<Vec<(Name, syntax::Expression)>> {
        let (_, mut columns) = self.signature(found);
        columns.retain(|column| column != crate::program::Stored::CID_COLUMN);
        columns.pop_if(|column| column == ENTITY_KEY && matches!(found, Found::Table(..)));
        if columns.len() != arguments.len() {
            let (wanted, given) = (columns.len(), arguments.len());
            let message = format!("`{}` takes {wanted} arguments, not {given}", name.text);
            return Err(self.error(crate::ErrorKind::Arity, &name.span, message));
        }
        let named = columns.into_iter().zip(arguments);
        let named = named
            .filter(|(_, argument)| !matches!(argument.kind, syntax::ExpressionKind::Wildcard));
        Ok(named
            .map(|(text, value)| {
                (
                    Name {
                        text,
                        span: value.span.clone(),
                    },
                    value.clone(),
                )
            })
            .collect())
    }
}
