//! FROM: tables and joins.

use std::sync::Arc;

use super::expression::{Typed, absent};
use super::scope::{Binding, Cell, Column, candidates};
use super::{Builder, Derivation, Output, arguments, keeping};
use crate::builtins::{Comparison, text_of};
use crate::error::quote;
use crate::lang::datalog::scope::{Found, Scope};
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::syntax::{
    Join, Joined, Matching, Origin, Source, {self},
};
use crate::model::json::ENTITY_KEY;
use crate::program::{
    Argument, Atom, Gate, Literal, RelationId, SpaceName, Span, Stored, Variable,
};
use crate::schema::{ColumnType, SYSTEM, Table};
use crate::{ErrorKind, Result};

/// Some tables, joined.
#[derive(Debug, Default)]
pub struct Block {
    pub columns: Vec<Column>,
    pub body: Vec<Literal>,
    /// The variables that together tell one row from another, in parts that some condition must connect.
    pub parts: Vec<(Vec<Variable>, Span)>,
}

impl Block {
    pub fn variables(&self) -> Vec<Variable> {
        self.parts
            .iter()
            .flat_map(|(variables, _)| variables)
            .copied()
            .collect()
    }
}

impl<'s> Builder<'_, '_, 's> {
    pub(super) fn joined(&mut self, written: &'s Joined) -> Result<Block> {
        let mut block = self.source(&written.first)?;
        for join in &written.joins {
            let right = self.source(&join.source)?;
            block = self.join(block, right, join)?;
            self.check_size(&block.body, &join.source.span)?;
        }
        Ok(block)
    }

    pub(super) fn source(&mut self, source: &'s Source) -> Result<Block> {
        let alias = |default: &str| {
            source
                .alias
                .as_ref()
                .map_or(default, |alias| &alias.text)
                .to_lowercase()
        };
        match &source.origin {
            Origin::Joined(joined) => {
                let mut block = self.nested(&source.span, |builder| builder.joined(joined))?;
                if source.alias.is_some() {
                    block.columns.retain(|column| column.is_starred);
                    block
                        .columns
                        .iter_mut()
                        .for_each(|column| (column.table, column.is_listed) = (alias(""), true));
                }
                Ok(block)
            }
            Origin::Query(query, names) => {
                let rows = self
                    .query(query)
                    .and_then(|rows| self.renamed(rows, names))?;
                let (columns, alias) = (rows.columns.clone(), alias("subquery"));
                let relation = self.relation(&alias, rows);
                Ok(self.relation_block(relation, &columns, &alias, &source.span))
            }
            Origin::Named {
                qualifier,
                name,
                as_of,
            } => {
                let lower = name.text.to_lowercase();
                let named = self
                    .named
                    .iter()
                    .rev()
                    .find(|(known, ..)| *known == lower && qualifier.is_none());
                let (relation, columns) = match named.cloned() {
                    Some(_) if as_of.is_some() => return Err(self.timeless(name)),
                    Some((_, relation, columns)) => (relation, columns),
                    None => match self.resolve(qualifier.as_ref(), name, as_of.as_ref())? {
                        Found::Table(space, table) => {
                            return Ok(self.table_block(
                                space,
                                &table,
                                &alias(&lower),
                                &source.span,
                            ));
                        }
                        Found::Dense(relation) | Found::Sparse(relation) => {
                            let names = self.compiler.program.relations[relation].columns.iter();
                            (
                                relation,
                                names
                                    .map(|name| Output {
                                        name: name.clone(),
                                        of: ColumnType::Any,
                                    })
                                    .collect(),
                            )
                        }
                    },
                };
                Ok(self.relation_block(relation, &columns, &alias(&lower), &source.span))
            }
        }
    }

    fn timeless(&self, name: &Name) -> crate::Error {
        let message = format!(
            "AS OF is not supported on {}, only on tables, views and supplied relations",
            quote(&name.text)
        );
        self.error(ErrorKind::Unsupported, &name.span, message)
    }

