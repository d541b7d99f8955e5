//! The same durable writes and point reads, as each database's users would make them.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use automerge::transaction::Transactable;
use automerge::{AutoCommit, ObjType, ROOT, ReadDoc, ScalarValue};
use loro::{ExportMode, LoroDoc, LoroMap, LoroValue};
use pomodb::{Replica, Space, Value};
use redb::{ReadableDatabase, ReadableTable};
use rusqlite::types::Value as Sql;

/// An entity, and some of its attributes with their values.
pub type Edit<'a> = (&'a [u8; 16], Vec<(&'static str, &'a Value)>);

pub trait Engine {
    /// One durable transaction.
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()>;
    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value>;
    fn close(self: Box<Self>) -> Result<()>;
}

pub fn open(name: &str, folder: &Path) -> Result<Box<dyn Engine>> {
    Ok(match name {
        "PomoDB" => Box::new(Pomo::open(folder)?),
        "SQLite" => Box::new(Sqlite::open(folder)?),
        "Automerge" => Box::new(Automerge::open(folder)?),
        "Loro" => Box::new(Loro::open(folder)?),
        "redb" => Box::new(Redb::open(folder)?),
        _ => bail!("there is no engine {name}"),
    })
}

/// With its default settings.
pub struct Pomo(pub Replica, pub Space);

impl Pomo {
    pub fn open(folder: &Path) -> Result<Pomo> {
        let replica = Replica::open(folder)?;
        Ok(Pomo(replica.clone(), replica.space_or_create("main")?))
    }
}

impl Engine for Pomo {
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()> {
        let mut tx = self.1.transaction()?;
        for (id, fields) in edits {
            fields
                .iter()
                .try_for_each(|(attribute, value)| tx.set(id, *attribute, *value))?;
        }
        Ok(tx.commit().map(drop)?)
    }

    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value> {
        self.1.get(id, attribute)?.context("a value is missing")
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.0.close()?)
    }
}

/// One table, indexed by entity and attribute and by attribute and value, with a cache as large as
/// PomoDB's.
pub struct Sqlite(pub rusqlite::Connection);

impl Sqlite {
    pub fn open(folder: &Path) -> Result<Sqlite> {
        let file = folder.join("records.sqlite");
        let is_new = !file.exists();
        let connection = rusqlite::Connection::open(file)?;
        connection.execute_batch("PRAGMA synchronous=FULL; PRAGMA cache_size=-16384;")?;
        if is_new {
            connection.execute_batch(
                "PRAGMA journal_mode=WAL;
                 CREATE TABLE facts (entity BLOB, attribute TEXT, value);
                 CREATE UNIQUE INDEX by_slot ON facts (entity, attribute);
                 CREATE INDEX by_value ON facts (attribute, value);",
            )?;
        }
        Ok(Sqlite(connection))
    }
}

pub fn from_sqlite(value: Sql) -> Result<Value> {
    Ok(match value {
        Sql::Text(text) => text.into(),
        Sql::Integer(integer) => integer.into(),
        Sql::Real(double) => double.into(),
        Sql::Blob(bytes) => bytes.into(),
        Sql::Null => bail!("SQLite gave NULL"),
    })
}

impl Engine for Sqlite {
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()> {
        let transaction = self.0.transaction()?;
        let mut insert = transaction.prepare_cached(
            "INSERT INTO facts VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
        )?;
        for (id, fields) in edits {
            for (attribute, value) in fields {
                match value {
                    Value::String(text) => insert.execute((id, attribute, text))?,
                    Value::Integer(integer) => insert.execute((id, attribute, integer))?,
                    other => insert.execute((id, attribute, other.as_f64()))?,
                };
            }
        }
        drop(insert);
        Ok(transaction.commit()?)
    }

    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value> {
        let mut select = self
            .0
            .prepare_cached("SELECT value FROM facts WHERE entity = ? AND attribute = ?")?;
        from_sqlite(select.query_row((id, attribute), |row| row.get(0))?)
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.0.close().map_err(|(_, error)| error)?)
    }
}

/// A map for each entity. Each change is appended to a file and synced; closing writes a compact
/// snapshot, which is what opening reads.
pub struct Automerge {
    pub document: AutoCommit,
    log: File,
    folder: PathBuf,
}

impl Automerge {
    pub fn open(folder: &Path) -> Result<Automerge> {
        let snapshot = folder.join("snapshot");
        let document = if snapshot.exists() {
            AutoCommit::load(&fs::read(snapshot)?)?
        } else {
            AutoCommit::new()
        };
        Ok(Automerge {
            document,
            log: File::create(folder.join("log"))?,
            folder: folder.to_owned(),
        })
    }

    /// Makes the edits since the last call durable.
    pub fn commit(&mut self) -> Result<()> {
        self.document.commit();
        self.log.write_all(
            self.document
                .get_last_local_change()
                .context("nothing changed")?
                .raw_bytes(),
        )?;
        Ok(self.log.sync_data()?)
    }
}

fn key(id: &[u8; 16]) -> String {
    format!("{:032x}", u128::from_be_bytes(*id))
}

