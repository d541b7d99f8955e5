//! Reading a space with a transaction's edits.

use pomodb_core::Result;
use pomodb_core::model::{Document, Value};
use pomodb_core::program::{Origin, Program};

use super::transaction::{Target, Transaction};
use crate::graph::suppose::suppose;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::types::Place;

impl Transaction<'_> {
    /// [`Snapshot::get`], with this transaction's edits.
    pub fn get(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Value>> {
        self.reading()?
            .value(Place::new(entity.as_ref(), &attribute.into()))
    }

    /// [`Snapshot::read`], with this transaction's edits.
    pub fn read(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Document>> {
        self.reading()?
            .content(Place::new(entity.as_ref(), &attribute.into()))
    }

    /// [`Snapshot::query`], with this transaction's edits. The result has no [`heads`](Rows::heads).
    pub fn query(&mut self, query: impl Into<Query>) -> Result<Rows> {
        let query = query.into();
        let program = query.compile(self.reading()?, &self.surroundings()?, false)?;
        self.evaluate(&query, program)
    }

    pub(crate) fn evaluate(&mut self, query: &Query, program: Program) -> Result<Rows> {
        if program
            .relations
            .iter()
            .any(|relation| matches!(relation.origin, Origin::Stored(_)))
        {
            self.stage()?;
        }
        let others = self.surroundings()?.spaces_of(&program)?;
        let views = std::iter::once(self.target.view(&self.staged)?)
            .chain(others[1..].iter().map(Snapshot::view));
        query.evaluate(program, views.collect(), Vec::new())
    }

    /// What a query reads besides this transaction's own space.
    pub(crate) fn surroundings(&self) -> Result<Snapshot> {
        match &self.target {
            Target::Durable(batch, space) => {
                Snapshot::of(batch.shared.clone(), batch.base.clone(), *space)
            }
            Target::WhatIf(snapshot) => Ok((**snapshot).clone()),
        }
    }

    /// Indexes the edits so far in a private copy of the space, so that a query sees them.
    pub(crate) fn stage(&mut self) -> Result<()> {
        let sequences = self
            .edit(|editor| editor.seal())
            .inspect_err(|_| self.spoiled = true)?;
        let (view, facts) = (
            self.target.view(&self.staged)?,
            &self.draft.facts[self.draft.staged..],
        );
        if !facts.is_empty() {
            let shared = self.target.shared();
            let (author, epoch) = (
                (shared.device.id(), shared.host.now()),
                self.surroundings()?.published.state.counters.epoch + 1,
            );
            let staged =
                suppose(view, author, epoch, facts).inspect_err(|_| self.spoiled = true)?;
            self.staged = Some(Box::new(staged));
        }
        self.draft.stage();
        self.keep(sequences)
    }
}
