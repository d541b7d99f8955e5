//! Reading what C passes in, and writing what it gets back.
//!
//! These helpers turn a null pointer into an error. Any other pointer they must trust. The
//! lifetimes that they return are unbounded, so no reference may be kept beyond the C call, or
//! across a callback, which may free the handle.

use std::mem::MaybeUninit;
use std::time::Duration;

use pomodb::ErrorKind;

use crate::error::{Outcome, call, null};

/// As a timeout: wait for as long as it takes.
pub const POMO_FOREVER: u32 = 0xffff_ffff;

/// Borrows a handle.
///
/// # Safety
///
/// `pointer` is null, or a live handle that nothing frees or borrows mutably during `'a`.
pub unsafe fn handle<'a, T>(pointer: *const T) -> Outcome<&'a T> {
    pointer.as_ref().ok_or_else(|| null("a handle"))
}

/// Borrows a handle that is for one thread at a time.
///
/// # Safety
///
/// `pointer` is null, or a live handle that nothing else uses during `'a`.
pub unsafe fn handle_mut<'a, T>(pointer: *mut T) -> Outcome<&'a mut T> {
    pointer.as_mut().ok_or_else(|| null("a handle"))
}

/// Borrows `count` items. An empty array needs no pointer.
///
/// # Safety
///
/// `pointer` is null, or points to `count` initialized items that do not change during `'a`.
pub unsafe fn array<'a, T>(pointer: *const T, count: usize) -> Outcome<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    if pointer.is_null() {
        return Err(null("an argument with a length"));
    }
    // No slice may be this long. It is what a negative number becomes as a `size_t`.
    if count > isize::MAX as usize / size_of::<T>() {
        let message = "a length is negative, or larger than memory";
        return Err(ErrorKind::InvalidValue.error(message).into());
    }
    Ok(std::slice::from_raw_parts(pointer, count))
}

/// Writes what `make` returns to `out`. If `out` is null, `make` does not run, and if `make` fails,
/// `out` is left as it was.
///
/// # Safety
///
/// `out` is null, or aligned and writable. What it holds is overwritten without being dropped.
pub unsafe fn output<T>(out: *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    let out = out
        .cast::<MaybeUninit<T>>()
        .as_mut()
        .ok_or_else(|| null("an output"))?;
    out.write(make()?);
    Ok(())
}

/// [`output`] for a new handle, which the host then owns.
///
/// # Safety
///
/// As for [`output`].
pub unsafe fn output_handle<T>(out: *mut *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    output(out, || Ok(Box::into_raw(Box::new(make()?))))
}

/// [`output_handle`] for an output that the host may decline by passing null.
///
/// # Safety
///
/// As for [`output`].
pub unsafe fn output_handle_if_wanted<T>(out: *mut *mut T, made: T) -> Outcome {
    if out.is_null() {
        Ok(())
    } else {
        output_handle(out, || Ok(made))
    }
}

/// Takes a handle back from the host.
///
/// # Safety
///
/// `pointer` is null, or a live handle that nothing else is using or will use again.
pub unsafe fn take<T>(pointer: *mut T) -> Outcome<Box<T>> {
    handle(pointer)?;
    Ok(Box::from_raw(pointer))
}

/// Drops a handle, and ignores null.
///
/// # Safety
///
/// As for [`take`].
pub unsafe fn free<T>(pointer: *mut T) {
    // There is no result to return, but a panic in a destructor must not reach the host.
    call(|| {
        if !pointer.is_null() {
            drop(take(pointer)?);
        }
        Ok(())
    });
}

pub fn timeout(milliseconds: u32) -> Duration {
    if milliseconds == POMO_FOREVER {
        Duration::MAX
    } else {
        Duration::from_millis(milliseconds.into())
    }
}