    /// A qualifier is `sys`, or else a module, or else a space.
    fn resolve(
        &mut self,
        qualifier: Option<&Name>,
        name: &Name,
        as_of: Option<&'s syntax::Expression>,
    ) -> Result<Found> {
        let mut space = self.compiler.space_name(self.space);
        if let Some(moment) = as_of {
            space.as_of = Some(text_of((&self.constant(moment, "AS OF")?).into())?);
        }
        let lower = Name {
            text: name.text.to_lowercase(),
            span: name.span.clone(),
        };
        match qualifier {
            Some(system) if system.text.eq_ignore_ascii_case(SYSTEM) => {
                let space = self.compiler.space_number(space);
                return self.compiler.resolve_system(space, self.text, &lower);
            }
            Some(module) if let Some(unit) = self.module(module)? => {
                let relation = self.compiler.units[unit].relations.get(&name.text).copied();
                let missing = format!(
                    "the module {} has no relation {}",
                    quote(&module.text),
                    quote(&name.text)
                );
                return match relation {
                    _ if space != SpaceName::default() => Err(self.timeless(name)),
                    Some(relation) => Ok(Found::Dense(relation)),
                    None => Err(self.error(ErrorKind::Resolution, &name.span, missing)),
                };
            }
            Some(other) => space.name = Some(other.text.clone()),
            None => {}
        }
        let (space, known) = (
            self.compiler.space_number(space),
            self.named.iter().map(|named| named.0.clone()).collect(),
        );
        self.compiler.resolve_in(space, self.text, &lower, known)
    }

    fn module(&mut self, name: &Name) -> Result<Option<usize>> {
        if !self.compiler.modules.contains_key(&name.text)
            && let Some(unit) = self.compiler.read_module(self.text, name)?
        {
            self.compiler.load(unit)?;
        }
        Ok(self.compiler.modules.get(&name.text).copied())
    }

    fn relation_block(
        &mut self,
        relation: RelationId,
        outputs: &[Output],
        alias: &str,
        span: &Span,
    ) -> Block {
        let (mut columns, mut variables) = (Vec::new(), Vec::new());
        for Output { name, of } in outputs {
            // SQL cannot bind a fact's CID in any other way.
            let name = if name == Stored::CID_COLUMN {
                "cid"
            } else {
                name
            };
            variables.push(self.variable(&format!("{alias}.{name}")));
            columns.push(Column::new(
                alias,
                name,
                Binding::Variable(variables[columns.len()]),
                *of,
            ));
        }
        let body = vec![Literal::Atom(Atom {
            relation,
            arguments: arguments(&variables),
        })];
        Block {
            columns,
            body,
            parts: vec![(variables, span.clone())],
        }
    }

    pub(super) fn table_block(
        &mut self,
        space: usize,
        table: &Arc<Table>,
        alias: &str,
        span: &Span,
    ) -> Block {
        let (entity, key) = (
            self.variable(alias),
            self.variable(&format!("{alias}.{}", table.key[0])),
        );
        let row = self.compiler.row(
            space,
            table,
            Argument::Variable(entity),
            Argument::Variable(key),
        );
        let cells = table.columns.iter().enumerate().map(|(position, column)| {
            let cell = Cell {
                entity,
                space,
                table: table.clone(),
                column: position,
                is_outer: false,
            };
            Column::new(alias, &column.name, Binding::Cell(cell), column.of.shown())
                .hidden_if(column.of == ColumnType::RowId)
        });
        let id = Column::new(
            alias,
            ENTITY_KEY,
            Binding::Variable(entity),
            ColumnType::Text,
        )
        .hidden_if(true);
        Block {
            columns: cells.chain([id]).collect(),
            body: vec![Literal::Atom(row)],
            parts: vec![(vec![entity], span.clone())],
        }
    }

