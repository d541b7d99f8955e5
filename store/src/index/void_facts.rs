//! Facts that stop counting, or start to.
//!
//! Every readable fact is indexed, with a [`FactStatus`]. A void one lies among its slot's past facts,
//! where reads pass it by. When a commit's status changes, the standings of its facts and of their
//! void ancestors are worked out again, and the slots concerned are rewritten. So a revocation costs
//! what it voids, and the history of those slots, however large the space is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::Member;
use pomodb_core::model::{Digest, Fact};

use super::{FactNumber, FactStatus, Index, Record, Update, View, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

/// A fact whose standing is in question.
pub(super) struct Case {
    number: FactNumber,
    slot: Vec<u8>,
    causes: Vec<Digest>,
    pub commits: Vec<u64>,
    before: FactStatus,
    pub standing: FactStatus,
}

/// A commit that holds some facts which are indexed already.
#[derive(Default)]
pub struct Copies {
    commit: u64,
    facts: HashSet<Digest>,
}

impl View<'_> {
    fn void_standing(&self, fact: &Digest) -> Result<Option<FactStatus>> {
        Ok(self.get(Index::Voids, &fact.0)?.map(|entry| {
            if entry.is_empty() {
                FactStatus::Void
            } else {
                FactStatus::Ghost
            }
        }))
    }

    /// Whether facts that count would change the standing of any that does not.
    pub fn touches_void(&self, facts: &[Fact]) -> Result<bool> {
        for fact in facts
            .iter()
            .filter(|_| self.space.indexes[Index::Voids].len() > 0)
        {
            for cause in fact.causes() {
                if self.void_standing(cause)? == Some(FactStatus::Void) {
                    return Ok(true);
                }
            }
            if self.void_standing(&fact.digest())?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The facts whose standing rests on commits other than their first.
    pub fn dependents(&self) -> Result<Vec<Digest>> {
        let (mut entries, mut facts) = (self.scan(Index::Dependents, KeyRange::all())?, Vec::new());
        while let Some((key, _)) = entries.next()? {
            facts.push(Reader(key).digest()?);
        }
        Ok(facts)
    }
}

impl Update {
    /// Indexes a commit's new facts as void, whatever its status. [`Update::settle`] must follow.
    pub fn register(view: View<'_>, commit: u64, facts: &[Fact]) -> Result<(Update, Copies)> {
        let (mut update, mut copies) = (
            Update::default(),
            Copies {
                commit,
                facts: HashSet::new(),
            },
        );
        for (fact, index) in facts.iter().zip(0..) {
            let (number, slot) = (
                FactNumber { commit, index },
                keys::slot(fact.entity(), fact.slot_attribute().into()),
            );
            let mut original = None;
            view.with_void().fact(fact.digest(), &mut |found| {
                original = Some(found.record.number);
                Ok(())
            })?;
            update.place(number, &slot, original);
            if original.is_some() {
                copies.facts.insert(fact.digest());
                continue;
            }
            let record = Record {
                standing: FactStatus::Void,
                ..Record::new(number, fact)
            };
            update.name(number, fact);
            Member::parse(fact.slot_attribute().into())
                .inspect(|member| update.list_in_family(fact, member));
            update
                .of(Index::Past)
                .insert(&keys::past(&slot, number), &record.encode());
            update.of(Index::Voids).insert(&fact.digest().0, &[]);
        }
        Ok((update, copies))
    }

    /// Brings the standings of some facts, and of all that this affects, into line with the statuses of
    /// the commits in `view`. `None` if nothing changes.
    pub fn settle(view: View<'_>, facts: Vec<Digest>, copies: &Copies) -> Result<Option<Update>> {
        let cases = hear(view.with_void(), facts, copies)?;
        let (mut update, mut slots) = (Update::default(), BTreeSet::new());
        for (fact, case) in &cases {
            // Which of its commits count decides a fact's time.
            if case.standing != case.before
                || case.standing == FactStatus::Mixed
                || copies.facts.contains(fact)
            {
                slots.insert(&case.slot);
            }
            let void = |standing| match standing {
                FactStatus::Void => Some(&[][..]),
                FactStatus::Ghost => Some(&[1][..]),
                FactStatus::Counts | FactStatus::Mixed => None,
            };
            let dependent = |standing| {
                matches!(standing, FactStatus::Ghost | FactStatus::Mixed).then_some(&[][..])
            };
            update
                .of(Index::Voids)
                .change(&fact.0, void(case.before), void(case.standing));
            update.of(Index::Dependents).change(
                &fact.0,
                dependent(case.before),
                dependent(case.standing),
            );
        }
        let by_number: HashMap<FactNumber, &Case> =
            cases.values().map(|case| (case.number, case)).collect();
        slots.iter().try_for_each(|slot| {
            update.rewrite(
                View {
                    cut: None,
                    ..view.with_void()
                },
                slot,
                &by_number,
            )
        })?;
        Ok((!slots.is_empty()).then_some(update))
    }
}

/// Works out standings, from the last of `waiting` back through its causes, as far as any changes.
fn hear(
    view: View<'_>,
    mut waiting: Vec<Digest>,
    copies: &Copies,
) -> Result<BTreeMap<Digest, Case>> {
    let (mut cases, mut is_void) = (BTreeMap::<Digest, Case>::new(), HashMap::new());
    while let Some(fact) = waiting.pop() {
        let mut heard = cases.remove(&fact);
        if heard.is_none() {
            view.fact(fact, &mut |found| {
                let Record {
                    number,
                    causes,
                    standing,
                    ..
                } = found.record.clone();
                let commits = found
                    .record
                    .commits()
                    .chain(copies.facts.contains(&fact).then_some(copies.commit))
                    .collect();
                heard = Some(Case {
                    number,
                    slot: found.slot.to_vec(),
                    causes,
                    commits,
                    before: standing,
                    standing,
                });
                Ok(())
            })?;
        }
        let Some(mut case) = heard else { continue };
        let (mut counts, mut has_void) = (false, false);
        for &commit in &case.commits {
            let void = is_void
                .get(&commit)
                .copied()
                .map_or_else(|| view.commit(commit).map(|entry| entry.is_revoked), Ok)?;
            is_void.insert(commit, void);
            (counts, has_void) = (counts || (!void && view.sees(commit)), has_void || void);
        }
        let mut standing = if has_void {
            FactStatus::Mixed
        } else {
            FactStatus::Counts
        };
        if !counts {
            standing = FactStatus::Void;
            view.children(fact, &mut |child| {
                if cases
                    .get(&child.digest())
                    .map_or(child.record.standing, |case| case.standing)
                    != FactStatus::Void
                {
                    standing = FactStatus::Ghost;
                }
                Ok(())
            })?;
        }
        if (std::mem::replace(&mut case.standing, standing) == FactStatus::Void)
            != (standing == FactStatus::Void)
        {
            waiting.extend(&case.causes);
        }
        cases.insert(fact, case);
    }
    Ok(cases)
}
