//! What the engine asks of a store: the tuples that match a [`Scan`], and about how many there are.
//!
//! A stored relation has at most four columns, so a set of them is a `u8` with one bit for each.
//! For example, `0b011` is the entity and the attribute.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;

use crate::Result;
use crate::model::ValueRef;
use crate::program::{Selection, Stored};

/// The columns of the widest stored relation.
pub const MOST_COLUMNS: usize = 4;

/// The columns in a set of them, in order.
#[inline]
pub fn columns_in(set: u8) -> impl Iterator<Item = usize> {
    (0..MOST_COLUMNS).filter(move |column| set & (1 << column) != 0)
}

/// The set of the columns whose flags are `true`.
#[inline]
pub fn column_set(flags: impl Iterator<Item = bool>) -> u8 {
    flags
        .enumerate()
        .map(|(column, flag)| u8::from(flag) << column)
        .sum()
}

/// Takes one tuple of a stored relation, with a value for each column.
pub type Emit<'a> = &'a mut dyn FnMut(&[ValueRef<'_>]) -> Result<()>;

/// Says whether a tuple with this value is wanted.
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
    pub keys: [Option<ValueRef<'a>>; MOST_COLUMNS],
    /// Bounds on the value column, both included.
    pub low: Option<ValueRef<'a>>,
    pub high: Option<ValueRef<'a>>,
    /// What the entity's name starts with.
    pub prefix: Option<&'a str>,
    /// A test that the value column must pass. The source may use it to skip decoding the other
    /// columns.
    pub wants_value: Option<Test<'a>>,
    /// Whether the fourth column, a fact's CID, is read. If not, any value will do for it.
    pub wants_fact: bool,
}

impl<'a> Scan<'a> {
    /// The scan for all the tuples of a selection.
    pub fn of(selection: &'a Selection) -> Scan<'a> {
        let borrow = |value: &'a Option<_>| value.as_ref().map(ValueRef::from);
        Scan {
            relation: selection.relation,
            keys: selection.constants.each_ref().map(borrow),
            low: borrow(&selection.low),
            high: borrow(&selection.high),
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
    /// Stands for the key's values. A collision only wakes a query for nothing.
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
        for column in columns_in(columns) {
            value(column).hash(&mut hasher);
        }
        Interest {
            relation,
            columns,
            hash: hasher.finish(),
        }
    }
}
