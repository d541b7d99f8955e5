//! Working out whether facts count, are ghosts or are void. `void_facts.rs` has the definitions.
//!
//! The facts of the commits that changed go on a stack. Each is given the status that follows from
//! its commits and its children. If other commits uphold it than before, its causes go on the stack
//! too. In the example there, `c` has no commit that counts and no child, so it is void. `b` has no
//! such commit either, but the commit of its child `d` counts and had seen it, so it is a ghost.
//!
//! The indexes have a fact's status, and not the commits that uphold it. Those follow from the
//! status, except for a ghost that several commits hold, which is evaluated before its causes.

use std::collections::BTreeMap;

use pomodb_core::Result;
use pomodb_core::model::Digest;

use super::descent::Descent;
use super::rebuild_slot::Revised;
use super::{Copies, FactNumber, FactStatus, Found, View};

/// A fact whose status has been worked out again.
pub(super) struct EvaluatedFact {
    pub number: FactNumber,
    /// The key of its slot.
    pub slot: Vec<u8>,
    causes: Vec<Digest>,
    /// All commits that hold it, starting with the one in its number.
    commits: Vec<u64>,
    pub indexed_status: FactStatus,
    pub status: FactStatus,
    /// The commits that uphold it, if that is known.
    upholders: Option<Vec<u64>>,
}

impl EvaluatedFact {
    pub fn as_revised(&self) -> Revised<'_> {
        Revised {
            status: self.status,
            copies: &self.commits[1..],
        }
    }
}

enum Outcome {
    Decided(FactStatus, Vec<u64>),
    /// These children must be evaluated first.
    WaitsFor(Vec<Digest>),
}

/// Works out the statuses of facts, without changing the indexes.
pub(super) struct Evaluation<'a> {
    /// It finds void facts too.
    view: View<'a>,
    copies: &'a Copies,
    facts: BTreeMap<Digest, EvaluatedFact>,
    descent: Descent<'a>,
}

impl<'a> Evaluation<'a> {
    pub fn new(view: View<'a>, copies: &'a Copies) -> Evaluation<'a> {
        Evaluation {
            view,
            copies,
            facts: BTreeMap::new(),
            descent: Descent::new(view),
        }
    }

    /// Evaluates the facts on the `stack`, and their causes for as long as that changes anything.
    pub fn run(mut self, mut stack: Vec<Digest>) -> Result<BTreeMap<Digest, EvaluatedFact>> {
        while let Some(digest) = stack.pop() {
            // A cause may be a fact that the replica lacks.
            let Some(mut fact) = self.take_or_load(digest)? else {
                continue;
            };
            match self.decide(digest, &fact.commits)? {
                Outcome::Decided(status, upholders) => {
                    if (fact.status == FactStatus::Void) != (status == FactStatus::Void) {
                        stack.extend(&fact.causes);
                    } else if fact.upholders.as_ref() != Some(&upholders) {
                        self.push_unless_they_count(&fact.causes, &mut stack)?;
                    }
                    fact.status = status;
                    fact.upholders = Some(upholders);
                }
                Outcome::WaitsFor(children) => {
                    stack.push(digest);
                    stack.extend(children);
                }
            }
            self.facts.insert(digest, fact);
        }
        Ok(self.facts)
    }

    /// A fact that counts does so whatever its children. Passing it by keeps the evaluation from
    /// running down a long chain of restored facts.
    fn push_unless_they_count(&self, facts: &[Digest], stack: &mut Vec<Digest>) -> Result<()> {
        for fact in facts {
            let counts = match self.facts.get(fact) {
                Some(evaluated) => {
                    matches!(evaluated.status, FactStatus::Counts | FactStatus::Mixed)
                }
                None => self.view.void_status(fact)?.is_none(),
            };
            if !counts {
                stack.push(*fact);
            }
        }
        Ok(())
    }

    /// A fact as it was last evaluated, or else as it is indexed.
    fn take_or_load(&mut self, digest: Digest) -> Result<Option<EvaluatedFact>> {
        if let Some(fact) = self.facts.remove(&digest) {
            return Ok(Some(fact));
        }
        let mut loaded = None;
        self.view.fact(digest, &mut |found| {
            let record = &found.record;
            let mut commits: Vec<u64> = record.commits().collect();
            if self.copies.facts.contains(&digest) {
                commits.push(self.copies.commit);
            }
            loaded = Some(EvaluatedFact {
                number: record.number,
                slot: found.slot.to_vec(),
                causes: record.causes.clone(),
                upholders: plain_upholders(record.status, &commits),
                commits,
                indexed_status: record.status,
                status: record.status,
            });
            Ok(())
        })?;
        Ok(loaded)
    }

    /// What follows from the `commits` that hold a fact, and from its children.
    fn decide(&mut self, fact: Digest, commits: &[u64]) -> Result<Outcome> {
        let counting = self.that_count(commits)?;
        if !counting.is_empty() {
            let mut status = FactStatus::Counts;
            for &commit in commits {
                if self.descent.commit(commit)?.is_revoked {
                    status = FactStatus::Mixed;
                }
            }
            return Ok(Outcome::Decided(status, counting));
        }

        let mut of_children = Vec::new();
        let mut undecided = Vec::new();
        let view = self.view;
        view.children(fact, &mut |child| {
            match self.upholders_of(child)? {
                Some(upholders) => of_children.extend(upholders),
                None => undecided.push(child.digest()),
            }
            Ok(())
        })?;
        if !undecided.is_empty() {
            return Ok(Outcome::WaitsFor(undecided));
        }
        let mut upholders = Vec::new();
        for &commit in commits {
            if self.descent.reaches(&of_children, commit)? {
                upholders.push(commit);
            }
        }
        let status = if upholders.is_empty() {
            FactStatus::Void
        } else {
            FactStatus::Ghost
        };
        Ok(Outcome::Decided(status, upholders))
    }

    fn that_count(&mut self, commits: &[u64]) -> Result<Vec<u64>> {
        let mut counting = Vec::new();
        for &commit in commits {
            if self.view.sees(commit) && !self.descent.commit(commit)?.is_revoked {
                counting.push(commit);
            }
        }
        Ok(counting)
    }

    /// The commits that uphold a child, unless it has to be evaluated to tell.
    fn upholders_of(&mut self, child: &Found<'_>) -> Result<Option<Vec<u64>>> {
        let evaluated = self.facts.get(&child.digest());
        if let Some(upholders) = evaluated.and_then(|fact| fact.upholders.clone()) {
            return Ok(Some(upholders));
        }
        let commits: Vec<u64> = child.record.commits().collect();
        match plain_upholders(child.record.status, &commits) {
            None if child.record.counts() => self.that_count(&commits).map(Some),
            upholders => Ok(upholders),
        }
    }
}

/// The commits that uphold a fact, where its status and the `commits` that hold it tell.
fn plain_upholders(status: FactStatus, commits: &[u64]) -> Option<Vec<u64>> {
    match (status, commits) {
        (FactStatus::Void, _) => Some(Vec::new()),
        (_, [only]) => Some(vec![*only]),
        _ => None,
    }
}
