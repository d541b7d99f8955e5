//! The relations that a store supplies, and selections from them.
//!
//! This is the vocabulary that the engine and the store share: the engine asks for a [`Selection`],
//! and the store finds its tuples. A set of columns is passed as a `u8`, with one bit for each.

use crate::builtins::Comparison;
use crate::model::{Value, ValueRef};

/// A relation read from the store.
///
/// Those from `Current` on are *shortcuts*. The rule library defines them, and a store answers them
/// from indexes that a property test holds equal to those rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stored {
    /// Every fact, superseded or not.
    Fact,
    /// The causes of each fact.
    Link,
    /// The commits that hold each fact.
    Written,
    /// The author and time of each commit.
    Commit,
    /// The parents of each commit.
    Parent,
    /// When this replica stored each commit.
    Epoch,
    /// The devices that have access.
    Member,
    /// A void fact from which one that counts descends.
    Ghost,
    /// Every write that is not superseded.
    Current,
    /// The winning write of each slot.
    Value,
    /// The slots whose current values differ.
    Conflict,
    /// Private to the library: `value` with its fact, and with the reserved attributes.
    Winner,
    /// The members of sets.
    Element,
    /// The totals of counters.
    Counter,
    /// The items of lists.
    Item,
    /// The contents of texts.
    Text,
    /// The nodes of the tree, under their parents.
    Child,
}

impl Stored {
    pub const ALL: [Stored; 17] = [
        Stored::Fact,
        Stored::Link,
        Stored::Written,
        Stored::Commit,
        Stored::Parent,
        Stored::Epoch,
        Stored::Member,
        Stored::Ghost,
        Stored::Current,
        Stored::Value,
        Stored::Conflict,
        Stored::Winner,
        Stored::Element,
        Stored::Counter,
        Stored::Item,
        Stored::Text,
        Stored::Child,
    ];

    // The positions of the columns in the relations over slots.
    pub const ENTITY: usize = 0;
    pub const ATTRIBUTE: usize = 1;
    pub const VALUE: usize = 2;
    pub const FACT: usize = 3;
    /// The name of the column of `fact` that only `C := fact(…)` reaches.
    pub(crate) const CID_COLUMN: &str = "$cid";

