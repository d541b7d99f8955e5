//! One epoch's changes, carried through the strata by delta rules, and by deleting and re-deriving.
//!
//! # Delta rules
//!
//! A derivation that is new, or has ceased to hold, involves a row that changed. So a rule has a
//! join for each relation that it reads, which starts from that relation's changes:
//!
//! ```text
//! open(task: T) :- task(id: T), !done(task: T).
//!
//!           may make a derivation     may break one
//! task      an added row              a removed row
//! done      a removed row             an added row
//! ```
//!
//! A group whose aggregate changed may do both. Broken derivations are found by joining the tables
//! as they were before the epoch, and new ones by joining them as they are after it.
//!
//! # Delete and re-derive
//!
//! A row that has lost a derivation is only a *suspect*, since it may have another. But under
//! recursion that other one may rest on the suspect itself. So each row has a *rank*, the time at
//! which it was derived, and always has a derivation from rows of lower rank. Each stratum takes
//! four steps:
//!
//! 1. Suspect the rows whose derivations the changes in earlier strata broke.
//! 2. Try the suspects, lowest rank first, so that all rows of lower rank are certain by then. One
//!    that can be derived from those stays. Any other goes, and what it derived becomes suspect.
//! 3. Bring back, with a new rank, each row that went and can be derived from rows of any rank.
//! 4. Add what the changes make derivable, and run semi-naive rounds from all the new rows.
//!
//! ```text
//! reach(node: B) :- edge(from: "a", to: B).
//! reach(node: C) :- reach(node: B), edge(from: B, to: C).
//!
//! a ──→ b          reach   rank
//! │    ↑ │         b       0
//! ↓    │ ↓         d       1
//! d ──→ c          c       2
//! ```
//!
//! Remove the edge a → b. Step 1 suspects b. In step 2, b follows only from c, which ranks higher,
//! so b goes and c is suspected. But c follows from d, which ranks lower, and stays: nothing beyond
//! c is ever visited. Step 3 derives b from c, with rank 3. On balance nothing has changed.
//!
//! Without the edge d → c, step 2 would remove c as well. Step 3 would then bring back neither,
//! which is right: b and c supported only each other.

use std::collections::BTreeSet;

use crate::Result;
use crate::engine::algebra::interner::Id;
use crate::engine::algebra::join::{Executor, Goal};
use crate::engine::algebra::plan::{DeltaJoin, Join, Trigger};
use crate::engine::algebra::state::Engine;
use crate::engine::algebra::table::{Moment, Row};
use crate::engine::algebra::{Context, Plan};
use crate::model::Value;
use crate::program::RelationId;

/// Above the rank of every row.
const ANY_RANK: u32 = u32::MAX;

/// Makes an input table hold exactly `tuples`.
pub fn replace(engine: &mut Engine, table: RelationId, tuples: &[Vec<Value>]) {
    let mut kept = BTreeSet::new();
    for tuple in tuples {
        let ids: Vec<Id> = tuple
            .iter()
            .map(|value| engine.intern(value.into()))
            .collect();
        let table = &mut engine.tables[table];
        if let Some(row) = table.insert(&ids).or_else(|| table.find(&ids)) {
            kept.insert(row);
        }
    }
    let table = &mut engine.tables[table];
    let gone: Vec<Row> = table
        .rows(Moment::After)
        .filter(|row| !kept.contains(row))
        .collect();
    for row in gone {
        table.remove(row);
    }
}

/// Brings every derived table in line with the changes made to the others.
pub fn update(engine: &mut Engine, plan: &Plan, context: Context<'_>) -> Result<()> {
    let is_derived = |relation: RelationId| !plan.rules[relation].is_empty();
    // The others settle first, since joins go on to fetch stored rows that are no change.
    for relation in 0..plan.rules.len() {
        if !is_derived(relation) {
            engine.tables[relation].settle();
        }
    }
    for (number, relations) in plan.strata.groups.iter().enumerate() {
        if !is_derived(relations[0]) {
            continue;
        }
        // What the stratum aggregates lies in earlier ones, and has settled.
        for (position, grouping) in plan.groupings.iter().enumerate() {
            if plan.strata.of[grouping.head] == number {
                engine.update_groups(plan, position);
            }
        }
        let stratum = Stratum {
            engine,
            plan,
            context,
            relations,
            suspects: BTreeSet::new(),
        };
        stratum.update()?;
        for relation in relations {
            engine.tables[*relation].settle();
        }
    }
    Ok(())
}

/// A row that has lost a derivation. Suspects sort by rank, so that field comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Suspect {
    rank: u32,
    relation: RelationId,
    row: Row,
}

/// What a change may do to a derivation.
#[derive(Clone, Copy)]
enum Effect {
    Make,
    Break,
}

/// The update of one stratum.
struct Stratum<'a> {
    engine: &'a mut Engine,
    plan: &'a Plan,
    context: Context<'a>,
    relations: &'a [RelationId],
    suspects: BTreeSet<Suspect>,
}

