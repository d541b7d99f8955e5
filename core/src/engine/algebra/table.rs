//! A set of rows in memory, with hash indexes.
//!
//! Rows are only appended, so "the rows of the last round" is a range, and a join may add to a
//! table while it reads it. A live query removes a row by clearing a flag. Each row has one flag
//! for the moment before the current epoch and one for the moment after, so both can be read.
//!
//! Here a table held x, y and z. The epoch has removed y and z, added w, and added z again:
//!
//! ```text
//! row   cells   before   after
//! 0     x       yes      yes     unchanged
//! 1     y       yes      no      listed in `removed`
//! 2     z       no       no      dead: it handed its flag to row 4
//! 3     w       no       yes     listed in `added`
//! 4     z       yes      yes     back in a new row, and so no change
//! ```
//!
//! Dead rows are never reclaimed.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::interner::{Id, trim};
use super::plan::Lookup;

/// A position in a table.
pub type Row = u32;
/// Ends a chain.
const NONE: Row = Row::MAX;
/// At this many rows, a table spreads them over [`LARGE_SETS`] sets.
const LARGE_ROWS: Row = 1 << 15;
/// A power of two, so that a mask picks the set.
const LARGE_SETS: usize = 1 << 12;
/// What a row takes in those sets, which are on average two thirds full.
const LARGE_SET_ROW_BYTES: usize = 8;

/// A state of the tables: before the current epoch, or after it. A one-off query has only `After`.
/// The numbers are the bits of a row's flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Before = 1,
    After = 2,
}

const BEFORE: u8 = Moment::Before as u8;
const AFTER: u8 = Moment::After as u8;
/// The flags of a row that holds at neither moment, and never will again.
const DEAD: u8 = 0;

#[derive(Debug, Default)]
pub struct Table {
    /// The number of columns.
    arity: usize,
    /// The rows, one after another.
    cells: Vec<Id>,
    /// By row: the moments at which it holds.
    flags: Vec<u8>,
    /// The latest row with each content. A large table has many sets, chosen by a row's first cell.
    /// Joins tend to derive rows with one first cell together, and its set then stays in the cache.
    sets: Vec<HashTable<Row>>,
    indexes: Vec<Index>,
    /// In a live query, when each row was derived. A row has a derivation from rows of lower rank.
    pub ranks: Vec<u32>,
    /// Rows from here on were appended in the current epoch.
    fresh: Row,
    /// The changes of the current epoch. They are exact only after [`Table::settle`].
    pub added: Vec<Row>,
    pub removed: Vec<Row>,
}

/// Chains of rows with equal keys, newest first. It catches up with the table when it is searched.
#[derive(Debug)]
struct Index {
    columns: Vec<usize>,
    /// The newest row with each key.
    heads: HashTable<Row>,
    /// By row: the next older row with the same key.
    next: Vec<Row>,
}

/// Where a search stands. It borrows nothing, so the table can grow meanwhile. The search does not
/// find the rows that are appended after it began.
#[derive(Clone, Copy, Debug)]
pub enum Search {
    Range { next: Row, end: Row },
    Chain { index: usize, next: Row },
}

/// Mixes in each cell by a wide multiplication, whose halves are then folded together.
#[inline]
fn hash(ids: impl Iterator<Item = Id>) -> u64 {
    // The fractional bits of pi and of the golden ratio.
    const SEED: u64 = 0x243f_6a88_85a3_08d3;
    const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;
    ids.fold(SEED, |hash, id| {
        let product = u128::from(hash ^ u64::from(id.0)) * MULTIPLIER;
        product as u64 ^ (product >> 64) as u64
    })
}

#[inline]
fn cells_of(cells: &[Id], arity: usize, row: Row) -> &[Id] {
    &cells[row as usize * arity..][..arity]
}

/// Quicker than comparing slices, which calls `memcmp` for these few words.
#[inline]
fn same(left: &[Id], right: &[Id]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}

