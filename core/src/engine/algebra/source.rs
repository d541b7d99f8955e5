//! What the engine asks of a store.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;

use crate::Result;
use crate::model::ValueRef;
use crate::program::{Selection, Stored};

/// Takes one tuple of a stored relation, with a value for each column.
pub type Emit<'a> = &'a mut dyn FnMut(&[ValueRef<'_>]) -> Result<()>;

#[derive(Clone, Copy)]
pub struct Test<'a>(pub &'a dyn Fn(ValueRef<'_>) -> bool);

impl std::fmt::Debug for Test<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Test")
    }
}

/// A request for tuples.
#[derive(Clone, Copy, Debug)]
pub struct Scan<'a> {
    pub relation: Stored,
    /// The value that each column must have, where it is known.
    pub keys: [Option<ValueRef<'a>>; 4],
    /// Bounds on the value column, both included.
    pub low: Option<ValueRef<'a>>,
    pub high: Option<ValueRef<'a>>,
    /// What the entity's name starts with.
    pub prefix: Option<&'a str>,
    /// A test that the value column must pass. The source may use it to skip decoding the others.
    pub wants_value: Option<Test<'a>>,
    /// Whether the fourth column, a fact's CID, is read. If not, any value will do for it.
    pub wants_fact: bool,
}

impl<'a> Scan<'a> {
    pub fn of(selection: &'a Selection) -> Scan<'a> {
        let borrow = |value: &'a Option<_>| value.as_ref().map(ValueRef::from);
        let keys = selection.constants.each_ref().map(borrow);
        let (low, high) = (borrow(&selection.low), borrow(&selection.high));
        Scan {
            relation: selection.relation,
            keys,
            low,
            high,
            prefix: selection.prefix.as_deref(),
            wants_value: None,
            wants_fact: true,
        }
    }
}

/// One space, as it is at one moment.
pub trait Source {
    /// Emits each tuple that matches `scan`, once. It may emit others too; the engine drops them.
    fn scan(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()>;

    /// About how many tuples match, when the `bound` columns (one bit each) also have some value.
    fn estimate(&self, scan: &Scan<'_>, bound: u8) -> Result<f64>;
}

/// A key that a live query has looked up. A change matters to it only under one of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interest {
    pub relation: Stored,
    /// The key's columns, one bit each.
    pub columns: u8,
    hash: u64,
}

impl Interest {
    /// The key that `columns` have in a tuple, whose values `value` gives by column.
    pub fn new<'a>(
        relation: Stored,
        columns: u8,
        value: impl Fn(usize) -> Option<ValueRef<'a>>,
    ) -> Interest {
        let mut hasher = FixedState::default().build_hasher();
        (0..4)
            .filter(|column| columns >> column & 1 == 1)
            .for_each(|column| value(column).hash(&mut hasher));
        Interest {
            relation,
            columns,
            hash: hasher.finish(),
        }
    }
}
