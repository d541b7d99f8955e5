//! `:find`, `:with` and `:keys`. As in Datomic, aggregates range over the set of the variables that these name.

use std::sync::Arc;

use super::clauses::Names;
use super::reader::{Form, Node};
use super::{Sections, Translator, atom, holds, leaf, named, variable};
use crate::builtins::text_of;
use crate::lang::Environment;
use crate::lang::datalog::syntax::{Expression, ExpressionKind, Rule, Term, TermKind};
use crate::model::Value;
use crate::program::Span;
use crate::{ErrorKind, Result};

/// The name of the result's relation.
pub const RESULT: &str = "the result";

/// An element of `:find`: a variable, and the aggregate around it.
type Element<'a> = (&'a Node, Option<&'a str>);

/// The environment with the aggregates that Datomic has and PomoLogic lacks. Each gets its inputs sorted.
pub fn with_statistics(environment: &Environment) -> Environment {
    fn variance(inputs: &[Vec<Value>]) -> Option<f64> {
        let numbers: Vec<f64> = inputs
            .iter()
            .map(|input| input[0].as_f64())
            .collect::<Option<_>>()?;
        let mean = numbers.iter().sum::<f64>() / numbers.len() as f64;
        Some(
            numbers
                .iter()
                .map(|number| (number - mean).powi(2))
                .sum::<f64>()
                / numbers.len() as f64,
        )
    }
    fn median(inputs: &[Vec<Value>]) -> Option<Value> {
        let [low, high] =
            [inputs.len().checked_sub(1)? / 2, inputs.len() / 2].map(|middle| &inputs[middle][0]);
        if low == high {
            Some(low.clone())
        } else {
            Some(low.as_f64()?.midpoint(high.as_f64()?).into())
        }
    }
    let mut environment = environment.clone();
    let aggregates = &mut environment.aggregates;
    aggregates
        .entry("median".to_owned())
        .or_insert(Arc::new(median));
    aggregates
        .entry("variance".to_owned())
        .or_insert(Arc::new(|inputs| variance(inputs).map(Value::from)));
    aggregates
        .entry("stddev".to_owned())
        .or_insert(Arc::new(|inputs| {
            variance(inputs).map(|squared| squared.sqrt().into())
        }));
    environment
}

impl<'a> Translator<'a> {
    pub(super) fn query(&mut self, sections: &Sections<'a>, span: &Span) -> Result<()> {
        let section = |name: &str| sections.get(name).map_or(&[][..], Vec::as_slice);
        let elements = self.elements(section("find"), span)?;
        let columns = self.columns(&elements, section("keys"))?;
        let (names, inputs) = (
            Names::default(),
            self.inputs(section("in"), !self.definitions.is_empty())?,
        );
        let clauses = self.all(section("where").iter().copied(), &names)?;

        self.each_variable(section("with").iter().copied())?;
        let found = elements
            .iter()
            .map(|(variable, _)| *variable)
            .chain(section("with").iter().copied());
        let found: Vec<Expression> = found
            .map(|variable| self.term(variable, &names))
            .collect::<Result<_>>()?;
        let (is_aggregated, basis) = (
            elements.iter().any(|(_, aggregate)| aggregate.is_some()),
            self.fresh("found"),
        );
        for items in self.both(inputs, clauses, span)? {
            let body = self.body(&items, &found, span)?;
            if is_aggregated {
                self.define(&basis, found.clone(), body, span);
            } else {
                self.conclude(&columns, found.clone(), body, span);
            }
        }
        if is_aggregated {
            let (head, body) = self.aggregates(&elements, &basis, found.len(), span);
            self.conclude(&columns, head, body, span);
        }
        Ok(())
    }

    fn conclude(
        &mut self,
        columns: &[String],
        head: Vec<Expression>,
        body: Vec<Term>,
        span: &Span,
    ) {
        let arguments = columns
            .iter()
            .map(|column| named(column, span))
            .zip(head)
            .collect();
        self.module.rules.push(Rule {
            name: named(RESULT, span),
            arguments,
            head_span: span.clone(),
            next: false,
            body,
        });
    }

