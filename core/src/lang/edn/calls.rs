//! Predicates and functions. Clojure's names are translated, and any other is PomoLogic's or the application's.

use std::sync::Arc;

use super::clauses::{Alternatives, Item, Names, just};
use super::reader::{Form, Node};
use super::{Translator, atom, constant, holds, leaf, named, variable};
use crate::builtins::{Comparison, Operator};
use crate::lang::datalog::syntax::{Expression, ExpressionKind, Term, TermKind};
use crate::model::Value;
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

const COMPARISONS: [(&str, Comparison); 8] = [
    ("=", Comparison::Equal),
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("not=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::AtMost),
    (">", Comparison::Greater),
    (">=", Comparison::AtLeast),
];

const OPERATORS: [(&str, Operator); 5] = [
    ("+", Operator::Add),
    ("-", Operator::Subtract),
    ("*", Operator::Multiply),
    ("/", Operator::Divide),
    ("rem", Operator::Remainder),
];

const FUNCTIONS: [(&str, &str); 11] = [
    ("str", "concat"),
    ("count", "length"),
    ("includes?", "contains"),
    (".contains", "contains"),
    (".startsWith", "starts_with"),
    (".endsWith", "ends_with"),
    ("lower-case", "lower"),
    ("upper-case", "upper"),
    ("index-of", "position"),
    ("long", "integer"),
    ("int", "integer"),
];

const TYPE_TESTS: [(&str, &str); 5] = [
    ("string?", "string"),
    ("int?", "integer"),
    ("integer?", "integer"),
    ("double?", "double"),
    ("boolean?", "boolean"),
];

fn lookup<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, found)| *found)
}

fn binary(operator: Operator, left: Expression, right: Expression) -> Expression {
    let (span, depth) = (left.span.clone(), 1 + left.depth.max(right.depth));
    Expression {
        kind: ExpressionKind::Binary(operator, Box::new([left, right])),
        span,
        depth,
    }
}

fn apply(function: &str, operands: Vec<Expression>, span: &Span) -> Expression {
    let depth = 1 + operands
        .iter()
        .map(|operand| operand.depth)
        .max()
        .unwrap_or(0);
    Expression {
        kind: ExpressionKind::Call(named(function, span), operands),
        span: span.clone(),
        depth,
    }
}

impl<'a> Translator<'a> {
    /// A call's name without its namespace, and its arguments without the database.
    fn parts(&self, call: &'a Node) -> Result<(&'a str, Option<&'a str>, &'a [Node])> {
        let (name, arguments) = match &call.form {
            Form::List(items) if let Some(name) = items.first().and_then(Node::symbol) => {
                (name, &items[1..])
            }
            _ => {
                return Err(self.error(
                    ErrorKind::Parse,
                    &call.span,
                    "expected a call, such as (< ?age 30)",
                ));
            }
        };
        let is_custom = self.environment.functions.contains_key(name);
        let name = name
            .split_once('/')
            .filter(|(_, rest)| !is_custom && !rest.is_empty())
            .map_or(name, |(_, rest)| rest);
        Ok(
            match arguments
                .first()
                .and_then(Node::symbol)
                .and_then(|symbol| symbol.strip_prefix('$'))
            {
                Some(space) => (name, (!space.is_empty()).then_some(space), &arguments[1..]),
                None => (name, None, arguments),
            },
        )
    }

    fn operands(&self, nodes: &'a [Node], names: &Names) -> Result<Vec<Expression>> {
        nodes.iter().map(|node| self.value(node, names)).collect()
    }

