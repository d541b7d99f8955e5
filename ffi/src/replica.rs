//! Opening, suspending and looking after a replica, and its list of spaces.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use pomodb::{ErrorKind, Options, Replica, Space};

use crate::arguments::{free, give, handle, handle_mut, offer, put, take};
use crate::callbacks::Callbacks;
use crate::error::{Outcome, call, pomo_result};
use crate::rows::{pomo_rows, text};
use crate::space::pomo_space;
use crate::sync::Network;
use crate::value::{pomo_buffer, pomo_str};

/// Settings for opening a replica.
#[derive(Debug)]
pub struct pomo_options(Options);

/// One device's copy of some spaces.
pub struct pomo_replica(pub Arc<Home>);

/// What all the handles of one replica share.
pub struct Home {
    pub network: Network,
    pub callbacks: Callbacks,
    pub replica: Replica,
}

impl Home {
    /// Runs the callbacks after something that may have changed the replica. One of them may free the
    /// handle that the caller came by.
    pub fn after<T>(self: Arc<Self>, changed: pomodb::Result<T>) -> Outcome<T> {
        self.callbacks.run();
        Ok(changed?)
    }

    pub fn space(self: &Arc<Self>, space: Space) -> pomo_space {
        pomo_space {
            home: self.clone(),
            space,
        }
    }
}

pub unsafe fn home(replica: *const pomo_replica) -> Outcome<Arc<Home>> {
    Ok(handle(replica)?.0.clone())
}

pub fn open_file(path: &Path) -> pomodb::Result<File> {
    File::open(path)
        .map_err(|error| ErrorKind::File.error(format!("cannot read {path:?}: {error}")))
}

unsafe fn settings(options: *const pomo_options) -> Options {
    options
        .as_ref()
        .map_or_else(Options::new, |options| options.0.clone())
}

unsafe fn change(
    options: *mut pomo_options,
    change: impl FnOnce(Options) -> Outcome<Options>,
) -> pomo_result {
    call(|| {
        handle_mut(options).and_then(|pomo_options(options)| {
            change(options.clone()).map(|changed| *options = changed)
        })
    })
}

fn housed(replica: pomodb::Result<Replica>) -> Outcome<pomo_replica> {
    Ok(pomo_replica(Arc::new(Home {
        replica: replica?,
        callbacks: Callbacks::default(),
        network: Network::default(),
    })))
}

/// The default settings. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_new(out: *mut *mut pomo_options) -> pomo_result {
    call(|| give(out, || Ok(pomo_options(Options::new()))))
}

/// Whether to create the replica if there is none. The default is true. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_create(
    options: *mut pomo_options,
    create: bool,
) -> pomo_result {
    change(options, |options| Ok(options.create(create)))
}

/// The memory for pages of the file. The default is 16 MiB, and recent index entries take up to half as
/// much again. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_cache_bytes(
    options: *mut pomo_options,
    bytes: usize,
) -> pomo_result {
    change(options, |options| Ok(options.cache_bytes(bytes)))
}

/// Uses these 32 random bytes, from a keychain for example, as the device's Ed25519 secret, and keeps no key
/// file. A replica must always be opened with the same. It only borrows, and wipes its own copies. One thread
/// at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_device_key(
    options: *mut pomo_options,
    secret: pomo_str,
) -> pomo_result {
    change(options, |options| {
        Ok(options.device_key(
            secret
                .bytes()?
                .try_into()
                .map_err(|_| ErrorKind::DeviceKey.error("a device key is 32 bytes"))?,
        ))
    })
}

/// Takes the options. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_free(options: *mut pomo_options) {
    free(options);
}

/// Opens the replica in a directory. `options` may be NULL. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_open(
    directory: pomo_str,
    options: *const pomo_options,
    out: *mut *mut pomo_replica,
) -> pomo_result {
    call(|| give(out, || housed(settings(options).open(directory.path()?))))
}

/// Makes a replica in memory. `options` may be NULL. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_in_memory(
    options: *const pomo_options,
    out: *mut *mut pomo_replica,
) -> pomo_result {
    call(|| give(out, || housed(settings(options).in_memory())))
}