impl Table {
    /// An empty table, with an index on each of these lists of columns.
    pub fn new(arity: usize, indexes: &[Vec<usize>]) -> Table {
        let index = |columns: &Vec<usize>| Index {
            columns: columns.clone(),
            heads: HashTable::new(),
            next: Vec::new(),
        };
        Table {
            arity,
            sets: vec![HashTable::new()],
            indexes: indexes.iter().map(index).collect(),
            ..Table::default()
        }
    }

    /// The rows ever appended, removed ones included.
    pub fn len(&self) -> Row {
        self.flags.len() as Row
    }

    #[inline]
    pub fn row(&self, row: Row) -> &[Id] {
        cells_of(&self.cells, self.arity, row)
    }

    #[inline]
    pub fn holds(&self, row: Row, moment: Moment) -> bool {
        self.flags[row as usize] & moment as u8 != 0
    }

    /// The rows that hold at `moment`.
    pub fn rows(&self, moment: Moment) -> impl Iterator<Item = Row> + Clone + '_ {
        (0..self.len()).filter(move |row| self.holds(*row, moment))
    }

    /// The latest row with this content, whether or not it still holds.
    #[inline]
    pub fn find(&self, ids: &[Id]) -> Option<Row> {
        self.sets[self.set_of(ids)]
            .find(hash(ids.iter().copied()), |row| same(self.row(*row), ids))
            .copied()
    }

    /// The position in `sets` of the set for a row with this content.
    #[inline]
    fn set_of(&self, ids: &[Id]) -> usize {
        ids.first()
            .map_or(0, |first| first.0 as usize & (self.sets.len() - 1))
    }

    /// Moves the rows from one set into many.
    #[cold]
    fn spread(&mut self) {
        let cells = &self.cells;
        let arity = self.arity;
        let hash_of = |row: &Row| hash(cells_of(cells, arity, *row).iter().copied());
        let old_sets = std::mem::replace(&mut self.sets, vec![HashTable::new(); LARGE_SETS]);
        for row in old_sets.into_iter().flatten() {
            let set = self.set_of(self.row(row));
            self.sets[set].insert_unique(hash_of(&row), row, hash_of);
        }
    }

    /// Appends the row, unless it holds already.
    #[inline]
    pub fn insert(&mut self, ids: &[Id]) -> Option<Row> {
        let new = self.len();
        let set = self.set_of(ids);
        let cells = &self.cells;
        let arity = self.arity;
        let content = |row: &Row| cells_of(cells, arity, *row);
        let entry = self.sets[set].entry(
            hash(ids.iter().copied()),
            |row| same(content(row), ids),
            |row| hash(content(row).iter().copied()),
        );
        let mut flags = AFTER;
        match entry {
            Entry::Vacant(vacant) => {
                vacant.insert(new);
            }
            Entry::Occupied(mut occupied) => {
                // Without removals, a row that is found holds, and its flag need not be fetched.
                let old = *occupied.get() as usize;
                let all_hold = self.fresh == 0 && self.removed.is_empty();
                if all_hold || self.flags[old] & AFTER != 0 {
                    return None;
                }
                // A row that comes back is appended anew, so that it drives the next round. It
                // takes over the old row's past.
                flags |= std::mem::replace(&mut self.flags[old], DEAD);
                *occupied.get_mut() = new;
            }
        }
        self.cells.extend_from_slice(ids);
        self.flags.push(flags);
        // With one column, no two rows share a first cell, and many sets would gain nothing.
        if new == LARGE_ROWS && arity > 1 {
            self.spread();
        }
        Some(new)
    }

    /// Makes a row no longer hold after this epoch.
    pub fn remove(&mut self, row: Row) {
        if self.holds(row, Moment::After) {
            self.flags[row as usize] &= !AFTER;
            self.removed.push(row);
        }
    }

    /// Starts a search for the rows whose key columns hold `key`.
    #[inline]
    pub fn search(&mut self, lookup: Lookup, key: &[Id]) -> Search {
        let range = |next, end| Search::Range { next, end };
        match lookup {
            Lookup::All => range(0, self.len()),
            Lookup::Row => match self.find(key) {
                Some(row) => range(row, row + 1),
                None => range(0, 0),
            },
            Lookup::Index(number) => {
                if self.indexes[number].next.len() < self.flags.len() {
                    self.catch_up(number);
                }
                let index = &self.indexes[number];
                let has_key = |row: &Row| {
                    let mut pairs = index.columns.iter().zip(key);
                    pairs.all(|(column, id)| self.row(*row)[*column] == *id)
                };
                let head = index.heads.find(hash(key.iter().copied()), has_key);
                Search::Chain {
                    index: number,
                    next: head.copied().unwrap_or(NONE),
                }
            }
        }
    }

    /// Puts each row that an index lacks at the head of its key's chain.
    fn catch_up(&mut self, number: usize) {
        let Index {
            columns,
            heads,
            next,
        } = &mut self.indexes[number];
        let key = |row: Row| {
            let cells = cells_of(&self.cells, self.arity, row);
            columns.iter().map(move |column| cells[*column])
        };
        for row in next.len() as Row..self.flags.len() as Row {
            let entry = heads.entry(
                hash(key(row)),
                |head| key(*head).eq(key(row)),
                |head| hash(key(*head)),
            );
            let older = match entry {
                Entry::Occupied(mut head) => std::mem::replace(head.get_mut(), row),
                Entry::Vacant(vacant) => {
                    vacant.insert(row);
                    NONE
                }
            };
            next.push(older);
        }
    }

    /// The search's next row that holds at `moment`.
    #[inline]
    pub fn next(&mut self, search: &mut Search, moment: Moment) -> Option<Row> {
        loop {
            let row = match search {
                Search::Range { next, end } => {
                    if *next >= *end {
                        return None;
                    }
                    std::mem::replace(next, *next + 1)
                }
                Search::Chain { next: NONE, .. } => return None,
                Search::Chain { index, next } => {
                    let older = self.next_in_chain(*index, *next);
                    std::mem::replace(next, older)
                }
            };
            if self.holds(row, moment) {
                return Some(row);
            }
        }
    }

    /// The row after `row` in its chain. Dead rows are unlinked, so that a busy key stays quick.
    #[inline]
    fn next_in_chain(&mut self, index: usize, row: Row) -> Row {
        let next = &mut self.indexes[index].next;
        let row = row as usize;
        // `NONE` lies beyond all flags, so the end of the chain ends this loop too.
        while self.flags.get(next[row] as usize) == Some(&DEAD) {
            next[row] = next[next[row] as usize];
        }
        next[row]
    }

    /// Lists the epoch's net changes. A row that left and came back is in neither list.
    pub fn settle(&mut self) {
        self.added = (self.fresh..self.len())
            .filter(|row| self.flags[*row as usize] == AFTER)
            .collect();
        self.removed
            .retain(|row| self.flags[*row as usize] == BEFORE);
    }

    /// Makes the moment after this epoch the moment before the next.
    pub fn end_epoch(&mut self) {
        // All other rows are alike at both moments already.
        let appended = self.fresh..self.len();
        for row in self.removed.drain(..).chain(appended) {
            let flags = &mut self.flags[row as usize];
            *flags = if *flags & AFTER != 0 {
                BEFORE | AFTER
            } else {
                DEAD
            };
        }
        self.added.clear();
        self.fresh = self.len();
    }

    /// Gives back the room for growth, but for an eighth.
    pub fn trim(&mut self) {
        trim(&mut self.cells);
        trim(&mut self.flags);
        trim(&mut self.ranks);
        for index in &mut self.indexes {
            trim(&mut index.next);
        }
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        let sets = match &self.sets[..] {
            [only] => only.allocation_size(),
            // Adding up thousands of sets would be slow.
            _ => LARGE_SET_ROW_BYTES * self.flags.len(),
        };
        let indexes = self
            .indexes
            .iter()
            .map(|index| index.heads.allocation_size() + size_of::<Row>() * index.next.capacity());
        size_of::<Id>() * self.cells.capacity()
            + size_of::<u32>() * self.ranks.capacity()
            + self.flags.capacity()
            + sets
            + indexes.sum::<usize>()
    }
}
