//! The compiler's state: the program so far, and all that is in scope for its rules.
//!
//! Two things go by number. A *unit* is a parsed text: the program's own, or a module. A *space*
//! is a space of the replica at some moment. The other files of this folder add their steps to
//! [`Compiler`].

use std::collections::BTreeMap;
use std::sync::Arc;

use super::parser;
use super::syntax::{Module, Name};
use crate::lang::{Catalog, Environment};
use crate::program::{Gate, Program, Relation, RelationId, SpaceName, Text};
use crate::schema::Table;
use crate::{ErrorKind, Result};

/// The number of the program's own text.
pub(crate) const MAIN_UNIT: usize = 0;
/// The number of the space that the query is asked of.
pub(crate) const OWN_SPACE: usize = 0;

/// A parsed text.
#[derive(Debug)]
pub(crate) struct Unit {
    pub text: Arc<Text>,
    pub module: Module,
}

impl Unit {
    pub fn parse(name: &str, text: &str) -> Result<Arc<Unit>> {
        let text = Text::new(name, text);
        let module = parser::parse(&text)?;
        Ok(Arc::new(Unit { text, module }))
    }

    /// Parses a text that may hold no query.
    pub fn parse_module(name: &str, text: &str) -> Result<Arc<Unit>> {
        let unit = Unit::parse(name, text)?;
        if let Some(query) = &unit.module.query {
            let message = "a module holds rules only, and no query";
            return Err(unit.text.error(ErrorKind::Parse, &query.start, message));
        }
        Ok(unit)
    }
}

/// A unit, and what the compiler has learnt about it.
pub(crate) struct Loaded {
    pub unit: Arc<Unit>,
    /// The numbers of the modules that it uses.
    pub uses: Vec<usize>,
    /// The gates that are open for its rules.
    pub gates: Vec<Gate>,
    /// The relations that it defines.
    pub relations: BTreeMap<String, RelationId>,
}

/// Where a rule's names are looked up.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scope {
    /// The unit with this number.
    Unit(usize),
    /// The library, applied to the space with this number.
    Library(usize),
}

/// What a name means.
#[derive(Clone, Debug)]
pub(crate) enum Found {
    /// A relation whose rows have all its columns.
    Dense(RelationId),
    /// A relation whose rows may lack columns, such as a view.
    Sparse(RelationId),
    /// A table, in the space with this number.
    Table(usize, Arc<Table>),
}

/// The outcome of looking for a table or a view.
pub(super) enum Lookup {
    /// It is a view, which is being compiled.
    Compiling,
    Done(Option<Found>),
}

/// A relation of the library, applied to one space.
pub(super) struct LibraryRelation {
    pub relation: RelationId,
    pub space: usize,
    pub name: String,
}

/// Builds one [`Program`].
pub(crate) struct Compiler<'a> {
    pub environment: &'a Environment,
    pub catalog: &'a dyn Catalog,
    pub program: Program,
    /// Whether a module is being checked by itself. Its future caller may supply any parameter,
    /// function or aggregate, so those that are unknown get stand-ins.
    pub(super) lacks_caller: bool,
    pub units: Vec<Loaded>,
    /// The number of each module's unit, by the module's name.
    pub modules: BTreeMap<String, usize>,
    /// The supplied relations that have been made, by space and name. Those that hold the cells of
    /// a table have a `/` in their name.
    pub(super) supplied: BTreeMap<(usize, String), RelationId>,
    /// The tables and views that have been looked for, by space and name.
    pub(super) lookups: BTreeMap<(usize, String), Lookup>,
    /// The library's relations that have been reached, and whose rules are still to be lowered.
    pub(super) unlowered: Vec<LibraryRelation>,
    /// The rules that must pass the gate `unbounded`, by relation and position among its rules.
    pub gated: Vec<(RelationId, usize)>,
    /// How deep the SQL that is being lowered nests, through all views.
    #[cfg(feature = "sql")]
    pub depth: usize,
    /// Whether that SQL is within a stored view, which passed the gates when it was created.
    #[cfg(feature = "sql")]
    pub is_in_stored_view: bool,
}

impl<'a> Compiler<'a> {
    pub fn new(environment: &'a Environment, catalog: &'a dyn Catalog) -> Compiler<'a> {
        Compiler {
            environment,
            catalog,
            program: Program::default(),
            lacks_caller: false,
            units: Vec::new(),
            modules: BTreeMap::new(),
            supplied: BTreeMap::new(),
            lookups: BTreeMap::new(),
            unlowered: Vec::new(),
            gated: Vec::new(),
            #[cfg(feature = "sql")]
            depth: 0,
            #[cfg(feature = "sql")]
            is_in_stored_view: false,
        }
    }

    /// Adds a relation to the program, and returns its number.
    pub fn add(&mut self, relation: Relation) -> RelationId {
        self.program.add(relation)
    }

    /// Whether a gate is open for the rules of a scope.
    pub fn allows(&self, scope: Scope, gate: Gate) -> bool {
        match scope {
            Scope::Unit(unit) => self.units[unit].gates.contains(&gate),
            Scope::Library(_) => true,
        }
    }

    pub fn space_name(&self, space: usize) -> SpaceName {
        match space {
            OWN_SPACE => SpaceName::default(),
            other => self.program.spaces[other - 1].clone(),
        }
    }

    /// The number of a space. One that the program did not read yet gets the next.
    pub fn space_number(&mut self, name: SpaceName) -> usize {
        if name == SpaceName::default() {
            return OWN_SPACE;
        }
        let spaces = &mut self.program.spaces;
        if let Some(position) = spaces.iter().position(|known| *known == name) {
            return position + 1;
        }
        spaces.push(name);
        spaces.len()
    }

    /// The number of the space that an atom reads: the one that it names, or else its scope's.
    pub fn space(&mut self, scope: Scope, named: Option<&Name>) -> usize {
        match (named, scope) {
            (Some(name), _) => self.space_number(SpaceName {
                name: Some(name.text.clone()),
                as_of: None,
            }),
            (None, Scope::Library(space)) => space,
            (None, Scope::Unit(_)) => OWN_SPACE,
        }
    }
}
