//! One epoch's changes, carried through the strata by delta rules.
//!
//! In each stratum, rows that lost a derivation become *suspects*. A suspect stays if it has another
//! derivation from rows of lower rank, which rules out cycles that only support themselves. Suspects
//! are tried in order of rank, so those rows are certain by then. A row that goes makes suspects of
//! what was derived from it. Last, the rows that went get a chance at any derivation, and
//! semi-naive rounds add whatever is new.

use std::collections::BTreeSet;

use crate::Result;
use crate::engine::algebra::evaluate::Engine;
use crate::engine::algebra::interner::Id;
use crate::engine::algebra::join::{Goal, Run};
use crate::engine::algebra::plan::{Cause, Join};
use crate::engine::algebra::table::{Moment, Row};
use crate::engine::algebra::{Context, Plan};
use crate::model::Value;
use crate::program::RelationId;

/// Makes an input table hold exactly `tuples`.
pub fn replace(engine: &mut Engine, table: RelationId, tuples: &[Vec<Value>]) {
    let mut kept = BTreeSet::new();
    for tuple in tuples {
        let ids: Vec<Id> = tuple
            .iter()
            .map(|value| engine.intern(value.into()))
            .collect();
        kept.extend(
            engine.tables[table]
                .insert(&ids)
                .or_else(|| engine.tables[table].find(&ids)),
        );
    }
    let gone: Vec<Row> = engine.tables[table]
        .rows(Moment::After)
        .filter(|row| !kept.contains(row))
        .collect();
    gone.into_iter()
        .for_each(|row| engine.tables[table].remove(row));
}

/// Brings every derived table in line with the changes made to the others.
pub fn update(engine: &mut Engine, plan: &Plan, context: Context<'_>) -> Result<()> {
    // These settle first, since joins go on to fetch stored rows that are no change.
    let is_given = |relation: &RelationId| plan.rules[*relation].is_empty();
    (0..plan.rules.len())
        .filter(is_given)
        .for_each(|relation| engine.tables[relation].settle());
    for (number, group) in plan
        .strata
        .groups
        .iter()
        .enumerate()
        .filter(|(_, group)| !is_given(&group[0]))
    {
        for grouping in (0..plan.groupings.len())
            .filter(|grouping| plan.strata.of[plan.groupings[*grouping].head] == number)
        {
            engine.update_groups(plan, grouping);
        }
        Stratum {
            engine,
            plan,
            context,
            group,
            suspects: BTreeSet::new(),
        }
        .update()?;
        group
            .iter()
            .for_each(|relation| engine.tables[*relation].settle());
    }
    Ok(())
}

struct Stratum<'a> {
    engine: &'a mut Engine,
    plan: &'a Plan,
    context: Context<'a>,
    group: &'a [RelationId],
    /// By rank.
    suspects: BTreeSet<(u32, RelationId, Row)>,
}

impl<'a> Stratum<'a> {
    fn update(mut self) -> Result<()> {
        let seen = self
            .group
            .iter()
            .map(|relation| self.engine.tables[*relation].len())
            .collect();
        for (cause, join) in self.deltas(false) {
            let rows = self.changes(*cause, false);
            self.suspect(join, rows, None)?;
        }

        let mut gone = Vec::new();
        while let Some((rank, relation, row)) = self.suspects.pop_first() {
            if self.is_derivable(relation, row, rank)? {
                continue;
            }
            self.engine.tables[relation].remove(row);
            for (_, join) in self
                .deltas(true)
                .filter(|(cause, _)| *cause == Cause::Positive(relation))
            {
                self.suspect(join, vec![row], Some(rank))?;
            }
            gone.extend(self.plan.strata.recursive[relation].then_some((relation, row)));
        }
        for (relation, row) in gone {
            if self.is_derivable(relation, row, u32::MAX)? {
                let ids = self.engine.tables[relation].row(row).to_vec();
                self.engine.derive(relation, &ids);
            }
        }

        for (cause, join) in self.deltas(false) {
            let rows = self.changes(*cause, true);
            if !rows.is_empty() {
                Run::new(self.engine, self.plan, self.context, join, Goal::Derive).driven(rows)?;
            }
        }
        self.engine
            .saturate(self.plan, self.context, self.group, seen)
    }

    /// The stratum's delta joins that are driven by its own tables, or else by earlier ones.
    fn deltas(&self, recursive: bool) -> impl Iterator<Item = &'a (Cause, Join)> + use<'a> {
        let plan = self.plan;
        let deltas = self
            .group
            .iter()
            .flat_map(|relation| &plan.rules[*relation])
            .flat_map(|rule| &rule.deltas);
        deltas.filter(move |(_, join)| {
            join.driver.as_ref().is_some_and(|driver| driver.recursive) == recursive
        })
    }

    /// The changed rows that can make derivations, or else those that can break them.
    fn changes(&self, cause: Cause, making: bool) -> Vec<Row> {
        let (table, added) = match cause {
            Cause::Positive(table) => (table, making),
            Cause::Negative(table) => (table, !making),
            Cause::Group(grouping) => (self.plan.group_table(grouping), true),
        };
        let table = &self.engine.tables[table];
        if added {
            table.added.clone()
        } else {
            table.removed.clone()
        }
    }

    /// Suspects what `join` derived from `rows` before this epoch, if it ranks above `above`.
    fn suspect(&mut self, join: &Join, rows: Vec<Row>, above: Option<u32>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut found = Vec::new();
        Run::new(
            self.engine,
            self.plan,
            self.context,
            join,
            Goal::Collect(&mut found),
        )
        .driven(rows)?;
        let table = &self.engine.tables[join.relation];
        let ranked = found
            .into_iter()
            .filter(|row| table.holds(*row, Moment::After))
            .map(|row| (table.ranks[row as usize], join.relation, row));
        self.suspects
            .extend(ranked.filter(|(rank, ..)| Some(*rank) > above));
        Ok(())
    }

    fn is_derivable(&mut self, relation: RelationId, row: Row, below: u32) -> Result<bool> {
        for join in self.plan.rules[relation]
            .iter()
            .filter_map(|rule| rule.rederive.as_ref())
        {
            if Run::new(
                self.engine,
                self.plan,
                self.context,
                join,
                Goal::Prove(below),
            )
            .driven([row])?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
