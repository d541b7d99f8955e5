//! The settings of sync.

use crate::arguments::{free, give, handle_mut};
use crate::error::{call, pomo_result};
use crate::value::pomo_str;

/// How to sync.
#[derive(Clone, Debug, Default)]
pub struct pomo_sync_options {
    pub(super) spaces: Vec<String>,
    pub(super) mdns: bool,
}

/// The default settings. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_new(out: *mut *mut pomo_sync_options) -> pomo_result {
    call(|| give(out, || Ok(pomo_sync_options::default())))
}

/// Syncs only the spaces that are added, instead of all. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_add_space(
    options: *mut pomo_sync_options,
    name: pomo_str,
) -> pomo_result {
    call(|| {
        handle_mut(options)
            .and_then(|options| name.text().map(|name| options.spaces.push(name.to_owned())))
    })
}

/// Whether to find members on the local network. The default is false. It only borrows. One thread at a time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_set_mdns(
    options: *mut pomo_sync_options,
    mdns: bool,
) -> pomo_result {
    call(|| handle_mut(options).map(|options| options.mdns = mdns))
}

/// Takes the options. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_sync_options_free(options: *mut pomo_sync_options) {
    free(options);
}
