//! Every write of one slot, in causal order.
//!
//! Clocks can be wrong, so time alone might put a write before the one that it overwrote. Causes
//! decide first, and time only among the facts whose causes have all been listed:
//!
//! ```text
//! a (10:00) ─┬─ b (10:05) ── d (09:00, from a slow clock)
//!            └─ c (10:02)
//! ```
//!
//! Only `a` is ready at first. Then `b` and `c` are, and `c` is the earlier. `d` must wait for `b`.
//! So the order is `a`, `c`, `b`, `d`, on every replica.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::family_prefix;
use pomodb_core::model::{Cid, DeviceId, Digest, Value};

use crate::index::{Found, View, keys};

/// One fact of a slot, in one commit that holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revision {
    /// The fact's CID.
    pub fact: Cid,
    /// The value written, or the element, amount, text or item added. `None` for a removal or a
    /// move.
    pub value: Option<Value>,
    /// The facts that it names as causes.
    pub causes: Vec<Cid>,
    /// The commit's CID.
    pub commit: Cid,
    /// The commit's author.
    pub author: DeviceId,
    /// The author's clock, in Unix microseconds.
    pub time: i64,
}

/// For each fact, one revision for each commit that holds it, the earliest first.
type RevisionsByFact = BTreeMap<Cid, Vec<Revision>>;

/// The edits of a slot that count, whatever type it holds.
pub fn revisions(view: View<'_>, entity: &[u8], attribute: &Value) -> Result<Vec<Revision>> {
    let mut facts = RevisionsByFact::new();
    let mut visit = |found: &Found<'_>| add_revisions(view, found, &mut facts);
    view.facts(&keys::slot(entity, attribute.into()), &mut visit)?;
    // The facts of a set, counter, list or text lie under attributes made from its own.
    let families = keys::attribute_prefix(entity, &family_prefix(attribute.into()));
    view.facts(&families, &mut visit)?;
    Ok(causes_first(&facts))
}

fn add_revisions(view: View<'_>, found: &Found<'_>, facts: &mut RevisionsByFact) -> Result<()> {
    let Some((_, value)) = found.edit() else {
        return Ok(());
    };
    if !found.record.counts() {
        return Ok(());
    }
    let fact = found.digest().cid();
    let revisions = facts.entry(fact.clone()).or_default();
    for commit in view.commits_that_count(&found.record) {
        let commit = commit?;
        revisions.push(Revision {
            fact: fact.clone(),
            value: value.clone(),
            causes: found.record.links().map(Digest::cid).collect(),
            commit: commit.digest.cid(),
            author: commit.author,
            time: commit.time,
        });
    }
    revisions.sort_by(|left, right| (left.time, &left.commit).cmp(&(right.time, &right.commit)));
    Ok(())
}

/// A topological sort that always takes the earliest fact whose causes have been listed.
fn causes_first(facts: &RevisionsByFact) -> Vec<Revision> {
    let by_time = |fact| (facts[fact][0].time, fact);
    let mut children: BTreeMap<&Cid, Vec<&Cid>> = BTreeMap::new();
    let mut unlisted_causes: BTreeMap<&Cid, usize> = BTreeMap::new();
    let mut ready: BTreeSet<(i64, &Cid)> = BTreeSet::new();
    for (fact, revisions) in facts {
        let mut count = 0;
        // A cause in another slot, or one that the replica lacks, holds nothing up.
        for cause in &revisions[0].causes {
            if facts.contains_key(cause) {
                children.entry(cause).or_default().push(fact);
                count += 1;
            }
        }
        unlisted_causes.insert(fact, count);
        if count == 0 {
            ready.insert(by_time(fact));
        }
    }

    let mut sorted = Vec::new();
    while let Some((_, fact)) = ready.pop_first() {
        sorted.extend_from_slice(&facts[fact]);
        for child in children.remove(fact).unwrap_or_default() {
            let count = unlisted_causes.entry(child).or_default();
            *count -= 1;
            if *count == 0 {
                ready.insert(by_time(child));
            }
        }
    }
    sorted
}
