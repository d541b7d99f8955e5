//! What each relation's name means.
//!
//! A name is looked up in the text that uses it, then in the modules that this text uses, then among the
//! space's tables and views, and last in the library and the store. So a user's own relation hides a
//! supplied one, and the library can grow.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::parser;
use super::supply::public_names;
use super::syntax::{Module, Name};
use crate::error::suggestion;
use crate::lang::{Catalog, Environment};
use crate::program::{Gate, Program, Relation, RelationId, SpaceName, Text};
use crate::schema::{Definition, SYSTEM, Table};
use crate::{Error, ErrorKind, Result, crdt};

/// A parsed text.
#[derive(Debug)]
pub(crate) struct Unit {
    pub text: Arc<Text>,
    pub module: Module,
}

impl Unit {
    pub fn parse(name: &str, text: &str) -> Result<Arc<Unit>> {
        let text = Text::new(name, text);
        Ok(Arc::new(Unit {
            module: parser::parse(&text)?,
            text,
        }))
    }
}

/// Where a rule's names are looked up.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scope {
    /// The program (0) or one of its modules.
    Unit(usize),
    /// The library, applied to the space with this number.
    Library(usize),
}

/// What a name means.
#[derive(Clone, Debug)]
pub(crate) enum Found {
    Dense(RelationId),
    /// A relation whose rows may lack columns, such as a view.
    Sparse(RelationId),
    /// A table, in the space with this number.
    Table(usize, Arc<Table>),
}

pub(crate) struct Loaded {
    pub unit: Arc<Unit>,
    pub uses: Vec<usize>,
    pub gates: Vec<Gate>,
    pub relations: BTreeMap<String, RelationId>,
}

pub(crate) struct Compiler<'a> {
    pub environment: &'a Environment,
    pub catalog: &'a dyn Catalog,
    pub program: Program,
    /// Whether a parameter may lack a value, as it does when a module is checked by itself.
    pub lenient: bool,
    pub units: Vec<Loaded>,
    /// The unit of each module.
    pub modules: BTreeMap<String, usize>,
    /// By space and name. The names of tables' columns hold a `/`.
    pub supplied: BTreeMap<(usize, String), RelationId>,
    /// The tables and views that have been looked for. A view that is being compiled is an error to meet.
    defined: Vec<(usize, String, Result<Option<Found>>)>,
    /// Library relations whose rules are still to be lowered, with their space.
    pub waiting: Vec<(RelationId, usize, String)>,
    /// Rules that the gate `unbounded` applies to, by relation and position.
    pub gated: Vec<(RelationId, usize)>,
    /// How deep the SQL that is being lowered nests, through all views.
    #[cfg(feature = "sql")]
    pub depth: usize,
    /// Whether that is within a stored view, whose maker has passed the gates.
    #[cfg(feature = "sql")]
    pub trusts: bool,
}

