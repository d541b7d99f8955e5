//! A transaction, and its methods that read, split and end it. Those that edit are in `edits`.
//!
//! A draft cannot be rolled back. An edit that is refused before it has changed the draft does no
//! harm. One that fails later leaves half of itself behind, and so *spoils* the transaction, which
//! can then only be dropped. The draft counts its changes, which is how the two are told apart.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use pomodb_core::crdt::Sequence;
use pomodb_core::model::{Cid, Digest, Document, Role, Value};
use pomodb_core::program::{Origin, Program};
use pomodb_core::{ErrorKind, Result};

use super::staging;
use super::target::Target;
use crate::access::members::require;
use crate::database::{Batch, Shared};
use crate::graph::suppose::Staged;
use crate::index::View;
use crate::read::catalog::{Mode, SpaceCatalog};
use crate::read::evaluate;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
use crate::types::nested::is_nested;
use crate::types::{Draft, Editor, Place, Put, Reading, writable};

/// Edits that become one commit, which every replica sees whole or not at all. Beyond 16 MiB of
/// facts they become several, as if [split](Transaction::split).
///
/// Each edit sees those before it. An edit that is refused changes nothing, and the transaction can
/// go on; one that fails part of the way makes the commit fail too. Dropping the
/// transaction discards it. It holds the replica's write lock, so what it reads stays true until it
/// ends; readers are never blocked.
///
/// It has its own handle to the replica, so a `Transaction<'static>` can be kept in a struct, or
/// move to another thread. It is open on the thread that last used it. There, any other call that
/// would wait for it fails with [`ErrorKind::Locked`].
///
/// A move cannot be detected, so a thread that is handed a transaction must read or edit through it
/// first. Until then it counts as open on the old thread, and on the new one a call that needs the
/// write lock, such as [`Space::transact`](crate::Space::transact) or dropping a sync node, **waits
/// for ever**. The same goes for an async task that changes threads while it holds one.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'a> {
    pub(super) target: Target,
    /// The space with the draft's staged facts, if a query has needed those indexed.
    staged: Option<Box<Staged>>,
    pub(super) draft: Draft,
    /// See [`Transaction::identify_items_by`].
    pub(super) item_keys: Vec<String>,
    last_commit: Option<Digest>,
    /// Whether an edit failed after it had changed the draft.
    is_spoiled: bool,
    /// Nothing is borrowed. The parameter stays because programs name it.
    lifetime: PhantomData<&'a ()>,
}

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

    /// [`Snapshot::query`], with this transaction's edits. The result has no
    /// [`heads`](Rows::heads).
    pub fn query(&mut self, query: impl Into<Query>) -> Result<Rows> {
        let query = query.into();
        let own = self.reading()?;
        let surroundings = self.target.surroundings()?;
        let program = query.compile(&SpaceCatalog::new(&query, own, &surroundings, Mode::Once))?;
        self.evaluate(&query, program)
    }

    /// The encoded size of the facts since the last [`split`](Transaction::split). They are held
    /// in memory, and one commit takes up to 16 MiB of them.
    pub fn size_bytes(&self) -> usize {
        self.draft.bytes()
    }

    /// Ends the commit here and begins another, which frees the memory of the facts so far.
    ///
    /// On this replica the commits are still stored all or none, in one epoch. Peers may see some
    /// before the others.
    pub fn split(&mut self) -> Result<()> {
        if self.is_spoiled {
            return Err(ErrorKind::Spoiled.error(
                "an edit of this transaction failed part of the way, so it cannot be committed",
            ));
        }
        let sequences = self.spoil_on_error(Self::seal)?;
        if !self.draft.facts.is_empty() {
            self.spoil_on_error(Self::check_rows)?;
            self.spoil_on_error(Self::store_draft)?;
        }
        self.cache_sequences(sequences)
    }

    /// Like [`split`](Transaction::split), and what follows also gets an epoch of its own, as if it
    /// were another transaction. Many small ones are then made durable at the cost of one.
    pub fn split_epoch(&mut self) -> Result<()> {
        self.split()?;
        if let Target::Durable { batch, .. } = &mut self.target {
            batch.end_epoch();
        }
        Ok(())
    }

    /// Makes the edits durable. Returns the CID of the last commit, or `None` if nothing was
    /// written.
    pub fn commit(mut self) -> Result<Option<Cid>> {
        self.split()?;
        let Target::Durable { batch, .. } = self.target else {
            return Err(ErrorKind::Operation.error("a what-if cannot be committed; end it instead"));
        };
        batch.commit()?;
        Ok(self.last_commit.map(|digest| digest.cid()))
    }

    /// Ends a [what-if](Snapshot::begin_what_if), and gives the snapshot as it would be after the
    /// edits. Any other transaction is discarded, with an error.
    pub fn end_what_if(mut self) -> Result<Snapshot> {
        self.split()?;
        match self.target {
            Target::WhatIf(snapshot) => Ok(*snapshot),
            Target::Durable { .. } => {
                Err(ErrorKind::Operation.error("this transaction is no what-if; commit it instead"))
            }
        }
    }
}

