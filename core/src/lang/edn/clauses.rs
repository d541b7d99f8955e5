//! Clauses to alternatives, each a list of terms that must all hold.

use std::collections::BTreeMap;

use super::negation::sides;
use super::reader::{Form, Node};
use super::{Translator, holds, leaf, named};
use crate::builtins::Comparison;
use crate::lang::datalog::syntax::{Atom, Expression, ExpressionKind, Shape, Term, TermKind};
use crate::model::json::ENTITY_KEY;
use crate::program::{SpaceName, Span};
use crate::schema::SYSTEM;
use crate::{ErrorKind, Result, limits};

/// Each `or` multiplies the alternatives, so their terms are counted.
const MOST_TERMS: usize = 50_000;

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly all are terms")]
pub enum Item {
    Term(Term),
    /// None of these may hold.
    Not(Alternatives, Span),
}

pub type Alternatives = Vec<Vec<Item>>;

/// What the variables of some clauses mean. One that is not `given` is their own, and gets the suffix.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub given: BTreeMap<String, ExpressionKind>,
    pub suffix: String,
}

impl Names {
    pub fn get(&self, variable: &str) -> ExpressionKind {
        self.given
            .get(variable)
            .cloned()
            .unwrap_or_else(|| ExpressionKind::Variable(format!("{variable}{}", self.suffix)))
    }
}

pub fn just(terms: impl IntoIterator<Item = Term>) -> Alternatives {
    vec![terms.into_iter().map(Item::Term).collect()]
}

/// About the memory that a copy takes.
fn bytes(expression: &Expression) -> usize {
    size_of::<Expression>()
        + match &expression.kind {
            ExpressionKind::Binary(_, operands) => operands.iter().map(bytes).sum(),
            ExpressionKind::Call(_, operands) => operands.iter().map(bytes).sum(),
            _ => expression.span.len(),
        }
}

pub fn size(alternatives: &Alternatives) -> usize {
    let of = |item: &Item| match item {
        Item::Not(inner, _) => 1 + size(inner),
        Item::Term(term) => 1 + sides(term).concat().into_iter().map(bytes).sum::<usize>() / 1024,
    };
    alternatives
        .iter()
        .map(|items| 1 + items.iter().map(of).sum::<usize>())
        .sum()
}

impl<'a> Translator<'a> {
    pub(super) fn spend(&mut self, terms: usize, span: &Span) -> Result<()> {
        self.spent = self.spent.saturating_add(terms);
        if self.spent > MOST_TERMS {
            let message =
                "this query has too many clauses or alternatives; move some `or` into a rule";
            return Err(self.error(ErrorKind::ProgramLimit, span, message));
        }
        Ok(())
    }

    /// The ways in which one of each can hold together.
    pub(super) fn both(
        &mut self,
        mut left: Alternatives,
        right: Alternatives,
        span: &Span,
    ) -> Result<Alternatives> {
        let copies = if right.len() > 1 {
            size(&left) * (right.len() - 1)
        } else {
            0
        };
        self.spend(copies + size(&right) * left.len(), span)?;
        if let [only] = &right[..] {
            left.iter_mut()
                .for_each(|items| items.extend_from_slice(only));
            return Ok(left);
        }
        Ok(left
            .iter()
            .flat_map(|ours| right.iter().map(move |theirs| [&ours[..], theirs].concat()))
            .collect())
    }

    pub(super) fn all(
        &mut self,
        clauses: impl IntoIterator<Item = &'a Node>,
        names: &Names,
    ) -> Result<Alternatives> {
        let mut all = vec![Vec::new()];
        for clause in clauses {
            if self.depth > limits::NESTING {
                return Err(self.error(
                    ErrorKind::NestingLimit,
                    &clause.span,
                    "clauses and rules nest over 100 levels deep",
                ));
            }
            self.depth += 1;
            let next = self.clause(clause, names)?;
            self.depth -= 1;
            all = self.both(all, next, &clause.span)?;
        }
        Ok(all)
    }

