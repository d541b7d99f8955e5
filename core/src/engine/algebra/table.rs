//! A set of rows in memory, with hash indexes.
//!
//! Rows are only appended, so "the rows of the last round" is a range, and a join may add to a table
//! while it reads it. A live query removes a row by clearing a flag. Each row has one flag for the
//! moment before the current epoch and one for the moment after, so both states can be read.

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::interner::Id;
use super::plan::Lookup;

/// A position in a table.
pub type Row = u32;
const NONE: Row = Row::MAX;
/// At this many rows a table spreads them over that many sets.
const LARGE_ROWS: Row = 1 << 15;
const LARGE_SETS: usize = 1 << 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Before = 1,
    After = 2,
}

const BEFORE: u8 = Moment::Before as u8;
const AFTER: u8 = Moment::After as u8;

#[derive(Debug, Default)]
pub struct Table {
    arity: usize,
    cells: Vec<Id>,
    flags: Vec<u8>,
    /// The latest row with each content. A large table has many sets, chosen by a row's first cell.
    /// Joins tend to derive rows with one first cell together, and its set then stays in the cache.
    sets: Vec<HashTable<Row>>,
    indexes: Vec<Index>,
    /// In a live query, when each row was derived. A row has a derivation from rows of lower rank.
    pub ranks: Vec<u32>,
    /// Rows from here on were appended in the current epoch.
    fresh: Row,
    /// The changes of the current epoch.
    pub added: Vec<Row>,
    pub removed: Vec<Row>,
}

/// Chains of rows with equal keys, newest first. It catches up with the table when it is searched.
#[derive(Debug)]
struct Index {
    columns: Vec<usize>,
    heads: HashTable<Row>,
    next: Vec<Row>,
}

/// Where a search stands.
#[derive(Clone, Copy, Debug)]
pub enum Search {
    Range(Row, Row),
    Chain(usize, Row),
}

#[inline]
fn hash(ids: impl Iterator<Item = Id>) -> u64 {
    ids.fold(0x243f_6a88_85a3_08d3, |hash, id| {
        let product = u128::from(hash ^ u64::from(id.0)) * 0x9e37_79b9_7f4a_7c15;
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

pub fn trim<T>(items: &mut Vec<T>) {
    items.reserve_exact(items.len() / 8);
    items.shrink_to(items.len() + items.len() / 8);
}

impl Table {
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

    #[inline]
    fn set_of(&self, ids: &[Id]) -> usize {
        ids.first()
            .map_or(0, |first| first.0 as usize & (self.sets.len() - 1))
    }

    #[cold]
    fn spread(&mut self) {
        let (cells, arity) = (&self.cells, self.arity);
        let hash_of = |row: &Row| hash(cells_of(cells, arity, *row).iter().copied());
        for row in std::mem::replace(&mut self.sets, vec![HashTable::new(); LARGE_SETS])
            .into_iter()
            .flatten()
        {
            let set = self.set_of(self.row(row));
            self.sets[set].insert_unique(hash_of(&row), row, hash_of);
        }
    }

    /// Appends the row, unless it holds already.
    #[inline]
    pub fn insert(&mut self, ids: &[Id]) -> Option<Row> {
        let (new, set, cells, arity) = (self.len(), self.set_of(ids), &self.cells, self.arity);
        let content = |row: &Row| cells_of(cells, arity, *row);
        let mut flags = AFTER;
        match self.sets[set].entry(
            hash(ids.iter().copied()),
            |row| same(content(row), ids),
            |row| hash(content(row).iter().copied()),
        ) {
            Entry::Vacant(vacant) => _ = vacant.insert(new),
            Entry::Occupied(mut occupied) => {
                // Without removals, a row that is found holds, and its flag need not be fetched.
                let old = *occupied.get() as usize;
                if (self.fresh == 0 && self.removed.is_empty()) || self.flags[old] & AFTER != 0 {
                    return None;
                }
                flags |= std::mem::take(&mut self.flags[old]);
                *occupied.get_mut() = new;
            }
        }
        self.cells.extend_from_slice(ids);
        self.flags.push(flags);
        if new == LARGE_ROWS && arity > 1 {
            self.spread();
        }
        Some(new)
    }

    pub fn remove(&mut self, row: Row) {
        if self.holds(row, Moment::After) {
            self.flags[row as usize] &= !AFTER;
            self.removed.push(row);
        }
    }

    /// Starts a search for the rows whose key columns hold `key`.
    #[inline]
    pub fn search(&mut self, lookup: Lookup, key: &[Id]) -> Search {
        match lookup {
            Lookup::All => Search::Range(0, self.len()),
            Lookup::Row => self
                .find(key)
                .map_or(Search::Range(0, 0), |row| Search::Range(row, row + 1)),
            Lookup::Index(number) => {
                if self.indexes[number].next.len() < self.flags.len() {
                    self.catch_up(number);
                }
                let index = &self.indexes[number];
                let matches = |row: &Row| {
                    index
                        .columns
                        .iter()
                        .zip(key)
                        .all(|(column, id)| self.row(*row)[*column] == *id)
                };
                Search::Chain(
                    number,
                    index
                        .heads
                        .find(hash(key.iter().copied()), matches)
                        .copied()
                        .unwrap_or(NONE),
                )
            }
        }
    }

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
            next.push(
                match heads.entry(
                    hash(key(row)),
                    |head| key(*head).eq(key(row)),
                    |head| hash(key(*head)),
                ) {
                    Entry::Occupied(mut head) => std::mem::replace(head.get_mut(), row),
                    Entry::Vacant(vacant) => {
                        vacant.insert(row);
                        NONE
                    }
                },
            );
        }
    }

    /// The search's next row that holds at `moment`.
    #[inline]
    pub fn next(&mut self, search: &mut Search, moment: Moment) -> Option<Row> {
        loop {
            let row = match search {
                Search::Range(next, end) => {
                    (*next < *end).then(|| std::mem::replace(next, *next + 1))?
                }
                Search::Chain(_, NONE) => return None,
                Search::Chain(index, row) => {
                    // Unlinks rows that are gone for good, so that a busy key stays quick.
                    let next = &mut self.indexes[*index].next;
                    while self.flags.get(next[*row as usize] as usize) == Some(&0) {
                        next[*row as usize] = next[next[*row as usize] as usize];
                    }
                    std::mem::replace(row, next[*row as usize])
                }
            };
            if self.holds(row, moment) {
                return Some(row);
            }
        }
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
        for row in self
            .removed
            .drain(..)
            .chain(self.fresh..self.flags.len() as Row)
        {
            let flags = &mut self.flags[row as usize];
            *flags = if *flags & AFTER != 0 {
                BEFORE | AFTER
            } else {
                0
            };
        }
        self.added.clear();
        self.fresh = self.len();
    }

    /// Adding up thousands of sets would be slow, and they are on average two thirds full.
    fn set_bytes(&self) -> usize {
        if let [only] = &self.sets[..] {
            only.allocation_size()
        } else {
            8 * self.flags.len()
        }
    }

    /// Gives back the room for growth, but for an eighth.
    pub fn trim(&mut self) {
        trim(&mut self.cells);
        trim(&mut self.flags);
        trim(&mut self.ranks);
        self.indexes
            .iter_mut()
            .for_each(|index| trim(&mut index.next));
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        let indexes = self
            .indexes
            .iter()
            .map(|index| index.heads.allocation_size() + 4 * index.next.capacity());
        4 * (self.cells.capacity() + self.ranks.capacity())
            + self.flags.capacity()
            + self.set_bytes()
            + indexes.sum::<usize>()
    }
}
