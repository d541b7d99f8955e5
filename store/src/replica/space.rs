//! A space: the handle through which an application writes, reads and shares.

use std::io::Read;
use std::sync::Arc;

#[cfg(feature = "sql")]
use pomodb_core::lang::sql::Script;
use pomodb_core::model::{Cid, Role, Value};
use pomodb_core::{Error, Result};

use super::check;
use crate::database::Shared;
use crate::exchange::import;
use crate::index::Label;
use crate::live::Subscription;
use crate::read::query::Query;
use crate::read::rows::Rows;
use crate::read::snapshot::Snapshot;
#[cfg(feature = "sql")]
use crate::write::sql::{self, Executed};
use crate::write::transaction::Transaction;

/// One graph of commits with its own members and keys: the unit of sharing.
#[derive(Clone, Debug)]
pub struct Space {
    pub(crate) shared: Arc<Shared>,
    pub(crate) label: Label,
}

impl Space {
    pub(crate) fn new(shared: &Arc<Shared>, label: Label) -> Space {
        Space {
            shared: shared.clone(),
            label,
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

    /// This device's role. `None` once it has learned that it is revoked, or while a join has not
    /// yet reached the grant.
    pub fn role(&self) -> Result<Option<Role>> {
        let state = self.shared.current()?.state;
        let space = state.space(self.label.number)?;
        Ok(space.own_role(self.shared.device.id()))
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

    /// [`transact`](Space::transact) for an `edit` that fails with the application's own error
    /// type.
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
        Transaction::begin(&self.shared, self.label.number)
    }

    /// The space as it is now. This never waits for a writer, except on a thread that is in a
    /// transaction.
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

    /// Runs a script of SQL statements as one transaction, whatever [`language`](Query::language)
    /// it was given. One that only reads needs no role, and waits for no writer.
    ///
    /// ```
    /// # use pomodb::Query;
    /// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
    /// space.execute("CREATE TABLE lamps (name TEXT PRIMARY KEY, watts INTEGER)")?;
    /// space.execute(Query::new("INSERT INTO lamps VALUES ($name, 60)").param("name", "desk"))?;
    /// assert_eq!(space.get("lamps/desk", "watts")?, Some(60.into()));
    /// # Ok::<(), pomodb::Error>(())
    /// ```
    #[cfg(feature = "sql")]
    pub fn execute(&self, script: impl Into<Query>) -> Result<Executed> {
        let query = script.into();
        let script = Script::parse(&query.name, &query.text)?;
        if script.only_reads() {
            sql::run_queries(&self.snapshot()?, &query, &script)
        } else {
            self.transact(|transaction| sql::run_script(transaction, &query, &script))
        }
    }

    /// Writes the facts of a CARv1 file as this device's own, all or none, and returns how many
    /// were new. The file is an [export](Snapshot::export_facts), or any whose blocks are facts but
    /// for its roots.
    pub fn import_facts(&self, reader: impl Read) -> Result<u64> {
        import::import_facts(&self.shared, self.label.number, reader)
    }

    /// Verifies the space on disk: every commit's encoding, hash, signature and authority, and
    /// every index entry. `progress` gets the number of commits done so far.
    ///
    /// The indexes are rebuilt from the log in a write that is then abandoned, and compared with
    /// the stored ones. So writers wait meanwhile, and the file needs room for a second copy of
    /// them.
    pub fn check(&self, mut progress: impl FnMut(u64)) -> Result<()> {
        check::check_space(&self.shared, &self.label, &mut progress)
    }
}
