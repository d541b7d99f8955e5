//! Lowering: a query's syntax tree to rules.
//!
//! # How a SELECT becomes a rule
//!
//! The examples in this folder all use one table, in which the bike lacks the column `inside`:
//!
//! ```text
//! parts:   name (key)   inside   grams
//!          bike                   9000
//!          wheel        bike       400
//!          hub          wheel      190
//!          rim          wheel      190
//! ```
//!
//! The store has no rows, only triples `value(Entity, Attribute, Value)`. So a row is a variable
//! for its entity, and each column that a query names is one more lookup. The clauses are lowered
//! in the order of their meaning, and each adds literals to the body of the same rule:
//!
//! ```text
//! SELECT name, inside FROM parts WHERE grams < 500
//!
//! result(Name, Inside) :-
//!     value(Row, "name", Name),                     FROM: the entities parts/… that have the key
//!     value(Row, "grams", Grams), Grams < 500,      WHERE: a row without `grams` cannot pass
//!     Inside := only V : value(Row, "inside", V).   SELECT: absent if the row has no value
//! ```
//!
//! `X := f V : atom` is the aggregate `f` of `V` over the matches of the atom.
//!
//! The order of the literals means nothing. Since they are all in one rule, the planner sees every
//! constant, range and join at once, and here starts from the index on `grams`. To see the rules of
//! any query, run `pomo query --lang sql --explain`.
//!
//! # The rest of SQL
//!
//! What one rule cannot say gets helper relations:
//!
//! | SQL | Becomes | In |
//! |---|---|---|
//! | WITH, UNION, EXCEPT, INTERSECT | relations, more rules, negation, a join | `query` |
//! | SELECT | one rule | `select` |
//! | a table | an atom | `from` |
//! | JOIN | the literals of both sides; if outer, also negation | `join` |
//! | a column | a variable, and perhaps a lookup | `scope`, `cell` |
//! | WHERE, ON, HAVING | literals that can use an index | `condition` |
//! | other expressions | calls of functions | `expression`, `typed` |
//! | a subquery | an atom, its negation, or an aggregate | `subquery`, `decorrelate` |
//! | GROUP BY | aggregates over a relation of the rows | `group`, `aggregate` |
//! | ORDER BY, LIMIT, OFFSET | sort keys, and an aggregate over them | `order_and_limit` |
//! | INSERT, UPDATE, DELETE | a query for the rows to write | `writes` |
//!
//! Negation and aggregates need their relation complete first. So a recursive query cannot read
//! itself through anything that becomes one of those.
//!
//! All rules of a statement share one numbering of variables, so that literals can be copied from
//! one rule into another. `relations` collects the rules, and `rules` numbers each afresh at the
//! end.

mod aggregate;
mod cell;
mod condition;
mod decorrelate;
mod expression;
mod from;
mod group;
mod join;
mod order_and_limit;
mod query;
mod relations;
mod rules;
mod scope;
mod select;
mod subquery;
mod typed;
mod writes;

use std::sync::Arc;

use query::NamedRelation;
use relations::PendingRule;
use scope::Frame;
pub use writes::NewValue;

use super::syntax::CreateView;
use crate::lang::datalog::compiler::{Compiler, Scope};
use crate::program::{Gate, Literal, RelationId, Span, Text, Variable};
use crate::{Error, ErrorKind, Result, limits};

/// The number of the space that a script runs in, as it is now.
pub const OWN_SPACE: usize = 0;
/// The script among the compiler's texts. The others are modules that it reads.
pub const OWN_UNIT: Scope = Scope::Unit(0);

/// Outer joins and subqueries copy literals, so the text's length does not bound a statement's
/// size.
const MAX_VARIABLES: usize = 200_000;

/// Lowers one statement or view. `'s` is the lifetime of its syntax tree.
///
/// In its methods, an argument named `written` is syntax, as opposed to what that is lowered to.
pub struct Builder<'a, 'b, 's> {
    compiler: &'a mut Compiler<'b>,
    text: &'a Arc<Text>,
    /// The number of the space whose tables are meant.
    space: usize,
    /// The name of each variable, which only plans show.
    variables: Vec<String>,
    /// The rules so far, in the order in which they were made.
    pending: Vec<PendingRule>,
    /// The queries of WITH that can be named. Later ones hide earlier ones.
    named: Vec<NamedRelation>,
    /// The SELECT that is being lowered, after those that it is a subquery of. The first frame is
    /// for expressions outside any SELECT, so this is never empty.
    frames: Vec<Frame<'s>>,
    /// The size of all expressions so far. That of an alias counts each time that it is named.
    expression_size: usize,
}

/// Adds a view to the program, as a relation with this name.
pub fn view(
    compiler: &mut Compiler<'_>,
    text: &Arc<Text>,
    space: usize,
    name: &str,
    view: &CreateView,
) -> Result<RelationId> {
    Builder::build(compiler, text, space, |builder| {
        let rows = builder.query(&view.query)?;
        let rows = builder.renamed(rows, &view.columns)?;
        Ok(builder.relation(name, rows))
    })
}

impl<'s> Builder<'_, '_, 's> {
    /// Adds to the compiler's program the relations that `lower` makes.
    pub(super) fn build<T>(
        compiler: &mut Compiler<'_>,
        text: &Arc<Text>,
        space: usize,
        lower: impl FnOnce(&mut Builder<'_, '_, 's>) -> Result<T>,
    ) -> Result<T> {
        let mut builder = Builder {
            compiler,
            text,
            space,
            variables: Vec::new(),
            pending: Vec::new(),
            named: Vec::new(),
            frames: vec![Frame::default()],
            expression_size: 0,
        };
        let lowered = lower(&mut builder)?;
        builder.finish()?;
        Ok(lowered)
    }

    /// A new variable. Its name need not be unique.
    fn variable(&mut self, name: &str) -> Variable {
        self.variables.push(name.to_owned());
        self.variables.len() - 1
    }

    fn error(&self, kind: ErrorKind, span: &Span, message: impl Into<String>) -> Error {
        self.text.error(kind, span, message)
    }

    /// Whether the script has opened a gate, or this is a stored view, which has passed them all.
    fn allows(&self, gate: Gate) -> bool {
        self.compiler.is_in_stored_view || self.compiler.allows(OWN_UNIT, gate)
    }

    /// Lowers one level deeper. The parser's bound on nesting is not enough to protect the stack,
    /// since lowering goes on through the views that a query reads.
    fn nested<T>(&mut self, span: &Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.compiler.depth > limits::NESTING {
            let message = "with its views, this nests over 100 levels deep";
            return Err(self.error(ErrorKind::NestingLimit, span, message));
        }
        self.compiler.depth += 1;
        let lowered = lower(self);
        self.compiler.depth -= 1;
        lowered
    }

    /// Refuses a body with too many literals, or a statement with too many variables. It is called
    /// as a body grows, so that a huge query is refused before it has cost much.
    fn check_size(&self, body: &[Literal], span: &Span) -> Result<()> {
        if body.len() > limits::BODY_TERMS || self.variables.len() > MAX_VARIABLES {
            let message = "this query has too many tables, columns and conditions; move parts of \
                           it into WITH";
            return Err(self.error(ErrorKind::ProgramLimit, span, message));
        }
        Ok(())
    }

    fn check_frame_size(&self, span: &Span) -> Result<()> {
        self.check_size(&self.frame().body, span)
    }
}
