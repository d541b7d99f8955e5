//! Calls that bind variables: `[(function …) binding]`.
//!
//! PomoLogic has no collections among its values. So a written collection becomes a relation, which
//! the binding's variables are matched with:
//!
//! ```text
//! [(ground [1 2]) [?n ...]]       list 1(?n)       with the tuples (1) and (2)
//! ```

use std::slice;
use std::sync::Arc;

use super::Translator;
use super::alternatives::{Alternatives, Item, just, none_of};
use super::build::{aggregate, apply, assign, atom, compare, constant, holds, variable, wildcard};
use super::calls::{Call, comparison};
use super::reader::{Form, Node};
use super::variables::Names;
use crate::builtins::Comparison;
use crate::lang::datalog::syntax::{Aggregate, Expression, ExpressionKind, Name, Term};
use crate::model::Value;
use crate::program::Span;
use crate::{ErrorKind, Result};

/// What takes the result of a call, or an input.
pub struct Binding<'a> {
    /// Variables and blanks. There is at least one.
    pub targets: &'a [Node],
    pub kind: BindingKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum BindingKind {
    /// `?x` takes one value.
    Scalar,
    /// `[?x ?y]` takes one row.
    Tuple,
    /// `[?x ...]` and `[[?x ?y]]` take each of many rows.
    Rows,
}

