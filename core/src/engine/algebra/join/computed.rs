//! The steps of a join that compute: aggregates, comparisons, assignments and generators.
//!
//! Each takes its own `position` in the join, and calls the step after it for every result.

use super::{Done, Executor};
use crate::Result;
use crate::builtins::Generator;
use crate::engine::algebra::compute::{Computed, compute, holds};
use crate::engine::algebra::group::{GroupRead, Outcome};
use crate::engine::algebra::interner::Id;
use crate::engine::algebra::plan::{Access, Condition, Local, Step, Target};
use crate::model::{Value, ValueRef};
use crate::program::Expression;

impl Executor<'_> {
    /// Runs a step that is not an atom. It is never inlined, so nested scans take little stack.
    #[inline(never)]
    pub(super) fn computed_step(&mut self, position: usize) -> Done {
        match &self.join.steps[position] {
            Step::Aggregate {
                grouping,
                access,
                key,
                result,
            } => self.aggregate(position, *grouping, access, key, *result),
            Step::Compare(condition) => self.compare(position, condition),
            Step::Assign(target, expression) => self.assign(position, *target, expression),
            Step::Generate {
                targets,
                generator,
                arguments,
            } => self.generate(position, targets, *generator, arguments),
            Step::Entity { name, entity } => self.entity_named(position, *name, *entity),
            Step::Names { entity, name } => self.each_name(position, *entity, *name),
            Step::Equal {
                from,
                to,
                by_number,
            } => self.each_equal(position, *from, *to, *by_number),
            Step::Scan(_) | Step::Absent(_) => unreachable!("`step` handles atoms"),
        }
    }

    fn aggregate(
        &mut self,
        position: usize,
        grouping: usize,
        access: &Access,
        key: &[Local],
        result: Target,
    ) -> Done {
        self.gather(key.iter().copied());
        let read = GroupRead {
            grouping,
            key: &self.scratch,
            access,
            frame: &self.frame,
            moment: self.moment,
        };
        match self.engine.aggregate(self.plan, &self.context, read)? {
            Outcome::Value(id) => Ok(self.unify(result, id) && self.step(position + 1)?),
            Outcome::Unknown | Outcome::Nothing => Ok(false),
            Outcome::Failed(error) => self.fail(position, error),
        }
    }

    fn compare(&mut self, position: usize, condition: &Condition) -> Done {
        match holds(condition, &|variable| self.read(variable)) {
            Ok(true) => self.step(position + 1),
            Ok(false) => Ok(false),
            Err(error) => self.fail(position, error),
        }
    }

    fn assign(&mut self, position: usize, target: Target, expression: &Expression) -> Done {
        match self.value(expression) {
            Ok(Some(value)) => {
                Ok(self.unify_value(target, (&value).into()) && self.step(position + 1)?)
            }
            Ok(None) => Ok(false),
            Err(error) => self.fail(position, error),
        }
    }

    fn generate(
        &mut self,
        position: usize,
        targets: &[Target],
        generator: Generator,
        arguments: &[Expression],
    ) -> Done {
        let arguments = arguments.iter().map(|argument| self.value(argument));
        let arguments: Vec<Value> = match arguments.collect() {
            Ok(Some(arguments)) => arguments,
            Ok(None) => return Ok(false),
            Err(error) => return self.fail(position, error),
        };
        // Knowing the first value, `range` for one need not count all the way up to it.
        let first = targets[0];
        let known_first = if first.is_bound && self.frame[first.local] != Id::FAILED {
            Some(self.read(first.local).to_value())
        } else {
            None
        };
        let items = match generator.items(&arguments, known_first) {
            Ok(items) => items,
            Err(error) => return self.fail(position, error),
        };
        for item in items {
            // An item that does not fit reaches no further step, and is work all the same.
            self.engine.tick(&self.context)?;
            let fits = item.len() == targets.len()
                && targets
                    .iter()
                    .zip(&item)
                    .all(|(target, value)| self.unify_value(*target, value.into()));
            if fits && self.step(position + 1)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// An entity is a string if its bytes are UTF-8, so only a name in bytes may need converting.
    fn entity_named(&mut self, position: usize, name: Local, entity: Target) -> Done {
        let id = match self.read(name) {
            bytes @ ValueRef::Bytes(_) => {
                let entity = bytes.as_entity().to_value();
                self.engine.intern((&entity).into())
            }
            _ => self.frame[name],
        };
        Ok(self.unify(entity, id) && self.step(position + 1)?)
    }

    /// An entity is named by its own value, and if that is a string, also by the same as bytes.
    fn each_name(&mut self, position: usize, entity: Local, name: Local) -> Done {
        let as_bytes = match self.read(entity) {
            ValueRef::String(text) => {
                let bytes = text.as_bytes().to_vec();
                Some(self.engine.intern(ValueRef::Bytes(&bytes)))
            }
            _ => None,
        };
        for id in [self.frame[entity]].into_iter().chain(as_bytes) {
            self.frame[name] = id;
            if self.step(position + 1)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn each_equal(&mut self, position: usize, from: Local, to: Target, by_number: bool) -> Done {
        let id = self.frame[from];
        if self.unify(to, id) && self.step(position + 1)? {
            return Ok(true);
        }
        // 1 and 1.0 are interned apart, so a join by number must try both.
        if by_number && let Some(twin) = self.engine.values.get(id).numeric_twin() {
            return Ok(self.unify_value(to, twin) && self.step(position + 1)?);
        }
        Ok(false)
    }

    #[inline]
    fn read(&self, local: Local) -> ValueRef<'_> {
        self.engine.values.get(self.frame[local])
    }

    /// An expression's value, as a copy that stays valid while more values are interned.
    fn value(&self, expression: &Expression) -> Result<Option<Value>> {
        let computed = compute(expression, &|variable| self.read(variable))?;
        Ok(computed.map(Computed::into_value))
    }

    /// Binds a target, or if it is bound already, says whether it may have this value.
    fn unify(&mut self, target: Target, id: Id) -> bool {
        let local = &mut self.frame[target.local];
        if target.is_bound {
            // A value that could not be computed is no ground for dropping the row.
            return *local == id || *local == Id::FAILED;
        }
        *local = id;
        true
    }

    fn unify_value(&mut self, target: Target, value: ValueRef<'_>) -> bool {
        let id = self.engine.intern(value);
        self.unify(target, id)
    }
}
