//! The syntax tree: a program as it was written, with the place of each part.

use std::ops::Range;
use std::sync::Arc;

use crate::builtins::{Comparison, Operator};
use crate::model::Value;
use crate::{Error, Kind, Result, limits};

/// Bytes of a program's text.
pub type Span = Range<usize>;

/// The text of a program or module, and the name by which errors refer to it.
#[derive(Clone, Debug)]
pub struct Text {
    pub name: String,
    pub text: String,
}

impl Text {
    pub fn new(name: &str, text: &str) -> Arc<Text> {
        Arc::new(Text {
            name: name.to_owned(),
            text: text.to_owned(),
        })
    }

    pub fn check_length(&self) -> Result<()> {
        if self.text.len() > limits::PROGRAM_BYTES {
            let message =
                "the program is over the limit of 1 MiB; store or import its data instead";
            return Err(Kind::ProgramLimit.error(message));
        }
        Ok(())
    }

    pub fn error(&self, kind: Kind, span: &Span, message: impl Into<String>) -> Error {
        self.locate(kind.error(message), span)
    }

    pub fn locate(&self, error: Error, span: &Span) -> Error {
        error.at(&self.name, &self.text, span.clone())
    }
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct Module {
    pub allows: Vec<Name>,
    pub uses: Vec<Name>,
    /// Relations that the application feeds, with their attributes.
    pub sources: Vec<(Name, Vec<Name>)>,
    pub rules: Vec<Rule>,
    pub query: Option<(Span, Vec<Term>)>,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: Name,
    pub arguments: Vec<(Name, Expression)>,
    pub head_span: Span,
    /// Whether the head is marked `@next`.
    pub next: bool,
    pub body: Vec<Term>,
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub space: Option<Name>,
    pub shape: Shape,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Shape {
    /// `relation(attribute: X, …)`
    Relation(Name, Vec<(Name, Expression)>),
    /// `(relation ?x …)` of find/where queries: a value for each attribute, in order.
    #[cfg(feature = "edn")]
    Positional(Name, Vec<Expression>),
    /// `E{attribute: X, …}`
    Record(Expression, Vec<(Expression, Expression)>),
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    /// An atom, and the variable for its CID.
    Atom(Option<Name>, Atom),
    Not(Atom),
    /// `Result := function Inputs : atom`
    Aggregate {
        result: Name,
        function: Name,
        inputs: Vec<Name>,
        atom: Atom,
    },
    Compare(Expression, Comparison, Expression),
    /// One variable, or for a generator a pattern of variables and values.
    Assign(Vec<Expression>, Expression),
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
    pub depth: usize,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    Wildcard,
    Variable(String),
    Parameter(String),
    Constant(Value),
    Binary(Operator, Box<[Expression; 2]>),
    Call(Name, Vec<Expression>),
}
