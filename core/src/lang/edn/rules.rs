//! Rules, and the clauses that call them.
//!
//! In Datomic a rule may rely on its caller to bind its variables, while in PomoLogic each must be
//! safe by itself. So a rule is translated in one of two ways, which is settled at its first call.
//!
//! A rule that binds all its variables becomes a relation:
//!
//! ```text
//! [(weight ?p ?g) [?p :grams ?g]]               weight(?p, ?g) :- ?p{grams: ?g}.
//! (weight ?part ?w)                             weight(?part, ?w)
//! ```
//!
//! Any other is *expanded*: each call is replaced by the rule's clauses, with the call's arguments
//! for the head's variables, and new names for the others.
//!
//! ```text
//! [(heavy ?g) [(/ ?g 1000) ?k] [(> ?k 1)]]      nothing binds ?g
//! (heavy ?w)                                    ?k 1 := ?w / 1000, ?k 1 > 1
//! ```
//!
//! Expanding a recursive rule would never end. So a rule that is called while its own clauses are
//! being translated becomes a relation in any case, and is refused if it does not bind all its
//! variables. A rule that is never called is not translated at all.

use std::slice;

use super::Translator;
use super::alternatives::{Alternatives, just};
use super::build::{assign, atom_in, holds, variable};
use super::reader::{Form, Node};
use super::variables::{Bound, Names};
use crate::lang::datalog::syntax::{AtomKind, Expression, Name};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// All that is written under one rule's name. The rule holds if any of its cases does.
#[derive(Clone, Debug, Default)]
pub struct Definition<'a> {
    cases: Vec<Case<'a>>,
    state: State,
}

/// `[(name variable …) clause …]`
#[derive(Clone, Debug)]
struct Case<'a> {
    variables: Vec<&'a str>,
    clauses: &'a [Node],
    head_span: &'a Span,
}

/// How far the translation of a rule has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum State {
    #[default]
    Uncalled,
    /// Its clauses are being translated.
    Open,
    /// It is a relation, or will be once its clauses are translated.
    Relation,
    Expanded,
}

/// The clause `($space name argument …)`.
pub struct Invocation<'a> {
    pub space: Option<&'a str>,
    pub name: &'a str,
    pub name_span: &'a Span,
    pub arguments: &'a [Node],
    pub span: &'a Span,
}

impl<'a> Translator<'a> {
    /// Takes note of a vector of rules, or of one rule.
    pub(super) fn add_rules(&mut self, node: &'a Node) -> Result<()> {
        let is_one_rule = RuleParts::of(node).is_some();
        let rules = if is_one_rule {
            slice::from_ref(node)
        } else {
            node.items_or_self()
        };
        for rule in rules {
            self.add_case(rule)?;
        }
        Ok(())
    }

    fn add_case(&mut self, rule: &'a Node) -> Result<()> {
        let Some(parts) = RuleParts::of(rule) else {
            let message = "expected a rule, such as [(parent ?a ?b) [?a :parent ?b]]";
            return Err(self.error(ErrorKind::Parse, &rule.span, message));
        };
        let name = parts.name;
        let case = Case {
            variables: self.variable_names(parts.variables)?,
            clauses: parts.clauses,
            head_span: parts.head_span,
        };
        let cases = &mut self.definitions.entry(name).or_default().cases;
        if let Some(first) = cases.first()
            && first.variables.len() != case.variables.len()
        {
            let message = format!("all heads of `{name}` must have the same number of variables");
            return Err(self.error(ErrorKind::Arity, case.head_span, message));
        }
        cases.push(case);
        Ok(())
    }

    /// Calls a rule, or else any relation. Arguments go by position, or as a map by attribute.
    pub(super) fn invoke(
        &mut self,
        invocation: &Invocation<'a>,
        names: &Names,
    ) -> Result<Alternatives> {
        let Invocation {
            space, name, span, ..
        } = *invocation;
        let relation = Name::new(name, invocation.name_span);
        if let [map] = invocation.arguments
            && let Form::Map(entries) = &map.form
        {
            let arguments = self.named_arguments(entries, names, &map.span)?;
            let kind = AtomKind::Relation(relation, arguments);
            return Ok(just([holds(atom_in(space, kind, span))]));
        }
        let arguments = self.arguments(invocation.arguments, names)?;
        if self.definitions.contains_key(name) {
            if space.is_some() {
                let message = "name the space in the rule's patterns, and not in its call";
                return Err(self.error(ErrorKind::Unsupported, span, message));
            }
            self.note_call(name)?;
            if self.definitions[name].state == State::Expanded {
                return self.expand(name, &arguments, span);
            }
        }
        let kind = AtomKind::Positional(relation, arguments);
        Ok(just([holds(atom_in(space, kind, span))]))
    }

