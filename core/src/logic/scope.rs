//! Compiling a program: loading its modules, and deciding what each relation's name means.
//!
//! A name is looked up in the text that uses it, then in the modules that this text uses, then in
//! the library and the store. So a program's own relation hides a supplied one, and hides it from
//! that program alone.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use super::lower::{self, Lowered};
use super::syntax::{self, Module, Name, Text};
use super::{
    Argument, Atom, CustomAggregate, CustomFunction, Literal, Origin, Program, Relation, RelationId, Rule,
    Selection, Stored, Strata, parser, recursion,
};
use crate::error::{quote, suggestion};
use crate::model::Value;
use crate::{Error, Kind, Result, crdt, limits};

/// A kind of query that is refused unless the program or its caller allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gate {
    /// Atoms with variables that nothing in the body connects.
    Cartesian,
    /// Recursion that computes new values.
    Unbounded,
}

impl FromStr for Gate {
    type Err = Error;

    fn from_str(name: &str) -> Result<Gate> {
        match name {
            "cartesian" => Ok(Gate::Cartesian),
            "unbounded" => Ok(Gate::Unbounded),
            _ => Err(Kind::Resolution
                .error(format!("there is no gate {}; use cartesian or unbounded", quote(name)))),
        }
    }
}

/// What the caller supplies to a program.
#[derive(Clone, Default)]
pub struct Environment {
    pub parameters: BTreeMap<String, Value>,
    pub gates: Vec<Gate>,
    pub functions: BTreeMap<String, CustomFunction>,
    pub aggregates: BTreeMap<String, CustomAggregate>,
    /// Relations to compute besides the query.
    pub sinks: Vec<String>,
    /// Evaluates the library's rules where the store has an index for them. For tests.
    pub without_shortcuts: bool,
}

impl std::fmt::Debug for Environment {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Environment").field("parameters", &self.parameters).finish_non_exhaustive()
    }
}

/// Gives the text of the module with a name, if there is one.
pub type Modules<'a> = &'a mut dyn FnMut(&str) -> Result<Option<String>>;

/// A parsed text.
#[derive(Debug)]
pub(super) struct Unit {
    pub text: Arc<Text>,
    module: Module,
}

impl Unit {
    fn parse(name: &str, text: &str) -> Result<Arc<Unit>> {
        let text = Arc::new(Text { name: name.to_owned(), text: text.to_owned() });
        Ok(Arc::new(Unit { module: parser::parse(&text)?, text }))
    }
}

/// Each file of the library is parsed when a program first reaches it.
static LIBRARY: [OnceLock<Arc<Unit>>; crdt::FILES.len()] = [const { OnceLock::new() }; crdt::FILES.len()];

/// Where a rule's names are looked up.
#[derive(Clone, Copy, Debug)]
pub(super) enum Scope {
    /// The program (0) or one of its modules.
    Unit(usize),
    /// The library, applied to the space with this number.
    Library(usize),
}

struct Loaded {
    unit: Arc<Unit>,
    uses: Vec<usize>,
    gates: Vec<Gate>,
    relations: BTreeMap<String, RelationId>,
}

pub(super) struct Compiler<'a> {
    pub environment: &'a Environment,
    pub program: Program,
    /// Whether a parameter may lack a value, as it does when a module is checked by itself.
    pub lenient: bool,
    units: Vec<Loaded>,
    supplied: BTreeMap<(usize, String), RelationId>,
    /// Library relations whose rules are still to be lowered, with their space.
    waiting: Vec<(RelationId, usize, String)>,
    /// Rules that the gate `unbounded` applies to, by relation and position.
    gated: Vec<(RelationId, usize)>,
}