/// The lists and texts that a draft has edited, each under its family's key.
type Sequences = Vec<(Vec<u8>, Sequence)>;

impl<'a> Transaction<'a> {
    /// Begins a durable transaction, if this device may write to the space.
    pub(crate) fn begin(shared: &Arc<Shared>, space: u64) -> Result<Transaction<'a>> {
        let batch = Box::new(Batch::begin_at_once(shared)?);
        let state = batch.state.space(space)?;
        require(state, shared.device.id(), Role::Writer, "write to")?;
        Ok(Transaction::new(Target::Durable { batch, space }))
    }

    pub(super) fn what_if(snapshot: Snapshot) -> Transaction<'a> {
        Transaction::new(Target::WhatIf(Box::new(snapshot)))
    }

    fn new(target: Target) -> Transaction<'a> {
        Transaction {
            target,
            staged: None,
            draft: Draft::default(),
            item_keys: Vec::new(),
            last_commit: None,
            is_spoiled: false,
            lifetime: PhantomData,
        }
    }

    /// Stores nothing. Unlike dropping, it fails if commits that it has read were not stored
    /// either.
    pub(crate) fn abandon(self) -> Result<()> {
        match self.target {
            Target::Durable { batch, .. } => batch.abandon(),
            Target::WhatIf(_) => Ok(()),
        }
    }

    /// The space with all but the draft's unstaged facts.
    pub(super) fn view(&self) -> Result<View<'_>> {
        self.target.view(self.staged.as_deref())
    }

    /// The space with every edit so far.
    pub(super) fn reading(&self) -> Result<Reading<'_>> {
        Ok(Reading {
            view: self.view()?,
            draft: &self.draft,
        })
    }

    /// For changes that are made whole or not at all. Any other goes through [`edit`](Self::edit).
    pub(super) fn editor(&mut self) -> Result<Editor<'_>> {
        Ok(Editor {
            view: self.target.view(self.staged.as_deref())?,
            draft: &mut self.draft,
            device: self.target.shared().device.id(),
            host: &self.target.shared().host,
        })
    }

    /// Runs one edit, which spoils the transaction if it fails part of the way.
    pub(super) fn edit<T>(&mut self, edit: impl FnOnce(&mut Editor<'_>) -> Result<T>) -> Result<T> {
        let edits_before = self.draft.edits;
        let outcome = edit(&mut self.editor()?);
        if outcome.is_err() && self.draft.edits != edits_before {
            self.is_spoiled = true;
        }
        outcome
    }

    /// [`edit`](Self::edit) for one entity. If that is nested in a document, the edit is one of the
    /// objects around it too.
    pub(super) fn edit_entity<T>(
        &mut self,
        entity: &[u8],
        edit: impl FnOnce(&mut Editor<'_>) -> Result<T>,
    ) -> Result<T> {
        self.edit(|editor| {
            let edits_before = editor.draft.edits;
            let outcome = edit(editor)?;
            if is_nested(entity) && editor.draft.edits != edits_before {
                editor.keep_objects_around(entity)?;
            }
            Ok(outcome)
        })
    }

    /// [`edit_entity`](Self::edit_entity) for writing a document, or a part of one.
    pub(super) fn edit_document<T>(
        &mut self,
        entity: &[u8],
        nonce: Option<Digest>,
        edit: impl FnOnce(&mut Put<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        let item_keys = self.item_keys.clone();
        self.edit_entity(entity, |editor| {
            edit(&mut Put {
                editor,
                nonce,
                item_keys: &item_keys,
                restarts_counters: false,
            })
        })
    }

    /// [`edit_entity`](Self::edit_entity) for one slot, whose attribute must be one that
    /// applications may write.
    pub(super) fn edit_slot<T>(
        &mut self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
        edit: impl FnOnce(&mut Editor<'_>, Place<'_>) -> Result<T>,
    ) -> Result<T> {
        let attribute = writable(attribute)?;
        let place = Place::new(entity.as_ref(), &attribute);
        self.edit_entity(place.entity, |editor| edit(editor, place))
    }

    /// Runs several edits, of which none may be stored unless all are.
    pub(super) fn together<T>(&mut self, edits: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let edits_before = self.draft.edits;
        // The edits may split, which starts the draft's count again.
        let commit_before = self.last_commit;
        let outcome = edits(self);
        if outcome.is_err()
            && (self.draft.edits != edits_before || self.last_commit != commit_before)
        {
            self.is_spoiled = true;
        }
        outcome
    }

    /// Evaluates a program on the space with every edit so far.
    pub(super) fn evaluate(&mut self, query: &Query, program: Program) -> Result<Rows> {
        // A program such as that of `INSERT … VALUES` reads nothing, and is spared the staging.
        let mut relations = program.relations.iter();
        if relations.any(|relation| matches!(relation.origin, Origin::Stored(_))) {
            self.stage()?;
        }
        let spaces = evaluate::spaces_of(&self.target.surroundings()?, &program)?;
        let mut views = evaluate::views(&spaces);
        views[0] = self.view()?;
        evaluate::run_on_views(query, program, views, Vec::new())
    }

    /// Indexes the edits so far in a private copy of the space. See [`staging`](super::staging).
    fn stage(&mut self) -> Result<()> {
        let sequences = self.spoil_on_error(Self::seal)?;
        let view = self.view()?;
        let facts = &self.draft.facts[self.draft.staged..];
        if !facts.is_empty() {
            let epoch = self.target.surroundings()?.published.state.counters.epoch + 1;
            match staging::stage(view, self.target.shared(), epoch, facts) {
                Ok(staged) => self.staged = Some(Box::new(staged)),
                Err(error) => {
                    self.is_spoiled = true;
                    return Err(error);
                }
            }
        }
        self.draft.stage();
        self.cache_sequences(sequences)
    }

    fn spoil_on_error<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outcome = step(self);
        if outcome.is_err() {
            self.is_spoiled = true;
        }
        outcome
    }

    /// Makes facts of the increments and insertions that were kept open for later ones to join.
    fn seal(&mut self) -> Result<Sequences> {
        self.editor()?.seal()
    }

    /// Checks the draft against the schemas of the tables that it writes to.
    fn check_rows(&mut self) -> Result<()> {
        let before = self.target.view(None)?;
        let mut editor = Editor {
            view: self.target.view(self.staged.as_deref())?,
            draft: &mut self.draft,
            device: self.target.shared().device.id(),
            host: &self.target.shared().host,
        };
        editor.check_rows(before)
    }

    fn store_draft(&mut self) -> Result<()> {
        // The commit holds the staged facts too, so the private copy has served its purpose.
        self.staged = None;
        self.last_commit = Some(self.target.store(&mut self.draft)?);
        Ok(())
    }

    /// Hands edited sequences back to the space's cache, so that the next edit need not load them.
    fn cache_sequences(&self, sequences: Sequences) -> Result<()> {
        let view = self.view()?;
        for (family, sequence) in sequences {
            view.keep_sequence(family, sequence)?;
        }
        Ok(())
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