impl<'a> Stratum<'a> {
    fn update(mut self) -> Result<()> {
        // The rows so far have driven the recursive rules in earlier epochs.
        let seen = self
            .relations
            .iter()
            .map(|relation| self.engine.tables[*relation].len())
            .collect();
        self.suspect_broken()?;
        let removed = self.remove_unsupported()?;
        self.rederive(removed)?;
        self.derive_new()?;
        self.engine
            .saturate(self.plan, self.context, self.relations, seen)
    }

    /// Suspects the rows whose derivations the changes in earlier strata broke.
    fn suspect_broken(&mut self) -> Result<()> {
        for delta in self.incoming_deltas() {
            let rows = self.changes(delta.trigger, Effect::Break);
            self.suspect(&delta.join, rows, None)?;
        }
        Ok(())
    }

    /// Removes each suspect that has no derivation from rows of lower rank. Returns those that may
    /// have one from rows of higher rank.
    fn remove_unsupported(&mut self) -> Result<Vec<Suspect>> {
        let mut removed = Vec::new();
        while let Some(suspect) = self.suspects.pop_first() {
            if self.is_derivable(suspect, suspect.rank)? {
                continue;
            }
            self.engine.tables[suspect.relation].remove(suspect.row);
            for delta in self.deltas() {
                if delta.trigger == Trigger::Positive(suspect.relation) {
                    // A row of lower rank did not depend on this one for its support.
                    self.suspect(&delta.join, vec![suspect.row], Some(suspect.rank))?;
                }
            }
            // Without recursion, ranks held no derivation back, and there is none left to try.
            if self.plan.strata.recursive[suspect.relation] {
                removed.push(suspect);
            }
        }
        Ok(removed)
    }

    /// Brings back each removed row that follows from the rows that hold now. It comes back as a
    /// new row, so the semi-naive rounds bring back what follows from it.
    fn rederive(&mut self, removed: Vec<Suspect>) -> Result<()> {
        for suspect in removed {
            if self.is_derivable(suspect, ANY_RANK)? {
                let table = &self.engine.tables[suspect.relation];
                let ids = table.row(suspect.row).to_vec();
                self.engine.derive(suspect.relation, &ids);
            }
        }
        Ok(())
    }

    /// Adds the rows that the changes in earlier strata make derivable.
    fn derive_new(&mut self) -> Result<()> {
        for delta in self.incoming_deltas() {
            let rows = self.changes(delta.trigger, Effect::Make);
            if !rows.is_empty() {
                self.executor(&delta.join, Goal::Derive).run_from(rows)?;
            }
        }
        Ok(())
    }

    /// The delta joins of the stratum's rules.
    fn deltas(&self) -> impl Iterator<Item = &'a DeltaJoin> + use<'a> {
        let rules = self.plan.rules_of(self.relations);
        rules.flat_map(|rule| &rule.deltas)
    }

    /// Those that are driven by changes outside the stratum.
    fn incoming_deltas(&self) -> impl Iterator<Item = &'a DeltaJoin> + use<'a> {
        self.deltas()
            .filter(|delta| !delta.join.has_recursive_driver())
    }

    /// The changed rows that may have this effect on the derivations of a delta join.
    fn changes(&self, trigger: Trigger, effect: Effect) -> Vec<Row> {
        let tables = &self.engine.tables;
        match (trigger, effect) {
            (Trigger::Positive(table), Effect::Make)
            | (Trigger::Negative(table), Effect::Break) => tables[table].added.clone(),
            (Trigger::Positive(table), Effect::Break)
            | (Trigger::Negative(table), Effect::Make) => tables[table].removed.clone(),
            // A table of keys lists every group that changed as added.
            (Trigger::Group(grouping), _) => tables[self.plan.group_table(grouping)].added.clone(),
        }
    }

    /// Suspects what `join` derived from `rows` before this epoch. Given `above_rank`, it suspects
    /// only what ranks above that.
    fn suspect(&mut self, join: &Join, rows: Vec<Row>, above_rank: Option<u32>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut derived = Vec::new();
        self.executor(join, Goal::Collect(&mut derived))
            .run_from(rows)?;
        let table = &self.engine.tables[join.relation];
        for row in derived {
            if !table.holds(row, Moment::After) {
                continue;
            }
            let rank = table.ranks[row as usize];
            if above_rank.is_none_or(|above| rank > above) {
                self.suspects.insert(Suspect {
                    rank,
                    relation: join.relation,
                    row,
                });
            }
        }
        Ok(())
    }

    /// Whether some rule derives a suspect now, using only the stratum's rows below some rank.
    fn is_derivable(&mut self, suspect: Suspect, below_rank: u32) -> Result<bool> {
        let rules = &self.plan.rules[suspect.relation];
        for join in rules.iter().filter_map(|rule| rule.rederive.as_ref()) {
            let proof = self.executor(join, Goal::Prove { below_rank });
            if proof.run_from([suspect.row])? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn executor<'b>(&'b mut self, join: &'b Join, goal: Goal<'b>) -> Executor<'b> {
        Executor::new(self.engine, self.plan, self.context, join, goal)
    }
}
