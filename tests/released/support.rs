//! What the recorded programs are written with.

/// A value of whatever type the place where it stands asks for.
pub fn any<T>() -> T {
    unreachable!("the recorded programs are only compiled")
}

/// Compiles only if the pointer is to exactly a `T`.
pub fn has_type<T>(_: *const T) {}
