//! `:find`, `:with` and `:keys`: the heads of the query's rules.
//!
//! As in Datomic, aggregates range over the *set* of rows for the variables that `:find` and
//! `:with` name. So a query with aggregates first collects those rows in a relation, its *basis*.
//! The variables of `:find` that are not aggregated then group it:
//!
//! ```text
//! [:find ?maker (sum ?g) :with ?p :where [?p :maker ?maker] [?p :grams ?g]]
//!
//! found 1(?maker, ?g, ?p) :- ?p{maker: ?maker}, ?p{grams: ?g}.
//! the result(maker: ?0, sum_g: ?1) :-
//!     found 1(?0, _, _), ?1 := sum ?input : found 1(?0, ?input, _).
//! ```
//!
//! Without `:with ?p`, two parts with the same maker and weight would be one row of the basis.

use super::Translator;
use super::build::{aggregate, atom, holds, variable, wildcard};
use super::reader::{Form, Node};
use super::sections::Sections;
use super::variables::Names;
use crate::builtins::text_of;
use crate::lang::datalog::syntax::{Aggregate, Atom, Expression, Name};
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

/// The name of the result's relation.
pub const RESULT: &str = "the result";
/// The variable that each aggregate ranges over.
const INPUT: &str = "?input";

/// An element of `:find`.
struct Element<'a> {
    variable: &'a Node,
    /// The aggregate around the variable, if any.
    function: Option<&'a str>,
}

impl Element<'_> {
    /// `?age` gives the column `age`, and `(max ?age)` gives `max_age`.
    fn column(&self) -> String {
        let name = self.variable.variable().map_or("", |name| &name[1..]);
        match self.function {
            Some(function) => format!("{}_{name}", function.replace('-', "_")),
            None => name.to_owned(),
        }
    }
}

/// The relation that the aggregates range over.
struct Basis<'a> {
    name: String,
    /// These are its first columns, and those of `:with` follow.
    elements: &'a [Element<'a>],
    width: usize,
    span: &'a Span,
}

impl Basis<'_> {
    /// Arguments that match the rows of one group, with [`INPUT`] at the position `input`.
    fn arguments(&self, input: Option<usize>) -> Vec<Expression> {
        let argument = |position: usize| match self.elements.get(position) {
            Some(Element { function: None, .. }) => variable(&output(position), self.span),
            _ if input == Some(position) => variable(INPUT, self.span),
            _ => wildcard(self.span),
        };
        (0..self.width).map(argument).collect()
    }

    fn atom(&self, input: Option<usize>) -> Atom {
        atom(&self.name, self.arguments(input), self.span)
    }
}

/// The variable for a column of the result, in the rule that aggregates.
fn output(position: usize) -> String {
    format!("?{position}")
}

impl<'a> Translator<'a> {
    /// Translates the whole query, which defines the relation [`RESULT`].
    pub(super) fn query(&mut self, sections: &Sections<'a>) -> Result<()> {
        let span = &sections.span;
        let names = &Names::default();
        let elements = self.elements(&sections.find, span)?;
        let columns = self.columns(&elements, &sections.keys)?;
        let inputs = self.inputs(&sections.inputs)?;
        let clauses = self.all(sections.clauses.iter().copied(), names)?;

        // This only checks that `:with` holds variables.
        self.variable_names(sections.with.iter().copied())?;
        let found = elements.iter().map(|element| element.variable);
        let head = self.arguments(found.chain(sections.with.iter().copied()), names)?;
        let basis = Basis {
            name: self.fresh("found"),
            elements: &elements,
            width: head.len(),
            span,
        };

        let has_aggregates = elements.iter().any(|element| element.function.is_some());
        for items in self.both(inputs, clauses, span)? {
            let body = self.body(&items, &head, span)?;
            if has_aggregates {
                self.define(&basis.name, head.clone(), body, span);
            } else {
                // The variables of `:with` have no columns, so they drop out.
                self.define_with_columns(RESULT, &columns, head.clone(), body, span);
            }
        }
        if has_aggregates {
            self.define_aggregated_result(&basis, &columns);
        }
        Ok(())
    }

