//! The methods of [`Snapshot`] that run or check programs, or that list what programs can name.

use std::collections::BTreeSet;

use pomodb_core::crdt::layout::FamilyAttribute;
use pomodb_core::model::{Fact, RETRACT, Value, ValueRef};
use pomodb_core::{ErrorKind, Result, lang};

use super::catalog::{self, Mode, SpaceCatalog};
use super::entity::Reference;
use super::evaluate;
use super::query::Query;
use super::rows::Rows;
use super::snapshot::Snapshot;
use super::table::{self, Table};

impl Snapshot {
    /// Runs a query.
    pub fn query(&self, query: impl Into<Query>) -> Result<Rows> {
        let query = query.into();
        let program = evaluate::compile(self, &query, Mode::Once)?;
        evaluate::run(self, &query, program)
    }

    /// The relational plan that [`query`](Snapshot::query) would run, as text for people.
    pub fn explain(&self, query: impl Into<Query>) -> Result<String> {
        evaluate::explain(self, &query.into())
    }

    /// Checks a query without running it, as far as that is possible while its parameters have no
    /// values. Of SQL, only the syntax is checked.
    pub fn check_query(&self, query: &Query) -> Result<()> {
        // A script's statements may use what earlier ones define.
        #[cfg(feature = "sql")]
        if query.environment.language == lang::Language::Sql {
            lang::sql::Script::parse(&query.name, &query.text)?;
            return Ok(());
        }
        match evaluate::compile(self, query, Mode::Once) {
            Err(error) if !ErrorKind::Parameter.matches(&error) => Err(error),
            _ => Ok(()),
        }
    }

    /// Checks PomoLogic rules that have no query, as storing them as a module would.
    pub fn check_rules(&self, rules: &str) -> Result<()> {
        // An empty query supplies no modules of its own.
        let query = Query::new("");
        self.reading(|own| {
            let catalog = SpaceCatalog::new(&query, own, self, Mode::Once);
            lang::check_module("rules", rules, &catalog)
        })
    }

    /// The rules stored under this name.
    pub fn module(&self, name: &str) -> Result<Option<String>> {
        self.reading(|reading| reading.module(name))
    }

    /// The names of the stored modules.
    pub fn modules(&self) -> Result<Vec<String>> {
        self.reading(|reading| reading.modules())
    }

    /// The table with this name, in whatever case. A view is no table.
    pub fn table(&self, name: &str) -> Result<Option<Table>> {
        self.reading(|reading| table::find_table(reading, name))
    }

    /// The names that a query could use, sorted, for an editor to complete: relations, modules,
    /// tables, columns, attributes, and system views such as `sys.log`.
    pub fn vocabulary(&self) -> Result<Vec<String>> {
        self.reading(catalog::vocabulary)
    }

    /// The references that an entity holds.
    pub fn references_from(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Reference>> {
        let body = "Entity := $name, \
                    sys::reference(entity: $name, attribute: Attribute, target: Target)";
        self.references(body, entity.as_ref())
    }

    /// The references to an entity.
    pub fn references_to(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Reference>> {
        let body = "form(name: _Name), \
                    sys::reference(entity: Entity, attribute: Attribute, target: _Name), \
                    Target := $name";
        self.references(body, entity.as_ref())
    }

    /// Runs a query whose `body` has the variables `Entity`, `Attribute` and `Target`, in that
    /// order.
    fn references(&self, body: &str, entity: &[u8]) -> Result<Vec<Reference>> {
        // A value may name an entity as a string or as bytes, so `form` holds both.
        let text = format!("form(name: $name). form(name: bytes($name)). ?- {body}.");
        let query = Query::new(text).param("name", ValueRef::entity(entity).to_value());
        let rows = self.query(query)?.deserialize()?.into_iter();
        let references = rows.map(|(entity, attribute, target)| Reference {
            entity,
            attribute,
            target,
        });
        Ok(references.collect())
    }

    /// Every attribute of an entity that has a [`history`](Snapshot::history), whether or not it
    /// holds anything now, sorted.
    pub fn attributes_written(&self, entity: impl AsRef<[u8]>) -> Result<Vec<Value>> {
        let query = Query::new("?- sys::fact(entity: $entity, attribute: A), A != $retract.")
            .param("entity", ValueRef::entity(entity.as_ref()).to_value())
            .param("retract", RETRACT);
        let mut attributes = BTreeSet::new();
        for (stored,) in self.query(query)?.deserialize::<(Value,)>()? {
            // The facts of a set, counter, list or text lie under attributes made from its own.
            let attribute = match FamilyAttribute::parse((&stored).into()) {
                Some(member) => member.attribute,
                None => stored,
            };
            if !Fact::is_reserved((&attribute).into()) {
                attributes.insert(attribute);
            }
        }
        Ok(attributes.into_iter().collect())
    }
}