impl<'a> Translator<'a> {
    pub(super) fn binding(&self, node: &'a Node) -> Result<Binding<'a>> {
        let (targets, kind) = match node.items() {
            None => (slice::from_ref(node), BindingKind::Scalar),
            Some([row, dots]) if dots.symbol() == Some("...") => {
                (row.items_or_self(), BindingKind::Rows)
            }
            Some([row]) if let Some(targets) = row.items() => (targets, BindingKind::Rows),
            Some(targets) => (targets, BindingKind::Tuple),
        };
        if targets.is_empty() || !targets.iter().all(Node::is_variable_or_blank) {
            let message = "expected a binding: ?x, [?x ?y], [?x ...] or [[?x ?y]]";
            return Err(self.error(ErrorKind::Parse, &node.span, message));
        }
        Ok(Binding { targets, kind })
    }

    /// The clause `[node binding]`, in which `node` is a call.
    pub(super) fn bind_result(
        &mut self,
        node: &'a Node,
        binding: &'a Node,
        names: &Names,
    ) -> Result<Alternatives> {
        let call = self.call(node)?;
        let span = call.span;
        let Binding { targets, kind } = self.binding(binding)?;
        let mut targets = self.arguments(targets, names)?;
        if kind == BindingKind::Scalar {
            return self.bind_scalar(node, &call, targets.remove(0), names);
        }
        match (call.name, call.arguments) {
            ("ground" | "identity", [collection])
                if let Form::Vector(items) | Form::Set(items) = &collection.form =>
            {
                let mut rows = Vec::new();
                for row in rows_of(items, kind) {
                    rows.push(self.expressions(row, &Names::default())?);
                }
                Ok(just([self.match_rows(rows, targets, span)?]))
            }
            ("range", [_] | [_, _]) if kind == BindingKind::Rows && targets.len() == 1 => {
                let mut bounds = self.expressions(call.arguments, names)?;
                if bounds.len() == 1 {
                    bounds.insert(0, constant(0, span));
                }
                let range = apply("range", bounds, span);
                Ok(just([assign(targets.remove(0), range, span)]))
            }
            _ => {
                let message = "only `ground` and `range` bind several values; \
                               other collections are not supported";
                Err(self.error(ErrorKind::Unsupported, &binding.span, message))
            }
        }
    }

    /// Binds one variable to the result of `call`, which was read from `node`.
    fn bind_scalar(
        &mut self,
        node: &'a Node,
        call: &Call<'a>,
        target: Expression,
        names: &Names,
    ) -> Result<Alternatives> {
        if let ("get-else", [entity, attribute, default]) = (call.name, call.arguments) {
            let default = self.argument(default, names)?;
            let slot = [
                self.argument(entity, names)?,
                self.argument(attribute, names)?,
            ];
            return match default.kind {
                ExpressionKind::Constant(value) => {
                    self.get_else_constant(call, slot, value, target)
                }
                _ => self.get_else_variable(call, slot, default, target),
            };
        }
        let is_test = call.name.ends_with('?') && !call.is_custom;
        if is_test || comparison(call.name).is_some() {
            return self.bind_outcome(node, target, names);
        }
        let value = self.expression(node, names)?;
        Ok(just([assign(target, value, call.span)]))
    }

    /// `get-else` as an aggregate over the slot's values, which gives the first or else `default`.
    /// This adds no alternatives, so a query can have many of them.
    fn get_else_constant(
        &mut self,
        call: &Call<'a>,
        [entity, attribute]: [Expression; 2],
        default: Value,
        target: Expression,
    ) -> Result<Alternatives> {
        let span = call.span;
        let function = self.fresh("get-else");
        let input = self.fresh("?value");
        let result = self.fresh("?found");
        let first_or_default = move |inputs: &[Vec<Value>]| match inputs.first() {
            Some(first) => Some(first[0].clone()),
            None => Some(default.clone()),
        };
        self.aggregates
            .insert(function.clone(), Arc::new(first_or_default));

        let found = Aggregate {
            result: Name::new(&result, span),
            function: Name::new(&function, span),
            inputs: vec![Name::new(&input, span)],
            atom: self.datom(
                call.space,
                [entity, attribute, variable(&input, span)],
                span,
            )?,
        };
        let copy = assign(target, variable(&result, span), span);
        Ok(just([aggregate(found, span), copy]))
    }

    /// `get-else` as two alternatives: the slot has a value, or it has none and `default` is taken.
    fn get_else_variable(
        &self,
        call: &Call<'a>,
        [entity, attribute]: [Expression; 2],
        default: Expression,
        target: Expression,
    ) -> Result<Alternatives> {
        let span = call.span;
        let has = |value: Expression| {
            let arguments = [entity.clone(), attribute.clone(), value];
            self.datom(call.space, arguments, span).map(holds)
        };
        let is_missing = Item::Not(just([has(wildcard(span))?]), span.clone());
        let found = vec![Item::Term(has(target.clone())?)];
        let defaulted = vec![is_missing, Item::Term(assign(target, default, span))];
        Ok(vec![found, defaulted])
    }

    /// A test has no value in PomoLogic. So either it passes and `target` is `true`, or it does not
    /// and `target` is `false`.
    fn bind_outcome(
        &mut self,
        test: &'a Node,
        target: Expression,
        names: &Names,
    ) -> Result<Alternatives> {
        let span = &test.span;
        let passes = self.predicate(test, names)?;
        let fails = none_of(passes.clone(), span);
        let gives = |outcome: bool| just([assign(target.clone(), constant(outcome, span), span)]);
        let mut either = self.both(passes, gives(true), span)?;
        either.extend(self.both(fails, gives(false), span)?);
        Ok(either)
    }

    /// Defines a relation with these rows, and returns the term that matches `targets` with it.
    pub(super) fn match_rows(
        &mut self,
        rows: Vec<Vec<Expression>>,
        targets: Vec<Expression>,
        span: &Span,
    ) -> Result<Term> {
        let name = self.fresh("list");
        if rows.is_empty() {
            // Only a rule can declare a relation, so an empty one gets a rule that never holds.
            let no = constant(false, span);
            let never = compare(constant(true, span), Comparison::Equal, no.clone(), span);
            self.define(&name, vec![no; targets.len()], vec![never], span);
        }
        for row in rows {
            if row.len() != targets.len() {
                let message = format!(
                    "a row has {} values, and the binding takes {}",
                    row.len(),
                    targets.len()
                );
                return Err(self.error(ErrorKind::Arity, span, message));
            }
            self.define(&name, row, Vec::new(), span);
        }
        Ok(holds(atom(&name, targets, span)))
    }
}

/// The rows that the items of a collection make for a binding that is not a scalar.
fn rows_of(items: &[Node], kind: BindingKind) -> Vec<&[Node]> {
    if kind == BindingKind::Tuple {
        return vec![items];
    }
    if items.iter().all(|item| item.items().is_none()) {
        return items.iter().map(slice::from_ref).collect();
    }
    // A single value among rows becomes an empty row, which is refused for its length.
    let rows = items.iter().map(|row| row.items().unwrap_or_default());
    rows.collect()
}
