//! Rules. One that binds all its variables by itself is a relation. One that needs its caller to, such as
//! `[(adult ?age) [(>= ?age 18)]]`, is expanded where it is called.

use super::clauses::{Alternatives, Names, just};
use super::negation::reach;
use super::reader::{Form, Node};
use super::{Translator, holds, named, variable};
use crate::lang::datalog::syntax::{Atom, Expression, ExpressionKind, Shape, Term, TermKind};
use crate::program::Span;
use crate::{ErrorKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Definition<'a> {
    /// Each with its variables, its clauses, and the place of its head.
    cases: Vec<(Vec<&'a str>, &'a [Node], &'a Span)>,
    state: State,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum State {
    #[default]
    Unread,
    /// It is being read, and perhaps has called itself meanwhile.
    Open {
        recurses: bool,
    },
    Relation,
    Expanded,
}

impl<'a> Translator<'a> {
    /// Takes a vector of rules, or one rule.
    pub(super) fn add_rules(&mut self, node: &'a Node) -> Result<()> {
        let items = node.items().unwrap_or(std::slice::from_ref(node));
        let is_one = items
            .first()
            .and_then(Node::items)
            .and_then(<[Node]>::first)
            .is_some_and(|first| first.symbol().is_some());
        for rule in if is_one {
            std::slice::from_ref(node)
        } else {
            items
        } {
            let parts = rule.items().and_then(<[Node]>::split_first);
            let parts = parts
                .and_then(|(head, clauses)| Some((head, head.items()?.split_first()?, clauses)));
            let Some((
                head,
                (
                    Node {
                        form: Form::Symbol(name),
                        ..
                    },
                    variables,
                ),
                clauses,
            )) = parts
            else {
                return Err(self.error(
                    ErrorKind::Parse,
                    &rule.span,
                    "expected a rule, such as [(parent ?a ?b) [?a :parent ?b]]",
                ));
            };
            let variables = self.each_variable(variables)?;
            let cases = &mut self.definitions.entry(name).or_default().cases;
            if cases
                .first()
                .is_some_and(|(first, ..)| first.len() != variables.len())
            {
                return Err(self.error(
                    ErrorKind::Arity,
                    &head.span,
                    format!("all heads of `{name}` must have the same number of variables"),
                ));
            }
            cases.push((variables, clauses, &head.span));
        }
        Ok(())
    }

    /// `(name argument …)`: a rule, or else any relation, by position or with a map of its attributes.
    pub(super) fn invoke(
        &mut self,
        space: Option<&str>,
        (name, place): (&'a str, &Span),
        arguments: &'a [Node],
        names: &Names,
        span: &Span,
    ) -> Result<Alternatives> {
        let shape = match arguments {
            [
                Node {
                    form: Form::Map(entries),
                    span,
                },
            ] => {
                let entry = |entry: &[Node]| match entry {
                    [
                        Node {
                            form: Form::Keyword(key),
                            span,
                        },
                        value,
                    ] => Ok((named(key, span), self.term(value, names)?)),
                    _ => Err(self.error(
                        ErrorKind::Parse,
                        span,
                        "expected a keyword and a value for each column, as in {:name ?name}",
                    )),
                };
                Shape::Relation(
                    named(name, place),
                    entries.chunks(2).map(entry).collect::<Result<_>>()?,
                )
            }
            _ => {
                let cells: Vec<Expression> = arguments
                    .iter()
                    .map(|argument| self.term(argument, names))
                    .collect::<Result<_>>()?;
                if self.definitions.contains_key(name) {
                    if space.is_some() {
                        return Err(self.error(
                            ErrorKind::Unsupported,
                            span,
                            "name the space in the rule's patterns, and not in its call",
                        ));
                    } else if self.read_rule(name)? == State::Expanded {
                        return self.expand(name, cells, span);
                    }
                }
                Shape::Positional(named(name, place), cells)
            }
        };
        Ok(just([holds(Atom {
            space: space.map(|space| named(space, span)),
            shape,
            span: span.clone(),
        })]))
    }

    fn set_state(&mut self, name: &'a str, state: State) -> State {
        std::mem::replace(&mut self.definitions.entry(name).or_default().state, state)
    }

    fn read_rule(&mut self, name: &'a str) -> Result<State> {
        match self.definitions[name].state {
            State::Unread => self.set_state(name, State::Open { recurses: false }),
            State::Open { .. } => return Ok(self.set_state(name, State::Open { recurses: true })),
            settled => return Ok(settled),
        };
        let (mut cases, mut stands_alone) = (Vec::new(), true);
        for (variables, clauses, span) in self.definitions[name].cases.clone() {
            for items in self.all(clauses, &Names::default())? {
                let (bound, unbound) = reach(&items);
                stands_alone &=
                    unbound.is_none() && variables.iter().all(|variable| bound.contains(variable));
                cases.push((
                    variables
                        .iter()
                        .map(|name| variable(name, span))
                        .collect::<Vec<_>>(),
                    items,
                    span,
                ));
            }
        }
        let recurses = self.definitions[name].state == State::Open { recurses: true };
        let state = if stands_alone || recurses {
            State::Relation
        } else {
            State::Expanded
        };
        self.set_state(name, state);
        for (head, items, span) in cases.into_iter().filter(|_| state == State::Relation) {
            let body = self.body(&items, &head, span)?;
            self.define(name, head, body, span);
        }
        Ok(state)
    }

    fn expand(
        &mut self,
        name: &'a str,
        cells: Vec<Expression>,
        span: &Span,
    ) -> Result<Alternatives> {
        let mut alternatives = Vec::new();
        for (variables, clauses, _) in self.definitions[name].cases.clone() {
            if variables.len() != cells.len() {
                return Err(self.error(
                    ErrorKind::Arity,
                    span,
                    format!(
                        "`{name}` takes {} arguments, not {}",
                        variables.len(),
                        cells.len()
                    ),
                ));
            }
            let (mut names, mut repeats) = (
                Names {
                    suffix: self.fresh(""),
                    ..Names::default()
                },
                Vec::new(),
            );
            for (variable, cell) in variables
                .into_iter()
                .zip(&cells)
                .filter(|(_, cell)| !matches!(cell.kind, ExpressionKind::Wildcard))
            {
                let first = names.given.insert(variable.to_owned(), cell.kind.clone());
                let same = |first| TermKind::Assign(vec![cell.clone()], super::leaf(first, span));
                repeats.extend(first.map(|first| Term {
                    kind: same(first),
                    span: span.clone(),
                }));
            }
            let body = self.all(clauses, &names)?;
            alternatives.extend(self.both(just(repeats), body, span)?);
        }
        Ok(alternatives)
    }
}
