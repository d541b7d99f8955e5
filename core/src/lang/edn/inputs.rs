//! `:in`. Each variable is the parameter of its name, and a collection is a JSON array in the parameter of its first.

use super::clauses::{Alternatives, Names, just};
use super::reader::Node;
use super::{RULES, Translator, constant, leaf, variable};
use crate::lang::datalog::syntax::{Expression, ExpressionKind, Term, TermKind};
use crate::model::Document;
use crate::{ErrorKind, Result};

impl<'a> Translator<'a> {
    /// The terms that bind the inputs' variables.
    pub(super) fn inputs(&mut self, inputs: &[&'a Node], has_rules: bool) -> Result<Alternatives> {
        let mut terms = Vec::new();
        for input in inputs {
            match input.symbol() {
                Some(RULES) if !has_rules => {
                    let message = "the rules are missing; add :rules to the query, or give their text as the parameter `%`";
                    return Err(self.error(ErrorKind::Parameter, &input.span, message));
                }
                Some(source) if source == RULES || source.starts_with('$') => continue,
                _ => {}
            }
            let (targets, is_many) = self.binding(input)?;
            let mut variables = targets.iter().filter_map(|target| target.variable());
            if !is_many {
                let span = &input.span;
                let bind = |name: &str| {
                    TermKind::Assign(
                        vec![variable(name, span)],
                        leaf(ExpressionKind::Parameter(name[1..].to_owned()), span),
                    )
                };
                terms.extend(variables.map(|name| Term {
                    kind: bind(name),
                    span: span.clone(),
                }));
                continue;
            }
            let rows = self.collection(&variables.next().unwrap_or("?")[1..], input)?;
            let targets = targets
                .iter()
                .map(|target| self.term(target, &Names::default()))
                .collect::<Result<_>>()?;
            terms.push(self.listed(rows, targets, &input.span)?);
        }
        Ok(just(terms))
    }

    fn collection(&self, parameter: &str, input: &Node) -> Result<Vec<Vec<Expression>>> {
        let value = self
            .environment
            .parameter(parameter)
            .map_err(|error| self.source.locate(error, &input.span))?;
        let row = |item: &Document| {
            let cells = if let Document::List(cells) = item {
                &cells[..]
            } else {
                std::slice::from_ref(item)
            };
            cells
                .iter()
                .map(|cell| Some(constant(cell.as_value()?, &input.span)))
                .collect::<Option<Vec<_>>>()
        };
        let rows = match value.as_str().map(str::parse) {
            Some(Ok(Document::List(items))) => items.iter().map(row).collect(),
            _ => None,
        };
        let message = format!(
            "the parameter `{parameter}` must be the text of a JSON array, of values or of arrays of them"
        );
        rows.ok_or_else(|| self.error(ErrorKind::InvalidValue, &input.span, message))
    }
}
