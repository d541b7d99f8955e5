//! The relational plan: for each rule, the nested loops that evaluate it.
//!
//! A rule has several [`Join`]s. One runs it from scratch. The others start from some given rows,
//! their *driver*: semi-naive rounds start from new rows, and live queries also from removed rows
//! and changed groups. Each relation has a table of the same number.
//!
//! A join keeps its values in a *frame*, which has a *local* for each variable and constant. Here
//! is a rule, and its join that is driven by new rows of `path`:
//!
//! ```text
//! path(from: A, to: C) :- path(from: A, to: B), edge(from: B, to: C, kind: "road").
//!
//! frame    0: A   1: C   2: B   3: "road"
//! driver   path   binds `from` to local 0, and `to` to local 2
//! step     edge   looks up `from` by local 2 and `kind` by local 3; binds `to` to local 1
//! head     path   takes locals 0 and 1
//! ```

use super::interner::{Id, Interner};
use crate::builtins::{Aggregator, Comparison, Generator};
use crate::program::{Expression, Origin, Program, RelationId, Selection, Strata};

/// A position in a join's frame. The rule's variables come first, under their own numbers, and then
/// its constants.
pub type Local = usize;

/// A program made ready to evaluate, for the data as it was at the time of planning.
#[derive(Debug)]
pub struct Plan {
    /// The program as rewritten. Its relations are not numbered like those of the original.
    pub(crate) program: Program,
    pub(crate) strata: Strata,
    /// By relation, in the order of its rules.
    pub(crate) rules: Vec<Vec<RulePlan>>,
    pub(crate) groupings: Vec<Grouping>,
    /// By relation: the lists of columns that its table is searched by.
    pub(crate) indexes: Vec<Vec<Vec<usize>>>,
    /// By relation: the estimated tuples if it is stored, and otherwise 0.
    pub(crate) stored_rows: Vec<f64>,
    /// The values that frames and groupings refer to. Each evaluation starts from a copy.
    pub(crate) constants: Interner,
}

impl Plan {
    /// The number of the table that holds the keys of a grouping's groups.
    pub(crate) fn group_table(&self, grouping: usize) -> usize {
        self.program.relations.len() + grouping
    }

    /// The stored tuples that a relation stands for, if it is stored.
    pub(crate) fn selection(&self, relation: RelationId) -> Option<&Selection> {
        match &self.program.relations[relation].origin {
            Origin::Stored(selection) => Some(selection),
            _ => None,
        }
    }

    /// The rules of all the relations in a stratum.
    pub(crate) fn rules_of<'a>(
        &'a self,
        stratum: &'a [RelationId],
    ) -> impl Iterator<Item = &'a RulePlan> {
        stratum.iter().flat_map(|relation| &self.rules[*relation])
    }
}

/// The joins of one rule.
#[derive(Debug)]
pub struct RulePlan {
    /// Absent if the rule is recursive: it then has nothing to start from but new rows.
    pub whole: Option<Join>,
    /// One for each recursive atom. A live plan has one for each literal that reads a relation.
    pub deltas: Vec<DeltaJoin>,
    /// In a live plan: starts from a row of the head, to see whether it still has a derivation.
    pub rederive: Option<Join>,
}

/// A join that finds the derivations in which some changed rows take part.
#[derive(Debug)]
pub struct DeltaJoin {
    pub trigger: Trigger,
    pub join: Join,
}

/// The changes that drive a delta join.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// Those of a relation that the rule reads.
    Positive(RelationId),
    /// Those of a relation that the rule negates.
    Negative(RelationId),
    /// Those of the groups of the grouping with this number.
    Group(usize),
}

#[derive(Debug)]
pub struct Join {
    /// The relation of the rule's head.
    pub relation: RelationId,
    /// The rule's position among those of `relation`.
    pub rule: usize,
    /// How the rows that the join starts from are matched. `None` if it starts from scratch.
    pub driver: Option<Access>,
    /// The loops, outermost first.
    pub steps: Vec<Step>,
    /// The position in the rule's body of each step.
    pub literals: Vec<usize>,
    /// The frame to start with, in which only the constants have values.
    pub frame: Vec<Id>,
    /// The local for each column of the head.
    pub head: Vec<Local>,
}

impl Join {
    /// Whether the join starts from rows of its own stratum.
    pub fn has_recursive_driver(&self) -> bool {
        self.driver.as_ref().is_some_and(|driver| driver.recursive)
    }
}

/// One loop of a join. It goes on to the next step any number of times.
#[derive(Debug)]
pub enum Step {
    /// Goes on for each row that matches.
    Scan(Access),
    /// Goes on if no row matches.
    Absent(Access),
    /// Goes on with the aggregate of the rows that match, if it has a value.
    Aggregate {
        grouping: usize,
        access: Access,
        /// The locals that hold the group's key.
        key: Vec<Local>,
        result: Target,
    },
    Compare(Condition),
    Assign(Target, Expression),
    /// Goes on for each item of a generator, such as `range`.
    Generate {
        targets: Vec<Target>,
        generator: Generator,
        arguments: Vec<Expression>,
    },
    /// Goes on with the entity that a value names.
    Entity {
        name: Local,
        entity: Target,
    },
    /// Goes on with each value that names an entity.
    Names {
        entity: Local,
        name: Local,
    },
    /// Goes on with a copy of a value, and if `by_number`, with the same number in the other type.
    Equal {
        from: Local,
        to: Target,
        by_number: bool,
    },
}

/// A comparison that a row must pass.
#[derive(Clone, Debug)]
pub struct Condition {
    pub left: Expression,
    pub comparison: Comparison,
    pub right: Expression,
}

impl Condition {
    /// The locals that it reads.
    pub fn locals(&self) -> Vec<Local> {
        let mut locals = Vec::new();
        self.left.variables(&mut locals);
        self.right.variables(&mut locals);
        locals
    }
}

/// Where a computed value goes. If the local is bound already, the two must be the same.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub local: Local,
    pub is_bound: bool,
}

/// How a step reads a table.
#[derive(Debug)]
pub struct Access {
    pub table: RelationId,
    pub lookup: Lookup,
    /// Columns whose values are known before the step.
    pub keys: Vec<Binding>,
    /// Columns whose values the step puts in the frame.
    pub binds: Vec<Binding>,
    /// Columns that must equal one that this same step binds.
    pub repeats: Vec<Binding>,
    /// Copies of later comparisons that read nothing but a stored tuple's value. A tuple that fails
    /// one need never be interned.
    pub tests: Vec<Condition>,
    /// Whether the table is in the stratum of the join's head.
    pub recursive: bool,
}

/// A column of a table, and the local that goes with it.
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub column: usize,
    pub local: Local,
}

/// How a table finds the rows for a key.
#[derive(Clone, Copy, Debug)]
pub enum Lookup {
    /// No column is a key.
    All,
    /// Every column is a key.
    Row,
    /// The keys are the columns of the table's index with this number.
    Index(usize),
}

/// One aggregate in one rule. Its groups' keys are in a table after those of the relations.
#[derive(Debug)]
pub struct Grouping {
    pub aggregator: Aggregator,
    /// The relation whose rows are aggregated.
    pub over: RelationId,
    /// The relation that the rule derives.
    pub head: RelationId,
    /// The values that a row must have to count, each after its column.
    pub constants: Vec<(usize, Id)>,
    /// The columns that say which group a row is in.
    pub key_columns: Vec<usize>,
    /// The columns that the aggregator reads.
    pub input_columns: Vec<usize>,
}
