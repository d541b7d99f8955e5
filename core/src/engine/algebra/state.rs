//! The working memory of a query, and the limits on it.
//!
//! [`Engine`] holds all that changes while a plan is evaluated. Its methods lie with their
//! subjects, in `evaluate`, `group` and `stored`.
//!
//! Joins count their steps with [`Engine::tick`], and the limits on time and memory are checked
//! only every so many steps. So a query can overshoot either by a little.

use super::group::Group;
use super::interner::{Id, Interner};
use super::plan::Plan;
use super::source::{Interest, Source};
use super::stored::Fetched;
use super::table::Table;
use crate::model::{Value, ValueRef};
use crate::program::{Origin, RelationId};
use crate::{ErrorKind, Result};

/// Limits are checked after this much work, which is well under a millisecond.
const CHECK_INTERVAL: u64 = 1024;
/// Interning this many bytes brings the next check one step nearer.
const BYTES_PER_STEP: u64 = 256;
/// Rows and values are numbered in 32 bits, and take at least 4 bytes each.
const MOST_BYTES: u64 = 1 << 34;

/// What a query runs against.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The query's own space, then each of the program's others.
    pub sources: &'a [&'a dyn Source],
    /// The most memory that the query may hold.
    pub memory_bytes: usize,
    /// Called often. An error from it, such as a deadline's, ends the query.
    pub interrupt: &'a dyn Fn() -> Result<()>,
}

impl std::fmt::Debug for Context<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Context")
            .field("memory_bytes", &self.memory_bytes)
            .finish_non_exhaustive()
    }
}

/// What a query cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueryStats {
    /// Tuples that the store handed to the query.
    pub rows_read: u64,
    /// Tuples that its rules derived, the result's included.
    pub rows_derived: u64,
    /// The memory that its tables and values held at the end.
    pub memory_bytes: u64,
}

/// The working memory of a query.
#[derive(Debug)]
pub struct Engine {
    pub values: Interner,
    /// One for each relation, then one for the keys of each grouping.
    pub tables: Vec<Table>,
    /// By grouping, in the order of its keys.
    pub groups: Vec<Vec<Group>>,
    /// The memory that `groups` holds, kept as a running total.
    pub(super) group_bytes: usize,
    /// By relation: what has been read from the store.
    pub fetched: Vec<Fetched>,
    /// Whether the tables are kept up to date. That needs ranks, and every stored row once read.
    pub(super) live: bool,
    /// Keys looked up since the caller last took these, with their space.
    pub interests: Vec<(usize, Interest)>,
    pub(super) stats: QueryStats,
    /// The steps taken so far.
    pub work: u64,
    /// The `work` beyond which an update gives up.
    pub work_limit: u64,
    /// The `work` at which the limits are next checked.
    next_check: u64,
    /// The memory held at the last check.
    checked_bytes: usize,
    /// The rank of the next row that is derived.
    next_rank: u32,
}

impl Engine {
    /// An engine whose tables hold only the tuples that the program states.
    pub fn new(plan: &Plan, live: bool) -> Engine {
        let relations = plan.program.relations.iter().zip(&plan.indexes);
        let tables =
            relations.map(|(relation, indexes)| Table::new(relation.columns.len(), indexes));
        let keys = plan
            .groupings
            .iter()
            .map(|grouping| Table::new(grouping.key_columns.len(), &[]));
        let mut engine = Engine {
            values: plan.constants.clone(),
            tables: tables.chain(keys).collect(),
            groups: plan.groupings.iter().map(|_| Vec::new()).collect(),
            group_bytes: 0,
            fetched: plan
                .program
                .relations
                .iter()
                .map(|_| Fetched::default())
                .collect(),
            live,
            interests: Vec::new(),
            stats: QueryStats::default(),
            work: 0,
            work_limit: u64::MAX,
            next_check: 0,
            checked_bytes: 0,
            next_rank: 0,
        };
        for (id, relation) in plan.program.relations.iter().enumerate() {
            if let Origin::Tuples(tuples) = &relation.origin {
                for tuple in tuples.iter() {
                    engine.insert_values(id, tuple);
                }
            }
        }
        engine
    }

    fn insert_values(&mut self, table: RelationId, tuple: &[Value]) {
        let ids: Vec<Id> = tuple
            .iter()
            .map(|value| self.values.intern(value.into()))
            .collect();
        self.tables[table].insert(&ids);
    }

    /// Adds a row that a rule has derived, unless it holds already.
    #[inline]
    pub fn derive(&mut self, table: RelationId, ids: &[Id]) {
        if self.tables[table].insert(ids).is_some() {
            self.stats.rows_derived += 1;
            if self.live {
                self.tables[table].ranks.push(self.next_rank);
                self.next_rank += 1;
            }
        }
    }

    /// The number of a value. A large one brings the next check nearer, since a few of those can
    /// take as much time and memory as many steps.
    pub fn intern(&mut self, value: ValueRef<'_>) -> Id {
        let steps = value.heap_bytes() as u64 / BYTES_PER_STEP;
        self.next_check = self.next_check.saturating_sub(steps);
        self.values.intern(value)
    }

    /// Counts one step of work, and now and then checks the limits.
    #[inline]
    pub fn tick(&mut self, context: &Context<'_>) -> Result<()> {
        self.work += 1;
        if self.work >= self.next_check {
            self.check(context)
        } else {
            Ok(())
        }
    }

    #[cold]
    fn check(&mut self, context: &Context<'_>) -> Result<()> {
        // A check visits every table, so a program with very many is checked less often.
        self.next_check = self.work + CHECK_INTERVAL.max(self.tables.len() as u64);
        (context.interrupt)()?;
        if self.work > self.work_limit {
            return Err(ErrorKind::Deadline.error("the update costs more than starting again"));
        }
        self.checked_bytes = self.bytes();
        check_memory(self.checked_bytes, context)
    }

    /// Checks the memory limit with `extra` bytes that the tables do not know of.
    pub(super) fn check_extra(&self, extra: usize, context: &Context<'_>) -> Result<()> {
        check_memory(self.checked_bytes + extra, context)
    }

    /// The memory held.
    pub fn bytes(&self) -> usize {
        let tables: usize = self.tables.iter().map(Table::bytes).sum();
        let fetched: usize = self.fetched.iter().map(Fetched::bytes).sum();
        self.values.bytes() + tables + fetched + self.group_bytes
    }

    /// What the query has cost so far.
    pub fn current_stats(&self) -> QueryStats {
        QueryStats {
            memory_bytes: self.bytes() as u64,
            ..self.stats
        }
    }
}

fn check_memory(bytes: usize, context: &Context<'_>) -> Result<()> {
    if bytes as u64 > MOST_BYTES.min(context.memory_bytes as u64) {
        let limit_mib = context.memory_bytes as f64 / f64::from(1 << 20);
        let message = format!(
            "the query needs more than its {limit_mib:.0} MiB of memory; \
             narrow it, or raise the limit"
        );
        return Err(ErrorKind::MemoryLimit.error(message));
    }
    Ok(())
}