    pub(super) fn predicate(&mut self, call: &'a Node, names: &Names) -> Result<Alternatives> {
        let ((name, space, arguments), span) = (self.parts(call)?, &call.span);
        let compare = |left, comparison, right| Term {
            kind: TermKind::Compare(left, comparison, right),
            span: span.clone(),
        };
        let not = |alternatives| vec![vec![Item::Not(alternatives, span.clone())]];
        match (name, arguments) {
            _ if self.environment.functions.contains_key(name) => {}
            ("not", [test]) => return self.predicate(test, names).map(not),
            ("or", [_, ..]) => {
                return Ok(arguments
                    .iter()
                    .map(|test| self.predicate(test, names))
                    .collect::<Result<Vec<_>>>()?
                    .concat());
            }
            ("and", _) => {
                return arguments.iter().try_fold(just([]), |all, test| {
                    let next = self.predicate(test, names)?;
                    self.both(all, next, span)
                });
            }
            ("missing?", [entity, attribute]) => {
                let cells = [
                    self.term(entity, names)?,
                    self.term(attribute, names)?,
                    leaf(ExpressionKind::Wildcard, span),
                ];
                return Ok(not(just([holds(self.datom(space, cells, span)?)])));
            }
            (
                "contains?",
                [
                    Node {
                        form: Form::Set(members),
                        ..
                    },
                    member,
                ],
            ) => {
                let (rows, member) = (
                    self.operands(members, &Names::default())?,
                    self.term(member, names)?,
                );
                return Ok(just([self.listed(
                    rows.into_iter().map(|cell| vec![cell]).collect(),
                    vec![member],
                    span,
                )?]));
            }
            ("zero?" | "pos?" | "neg?" | "even?" | "odd?", [number]) => {
                let mut number = self.value(number, names)?;
                if ["even?", "odd?"].contains(&name) {
                    number = binary(Operator::Remainder, number, constant(2, span));
                }
                let comparisons = [
                    ("pos?", Comparison::Greater),
                    ("neg?", Comparison::Less),
                    ("odd?", Comparison::NotEqual),
                ];
                return Ok(just([compare(
                    number,
                    lookup(&comparisons, name).unwrap_or(Comparison::Equal),
                    constant(0, span),
                )]));
            }
            (_, [value]) if let Some(of) = lookup(&TYPE_TESTS, name) => {
                let found = apply("type", vec![self.value(value, names)?], span);
                return Ok(just([compare(
                    found,
                    Comparison::Equal,
                    constant(of, span),
                )]));
            }
            (_, [_, _, ..]) if let Some(comparison) = lookup(&COMPARISONS, name) => {
                let operands = self.operands(arguments, names)?;
                let pairs = operands
                    .windows(2)
                    .map(|pair| compare(pair[0].clone(), comparison, pair[1].clone()));
                // Values are not all equal if any two differ.
                return Ok(if comparison == Comparison::NotEqual {
                    pairs.flat_map(|pair| just([pair])).collect()
                } else {
                    just(pairs)
                });
            }
            _ => {}
        }
        Ok(just([compare(
            self.value(call, names)?,
            Comparison::NotEqual,
            constant(false, span),
        )]))
    }

