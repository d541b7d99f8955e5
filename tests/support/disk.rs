//! A disk for redb that loses power, or fills up, when a test says so.

#![allow(dead_code)]

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use redb::{BackendError, StorageBackend};

const SECTOR_BYTES: usize = 512;

#[derive(Debug)]
enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
}

#[derive(Debug, Default)]
pub struct Platter {
    /// What reads see.
    cache: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// Writes, resizes and syncs so far.
    pub operations: u64,
    /// Every operation from this one on fails.
    pub fails_from: Option<u64>,
    /// Only this one fails.
    pub fails_at: Option<u64>,
    pub capacity: Option<usize>,
    pub has_failed: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Disk(Arc<Mutex<Platter>>);

fn apply(bytes: &mut Vec<u8>, change: &Change) {
    match change {
        Change::Resize(length) => bytes.resize(*length, 0),
        Change::Write(offset, data) => {
            bytes.resize(bytes.len().max(offset + data.len()), 0);
            bytes[*offset..][..data.len()].copy_from_slice(data);
        }
    }
}

impl Disk {
    pub fn platter(&self) -> MutexGuard<'_, Platter> {
        self.0.lock().unwrap()
    }

    /// The power goes after this many more operations.
    pub fn fail_after(&self, operations: u64) {
        let mut platter = self.platter();
        platter.fails_from = Some(platter.operations + operations);
    }

    /// What a loss of power now would leave: all that was synced, and of the rest, the sectors and
    /// the changes of size for which `survives` says so.
    pub fn after_crash(&self, mut survives: impl FnMut() -> bool) -> Disk {
        let platter = self.platter();
        let mut bytes = platter.durable.clone();
        for change in &platter.unsynced {
            match change {
                Change::Write(offset, data) => {
                    for (sector, data) in data.chunks(SECTOR_BYTES).enumerate() {
                        if survives() {
                            let offset = offset + sector * SECTOR_BYTES;
                            apply(&mut bytes, &Change::Write(offset, data.to_vec()));
                        }
                    }
                }
                Change::Resize(_) if survives() => apply(&mut bytes, change),
                Change::Resize(_) => {}
            }
        }
        Disk(Arc::new(Mutex::new(Platter {
            cache: bytes.clone(),
            durable: bytes,
            ..Platter::default()
        })))
    }

    /// `None` is a sync.
    fn operate(&self, change: Option<Change>) -> Result<(), BackendError> {
        let platter = &mut *self.platter();
        let number = platter.operations;
        platter.operations += 1;
        let is_full = match (&change, platter.capacity) {
            (Some(Change::Resize(length)), Some(most)) => *length > most.max(platter.cache.len()),
            _ => false,
        };
        if is_full
            || platter.fails_at == Some(number)
            || platter.fails_from.is_some_and(|from| number >= from)
        {
            platter.has_failed = true;
            let kind = if is_full {
                io::ErrorKind::StorageFull
            } else {
                io::ErrorKind::Other
            };
            return Err(io::Error::from(kind).into());
        }
        match change {
            Some(change) => {
                apply(&mut platter.cache, &change);
                platter.unsynced.push(change);
            }
            None => {
                for change in platter.unsynced.drain(..) {
                    apply(&mut platter.durable, &change);
                }
            }
        }
        Ok(())
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.platter().cache.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let platter = self.platter();
        let bytes = platter
            .cache
            .get(offset as usize..offset as usize + out.len());
        out.copy_from_slice(bytes.ok_or_else(|| io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.operate(Some(Change::Resize(length as usize)))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.operate(None)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.operate(Some(Change::Write(offset as usize, data.to_vec())))
    }
}
