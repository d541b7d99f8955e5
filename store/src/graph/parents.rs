//! Choosing the parents of a new commit.
//!
//! Normally they are all the heads. In a large fleet that would make every commit large, so past 16
//! heads a commit names those that reach what it must descend from, and fills up with the oldest
//! others, so that no head is left behind for long.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact};

use crate::index::View;

const USUAL_MOST: usize = 16;

/// The parents, sorted, for a commit of `facts` by this device.
pub fn choose(view: View<'_>, facts: &[Fact]) -> Result<Vec<Digest>> {
    let heads = &view.space.heads;
    let mut chosen: BTreeSet<usize> = BTreeSet::new();
    if heads.len() > USUAL_MOST {
        let mut needed: BTreeSet<u64> = view
            .space
            .own
            .iter()
            .copied()
            .chain(view.space.roster.latest_commits())
            .collect();
        for cause in facts.iter().flat_map(Fact::causes) {
            view.fact(*cause, &mut |found| {
                needed.insert(found.record.number.commit);
                Ok(())
            })?;
        }
        chosen = reaching(view, needed)?;
    }
    let others: Vec<usize> = (0..heads.len())
        .filter(|head| !chosen.contains(head))
        .take(USUAL_MOST.saturating_sub(chosen.len()))
        .collect();
    let mut parents: Vec<Digest> = chosen
        .into_iter()
        .chain(others)
        .map(|head| heads[head].digest)
        .collect();
    parents.sort_unstable();
    Ok(parents)
}

/// Positions of heads that between them reach every `needed` commit.
fn reaching(view: View<'_>, mut needed: BTreeSet<u64>) -> Result<BTreeSet<usize>> {
    let heads = &view.space.heads;
    // The oldest head would be named anyway. It also reaches most of the old history.
    let mut chosen = BTreeSet::from([0]);
    needed = needed.split_off(&heads[0].floor);
    // The walk goes from the newest commit down, and knows one head that reaches each commit.
    let mut walk: BTreeMap<u64, usize> = heads.iter().map(|head| head.number).zip(0..).collect();
    while !needed.is_empty() && !walk.values().all(|head| chosen.contains(head)) {
        let (number, head) = walk
            .pop_last()
            .expect("some commit is not yet reached by a chosen head");
        if needed.remove(&number) {
            chosen.insert(head);
        }
        for parent in view.commit(number)?.parents {
            let known = walk.entry(parent).or_insert(head);
            if chosen.contains(&head) {
                *known = head;
            }
        }
    }
    Ok(chosen)
}