    /// `[(function …) binding]`
    pub(super) fn function(
        &mut self,
        call: &'a Node,
        binding: &'a Node,
        names: &Names,
    ) -> Result<Alternatives> {
        let ((name, space, arguments), span) = (self.parts(call)?, &call.span);
        let assign = |target, value| Term {
            kind: TermKind::Assign(vec![target], value),
            span: span.clone(),
        };
        let (targets, is_many) = self.binding(binding)?;
        let mut targets: Vec<Expression> = targets
            .into_iter()
            .map(|target| self.term(target, names))
            .collect::<Result<_>>()?;
        let is_scalar = binding.items().is_none();
        Ok(match (name, arguments) {
            (
                "ground" | "identity",
                [
                    Node {
                        form: Form::Vector(items) | Form::Set(items),
                        ..
                    },
                ],
            ) if !is_scalar => {
                let is_flat = items.iter().all(|item| item.items().is_none());
                let rows: Vec<&[Node]> = match (is_many, is_flat) {
                    (false, _) => vec![items],
                    (true, true) => items.chunks(1).collect(),
                    (true, false) => items
                        .iter()
                        .map(|row| row.items().unwrap_or_default())
                        .collect(),
                };
                let rows = rows
                    .into_iter()
                    .map(|row| self.operands(row, &Names::default()))
                    .collect::<Result<_>>()?;
                just([self.listed(rows, targets, span)?])
            }
            ("range", [_] | [_, _]) if is_many && targets.len() == 1 => {
                let mut bounds = self.operands(arguments, names)?;
                if bounds.len() == 1 {
                    bounds.insert(0, constant(0, span));
                }
                just([assign(targets.remove(0), apply("range", bounds, span))])
            }
            _ if !is_scalar => {
                let message = "only `ground` and `range` bind several values; other collections are not supported";
                return Err(self.error(ErrorKind::Unsupported, &binding.span, message));
            }
            ("get-else", [entity, attribute, default])
                if let ExpressionKind::Constant(default) = self.term(default, names)?.kind =>
            {
                let [function, input, result] =
                    ["get-else", "?value", "?found"].map(|stem| named(&self.fresh(stem), span));
                let first = move |inputs: &[Vec<Value>]| {
                    Some(inputs.first().map_or(&default, |first| &first[0]).clone())
                };
                self.aggregates
                    .insert(function.text.clone(), Arc::new(first));
                let atom = self.datom(
                    space,
                    [
                        self.term(entity, names)?,
                        self.term(attribute, names)?,
                        variable(&input.text, span),
                    ],
                    span,
                )?;
                let copy = assign(targets.remove(0), variable(&result.text, span));
                just([
                    Term {
                        kind: TermKind::Aggregate {
                            result,
                            function,
                            inputs: vec![input],
                            atom,
                        },
                        span: span.clone(),
                    },
                    copy,
                ])
            }
            ("get-else", [entity, attribute, default]) => {
                let [entity, attribute, default] =
                    [entity, attribute, default].map(|node| self.term(node, names));
                let (slot, target) = ([entity?, attribute?], targets.remove(0));
                let datom = |value| {
                    let [entity, attribute] = slot.clone();
                    self.datom(space, [entity, attribute, value], span)
                        .map(holds)
                };
                let missing = Item::Not(
                    just([datom(leaf(ExpressionKind::Wildcard, span))?]),
                    span.clone(),
                );
                vec![
                    vec![Item::Term(datom(target.clone())?)],
                    vec![missing, Item::Term(assign(target, default?))],
                ]
            }
            _ if lookup(&COMPARISONS, name).is_some()
                || (name.ends_with('?') && !self.environment.functions.contains_key(name)) =>
            {
                let (test, target) = (self.predicate(call, names)?, targets.remove(0));
                let [yes, no] = [true, false]
                    .map(|outcome| just([assign(target.clone(), constant(outcome, span))]));
                let fails = vec![vec![Item::Not(test.clone(), span.clone())]];
                [self.both(test, yes, span)?, self.both(fails, no, span)?].concat()
            }
            _ => just([assign(targets.remove(0), self.value(call, names)?)]),
        })
    }

    /// The variables of a binding, and whether it takes many rows: `?x`, `[?x ?y]`, `[?x ...]` or `[[?x ?y]]`.
    pub(super) fn binding(&self, binding: &'a Node) -> Result<(Vec<&'a Node>, bool)> {
        let (targets, is_many) = match binding.items() {
            None => (std::slice::from_ref(binding), false),
            Some([first, dots]) if dots.symbol() == Some("...") => {
                (first.items().unwrap_or(std::slice::from_ref(first)), true)
            }
            Some([row]) if let Some(targets) = row.items() => (targets, true),
            Some(targets) => (targets, false),
        };
        if targets.is_empty()
            || targets
                .iter()
                .any(|target| target.variable().is_none() && target.symbol() != Some("_"))
        {
            return Err(self.error(
                ErrorKind::Parse,
                &binding.span,
                "expected a binding: ?x, [?x ?y], [?x ...] or [[?x ?y]]",
            ));
        }
        Ok((targets.iter().collect(), is_many))
    }

