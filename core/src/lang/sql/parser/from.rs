//! What follows FROM: tables, subqueries and joins.

use super::Parser;
use crate::lang::sql::lexer::Token;
use crate::lang::sql::syntax::{
    Expression, Join, JoinKind, Joined, Matching, Source, SourceKind, TableName,
};
use crate::{ErrorKind, Result};

const JOINS: [(&str, JoinKind); 9] = [
    ("JOIN", JoinKind::Inner),
    ("INNER JOIN", JoinKind::Inner),
    ("LEFT JOIN", JoinKind::Left),
    ("LEFT OUTER JOIN", JoinKind::Left),
    ("RIGHT JOIN", JoinKind::Right),
    ("RIGHT OUTER JOIN", JoinKind::Right),
    ("FULL JOIN", JoinKind::Full),
    ("FULL OUTER JOIN", JoinKind::Full),
    ("OUTER JOIN", JoinKind::Full),
];

impl Parser<'_> {
    pub(super) fn joined(&mut self) -> Result<Joined> {
        let first = self.source()?;
        let mut joins = Vec::new();
        while let Some(join) = self.join()? {
            joins.push(join);
        }
        Ok(Joined { first, joins })
    }

    /// The join that comes next, if one does.
    fn join(&mut self) -> Result<Option<Join>> {
        let (kind, mut matching) = if self.eat(",") {
            (JoinKind::Inner, Matching::Comma)
        } else if self.eat("CROSS JOIN") {
            (JoinKind::Inner, Matching::Cross)
        } else if self.eat("NATURAL") {
            let kind = self.choice(&JOINS).ok_or_else(|| self.expected("JOIN"))?;
            (kind, Matching::Natural)
        } else if let Some(kind) = self.choice(&JOINS) {
            (kind, Matching::Implied)
        } else {
            return Ok(None);
        };
        let source = self.source()?;

        // A condition after the source replaces what the keywords alone would mean.
        match matching {
            Matching::Implied if self.eat("USING") => {
                matching = Matching::Using(self.column_list()?);
            }
            // This ON belongs to the INSERT around the query.
            Matching::Implied if self.at("ON CONFLICT") => {}
            Matching::Implied | Matching::Cross if self.eat("ON") => {
                matching = Matching::On(self.expression()?);
            }
            _ => {}
        }
        Ok(Some(Join {
            kind,
            source,
            matching,
        }))
    }

    fn source(&mut self) -> Result<Source> {
        if self.at("(") {
            self.enclosed_source()
        } else if self.at("LATERAL (") {
            Err(self.expected("a table"))
        } else {
            self.named_source()
        }
    }

    /// A query or some joins, in parentheses.
    fn enclosed_source(&mut self) -> Result<Source> {
        let start = self.span();
        let mut kind = if self.at_query(1) || self.at_enclosed_set_operation() {
            SourceKind::Query {
                query: Box::new(self.enclosed(Parser::query)?),
                columns: Vec::new(),
            }
        } else {
            let joined = self.enclosed(|parser| parser.nested(Parser::joined))?;
            SourceKind::Joined(Box::new(joined))
        };
        let span = self.since(&start);
        let alias = self.alias()?;
        if let SourceKind::Query { columns, .. } = &mut kind {
            *columns = self.optional_column_list()?;
        }
        Ok(Source { kind, alias, span })
    }

    /// Whether `((…) UNION` or the like comes next. Only the word after the inner parentheses
    /// tells that from `((…) JOIN`.
    fn at_enclosed_set_operation(&self) -> bool {
        if !self.is(1, "(") {
            return false;
        }
        let mut ahead = 1;
        let mut depth = 1;
        while depth > 0 && *self.peek(ahead) != Token::End {
            ahead += 1;
            if self.is(ahead, "(") {
                depth += 1;
            } else if self.is(ahead, ")") {
                depth -= 1;
            }
        }
        self.at_set_operation(ahead + 1)
    }

    fn named_source(&mut self) -> Result<Source> {
        let start = self.span();
        let mut qualifier = None;
        let mut name = self.name("the name of a table")?;
        if self.eat(".") {
            qualifier = Some(name);
            name = self.any_name("the name of a table")?;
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
        let mut as_of = self.as_of()?;
        let alias = if self.at("AS OF") {
            None
        } else {
            self.alias()?
        };
        if as_of.is_none() {
            as_of = self.as_of()?;
        }
        let kind = SourceKind::Named(TableName {
            qualifier,
            name,
            as_of,
        });
        Ok(Source { kind, alias, span })
    }

    /// The moment after AS OF, if that comes next. `AS OF NOW` is the same as none.
    fn as_of(&mut self) -> Result<Option<Expression>> {
        if self.eat("AS OF NOW") || !self.eat("AS OF") {
            return Ok(None);
        }
        self.primary().map(Some)
    }
}
