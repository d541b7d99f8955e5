//! Gathering edits, and making commits of them.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use pomodb_core::crdt::Sequence;
use pomodb_core::model::{Cid, Commit, Digest, Role, Value};
use pomodb_core::{ErrorKind, Result};

use crate::access::keys::key_to_write_with;
use crate::access::members::require;
use crate::database::{Batch, Shared};
use crate::index::{Cut, SpaceState, View};
use crate::read::snapshot::Snapshot;
use crate::types::{Draft, Editor, Place, Reading, writable};

/// Edits that become one commit, which every replica sees whole or not at all.
///
/// Each edit sees those before it. An edit that is refused changes nothing, and the transaction can
/// go on; one that fails part of the way, at a size limit, makes the commit fail too. Dropping the
/// transaction discards it. It holds the replica's write lock, so what it reads stays true until it
/// ends; readers are never blocked.
///
/// It has its own handle to the replica, so a `Transaction<'static>` can be kept in a struct, or
/// move to another thread. It is open on the thread that last used it. There, any other call that
/// would wait for it fails with [`ErrorKind::Locked`].
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a> {
    pub(super) target: Target,
    /// The space with the draft's staged facts, if a query has needed those indexed.
    pub(super) staged: Option<Box<(SpaceState, Option<Cut>)>>,
    pub(super) draft: Draft,
    last_commit: Option<Digest>,
    /// Whether an edit failed after it had changed the draft.
    pub(super) spoiled: bool,
    /// Nothing is borrowed. The parameter stays because programs name it.
    lifetime: PhantomData<&'a ()>,
}

pub(super) enum Target {
    Durable(Box<Batch>, u64),
    WhatIf(Box<Snapshot>),
}

impl Target {
    pub(super) fn view<'a>(
        &'a self,
        staged: &'a Option<Box<(SpaceState, Option<Cut>)>>,
    ) -> Result<View<'a>> {
        let view = match self {
            Target::Durable(batch, space) => {
                // Every edit and read comes through here.
                batch.follow_thread();
                batch.view(*space)?
            }
            Target::WhatIf(snapshot) => snapshot.view(),
        };
        Ok(staged.as_deref().map_or(view, |(space, cut)| View {
            space,
            cut: cut.as_ref(),
            ..view
        }))
    }

    pub(super) fn shared(&self) -> &Shared {
        match self {
            Target::Durable(batch, _) => &batch.shared,
            Target::WhatIf(snapshot) => &snapshot.shared,
        }
    }
}

