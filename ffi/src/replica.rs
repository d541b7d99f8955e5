//! Opening, suspending and looking after a replica, and its list of spaces.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use pomodb::ErrorKind;

use crate::arguments::{handle, output, output_handle, output_handle_if_wanted, take};
use crate::error::{Outcome, call};
use crate::options::{options_or_default, pomo_options};
use crate::result::pomo_result;
use crate::rows::{pomo_rows, text};
use crate::shared::Shared;
use crate::space::pomo_space;
use crate::value::{pomo_buffer, pomo_str};

/// One device's copy of some spaces.
pub struct pomo_replica(Arc<Shared>);

/// The caller's own reference to what lies behind a replica's handle. It stays valid even if a
/// callback frees the handle.
///
/// # Safety
///
/// As for [`handle`].
pub unsafe fn shared_of(replica: *const pomo_replica) -> Outcome<Arc<Shared>> {
    Ok(handle(replica)?.0.clone())
}

fn open_file(path: &Path) -> pomodb::Result<File> {
    File::open(path)
        .map_err(|error| ErrorKind::File.error(format!("cannot read {path:?}: {error}")))
}

/// Opens the replica in a directory. `options` may be NULL. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_open(
    directory: pomo_str,
    options: *const pomo_options,
    out: *mut *mut pomo_replica,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let replica = options_or_default(options).open(directory.path()?)?;
            Ok(pomo_replica(Shared::new(replica)))
        })
    })
}

/// Makes a replica in memory. `options` may be NULL. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_in_memory(
    options: *const pomo_options,
    out: *mut *mut pomo_replica,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let replica = options_or_default(options).in_memory()?;
            Ok(pomo_replica(Shared::new(replica)))
        })
    })
}

/// Rebuilds a damaged replica that is not open, and gives how many commits were lost. If facts or
/// members would be lost too, it changes nothing and fails with POMO_STORE_CORRUPT, whose message
/// says which, unless pomo_options_set_accept_loss allows that. `options` may be NULL. It only
/// borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_repair(
    directory: pomo_str,
    options: *const pomo_options,
    out_lost: *mut u64,
) -> pomo_result {
    call(|| {
        output(out_lost, || {
            Ok(options_or_default(options).repair(directory.path()?)?.lost)
        })
    })
}

/// Takes the replica, stops its sync, and closes it. Its other handles then fail with
/// POMO_STORE_CLOSED, and must still be freed. It waits as pomo_replica_suspend does. With a
/// transaction open on this thread, it stops sync without waiting for a callback. Then, or if the
/// write timeout passes, the replica closes only when its last handle is freed. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_free(replica: *mut pomo_replica) {
    call(|| {
        if replica.is_null() {
            return Ok(());
        }
        let shared = take(replica)?.0;
        // Stopping and closing both wait for the writer, which must not be this very thread.
        if shared.replica.ensure_no_transaction().is_err() {
            shared.network.abandon();
            return Ok(());
        }
        shared.network.stop();
        Ok(shared.replica.clone().close()?)
    });
}

/// Stops sync, and releases every socket, file and lock, as an app must before it is frozen.
/// Snapshots end. Other handles stay valid: watches and links wait, and the rest fail with
/// POMO_STORE_SUSPENDED. It waits for another thread's transaction, and for a callback on the
/// library's thread. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_suspend(replica: *const pomo_replica) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        // Pausing waits for the writer, which must not be this very thread.
        shared.replica.ensure_no_transaction()?;
        shared.network.pause();
        let suspended = shared.replica.suspend();
        // A wait that was given up must leave sync as it was.
        if suspended
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::Locked)
        {
            shared.network.resume(&shared)?;
        }
        Ok(suspended?)
    })
}

/// Opens the file again, and restarts sync if it was running, on the same ports if they are free.
/// Watches get what has changed meanwhile. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_resume(replica: *const pomo_replica) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        let resumed = shared.resume();
        // The replica may be open again even if its sync is not.
        shared.run_callbacks();
        Ok(resumed?)
    })
}

/// Gives the file's free space back. No snapshot may be open. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_compact(replica: *const pomo_replica) -> pomo_result {
    call(|| Ok(shared_of(replica)?.replica.compact()?))
}

/// The ID by which admins grant this device a role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_device(
    replica: *const pomo_replica,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            Ok(pomo_buffer::of(shared_of(replica)?.replica.device()))
        })
    })
}

/// The spaces, as rows of name, id and this device's role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_spaces(
    replica: *const pomo_replica,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        let spaces = shared.replica.spaces()?;
        output_handle(out, || {
            let mut rows = Vec::new();
            for space in &spaces {
                rows.push([
                    text(space.name()),
                    text(space.id()),
                    space.role()?.and_then(text),
                ]);
            }
            Ok(pomo_rows::new(&["name", "id", "role"], rows))
        })
    })
}

/// The space with this name. If there is none and `create` is set, this device founds it. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_space(
    replica: *const pomo_replica,
    name: pomo_str,
    create: bool,
    out: *mut *mut pomo_space,
) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        let name = name.text()?;
        output_handle(out, || {
            let space = if create {
                shared.replica.space_or_create(name)?
            } else {
                shared.replica.space(name)?
            };
            Ok(pomo_space::new(space, &shared))
        })
    })
}

/// Removes a space from this replica, with any commits that no peer has. It only borrows. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_drop_space(
    replica: *const pomo_replica,
    name: pomo_str,
) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        let dropped = shared.replica.drop_space(name.text()?);
        shared.run_callbacks();
        Ok(dropped?)
    })
}

/// Stores the commits of a bundle file, all or none. A new space gets this name. `out` may be NULL;
/// otherwise the caller frees `*out`, the bundle's space. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_replica_apply_bundle(
    replica: *const pomo_replica,
    name: pomo_str,
    path: pomo_str,
    out: *mut *mut pomo_space,
) -> pomo_result {
    call(|| {
        let shared = shared_of(replica)?;
        let name = name.text()?;
        let file = open_file(&path.path()?)?;
        let applied = shared.replica.apply_bundle(name, file);
        let space = applied.map(|applied| pomo_space::new(applied.space, &shared));
        shared.run_callbacks();
        output_handle_if_wanted(out, space?)
    })
}
