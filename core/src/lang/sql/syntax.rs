//! The syntax tree of SQL.
//!
//! Different spellings of one thing give the same tree: a SELECT may come first or last, `a || b`
//! is a call of `concat`, and `a IS NULL` is `NOT EXISTS a`. Names are not yet resolved.

use crate::builtins::Operator;
use crate::builtins::function::Lazy;
use crate::lang::name::Name;
use crate::model::Value;
use crate::program::Span;
use crate::schema::ColumnType;

#[derive(Debug)]
pub enum Statement {
    Query(Query),
    CreateTable(CreateTable),
    CreateView(CreateView),
    AddColumn(AddColumn),
    Drop(DropDefinition),
    Insert(Insert),
    Change(Change),
}

#[derive(Debug)]
pub struct CreateTable {
    pub name: Name,
    /// IF NOT EXISTS.
    pub if_missing: bool,
    pub columns: Vec<ColumnDefinition>,
    /// The columns of the PRIMARY KEY, wherever it was written. Empty if there is none.
    pub key: Vec<Name>,
}

#[derive(Debug)]
pub struct CreateView {
    pub name: Name,
    /// IF NOT EXISTS.
    pub if_missing: bool,
    /// Empty if the columns keep the names that the query gives them.
    pub columns: Vec<Name>,
    pub query: Query,
}

#[derive(Debug)]
pub struct AddColumn {
    pub table: Name,
    /// IF NOT EXISTS.
    pub if_missing: bool,
    pub column: ColumnDefinition,
}

#[derive(Debug)]
pub struct ColumnDefinition {
    pub name: Name,
    pub column_type: ColumnType,
    /// NOT NULL.
    pub required: bool,
    pub is_key: bool,
    pub default: Option<Expression>,
}

/// DROP TABLE or DROP VIEW.
#[derive(Debug)]
pub struct DropDefinition {
    pub name: Name,
    pub is_view: bool,
    /// IF EXISTS.
    pub if_present: bool,
}

#[derive(Debug)]
pub struct Insert {
    pub table: Name,
    /// `None` stands for all declared columns. The list is empty for DEFAULT VALUES.
    pub columns: Option<Vec<Name>>,
    /// Only its `with` and `first` are used: a whole query is nested in the latter.
    pub rows: Query,
    pub existing: Existing,
}

/// What an INSERT does with a key that is there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    Keep,
    Replace,
}

/// UPDATE, or without assignments DELETE.
#[derive(Debug)]
pub struct Change {
    pub with: With,
    /// Always a [`SourceKind::Named`].
    pub table: Source,
    pub assignments: Vec<SetColumn>,
    pub filter: Option<Expression>,
}

/// `column = value`, after SET.
#[derive(Debug)]
pub struct SetColumn {
    pub column: Name,
    /// `None` for DEFAULT.
    pub value: Option<Expression>,
}

#[derive(Debug, Default)]
pub struct With {
    pub recursive: bool,
    pub queries: Vec<NamedQuery>,
}

/// `name (columns) AS (query)`, after WITH.
#[derive(Debug)]
pub struct NamedQuery {
    pub name: Name,
    /// Empty if the columns keep the names that the query gives them.
    pub columns: Vec<Name>,
    pub query: Query,
}

/// `WITH … first UNION … ORDER BY … LIMIT … OFFSET …`
#[derive(Debug)]
pub struct Query {
    pub with: With,
    pub first: Body,
    /// The set operations apply from left to right, and none binds more tightly than another.
    pub rest: Vec<(SetOperation, Body)>,
    pub order: Vec<OrderTerm>,
    pub limit: Option<Expression>,
    pub offset: Option<Expression>,
    pub span: Span,
}

