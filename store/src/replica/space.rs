//! A space: the handle through which an application writes, reads and shares.

use std::sync::Arc;

use pomodb_core::model::{Cid, Role, Value};
use pomodb_core::{Error, Result};

use crate::access::members::require;
use crate::database::{Batch, Shared};
use crate::index::{Label, SpaceState};
use crate::{Query, Rows, Snapshot, Subscription, Transaction};

/// One graph of commits with its own members and keys: the unit of sharing.
#[derive(Clone, Debug)]
pub struct Space {
    pub(crate) shared: Arc<Shared>,
    pub(crate) label: Label,
}

impl Space {
    pub(crate) fn new(shared: &Arc<Shared>, state: &SpaceState) -> Space {
        Space {
            shared: shared.clone(),
            label: state.label.clone(),
        }
    }

    /// The space's name on this replica.
    pub fn name(&self) -> &str {
        &self.label.name
    }

    /// The CID of the space's first commit, which names it on every replica.
    pub fn id(&self) -> Cid {
        self.label.id.cid()
    }

    /// This device's role. `None` once it is revoked, or while a join has not yet reached the grant.
    pub fn role(&self) -> Result<Option<Role>> {
        Ok(self
            .shared
            .current()?
            .state
            .space(self.label.number)?
            .roster
            .role(self.shared.device.id()))
    }

    /// Runs `edit` in a transaction, and commits it unless `edit` fails.
    ///
    /// ```
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.transact(|tx| {
    ///     tx.set("lamp", "on", true)?;
    ///     tx.set("lamp", "brightness", 0.8)
    /// })?;
    /// assert_eq!(space.get("lamp", "on")?, Some(true.into()));
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn transact<T>(&self, edit: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.try_transact(edit)
    }

    /// [`transact`](Space::transact) for an `edit` that fails with the application's own error type.
    ///
    /// ```
    /// #[derive(Debug)]
    /// enum ShopError {
    ///     SoldOut,
    ///     Database(pomodb::Error),
    /// }
    ///
    /// impl From<pomodb::Error> for ShopError {
    ///     fn from(error: pomodb::Error) -> ShopError {
    ///         ShopError::Database(error)
    ///     }
    /// }
    ///
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// let sale: Result<(), ShopError> = space.try_transact(|tx| {
    ///     tx.set("order/1", "item", "kettle")?;
    ///     match tx.get("kettle", "stock")?.and_then(|stock| stock.as_i64()) {
    ///         Some(1..) => Ok(tx.increment("kettle", "stock", -1)?),
    ///         _ => Err(ShopError::SoldOut),
    ///     }
    /// });
    /// assert!(matches!(sale, Err(ShopError::SoldOut)));
    /// assert_eq!(space.get("order/1", "item")?, None);
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    pub fn try_transact<T, E: From<Error>>(
        &self,
        edit: impl FnOnce(&mut Transaction<'_>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut transaction = self.transaction()?;
        match edit(&mut transaction) {
            Ok(outcome) => {
                transaction.commit()?;
                Ok(outcome)
            }
            Err(error) => {
                // The edit may have given up over commits that then failed to reach the disk.
                transaction.abandon()?;
                Err(error)
            }
        }
    }

    /// Begins a transaction, after waiting for any other on this replica to end. Commits that
    /// several threads make at about the same time share their wait for the disk.
    pub fn transaction(&self) -> Result<Transaction<'static>> {
        let batch = Batch::begin_at_once(&self.shared)?;
        require(
            batch.state.space(self.label.number)?,
            self.shared.device.id(),
            Role::Writer,
            "write to",
        )?;
        Ok(Transaction::durable(batch, self.label.number))
    }

    /// The space as it is now. This never waits for a writer, except on a thread that is in a transaction.
    pub fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::new(self.shared.clone(), self.label.number)
    }

    /// [`Snapshot::get`] on the space as it is now.
    pub fn get(
        &self,
        entity: impl AsRef<[u8]>,
        attribute: impl Into<Value>,
    ) -> Result<Option<Value>> {
        self.snapshot()?.get(entity, attribute)
    }

    /// [`Snapshot::query`] on the space as it is now.
    pub fn query(&self, query: impl Into<Query>) -> Result<Rows> {
        self.snapshot()?.query(query)
    }

    /// Starts a live query. See [`Subscription`].
    pub fn watch(&self, query: impl Into<Query>) -> Result<Subscription> {
        Subscription::new(self.snapshot()?, query.into())
    }
}