    fn join(&mut self, left: Block, right: Block, join: &'s Join) -> Result<Block> {
        let (span, split) = (&join.source.span, left.columns.len());
        let pairs = self.pairs(&left.columns, &right.columns, join)?;
        let sides = [&left, &right].map(|side| (side.variables(), side.body.clone()));
        let mut block = Block {
            columns: [left.columns, right.columns].concat(),
            body: [left.body, right.body].concat(),
            parts: [left.parts, right.parts].concat(),
        };
        self.within(&mut block, |builder| match &join.matching {
            Matching::On(condition) => builder.condition(condition),
            matching => pairs.iter().try_for_each(|(ours, theirs)| {
                builder.match_columns([*ours, split + theirs], matching, span)
            }),
        })?;
        if join.keeps != [false; 2] {
            self.keep_unmatched(&mut block, sides, join);
            for (position, column) in block.columns.iter_mut().enumerate() {
                let is_outer = join.keeps[usize::from(position < split)];
                column.binding.each_part(&mut |part| {
                    if let Binding::Cell(cell) = part {
                        cell.is_outer |= is_outer;
                    }
                });
            }
        }
        if join.keeps != [false; 2] || matches!(join.matching, Matching::Cross) {
            block.parts = vec![(block.variables(), span.clone())];
        }
        merge(
            &mut block.columns,
            pairs
                .iter()
                .map(|(ours, theirs)| [*ours, split + theirs])
                .collect(),
            join,
        );
        Ok(block)
    }

    /// Runs `lower` with the block's columns and body as the current frame's.
    pub(super) fn within<T>(
        &mut self,
        block: &mut Block,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let swap = |builder: &mut Self, block: &mut Block| {
            std::mem::swap(&mut builder.frame().columns, &mut block.columns);
            std::mem::swap(&mut builder.frame().body, &mut block.body);
        };
        swap(self, block);
        let lowered = lower(self);
        swap(self, block);
        lowered
    }

    /// The positions on each side of the columns that a join matches by name.
    fn pairs(&self, left: &[Column], right: &[Column], join: &Join) -> Result<Vec<(usize, usize)>> {
        let span = &join.source.span;
        let on_the_left = |name: &&str| {
            candidates(left, None, name)
                .iter()
                .any(|position| left[*position].is_listed || left[*position].table.is_empty())
        };
        let names: Vec<(&str, &Span)> = match &join.matching {
            Matching::Using(names) => names.iter().map(|name| (&*name.text, &name.span)).collect(),
            Matching::Natural | Matching::Implied => {
                let shown = right.iter().filter(|column| {
                    !column.is_merged && (column.is_listed || column.table.is_empty())
                });
                shown
                    .map(|column| &*column.name)
                    .filter(on_the_left)
                    .map(|name| (name, span))
                    .collect()
            }
            _ => return Ok(Vec::new()),
        };
        if names.is_empty() {
            let message =
                "the two sides have no column name in common; add ON, or write CROSS JOIN";
            return Err(self.error(ErrorKind::Resolution, span, message));
        }
        let pair = |(name, span): (&str, &Span)| match (
            &candidates(left, None, name)[..],
            &candidates(right, None, name)[..],
        ) {
            ([ours], [theirs]) => Ok((*ours, *theirs)),
            _ => Err(self.error(
                ErrorKind::Resolution,
                span,
                format!(
                    "each side must have one column {}; join with ON",
                    quote(name)
                ),
            )),
        };
        names.into_iter().map(pair).collect()
    }

    fn match_columns(&mut self, pair: [usize; 2], matching: &Matching, span: &Span) -> Result<()> {
        let [ours, theirs] = pair.map(|position| self.frame().columns[position].clone());
        let is_key = |column: &Column| matches!(&column.binding, Binding::Cell(cell) if !cell.is_outer && cell.table.key[0] == cell.table.columns[cell.column].name);
        let (left, right): (Typed, Typed) =
            (self.value_of(&ours, span)?, self.value_of(&theirs, span)?);
        // Otherwise a row that lacks a column would differ from its own past.
        if matches!(matching, Matching::Implied) && !is_key(&ours) && !is_key(&theirs) {
            self.equivalent(left.expression, right.expression);
        } else {
            self.compare(left, Comparison::Equal, right);
        }
        Ok(())
    }

