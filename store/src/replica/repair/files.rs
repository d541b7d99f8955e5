//! The files of a repair: the old one, the draft that replaces it, and a scratch file.
//!
//! The old file is only read, and keeps its name until the draft is whole and durable. So a crash
//! at any point leaves either it or the repaired replica.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pomodb_core::Result;
use pomodb_core::model::DeviceKey;
use redb::backends::FileBackend;

use crate::database::{Settings, Shared, Sharing, file};
use crate::replica::Replica;
use crate::replica::options::{Options, install_draft};
use crate::storage::directory::{self, DATABASE_FILE, DRAFT_FILE, io_failed};
use crate::storage::disk;
use crate::storage::salvage::{Pages, Salvage};

const DAMAGED_FILE: &str = "replica.redb.damaged";
const SCRATCH_FILE: &str = "replica.redb.scratch";

/// The damaged file, which nobody else can open while this lives.
pub struct OldFile {
    pub salvage: Salvage,
    file: File,
}

impl OldFile {
    pub fn open(settings: &Settings, directory: &Path) -> Result<OldFile> {
        let path = directory.join(DATABASE_FILE);
        let (file, locked) = file::lock_to_salvage(settings, directory)?;
        let metadata = file.metadata().map_err(|error| io_failed(&path, error))?;
        let salvage = Salvage::new(Pages::new(locked, metadata.len()))
            .map_err(|error| error.context(format_args!("{path:?}")))?;
        Ok(OldFile { salvage, file })
    }

    /// Gives it a second name, which no earlier repair has used.
    fn set_aside(&self, directory: &Path) -> io::Result<PathBuf> {
        let mut kept = directory.join(DAMAGED_FILE);
        for number in 2.. {
            if kept.symlink_metadata().is_err() {
                break;
            }
            kept = directory.join(format!("{DAMAGED_FILE}.{number}"));
        }
        // Not every file system has hard links.
        if fs::hard_link(directory.join(DATABASE_FILE), &kept).is_err() {
            let mut copy = directory::create_file(&kept)?;
            io::copy(&mut &self.file, &mut copy)?;
            copy.sync_all()?;
        }
        directory::sync(directory)?;
        Ok(kept)
    }
}

/// The new replica. Unless it replaces the old one, dropping it leaves nothing behind.
pub struct Draft<'a> {
    pub replica: Replica,
    file: File,
    directory: &'a Path,
    settings: Settings,
}

impl<'a> Draft<'a> {
    pub fn create(options: &Options, directory: &'a Path, device: DeviceKey) -> Result<Draft<'a>> {
        let settings = options.settings.unverified(Sharing::Exclusive);
        let path = directory.join(DRAFT_FILE);
        let (replica, file) = create_replica(&path, &settings, device).inspect_err(|_| {
            let _ = fs::remove_file(&path);
        })?;
        Ok(Draft {
            replica,
            file,
            directory,
            settings,
        })
    }

    /// Another empty replica, for work that need not fit in memory and is then thrown away.
    pub fn scratch(&self) -> Result<Replica> {
        let path = self.directory.join(SCRATCH_FILE);
        let (replica, _) = create_replica(&path, &self.settings, self.replica.0.device.clone())?;
        Ok(replica)
    }

    /// Takes the place of the `old` file. If that is to be kept, returns its new name.
    pub fn replace(self, old: &OldFile, keep_old: bool) -> Result<Option<PathBuf>> {
        let path = self.directory.join(DATABASE_FILE);
        self.replica.clone().close()?;
        directory::copy_access(&old.file, &self.file).map_err(|error| {
            io_failed(&path, error).context("the new file must have the old one's owner and mode")
        })?;
        let kept = keep_old.then(|| old.set_aside(self.directory)).transpose();
        let kept = kept.map_err(|error| io_failed(&path, error))?;
        install_draft(self.directory)?;
        Ok(kept)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        for name in [DRAFT_FILE, SCRATCH_FILE] {
            let _ = fs::remove_file(self.directory.join(name));
        }
    }
}

fn create_replica(path: &Path, settings: &Settings, device: DeviceKey) -> Result<(Replica, File)> {
    let failed = |error| io_failed(path, error);
    let file = directory::create_file(path).map_err(failed)?;
    let backend = FileBackend::new(file.try_clone().map_err(failed)?);
    let database = file::open_backend(settings, backend)?;
    disk::initialize(&database, device.id())?;
    let shared = Shared::open(database, device, settings.clone(), None)?;
    Ok((Replica(Arc::new(shared)), file))
}
