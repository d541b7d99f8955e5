//! Sorting the forms of a query into its sections.
//!
//! A query is a vector, in which a section runs up to the next keyword, or a map with a vector for
//! each keyword. These two are the same:
//!
//! ```text
//! [:find  ?a ?b   :where  [?a :parent ?b] ]
//! {:find [?a ?b]  :where [[?a :parent ?b]]}
//! ```

use super::reader::{Form, Node};
use crate::lang::datalog::syntax::Name;
use crate::program::{Span, Text};
use crate::{ErrorKind, Result};

/// The parts of a query. A section that is not given is empty.
#[derive(Default)]
pub struct Sections<'a> {
    /// The place of the whole query.
    pub span: Span,
    /// The gates that `#allow` opens.
    pub allows: Vec<Name>,
    pub find: Vec<&'a Node>,
    pub keys: Vec<&'a Node>,
    pub with: Vec<&'a Node>,
    /// `:in`
    pub inputs: Vec<&'a Node>,
    /// `:where`
    pub clauses: Vec<&'a Node>,
    pub rules: Vec<&'a Node>,
}

impl<'a> Sections<'a> {
    /// Takes all the forms of a text: one query, and any number of `#allow`.
    pub fn read(source: &Text, forms: &'a [Node]) -> Result<Sections<'a>> {
        let mut sections = Sections::default();
        let mut queries = Vec::new();
        for node in forms {
            match &node.form {
                Form::Allow(gate) => sections.allows.push(Name::new(gate, &node.span)),
                _ => queries.push(node),
            }
        }
        if let [query] = queries[..]
            && let Form::Vector(items) | Form::Map(items) = &query.form
        {
            sections.span = query.span.clone();
            sections.fill(source, query, items)?;
            return Ok(sections);
        }
        let span = queries.last().map_or(0..0, |last| last.span.clone());
        let message = "expected one query, such as [:find ?name :where [?e :name ?name]]";
        Err(source.error(ErrorKind::Parse, &span, message))
    }

    fn fill(&mut self, source: &Text, query: &Node, items: &'a [Node]) -> Result<()> {
        let is_map = matches!(query.form, Form::Map(_));
        let mut current: Option<&mut Vec<&'a Node>> = None;
        let mut expects_vector = false;
        for item in items {
            if let Form::Keyword(keyword) = &item.form {
                current = self.section(keyword);
                if current.is_none() {
                    let message = format!(
                        "`:{keyword}` is not supported; \
                         a query has :find, :keys, :with, :in, :where and :rules"
                    );
                    return Err(source.error(ErrorKind::Unsupported, &item.span, message));
                }
                // The vector of rules stays whole, as it is when it comes from the parameter `%`.
                expects_vector = is_map && keyword != "rules";
                continue;
            }
            match (&mut current, &item.form) {
                (Some(section), _) if !expects_vector => section.push(item),
                (Some(section), Form::Vector(parts)) => section.extend(parts),
                _ => {
                    let message =
                        "expected a keyword such as :find, and in a map a vector after each";
                    return Err(source.error(ErrorKind::Parse, &item.span, message));
                }
            }
        }
        Ok(())
    }

    fn section(&mut self, keyword: &str) -> Option<&mut Vec<&'a Node>> {
        match keyword {
            "find" => Some(&mut self.find),
            // In Datomic these differ in the type of the keys. Here all name columns.
            "keys" | "strs" | "syms" => Some(&mut self.keys),
            "with" => Some(&mut self.with),
            "in" => Some(&mut self.inputs),
            "where" => Some(&mut self.clauses),
            "rules" => Some(&mut self.rules),
            _ => None,
        }
    }
}
