//! Lowering: one rule's syntax to its checked form.
//!
//! The checked form has fewer kinds of things, so that the engine has fewer to handle. Its atoms
//! are over one relation each, and hold only variables, constants and `_`. Each written *term*
//! becomes one or more *literals*:
//!
//! ```text
//! light(part: P, kilos: G / 1000) :- P{grams: G, maker: _}, G < 2 * $limit, !P{a: 1, b: 2}.
//!
//! written                  lowered, with 200 for `$limit`
//! part: P, kilos: …        light(P, K)             attributes go by position
//! G / 1000                 K := G / 1000           an argument is computed into a fresh variable
//! P{grams: G, maker: _}    value(P, "grams", G)    a record is an atom for each attribute
//!                          value(P, "maker", _)
//! G < 2 * $limit           G < 400                 constant parts are computed now
//! !P{a: 1, b: 2}           !match2(P)              one atom stands for several, by a new rule:
//!
//! match2(P) :- value(P, "a", 1), value(P, "b", 2).
//! ```
//!
//! The rule is then checked by [`safety`], and last `entities` adjusts its joins on entities.

mod atoms;
mod bindings;
mod entities;
mod expression;
mod tables;

use std::collections::BTreeMap;
use std::sync::Arc;

#[cfg(feature = "sql")]
pub(crate) use expression::folded;

use super::compiler::{Compiler, MAIN_UNIT, Scope};
use super::syntax::{self, Term, TermKind};
use crate::program::safety::{self, Places};
use crate::program::{
    Argument, Gate, Literal, Origin, Relation, RelationId, Rule, Span, Text, Variable,
};
use crate::{Error, ErrorKind, Result, limits};

/// The name of every variable that has none in the text.
const UNNAMED: &str = "_";

/// Lowers a rule for `relation`, which is declared already.
pub(super) fn rule(
    compiler: &mut Compiler<'_>,
    scope: Scope,
    text: &Arc<Text>,
    relation: RelationId,
    written: &syntax::Rule,
) -> Result<Rule> {
    let mut lowering = Lowering::new(compiler, scope, text, written.head_span.clone());
    lowering.head(relation, written)?;
    lowering.body(&written.body)?;
    lowering.finish()
}

/// Lowers `?- body.` to the relation that holds its result.
pub(super) fn query(
    compiler: &mut Compiler<'_>,
    text: &Arc<Text>,
    query: &syntax::Query,
) -> Result<Relation> {
    let last = query.body.last().map_or(&query.start, |term| &term.span);
    let span = query.start.start..last.end;
    let mut lowering = Lowering::new(compiler, Scope::Unit(MAIN_UNIT), text, span);
    lowering.body(&query.body)?;
    let mut columns = Vec::new();
    for variable in lowering.shown_variables()? {
        columns.push(lowering.rule.variables[variable].clone());
        lowering.rule.head.push(Argument::Variable(variable));
    }
    Ok(Relation {
        rules: vec![lowering.finish()?],
        ..Relation::new("?-", columns, Origin::Rules)
    })
}

/// A rule that is being lowered.
struct Lowering<'a, 'b> {
    compiler: &'a mut Compiler<'b>,
    scope: Scope,
    rule: Rule,
    /// Where each variable and literal of `rule` was written.
    places: Places,
    /// The variables that have a name in the text.
    names: BTreeMap<String, Variable>,
    /// The place of the term that is being lowered, or of the head.
    term: Span,
}

impl<'a, 'b> Lowering<'a, 'b> {
    fn new(compiler: &'a mut Compiler<'b>, scope: Scope, text: &Arc<Text>, span: Span) -> Self {
        Lowering {
            compiler,
            scope,
            rule: Rule::blank(text, &span),
            places: Places::default(),
            names: BTreeMap::new(),
            term: span,
        }
    }

