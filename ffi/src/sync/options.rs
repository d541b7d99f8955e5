//! The settings of sync.

use crate::arguments::{free, handle_mut, output_handle};
use crate::error::call;
use crate::result::pomo_result;
use crate::value::pomo_str;

/// How to sync.
#[derive(Clone, Debug, Default)]
pub struct pomo_sync_options {
    /// The names of the spaces to sync. If there are none, all are synced.
    pub(super) spaces: Vec<String>,
    pub(super) mdns: bool,
}

/// The default settings. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_new(out: *mut *mut pomo_sync_options) -> pomo_result {
    call(|| output_handle(out, || Ok(pomo_sync_options::default())))
}

/// Syncs only the spaces that are added, instead of all. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_add_space(
    options: *mut pomo_sync_options,
    name: pomo_str,
) -> pomo_result {
    call(|| {
        let options = handle_mut(options)?;
        options.spaces.push(name.text()?.to_owned());
        Ok(())
    })
}

/// Whether to find members on the local network. The default is false. It only borrows. One thread
/// at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_set_mdns(
    options: *mut pomo_sync_options,
    mdns: bool,
) -> pomo_result {
    call(|| {
        handle_mut(options)?.mdns = mdns;
        Ok(())
    })
}

/// Takes the options. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_free(options: *mut pomo_sync_options) {
    free(options);
}
