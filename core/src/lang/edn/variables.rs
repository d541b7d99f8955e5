//! Variables: what they mean in a clause, and which of them an alternative binds.
//!
//! PomoLogic's compiler checks later that every rule is safe. But the translation must know
//! earlier what is bound, to decide what becomes of a `not` or a rule.

use std::collections::{BTreeMap, BTreeSet};

use super::Translator;
use super::alternatives::{Item, Sides, positive_terms};
use super::reader::{Form, Node};
use crate::lang::datalog::syntax::{Expression, ExpressionKind, Term, TermKind};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// What the variables of some clauses mean. By default, each means itself.
///
/// The clauses of an expanded rule, an `or-join` or a `not-join` end up in one body with those
/// around them, and yet share only some variables with those. So their others are renamed.
#[derive(Clone, Debug, Default)]
pub struct Names {
    /// What each shared variable stands for outside.
    pub given: BTreeMap<String, ExpressionKind>,
    /// What is appended to the name of any other variable.
    pub suffix: String,
}

impl Names {
    /// What a variable means, as an expression at `span`.
    pub fn meaning(&self, variable: &str, span: &Span) -> Expression {
        let kind = match self.given.get(variable) {
            Some(given) => given.clone(),
            None => ExpressionKind::Variable(format!("{variable}{}", self.suffix)),
        };
        Expression::new(kind, span)
    }
}

impl<'a> Translator<'a> {
    /// Names that share nothing yet with any other clauses.
    pub(super) fn private_names(&mut self) -> Names {
        Names {
            given: BTreeMap::new(),
            suffix: self.fresh(""),
        }
    }

    /// A variable, `_` or a constant. A keyword is the string of its name.
    pub(super) fn argument(&self, node: &Node, names: &Names) -> Result<Expression> {
        let span = &node.span;
        let kind = match &node.form {
            Form::Constant(value) => ExpressionKind::Constant(value.clone()),
            Form::Keyword(name) => ExpressionKind::Constant(name.into()),
            // `_` has a meaning only in a predicate within a pattern.
            Form::Symbol(blank) if blank == "_" && !names.given.contains_key("_") => {
                ExpressionKind::Wildcard
            }
            Form::Symbol(name) if node.is_variable_or_blank() => {
                return Ok(names.meaning(name, span));
            }
            Form::Vector(_) => {
                let message = "a lookup ref or tuple is not supported here; write a pattern for it";
                return Err(self.error(ErrorKind::Unsupported, span, message));
            }
            _ => {
                let message = "expected a variable, which starts with `?`, or a value";
                return Err(self.error(ErrorKind::Parse, span, message));
            }
        };
        Ok(Expression::new(kind, span))
    }

    pub(super) fn arguments<'n>(
        &self,
        nodes: impl IntoIterator<Item = &'n Node>,
        names: &Names,
    ) -> Result<Vec<Expression>> {
        let nodes = nodes.into_iter();
        nodes.map(|node| self.argument(node, names)).collect()
    }

    /// The names in a list of variables, such as a rule's head.
    pub(super) fn variable_names(
        &self,
        list: impl IntoIterator<Item = &'a Node>,
    ) -> Result<Vec<&'a str>> {
        let mut names = Vec::new();
        // Datomic puts those that must be bound in a vector of their own. Here that means nothing.
        for node in list.into_iter().flat_map(Node::items_or_self) {
            let Some(name) = node.variable() else {
                let message = "expected a variable, which starts with `?`";
                return Err(self.error(ErrorKind::Parse, &node.span, message));
            };
            names.push(name);
        }
        Ok(names)
    }
}

/// A variable, and a place where it is written.
#[derive(Clone, Copy)]
pub struct Mention<'e> {
    pub name: &'e str,
    pub span: &'e Span,
}

/// The variables of some expressions, in order and with repeats.
pub fn mentions<'e>(expressions: impl IntoIterator<Item = &'e Expression>) -> Vec<Mention<'e>> {
    let mut found = Vec::new();
    for expression in expressions {
        add_mentions(expression, &mut found);
    }
    found
}

fn add_mentions<'e>(expression: &'e Expression, found: &mut Vec<Mention<'e>>) {
    let span = &expression.span;
    match &expression.kind {
        ExpressionKind::Variable(name) => found.push(Mention { name, span }),
        ExpressionKind::Binary(_, operands) => {
            for operand in operands.iter() {
                add_mentions(operand, found);
            }
        }
        ExpressionKind::Call(_, operands) => {
            for operand in operands {
                add_mentions(operand, found);
            }
        }
        _ => {}
    }
}

/// The variables that a term needs, and those that it then binds.
struct Flow<'e> {
    needs: Vec<Mention<'e>>,
    binds: Vec<Mention<'e>>,
}

impl Flow<'_> {
    fn of(term: &Term) -> Flow<'_> {
        let sides = Sides::of(term);
        let mut needs = mentions(sides.read);
        let mut binds = mentions(sides.bound);
        if let TermKind::Aggregate(aggregate) = &term.kind {
            // The inputs are local to the aggregate. The other variables of its atom group it.
            needs.retain(|need| aggregate.inputs.iter().all(|input| input.text != need.name));
            binds.push(Mention {
                name: &aggregate.result.text,
                span: &aggregate.result.span,
            });
        }
        Flow { needs, binds }
    }
}

/// What the terms of an alternative bind, in the best order. A `not` binds nothing.
pub struct Bound<'e> {
    variables: BTreeSet<&'e str>,
    /// A variable that some term needs, and that is never bound.
    pub lacking: Option<Mention<'e>>,
}

impl Bound<'_> {
    pub fn by(items: &[Item]) -> Bound<'_> {
        let mut variables: BTreeSet<&str> = BTreeSet::new();
        let mut waiting: Vec<Flow<'_>> = positive_terms(items).map(Flow::of).collect();
        loop {
            let is_bound = |need: &Mention<'_>| variables.contains(need.name);
            let is_ready = |flow: &Flow<'_>| flow.needs.iter().all(is_bound);
            let Some(ready) = waiting.iter().position(is_ready) else {
                break;
            };
            let flow = waiting.swap_remove(ready);
            variables.extend(flow.binds.iter().map(|mention| mention.name));
        }
        let mut needs = waiting.iter().flat_map(|flow| &flow.needs);
        let lacking = needs.find(|need| !variables.contains(need.name)).copied();
        Bound { variables, lacking }
    }

    pub fn contains(&self, variable: &str) -> bool {
        self.variables.contains(variable)
    }

    /// Whether the alternative needs nothing from outside, and binds all these variables.
    pub fn suffices_for(&self, variables: &[&str]) -> bool {
        self.lacking.is_none() && variables.iter().all(|variable| self.contains(variable))
    }
}

/// Every variable of some items, those under `not` included.
pub fn all_variables(items: &[Item]) -> BTreeSet<&str> {
    let mut variables = BTreeSet::new();
    for item in items {
        match item {
            Item::Term(term) => {
                let Flow { needs, binds } = Flow::of(term);
                variables.extend(needs.iter().chain(&binds).map(|mention| mention.name));
            }
            Item::Not(alternatives, _) => {
                for inner in alternatives {
                    variables.extend(all_variables(inner));
                }
            }
        }
    }
    variables
}