    fn head(&mut self, relation: RelationId, written: &syntax::Rule) -> Result<()> {
        let Relation { name, columns, .. } = self.compiler.program.relations[relation].clone();
        self.rule.head = self.arguments(&name, &columns, &written.arguments)?;

        // A head must give every column. `Any` comes from a `_`, or from a column left out.
        let mut head = self.rule.head.iter();
        let Some(missing) = head.position(|argument| *argument == Argument::Any) else {
            return Ok(());
        };
        let column = &columns[missing];
        let mut arguments = written.arguments.iter();
        if let Some((_, wildcard)) = arguments.find(|(name, _)| name.text == *column) {
            return Err(self.error(ErrorKind::Unsafe, &wildcard.span, "a head cannot hold `_`"));
        }
        let message =
            format!("this head lacks `{column}`; all heads of a relation have the same attributes");
        Err(self.error(ErrorKind::Arity, &written.head_span, message))
    }

    fn body(&mut self, terms: &[Term]) -> Result<()> {
        for term in terms {
            self.term = term.span.clone();
            self.lower_term(&term.kind)?;
        }
        safety::group_aggregates(&mut self.rule, &self.places)
    }

    fn lower_term(&mut self, term: &TermKind) -> Result<()> {
        let literal = match term {
            TermKind::Atom { cid: None, atom } => {
                for atom in self.atoms(atom)? {
                    self.push(Literal::Atom(atom))?;
                }
                return Ok(());
            }
            TermKind::Atom {
                cid: Some(cid),
                atom,
            } => self.bind_cid(cid, atom)?,
            TermKind::Not(atom) => Literal::Not(self.negated_atom(atom)?),
            TermKind::Aggregate(aggregate) => Literal::Aggregate(self.aggregate(aggregate)?),
            TermKind::Compare(left, comparison, right) => {
                Literal::Compare(self.expression(left)?, *comparison, self.expression(right)?)
            }
            TermKind::Assign(targets, expression) => self.assignment(targets, expression)?,
        };
        self.push(literal)
    }

    /// The columns of a query: the variables that its body binds, in the order of first mention.
    /// A name that starts with `_` hides its variable.
    fn shown_variables(&self) -> Result<Vec<Variable>> {
        let bound = safety::check_bound(&self.rule, &self.places)?;
        let mut shown = Vec::new();
        for (name, &variable) in &self.names {
            if bound[variable] && !name.starts_with('_') {
                shown.push(variable);
            }
        }
        shown.sort_by_key(|variable| self.places.variables[*variable].start);
        Ok(shown)
    }

    fn finish(mut self) -> Result<Rule> {
        safety::check_bound(&self.rule, &self.places)?;
        if !self.compiler.allows(self.scope, Gate::Cartesian) {
            safety::check_connected(&self.rule, &self.places)?;
        }
        // This comes last, because the variables and literals that it adds have no places.
        entities::match_by_content(&mut self.rule, &self.compiler.program);
        Ok(self.rule)
    }

    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.rule.text.error(kind, span, message)
    }

    /// Whether the rule sees the application's functions and aggregates. The library's rules do
    /// not, so that no application can change what they mean.
    fn sees_application(&self) -> bool {
        matches!(self.scope, Scope::Unit(_))
    }

    /// Adds a literal to the body, as part of the current term.
    fn push(&mut self, literal: Literal) -> Result<()> {
        self.check_body_length(self.rule.body.len() + 1)?;
        self.rule.body.push(literal);
        self.places.literals.push(self.term.clone());
        Ok(())
    }

    fn check_body_length(&self, literals: usize) -> Result<()> {
        if literals > limits::BODY_TERMS {
            let message = format!(
                "a rule has at most {} terms; split this one",
                limits::BODY_TERMS
            );
            return Err(self.error(ErrorKind::ProgramLimit, &self.term, message));
        }
        Ok(())
    }

    /// A new variable without a name.
    fn fresh(&mut self, span: &Span) -> Variable {
        self.places.variables.push(span.clone());
        self.rule.add_variable(UNNAMED.to_owned())
    }

    /// The variable with this name, which is new at its first mention. Each `_` is a new one.
    fn variable(&mut self, name: &str, span: &Span) -> Variable {
        if let Some(&known) = self.names.get(name) {
            return known;
        }
        let variable = self.fresh(span);
        if name != UNNAMED {
            self.rule.variables[variable] = name.to_owned();
            self.names.insert(name.to_owned(), variable);
        }
        variable
    }
}