    /// The forms `?x .`, `[?x ...]` and `[?x ?y]` give rows like any other.
    fn elements(&self, find: &[&'a Node], span: &Span) -> Result<Vec<Element<'a>>> {
        let inside = |node: &&'a Node| {
            if let Form::Vector(items) = &node.form {
                &items[..]
            } else {
                std::slice::from_ref(*node)
            }
        };
        let nodes = find
            .iter()
            .flat_map(inside)
            .filter(|node| !matches!(node.symbol(), Some("." | "...")));
        let element = |node: &'a Node| match node.items() {
            None if node.variable().is_some() => Ok((node, None)),
            Some([function, input])
                if input.variable().is_some()
                    && let Some(name) = function.symbol()
                    && self.is_aggregate(name) =>
            {
                Ok((input, Some(name)))
            }
            Some([function, ..]) if let Some(name) = function.symbol() => {
                let message = format!(
                    "`{name}` is not supported like this; :find takes count, count-distinct, sum, avg, min, max, median, variance and stddev of one variable"
                );
                Err(self.error(ErrorKind::Unsupported, &node.span, message))
            }
            _ => Err(self.error(
                ErrorKind::Parse,
                &node.span,
                "expected a variable, which starts with `?`, or an aggregate",
            )),
        };
        let elements: Vec<Element<'a>> = nodes.map(element).collect::<Result<_>>()?;
        if !(1..=crate::limits::BODY_TERMS).contains(&elements.len()) {
            return Err(self.error(
                ErrorKind::Parse,
                span,
                "a query needs :find, with 1 to 500 variables or aggregates",
            ));
        }
        Ok(elements)
    }

    fn is_aggregate(&self, name: &str) -> bool {
        ["count", "count-distinct", "sum", "avg", "min", "max"].contains(&name)
            || self.environment.aggregates.contains_key(name)
    }

    /// `?age` gives the column `age`, and `(max ?age)` gives `max_age`.
    fn columns(&self, elements: &[Element<'a>], keys: &[&'a Node]) -> Result<Vec<String>> {
        if let Some(last) = keys.last().filter(|_| keys.len() != elements.len()) {
            return Err(self.error(
                ErrorKind::Arity,
                &last.span,
                "there must be one key for each element of :find",
            ));
        }
        let mut columns: Vec<String> = Vec::new();
        for (position, (node, aggregate)) in elements.iter().enumerate() {
            let name = node.variable().map_or("", |name| &name[1..]);
            let mut column = match keys.get(position).map(|key| &key.form) {
                Some(Form::Symbol(key)) => key.clone(),
                Some(Form::Constant(key)) => text_of(key.into())?,
                Some(_) => {
                    return Err(self.error(
                        ErrorKind::Parse,
                        &keys[position].span,
                        "expected the name of a column",
                    ));
                }
                None => aggregate.map_or(name.to_owned(), |aggregate| {
                    format!("{}_{name}", aggregate.replace('-', "_"))
                }),
            };
            while columns.contains(&column) {
                column = format!("{column}:{}", position + 1);
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// The head and body of the rule that aggregates `basis`, which has `width` columns.
    fn aggregates(
        &mut self,
        elements: &[Element<'a>],
        basis: &str,
        width: usize,
        span: &Span,
    ) -> (Vec<Expression>, Vec<Term>) {
        let cell = |position: usize| variable(&format!("?{position}"), span);
        let pattern = |input: Option<usize>| -> Vec<Expression> {
            let of = |position: usize| match elements.get(position) {
                Some((_, None)) => cell(position),
                _ if input == Some(position) => variable("?input", span),
                _ => leaf(ExpressionKind::Wildcard, span),
            };
            (0..width).map(of).collect()
        };
        let mut body = vec![holds(atom(basis, pattern(None), span))];
        for (position, (node, function)) in elements.iter().enumerate() {
            let Some(function) = function else { continue };
            let mut over = atom(basis, pattern(Some(position)), span);
            if *function == "count-distinct" {
                let (distinct, mut cells) = (self.fresh("distinct"), pattern(Some(position)));
                cells.retain(|cell| !matches!(cell.kind, ExpressionKind::Wildcard));
                self.define(&distinct, cells.clone(), vec![holds(over)], span);
                over = atom(&distinct, cells, span);
            }
            let (function, inputs) = match *function {
                "count" | "count-distinct" => ("count", Vec::new()),
                other => (
                    if other == "avg" { "mean" } else { other },
                    vec![named("?input", span)],
                ),
            };
            let (result, function) = (
                named(&format!("?{position}"), span),
                named(function, &node.span),
            );
            body.push(Term {
                kind: TermKind::Aggregate {
                    result,
                    function,
                    inputs,
                    atom: over,
                },
                span: span.clone(),
            });
        }
        ((0..elements.len()).map(cell).collect(), body)
    }
}
