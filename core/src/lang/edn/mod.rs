//! Find/where queries, as in Datomic. They become the syntax tree of a PomoLogic program.
//!
//! The clauses of `:where` and of each rule are expanded until no `or` is left (`clauses`), and each alternative is one
//! rule. A `not` that is more than one pattern gets a relation of its own (`negation`).

mod calls;
mod clauses;
mod find;
mod inputs;
mod negation;
mod reader;
mod rules;

use std::collections::BTreeMap;
use std::sync::Arc;

use reader::{Form, Node};

use super::datalog::scope::{Compiler, Scope, Unit};
use super::datalog::syntax::{
    Atom, Expression, ExpressionKind, Module, Name, Rule, Shape, Term, TermKind,
};
use super::{Catalog, Environment};
use crate::builtins::CustomAggregate;
use crate::program::{Program, Span, Text};
use crate::{Error, ErrorKind, Result};

/// The parameter that holds the text of the rules, as in `:in $ %`.
const RULES: &str = "%";
const SECTIONS: [&str; 8] = [
    "find", "keys", "strs", "syms", "with", "in", "where", "rules",
];

/// The parts of a query, by their keywords.
type Sections<'a> = BTreeMap<&'a str, Vec<&'a Node>>;

pub(super) fn compile(
    name: &str,
    text: &str,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    // Errors may point into the rules too, so both are one text.
    let rules = environment
        .parameters
        .get(RULES)
        .and_then(|rules| rules.as_str());
    let source = Text::new(
        name,
        &rules.map_or(text.to_owned(), |rules| format!("{text}\n{rules}")),
    );
    source.check_length()?;
    let (forms, rules) = (
        reader::read(&source, 0..text.len())?,
        reader::read(&source, text.len()..source.text.len())?,
    );
    let environment = &find::with_statistics(environment);
    let (module, aggregates, definitions, spent, names) = Default::default();
    let mut translator = Translator {
        source: &source,
        environment,
        catalog,
        module,
        aggregates,
        definitions,
        spent,
        names,
        depth: 0,
    };

    let (query, sections) = translator.sections(&forms)?;
    let inline = sections.get("rules").into_iter().flatten().copied();
    inline
        .chain(&rules)
        .try_for_each(|rules| translator.add_rules(rules))?;
    translator.query(&sections, &query.span)?;

    let Translator {
        module,
        mut aggregates,
        ..
    } = translator;
    aggregates.extend(environment.aggregates.clone());
    let environment = &Environment {
        aggregates,
        ..environment.clone()
    };
    let mut compiler = Compiler::new(environment, catalog);
    compiler.load(Arc::new(Unit {
        text: source.clone(),
        module,
    }))?;
    let result = compiler
        .find(Scope::Unit(0), find::RESULT)
        .expect("it was just defined");
    compiler.answer(result)
}

struct Translator<'a> {
    source: &'a Text,
    environment: &'a Environment,
    catalog: &'a dyn Catalog,
    module: Module,
    /// Those that stand for `get-else`.
    aggregates: BTreeMap<String, CustomAggregate>,
    definitions: BTreeMap<&'a str, rules::Definition<'a>>,
    /// How many terms have been made, and how many names.
    spent: usize,
    names: usize,
    /// How deep the clause that is being expanded lies, through all rules.
    depth: usize,
}

impl<'a> Translator<'a> {
    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.source.error(kind, span, message)
    }

    /// The query among the forms, and its parts. It is a vector or a map.
    fn sections(&mut self, forms: &'a [Node]) -> Result<(&'a Node, Sections<'a>)> {
        let mut queries = Vec::new();
        for node in forms {
            match &node.form {
                Form::Allow(gate) => self.module.allows.push(Name {
                    text: gate.clone(),
                    span: node.span.clone(),
                }),
                _ => queries.push(node),
            }
        }
        let (query, items, is_map) = match queries[..] {
            [
                query @ Node {
                    form: Form::Vector(items),
                    ..
                },
            ] => (query, items, false),
            [
                query @ Node {
                    form: Form::Map(items),
                    ..
                },
            ] => (query, items, true),
            _ => {
                let span = queries.last().map_or(0..0, |last| last.span.clone());
                return Err(self.error(
                    ErrorKind::Parse,
                    &span,
                    "expected one query, such as [:find ?name :where [?e :name ?name]]",
                ));
            }
        };
        let (mut sections, mut current) = (Sections::new(), None);
        for item in items {
            match (&item.form, current) {
                (Form::Keyword(keyword), _) if SECTIONS.contains(&&**keyword) => {
                    current = Some(if ["strs", "syms"].contains(&&**keyword) {
                        "keys"
                    } else {
                        keyword
                    });
                }
                (Form::Keyword(keyword), _) => {
                    let message = format!(
                        "`:{keyword}` is not supported; a query has :find, :keys, :with, :in, :where and :rules"
                    );
                    return Err(self.error(ErrorKind::Unsupported, &item.span, message));
                }
                (Form::Vector(parts), Some(section)) if is_map && section != "rules" => {
                    sections.entry(section).or_default().extend(parts)
                }
                (_, Some(section)) if !is_map || section == "rules" => {
                    sections.entry(section).or_default().push(item)
                }
                _ => {
                    return Err(self.error(
                        ErrorKind::Parse,
                        &item.span,
                        "expected a keyword such as :find, and in a map a vector after each",
                    ));
                }
            }
        }
        Ok((query, sections))
    }

    /// A name that no other relation or variable has.
    fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem} {}", self.names)
    }

    /// Adds a rule whose head has these cells, in order.
    fn define(&mut self, name: &str, cells: Vec<Expression>, body: Vec<Term>, span: &Span) {
        let arguments = (1..)
            .zip(cells)
            .map(|(number, cell): (usize, _)| (named(&number.to_string(), span), cell));
        self.module.rules.push(Rule {
            name: named(name, span),
            arguments: arguments.collect(),
            head_span: span.clone(),
            next: false,
            body,
        });
    }
}

fn named(text: &str, span: &Span) -> Name {
    Name {
        text: text.to_owned(),
        span: span.clone(),
    }
}

fn leaf(kind: ExpressionKind, span: &Span) -> Expression {
    Expression {
        kind,
        span: span.clone(),
        depth: 0,
    }
}

fn variable(name: &str, span: &Span) -> Expression {
    leaf(ExpressionKind::Variable(name.to_owned()), span)
}

fn constant(value: impl Into<crate::model::Value>, span: &Span) -> Expression {
    leaf(ExpressionKind::Constant(value.into()), span)
}

/// An atom that gives a cell for each attribute of a relation.
fn atom(relation: &str, cells: Vec<Expression>, span: &Span) -> Atom {
    Atom {
        space: None,
        shape: Shape::Positional(named(relation, span), cells),
        span: span.clone(),
    }
}

fn holds(atom: Atom) -> Term {
    Term {
        span: atom.span.clone(),
        kind: TermKind::Atom(None, atom),
    }
}