impl Query {
    /// A query without set operations, order or limits.
    pub fn new(with: With, first: Body, span: Span) -> Query {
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

/// One term of ORDER BY.
#[derive(Debug)]
pub struct OrderTerm {
    pub value: Expression,
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug)]
pub struct Direction {
    pub descending: bool,
    /// NULLS FIRST.
    pub absent_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperation {
    Union,
    Except,
    Intersect,
}

/// An operand of a set operation, or the whole of a query that has none.
#[derive(Debug)]
pub enum Body {
    Select(Box<Select>),
    /// There is at least one row.
    Values(Vec<ValuesRow>),
    Nested(Box<Query>),
}

#[derive(Debug)]
pub struct ValuesRow {
    pub cells: Vec<Expression>,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct Select {
    pub items: Vec<Item>,
    pub from: Option<Joined>,
    /// WHERE.
    pub filter: Option<Expression>,
    pub group: Vec<Expression>,
    pub having: Option<Expression>,
    pub span: Span,
}

/// One entry in the list after SELECT.
#[derive(Debug)]
pub enum Item {
    /// `*`, or `table.*`.
    All { table: Option<Name>, span: Span },
    One {
        value: Expression,
        alias: Option<Name>,
    },
}

/// What follows FROM. The joins apply from left to right.
#[derive(Debug)]
pub struct Joined {
    pub first: Source,
    pub joins: Vec<Join>,
}

/// Something in FROM that has rows.
#[derive(Debug)]
pub struct Source {
    pub kind: SourceKind,
    pub alias: Option<Name>,
    pub span: Span,
}

impl Source {
    /// A table as it is now, without a qualifier.
    pub fn table(name: Name, alias: Option<Name>) -> Source {
        let span = name.span.clone();
        let kind = SourceKind::Named(TableName {
            qualifier: None,
            name,
            as_of: None,
        });
        Source { kind, alias, span }
    }
}

#[derive(Debug)]
pub enum SourceKind {
    Named(TableName),
    Query {
        query: Box<Query>,
        /// Empty if the columns keep the names that the query gives them.
        columns: Vec<Name>,
    },
    /// Joins in parentheses.
    Joined(Box<Joined>),
}

/// `qualifier.name AS OF moment`: a table, a view, a query of WITH or a supplied relation.
#[derive(Debug)]
pub struct TableName {
    pub qualifier: Option<Name>,
    pub name: Name,
    pub as_of: Option<Expression>,
}

#[derive(Debug)]
pub struct Join {
    pub kind: JoinKind,
    /// The right side. The left is all that comes before it.
    pub source: Source,
    pub matching: Matching,
}

/// Which sides keep their rows that match nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

impl JoinKind {
    pub fn is_outer(self) -> bool {
        self != JoinKind::Inner
    }

    pub fn keeps_left(self) -> bool {
        matches!(self, JoinKind::Left | JoinKind::Full)
    }

    pub fn keeps_right(self) -> bool {
        matches!(self, JoinKind::Right | JoinKind::Full)
    }
}

/// Which pairs of rows a join matches.
#[derive(Debug)]
pub enum Matching {
    /// All pairs. Some condition must connect the sides, or the gate `cartesian` be open.
    Comma,
    /// All pairs, and meant so.
    Cross,
    On(Expression),
    Using(Vec<Name>),
    Natural,
    /// A JOIN without a condition, as in the urQL dialect. It is a natural join in which two absent
    /// values match.
    Implied,
}

#[derive(Debug)]
pub struct Expression {
    pub form: Form,
    pub operands: Vec<Expression>,
    pub span: Span,
    /// The levels of operands below it. The parser bounds this, so a walk of the tree may recurse.
    pub depth: usize,
}

impl Expression {
    /// Whether this applies the given operator of `three_valued_logic.rs`.
    pub fn is(&self, operator: &Lazy) -> bool {
        matches!(self.form, Form::Logic(own) if own.name == operator.name)
    }
}

/// What an expression is, apart from its operands.
#[derive(Debug)]
pub enum Form {
    Constant(Value),
    /// DEFAULT, in a row of VALUES.
    Default,
    Parameter(String),
    Column {
        table: Option<Name>,
        name: Name,
    },
    Arithmetic(Operator),
    /// An operator of `three_valued_logic.rs`.
    Logic(&'static Lazy),
    /// A function or an aggregate.
    Call {
        name: Name,
        is_distinct: bool,
    },
    Cast(ColumnType),
    Subquery(SubqueryKind, Box<Query>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubqueryKind {
    /// `(SELECT …)`, which stands for its only value.
    Value,
    /// `EXISTS (SELECT …)`
    Exists,
    /// `x IN (SELECT …)`. The expression's one operand is `x`.
    In,
}