    fn elements(&self, find: &[&'a Node], span: &Span) -> Result<Vec<Element<'a>>> {
        let mut elements = Vec::new();
        // In Datomic, `?x .`, `[?x ...]` and `[?x ?y]` ask for other forms of result. Here they
        // give rows like any other.
        for &written in find {
            let nodes = match &written.form {
                Form::Vector(items) => &items[..],
                _ => std::slice::from_ref(written),
            };
            for node in nodes {
                if !matches!(node.symbol(), Some("." | "...")) {
                    elements.push(self.element(node)?);
                }
            }
        }
        if !(1..=limits::BODY_TERMS).contains(&elements.len()) {
            let message = "a query needs :find, with 1 to 500 variables or aggregates";
            return Err(self.error(ErrorKind::Parse, span, message));
        }
        Ok(elements)
    }

    fn element(&self, node: &'a Node) -> Result<Element<'a>> {
        if node.variable().is_some() {
            return Ok(Element {
                variable: node,
                function: None,
            });
        }
        let items = node.items().unwrap_or_default();
        let Some(name) = items.first().and_then(Node::symbol) else {
            let message = "expected a variable, which starts with `?`, or an aggregate";
            return Err(self.error(ErrorKind::Parse, &node.span, message));
        };
        if let [_, input] = items
            && input.variable().is_some()
            && self.is_aggregate(name)
        {
            return Ok(Element {
                variable: input,
                function: Some(name),
            });
        }
        let message = format!(
            "`{name}` is not supported like this; :find takes count, count-distinct, sum, avg, \
             min, max, median, variance and stddev of one variable"
        );
        Err(self.error(ErrorKind::Unsupported, &node.span, message))
    }

    fn is_aggregate(&self, name: &str) -> bool {
        ["count", "count-distinct", "sum", "avg", "min", "max"].contains(&name)
            || self.environment.aggregates.contains_key(name)
    }

    /// The names of the result's columns: the keys, if there are any.
    fn columns(&self, elements: &[Element<'a>], keys: &[&'a Node]) -> Result<Vec<String>> {
        if let Some(last) = keys.last()
            && keys.len() != elements.len()
        {
            let message = "there must be one key for each element of :find";
            return Err(self.error(ErrorKind::Arity, &last.span, message));
        }
        let mut columns: Vec<String> = Vec::new();
        for (position, element) in elements.iter().enumerate() {
            let mut column = match keys.get(position) {
                Some(key) => self.key(key)?,
                None => element.column(),
            };
            // The attributes of a relation must differ, so `?x ?x` gives `x` and `x:2`.
            while columns.contains(&column) {
                column = format!("{column}:{}", position + 1);
            }
            columns.push(column);
        }
        Ok(columns)
    }

    fn key(&self, node: &Node) -> Result<String> {
        match &node.form {
            Form::Symbol(key) => Ok(key.clone()),
            Form::Constant(key) => text_of(key.into()),
            _ => {
                let message = "expected the name of a column";
                Err(self.error(ErrorKind::Parse, &node.span, message))
            }
        }
    }

    /// Defines the result as a row for each group of the basis.
    fn define_aggregated_result(&mut self, basis: &Basis<'_>, columns: &[String]) {
        let span = basis.span;
        let mut head = Vec::new();
        // The first term finds the groups. So an empty basis gives no row, and not a count of 0.
        let mut body = vec![holds(basis.atom(None))];
        for (position, element) in basis.elements.iter().enumerate() {
            head.push(variable(&output(position), span));
            let Some(function) = element.function else {
                continue;
            };
            let atom = match function {
                "count-distinct" => self.distinct_inputs(basis, position),
                _ => basis.atom(Some(position)),
            };
            let function = match function {
                "count-distinct" => "count",
                "avg" => "mean",
                same => same,
            };
            let inputs = match function {
                "count" => Vec::new(),
                _ => vec![Name::new(INPUT, span)],
            };
            let computed = Aggregate {
                result: Name::new(&output(position), span),
                function: Name::new(function, &element.variable.span),
                inputs,
                atom,
            };
            body.push(aggregate(computed, span));
        }
        self.define_with_columns(RESULT, columns, head, body, span);
    }

    /// An atom that matches once for each value that a group has at `position`.
    fn distinct_inputs(&mut self, basis: &Basis<'_>, position: usize) -> Atom {
        // A relation is a set, so leaving out the other columns merges the repeats.
        let name = self.fresh("distinct");
        let mut kept = basis.arguments(Some(position));
        kept.retain(|argument| !argument.is_wildcard());
        let body = vec![holds(basis.atom(Some(position)))];
        self.define(&name, kept.clone(), body, basis.span);
        atom(&name, kept, basis.span)
    }
}
