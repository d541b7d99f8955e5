//! Queries, with SELECT first or last.
//!
//! ```text
//! query  = [WITH …] body {set-operation body} [ORDER BY …] [LIMIT …] [OFFSET …]
//! body   = select | VALUES … | "(" query ")"
//! select = SELECT … [FROM …] [WHERE …] [GROUP BY …] [HAVING …]
//!        | FROM … [WHERE …] [GROUP BY …] [HAVING …] SELECT …
//! ```

use super::Parser;
use crate::Result;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Body, Direction, Expression, Form, Item, NamedQuery, OrderTerm, Query, Select, SetOperation,
    ValuesRow, With,
};
use crate::program::Span;

/// Every relation is a set, so ALL changes nothing.
const SET_OPERATIONS: [(&str, SetOperation); 5] = [
    ("UNION ALL", SetOperation::Union),
    ("UNION DISTINCT", SetOperation::Union),
    ("UNION", SetOperation::Union),
    ("EXCEPT", SetOperation::Except),
    ("INTERSECT", SetOperation::Intersect),
];

/// Whether a cell of VALUES may be DEFAULT, as it may directly in an INSERT.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Defaults {
    Allowed,
    Refused,
}

impl Parser<'_> {
    /// Whether a query starts this far ahead.
    pub(super) fn at_query(&self, ahead: usize) -> bool {
        ["SELECT", "FROM", "WITH", "VALUES"]
            .iter()
            .any(|keyword| self.is(ahead, keyword))
    }

    /// Whether a set operation starts this far ahead.
    pub(super) fn at_set_operation(&self, ahead: usize) -> bool {
        SET_OPERATIONS.iter().any(|(word, _)| self.is(ahead, word))
    }

    pub(super) fn query(&mut self) -> Result<Query> {
        self.nested(|parser| {
            let start = parser.span();
            let with = parser.with()?;
            parser.query_after(with, &start)
        })
    }

    /// Empty if no WITH comes next.
    pub(super) fn with(&mut self) -> Result<With> {
        if !self.eat("WITH") {
            return Ok(With::default());
        }
        let recursive = self.eat("RECURSIVE");
        let queries = self.list(Parser::named_query)?;
        Ok(With { recursive, queries })
    }

    fn named_query(&mut self) -> Result<NamedQuery> {
        let name = self.table_name()?;
        let columns = self.optional_column_list()?;
        self.expect("AS")?;
        // These are hints for other databases' planners.
        self.eat_any(&["MATERIALIZED", "NOT MATERIALIZED"]);
        Ok(NamedQuery {
            name,
            columns,
            query: self.enclosed(Parser::query)?,
        })
    }

    /// The rest of a query that began at `start`, once its WITH has been taken.
    pub(super) fn query_after(&mut self, with: With, start: &Span) -> Result<Query> {
        let mut query = Query::new(with, self.body()?, start.clone());
        while let Some(operation) = self.choice(&SET_OPERATIONS) {
            query.rest.push((operation, self.body()?));
        }
        if self.eat("ORDER BY") {
            query.order = self.list(Parser::order_term)?;
        }
        query.limit = self.clause("LIMIT")?;
        if query.limit.is_some() && self.eat(",") {
            // `LIMIT 5, 10` gives the offset first.
            query.offset = query.limit.take();
            query.limit = Some(self.expression()?);
        } else {
            query.offset = self.clause("OFFSET")?;
        }
        query.span = self.since(start);
        Ok(query)
    }

    fn order_term(&mut self) -> Result<OrderTerm> {
        let value = self.expression()?;
        let descending = self
            .choice(&[("ASC", false), ("DESC", true)])
            .unwrap_or(false);
        // Unless the query says otherwise, an absent value counts as the least.
        let absent_first = self
            .choice(&[("NULLS FIRST", true), ("NULLS LAST", false)])
            .unwrap_or(!descending);
        let direction = Direction {
            descending,
            absent_first,
        };
        Ok(OrderTerm { value, direction })
    }

    /// The expression after a keyword, if that keyword comes next.
    pub(super) fn clause(&mut self, keyword: &str) -> Result<Option<Expression>> {
        if !self.eat(keyword) {
            return Ok(None);
        }
        self.expression().map(Some)
    }

    fn body(&mut self) -> Result<Body> {
        if self.at("(") {
            Ok(Body::Nested(Box::new(self.enclosed(Parser::query)?)))
        } else if self.at("VALUES") {
            self.values(Defaults::Refused)
        } else {
            self.select().map(Body::Select)
        }
    }

    pub(super) fn values(&mut self, defaults: Defaults) -> Result<Body> {
        self.expect("VALUES")?;
        let mut rows = Vec::new();
        loop {
            let start = self.span();
            let cells = self.enclosed_list(|parser| parser.values_cell(defaults))?;
            let span = self.since(&start);
            rows.push(ValuesRow { cells, span });
            // The urQL dialect has no commas between rows.
            if !self.eat(",") && !self.at("(") {
                return Ok(Body::Values(rows));
            }
        }
    }

    fn values_cell(&mut self, defaults: Defaults) -> Result<Expression> {
        let start = self.span();
        if defaults == Defaults::Allowed && self.eat("DEFAULT") {
            self.node(Form::Default, Vec::new(), &start)
        } else {
            self.expression()
        }
    }

    fn select(&mut self) -> Result<Box<Select>> {
        let start = self.span();
        let mut select = Box::<Select>::default();
        let select_comes_last = self.at("FROM");
        if !select_comes_last {
            select.items = self.items()?;
        }
        if self.eat("FROM") {
            select.from = Some(self.joined()?);
        }
        select.filter = self.clause("WHERE")?;
        if self.eat("GROUP BY") {
            select.group = self.list(Parser::expression)?;
        }
        select.having = self.clause("HAVING")?;
        if select_comes_last {
            select.items = self.items()?;
        }
        select.span = self.since(&start);
        Ok(select)
    }

    /// SELECT and its list.
    fn items(&mut self) -> Result<Vec<Item>> {
        self.expect("SELECT")?;
        if self.at("DISTINCT ON (") {
            let message = "`DISTINCT ON` is not supported; use GROUP BY or a subquery";
            return Err(self.refusal(message));
        }
        // `TOP 5` is refused by name, but a column may be called `top`.
        if self.at("TOP") && matches!(self.peek(1), Token::Number(_)) {
            return Err(self.expected("a value"));
        }
        // The result is a set either way.
        self.eat_any(&["DISTINCT", "ALL"]);
        self.list(Parser::item)
    }

    fn item(&mut self) -> Result<Item> {
        let start = self.span();
        if self.eat("*") {
            Ok(Item::All {
                table: None,
                span: start,
            })
        } else if self.is(1, ".") && self.is(2, "*") {
            let table = self.any_name("the name of a table")?;
            self.expect(". *")?;
            Ok(Item::All {
                table: Some(table),
                span: self.since(&start),
            })
        } else {
            let value = self.expression()?;
            let alias = self.alias()?;
            Ok(Item::One { value, alias })
        }
    }
}
