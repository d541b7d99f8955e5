//! Find/where queries, as in Datomic. `docs/find-where.md` describes the dialect.
//!
//! A query is translated to the syntax tree of a PomoLogic program, whose parts point into the
//! query's own text. PomoLogic's compiler does the rest. The main differences to bridge are that
//! PomoLogic has no `or`, and negates only single atoms:
//!
//! ```text
//! [:find ?p :where (or [?p :maker "Rima"] [?p :maker "Ferro"])
//!                  (not [?p :inside ?w] [?w :grams 400])]
//!
//! not 2(?p)      :- ?p{inside: ?w}, ?w{grams: 400}.
//! the result(?p) :- ?p{maker: "Rima"}, !not 2(?p).
//! not 3(?p)      :- ?p{inside: ?w}, ?w{grams: 400}.
//! the result(?p) :- ?p{maker: "Ferro"}, !not 3(?p).
//! ```
//!
//! The names that the translation makes up hold a space, so that no query can write them.
//!
//! | Step | Modules |
//! |---|---|
//! | Text becomes forms, and those the parts of a query | `reader`, `sections` |
//! | Clauses are multiplied out until no `or` is left | `clauses`, `alternatives` |
//! | On the way, each simple clause becomes terms | `patterns`, `predicates`, `bindings`, `calls` |
//! | A rule becomes a relation, or is expanded where it is called | `rules` |
//! | Each alternative becomes the body of a rule | `negation`, `variables` |
//! | Those rules get their inputs and their heads | `inputs`, `find`, `statistics` |

mod alternatives;
mod bindings;
mod build;
mod calls;
mod clauses;
mod find;
mod inputs;
mod negation;
mod patterns;
mod predicates;
mod reader;
mod rules;
mod sections;
mod statistics;
mod variables;

use std::collections::BTreeMap;
use std::sync::Arc;

use sections::Sections;

use super::datalog::compiler::{Compiler, MAIN_UNIT, Scope, Unit};
use super::datalog::syntax::{Expression, Module, Name, Rule, Term};
use super::{Catalog, Environment};
use crate::builtins::CustomAggregate;
use crate::program::{Program, Span, Text};
use crate::{Error, ErrorKind, Result};

/// The parameter that holds the text of the rules, as in `:in $ %`.
const RULES_PARAMETER: &str = "%";

/// Compiles the query in `text`, which errors call `name`.
pub(super) fn compile(
    name: &str,
    text: &str,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    // Errors may point into the rules too, so both are one text.
    let rules = environment.parameters.get(RULES_PARAMETER);
    let source = match rules.and_then(|rules| rules.as_str()) {
        Some(rules) => Text::new(name, &format!("{text}\n{rules}")),
        None => Text::new(name, text),
    };
    source.check_length()?;
    let query = reader::read(&source, 0..text.len())?;
    let rules = reader::read(&source, text.len()..source.text.len())?;
    let sections = Sections::read(&source, &query)?;

    let mut environment = environment.clone();
    statistics::add_to(&mut environment);
    let mut translator = Translator::new(&source, &environment, catalog);
    for node in sections.rules.iter().copied().chain(&rules) {
        translator.add_rules(node)?;
    }
    translator.query(&sections)?;
    let Translator {
        mut module,
        aggregates,
        ..
    } = translator;
    module.allows = sections.allows;
    for (name, aggregate) in aggregates {
        environment.aggregates.entry(name).or_insert(aggregate);
    }

    let mut compiler = Compiler::new(&environment, catalog);
    compiler.load(Arc::new(Unit {
        text: source.clone(),
        module,
    }))?;
    let result = compiler.find(Scope::Unit(MAIN_UNIT), find::RESULT);
    compiler.answer(result.expect("it was just defined"))
}

/// Builds the PomoLogic module for one query. The other files of this folder add their steps.
struct Translator<'a> {
    source: &'a Text,
    environment: &'a Environment,
    catalog: &'a dyn Catalog,
    /// The rules made so far.
    module: Module,
    /// The aggregates that those rules need, one for each `get-else`.
    aggregates: BTreeMap<String, CustomAggregate>,
    /// The query's rules, by name.
    definitions: BTreeMap<&'a str, rules::Definition<'a>>,
    /// About how many terms have been made, copies included.
    terms_made: usize,
    names_made: usize,
    /// How deep the clause that is being expanded lies, through all rules.
    depth: usize,
}

impl<'a> Translator<'a> {
    fn new(source: &'a Text, environment: &'a Environment, catalog: &'a dyn Catalog) -> Self {
        Translator {
            source,
            environment,
            catalog,
            module: Module::default(),
            aggregates: BTreeMap::new(),
            definitions: BTreeMap::new(),
            terms_made: 0,
            names_made: 0,
            depth: 0,
        }
    }

    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.source.error(kind, span, message)
    }

    /// A name that no other relation or variable has: the stem, a space and a number.
    fn fresh(&mut self, stem: &str) -> String {
        self.names_made += 1;
        format!("{stem} {}", self.names_made)
    }

    /// Adds a rule for a relation that is read by position. Its attributes are called 1, 2, ….
    fn define(&mut self, name: &str, head: Vec<Expression>, body: Vec<Term>, span: &Span) {
        let columns: Vec<String> = (1..=head.len()).map(|number| number.to_string()).collect();
        self.define_with_columns(name, &columns, head, body, span);
    }

    fn define_with_columns(
        &mut self,
        name: &str,
        columns: &[String],
        head: Vec<Expression>,
        body: Vec<Term>,
        span: &Span,
    ) {
        let attributes = columns.iter().map(|column| Name::new(column, span));
        self.module.rules.push(Rule {
            name: Name::new(name, span),
            arguments: attributes.zip(head).collect(),
            head_span: span.clone(),
            is_next: false,
            body,
        });
    }
}
