//! Semi-naive evaluation: stratum by stratum, and within one, round by round from the newest rows.
//!
//! A recursive rule could be run again and again over all its rows until it finds nothing new, but
//! each round would repeat the work of all before it. A derivation that is new must use a row that
//! is new. So each round starts only from the rows that the last one added.
//!
//! ```text
//! path(from: A, to: B) :- edge(from: A, to: B).
//! path(from: A, to: C) :- path(from: A, to: B), edge(from: B, to: C).
//!
//! edges: a → b → c → d
//!
//!                   starts from      adds to `path`
//! the first rule    nothing          rows 0..3:  ab bc cd
//! round 1           rows 0..3        rows 3..5:  ac bd
//! round 2           rows 3..5        rows 5..6:  ad
//! round 3           rows 5..6        nothing, so `path` is complete
//! ```
//!
//! Tables only grow at their ends, so a round's rows are a range and need no table of their own. A
//! rule with several recursive atoms has a join that starts from each. The others then read their
//! whole tables, so a derivation may be found twice; its row is added once.
//!
//! A stratum is complete before the next begins, which is what a negation or an aggregate needs.

use std::ops::Range;

use super::join::{Executor, Goal};
use super::plan::{Join, Plan, Trigger};
use super::state::{Context, Engine, QueryStats};
use super::table::{Moment, Row};
use super::tuples::Tuples;
use crate::Result;
use crate::program::RelationId;

/// Evaluates a plan once.
pub fn evaluate(plan: &Plan, context: Context<'_>) -> Result<(Tuples, QueryStats)> {
    let mut engine = Engine::new(plan, false);
    engine.evaluate(plan, context)?;
    let stats = engine.current_stats();

    let result = plan.program.outputs[0];
    let table = std::mem::take(&mut engine.tables[result]);
    // The other tables go first, to make room for the sorted copy of the result.
    engine.tables.clear();
    let columns = &plan.program.relations[result].columns;
    let mut tuples = Tuples::new(columns, &table, table.rows(Moment::After), &engine.values);
    if plan.program.ordered {
        tuples = tuples.without_first_column();
    }
    Ok((tuples, stats))
}

impl Engine {
    /// Derives every relation from scratch.
    pub fn evaluate(&mut self, plan: &Plan, context: Context<'_>) -> Result<()> {
        for stratum in &plan.strata.groups {
            for rule in plan.rules_of(stratum) {
                if let Some(join) = &rule.whole {
                    Executor::new(self, plan, context, join, Goal::Derive).run_whole()?;
                }
            }
            self.saturate(plan, context, stratum, vec![0; stratum.len()])?;
        }
        Ok(())
    }

    /// Runs a stratum's recursive rules until nothing is new. `seen` says, for each of its
    /// relations, how many rows have driven them already.
    pub fn saturate(
        &mut self,
        plan: &Plan,
        context: Context<'_>,
        stratum: &[RelationId],
        mut seen: Vec<Row>,
    ) -> Result<()> {
        if !plan.strata.recursive[stratum[0]] {
            return Ok(());
        }
        let joins = recursive_joins(plan, stratum);
        loop {
            let new_rows = self.take_unseen(stratum, &mut seen);
            if new_rows.iter().all(Range::is_empty) {
                return Ok(());
            }
            for RecursiveJoin { driver, join } in &joins {
                let rows = new_rows[*driver].clone();
                if !rows.is_empty() {
                    Executor::new(self, plan, context, join, Goal::Derive).run_from(rows)?;
                }
            }
        }
    }

    /// For each relation of a stratum, the rows after those `seen`, which count as seen from now.
    fn take_unseen(&self, stratum: &[RelationId], seen: &mut [Row]) -> Vec<Range<Row>> {
        let mut unseen = Vec::with_capacity(stratum.len());
        for (relation, seen) in stratum.iter().zip(seen) {
            let end = self.tables[*relation].len();
            unseen.push(*seen..end);
            *seen = end;
        }
        unseen
    }
}

/// A join that runs in every round.
struct RecursiveJoin<'a> {
    /// The position in the stratum of the relation whose new rows it starts from.
    driver: usize,
    join: &'a Join,
}

fn recursive_joins<'a>(plan: &'a Plan, stratum: &'a [RelationId]) -> Vec<RecursiveJoin<'a>> {
    let mut joins = Vec::new();
    for delta in plan.rules_of(stratum).flat_map(|rule| &rule.deltas) {
        let drives = |relation: &RelationId| delta.trigger == Trigger::Positive(*relation);
        if let Some(driver) = stratum.iter().position(drives) {
            joins.push(RecursiveJoin {
                driver,
                join: &delta.join,
            });
        }
    }
    joins
}
