//! The relations that a program need not define: stored ones, the library's, and the columns of tables.

use std::sync::{Arc, OnceLock};

use super::scope::{Compiler, Found, Unit};
use super::syntax::{
    Name, {self},
};
use crate::crdt;
use crate::program::{
    Argument, Atom, Literal, Origin, Relation, RelationId, Rule, Selection, Span, Stored, Text,
};
use crate::schema::{Column, ColumnType, Table};

/// Each file of the library is parsed when a program first reaches it.
static LIBRARY: [OnceLock<Arc<Unit>>; crdt::FILES.len()] =
    [const { OnceLock::new() }; crdt::FILES.len()];

/// The supplied relations that programs can name.
pub fn public_names() -> impl Iterator<Item = &'static str> {
    let stored = Stored::ALL
        .into_iter()
        .filter(|stored| !stored.is_shortcut())
        .map(Stored::name);
    stored.chain(crdt::EXPORTS.iter().copied())
}

impl Compiler<'_> {
    pub fn exported(&mut self, space: usize, name: &str) -> Option<RelationId> {
        if public_names().any(|public| public == name) {
            self.supply(space, name)
        } else {
            None
        }
    }

    /// What `sys::name` means: a system view, or a supplied relation even if something hides it.
    pub fn system(&mut self, space: usize, name: &str) -> Option<Found> {
        match name {
            "columns" => self.supply(space, "sys_columns").map(Found::Sparse),
            _ if crdt::SYSTEM_VIEWS.contains(&name) => {
                self.supply(space, &format!("sys_{name}")).map(Found::Dense)
            }
            _ => self.exported(space, name).map(Found::Dense),
        }
    }

    /// A stored or library relation. Only those that a program reaches are ever compiled.
    pub fn supply(&mut self, space: usize, name: &str) -> Option<RelationId> {
        if let Some(known) = self.supplied.get(&(space, name.to_owned())) {
            return Some(*known);
        }
        let usable =
            |stored: &Stored| !(stored.is_shortcut() && self.environment.without_shortcuts);
        let (columns, origin): (Vec<String>, _) = match Stored::ALL
            .into_iter()
            .filter(usable)
            .find(|stored| stored.name() == name)
        {
            Some(stored) => (
                stored
                    .columns()
                    .iter()
                    .map(|column| (*column).to_owned())
                    .collect(),
                Origin::Stored(Selection::all(space, stored)),
            ),
            None => {
                let columns = head_columns(library_rules(name).next()?.1);
                self.waiting
                    .push((self.program.relations.len(), space, name.to_owned()));
                (
                    columns.iter().map(|column| column.text.clone()).collect(),
                    Origin::Rules,
                )
            }
        };
        let entity_columns = columns
            .iter()
            .position(|column| column == "entity")
            .into_iter()
            .collect();
        let shown = self.shown(space, name);
        let relation = self.add(Relation {
            entity_columns,
            ..Relation::new(shown, columns, origin)
        });
        self.supplied.insert((space, name.to_owned()), relation);
        Some(relation)
    }

    /// A relation's name in plans and errors.
    fn shown(&self, space: usize, name: &str) -> String {
        let space = self.space_name(space);
        let moment = space
            .as_of
            .map(|moment| format!("@{moment}"))
            .unwrap_or_default();
        space.name.map_or(format!("{name}{moment}"), |space| {
            format!("{space}::{name}{moment}")
        })
    }

    /// `value`, for the entities that are named as the table's rows are.
    fn table_values(&mut self, space: usize, table: &Table) -> RelationId {
        let key = (space, table.prefix());
        if let Some(known) = self.supplied.get(&key) {
            return *known;
        }
        let selection = Selection {
            prefix: Some(table.prefix().into()),
            ..Selection::all(space, Stored::Value)
        };
        let relation = self.add(slots(self.shown(space, "value"), Origin::Stored(selection)));
        *self.supplied.entry(key).or_insert(relation)
    }

    /// Whether a relation holds cells of a table.
    pub fn is_column(&self, relation: RelationId) -> bool {
        self.supplied
            .iter()
            .any(|((_, name), known)| *known == relation && name.contains('/'))
    }

    /// The atom that holds for each of a table's rows, and binds the first column of its key.
    pub fn row(&mut self, space: usize, table: &Table, entity: Argument, key: Argument) -> Atom {
        let arguments = vec![
            entity,
            Argument::Constant(table.key[0].as_str().into()),
            key,
        ];
        Atom {
            relation: self.table_values(space, table),
            arguments,
        }
    }

    /// The atom that holds if the row `entity` has `value` in a column. Errors point to `place`.
    pub fn cell(
        &mut self,
        (space, table, column): (usize, &Table, &Column),
        [entity, value]: [Argument; 2],
        place: (&Arc<Text>, &Span),
    ) -> Atom {
        let attribute = Argument::Constant(column.name.as_str().into());
        let relation = match column
            .default
            .as_ref()
            .filter(|_| !table.key.contains(&column.name))
        {
            None => self.table_values(space, table),
            Some(_) => self.with_default(space, table, column, place),
        };
        Atom {
            relation,
            arguments: vec![entity, attribute, value],
        }
    }

    /// A default is filled in on reading. Written with the row, it could overwrite a concurrent insert's value.
    fn with_default(
        &mut self,
        space: usize,
        table: &Table,
        column: &Column,
        (text, span): (&Arc<Text>, &Span),
    ) -> RelationId {
        let key = (space, table.prefix() + &column.name);
        if let Some(known) = self.supplied.get(&key) {
            return *known;
        }
        let (entity, attribute) = (
            Argument::Variable(0),
            Argument::Constant(column.name.as_str().into()),
        );
        let arguments = |value: Argument| vec![entity.clone(), attribute.clone(), value];
        let variables = vec!["Row".to_owned(), "Value".to_owned()];
        let blank = Rule {
            variables,
            ..Rule::blank(text, span)
        };
        let mut stored = vec![self.table_values(space, table)];
        stored.extend(
            (column.of == ColumnType::Counter)
                .then(|| self.supply(space, "counter"))
                .flatten(),
        );
        let row = Literal::Atom(self.row(space, table, entity.clone(), Argument::Any));
        let (mut rules, mut body) = (Vec::new(), vec![row]);
        for relation in stored {
            let holds = Literal::Atom(Atom {
                relation,
                arguments: arguments(Argument::Variable(1)),
            });
            rules.push(blank.with(
                arguments(Argument::Variable(1)),
                [&body[..], &[holds]].concat(),
            ));
            body.push(Literal::Not(Atom {
                relation,
                arguments: arguments(Argument::Any),
            }));
        }
        rules.extend(
            column
                .default
                .clone()
                .map(|default| blank.with(arguments(Argument::Constant(default)), body)),
        );
        let name = self.shown(space, &format!("{}.{}", table.name, column.name));
        let relation = self.add(Relation {
            rules,
            ..slots(name, Origin::Rules)
        });
        *self.supplied.entry(key).or_insert(relation)
    }
}

/// A relation with the columns of `value`.
fn slots(name: String, origin: Origin) -> Relation {
    let columns = Stored::Value
        .columns()
        .iter()
        .map(|column| (*column).to_owned())
        .collect();
    Relation {
        entity_columns: vec![Stored::ENTITY],
        ..Relation::new(name, columns, origin)
    }
}

pub(crate) fn head_columns(rule: &syntax::Rule) -> Vec<&Name> {
    rule.arguments.iter().map(|(name, _)| name).collect()
}

pub(crate) fn library_rules(
    name: &str,
) -> impl Iterator<Item = (&'static Unit, &'static syntax::Rule)> {
    let defines = move |text: &str| {
        text.lines().any(|line| {
            line.strip_prefix(name)
                .is_some_and(|rest| rest.starts_with('('))
        })
    };
    let files = crdt::FILES
        .iter()
        .zip(&LIBRARY)
        .filter(move |((_, text), _)| defines(text));
    let units = files.map(|((name, text), unit)| {
        unit.get_or_init(|| Unit::parse(name, text).expect("the library parses"))
    });
    let rules = units.flat_map(|unit| unit.module.rules.iter().map(move |rule| (&**unit, rule)));
    rules.filter(move |(_, rule)| rule.name.text == name)
}
