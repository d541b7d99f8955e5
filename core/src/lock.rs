//! Locking without regard to poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// For contents that are replaced whole or not at all, so that a panic leaves them no worse than
/// out of date.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
