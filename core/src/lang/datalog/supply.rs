//! Supplied relations: those of the store and of the library, which a program need not define.
//!
//! Each joins the program when it is first named, once for each space. A relation that the library
//! defines and the store also answers from an index, such as `value`, is taken from the store.

use super::compiler::{Compiler, Found, LibraryRelation};
use super::library;
use crate::crdt;
use crate::program::{Origin, Relation, RelationId, Selection, SpaceName, Stored};

/// The supplied relations that programs can name.
pub fn public_names() -> impl Iterator<Item = &'static str> {
    // A shortcut is public only if the library exports the relation that it stands in for.
    let stored = Stored::ALL
        .into_iter()
        .filter(|stored| !stored.is_shortcut())
        .map(Stored::name);
    stored.chain(crdt::EXPORTS.iter().copied())
}

impl Compiler<'_> {
    /// The supplied relation with this name, if programs can name it.
    pub(super) fn exported(&mut self, space: usize, name: &str) -> Option<RelationId> {
        if public_names().any(|public| public == name) {
            self.supply(space, name)
        } else {
            None
        }
    }

    /// What `sys::name` means: a system view, or a supplied relation even if something hides it.
    pub(super) fn system(&mut self, space: usize, name: &str) -> Option<Found> {
        match name {
            // This is the one system view whose rows may lack a column.
            "columns" => self.supply(space, "sys_columns").map(Found::Sparse),
            _ if crdt::SYSTEM_VIEWS.contains(&name) => {
                self.supply(space, &format!("sys_{name}")).map(Found::Dense)
            }
            _ => self.exported(space, name).map(Found::Dense),
        }
    }

    /// The relation of the store or the library with this name, public or not.
    pub(super) fn supply(&mut self, space: usize, name: &str) -> Option<RelationId> {
        let key = (space, name.to_owned());
        if let Some(&known) = self.supplied.get(&key) {
            return Some(known);
        }
        let relation = match self.stored(name) {
            Some(stored) => self.add_stored(Selection::all(space, stored)),
            None => self.add_from_library(space, name)?,
        };
        self.supplied.insert(key, relation);
        Some(relation)
    }

    /// The stored relation to use for a name, if any.
    fn stored(&self, name: &str) -> Option<Stored> {
        let mut all = Stored::ALL.into_iter();
        let stored = all.find(|stored| stored.name() == name)?;
        if stored.is_shortcut() && self.environment.without_shortcuts {
            return None;
        }
        Some(stored)
    }

    /// Adds a relation that is read from the store.
    pub(super) fn add_stored(&mut self, selection: Selection) -> RelationId {
        let name = self.display_name(selection.space, selection.relation.name());
        let columns = selection.relation.columns().iter().copied();
        self.add(supplied_relation(name, columns, Origin::Stored(selection)))
    }

    /// Adds a relation of the library. Its rules are lowered later, since they may name it in turn.
    fn add_from_library(&mut self, space: usize, name: &str) -> Option<RelationId> {
        let &(_, first_rule) = library::rules(name).first()?;
        let attributes = first_rule.attributes();
        let columns = attributes.iter().map(|attribute| attribute.text.as_str());
        let display_name = self.display_name(space, name);
        let relation = self.add(supplied_relation(display_name, columns, Origin::Rules));
        self.unlowered.push(LibraryRelation {
            relation,
            space,
            name: name.to_owned(),
        });
        Some(relation)
    }

    /// A relation's name in plans and errors: `space::name@moment`, without the parts that are the
    /// query's own.
    pub(super) fn display_name(&self, space: usize, name: &str) -> String {
        let SpaceName { name: space, as_of } = self.space_name(space);
        let mut shown = match space {
            Some(space) => format!("{space}::{name}"),
            None => name.to_owned(),
        };
        if let Some(moment) = as_of {
            shown.push('@');
            shown.push_str(&moment);
        }
        shown
    }
}

/// A relation without rules, in which the column called `entity` holds entities.
pub(super) fn supplied_relation<'a>(
    name: String,
    columns: impl Iterator<Item = &'a str>,
    origin: Origin,
) -> Relation {
    let mut relation = Relation::new(name, columns.map(str::to_owned).collect(), origin);
    if let Some(column) = relation.columns.iter().position(|name| name == "entity") {
        relation.entity_columns.push(column);
    }
    relation
}
