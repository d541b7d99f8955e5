//! Loading a text: reading the modules that it uses, and making relations of their rules.
//!
//! Rules may come in any order, and modules may use each other in a circle. So loading takes three
//! passes, each over all the texts: *read* them, *declare* their relations, and *define* those.
//!
//! A relation of the checked program has one origin, while a text may give one name rules, tuples
//! and `@next` rules together. Such a relation is split, and gets rules that copy from its parts:
//!
//! ```text
//! written                               checked
//!
//! lit(button: B) :- held(button: B).    lit          the rule as written, and two more:
//!                                                    lit(B) :- lit@carried(B).
//!                                                    lit(B) :- lit@stated(B).
//! lit(button: "power").                 lit@stated   the tuple ("power")
//! lit(button: B)@next :-                lit@next     this rule
//!     press(button: B).                 lit@carried  an input: `lit@next` of the epoch before
//! ```

use std::collections::BTreeMap;
use std::sync::Arc;

use super::compiler::{Compiler, Loaded, Scope, Unit};
use super::lower;
use super::syntax::Name;
use crate::error::quote;
use crate::model::Value;
use crate::program::{
    Argument, Atom, Carried, Gate, Literal, Origin, Relation, RelationId, Rule, Text,
};
use crate::{ErrorKind, Result, limits};

/// The tuples that a text states for one relation.
struct Stated {
    /// The rule that stated the first, to which errors point.
    first: Rule,
    tuples: Vec<Vec<Value>>,
}

