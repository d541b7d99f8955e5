//! Compiling a program: loading its modules, lowering their rules, and checking the whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::lower::{
    Lowered, {self},
};
use super::scope::{Compiler, Loaded, Scope, Unit};
use super::supply::{head_columns, library_rules};
use super::syntax::Name;
use crate::error::quote;
use crate::lang::{Catalog, Environment, Language};
use crate::model::Value;
use crate::program::{
    Argument, Atom, Gate, Literal, Origin, Program, Relation, RelationId, Rule, Strata, Text,
    recursion,
};
use crate::{ErrorKind, Result, limits};

/// Checks the program in `text`, which errors call `name`.
pub fn compile(
    name: &str,
    text: &str,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    match environment.language {
        Language::Logic => compile_logic(Unit::parse(name, text)?, environment, catalog),
        #[cfg(feature = "sql")]
        Language::Sql => crate::lang::sql::Script::parse(name, text)?.query(environment, catalog),
        #[cfg(feature = "edn")]
        Language::Edn => crate::lang::edn::compile(name, text, environment, catalog),
        #[cfg(not(all(feature = "sql", feature = "edn")))]
        language => Err(left_out(language)),
    }
}

#[cfg(not(all(feature = "sql", feature = "edn")))]
pub(crate) fn left_out(language: Language) -> crate::Error {
    let feature = format!("{language:?}").to_lowercase();
    ErrorKind::Unsupported.error(format!(
        "this build of PomoDB lacks the feature `{feature}`"
    ))
}

fn compile_logic(
    main: Arc<Unit>,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    let mut compiler = Compiler::new(environment, catalog);
    compiler.load(main.clone())?;
    let Some((span, body)) = &main.module.query else {
        let end = main.text.text.trim_end().len();
        let message = "the program asks nothing; end it with a query such as `?- R{name: N}.`";
        return Err(main.text.error(ErrorKind::Parse, &(end..end), message));
    };
    let (columns, rule) = lower::query(&mut compiler, &main.text, span, body)?;
    let result = compiler.add(Relation {
        rules: vec![rule],
        ..Relation::new("?-", columns, Origin::Rules)
    });
    compiler.answer(result)
}

/// Checks a module by itself, and returns nothing but its faults.
pub fn check_module(name: &str, text: &str, catalog: &dyn Catalog) -> Result<()> {
    let environment = Environment {
        gates: vec![Gate::Cartesian, Gate::Unbounded],
        ..Environment::default()
    };
    let (mut compiler, unit) = (
        Compiler::new(&environment, catalog),
        Unit::parse(name, text)?,
    );
    refuse_query(&unit)?;
    compiler.lenient = true;
    compiler.load(unit)?;
    compiler.finish().map(drop)
}

fn refuse_query(unit: &Unit) -> Result<()> {
    match &unit.module.query {
        Some((span, _)) => Err(unit.text.error(
            ErrorKind::Parse,
            span,
            "a module holds rules only, and no query",
        )),
        None => Ok(()),
    }
}

