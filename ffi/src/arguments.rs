//! Reading what C passes in, and writing what it gets back.

use std::mem::MaybeUninit;
use std::time::Duration;

use crate::error::{Outcome, call, null};

/// As a timeout: wait for as long as it takes.
pub const POMO_FOREVER: u32 = 0xffff_ffff;

pub unsafe fn handle<'a, T>(pointer: *const T) -> Outcome<&'a T> {
    pointer.as_ref().ok_or_else(|| null("a handle"))
}

pub unsafe fn handle_mut<'a, T>(pointer: *mut T) -> Outcome<&'a mut T> {
    pointer.as_mut().ok_or_else(|| null("a handle"))
}

/// No items need no pointer.
pub unsafe fn array<'a, T>(pointer: *const T, count: usize) -> Outcome<&'a [T]> {
    match count {
        0 => Ok(&[]),
        _ if pointer.is_null() => Err(null("an argument with a length")),
        _ if count > isize::MAX as usize / size_of::<T>() => Err(pomodb::ErrorKind::InvalidValue
            .error("a length is negative, or larger than memory")
            .into()),
        _ => Ok(std::slice::from_raw_parts(pointer, count)),
    }
}

/// Checks the output first, and writes it only once `make` has succeeded.
pub unsafe fn put<T>(out: *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    let out = out
        .cast::<MaybeUninit<T>>()
        .as_mut()
        .ok_or_else(|| null("an output"))?;
    make().map(|made| _ = out.write(made))
}

/// The same for a new handle.
pub unsafe fn give<T>(out: *mut *mut T, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    put(out, || make().map(|made| Box::into_raw(Box::new(made))))
}

/// The same for an output that the caller need not want.
pub unsafe fn offer<T>(out: *mut *mut T, made: T) -> Outcome {
    if out.is_null() {
        Ok(())
    } else {
        give(out, || Ok(made))
    }
}

pub unsafe fn take<T>(pointer: *mut T) -> Outcome<Box<T>> {
    handle(pointer).map(|_| Box::from_raw(pointer))
}

pub unsafe fn free<T>(pointer: *mut T) {
    call(|| {
        if pointer.is_null() {
            Ok(())
        } else {
            take(pointer).map(drop)
        }
    });
}

pub fn timeout(milliseconds: u32) -> Duration {
    if milliseconds == POMO_FOREVER {
        Duration::MAX
    } else {
        Duration::from_millis(milliseconds.into())
    }
}