/// Checks the program in `text`, which errors call `name`.
pub fn compile(name: &str, text: &str, environment: &Environment, modules: Modules<'_>) -> Result<Program> {
    let mut compiler = Compiler::load(name, text, environment, modules)?;
    compiler.lower_units()?;
    let main = compiler.units[0].unit.clone();
    let result = match &main.module.query {
        Some((span, body)) => {
            let (columns, rule) = lower::query(&mut compiler, &main.text, span, body)?;
            Relation { rules: vec![rule], ..Relation::new("?-", columns, Origin::Rules) }
        }
        None => {
            let end = text.trim_end().len();
            let message = "the program asks nothing; end it with a query such as `?- R{name: N}.`";
            return Err(main.text.error(Kind::Parse, &(end..end), message));
        }
    };
    let result = compiler.add(result);
    compiler.program.outputs.push(result);
    for sink in &environment.sinks {
        let relation = compiler.find(Scope::Unit(0), sink);
        let unknown = || Kind::Resolution.error(format!("there is no relation {} for the sink", quote(sink)));
        compiler
            .program
            .outputs
            .push(relation.filter(|found| compiler.is_derived(*found)).ok_or_else(unknown)?);
    }
    compiler.finish()
}

/// Checks a module by itself, and returns nothing but its faults.
pub fn check_module(name: &str, text: &str, modules: Modules<'_>) -> Result<()> {
    let environment = Environment { gates: vec![Gate::Cartesian, Gate::Unbounded], ..Environment::default() };
    let mut compiler = Compiler::load(name, text, &environment, modules)?;
    refuse_query(&compiler.units[0].unit)?;
    compiler.lenient = true;
    compiler.lower_units()?;
    compiler.finish().map(drop)
}

fn refuse_query(unit: &Unit) -> Result<()> {
    match &unit.module.query {
        Some((span, _)) => Err(unit.text.error(Kind::Parse, span, "a module holds rules only, and no query")),
        None => Ok(()),
    }
}