impl Compiler<'_> {
    /// Compiles the rules of a text, and of every module that it reaches.
    pub fn load(&mut self, unit: Arc<Unit>) -> Result<()> {
        let first = self.units.len();
        self.enter(unit)?;
        // `units` serves as the queue of a breadth-first search.
        let mut end = first;
        while end < self.units.len() {
            self.enter_used_modules(end)?;
            end += 1;
        }
        for number in first..end {
            self.declare(number)?;
        }
        for number in first..end {
            self.define(number)?;
        }
        Ok(())
    }

    /// Follows the `#use` directives of a unit. Each module is read only once.
    fn enter_used_modules(&mut self, number: usize) -> Result<()> {
        let unit = self.units[number].unit.clone();
        for used in &unit.module.uses {
            if !self.modules.contains_key(&used.text) {
                let Some(module) = self.read_module(&unit.text, used)? else {
                    let message = format!(
                        "there is no module {}; `pomo rules put` stores one",
                        quote(&used.text)
                    );
                    return Err(unit.text.error(ErrorKind::Resolution, &used.span, message));
                };
                self.enter(module)?;
            }
            self.units[number].uses.push(self.modules[&used.text]);
        }
        Ok(())
    }

    /// Parses the module that `text` calls `name`, if there is one.
    ///
    /// This gives the module the next unit's number, so the caller must load it before any other.
    pub fn read_module(&mut self, text: &Text, name: &Name) -> Result<Option<Arc<Unit>>> {
        let Some(rules) = self.catalog.module(&name.text)? else {
            return Ok(None);
        };
        let texts = self.units.iter().map(|loaded| &loaded.unit.text.text);
        let loaded_bytes: usize = texts.map(String::len).sum();
        if loaded_bytes + rules.len() > limits::PROGRAM_BYTES {
            let message = "with its modules, the program is over 1 MiB";
            return Err(text.error(ErrorKind::ProgramLimit, &name.span, message));
        }
        let module = Unit::parse_module(&name.text, &rules)?;
        self.modules.insert(name.text.clone(), self.units.len());
        Ok(Some(module))
    }

    /// Gives a text the next unit's number, and settles which gates are open for it.
    fn enter(&mut self, unit: Arc<Unit>) -> Result<()> {
        // What the program allows, it allows its modules too.
        let mut gates = match self.units.first() {
            Some(main) => main.gates.clone(),
            None => self.environment.gates.clone(),
        };
        for name in &unit.module.allows {
            let gate = name.text.parse::<Gate>();
            gates.push(gate.map_err(|error| unit.text.locate(error, &name.span))?);
        }
        self.units.push(Loaded {
            unit,
            uses: Vec::new(),
            gates,
            relations: BTreeMap::new(),
        });
        Ok(())
    }

    /// Makes the relations of a unit known. The first head of each gives its attributes.
    fn declare(&mut self, number: usize) -> Result<()> {
        let unit = self.units[number].unit.clone();
        for source in &unit.module.sources {
            let columns: Vec<&Name> = source.attributes.iter().collect();
            self.declare_relation(number, &source.name, &columns, Origin::Input)?;
        }
        for rule in &unit.module.rules {
            self.declare_relation(number, &rule.name, &rule.attributes(), Origin::Rules)?;
        }
        Ok(())
    }

    /// Adds an empty relation to a unit, unless an earlier head has done so.
    fn declare_relation(
        &mut self,
        number: usize,
        name: &Name,
        columns: &[&Name],
        origin: Origin,
    ) -> Result<()> {
        let loaded = &self.units[number];
        let text = &loaded.unit.text;
        if let Some(&known) = loaded.relations.get(&name.text) {
            if self.program.relations[known].origin == Origin::Input {
                let message = format!(
                    "`{}` is a source, so it has no rules and is declared once",
                    name.text
                );
                return Err(text.error(ErrorKind::Resolution, &name.span, message));
            }
            return Ok(());
        }
        check_columns(text, name, columns)?;

        let is_source = origin == Origin::Input;
        let columns = columns.iter().map(|column| column.text.clone()).collect();
        let relation = self.add(Relation::new(&name.text, columns, origin));
        if is_source {
            self.program.sources.push(relation);
        }
        let relations = &mut self.units[number].relations;
        relations.insert(name.text.clone(), relation);
        Ok(())
    }

    /// Lowers the rules of a unit, and gives them to its relations.
    fn define(&mut self, number: usize) -> Result<()> {
        let unit = self.units[number].unit.clone();
        let scope = Scope::Unit(number);
        let mut stated: BTreeMap<RelationId, Stated> = BTreeMap::new();
        let mut next: BTreeMap<RelationId, Vec<Rule>> = BTreeMap::new();
        for written in &unit.module.rules {
            let relation = self.units[number].relations[&written.name.text];
            let rule = lower::rule(self, scope, &unit.text, relation, written)?;
            if written.is_next {
                next.entry(relation).or_default().push(rule);
            } else if let Some(tuple) = stated_tuple(&rule) {
                let empty = Stated {
                    first: rule,
                    tuples: Vec::new(),
                };
                stated.entry(relation).or_insert(empty).tuples.push(tuple);
            } else {
                self.add_rule(scope, relation, rule);
            }
        }
        // The tuples come last, because where they go depends on whether there are any rules.
        for (relation, rules) in next {
            self.add_next_rules(relation, rules);
        }
        for (relation, stated) in stated {
            self.add_tuples(relation, stated);
        }
        Ok(())
    }

    fn add_rule(&mut self, scope: Scope, relation: RelationId, rule: Rule) {
        if !self.allows(scope, Gate::Unbounded) {
            let position = self.program.relations[relation].rules.len();
            self.gated.push((relation, position));
        }
        self.program.relations[relation].rules.push(rule);
    }

    fn add_next_rules(&mut self, relation: RelationId, rules: Vec<Rule>) {
        let input = self.add_part(relation, &rules[0], "carried", Origin::Input);
        let Relation { name, columns, .. } = &self.program.relations[relation];
        let next = self.add(Relation {
            rules,
            ..Relation::new(format!("{name}@next"), columns.clone(), Origin::Rules)
        });
        self.program.carried.push(Carried { next, input });
    }

    fn add_tuples(&mut self, relation: RelationId, stated: Stated) {
        let origin = Origin::Tuples(Arc::new(stated.tuples));
        if self.program.relations[relation].rules.is_empty() {
            self.program.relations[relation].origin = origin;
        } else {
            self.add_part(relation, &stated.first, "stated", origin);
        }
    }

    /// Adds a relation of another origin, and a rule that copies its tuples into `whole`. Errors in
    /// that rule point to `near`.
    fn add_part(
        &mut self,
        whole: RelationId,
        near: &Rule,
        suffix: &str,
        origin: Origin,
    ) -> RelationId {
        let Relation { name, columns, .. } = self.program.relations[whole].clone();
        let arguments: Vec<_> = (0..columns.len()).map(Argument::Variable).collect();
        let variables = columns.iter().map(|column| column.to_uppercase()).collect();
        let part = self.add(Relation::new(format!("{name}@{suffix}"), columns, origin));
        let body = vec![Literal::Atom(Atom {
            relation: part,
            arguments: arguments.clone(),
        })];
        let copy = Rule {
            variables,
            ..near.with(arguments, body)
        };
        self.program.relations[whole].rules.push(copy);
        part
    }
}

/// Refuses too many attributes for the relation `name`, or a repeated one.
fn check_columns(text: &Text, name: &Name, columns: &[&Name]) -> Result<()> {
    if columns.len() > limits::RELATION_COLUMNS {
        let message = "a relation has at most 512 attributes";
        return Err(text.error(ErrorKind::ProgramLimit, &name.span, message));
    }
    for (position, column) in columns.iter().enumerate() {
        let earlier = &columns[..position];
        if earlier.iter().any(|other| other.text == column.text) {
            let message = "this attribute is given twice";
            return Err(text.error(ErrorKind::Arity, &column.span, message));
        }
    }
    Ok(())
}

/// The tuple that a rule states, if it has no body and only constants in its head.
fn stated_tuple(rule: &Rule) -> Option<Vec<Value>> {
    if !rule.body.is_empty() {
        return None;
    }
    let constants = rule.head.iter().map(Argument::constant);
    constants.map(Option::<&Value>::cloned).collect()
}
