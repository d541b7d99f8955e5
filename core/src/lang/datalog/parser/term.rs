//! The terms of a body.
//!
//! ```text
//! term      = [ "!" ] ( atom | call )
//!           | expression comparison expression
//!           | Variable ":=" ( atom | aggregate | expression )
//!           | "(" primary "," primary, … ")" ":=" expression
//! aggregate = name [ Variable { [ "by" ] Variable } ] ":" atom
//! atom      = [ label "::" ] ( name arguments | primary "{" field, … "}" )
//! field     = ( label | primary ) ":" expression
//! ```

use super::Parser;
use crate::Result;
use crate::builtins::Comparison;
use crate::lang::datalog::lexer::Token;
use crate::lang::datalog::syntax::{
    Aggregate, Atom, AtomKind, Expression, ExpressionKind, Name, Term, TermKind,
};

impl Parser<'_> {
    pub(super) fn term(&mut self) -> Result<Term> {
        let start = self.span();
        let kind = if self.eat("!") {
            self.negation()?
        } else if self.at_atom() {
            TermKind::Atom {
                cid: None,
                atom: self.atom()?,
            }
        } else if self.is(1, ":=") {
            self.binding()?
        } else if self.is(0, "(") && self.is(2, ",") {
            self.pattern_binding()?
        } else {
            self.comparison()?
        };
        Ok(Term {
            kind,
            span: self.since(&start),
        })
    }

    /// Tells an atom from an expression: `f(x: 1)`, `f()`, `E{…}` and `space::…` are atoms.
    fn at_atom(&self) -> bool {
        let at_name = matches!(self.peek(0), Token::Name(_));
        let at_relation = at_name && self.is(1, "(") && (self.is(2, ")") || self.is(3, ":"));
        at_relation || self.is(1, "{") || self.is(1, "::")
    }

    /// Tells an aggregate from an expression: it starts like `count :` or `sum X`.
    fn at_aggregate(&self) -> bool {
        let at_name = matches!(self.peek(0), Token::Name(_));
        at_name && (self.is(1, ":") || matches!(self.peek(1), Token::Variable(_)))
    }

    /// What follows a `!`.
    fn negation(&mut self) -> Result<TermKind> {
        if self.at_atom() {
            return Ok(TermKind::Not(self.atom()?));
        }
        let call = self.expression()?;
        if !matches!(call.kind, ExpressionKind::Call(..)) {
            return Err(self.error(&call.span, "`!` takes an atom or a call"));
        }
        Ok(gives(call, false))
    }

    /// A comparison, or a call on its own.
    fn comparison(&mut self) -> Result<TermKind> {
        let left = self.expression()?;
        for comparison in Comparison::ALL {
            if self.eat(comparison.symbol()) {
                return Ok(TermKind::Compare(left, comparison, self.expression()?));
            }
        }
        if !matches!(left.kind, ExpressionKind::Call(..)) {
            return Err(self.error(&left.span, "expected an atom, a comparison or `:=` here"));
        }
        Ok(gives(left, true))
    }

    /// `Variable := …`
    fn binding(&mut self) -> Result<TermKind> {
        let variable = self.variable("a variable, which starts with a capital")?;
        self.skip(":=");
        if self.at_atom() {
            return Ok(TermKind::Atom {
                cid: Some(variable),
                atom: self.atom()?,
            });
        }
        if self.at_aggregate() {
            return self.aggregate(variable).map(TermKind::Aggregate);
        }
        let target = Expression::new(ExpressionKind::Variable(variable.text), &variable.span);
        Ok(TermKind::Assign(vec![target], self.expression()?))
    }

    /// `(A, B, …) := generator(…)`
    fn pattern_binding(&mut self) -> Result<TermKind> {
        self.skip("(");
        let targets = self.list(")", Parser::primary)?;
        self.expect(":=", "`:=` and a generator")?;
        Ok(TermKind::Assign(targets, self.expression()?))
    }

    fn aggregate(&mut self, result: Name) -> Result<Aggregate> {
        let function = self.name("an aggregate")?;
        let mut inputs = Vec::new();
        while !self.eat(":") {
            // `by` is only for the reader: `concat X by Y` has the inputs `X` and `Y`.
            if !inputs.is_empty() {
                self.eat_word("by");
            }
            inputs.push(self.variable("a variable, or `:` and an atom")?);
        }
        Ok(Aggregate {
            result,
            function,
            inputs,
            atom: self.atom()?,
        })
    }

    fn atom(&mut self) -> Result<Atom> {
        let start = self.span();
        let space = if self.is(1, "::") {
            Some(self.label("the name of a space")?)
        } else {
            None
        };
        self.eat("::");
        let kind = if self.is(1, "{") {
            let entity = self.primary()?;
            // This is the `{`, since an entity is one token.
            self.position += 1;
            let fields = self.list("}", Parser::field)?;
            if fields.is_empty() {
                let message = "name at least one attribute in `{…}`";
                return Err(self.error(&self.since(&start), message));
            }
            AtomKind::Record(entity, fields)
        } else {
            AtomKind::Relation(self.name("an atom")?, self.arguments()?)
        };
        Ok(Atom {
            space,
            kind,
            span: self.since(&start),
        })
    }

    /// An attribute and its value, in a record.
    fn field(&mut self) -> Result<(Expression, Expression)> {
        // A bare word is an attribute's name whatever its case, as in a CSV header.
        let at_word = matches!(self.peek(0), Token::Name(_) | Token::Variable(_));
        let attribute = if at_word && !self.is(1, "(") {
            let name = self.label("an attribute")?;
            Expression::constant(name.text, &name.span)
        } else {
            self.primary()?
        };
        let what = "`:` after the attribute (put a name with spaces or signs in double quotes)";
        self.expect(":", what)?;
        Ok((attribute, self.expression()?))
    }
}

/// A call on its own is a test: `f(X)` means `f(X) == true`, and `!f(X)` means `f(X) == false`.
fn gives(call: Expression, outcome: bool) -> TermKind {
    let outcome = Expression::constant(outcome, &call.span);
    TermKind::Compare(call, Comparison::Equal, outcome)
}
