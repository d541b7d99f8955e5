//! Queries, with SELECT first or last.

use super::{Parser, words};
use crate::lang::datalog::syntax::Name;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Body, Direction, Expression, Form, Item, Join, Joined, Matching, Origin, Query, Select,
    SetOperation, Source, With,
};
use crate::program::Span;
use crate::{ErrorKind, Result};

/// Every relation is a set, so ALL changes nothing.
const SET_OPERATIONS: [(&str, SetOperation); 5] = [
    ("UNION ALL", SetOperation::Union),
    ("UNION DISTINCT", SetOperation::Union),
    ("UNION", SetOperation::Union),
    ("EXCEPT", SetOperation::Except),
    ("INTERSECT", SetOperation::Intersect),
];

const JOINS: [(&str, [bool; 2]); 9] = [
    ("JOIN", [false, false]),
    ("INNER JOIN", [false, false]),
    ("LEFT JOIN", [true, false]),
    ("LEFT OUTER JOIN", [true, false]),
    ("RIGHT JOIN", [false, true]),
    ("RIGHT OUTER JOIN", [false, true]),
    ("FULL JOIN", [true, true]),
    ("FULL OUTER JOIN", [true, true]),
    ("OUTER JOIN", [true, true]),
];

impl Query {
    pub(super) fn of(with: With, first: Body, span: Span) -> Query {
        Query {
            with,
            first,
            rest: Vec::new(),
            order: Vec::new(),
            limit: None,
            offset: None,
            span,
        }
    }
}