    /// Makes an inner join an outer one. Each side is given by its variables and its body.
    fn keep_unmatched(
        &mut self,
        block: &mut Block,
        sides: [(Vec<Variable>, Vec<Literal>); 2],
        join: &Join,
    ) {
        let (variables, span) = (block.variables(), &join.source.span);
        let matched = self.project("matched", &variables, std::mem::take(&mut block.body), span);
        let joined = self.project(
            "joined",
            &variables,
            vec![Literal::Atom(matched.clone())],
            span,
        );
        for ((own, mut body), _) in sides
            .into_iter()
            .zip(join.keeps)
            .filter(|(_, keeps)| *keeps)
        {
            body.push(Literal::Not(keeping(&matched, &own)));
            let cell = |argument| {
                if argument == Argument::Any {
                    Argument::Constant(absent())
                } else {
                    argument
                }
            };
            let head = keeping(&joined, &own)
                .arguments
                .into_iter()
                .map(cell)
                .collect();
            self.define(
                joined.relation,
                [Derivation {
                    head,
                    body,
                    span: span.clone(),
                }],
            );
        }
        block.body = vec![Literal::Atom(joined)];
    }

    /// The gate `cartesian`, for the current body.
    pub(super) fn check_connected(&mut self, parts: &[(Vec<Variable>, Span)]) -> Result<()> {
        if parts.len() < 2
            || self.compiler.trusts
            || self.compiler.allows(Scope::Unit(0), Gate::Cartesian)
        {
            return Ok(());
        }
        let mentions = self
            .frame()
            .body
            .iter()
            .map(|literal| [literal.inputs(), literal.outputs()].concat());
        let mut links: Vec<Vec<Variable>> = mentions
            .chain(parts[1..].iter().map(|part| part.0.clone()))
            .collect();
        let mut reached: std::collections::BTreeSet<Variable> =
            parts[0].0.iter().copied().collect();
        while let Some(link) = links
            .iter()
            .position(|link| link.iter().any(|variable| reached.contains(variable)))
        {
            reached.extend(links.swap_remove(link));
        }
        match parts.iter().find(|(variables, _)| {
            variables
                .first()
                .is_some_and(|first| !reached.contains(first))
        }) {
            None => Ok(()),
            Some((_, span)) => {
                let message = "no condition connects this table with the others, so every row would pair with every other; add one, or write CROSS JOIN";
                Err(self.error(ErrorKind::Cartesian, span, message))
            }
        }
    }
}

/// Puts one column in the place of each pair that a join has matched.
fn merge(columns: &mut Vec<Column>, mut pairs: Vec<[usize; 2]>, join: &Join) {
    // urQL's outer join shows both sides, so that a row tells which it is from.
    let shows_both = matches!(join.matching, Matching::Implied) && join.keeps != [false; 2];
    pairs.sort_unstable();
    pairs.dedup();
    let mut merged = Vec::new();
    for pair in pairs {
        let [ours, theirs] = pair.map(|position| columns[position].clone());
        let (binding, of) = match join.keeps {
            [_, false] => (ours.binding, ours.of),
            [false, true] => (theirs.binding, theirs.of),
            [true, true] => {
                let parts = match ours.binding {
                    Binding::Either(parts) => [parts, vec![theirs.binding]].concat(),
                    one => vec![one, theirs.binding],
                };
                (
                    Binding::Either(parts),
                    if ours.of == theirs.of {
                        ours.of
                    } else {
                        ColumnType::Any
                    },
                )
            }
        };
        merged.push((
            pair[0],
            Column {
                is_starred: !shows_both,
                is_listed: false,
                ..Column::new("", &ours.name, binding, of)
            },
        ));
        for position in pair {
            columns[position].is_merged = true;
            columns[position].is_starred &= shows_both;
        }
    }
    merged
        .into_iter()
        .rev()
        .for_each(|(position, column)| columns.insert(position, column));
}
