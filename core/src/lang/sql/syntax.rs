//! The syntax tree of SQL. Both orders of a SELECT give the same tree.

use crate::builtins::Operator;
use crate::builtins::function::Lazy;
use crate::lang::datalog::syntax::Name;
use crate::model::Value;
use crate::program::Span;
use crate::schema::ColumnType;

#[derive(Debug)]
pub enum Statement {
    Query(Query),
    CreateTable {
        name: Name,
        if_missing: bool,
        columns: Vec<ColumnDefinition>,
        key: Vec<Name>,
    },
    CreateView {
        name: Name,
        if_missing: bool,
        columns: Vec<Name>,
        query: Query,
    },
    AddColumn {
        table: Name,
        if_missing: bool,
        column: ColumnDefinition,
    },
    Drop {
        name: Name,
        is_view: bool,
        if_present: bool,
    },
    Insert {
        table: Name,
        columns: Option<Vec<Name>>,
        rows: Query,
        existing: Existing,
    },
    /// UPDATE, or without assignments DELETE. An assignment without a value is to DEFAULT.
    Change {
        with: With,
        table: Source,
        assignments: Vec<(Name, Option<Expression>)>,
        filter: Option<Expression>,
    },
}

/// What an INSERT does with a key that is there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    Keep,
    Replace,
}

#[derive(Debug)]
pub struct ColumnDefinition {
    pub name: Name,
    pub of: ColumnType,
    pub required: bool,
    pub is_key: bool,
    pub default: Option<Expression>,
}

#[derive(Debug, Default)]
pub struct With {
    pub recursive: bool,
    /// Each with its columns' names, if they are given.
    pub queries: Vec<(Name, Vec<Name>, Query)>,
}

#[derive(Debug)]
pub struct Query {
    pub with: With,
    pub first: Body,
    pub rest: Vec<(SetOperation, Body)>,
    pub order: Vec<(Expression, Direction)>,
    pub limit: Option<Expression>,
    pub offset: Option<Expression>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub struct Direction {
    pub descending: bool,
    pub absent_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperation {
    Union,
    Except,
    Intersect,
}

#[derive(Debug)]
pub enum Body {
    Select(Box<Select>),
    Values(Vec<(Vec<Expression>, Span)>),
    Nested(Box<Query>),
}

#[derive(Debug, Default)]
pub struct Select {
    pub items: Vec<Item>,
    pub from: Option<Joined>,
    pub filter: Option<Expression>,
    pub group: Vec<Expression>,
    pub having: Option<Expression>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Item {
    /// `*`, or `table.*`.
    All(Option<Name>, Span),
    One(Expression, Option<Name>),
}

#[derive(Debug)]
pub struct Joined {
    pub first: Source,
    pub joins: Vec<Join>,
}

#[derive(Debug)]
pub struct Source {
    pub origin: Origin,
    pub alias: Option<Name>,
    pub span: Span,
}

#[derive(Debug)]
pub enum Origin {
    Named {
        qualifier: Option<Name>,
        name: Name,
        as_of: Option<Expression>,
    },
    /// With names for its columns, if they are given.
    Query(Box<Query>, Vec<Name>),
    Joined(Box<Joined>),
}

#[derive(Debug)]
pub struct Join {
    /// Whether the rows of the left side, and of the right, stay when they match nothing.
    pub keeps: [bool; 2],
    pub source: Source,
    pub matching: Matching,
}

#[derive(Debug)]
pub enum Matching {
    Comma,
    Cross,
    On(Expression),
    Using(Vec<Name>),
    Natural,
    /// urQL's JOIN without a condition.
    Implied,
}

#[derive(Debug)]
pub struct Expression {
    pub form: Form,
    pub operands: Vec<Expression>,
    pub span: Span,
    pub depth: usize,
}

#[derive(Debug)]
pub enum Form {
    Constant(Value),
    /// DEFAULT, in a row of VALUES.
    Default,
    Parameter(String),
    Column(Option<Name>, Name),
    Arithmetic(Operator),
    /// An operator of `three_valued_logic.rs`.
    Logic(&'static Lazy),
    /// A function or an aggregate, and whether it says DISTINCT.
    Call(Name, bool),
    Cast(ColumnType),
    Subquery(Use, Box<Query>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Value,
    Exists,
    /// The one operand is what is looked for.
    In,
}

impl Expression {
    pub fn is(&self, operator: &Lazy) -> bool {
        matches!(self.form, Form::Logic(own) if own.name == operator.name)
    }
}
