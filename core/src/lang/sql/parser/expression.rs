//! The operators of expressions, by precedence climbing. `primary.rs` has their operands.
//!
//! `above(floor)` reads an operand, and then applies operators to it for as long as they bind more
//! tightly than `floor`. Each operator reads its right side with its own precedence as the floor:
//!
//! ```text
//! 1 + 2 * 3 - 4
//!
//! above(Loosest)   reads 1, and takes +
//!   above(Sum)     reads 2, takes * and 3, and stops at -, which is not above Sum:   2 * 3
//! above(Loosest)   now has 1 + (2 * 3), and takes - and 4:                (1 + (2 * 3)) - 4
//! ```

use super::Parser;
use crate::Result;
use crate::builtins::function::Lazy;
use crate::builtins::{Comparison, Operator};
use crate::lang::name::Name;
use crate::lang::sql::syntax::{
    Body, Expression, Form, Item, Joined, Query, Select, Source, SubqueryKind, With,
};
use crate::lang::sql::three_valued_logic::{
    AND, BETWEEN, EQUIV, EXISTS, IN, NOT, OR, operator_for,
};
use crate::program::Span;

/// How tightly an operator binds, from the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Loosest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Concatenation,
}

const ARITHMETIC: [(Operator, Precedence); 5] = [
    (Operator::Add, Precedence::Sum),
    (Operator::Subtract, Precedence::Sum),
    (Operator::Multiply, Precedence::Product),
    (Operator::Divide, Precedence::Product),
    (Operator::Remainder, Precedence::Product),
];

/// Whether a phrase means a test, or NOT that test.
#[derive(Clone, Copy, PartialEq)]
enum Polarity {
    Positive,
    Negated,
}

/// Phrases for [`EXISTS`].
const PRESENCE_TESTS: [(&str, Polarity); 4] = [
    ("IS NULL", Polarity::Negated),
    ("ISNULL", Polarity::Negated),
    ("IS NOT NULL", Polarity::Positive),
    ("NOTNULL", Polarity::Positive),
];

/// Each with the operator that is true of the wanted value: AND of one term, or NOT.
static TRUTH_TESTS: [(&str, (&Lazy, Polarity)); 4] = [
    ("IS TRUE", (&AND, Polarity::Positive)),
    ("IS FALSE", (&NOT, Polarity::Positive)),
    ("IS NOT TRUE", (&AND, Polarity::Negated)),
    ("IS NOT FALSE", (&NOT, Polarity::Negated)),
];

/// Phrases for [`EQUIV`].
const EQUIVALENCE_TESTS: [(&str, Polarity); 5] = [
    ("IS NOT DISTINCT FROM", Polarity::Positive),
    ("IS DISTINCT FROM", Polarity::Negated),
    ("IS NOT", Polarity::Negated),
    ("IS", Polarity::Positive),
    ("EQUIV", Polarity::Positive),
];

