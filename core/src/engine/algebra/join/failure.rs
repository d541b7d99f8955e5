//! Errors in expressions, which must not depend on the order that the planner chose.
//!
//! An expression that fails does not end the query at once, because a later step might drop the
//! row. The error is carried along, the steps that need its value are skipped, and it is raised
//! only if the row passes all the others. So a guard works wherever it is written.
//!
//! ```text
//! steps                 with N = 0
//! Share := 100 / N      fails: the error is kept, and Share is marked as failed
//! Share > 5             needs Share, and is skipped
//! nonzero(n: N)         drops the row, and the error with it
//! ```

use super::{Done, Executor, Goal};
use crate::Error;
use crate::engine::algebra::interner::Id;
use crate::engine::algebra::plan::{Local, Step, Target};

impl Executor<'_> {
    /// Goes on after the step at `position` has failed.
    #[cold]
    pub(super) fn fail(&mut self, position: usize, error: Error) -> Done {
        // The other goals look for derivations that hold or held, and one that fails is neither.
        if !matches!(self.goal, Goal::Derive) {
            return Ok(false);
        }
        let earlier = self.failure.clone();
        self.failure.get_or_insert(error);
        let done = self.skip(position);
        // The error belongs to this row alone.
        self.failure = earlier;
        done
    }

    /// Goes on without a step, and without the values that it would have bound.
    #[cold]
    pub(super) fn skip(&mut self, position: usize) -> Done {
        for local in writes(&self.join.steps[position]) {
            self.frame[local] = Id::FAILED;
        }
        self.step(position + 1)
    }

    pub(super) fn needs_failed_value(&self, step: &Step) -> bool {
        let has_failed = |local: Local| self.frame[local] == Id::FAILED;
        reads(step).into_iter().any(has_failed)
    }
}

/// The locals whose values a step needs.
fn reads(step: &Step) -> Vec<Local> {
    let mut locals = Vec::new();
    match step {
        Step::Scan(access) | Step::Absent(access) | Step::Aggregate { access, .. } => {
            locals.extend(access.keys.iter().map(|key| key.local));
        }
        Step::Compare(condition) => locals = condition.locals(),
        Step::Assign(_, expression) => expression.variables(&mut locals),
        Step::Generate { arguments, .. } => {
            for argument in arguments {
                argument.variables(&mut locals);
            }
        }
        Step::Entity { name, .. } => locals.push(*name),
        Step::Names { entity, .. } => locals.push(*entity),
        Step::Equal { from, .. } => locals.push(*from),
    }
    locals
}

/// The locals that a step binds.
fn writes(step: &Step) -> Vec<Local> {
    let unbound = |targets: &[Target]| {
        targets
            .iter()
            .filter(|target| !target.is_bound)
            .map(|target| target.local)
            .collect()
    };
    match step {
        Step::Scan(access) => access.binds.iter().map(|bind| bind.local).collect(),
        Step::Absent(_) | Step::Compare(_) => Vec::new(),
        Step::Aggregate { result: target, .. }
        | Step::Assign(target, _)
        | Step::Entity { entity: target, .. }
        | Step::Equal { to: target, .. } => unbound(&[*target]),
        Step::Generate { targets, .. } => unbound(targets),
        Step::Names { name, .. } => vec![*name],
    }
}
