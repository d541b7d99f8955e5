//! Telling the kinds of clause apart, and translating those that hold other clauses.
//!
//! ```text
//! (and …) (or …) (not …)               here
//! (or-join [?x] …) (not-join [?x] …)   here
//! (name argument …)                    `rules`
//! [(predicate …)]                      `predicates`
//! [(function …) binding]               `bindings`
//! [entity attribute value]             `patterns`
//! ```
//!
//! Round and square brackets are alike around a clause: its first item decides.

use super::Translator;
use super::alternatives::{Alternatives, just, none_of};
use super::build::compare;
use super::reader::{Form, Node, split_space};
use super::rules::Invocation;
use super::variables::Names;
use crate::builtins::Comparison;
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

impl<'a> Translator<'a> {
    /// The ways in which all these clauses hold.
    pub(super) fn all(
        &mut self,
        clauses: impl IntoIterator<Item = &'a Node>,
        names: &Names,
    ) -> Result<Alternatives> {
        let mut all = just([]);
        for clause in clauses {
            // The reader limits how deep a text nests, but rules that call rules go deeper.
            if self.depth > limits::NESTING {
                let message = "clauses and rules nest over 100 levels deep";
                return Err(self.error(ErrorKind::NestingLimit, &clause.span, message));
            }
            self.depth += 1;
            let next = self.clause(clause, names)?;
            self.depth -= 1;
            all = self.both(all, next, &clause.span)?;
        }
        Ok(all)
    }

    /// The ways in which any of these clauses holds.
    fn any(&mut self, branches: &'a [Node], names: &Names) -> Result<Alternatives> {
        let mut any = Vec::new();
        for branch in branches {
            any.extend(self.all([branch], names)?);
        }
        Ok(any)
    }

    fn clause(&mut self, clause: &'a Node, names: &Names) -> Result<Alternatives> {
        let span = &clause.span;
        let (space, items) = split_space(clause.items().unwrap_or_default());
        let [first, rest @ ..] = items else {
            let message = "expected a clause, such as [?e :name ?name], [(< ?age 30)] or (rule ?e)";
            return Err(self.error(ErrorKind::Parse, span, message));
        };
        if let Some(name) = first.symbol()
            && !first.is_variable_or_blank()
        {
            if !matches!(name, "and" | "or" | "not" | "or-join" | "not-join") {
                let invocation = Invocation {
                    space,
                    name,
                    name_span: &first.span,
                    arguments: rest,
                    span,
                };
                return self.invoke(&invocation, names);
            }
            if space.is_some() {
                let message = "name the space in each pattern, and not around them";
                return Err(self.error(ErrorKind::Unsupported, span, message));
            }
            return self.connective(name, rest, names, span);
        }
        match rest {
            [] if first.is_list() => self.predicate(first, names),
            [binding] if first.is_list() && !is_attribute(binding) => {
                self.bind_result(first, binding, names)
            }
            _ => self.pattern(space, items, names, span),
        }
    }

    /// `(word operand …)`, where the word is `and`, `or`, `not`, `or-join` or `not-join`.
    fn connective(
        &mut self,
        word: &str,
        operands: &'a [Node],
        names: &Names,
        span: &Span,
    ) -> Result<Alternatives> {
        match (word, operands) {
            ("and", _) => self.all(operands, names),
            ("or", [_, ..]) => self.any(operands, names),
            ("not", [_, ..]) => Ok(none_of(self.all(operands, names)?, span)),
            ("or-join", [shared, branches @ ..]) if !branches.is_empty() => {
                let shared = self.join_variables(shared)?;
                let inner = self.names_sharing(&shared, names, span);
                self.any(branches, &inner)
            }
            ("not-join", [shared, clauses @ ..]) if !clauses.is_empty() => {
                self.not_join(shared, clauses, names, span)
            }
            _ => {
                let message = format!("this `{word}` has no clauses");
                Err(self.error(ErrorKind::Parse, span, message))
            }
        }
    }

    fn not_join(
        &mut self,
        shared: &'a Node,
        clauses: &'a [Node],
        names: &Names,
        span: &Span,
    ) -> Result<Alternatives> {
        let shared = self.join_variables(shared)?;
        let inner = self.names_sharing(&shared, names, span);
        let negation = none_of(self.all(clauses, &inner)?, span);
        // A shared variable that nothing outside binds would quietly become local to the `not`.
        // Comparing each with itself makes that an error.
        let demands = shared.iter().map(|name| {
            let variable = names.meaning(name, span);
            compare(variable.clone(), Comparison::Equal, variable, span)
        });
        self.both(just(demands), negation, span)
    }

    /// The variables that an `or-join` or a `not-join` lists.
    fn join_variables(&self, list: &'a Node) -> Result<Vec<&'a str>> {
        let Some(items) = list.items() else {
            let message = "expected a vector of variables";
            return Err(self.error(ErrorKind::Parse, &list.span, message));
        };
        self.variable_names(items)
    }

    /// Names in which the `shared` variables mean what they do in `outer`, and all others are new.
    fn names_sharing(&mut self, shared: &[&str], outer: &Names, span: &Span) -> Names {
        let mut inner = self.private_names();
        for &variable in shared {
            let meaning = outer.meaning(variable, span);
            inner.given.insert(variable.to_owned(), meaning.kind);
        }
        inner
    }
}

/// Whether what follows a call is an attribute, and not a binding. If so, the call is a predicate
/// on a pattern's entity, as in `[(string? ?e) :name]`.
fn is_attribute(node: &Node) -> bool {
    matches!(node.form, Form::Keyword(_) | Form::Constant(_))
}
