//! Data patterns: `[entity attribute value]`.
//!
//! ```text
//! [?p :grams ?g]              ?p{grams: ?g}
//! [?p :grams]                 ?p{grams: _}
//! [?p :grams (> ?g 100)]      ?p{grams: ?g}, ?g > 100
//! [?p [:parts :grams] ?g]     parts(_id: ?p, grams: ?g)
//! [?p :tags ?t]               sys::datoms(?p, "tags", ?t)      if `tags` may hold a set
//! ```

use super::Translator;
use super::alternatives::{Alternatives, just};
use super::build::{atom_in, holds, wildcard};
use super::reader::{Form, Node};
use super::variables::Names;
use crate::lang::datalog::syntax::{Atom, AtomKind, Expression, ExpressionKind, Name};
use crate::model::json::ENTITY_KEY;
use crate::program::{SpaceName, Span};
use crate::schema::SYSTEM;
use crate::{ErrorKind, Result};

/// A pattern's parts are an entity, an attribute and a value.
const PARTS: usize = 3;
/// The position of the attribute among them.
const ATTRIBUTE: usize = 1;

/// `[:table :column]`, in the place of an attribute.
struct TableColumn {
    table: Name,
    column: Name,
}

impl TableColumn {
    fn read(node: &Node) -> Option<TableColumn> {
        let Form::Vector(path) = &node.form else {
            return None;
        };
        let [table, column] = &path[..] else {
            return None;
        };
        Some(TableColumn {
            table: Name::new(table.keyword()?, &table.span),
            column: Name::new(column.keyword()?, &column.span),
        })
    }
}

impl<'a> Translator<'a> {
    pub(super) fn pattern(
        &mut self,
        space: Option<&str>,
        parts: &'a [Node],
        names: &Names,
        span: &Span,
    ) -> Result<Alternatives> {
        // Datomic has further parts, of which the first is the transaction. They must be blank.
        let (parts, further) = parts.split_at(parts.len().min(PARTS));
        if !further.iter().all(Node::is_blank) {
            let message = "a pattern's transaction is not supported; \
                           join with (current …), (written …) and (commit …)";
            return Err(self.error(ErrorKind::Unsupported, &further[0].span, message));
        }

        let mut arguments: [Expression; PARTS] = std::array::from_fn(|_| wildcard(span));
        let mut tests = just([]);
        let mut table_column = None;
        for (position, part) in parts.iter().enumerate() {
            if position == ATTRIBUTE
                && let Some(path) = TableColumn::read(part)
            {
                table_column = Some(path);
            } else if part.is_list() {
                let (subject, test) = self.inline_predicate(part, names)?;
                arguments[position] = subject;
                tests = self.both(tests, test, span)?;
            } else {
                arguments[position] = self.argument(part, names)?;
            }
        }

        let atom = match table_column {
            Some(TableColumn { table, column }) => {
                let [entity, _, value] = arguments;
                let arguments = vec![(Name::new(ENTITY_KEY, span), entity), (column, value)];
                atom_in(space, AtomKind::Relation(table, arguments), span)
            }
            None => self.datom(space, arguments, span)?,
        };
        self.both(just([holds(atom)]), tests, span)
    }

    /// A predicate within a pattern. Returns its first variable, which takes its place in the
    /// pattern, and the test.
    fn inline_predicate(
        &mut self,
        call: &'a Node,
        names: &Names,
    ) -> Result<(Expression, Alternatives)> {
        let mut items = call.items().unwrap_or_default().iter();
        let subject = items.find(|item| item.is_variable_or_blank());
        let Some(subject) = subject.and_then(Node::symbol) else {
            let message = "a predicate in a pattern takes a variable, or `_`";
            return Err(self.error(ErrorKind::Parse, &call.span, message));
        };
        // In `(> _ 100)` the blank must carry a value from the pattern to the test.
        let mut names = names.clone();
        let blank = ExpressionKind::Variable(self.fresh("?value"));
        names.given.insert("_".to_owned(), blank);
        let test = self.predicate(call, &names)?;
        Ok((names.meaning(subject, &call.span), test))
    }

    /// The atom that matches single values, and also members, counters and text.
    pub(super) fn datom(
        &self,
        space: Option<&str>,
        [entity, attribute, value]: [Expression; PARTS],
        span: &Span,
    ) -> Result<Atom> {
        let known_attribute = match &attribute.kind {
            ExpressionKind::Constant(attribute) => Some(attribute),
            _ => None,
        };
        let space_name = SpaceName {
            name: space.map(str::to_owned),
            as_of: None,
        };
        let has_only_registers = self
            .catalog
            .has_only_registers(&space_name, known_attribute)
            .map_err(|error| self.source.locate(error, span))?;
        // `sys.datoms` is always right, but costs a look-up for each data type. A record costs one.
        let kind = if has_only_registers {
            AtomKind::Record(entity, vec![(attribute, value)])
        } else {
            let datoms = Name::new(&format!("{SYSTEM}.datoms"), span);
            AtomKind::Positional(datoms, vec![entity, attribute, value])
        };
        Ok(atom_in(space, kind, span))
    }
}
