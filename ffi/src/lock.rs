//! Locking without regard to poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic is reported to the host as POMO_PANIC, and its handles must stay usable and freeable.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
