//! Calls that are tests: `[(predicate …)]`.
//!
//! PomoLogic has no operators on truth values, so `and`, `or` and `not` within a predicate are
//! multiplied out as they are between clauses.

use super::Translator;
use super::alternatives::{Alternatives, just, none_of};
use super::build::{apply, binary, compare, constant, holds, wildcard};
use super::calls::{Call, comparison};
use super::reader::{Form, Node};
use super::variables::Names;
use crate::Result;
use crate::builtins::{Comparison, Operator};
use crate::lang::datalog::syntax::Expression;
use crate::program::Span;

impl<'a> Translator<'a> {
    /// The ways in which the test in `node` passes.
    pub(super) fn predicate(&mut self, node: &'a Node, names: &Names) -> Result<Alternatives> {
        let Call {
            name,
            is_custom,
            space,
            arguments,
            span,
        } = self.call(node)?;
        match (name, arguments) {
            _ if is_custom => self.is_not_false(node, names),
            ("not", [test]) => Ok(none_of(self.predicate(test, names)?, span)),
            ("or", [_, ..]) => {
                let mut any = Vec::new();
                for test in arguments {
                    any.extend(self.predicate(test, names)?);
                }
                Ok(any)
            }
            ("and", _) => {
                let mut all = just([]);
                for test in arguments {
                    let next = self.predicate(test, names)?;
                    all = self.both(all, next, span)?;
                }
                Ok(all)
            }
            ("missing?", [entity, attribute]) => {
                let entity = self.argument(entity, names)?;
                let attribute = self.argument(attribute, names)?;
                let present = self.datom(space, [entity, attribute, wildcard(span)], span)?;
                Ok(none_of(just([holds(present)]), span))
            }
            ("contains?", [set, member]) if let Form::Set(members) = &set.form => {
                let members = self.expressions(members, &Names::default())?;
                let rows = members.into_iter().map(|member| vec![member]).collect();
                let member = self.argument(member, names)?;
                Ok(just([self.match_rows(rows, vec![member], span)?]))
            }
            ("zero?" | "pos?" | "neg?" | "even?" | "odd?", [number]) => {
                Ok(number_test(name, self.expression(number, names)?, span))
            }
            (_, [value]) if let Some(wanted) = tested_type(name) => {
                let found = apply("type", vec![self.expression(value, names)?], span);
                let wanted = constant(wanted, span);
                Ok(just([compare(found, Comparison::Equal, wanted, span)]))
            }
            (_, [_, _, ..]) if let Some(comparison) = comparison(name) => {
                let operands = self.expressions(arguments, names)?;
                Ok(compare_neighbours(comparison, &operands, span))
            }
            _ => self.is_not_false(node, names),
        }
    }

    /// Any other call is a test as in Clojure: every value passes but `false`.
    fn is_not_false(&self, call: &'a Node, names: &Names) -> Result<Alternatives> {
        let span = &call.span;
        let result = self.expression(call, names)?;
        let test = compare(result, Comparison::NotEqual, constant(false, span), span);
        Ok(just([test]))
    }
}

/// A test of a number's sign or parity. Each is a comparison with 0.
fn number_test(name: &str, mut number: Expression, span: &Span) -> Alternatives {
    if matches!(name, "even?" | "odd?") {
        number = binary(Operator::Remainder, number, constant(2, span));
    }
    let comparison = match name {
        "pos?" => Comparison::Greater,
        "neg?" => Comparison::Less,
        "odd?" => Comparison::NotEqual,
        _ => Comparison::Equal,
    };
    just([compare(number, comparison, constant(0, span), span)])
}

/// The type that a predicate tests for, as PomoLogic's `type` names it.
fn tested_type(name: &str) -> Option<&'static str> {
    match name {
        "string?" => Some("string"),
        "int?" | "integer?" => Some("integer"),
        "double?" => Some("double"),
        "boolean?" => Some("boolean"),
        _ => None,
    }
}

/// `(< a b c)` is `a < b` and `b < c`.
fn compare_neighbours(
    comparison: Comparison,
    operands: &[Expression],
    span: &Span,
) -> Alternatives {
    let tests = operands
        .windows(2)
        .map(|pair| compare(pair[0].clone(), comparison, pair[1].clone(), span));
    if comparison == Comparison::NotEqual {
        // `not=` says that the values are not all equal, so one pair that differs is enough.
        tests.flat_map(|test| just([test])).collect()
    } else {
        just(tests)
    }
}