impl<'a> Compiler<'a> {
    /// Parses the program and every module that it reaches. Modules may use each other in a circle.
    fn load(
        name: &str,
        text: &str,
        environment: &'a Environment,
        modules: Modules<'_>,
    ) -> Result<Compiler<'a>> {
        let mut parsed = vec![Unit::parse(name, text)?];
        let mut numbers: BTreeMap<String, usize> = BTreeMap::new();
        let (mut units, mut total_bytes) = (Vec::new(), text.len());
        while let Some(unit) = parsed.get(units.len()).cloned() {
            let mut uses = Vec::new();
            for used in &unit.module.uses {
                if !numbers.contains_key(&used.text) {
                    let missing =
                        format!("there is no module {}; `pomo rules put` stores one", quote(&used.text));
                    let text = modules(&used.text)?
                        .ok_or_else(|| unit.text.error(Kind::Resolution, &used.span, missing))?;
                    total_bytes += text.len();
                    if total_bytes > limits::PROGRAM_BYTES {
                        return Err(unit.text.error(
                            Kind::ProgramLimit,
                            &used.span,
                            "with its modules, the program is over 1 MiB",
                        ));
                    }
                    let module = Unit::parse(&used.text, &text)?;
                    refuse_query(&module)?;
                    numbers.insert(used.text.clone(), parsed.len());
                    parsed.push(module);
                }
                uses.push(numbers[&used.text]);
            }
            let mut gates = environment.gates.clone();
            for gate in &unit.module.allows {
                gates.push(gate.text.parse().map_err(|error| unit.text.locate(error, &gate.span))?);
            }
            // What the program allows, it allows its modules too.
            gates.extend(units.first().iter().flat_map(|main: &&Loaded| &main.gates));
            units.push(Loaded { unit, uses, gates, relations: BTreeMap::new() });
        }
        let (supplied, waiting, gated) = Default::default();
        Ok(Compiler {
            environment,
            program: Program::default(),
            lenient: false,
            units,
            supplied,
            waiting,
            gated,
        })
    }

    pub fn add(&mut self, relation: Relation) -> RelationId {
        self.program.relations.push(relation);
        self.program.relations.len() - 1
    }

    fn is_derived(&self, relation: RelationId) -> bool {
        !matches!(self.program.relations[relation].origin, Origin::Stored(..))
    }

    pub fn allows(&self, scope: Scope, gate: Gate) -> bool {
        if let Scope::Unit(unit) = scope { self.units[unit].gates.contains(&gate) } else { true }
    }

    fn lower_units(&mut self) -> Result<()> {
        (0..self.units.len()).try_for_each(|unit| self.declare(unit))?;
        (0..self.units.len()).try_for_each(|unit| self.define(unit))
    }

    /// Makes the relations of a text known. The first head of each gives its attributes.
    fn declare(&mut self, number: usize) -> Result<()> {
        let unit = self.units[number].unit.clone();
        let sources =
            unit.module.sources.iter().map(|(name, columns)| (name, columns.iter().collect(), Origin::Input));
        let heads = unit.module.rules.iter().map(|rule| (&rule.name, head_columns(rule), Origin::Rules));
        for (name, columns, origin) in sources.chain(heads) {
            if let Some(&known) = self.units[number].relations.get(&name.text) {
                if self.program.relations[known].origin == Origin::Input {
                    let message =
                        format!("`{}` is a source, so it has no rules and is declared once", name.text);
                    return Err(unit.text.error(Kind::Resolution, &name.span, message));
                }
                continue;
            }
            if columns.len() > limits::RELATION_COLUMNS {
                return Err(unit.text.error(
                    Kind::ProgramLimit,
                    &name.span,
                    "a relation has at most 512 attributes",
                ));
            }
            let repeated = |(position, column): &(usize, &&Name)| {
                columns[..*position].iter().any(|other| other.text == column.text)
            };
            if let Some((_, column)) = columns.iter().enumerate().find(repeated) {
                return Err(unit.text.error(Kind::Arity, &column.span, "this attribute is given twice"));
            }
            let columns = columns.iter().map(|column| column.text.clone()).collect();
            let relation = self.add(Relation::new(&name.text, columns, origin.clone()));
            self.program.sources.extend((origin == Origin::Input).then_some(relation));
            self.units[number].relations.insert(name.text.clone(), relation);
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
                        self.gated.push((relation, self.program.relations[relation].rules.len()));
                    }
                    self.program.relations[relation].rules.push(rule);
                }
                Lowered::Tuple(rule, tuple) => {
                    stated.entry(relation).or_insert((rule, Vec::new())).1.push(tuple)
                }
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
    fn include(&mut self, relation: RelationId, near: &Rule, suffix: &str, origin: Origin) -> RelationId {
        let Relation { name, columns, .. } = self.program.relations[relation].clone();
        let arguments: Vec<_> = (0..columns.len()).map(Argument::Variable).collect();
        let part = self.add(Relation::new(format!("{name}@{suffix}"), columns.clone(), origin));
        let body = vec![Literal::Atom(Atom { relation: part, arguments: arguments.clone() })];
        let variables = columns.iter().map(|column| column.to_uppercase()).collect();
        self.program.relations[relation].rules.push(Rule { variables, ..near.with(arguments, body) });
        part
    }

    fn finish(mut self) -> Result<Program> {
        while let Some((relation, space, name)) = self.waiting.pop() {
            for (unit, written) in library_rules(&name) {
                let (Lowered::Rule(rule) | Lowered::Tuple(rule, _)) =
                    lower::rule(&mut self, Scope::Library(space), &unit.text, relation, written)?;
                self.program.relations[relation].rules.push(rule);
            }
        }
        let strata = Strata::new(&self.program);
        recursion::check_stratified(&self.program, &strata)?;
        for (relation, position) in self.gated {
            recursion::check_bounded(relation, &self.program.relations[relation].rules[position], &strata)?;
        }
        recursion::check_settles(&self.program, &strata)?;
        Ok(self.program)
    }

    /// The number of the space that an atom reads.
    pub fn space(&mut self, scope: Scope, named: Option<&Name>) -> usize {
        let spaces = &mut self.program.spaces;
        match (named, scope) {
            (Some(name), _) => {
                1 + spaces.iter().position(|space| *space == name.text).unwrap_or_else(|| {
                    spaces.push(name.text.clone());
                    spaces.len() - 1
                })
            }
            (None, Scope::Library(space)) => space,
            (None, Scope::Unit(_)) => 0,
        }
    }

    /// The relations that a name could mean in a text's own rules, or else in its modules.
    fn defined(&self, unit: usize, name: &str) -> Vec<RelationId> {
        let own = |unit: &usize| self.units[*unit].relations.get(name).copied();
        let mut found: Vec<_> = own(&unit)
            .map_or_else(|| self.units[unit].uses.iter().filter_map(own).collect(), |own| vec![own]);
        found.sort_unstable();
        found.dedup();
        found
    }

    pub fn find(&mut self, scope: Scope, name: &str) -> Option<RelationId> {
        match scope {
            Scope::Unit(unit) => self.defined(unit, name).first().copied().or_else(|| self.exported(0, name)),
            Scope::Library(space) => self.supply(space, name),
        }
    }

    pub fn resolve(
        &mut self,
        scope: Scope,
        text: &Text,
        space: Option<&Name>,
        name: &Name,
    ) -> Result<RelationId> {
        let mut known: Vec<&str> = Vec::new();
        let found = match (space, scope) {
            (None, Scope::Unit(unit)) if self.defined(unit, &name.text).len() > 1 => {
                let message =
                    format!("several modules define `{}`; use one of them, or define it here", name.text);
                return Err(text.error(Kind::Resolution, &name.span, message));
            }
            (None, _) => self.find(scope, &name.text),
            (Some(_), _) => {
                let space = self.space(scope, space);
                self.exported(space, &name.text)
            }
        };
        found.ok_or_else(|| {
            if let (None, Scope::Unit(unit)) = (space, scope) {
                let visible = self.units[unit].uses.iter().chain([&unit]);
                known.extend(visible.flat_map(|unit| self.units[*unit].relations.keys()).map(String::as_str));
            }
            known.extend(
                Stored::ALL
                    .into_iter()
                    .filter(|stored| !stored.is_shortcut())
                    .map(|stored| -> &str { stored.name() }),
            );
            known.extend(crdt::EXPORTS);
            let hint = suggestion(&name.text, known);
            text.error(Kind::Resolution, &name.span, format!("there is no relation `{}`{hint}", name.text))
        })
    }

    fn exported(&mut self, space: usize, name: &str) -> Option<RelationId> {
        let public = crdt::EXPORTS.contains(&name)
            || Stored::ALL.iter().any(|stored| !stored.is_shortcut() && stored.name() == name);
        if public { self.supply(space, name) } else { None }
    }

    /// A stored or library relation. Only those that a program reaches are ever compiled.
    pub fn supply(&mut self, space: usize, name: &str) -> Option<RelationId> {
        if let Some(known) = self.supplied.get(&(space, name.to_owned())) {
            return Some(*known);
        }
        let usable = |stored: &Stored| !(stored.is_shortcut() && self.environment.without_shortcuts);
        let (columns, origin): (Vec<String>, _) =
            match Stored::ALL.into_iter().filter(usable).find(|stored| stored.name() == name) {
                Some(stored) => (
                    stored.columns().iter().map(|column| (*column).to_owned()).collect(),
                    Origin::Stored(Selection::all(space, stored)),
                ),
                None => {
                    let columns = head_columns(library_rules(name).next()?.1);
                    self.waiting.push((self.program.relations.len(), space, name.to_owned()));
                    (columns.iter().map(|column| column.text.clone()).collect(), Origin::Rules)
                }
            };
        let entity_columns = columns.iter().position(|column| column == "entity").into_iter().collect();
        let shown =
            if space == 0 { name.to_owned() } else { format!("{}::{name}", self.program.spaces[space - 1]) };
        let relation = self.add(Relation { entity_columns, ..Relation::new(shown, columns, origin) });
        self.supplied.insert((space, name.to_owned()), relation);
        Some(relation)
    }
}

fn head_columns(rule: &syntax::Rule) -> Vec<&Name> {
    rule.arguments.iter().map(|(name, _)| name).collect()
}

fn library_rules(name: &str) -> impl Iterator<Item = (&'static Unit, &'static syntax::Rule)> {
    let defines = move |text: &str| {
        text.lines().any(|line| line.strip_prefix(name).is_some_and(|rest| rest.starts_with('(')))
    };
    let files = crdt::FILES.iter().zip(&LIBRARY).filter(move |((_, text), _)| defines(text));
    let units = files.map(|((name, text), unit)| {
        unit.get_or_init(|| Unit::parse(name, text).expect("the library parses"))
    });
    let rules = units.flat_map(|unit| unit.module.rules.iter().map(move |rule| (&**unit, rule)));
    rules.filter(move |(_, rule)| rule.name.text == name)
}