    fn clause(&mut self, clause: &'a Node, names: &Names) -> Result<Alternatives> {
        let span = &clause.span;
        let items = clause.items().unwrap_or_default();
        let (space, items) = match items
            .first()
            .and_then(Node::symbol)
            .and_then(|symbol| symbol.strip_prefix('$'))
        {
            Some(space) => ((!space.is_empty()).then_some(space), &items[1..]),
            None => (None, items),
        };
        let head = items
            .first()
            .and_then(Node::symbol)
            .filter(|symbol| !symbol.starts_with('?') && *symbol != "_");
        match (head, items) {
            (Some("not" | "not-join" | "or" | "or-join" | "and"), _) if space.is_some() => {
                Err(self.error(
                    ErrorKind::Unsupported,
                    span,
                    "name the space in each pattern, and not around them",
                ))
            }
            (Some("and"), [_, rest @ ..]) => self.all(rest, names),
            (Some("not"), [_, rest @ ..]) if !rest.is_empty() => {
                Ok(vec![vec![Item::Not(self.all(rest, names)?, span.clone())]])
            }
            (Some("or"), [_, rest @ ..]) if !rest.is_empty() => self.any(rest, names),
            (Some(join @ ("not-join" | "or-join")), [_, shared, rest @ ..]) if !rest.is_empty() => {
                let shared = self.variables(shared)?;
                // Comparing each with itself makes it an error if nothing binds it.
                let needed = shared
                    .iter()
                    .map(|variable| leaf(names.get(variable), span));
                let needed: Vec<Term> = needed
                    .map(|cell| Term {
                        kind: TermKind::Compare(cell.clone(), Comparison::Equal, cell),
                        span: span.clone(),
                    })
                    .collect();
                let given = shared
                    .into_iter()
                    .map(|variable| (variable.to_owned(), names.get(variable)))
                    .collect();
                let names = &Names {
                    given,
                    suffix: self.fresh(""),
                };
                if join == "or-join" {
                    return self.any(rest, names);
                }
                let negation = vec![vec![Item::Not(self.all(rest, names)?, span.clone())]];
                self.both(just(needed), negation, span)
            }
            (Some(word @ ("not" | "not-join" | "or" | "or-join")), _) => Err(self.error(
                ErrorKind::Parse,
                span,
                format!("this `{word}` has no clauses"),
            )),
            (Some(name), [_, arguments @ ..]) => {
                self.invoke(space, (name, &items[0].span), arguments, names, span)
            }
            (
                None,
                [
                    call @ Node {
                        form: Form::List(_),
                        ..
                    },
                ],
            ) => self.predicate(call, names),
            (
                None,
                [
                    call @ Node {
                        form: Form::List(_),
                        ..
                    },
                    binding,
                ],
            ) if !is_pattern_part(binding) => self.function(call, binding, names),
            (None, [_] | [_, _] | [_, _, _]) => self.pattern(space, items, names, span),
            (None, [_, _, _, rest @ ..]) if rest.iter().all(|part| part.symbol() == Some("_")) => {
                self.pattern(space, &items[..3], names, span)
            }
            (None, [_, _, _, transaction, ..]) => {
                let message = "a pattern's transaction is not supported; join with (current …), (written …) and (commit …)";
                Err(self.error(ErrorKind::Unsupported, &transaction.span, message))
            }
            _ => Err(self.error(
                ErrorKind::Parse,
                span,
                "expected a clause, such as [?e :name ?name], [(< ?age 30)] or (rule ?e)",
            )),
        }
    }

    fn any(&mut self, branches: &'a [Node], names: &Names) -> Result<Alternatives> {
        Ok(branches
            .iter()
            .map(|branch| self.all([branch], names))
            .collect::<Result<Vec<_>>>()?
            .concat())
    }

    /// The variables of a rule's head or a join. Those that must be bound stand in a vector of their own.
    pub(super) fn variables(&self, list: &'a Node) -> Result<Vec<&'a str>> {
        let items = list.items().ok_or_else(|| {
            self.error(
                ErrorKind::Parse,
                &list.span,
                "expected a vector of variables",
            )
        })?;
        self.each_variable(items)
    }

    pub(super) fn each_variable(
        &self,
        items: impl IntoIterator<Item = &'a Node>,
    ) -> Result<Vec<&'a str>> {
        let flat = items
            .into_iter()
            .flat_map(|item| item.items().unwrap_or(std::slice::from_ref(item)));
        flat.map(|item| {
            item.variable().ok_or_else(|| {
                self.error(
                    ErrorKind::Parse,
                    &item.span,
                    "expected a variable, which starts with `?`",
                )
            })
        })
        .collect()
    }

