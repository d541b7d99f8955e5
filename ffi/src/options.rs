//! The settings for opening a replica.

use pomodb::{ErrorKind, Options};

use crate::arguments::{free, handle_mut, output_handle, timeout};
use crate::error::{Outcome, call};
use crate::result::pomo_result;
use crate::value::pomo_str;

/// Settings for opening a replica.
#[derive(Debug)]
pub struct pomo_options(Options);

/// A copy of the options, or the defaults for null.
///
/// # Safety
///
/// `options` is null or a live handle.
pub unsafe fn options_or_default(options: *const pomo_options) -> Options {
    match options.as_ref() {
        Some(options) => options.0.clone(),
        None => Options::new(),
    }
}

/// The body of a setter. `change` works on a copy, so a failure leaves the options as they were.
///
/// # Safety
///
/// As for [`handle_mut`].
unsafe fn change(
    options: *mut pomo_options,
    change: impl FnOnce(Options) -> Outcome<Options>,
) -> pomo_result {
    call(|| {
        let pomo_options(options) = handle_mut(options)?;
        *options = change(options.clone())?;
        Ok(())
    })
}

/// The default settings. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_new(out: *mut *mut pomo_options) -> pomo_result {
    call(|| output_handle(out, || Ok(pomo_options(Options::new()))))
}

/// Whether to create the replica if there is none. The default is true. It only borrows. One thread
/// at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_create(
    options: *mut pomo_options,
    create: bool,
) -> pomo_result {
    change(options, |options| Ok(options.create(create)))
}

/// Whether pomo_replica_repair may go on though facts or members are lost, or may be. The default
/// is false. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_accept_loss(
    options: *mut pomo_options,
    accept_loss: bool,
) -> pomo_result {
    change(options, |options| Ok(options.accept_loss(accept_loss)))
}

/// The memory for pages of the file. The default is 16 MiB, and recent index entries take up to
/// half as much again. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_cache_bytes(
    options: *mut pomo_options,
    bytes: usize,
) -> pomo_result {
    change(options, |options| Ok(options.cache_bytes(bytes)))
}

/// How long opening or resuming waits for whoever has the replica open, before it fails with
/// POMO_STORE_LOCKED and names that process. The default is 5000. It only borrows. One thread at a
/// time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_lock_timeout(
    options: *mut pomo_options,
    timeout_ms: u32,
) -> pomo_result {
    change(options, |options| {
        Ok(options.lock_timeout(timeout(timeout_ms)))
    })
}

/// How long any call waits for another thread's transaction, before it fails with POMO_STORE_LOCKED
/// and has changed nothing. Sync's own writes give up too, and are tried again. The default is
/// POMO_FOREVER. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_write_timeout(
    options: *mut pomo_options,
    timeout_ms: u32,
) -> pomo_result {
    change(options, |options| {
        Ok(options.write_timeout(timeout(timeout_ms)))
    })
}

/// Uses these 32 random bytes, from a keychain for example, as the device's Ed25519 secret, and
/// keeps no key file. A replica must always be opened with the same. It only borrows, and wipes its
/// own copies. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_set_device_key(
    options: *mut pomo_options,
    secret: pomo_str,
) -> pomo_result {
    change(options, |options| {
        let wrong_length = |_| ErrorKind::DeviceKey.error("a device key is 32 bytes");
        let secret = secret.bytes()?.try_into().map_err(wrong_length)?;
        Ok(options.device_key(secret))
    })
}

/// Takes the options. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_options_free(options: *mut pomo_options) {
    free(options);
}
