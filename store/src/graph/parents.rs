//! Choosing the parents of a new commit.
//!
//! Normally they are all the heads. In a large fleet that would make every commit large. So past 16
//! heads, a commit names those that reach what it must descend from: this device's latest commits,
//! the latest changes of membership, and the commits of its facts' causes. It fills up to 16 with
//! the oldest others, so that no head is left behind for long.
//!
//! A walk from the newest commit down finds the heads that are needed. It labels each commit with
//! one head that reaches it. Here are three of many heads, 5, 7 and 8, and commit 6 is needed:
//!
//! ```text
//!     ┌── 5              5 is the oldest head, and is always chosen
//! 4 ──┼── 6 ── 8         8 is not needed, and passes its label to 6
//!     └── 7              7 is not needed, and passes its label to 4
//!                        6 is needed, so its label, the head 8, is chosen; nothing else is needed
//! ```
//!
//! The choice need not be the smallest, and has more than 16 parents if that many are needed.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::Result;
use pomodb_core::model::{Digest, Fact};

use crate::index::View;

const USUAL_MOST_PARENTS: usize = 16;

/// The parents, sorted, for a commit of `facts` by this device.
pub fn choose(view: View<'_>, facts: &[Fact]) -> Result<Vec<Digest>> {
    let heads = &view.space.heads;
    let chosen = if heads.len() > USUAL_MOST_PARENTS {
        heads_reaching(view, needed_ancestors(view, facts)?)?
    } else {
        BTreeSet::new()
    };
    let room = USUAL_MOST_PARENTS.saturating_sub(chosen.len());
    let oldest_others = (0..heads.len())
        .filter(|head| !chosen.contains(head))
        .take(room);
    let positions = chosen.iter().copied().chain(oldest_others);
    let mut parents: Vec<Digest> = positions.map(|head| heads[head].digest).collect();
    parents.sort_unstable();
    Ok(parents)
}

/// The numbers of the commits that a new commit of `facts` must descend from.
fn needed_ancestors(view: View<'_>, facts: &[Fact]) -> Result<BTreeSet<u64>> {
    let own = view.space.own.iter().copied();
    let mut needed: BTreeSet<u64> = own.chain(view.space.roster.latest_commits()).collect();
    let causes: BTreeSet<&Digest> = facts.iter().flat_map(Fact::causes).collect();
    for cause in causes.into_iter().filter(|cause| !cause.is_nonce()) {
        view.fact(*cause, &mut |found| {
            needed.insert(found.record.number.commit);
            Ok(())
        })?;
    }
    Ok(needed)
}

/// The positions of heads that between them reach every `needed` commit.
fn heads_reaching(view: View<'_>, mut needed: BTreeSet<u64>) -> Result<BTreeSet<usize>> {
    let heads = &view.space.heads;
    // The oldest head would be named anyway. It reaches all below its floor, most of the history.
    let mut chosen = BTreeSet::from([0]);
    needed = needed.split_off(&heads[0].floor);

    // The commits still to be read, each with the position of one head that reaches it.
    let mut labels: BTreeMap<u64, usize> = heads.iter().map(|head| head.number).zip(0..).collect();
    // Once chosen heads reach all of those, they reach whatever lies below too.
    while !needed.is_empty() && !labels.values().all(|head| chosen.contains(head)) {
        let (number, head) = labels
            .pop_last()
            .expect("some commit is not yet reached by a chosen head");
        if needed.remove(&number) {
            chosen.insert(head);
        }
        for parent in view.commit(number)?.parents {
            let label = labels.entry(parent).or_insert(head);
            // A head that is chosen already is the better label, since it adds no parent.
            if chosen.contains(&head) {
                *label = head;
            }
        }
    }
    Ok(chosen)
}
