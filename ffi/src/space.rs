//! The handle of a space.

use std::sync::Arc;

use pomodb::Space;

use crate::arguments::{free, handle, output_handle};
use crate::error::call;
use crate::result::pomo_result;
use crate::shared::Shared;
use crate::value::pomo_buffer;

/// One graph of commits with its own members and keys: the unit of sharing.
#[derive(Clone)]
pub struct pomo_space {
    pub space: Space,
    pub shared: Arc<Shared>,
}

impl pomo_space {
    pub fn new(space: Space, shared: &Arc<Shared>) -> pomo_space {
        pomo_space {
            space,
            shared: shared.clone(),
        }
    }
}

/// The ID that names the space on every replica. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_id(
    space: *const pomo_space,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| output_handle(out, || Ok(pomo_buffer::of(handle(space)?.space.id()))))
}

/// Verifies every commit and index entry. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_check(space: *const pomo_space) -> pomo_result {
    call(|| Ok(handle(space)?.space.check(|_| {})?))
}

/// Takes the handle. The space stays in the replica. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_space_free(space: *mut pomo_space) {
    free(space);
}
