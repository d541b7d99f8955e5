//! Semi-naive evaluation: stratum by stratum, and within one, round by round from the newest rows.

use std::ops::Range;

use super::group::Group;
use super::interner::{Id, Interner};
use super::join::{Goal, Run};
use super::plan::{Cause, Plan};
use super::stored::Fetched;
use super::table::{Moment, Row, Table};
use super::{Interest, Source, Tuples};
use crate::model::Value;
use crate::program::{Origin, RelationId};
use crate::{ErrorKind, Result};

/// Limits are checked after this much work, which is well under a millisecond.
const CHECK_INTERVAL: u64 = 1024;
/// Rows and values are numbered in 32 bits, and take at least 4 bytes each.
const MOST_BYTES: u64 = 1 << 34;

/// What a query runs against.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The query's own space, then each of the program's others.
    pub sources: &'a [&'a dyn Source],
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

/// Evaluates a plan once.
pub fn evaluate(plan: &Plan, context: Context<'_>) -> Result<(Tuples, QueryStats)> {
    let mut engine = Engine::new(plan, false);
    engine.evaluate(plan, context)?;
    let stats = QueryStats {
        memory_bytes: engine.bytes() as u64,
        ..engine.stats
    };
    let result = plan.program.outputs[0];
    let table = std::mem::take(&mut engine.tables[result]);
    engine.tables.clear();
    let columns = &plan.program.relations[result].columns;
    let tuples = Tuples::new(columns, &table, table.rows(Moment::After), &engine.values);
    Ok((
        if plan.program.ordered {
            tuples.without_first_column()
        } else {
            tuples
        },
        stats,
    ))
}

/// The working memory of a query.
#[derive(Debug)]
pub struct Engine {
    pub values: Interner,
    /// One for each relation, then one for the keys of each grouping.
    pub tables: Vec<Table>,
    /// By grouping, in the order of its keys.
    pub groups: Vec<Vec<Group>>,
    pub(super) group_bytes: usize,
    /// By relation: what has been read from the store.
    pub fetched: Vec<Fetched>,
    /// Whether the tables are kept up to date, which needs ranks and every stored row that was read.
    pub(super) live: bool,
    /// Keys looked up since the caller last took these, with their space.
    pub interests: Vec<(usize, Interest)>,
    pub stats: QueryStats,
    /// Steps taken, and the count at which to give up.
    pub work: u64,
    pub work_limit: u64,
    next_check: u64,
    checked_bytes: usize,
    next_rank: u32,
}

impl Engine {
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
                tuples
                    .iter()
                    .for_each(|tuple| engine.insert_values(id, tuple));
            }
        }
        engine
    }

    pub fn insert_values(&mut self, table: RelationId, tuple: &[Value]) {
        let ids: Vec<Id> = tuple
            .iter()
            .map(|value| self.values.intern(value.into()))
            .collect();
        self.tables[table].insert(&ids);
    }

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

    pub fn evaluate(&mut self, plan: &Plan, context: Context<'_>) -> Result<()> {
        for group in &plan.strata.groups {
            for join in group
                .iter()
                .flat_map(|relation| &plan.rules[*relation])
                .filter_map(|rule| rule.whole.as_ref())
            {
                Run::new(self, plan, context, join, Goal::Derive).whole()?;
            }
            self.saturate(plan, context, group, vec![0; group.len()])?;
        }
        Ok(())
    }

    /// Runs a stratum's recursive rules until nothing is new. `seen` says, for each of its relations,
    /// how many rows have driven them already.
    pub fn saturate(
        &mut self,
        plan: &Plan,
        context: Context<'_>,
        group: &[RelationId],
        mut seen: Vec<Row>,
    ) -> Result<()> {
        if !plan.strata.recursive[group[0]] {
            return Ok(());
        }
        let deltas = group
            .iter()
            .flat_map(|relation| &plan.rules[*relation])
            .flat_map(|rule| &rule.deltas);
        let member = |cause: &Cause| {
            group
                .iter()
                .position(|relation| Cause::Positive(*relation) == *cause)
        };
        let joins: Vec<_> = deltas
            .filter_map(|(cause, join)| Some((member(cause)?, join)))
            .collect();
        loop {
            let advance = |(seen, relation): (&mut Row, &RelationId)| {
                std::mem::replace(seen, self.tables[*relation].len())..*seen
            };
            let new: Vec<Range<Row>> = seen.iter_mut().zip(group).map(advance).collect();
            if new.iter().all(Range::is_empty) {
                return Ok(());
            }
            for (member, join) in joins.iter().filter(|(member, _)| !new[*member].is_empty()) {
                Run::new(self, plan, context, join, Goal::Derive).driven(new[*member].clone())?;
            }
        }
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

    /// Counts the work of a large value, so that a few of them bring on a check too.
    pub fn weigh(&mut self, bytes: usize) {
        self.next_check = self.next_check.saturating_sub(bytes as u64 / 256);
    }

    #[cold]
    fn check(&mut self, context: &Context<'_>) -> Result<()> {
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

    pub fn bytes(&self) -> usize {
        let fetched = self.fetched.iter().map(Fetched::bytes).sum::<usize>();
        self.values.bytes()
            + self.tables.iter().map(Table::bytes).sum::<usize>()
            + fetched
            + self.group_bytes
    }
}

fn check_memory(bytes: usize, context: &Context<'_>) -> Result<()> {
    if bytes as u64 > MOST_BYTES.min(context.memory_bytes as u64) {
        let limit = context.memory_bytes as f64 / f64::from(1 << 20);
        let message = format!(
            "the query needs more than its {limit:.0} MiB of memory; narrow it, or raise the limit"
        );
        return Err(ErrorKind::MemoryLimit.error(message));
    }
    Ok(())
}