/// Rebuilds a damaged replica that is not open, and gives how many commits were lost. `options` may be NULL.
/// It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_repair(
    directory: pomo_str,
    options: *const pomo_options,
    out_lost: *mut u64,
) -> pomo_result {
    call(|| {
        put(out_lost, || {
            Ok(settings(options).repair(directory.path()?)?.lost)
        })
    })
}

/// Takes the replica, stops its sync, and closes it. Its other handles then fail with POMO_STORE_CLOSED, and
/// must still be freed. It waits as pomo_replica_suspend does; with a transaction open on this thread, sync
/// stops and the replica closes only when its last handle is freed. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_free(replica: *mut pomo_replica) {
    call(|| {
        let Ok(home) = take(replica).map(|replica| replica.0) else {
            return Ok(());
        };
        if home.replica.ensure_no_transaction().is_ok() {
            home.network.stop();
            home.replica.clone().close()?;
        }
        Ok(())
    });
}

/// Stops sync, and releases every socket, file and lock, as an app must before it is frozen. Snapshots end.
/// Other handles stay valid: watches and links wait, and the rest fail with POMO_STORE_SUSPENDED. It waits for
/// another thread's transaction, and for a callback on the library's thread. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_suspend(replica: *const pomo_replica) -> pomo_result {
    call(|| {
        let home = home(replica)?;
        home.replica.ensure_no_transaction()?;
        home.network.pause();
        Ok(home.replica.suspend()?)
    })
}

/// Opens the file again, and restarts sync if it was running, on the same ports if they are free. Watches get
/// what has changed meanwhile. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_resume(replica: *const pomo_replica) -> pomo_result {
    call(|| {
        let home = home(replica)?;
        let resumed = home
            .replica
            .resume()
            .and_then(|()| home.network.resume(&home));
        home.after(resumed)
    })
}

/// Gives the file's free space back. No snapshot may be open. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_compact(replica: *const pomo_replica) -> pomo_result {
    call(|| Ok(home(replica)?.replica.compact()?))
}

/// The ID by which admins grant this device a role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_device(
    replica: *const pomo_replica,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| give(out, || Ok(pomo_buffer::of(home(replica)?.replica.device()))))
}

/// The spaces, as rows of name, id and this device's role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_spaces(
    replica: *const pomo_replica,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        let row = |space: &Space| {
            Ok([
                text(space.name()),
                text(space.id()),
                space.role()?.and_then(text),
            ])
        };
        let rows: pomodb::Result<Vec<_>> =
            home(replica)?.replica.spaces()?.iter().map(row).collect();
        give(out, || Ok(pomo_rows::new(&["name", "id", "role"], rows?)))
    })
}

/// The space with this name. If there is none and `create` is set, this device founds it. The caller frees
/// `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_space(
    replica: *const pomo_replica,
    name: pomo_str,
    create: bool,
    out: *mut *mut pomo_space,
) -> pomo_result {
    call(|| {
        let (home, name) = (home(replica)?, name.text()?);
        give(out, || {
            Ok(home.space(if create {
                home.replica.space_or_create(name)
            } else {
                home.replica.space(name)
            }?))
        })
    })
}

/// Removes a space from this replica, with any commits that no peer has. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_drop_space(
    replica: *const pomo_replica,
    name: pomo_str,
) -> pomo_result {
    call(|| {
        let home = home(replica)?;
        let dropped = home.replica.drop_space(name.text()?);
        home.after(dropped)
    })
}

/// Stores the commits of a bundle file, all or none. A new space gets this name. `out` may be NULL; otherwise
/// the caller frees `*out`, the bundle's space. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_apply_bundle(
    replica: *const pomo_replica,
    name: pomo_str,
    path: pomo_str,
    out: *mut *mut pomo_space,
) -> pomo_result {
    call(|| {
        let home = home(replica)?;
        let applied = home
            .replica
            .apply_bundle(name.text()?, open_file(&path.path()?)?)
            .map(|applied| home.space(applied.space));
        offer(out, home.after(applied)?)
    })
}