impl Parser<'_> {
    pub(super) fn at_query(&self, ahead: usize) -> bool {
        ["SELECT", "FROM", "WITH", "VALUES"]
            .iter()
            .any(|keyword| self.is(ahead, keyword))
    }

    pub(super) fn query(&mut self) -> Result<Query> {
        self.nested(|parser| {
            let (start, with) = (parser.span(), parser.with()?);
            parser.query_after(with, &start)
        })
    }

    pub(super) fn with(&mut self) -> Result<With> {
        if !self.eat("WITH") {
            return Ok(With::default());
        }
        let recursive = self.eat("RECURSIVE");
        let queries = self.list(|parser| {
            let (name, columns) = (parser.table_name()?, parser.column_names()?);
            parser.expect("AS")?;
            parser.choice(&[("MATERIALIZED", ()), ("NOT MATERIALIZED", ())]);
            Ok((name, columns, parser.enclosed(Parser::query)?))
        })?;
        Ok(With { recursive, queries })
    }

    pub(super) fn query_after(&mut self, with: With, start: &Span) -> Result<Query> {
        let mut query = Query::of(with, self.body()?, start.clone());
        while let Some(operation) = self.choice(&SET_OPERATIONS) {
            query.rest.push((operation, self.body()?));
        }
        if self.eat("ORDER BY") {
            query.order = self.list(|parser| {
                let (key, descending) = (
                    parser.expression()?,
                    parser.choice(&[("ASC", false), ("DESC", true)]),
                );
                let descending = descending.unwrap_or(false);
                let absent_first = parser.choice(&[("NULLS FIRST", true), ("NULLS LAST", false)]);
                Ok((
                    key,
                    Direction {
                        descending,
                        absent_first: absent_first.unwrap_or(!descending),
                    },
                ))
            })?;
        }
        query.limit = self.clause("LIMIT")?;
        if query.limit.is_some() && self.eat(",") {
            query.offset = query.limit.replace(self.expression()?);
        } else {
            query.offset = self.clause("OFFSET")?;
        }
        Ok(Query {
            span: self.since(start),
            ..query
        })
    }

    pub(super) fn clause(&mut self, keyword: &str) -> Result<Option<Expression>> {
        self.eat(keyword).then(|| self.expression()).transpose()
    }

    fn body(&mut self) -> Result<Body> {
        if self.at("(") {
            Ok(Body::Nested(Box::new(self.enclosed(Parser::query)?)))
        } else if self.at("VALUES") {
            self.values(false)
        } else {
            self.select().map(Body::Select)
        }
    }

    pub(super) fn values(&mut self, takes_default: bool) -> Result<Body> {
        self.expect("VALUES")?;
        let mut rows = Vec::new();
        loop {
            let start = self.span();
            let cell = |parser: &mut Self| match parser.span() {
                span if takes_default && parser.eat("DEFAULT") => {
                    parser.node(Form::Default, Vec::new(), &span)
                }
                _ => parser.expression(),
            };
            rows.push((
                self.enclosed(|parser| parser.list(cell))?,
                self.since(&start),
            ));
            // urQL has no commas between rows.
            if !self.eat(",") && !self.at("(") {
                return Ok(Body::Values(rows));
            }
        }
    }

    fn select(&mut self) -> Result<Box<Select>> {
        let (start, mut select) = (self.span(), Box::<Select>::default());
        let is_first = !self.at("FROM");
        if is_first {
            select.items = self.items()?;
        }
        select.from = self.eat("FROM").then(|| self.joined()).transpose()?;
        select.filter = self.clause("WHERE")?;
        if self.eat("GROUP BY") {
            select.group = self.list(Parser::expression)?;
        }
        select.having = self.clause("HAVING")?;
        if !is_first {
            select.items = self.items()?;
        }
        select.span = self.since(&start);
        Ok(select)
    }

    fn items(&mut self) -> Result<Vec<Item>> {
        self.expect("SELECT")?;
        if self.at("DISTINCT ON (") {
            let message = "`DISTINCT ON` is not supported; use GROUP BY or a subquery";
            return Err(self.refusal(message));
        } else if self.at("TOP") && matches!(self.peek(1), Token::Number(_)) {
            return Err(self.expected("a value"));
        }
        self.choice(&[("DISTINCT", ()), ("ALL", ())]);
        self.list(|parser| {
            let start = parser.span();
            if parser.eat("*") {
                Ok(Item::All(None, start))
            } else if parser.is(1, ".") && parser.is(2, "*") {
                let table = parser.any_name("the name of a table")?;
                parser.position += 2;
                Ok(Item::All(Some(table), parser.since(&start)))
            } else {
                Ok(Item::One(parser.expression()?, parser.alias()?))
            }
        })
    }

    pub(super) fn alias(&mut self) -> Result<Option<Name>> {
        let follows = matches!(self.peek(0), Token::Word(word) if words::is_following(word));
        if self.eat("AS") {
            self.any_name("a name").map(Some)
        } else if self.at_name(0) && !follows && self.unsupported().is_none() {
            self.name("a name").map(Some)
        } else {
            Ok(None)
        }
    }

    fn joined(&mut self) -> Result<Joined> {
        let mut joined = Joined {
            first: self.source()?,
            joins: Vec::new(),
        };
        loop {
            let (keeps, matching) = if self.eat(",") {
                ([false; 2], Some(Matching::Comma))
            } else if self.eat("CROSS JOIN") {
                ([false; 2], Some(Matching::Cross))
            } else if self.eat("NATURAL") {
                (
                    self.choice(&JOINS).ok_or_else(|| self.expected("JOIN"))?,
                    Some(Matching::Natural),
                )
            } else if let Some(keeps) = self.choice(&JOINS) {
                (keeps, None)
            } else {
                return Ok(joined);
            };
            let source = self.source()?;
            let matching = match matching {
                Some(Matching::Cross) if self.at("ON") => {
                    self.clause("ON")?.map_or(Matching::Cross, Matching::On)
                }
                Some(matching) => matching,
                None if self.eat("USING") => Matching::Using(self.enclosed(|parser| {
                    parser.list(|parser| parser.any_name("the name of a column"))
                })?),
                None if self.at("ON CONFLICT") => Matching::Implied,
                None => self.clause("ON")?.map_or(Matching::Implied, Matching::On),
            };
            joined.joins.push(Join {
                keeps,
                source,
                matching,
            });
        }
    }

    fn source(&mut self) -> Result<Source> {
        let start = self.span();
        if self.at("(") {
            let query = (self.at_query(1) || self.at_compound())
                .then(|| self.enclosed(Parser::query))
                .transpose()?;
            let origin = match query {
                Some(query) => Origin::Query(Box::new(query), Vec::new()),
                None => Origin::Joined(Box::new(
                    self.enclosed(|parser| parser.nested(Parser::joined))?,
                )),
            };
            let mut source = Source {
                origin,
                span: self.since(&start),
                alias: self.alias()?,
            };
            if let Origin::Query(_, columns) = &mut source.origin {
                *columns = self.column_names()?;
            }
            return Ok(source);
        } else if self.at("LATERAL (") {
            return Err(self.expected("a table"));
        }
        let (mut qualifier, mut name) = (None, self.name("the name of a table")?);
        if self.eat(".") {
            qualifier = Some(std::mem::replace(
                &mut name,
                self.any_name("the name of a table")?,
            ));
        }
        let span = self.since(&start);
        if self.at("(") {
            let message = format!(
                "`{}(…)` is not supported, nor is any function in FROM",
                name.text.escape_debug()
            );
            return Err(self.source.error(ErrorKind::Unsupported, &span, message));
        }
        // The moment may stand on either side of the alias.
        let (as_of, alias) = (
            self.as_of()?,
            if self.at("AS OF") {
                None
            } else {
                self.alias()?
            },
        );
        let as_of = if as_of.is_some() {
            as_of
        } else {
            self.as_of()?
        };
        Ok(Source {
            origin: Origin::Named {
                qualifier,
                name,
                as_of,
            },
            alias,
            span,
        })
    }

    /// Whether `((query) UNION` or the like comes next.
    fn at_compound(&self) -> bool {
        let mut depth = 0;
        let mut is_closed = |ahead: &usize| {
            depth += i32::from(self.is(*ahead, "(")) - i32::from(self.is(*ahead, ")"));
            depth <= 0 || *self.peek(*ahead) == Token::End
        };
        let goes_on = |close: usize| {
            SET_OPERATIONS
                .iter()
                .any(|(word, _)| self.is(close + 1, word))
        };
        self.is(1, "(") && (1..).find(|ahead| is_closed(ahead)).is_some_and(goes_on)
    }

    fn as_of(&mut self) -> Result<Option<Expression>> {
        (!self.eat("AS OF NOW") && self.eat("AS OF"))
            .then(|| self.primary())
            .transpose()
    }
}