    pub fn name(self) -> &'static str {
        self.signature().0
    }

    pub fn columns(self) -> &'static [&'static str] {
        self.signature().1
    }

    /// The name and the columns.
    fn signature(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Stored::Fact => (
                "fact",
                &["entity", "attribute", "value", Stored::CID_COLUMN],
            ),
            Stored::Link => ("link", &["child", "parent"]),
            Stored::Written => ("written", &["fact", "commit"]),
            Stored::Commit => ("commit", &["id", "author", "time"]),
            Stored::Parent => ("parent", &["commit", "parent"]),
            Stored::Epoch => ("epoch", &["number", "time", "commit"]),
            Stored::Member => ("member", &["device", "role"]),
            Stored::Ghost => ("ghost", &["entity", "attribute", "value", "fact"]),
            Stored::Current => ("current", &["entity", "attribute", "value", "fact"]),
            Stored::Value => ("value", &["entity", "attribute", "value"]),
            Stored::Conflict => ("conflict", &["entity", "attribute"]),
            Stored::Winner => ("winner", &["entity", "attribute", "value", "fact"]),
            Stored::Element => ("element", &["entity", "attribute", "value"]),
            Stored::Counter => ("counter", &["entity", "attribute", "total"]),
            Stored::Item => ("item", &["entity", "attribute", "index", "value"]),
            Stored::Text => ("text", &["entity", "attribute", "value"]),
            Stored::Child => ("child", &["parent", "node"]),
        }
    }

    /// Whether this is an index that stands in for library rules.
    pub fn is_shortcut(self) -> bool {
        self >= Stored::Current
    }

    /// Whether each tuple comes from one register.
    pub fn is_register(self) -> bool {
        matches!(
            self,
            Stored::Current | Stored::Value | Stored::Conflict | Stored::Winner
        )
    }

    /// Whether the relation has a value column whose ranges an index serves.
    pub fn has_values(self) -> bool {
        matches!(
            self,
            Stored::Fact | Stored::Current | Stored::Value | Stored::Winner
        )
    }

    /// Of the `known` columns (one bit each), those that the store looks up by.
    pub fn index_columns(self, known: u8) -> u8 {
        // Each index is a list of columns, and the best comes first. An index serves if its first
        // column is known, and is then used as far as its columns are known.
        let indexes: &[&[usize]] = match self {
            Stored::Fact | Stored::Winner => &[&[3], &[0, 1], &[1, 2]],
            Stored::Element => &[&[0, 1, 2], &[1, 2], &[2]],
            Stored::Counter | Stored::Text => &[&[0, 1], &[1]],
            Stored::Item => &[&[0, 1], &[1, 3], &[3]],
            Stored::Current => &[&[3], &[0, 1], &[1, 2], &[2]],
            Stored::Value => &[&[0, 1], &[1, 2], &[2]],
            Stored::Conflict => &[&[0, 1]],
            Stored::Link | Stored::Written => &[&[0], &[1]],
            Stored::Commit | Stored::Parent => &[&[0]],
            Stored::Epoch => &[&[2]],
            Stored::Ghost => &[&[3]],
            Stored::Child => &[&[1], &[0]],
            Stored::Member => &[],
        };
        for index in indexes {
            let bits = index.iter().map(|column| 1 << column);
            let prefix: u8 = bits.take_while(|bit| known & bit != 0).sum();
            if prefix != 0 {
                return prefix;
            }
        }
        0
    }
}

/// The tuples of a stored relation that match some constants.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Selection {
    /// The number of the space: 0 for the query's own.
    pub space: usize,
    pub relation: Stored,
    /// The value that each column must have, if any.
    pub constants: [Option<Value>; 4],
    /// Bounds on the value column, both included.
    pub low: Option<Value>,
    pub high: Option<Value>,
    /// What the entity's name starts with, for the rows of one table.
    pub prefix: Option<Box<str>>,
}

impl Selection {
    /// Every tuple of a relation.
    pub fn all(space: usize, relation: Stored) -> Selection {
        Selection {
            space,
            relation,
            constants: Default::default(),
            low: None,
            high: None,
            prefix: None,
        }
    }

    /// The columns with constants, one bit each.
    pub fn constant_columns(&self) -> u8 {
        self.constants
            .iter()
            .enumerate()
            .map(|(column, constant)| u8::from(constant.is_some()) << column)
            .sum()
    }

    /// Whether a tuple of the relation belongs to the selection.
    pub fn admits(&self, tuple: &[ValueRef<'_>]) -> bool {
        self.has_constants(tuple) && self.is_within_bounds(tuple) && self.has_prefix(tuple)
    }

    fn has_constants(&self, tuple: &[ValueRef<'_>]) -> bool {
        let mut columns = self.constants.iter().zip(tuple);
        columns.all(|(constant, value)| match constant {
            Some(constant) => *value == constant.into(),
            None => true,
        })
    }

    fn is_within_bounds(&self, tuple: &[ValueRef<'_>]) -> bool {
        let within = |bound: &Option<Value>, comparison: Comparison| match bound {
            Some(bound) => comparison.holds(tuple[Stored::VALUE], bound.into()),
            None => true,
        };
        within(&self.low, Comparison::AtLeast) && within(&self.high, Comparison::AtMost)
    }

    fn has_prefix(&self, tuple: &[ValueRef<'_>]) -> bool {
        let Some(prefix) = &self.prefix else {
            return true;
        };
        matches!(tuple[Stored::ENTITY], ValueRef::String(entity) if entity.starts_with(&**prefix))
    }
}
