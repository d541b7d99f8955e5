//! `:in`. Inputs go by name here, as parameters, and not by position as in Datomic.
//!
//! ```text
//! ?x           the parameter `x`
//! [?x ?y]      the parameters `x` and `y`
//! [?x ...]     the parameter `x`, with the text of a JSON array:  [1, 2]
//! [[?x ?y]]    the same, with an array for each row:              [[1, "a"], [2, "b"]]
//! %            the parameter `%`, with the text of the rules
//! $, $space    nothing: a pattern can name any space
//! ```

use super::alternatives::{Alternatives, just};
use super::bindings::{Binding, BindingKind};
use super::build::{assign, constant, variable};
use super::reader::Node;
use super::variables::Names;
use super::{RULES_PARAMETER, Translator};
use crate::lang::datalog::syntax::{Expression, ExpressionKind, Term};
use crate::model::{Document, Value};
use crate::program::Span;
use crate::{ErrorKind, Result};

impl<'a> Translator<'a> {
    /// The terms that bind the inputs' variables.
    pub(super) fn inputs(&mut self, inputs: &[&'a Node]) -> Result<Alternatives> {
        let mut terms = Vec::new();
        for input in inputs {
            match input.symbol() {
                Some(RULES_PARAMETER) if self.definitions.is_empty() => {
                    let message = "the rules are missing; add :rules to the query, \
                                   or give their text as the parameter `%`";
                    return Err(self.error(ErrorKind::Parameter, &input.span, message));
                }
                Some(RULES_PARAMETER) => continue,
                Some(space) if space.starts_with('$') => continue,
                _ => {}
            }
            let span = &input.span;
            let Binding { targets, kind } = self.binding(input)?;
            if kind == BindingKind::Rows {
                terms.push(self.input_rows(targets, span)?);
                continue;
            }
            for name in targets.iter().filter_map(Node::variable) {
                let parameter = ExpressionKind::Parameter(name[1..].to_owned());
                let value = Expression::new(parameter, span);
                terms.push(assign(variable(name, span), value, span));
            }
        }
        Ok(just(terms))
    }

    /// The term that matches `targets` with each row in the parameter of their first variable.
    fn input_rows(&mut self, targets: &[Node], span: &Span) -> Result<Term> {
        let first = targets.iter().find_map(Node::variable);
        let parameter = first.map_or("", |name| &name[1..]);
        let value = self.environment.parameter(parameter);
        let value = value.map_err(|error| self.source.locate(error, span))?;
        let Some(rows) = json_rows(&value, span) else {
            let message = format!(
                "the parameter `{parameter}` must be the text of a JSON array, \
                 of values or of arrays of them"
            );
            return Err(self.error(ErrorKind::InvalidValue, span, message));
        };
        let targets = self.arguments(targets, &Names::default())?;
        self.match_rows(rows, targets, span)
    }
}

/// The rows of constants in the text of a JSON array. A single value is a row of one.
fn json_rows(text: &Value, span: &Span) -> Option<Vec<Vec<Expression>>> {
    let Ok(Document::List(items)) = text.as_str()?.parse() else {
        return None;
    };
    let mut rows = Vec::new();
    for item in &items {
        let cells = match item {
            Document::List(cells) => &cells[..],
            single => std::slice::from_ref(single),
        };
        let mut row = Vec::new();
        for cell in cells {
            row.push(constant(cell.as_value()?, span));
        }
        rows.push(row);
    }
    Some(rows)
}
