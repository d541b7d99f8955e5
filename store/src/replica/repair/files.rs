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
use crate::replica::options::Options;
use crate::storage::directory::{self, DATABASE_FILE, io_failed};
use crate::storage::disk;
use crate::storage::salvage::{Pages, Salvage};

/// The endings of the files that lie beside the old one.
const DAMAGED: &str = "damaged";
const DRAFT: &str = "new";
const SCRATCH: &str = "scratch";

/// The damaged file, which nobody else can open while this lives.
pub struct OldFile {
    pub salvage: Salvage,
    file: File,
    /// Where it really is. The replica may have a symbolic link to a file on a larger disk.
    path: PathBuf,
}

impl OldFile {
    pub fn open(settings: &Settings, directory: &Path) -> Result<OldFile> {
        let path = directory.join(DATABASE_FILE);
        let (file, locked) = file::lock_to_salvage(settings, directory)?;
        let metadata = file.metadata().map_err(|error| io_failed(&path, error))?;
        let salvage = Salvage::new(Pages::new(locked, metadata.len()))
            .map_err(|error| error.context(format_args!("{path:?}")))?;
        let is_link = path.is_symlink();
        let real = if is_link {
            path.canonicalize()
        } else {
            Ok(path.clone())
        };
        Ok(OldFile {
            salvage,
            file,
            path: real.map_err(|error| io_failed(&path, error))?,
        })
    }

    /// The file beside it whose name has this ending added.
    fn sibling(&self, ending: &str) -> PathBuf {
        self.path.with_added_extension(ending)
    }

    fn sync_directory(&self) -> io::Result<()> {
        directory::sync(&self.path.with_file_name("."))
    }

    /// Gives it a second name, which no earlier repair has used.
    fn set_aside(&self) -> io::Result<PathBuf> {
        let mut kept = self.sibling(DAMAGED);
        for number in 2.. {
            if kept.symlink_metadata().is_err() {
                break;
            }
            kept = self.sibling(&format!("{DAMAGED}.{number}"));
        }
        // Not every file system has hard links.
        if fs::hard_link(&self.path, &kept).is_err() {
            let mut copy = directory::create_file(&kept)?;
            io::copy(&mut &self.file, &mut copy)?;
            copy.sync_all()?;
        }
        self.sync_directory()?;
        Ok(kept)
    }
}

/// The new replica. Unless it replaces the old one, dropping it leaves nothing behind.
pub struct Draft<'a> {
    pub replica: Replica,
    file: File,
    old: &'a OldFile,
    settings: Settings,
}

impl<'a> Draft<'a> {
    pub fn create(options: &Options, old: &'a OldFile, device: DeviceKey) -> Result<Draft<'a>> {
        let settings = options.settings.unverified(Sharing::Exclusive);
        let path = old.sibling(DRAFT);
        let (replica, file) = create_replica(&path, &settings, device).inspect_err(|_| {
            let _ = fs::remove_file(&path);
        })?;
        Ok(Draft {
            replica,
            file,
            old,
            settings,
        })
    }

    /// Another empty replica, for work that need not fit in memory and is then thrown away.
    pub fn scratch(&self) -> Result<Replica> {
        let path = self.old.sibling(SCRATCH);
        let (replica, _) = create_replica(&path, &self.settings, self.replica.0.device.clone())?;
        Ok(replica)
    }

    /// Takes the place of the old file. If that is to be kept, returns its new name.
    pub fn replace(self, keep_old: bool) -> Result<Option<PathBuf>> {
        let old = self.old;
        let failed = |error| io_failed(&old.path, error);
        self.replica.clone().close()?;
        directory::copy_access(&old.file, &self.file).map_err(|error| {
            failed(error).context("the new file must have the old one's owner and mode")
        })?;
        let kept = keep_old
            .then(|| old.set_aside())
            .transpose()
            .map_err(failed)?;
        fs::rename(old.sibling(DRAFT), &old.path).map_err(failed)?;
        old.sync_directory().map_err(failed)?;
        Ok(kept)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        for ending in [DRAFT, SCRATCH] {
            let _ = fs::remove_file(self.old.sibling(ending));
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