impl Engine for Automerge {
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()> {
        for (id, fields) in edits {
            let object = match self.document.get(ROOT, key(id))? {
                Some((_, object)) => object,
                None => self.document.put_object(ROOT, key(id), ObjType::Map)?,
            };
            for (attribute, value) in fields {
                let scalar: ScalarValue = match value {
                    Value::String(text) => text.as_str().into(),
                    Value::Integer(integer) => (*integer).into(),
                    other => other.as_f64().context("not a number")?.into(),
                };
                self.document.put(&object, *attribute, scalar)?;
            }
        }
        self.commit()
    }

    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value> {
        let (_, object) = self
            .document
            .get(ROOT, key(id))?
            .context("an entity is missing")?;
        let (value, _) = self
            .document
            .get(object, attribute)?
            .context("a value is missing")?;
        Ok(match value.into_scalar() {
            Ok(ScalarValue::Str(text)) => text.as_str().into(),
            Ok(ScalarValue::Int(integer)) => integer.into(),
            Ok(ScalarValue::F64(double)) => double.into(),
            other => bail!("Automerge gave {other:?}"),
        })
    }

    fn close(mut self: Box<Self>) -> Result<()> {
        let mut snapshot = File::create(self.folder.join("snapshot"))?;
        snapshot.write_all(&self.document.save())?;
        snapshot.sync_data()?;
        Ok(self.log.set_len(0)?)
    }
}

/// Kept as [`Automerge`] is.
pub struct Loro {
    pub document: LoroDoc,
    log: File,
    folder: PathBuf,
}

impl Loro {
    pub fn open(folder: &Path) -> Result<Loro> {
        let snapshot = folder.join("snapshot");
        let document = if snapshot.exists() {
            LoroDoc::from_snapshot(&fs::read(snapshot)?)?
        } else {
            LoroDoc::new()
        };
        Ok(Loro {
            document,
            log: File::create(folder.join("log"))?,
            folder: folder.to_owned(),
        })
    }

    /// Makes some edits, durably.
    pub fn commit(&mut self, edit: impl FnOnce(&LoroDoc) -> Result<()>) -> Result<()> {
        let before = self.document.oplog_vv();
        edit(&self.document)?;
        self.document.commit();
        self.log
            .write_all(&self.document.export(ExportMode::updates(&before))?)?;
        Ok(self.log.sync_data()?)
    }
}

fn loro_entity(document: &LoroDoc, id: &[u8; 16]) -> Option<LoroMap> {
    document
        .get_map("records")
        .get(&key(id))?
        .into_container()
        .ok()?
        .into_map()
        .ok()
}

impl Engine for Loro {
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()> {
        self.commit(|document| {
            for (id, fields) in edits {
                let create = || {
                    document
                        .get_map("records")
                        .insert_container(&key(id), LoroMap::new())
                };
                let map = loro_entity(document, id).map_or_else(create, Ok)?;
                for (attribute, value) in fields {
                    match value {
                        Value::String(text) => map.insert(attribute, text.as_str())?,
                        Value::Integer(integer) => map.insert(attribute, *integer)?,
                        other => map.insert(attribute, other.as_f64().context("not a number")?)?,
                    }
                }
            }
            Ok(())
        })
    }

    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value> {
        let value =
            loro_entity(&self.document, id).and_then(|map| map.get(attribute)?.into_value().ok());
        Ok(match value {
            Some(LoroValue::String(text)) => text.as_str().into(),
            Some(LoroValue::I64(integer)) => integer.into(),
            Some(LoroValue::Double(double)) => double.into(),
            other => bail!("Loro gave {other:?}"),
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        let mut snapshot = File::create(self.folder.join("snapshot"))?;
        snapshot.write_all(&self.document.export(ExportMode::Snapshot)?)?;
        snapshot.sync_data()?;
        Ok(self.log.set_len(0)?)
    }
}

/// One table with no index and no history, and PomoDB's settings: a cache of 16 MiB, and quick
/// repair.
pub struct Redb(redb::Database);

const VALUES: redb::TableDefinition<'_, &[u8], &str> = redb::TableDefinition::new("values");

impl Redb {
    fn open(folder: &Path) -> Result<Redb> {
        Ok(Redb(
            redb::Builder::new()
                .set_cache_size(16 << 20)
                .create(folder.join("records.redb"))?,
        ))
    }
}

impl Engine for Redb {
    fn write(&mut self, edits: &[Edit<'_>]) -> Result<()> {
        let mut transaction = self.0.begin_write()?;
        transaction.set_quick_repair(true);
        let mut table = transaction.open_table(VALUES)?;
        for (id, fields) in edits {
            for (attribute, value) in fields {
                table.insert(
                    &*[&id[..], attribute.as_bytes()].concat(),
                    &*serde_json::to_string(value)?,
                )?;
            }
        }
        drop(table);
        Ok(transaction.commit()?)
    }

    fn read(&mut self, id: &[u8; 16], attribute: &str) -> Result<Value> {
        let table = self.0.begin_read()?.open_table(VALUES)?;
        let stored = table
            .get(&*[&id[..], attribute.as_bytes()].concat())?
            .context("a value is missing")?;
        let text = stored.value();
        Ok(match text.strip_prefix('"') {
            Some(quoted) => quoted.trim_end_matches('"').into(),
            None => text
                .parse::<i64>()
                .map(Value::from)
                .or_else(|_| text.parse::<f64>().map(Value::from))?,
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.0.close()?)
    }
}