impl<'a> Transaction<'a> {
    fn new(target: Target) -> Transaction<'a> {
        Transaction {
            target,
            staged: None,
            draft: Draft::default(),
            last_commit: None,
            spoiled: false,
            lifetime: PhantomData,
        }
    }

    pub(crate) fn begin(shared: &Arc<Shared>, space: u64) -> Result<Transaction<'a>> {
        let batch = Batch::begin_at_once(shared)?;
        require(
            batch.state.space(space)?,
            shared.device.id(),
            Role::Writer,
            "write to",
        )?;
        Ok(Transaction::new(Target::Durable(Box::new(batch), space)))
    }

    pub(crate) fn what_if(snapshot: Snapshot) -> Transaction<'a> {
        Transaction::new(Target::WhatIf(Box::new(snapshot)))
    }

    /// Ends a [what-if](Snapshot::begin_what_if), and gives the snapshot as it would be after the
    /// edits. Any other transaction is discarded, with an error.
    pub fn end_what_if(mut self) -> Result<Snapshot> {
        self.split()?;
        match self.target {
            Target::WhatIf(snapshot) => Ok(*snapshot),
            Target::Durable(..) => {
                Err(ErrorKind::Operation.error("this transaction is no what-if; commit it instead"))
            }
        }
    }

    pub(super) fn keep(&self, sequences: Vec<(Vec<u8>, Sequence)>) -> Result<()> {
        let view = self.target.view(&self.staged)?;
        sequences
            .into_iter()
            .try_for_each(|(family, sequence)| view.keep_sequence(family, sequence))
    }

    /// Runs several edits, of which none may be stored unless all are.
    pub(crate) fn together<T>(&mut self, edits: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = (self.draft.edits, self.last_commit);
        edits(self).inspect_err(|_| self.spoiled |= before != (self.draft.edits, self.last_commit))
    }

    pub(crate) fn edit<T>(&mut self, edit: impl FnOnce(&mut Editor<'_>) -> Result<T>) -> Result<T> {
        let (before, device) = (self.draft.edits, self.target.shared().device.id());
        let outcome = edit(&mut Editor {
            view: self.target.view(&self.staged)?,
            draft: &mut self.draft,
            device,
        });
        self.spoiled |= outcome.is_err() && self.draft.edits != before;
        outcome
    }

    pub(crate) fn edit_slot<T>(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        edit: impl FnOnce(&mut Editor<'_>, Place<'_>) -> Result<T>,
    ) -> Result<T> {
        let attribute = writable(attribute)?;
        self.edit(|editor| edit(editor, Place::new(entity.as_ref(), &attribute)))
    }

    pub(crate) fn reading(&self) -> Result<Reading<'_>> {
        Ok(Reading {
            view: self.target.view(&self.staged)?,
            draft: &self.draft,
        })
    }

    /// The encoded size of the facts since the last [`split`](Transaction::split). The limit is 16 MiB.
    pub fn size_bytes(&self) -> usize {
        self.draft.bytes()
    }

    /// Ends the commit here and begins another, so that a transaction can be of any size.
    ///
    /// On this replica the commits are still stored all or none, in one epoch. Peers may see some
    /// before the others.
    pub fn split(&mut self) -> Result<()> {
        if self.spoiled {
            return Err(ErrorKind::Spoiled.error(
                "an edit of this transaction failed part of the way, so it cannot be committed",
            ));
        }
        let sequences = self
            .edit(|editor| editor.seal())
            .inspect_err(|_| self.spoiled = true)?;
        if !self.draft.facts.is_empty() {
            self.stored_rows_fit()
                .inspect_err(|_| self.spoiled = true)?;
            self.last_commit = Some(self.store().inspect_err(|_| self.spoiled = true)?);
        }
        self.keep(sequences)
    }

    /// Checks the draft against the schemas of the tables that it writes to.
    fn stored_rows_fit(&mut self) -> Result<()> {
        let before = self.target.view(&None)?;
        let (view, device) = (
            self.target.view(&self.staged)?,
            self.target.shared().device.id(),
        );
        Editor {
            view,
            draft: &mut self.draft,
            device,
        }
        .check_rows(before)
    }

    fn store(&mut self) -> Result<Digest> {
        self.staged = None;
        Ok(match &mut self.target {
            Target::WhatIf(snapshot) => snapshot.suppose(&std::mem::take(&mut self.draft).facts)?,
            Target::Durable(batch, number) => {
                let key = &key_to_write_with(batch, *number)?;
                let (space, device) = (batch.state.space(*number)?, &batch.shared.device);
                let header = batch.header(*number, &self.draft.facts)?;
                let commit = Commit::of_facts(
                    space.label.id,
                    header,
                    &self.draft.facts,
                    key,
                    &*batch.shared.host.random()?,
                    device,
                )?;
                let digest = commit.digest();
                batch.append_own(*number, commit, std::mem::take(&mut self.draft).facts)?;
                digest
            }
        })
    }

    /// Like [`split`](Transaction::split), and what follows also gets an epoch of its own, as if it
    /// were another transaction. Many small ones are then made durable at the cost of one.
    pub fn split_epoch(&mut self) -> Result<()> {
        self.split()?;
        if let Target::Durable(batch, _) = &mut self.target {
            batch.end_epoch();
        }
        Ok(())
    }

    pub(crate) fn abandon(self) -> Result<()> {
        if let Target::Durable(batch, _) = self.target {
            batch.abandon()
        } else {
            Ok(())
        }
    }

    /// Makes the edits durable. Returns the CID of the last commit, or `None` if nothing was
    /// written.
    pub fn commit(mut self) -> Result<Option<Cid>> {
        self.split()?;
        let Target::Durable(batch, _) = self.target else {
            return Err(ErrorKind::Operation.error("a what-if cannot be committed; end it instead"));
        };
        batch.commit()?;
        Ok(self.last_commit.map(|digest| digest.cid()))
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Transaction")
            .field("facts", &self.draft.facts.len())
            .finish_non_exhaustive()
    }
}