    /// The term that matches `targets` with each of some constant rows.
    pub(super) fn listed(
        &mut self,
        rows: Vec<Vec<Expression>>,
        targets: Vec<Expression>,
        span: &Span,
    ) -> Result<Term> {
        let name = self.fresh("list");
        if rows.is_empty() {
            let never = TermKind::Compare(
                constant(true, span),
                Comparison::Equal,
                constant(false, span),
            );
            self.define(
                &name,
                vec![constant(false, span); targets.len()],
                vec![Term {
                    kind: never,
                    span: span.clone(),
                }],
                span,
            );
        }
        for row in rows {
            if row.len() != targets.len() {
                return Err(self.error(
                    ErrorKind::Arity,
                    span,
                    format!(
                        "a row has {} values, and the binding takes {}",
                        row.len(),
                        targets.len()
                    ),
                ));
            }
            self.define(&name, row, Vec::new(), span);
        }
        Ok(holds(atom(&name, targets, span)))
    }

    fn value(&self, node: &'a Node, names: &Names) -> Result<Expression> {
        if !matches!(node.form, Form::List(_)) {
            return self.term(node, names);
        }
        let ((name, _, arguments), span) = (self.parts(node)?, &node.span);
        let mut operands = self.operands(arguments, names)?;
        if operands.len()
            + operands
                .iter()
                .map(|operand| operand.depth)
                .max()
                .unwrap_or(0)
            > limits::NESTING
        {
            return Err(self.error(
                ErrorKind::NestingLimit,
                span,
                "this call is too long, or nests over 100 levels deep",
            ));
        }
        let is_simple = |position: usize| arguments[position].items().is_none();
        Ok(match (name, operands.len()) {
            _ if self.environment.functions.contains_key(name) => apply(name, operands, span),
            ("ground" | "identity", 1) => operands.remove(0),
            ("inc" | "dec", 1) => binary(
                Operator::Add,
                operands.remove(0),
                constant(if name == "inc" { 1 } else { -1 }, span),
            ),
            ("-", 1) => binary(Operator::Subtract, constant(0, span), operands.remove(0)),
            ("/", 1) => binary(Operator::Divide, constant(1, span), operands.remove(0)),
            ("quot", 2) => apply(
                "integer",
                vec![binary(
                    Operator::Divide,
                    operands.remove(0),
                    operands.remove(0),
                )],
                span,
            ),
            // These two repeat an operand, which would double the expression at each level.
            ("mod", 2) if is_simple(1) => {
                let steps = [Operator::Remainder, Operator::Add, Operator::Remainder];
                steps
                    .into_iter()
                    .fold(operands.remove(0), |left, operator| {
                        binary(operator, left, operands[0].clone())
                    })
            }
            ("subs", 3) if is_simple(1) => {
                operands[2] = binary(Operator::Subtract, operands[2].clone(), operands[1].clone());
                apply("substring", operands, span)
            }
            ("subs", 2) => apply("substring", operands, span),
            (_, 1..) if let Some(operator) = lookup(&OPERATORS, name) => operands
                .into_iter()
                .reduce(|left, right| binary(operator, left, right))
                .expect("there is one"),
            _ if lookup(&COMPARISONS, name).is_some()
                || [
                    "mod", "subs", "range", "pull", "q", "fulltext", "get-some", "tuple",
                ]
                .contains(&name) =>
            {
                return Err(self.error(
                    ErrorKind::Unsupported,
                    span,
                    format!("`{name}` is not supported in this form or place"),
                ));
            }
            _ => apply(
                lookup(&FUNCTIONS, name).unwrap_or(&name.trim_end_matches('?').replace('-', "_")),
                operands,
                span,
            ),
        })
    }
}