    /// The arguments in a map such as `{:name ?name}`.
    fn named_arguments(
        &self,
        entries: &[Node],
        names: &Names,
        span: &Span,
    ) -> Result<Vec<(Name, Expression)>> {
        let mut arguments = Vec::new();
        for entry in entries.chunks(2) {
            if let [key, value] = entry
                && let Some(attribute) = key.keyword()
            {
                let value = self.argument(value, names)?;
                arguments.push((Name::new(attribute, &key.span), value));
            } else {
                let message = "expected a keyword and a value for each column, as in {:name ?name}";
                return Err(self.error(ErrorKind::Parse, span, message));
            }
        }
        Ok(arguments)
    }

    fn set_state(&mut self, name: &'a str, state: State) {
        self.definitions.entry(name).or_default().state = state;
    }

    /// Settles whether a rule that is being called is a relation or is expanded.
    fn note_call(&mut self, name: &'a str) -> Result<()> {
        match self.definitions[name].state {
            State::Uncalled => self.translate_rule(name)?,
            // The call comes from within the rule's own clauses, so the rule is recursive.
            State::Open => self.set_state(name, State::Relation),
            State::Relation | State::Expanded => {}
        }
        Ok(())
    }

    /// Translates the clauses of a rule, and defines its relation unless it must be expanded.
    fn translate_rule(&mut self, name: &'a str) -> Result<()> {
        self.set_state(name, State::Open);
        let cases = self.definitions[name].cases.clone();
        let mut alternatives = Vec::new();
        let mut binds_all = true;
        for case in &cases {
            for items in self.all(case.clauses, &Names::default())? {
                binds_all &= Bound::by(&items).suffices_for(&case.variables);
                alternatives.push((case, items));
            }
        }
        let is_recursive = self.definitions[name].state == State::Relation;
        if !binds_all && !is_recursive {
            self.set_state(name, State::Expanded);
            return Ok(());
        }

        self.set_state(name, State::Relation);
        for (case, items) in alternatives {
            let span = case.head_span;
            let variables = case.variables.iter();
            let head: Vec<Expression> = variables.map(|name| variable(name, span)).collect();
            let body = self.body(&items, &head, span)?;
            self.define(name, head, body, span);
        }
        Ok(())
    }

    /// The clauses of a rule, with these arguments for the variables of its heads.
    fn expand(
        &mut self,
        name: &'a str,
        arguments: &[Expression],
        span: &Span,
    ) -> Result<Alternatives> {
        let mut alternatives = Vec::new();
        for case in self.definitions[name].cases.clone() {
            if case.variables.len() != arguments.len() {
                let message = format!(
                    "`{name}` takes {} arguments, not {}",
                    case.variables.len(),
                    arguments.len()
                );
                return Err(self.error(ErrorKind::Arity, span, message));
            }
            let mut names = self.private_names();
            let mut equalities = Vec::new();
            for (variable, argument) in case.variables.into_iter().zip(arguments) {
                // A variable that gets `_` stays private to the rule.
                if argument.is_wildcard() {
                    continue;
                }
                let meaning = argument.kind.clone();
                // A head such as `(same ?x ?x)` asks for two arguments to be equal.
                if let Some(earlier) = names.given.insert(variable.to_owned(), meaning) {
                    let earlier = Expression::new(earlier, span);
                    equalities.push(assign(argument.clone(), earlier, span));
                }
            }
            let body = self.all(case.clauses, &names)?;
            alternatives.extend(self.both(just(equalities), body, span)?);
        }
        Ok(alternatives)
    }
}

/// A form that looks like `[(name variable …) clause …]`, taken apart.
struct RuleParts<'a> {
    name: &'a str,
    variables: &'a [Node],
    clauses: &'a [Node],
    head_span: &'a Span,
}

impl RuleParts<'_> {
    fn of(node: &Node) -> Option<RuleParts<'_>> {
        let (head, clauses) = node.items()?.split_first()?;
        let (name, variables) = head.items()?.split_first()?;
        Some(RuleParts {
            name: name.symbol()?,
            variables,
            clauses,
            head_span: &head.span,
        })
    }
}
