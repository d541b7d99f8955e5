//! Name resolution: which relation each name means.
//!
//! A name is looked for in four places, and the first that has it wins:
//!
//! 1. the text that uses the name;
//! 2. the modules that this text uses, but not those that they use in turn;
//! 3. the tables and views of the space;
//! 4. the relations that the store and the library supply.
//!
//! So a user's own relation hides a supplied one, and the library can grow without changing what
//! any program means. For example, in a space with a table `parts`:
//!
//! ```text
//! #use family                                  a module that defines `parent`
//! item(name: N) :- parts(name: N).
//!
//! item(…)          the rule above (1), which hides the supplied `item`
//! parent(…)        the module's (2), which hides the supplied `parent`
//! parts(…)         the table (3)
//! value(…)         the supplied relation (4)
//! shop::item(…)    a name with a space starts at (3), in that space
//! sys::item(…)     the supplied `item`, whatever hides it
//! ```
//!
//! The library's own rules see only (4), and there also the relations that it does not export.

use super::compiler::{Compiler, Found, Lookup, OWN_SPACE, Scope};
use super::supply::public_names;
use super::syntax::Name;
use crate::error::suggestion;
use crate::program::{RelationId, Text};
use crate::schema::{Definition, SYSTEM};
use crate::{Error, ErrorKind, Result, crdt};

/// How many of a program's own names are compared with a misspelt one.
const MOST_CANDIDATES: usize = 1000;

impl Compiler<'_> {
    /// What `name` or `space::name` means in a scope. Errors point into `text`.
    pub fn resolve(
        &mut self,
        scope: Scope,
        text: &Text,
        space: Option<&Name>,
        name: &Name,
    ) -> Result<Found> {
        // Find/where queries have no `::`. They write `sys.name`, and may name a space as well.
        if let Some((SYSTEM, view)) = name.text.split_once('.') {
            let space = self.space(scope, space);
            return self.resolve_system(space, text, &Name::new(view, &name.span));
        }
        match (space, scope) {
            (Some(space), _) if space.text == SYSTEM => self.resolve_system(OWN_SPACE, text, name),
            (Some(_), _) => {
                let space = self.space(scope, space);
                self.resolve_in(space, text, name, Vec::new())
            }
            (None, Scope::Library(space)) => {
                let relation = self.supply(space, &name.text);
                Ok(Found::Dense(
                    relation.expect("the library defines what it uses"),
                ))
            }
            (None, Scope::Unit(unit)) => self.resolve_from_unit(unit, text, name),
        }
    }

    fn resolve_from_unit(&mut self, unit: usize, text: &Text, name: &Name) -> Result<Found> {
        match self.defined_for(unit, &name.text)[..] {
            [] => self.resolve_in(OWN_SPACE, text, name, self.visible_names(unit)),
            [relation] => Ok(Found::Dense(relation)),
            _ => {
                let message = format!(
                    "several modules define `{}`; use one of them, or define it here",
                    name.text
                );
                Err(text.error(ErrorKind::Resolution, &name.span, message))
            }
        }
    }

    /// The unit's own relation of this name, or else those of the modules that it uses.
    fn defined_for(&self, unit: usize, name: &str) -> Vec<RelationId> {
        let defined_in = |unit: &usize| self.units[*unit].relations.get(name).copied();
        if let Some(own) = defined_in(&unit) {
            return vec![own];
        }
        let modules = self.units[unit].uses.iter();
        let mut found: Vec<RelationId> = modules.filter_map(defined_in).collect();
        // Using one module twice does not make its names ambiguous.
        found.sort_unstable();
        found.dedup();
        found
    }

    /// The names that a unit and its modules define, for suggestions.
    fn visible_names(&self, unit: usize) -> Vec<String> {
        let units = self.units[unit].uses.iter().chain([&unit]);
        let names = units.flat_map(|unit| self.units[*unit].relations.keys());
        names.take(MOST_CANDIDATES).cloned().collect()
    }

    /// The relation that a name means if tables and views are left aside. Of several modules that
    /// define it, the first wins.
    pub fn find(&mut self, scope: Scope, name: &str) -> Option<RelationId> {
        match scope {
            Scope::Unit(unit) => match self.defined_for(unit, name).first() {
                Some(&relation) => Some(relation),
                None => self.exported(OWN_SPACE, name),
            },
            Scope::Library(space) => self.supply(space, name),
        }
    }

    /// A table, view or supplied relation of a space. If there is none, the error suggests the
    /// closest of their names and of `candidates`.
    pub fn resolve_in(
        &mut self,
        space: usize,
        text: &Text,
        name: &Name,
        mut candidates: Vec<String>,
    ) -> Result<Found> {
        // An error inside a view already points into the view's own text.
        let locate = |error: Error| match error.position() {
            Some(_) => error,
            None => text.locate(error, &name.span),
        };
        if let Some(found) = self.table_or_view(space, &name.text).map_err(locate)? {
            return Ok(found);
        }
        if let Some(relation) = self.exported(space, &name.text) {
            return Ok(Found::Dense(relation));
        }

        let space = self.space_name(space);
        candidates.extend(self.catalog.tables(&space).map_err(locate)?);
        candidates.extend(public_names().map(str::to_owned));
        let hint = suggestion(&name.text, candidates.iter().map(String::as_str));
        let moment = match space.as_of {
            Some(moment) => format!(" as of {moment}"),
            None => String::new(),
        };
        let shown = name.text.escape_debug();
        let message = format!("there is no relation `{shown}`{moment}{hint}");
        Err(text.error(ErrorKind::Resolution, &name.span, message))
    }

    /// What `sys::name` means in a space.
    pub fn resolve_system(&mut self, space: usize, text: &Text, name: &Name) -> Result<Found> {
        if let Some(found) = self.system(space, &name.text) {
            return Ok(found);
        }
        let shown = name.text.escape_debug();
        let views = crdt::SYSTEM_VIEWS.join(", ");
        let message = format!("there is no system view `{shown}`, only {views}");
        Err(text.error(ErrorKind::Resolution, &name.span, message))
    }

    /// Asks the catalog for a name, only once. A view is compiled on the spot.
    fn table_or_view(&mut self, space: usize, name: &str) -> Result<Option<Found>> {
        let key = (space, name.to_owned());
        match self.lookups.get(&key) {
            Some(Lookup::Done(found)) => return Ok(found.clone()),
            Some(Lookup::Compiling) => {
                let message =
                    format!("the view `{name}` reads itself; drop it, or one that it reads");
                return Err(ErrorKind::Resolution.error(message));
            }
            None => {}
        }
        let found = match self.catalog.definition(&self.space_name(space), name)? {
            None => None,
            Some(Definition::Table(table)) => Some(Found::Table(space, table)),
            Some(Definition::View(text)) => {
                self.lookups.insert(key.clone(), Lookup::Compiling);
                // A view is SQL, so `lang::sql` adds this method. No other call leads up there.
                let relation = self.view(space, name, &text);
                self.lookups.remove(&key);
                Some(Found::Sparse(relation?))
            }
        };
        self.lookups.insert(key, Lookup::Done(found.clone()));
        Ok(found)
    }

    #[cfg(not(feature = "sql"))]
    fn view(&mut self, _space: usize, _name: &str, _text: &str) -> Result<RelationId> {
        Err(crate::lang::Language::Sql.missing_feature())
    }
}