impl Compiler<'_> {
    /// Compiles a text and every module that it reaches. Modules may use each other in a circle.
    pub fn load(&mut self, unit: Arc<Unit>) -> Result<()> {
        let first = self.units.len();
        self.enter(unit)?;
        let mut number = first;
        while let Some(unit) = self.units.get(number).map(|loaded| loaded.unit.clone()) {
            for used in &unit.module.uses {
                if !self.modules.contains_key(&used.text) {
                    let missing = format!(
                        "there is no module {}; `pomo rules put` stores one",
                        quote(&used.text)
                    );
                    let module = self.read_module(&unit.text, used)?;
                    self.enter(module.ok_or_else(|| {
                        unit.text.error(ErrorKind::Resolution, &used.span, missing)
                    })?)?;
                }
                self.units[number].uses.push(self.modules[&used.text]);
            }
            number += 1;
        }
        (first..number).try_for_each(|unit| self.declare(unit))?;
        (first..number).try_for_each(|unit| self.define(unit))
    }

    /// Parses the module that `text` calls `name`, which must be the next unit to enter.
    pub fn read_module(&mut self, text: &Text, name: &Name) -> Result<Option<Arc<Unit>>> {
        let Some(rules) = self.catalog.module(&name.text)? else {
            return Ok(None);
        };
        let loaded_bytes: usize = self
            .units
            .iter()
            .map(|loaded| loaded.unit.text.text.len())
            .sum();
        if loaded_bytes + rules.len() > limits::PROGRAM_BYTES {
            return Err(text.error(
                ErrorKind::ProgramLimit,
                &name.span,
                "with its modules, the program is over 1 MiB",
            ));
        }
        let module = Unit::parse(&name.text, &rules)?;
        refuse_query(&module)?;
        self.modules.insert(name.text.clone(), self.units.len());
        Ok(Some(module))
    }

    fn enter(&mut self, unit: Arc<Unit>) -> Result<()> {
        // What the program allows, it allows its modules too.
        let mut gates = self
            .units
            .first()
            .map_or(&self.environment.gates, |main| &main.gates)
            .clone();
        for gate in &unit.module.allows {
            gates.push(
                gate.text
                    .parse()
                    .map_err(|error| unit.text.locate(error, &gate.span))?,
            );
        }
        self.units.push(Loaded {
            unit,
            uses: Vec::new(),
            gates,
            relations: BTreeMap::new(),
        });
        Ok(())
    }

    /// Makes the relations of a text known. The first head of each gives its attributes.
    fn declare(&mut self, number: usize) -> Result<()> {
        let unit = self.units[number].unit.clone();
        let sources = unit
            .module
            .sources
            .iter()
            .map(|(name, columns)| (name, columns.iter().collect(), Origin::Input));
        let heads = unit
            .module
            .rules
            .iter()
            .map(|rule| (&rule.name, head_columns(rule), Origin::Rules));
        for (name, columns, origin) in sources.chain(heads) {
            if let Some(&known) = self.units[number].relations.get(&name.text) {
                if self.program.relations[known].origin == Origin::Input {
                    let message = format!(
                        "`{}` is a source, so it has no rules and is declared once",
                        name.text
                    );
                    return Err(unit.text.error(ErrorKind::Resolution, &name.span, message));
                }
                continue;
            }
            if columns.len() > limits::RELATION_COLUMNS {
                return Err(unit.text.error(
                    ErrorKind::ProgramLimit,
                    &name.span,
                    "a relation has at most 512 attributes",
                ));
            }
            let repeated = |(position, column): &(usize, &&Name)| {
                columns[..*position]
                    .iter()
                    .any(|other| other.text == column.text)
            };
            if let Some((_, column)) = columns.iter().enumerate().find(repeated) {
                return Err(unit.text.error(
                    ErrorKind::Arity,
                    &column.span,
                    "this attribute is given twice",
                ));
            }
            let columns = columns.iter().map(|column| column.text.clone()).collect();
            let relation = self.add(Relation::new(&name.text, columns, origin.clone()));
            self.program
                .sources
                .extend((origin == Origin::Input).then_some(relation));
            self.units[number]
                .relations
                .insert(name.text.clone(), relation);
        }
        Ok(())
    }

    fn define(&mut self, number: usize) -> Result<()> {
        let (unit, scope) = (self.units[number].unit.clone(), Scope::Unit(number));
        let mut stated: BTreeMap<RelationId, (Rule, Vec<Vec<Value>>)> = BTreeMap::new();
        let mut next: BTreeMap<RelationId, Vec<Rule>> = BTreeMap::new();
        for written in &unit.module.rules {
            let relation = self.units[number].relations[&written.name.text];
            match lower::rule(self, scope, &unit.text, relation, written)? {
                Lowered::Rule(rule) if written.next => next.entry(relation).or_default().push(rule),
                Lowered::Rule(rule) => {
                    if !self.allows(scope, Gate::Unbounded) {
                        self.gated
                            .push((relation, self.program.relations[relation].rules.len()));
                    }
                    self.program.relations[relation].rules.push(rule);
                }
                Lowered::Tuple(rule, tuple) => stated
                    .entry(relation)
                    .or_insert((rule, Vec::new()))
                    .1
                    .push(tuple),
            }
        }
        for (relation, rules) in next {
            let input = self.include(relation, &rules[0], "carried", Origin::Input);
            let Relation { name, columns, .. } = &self.program.relations[relation];
            let next = self.add(Relation {
                rules,
                ..Relation::new(format!("{name}@next"), columns.clone(), Origin::Rules)
            });
            self.program.carried.push((next, input));
        }
        for (relation, (rule, tuples)) in stated {
            let origin = Origin::Tuples(Arc::new(tuples));
            if self.program.relations[relation].rules.is_empty() {
                self.program.relations[relation].origin = origin;
            } else {
                self.include(relation, &rule, "stated", origin);
            }
        }
        Ok(())
    }

    /// Adds a relation of another origin, and a rule that copies its tuples into `relation`.
    fn include(
        &mut self,
        relation: RelationId,
        near: &Rule,
        suffix: &str,
        origin: Origin,
    ) -> RelationId {
        let Relation { name, columns, .. } = self.program.relations[relation].clone();
        let arguments: Vec<_> = (0..columns.len()).map(Argument::Variable).collect();
        let part = self.add(Relation::new(
            format!("{name}@{suffix}"),
            columns.clone(),
            origin,
        ));
        let body = vec![Literal::Atom(Atom {
            relation: part,
            arguments: arguments.clone(),
        })];
        let variables = columns.iter().map(|column| column.to_uppercase()).collect();
        self.program.relations[relation].rules.push(Rule {
            variables,
            ..near.with(arguments, body)
        });
        part
    }

    /// The program whose result is this relation.
    pub fn answer(mut self, result: RelationId) -> Result<Program> {
        self.program.outputs.push(result);
        for sink in &self.environment.sinks {
            let is_derived = |relation: &Relation| !matches!(relation.origin, Origin::Stored(..));
            let relation = self
                .find(Scope::Unit(0), sink)
                .filter(|found| is_derived(&self.program.relations[*found]));
            let unknown = || {
                ErrorKind::Resolution
                    .error(format!("there is no relation {} for the sink", quote(sink)))
            };
            self.program.outputs.push(relation.ok_or_else(unknown)?);
        }
        self.finish()
    }

    fn finish(mut self) -> Result<Program> {
        while let Some((relation, space, name)) = self.waiting.pop() {
            for (unit, written) in library_rules(&name) {
                let (Lowered::Rule(rule) | Lowered::Tuple(rule, _)) = lower::rule(
                    &mut self,
                    Scope::Library(space),
                    &unit.text,
                    relation,
                    written,
                )?;
                self.program.relations[relation].rules.push(rule);
            }
        }
        let strata = Strata::new(&self.program);
        recursion::check_stratified(&self.program, &strata)?;
        for (relation, position) in self.gated {
            recursion::check_bounded(
                relation,
                &self.program.relations[relation].rules[position],
                &strata,
            )?;
        }
        recursion::check_settles(&self.program, &strata)?;
        Ok(self.program)
    }
}