// Throughout, `start` is the first token of the expression that is being built.
impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.above(Precedence::Loosest)
    }

    /// An expression that reaches from `start` to the last token taken.
    pub(super) fn node(
        &self,
        form: Form,
        operands: Vec<Expression>,
        start: &Span,
    ) -> Result<Expression> {
        // A long sum makes a deep tree without deep recursion, so `nested` would not catch it.
        let depth = operands
            .iter()
            .map(|operand| operand.depth + 1)
            .max()
            .unwrap_or(0);
        self.check_nesting(depth)?;
        Ok(Expression {
            form,
            operands,
            span: self.since(start),
            depth,
        })
    }

    fn with_polarity(
        &self,
        polarity: Polarity,
        test: Expression,
        start: &Span,
    ) -> Result<Expression> {
        match polarity {
            Polarity::Positive => Ok(test),
            Polarity::Negated => self.node(Form::Logic(&NOT), vec![test], start),
        }
    }

    /// A call of the function that an operator stands for.
    fn call_of(&self, name: &str, operands: Vec<Expression>, start: &Span) -> Result<Expression> {
        let name = Name {
            text: name.to_owned(),
            span: self.since(start),
        };
        let form = Form::Call {
            name,
            is_distinct: false,
        };
        self.node(form, operands, start)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn above(&mut self, floor: Precedence) -> Result<Expression> {
        self.nested(|parser| {
            let start = parser.span();
            let mut left = if parser.eat("NOT") {
                // `NOT a = b AND c` is `(NOT (a = b)) AND c`.
                let test = parser.above(Precedence::And)?;
                parser.with_polarity(Polarity::Negated, test, &start)?
            } else {
                parser.primary()?
            };
            loop {
                let before = parser.position;
                left = parser.operation(left, floor, &start)?;
                if parser.position == before {
                    return Ok(left);
                }
            }
        })
    }

    /// Applies the next operator to `left`. If there is none above `floor`, it takes no token and
    /// gives `left` back.
    fn operation(
        &mut self,
        left: Expression,
        floor: Precedence,
        start: &Span,
    ) -> Result<Expression> {
        if Precedence::Or > floor && self.at("OR") {
            let terms = self.chain(left, "OR", Precedence::Or)?;
            return self.node(Form::Logic(&OR), terms, start);
        }
        if Precedence::And > floor && self.at("AND") {
            let terms = self.chain(left, "AND", Precedence::And)?;
            return self.node(Form::Logic(&AND), terms, start);
        }
        if Precedence::Concatenation > floor && self.at("||") {
            let parts = self.chain(left, "||", Precedence::Concatenation)?;
            return self.call_of("concat", parts, start);
        }
        for (operator, precedence) in ARITHMETIC {
            if precedence > floor && self.eat(operator.symbol()) {
                let right = self.above(precedence)?;
                return self.node(Form::Arithmetic(operator), vec![left, right], start);
            }
        }
        if Precedence::Comparison > floor {
            return self.test(left, start);
        }
        Ok(left)
    }

    /// All operands of `a OR b OR c`. They go into one node, so that a long chain is not deep.
    fn chain(
        &mut self,
        first: Expression,
        operator: &str,
        precedence: Precedence,
    ) -> Result<Vec<Expression>> {
        let mut operands = vec![first];
        while self.eat(operator) {
            operands.push(self.above(precedence)?);
        }
        Ok(operands)
    }

    /// Applies an operator that binds as a comparison does, if one comes next.
    fn test(&mut self, left: Expression, start: &Span) -> Result<Expression> {
        if let Some(polarity) = self.choice(&PRESENCE_TESTS) {
            let test = self.node(Form::Logic(&EXISTS), vec![left], start)?;
            return self.with_polarity(polarity, test, start);
        }
        if let Some((operator, polarity)) = self.choice(&TRUTH_TESTS) {
            let test = self.truth_test(operator, left, start)?;
            return self.with_polarity(polarity, test, start);
        }
        if let Some(operator) = self.comparison_operator() {
            return self.comparison(left, operator, start);
        }
        // A bare IS matches here, so the longer phrases above had to be tried first.
        if let Some(polarity) = self.choice(&EQUIVALENCE_TESTS) {
            let test = self.comparison(left, &EQUIV, start)?;
            return self.with_polarity(polarity, test, start);
        }
        self.keyword_test(left, start)
    }

    /// `x IS TRUE` is never unknown, so it becomes `coalesce(x, FALSE)`.
    fn truth_test(
        &self,
        operator: &'static Lazy,
        operand: Expression,
        start: &Span,
    ) -> Result<Expression> {
        let test = self.node(Form::Logic(operator), vec![operand], start)?;
        let otherwise = self.node(Form::Constant(false.into()), Vec::new(), start)?;
        self.call_of("coalesce", vec![test, otherwise], start)
    }

    /// Takes a comparison's symbol, in SQL's spelling (`=`, `<>`) or PomoLogic's (`==`, `!=`).
    fn comparison_operator(&mut self) -> Option<&'static Lazy> {
        for comparison in Comparison::ALL {
            let operator = operator_for(comparison);
            if self.eat_any(&[operator.name, comparison.symbol()]) {
                return Some(operator);
            }
        }
        None
    }

    fn comparison(
        &mut self,
        left: Expression,
        operator: &'static Lazy,
        start: &Span,
    ) -> Result<Expression> {
        let right = self.above(Precedence::Comparison)?;
        self.node(Form::Logic(operator), vec![left, right], start)
    }

    /// Applies BETWEEN, LIKE or IN, each perhaps after NOT, if one comes next.
    fn keyword_test(&mut self, left: Expression, start: &Span) -> Result<Expression> {
        let mut polarity = Polarity::Positive;
        if self.at_any(&["NOT IN", "NOT BETWEEN", "NOT LIKE"]) {
            self.eat("NOT");
            polarity = Polarity::Negated;
        }
        let test = if self.eat("BETWEEN") {
            self.between(left, start)?
        } else if self.eat("LIKE") {
            self.like(left, start)?
        } else if self.eat("IN") {
            self.membership(left, start)?
        } else {
            // With NOT out of the way, the error that follows refuses these by their own name.
            if self.at_any(&["NOT GLOB", "NOT REGEXP", "NOT ILIKE"]) {
                self.eat("NOT");
            }
            return Ok(left);
        };
        self.with_polarity(polarity, test, start)
    }

    fn between(&mut self, value: Expression, start: &Span) -> Result<Expression> {
        let low = self.above(Precedence::Comparison)?;
        self.expect("AND")?;
        let high = self.above(Precedence::Comparison)?;
        self.node(Form::Logic(&BETWEEN), vec![value, low, high], start)
    }

    fn like(&mut self, text: Expression, start: &Span) -> Result<Expression> {
        let pattern = self.above(Precedence::Comparison)?;
        let mut operands = vec![pattern, text];
        if self.eat("ESCAPE") {
            operands.push(self.primary()?);
        }
        self.call_of("like", operands, start)
    }

    /// What follows IN: a table, a query or a list.
    fn membership(&mut self, sought: Expression, start: &Span) -> Result<Expression> {
        let mut operands = vec![sought];
        let form = if !self.at("(") {
            let query = select_all_from(self.table_name()?);
            Form::Subquery(SubqueryKind::In, Box::new(query))
        } else if self.at_query(1) {
            let query = self.enclosed(Parser::query)?;
            Form::Subquery(SubqueryKind::In, Box::new(query))
        } else {
            if !self.eat("( )") {
                operands.extend(self.enclosed_list(Parser::expression)?);
            }
            Form::Logic(&IN)
        };
        self.node(form, operands, start)
    }
}

/// `SELECT * FROM table`, which is what `IN table` looks in.
fn select_all_from(table: Name) -> Query {
    let span = table.span.clone();
    let select = Select {
        items: vec![Item::All {
            table: None,
            span: span.clone(),
        }],
        from: Some(Joined {
            first: Source::table(table, None),
            joins: Vec::new(),
        }),
        span: span.clone(),
        ..Select::default()
    };
    Query::new(With::default(), Body::Select(Box::new(select)), span)
}