impl<'a> Compiler<'a> {
    pub fn new(environment: &'a Environment, catalog: &'a dyn Catalog) -> Compiler<'a> {
        let (program, units, modules, supplied, defined, waiting, gated) = Default::default();
        Compiler {
            environment,
            catalog,
            program,
            lenient: false,
            units,
            modules,
            supplied,
            defined,
            waiting,
            gated,
            #[cfg(feature = "sql")]
            depth: 0,
            #[cfg(feature = "sql")]
            trusts: false,
        }
    }

    pub fn add(&mut self, relation: Relation) -> RelationId {
        self.program.add(relation)
    }

    pub fn allows(&self, scope: Scope, gate: Gate) -> bool {
        if let Scope::Unit(unit) = scope {
            self.units[unit].gates.contains(&gate)
        } else {
            true
        }
    }

    pub fn space_name(&self, space: usize) -> SpaceName {
        space
            .checked_sub(1)
            .map(|other| self.program.spaces[other].clone())
            .unwrap_or_default()
    }

    pub fn space_number(&mut self, name: SpaceName) -> usize {
        let spaces = &mut self.program.spaces;
        match spaces.iter().position(|known| *known == name) {
            Some(position) => position + 1,
            None if name == SpaceName::default() => 0,
            None => {
                spaces.push(name);
                spaces.len()
            }
        }
    }

    /// The number of the space that an atom reads.
    pub fn space(&mut self, scope: Scope, named: Option<&Name>) -> usize {
        match (named, scope) {
            (Some(name), _) => self.space_number(SpaceName {
                name: Some(name.text.clone()),
                as_of: None,
            }),
            (None, Scope::Library(space)) => space,
            (None, Scope::Unit(_)) => 0,
        }
    }

    /// The relations that a name could mean in a text's own rules, or else in its modules.
    fn defined(&self, unit: usize, name: &str) -> Vec<RelationId> {
        let own = |unit: &usize| self.units[*unit].relations.get(name).copied();
        let mut found: Vec<_> = own(&unit).map_or_else(
            || self.units[unit].uses.iter().filter_map(own).collect(),
            |own| vec![own],
        );
        found.sort_unstable();
        found.dedup();
        found
    }

    /// A relation that is neither a table nor a view.
    pub fn find(&mut self, scope: Scope, name: &str) -> Option<RelationId> {
        match scope {
            Scope::Unit(unit) => self
                .defined(unit, name)
                .first()
                .copied()
                .or_else(|| self.exported(0, name)),
            Scope::Library(space) => self.supply(space, name),
        }
    }

    pub fn resolve(
        &mut self,
        scope: Scope,
        text: &Text,
        space: Option<&Name>,
        name: &Name,
    ) -> Result<Found> {
        let mut known: Vec<String> = Vec::new();
        match (space, scope) {
            // Find/where queries have no `::`, and may name a space as well.
            _ if let Some((SYSTEM, view)) = name.text.split_once('.') => {
                let space = self.space(scope, space);
                return self.resolve_system(
                    space,
                    text,
                    &Name {
                        text: view.to_owned(),
                        span: name.span.clone(),
                    },
                );
            }
            (Some(space), _) if space.text == SYSTEM => return self.resolve_system(0, text, name),
            (None, Scope::Library(space)) => {
                return Ok(Found::Dense(
                    self.supply(space, &name.text)
                        .expect("the library defines what it uses"),
                ));
            }
            (None, Scope::Unit(unit)) => match self.defined(unit, &name.text)[..] {
                [] => {
                    let visible = self.units[unit].uses.iter().chain([&unit]);
                    known.extend(
                        visible
                            .flat_map(|unit| self.units[*unit].relations.keys())
                            .take(1000)
                            .cloned(),
                    );
                }
                [relation] => return Ok(Found::Dense(relation)),
                _ => {
                    let message = format!(
                        "several modules define `{}`; use one of them, or define it here",
                        name.text
                    );
                    return Err(text.error(ErrorKind::Resolution, &name.span, message));
                }
            },
            (Some(_), _) => {}
        }
        let space = self.space(scope, space);
        self.resolve_in(space, text, name, known)
    }

    /// A table, view or supplied relation of a space. The name may be a slip for one that is `known`.
    pub fn resolve_in(
        &mut self,
        space: usize,
        text: &Text,
        name: &Name,
        mut known: Vec<String>,
    ) -> Result<Found> {
        let locate = |error: Error| {
            if error.position().is_some() {
                error
            } else {
                text.locate(error, &name.span)
            }
        };
        let found = self.table(space, &name.text).map_err(locate)?;
        if let Some(found) = found.or_else(|| self.exported(space, &name.text).map(Found::Dense)) {
            return Ok(found);
        }
        let space = self.space_name(space);
        known.extend(
            self.catalog
                .tables(&space)
                .map_err(locate)?
                .into_iter()
                .chain(public_names().map(str::to_owned)),
        );
        let moment = space
            .as_of
            .map(|moment| format!(" as of {moment}"))
            .unwrap_or_default();
        let (hint, shown) = (
            suggestion(&name.text, known.iter().map(String::as_str)),
            name.text.escape_debug(),
        );
        Err(text.error(
            ErrorKind::Resolution,
            &name.span,
            format!("there is no relation `{shown}`{moment}{hint}"),
        ))
    }

    pub fn resolve_system(&mut self, space: usize, text: &Text, name: &Name) -> Result<Found> {
        self.system(space, &name.text).ok_or_else(|| {
            let (shown, views) = (name.text.escape_debug(), crdt::SYSTEM_VIEWS.join(", "));
            text.error(
                ErrorKind::Resolution,
                &name.span,
                format!("there is no system view `{shown}`, only {views}"),
            )
        })
    }

    fn table(&mut self, space: usize, name: &str) -> Result<Option<Found>> {
        if let Some((.., found)) = self
            .defined
            .iter()
            .find(|known| known.0 == space && known.1 == name)
        {
            return found.clone();
        }
        let found = match self.catalog.definition(&self.space_name(space), name)? {
            None => None,
            Some(Definition::Table(table)) => Some(Found::Table(space, table)),
            Some(Definition::View(text)) => {
                let circular = ErrorKind::Resolution.error(format!(
                    "the view `{name}` reads itself; drop it, or one that it reads"
                ));
                self.defined.push((space, name.to_owned(), Err(circular)));
                let relation = self.view(space, name, &text);
                self.defined
                    .retain(|known| known.0 != space || known.1 != name);
                Some(Found::Sparse(relation?))
            }
        };
        self.defined
            .push((space, name.to_owned(), Ok(found.clone())));
        Ok(found)
    }

    #[cfg(not(feature = "sql"))]
    fn view(&mut self, _: usize, _: &str, _: &str) -> Result<RelationId> {
        Err(super::loading::left_out(crate::lang::Language::Sql))
    }
}