    /// `[entity attribute value]`. A part may be a predicate on its one variable, and an attribute `[:table :column]`.
    fn pattern(
        &mut self,
        space: Option<&str>,
        parts: &'a [Node],
        names: &Names,
        span: &Span,
    ) -> Result<Alternatives> {
        let (mut cells, mut tests, mut column) = (
            vec![leaf(ExpressionKind::Wildcard, span); 3],
            vec![Vec::new()],
            None,
        );
        for (position, part) in parts.iter().enumerate() {
            cells[position] = match &part.form {
                Form::Vector(path)
                    if position == 1
                        && let [Form::Keyword(table), Form::Keyword(name)] =
                            path.iter().map(|step| &step.form).collect::<Vec<_>>()[..] =>
                {
                    column = Some((named(table, &path[0].span), named(name, &path[1].span)));
                    continue;
                }
                Form::List(call) => {
                    let subject = call.iter().find_map(|item| {
                        item.symbol()
                            .filter(|symbol| symbol.starts_with('?') || *symbol == "_")
                    });
                    let subject = subject.ok_or_else(|| {
                        self.error(
                            ErrorKind::Parse,
                            &part.span,
                            "a predicate in a pattern takes a variable, or `_`",
                        )
                    })?;
                    let mut names = names.clone();
                    names.given.insert(
                        "_".to_owned(),
                        ExpressionKind::Variable(self.fresh("?value")),
                    );
                    let test = self.predicate(part, &names)?;
                    tests = self.both(tests, test, span)?;
                    leaf(names.get(subject), &part.span)
                }
                _ => self.term(part, names)?,
            };
        }
        let [entity, attribute, value] = cells.try_into().expect("there are three");
        let atom = match column {
            Some((table, column)) => {
                let shape = Shape::Relation(
                    table,
                    vec![(named(ENTITY_KEY, span), entity), (column, value)],
                );
                Atom {
                    space: space.map(|space| named(space, span)),
                    shape,
                    span: span.clone(),
                }
            }
            None => self.datom(space, [entity, attribute, value], span)?,
        };
        self.both(just([holds(atom)]), tests, span)
    }

    /// Matches single values, and also members, counters and text where there may be any.
    pub(super) fn datom(
        &self,
        space: Option<&str>,
        [entity, attribute, value]: [Expression; 3],
        span: &Span,
    ) -> Result<Atom> {
        let known = if let ExpressionKind::Constant(attribute) = &attribute.kind {
            Some(attribute)
        } else {
            None
        };
        let name = SpaceName {
            name: space.map(str::to_owned),
            as_of: None,
        };
        let has_only_registers = self
            .catalog
            .has_only_registers(&name, known)
            .map_err(|error| self.source.locate(error, span))?;
        let shape = if has_only_registers {
            Shape::Record(entity, vec![(attribute, value)])
        } else {
            Shape::Positional(
                named(&format!("{SYSTEM}.datoms"), span),
                vec![entity, attribute, value],
            )
        };
        Ok(Atom {
            space: space.map(|space| named(space, span)),
            shape,
            span: span.clone(),
        })
    }

    /// A variable, `_` or a constant. A keyword is the string of its name.
    pub(super) fn term(&self, node: &Node, names: &Names) -> Result<Expression> {
        let kind = match &node.form {
            Form::Constant(value) => ExpressionKind::Constant(value.clone()),
            Form::Keyword(name) => ExpressionKind::Constant(name.into()),
            Form::Symbol(blank) if blank == "_" => names
                .given
                .get("_")
                .cloned()
                .unwrap_or(ExpressionKind::Wildcard),
            Form::Symbol(variable) if variable.starts_with('?') => names.get(variable),
            Form::Vector(_) => {
                return Err(self.error(
                    ErrorKind::Unsupported,
                    &node.span,
                    "a lookup ref or tuple is not supported here; write a pattern for it",
                ));
            }
            _ => {
                return Err(self.error(
                    ErrorKind::Parse,
                    &node.span,
                    "expected a variable, which starts with `?`, or a value",
                ));
            }
        };
        Ok(leaf(kind, &node.span))
    }
}

/// Whether what follows a call is an attribute, and not a binding.
fn is_pattern_part(node: &Node) -> bool {
    matches!(node.form, Form::Keyword(_) | Form::Constant(_))
}
