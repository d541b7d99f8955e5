//! `libpomo`, the C library: a thin layer over the public API of `pomodb` and `pomodb-sync`.
//!
//! cbindgen makes `pomo.h` from the items whose names start with `pomo_` or `POMO_`, so their doc
//! comments are written for C programmers. The *host* is the program that calls the library.
//!
//! # The pattern
//!
//! Every function that can fail has the same shape:
//!
//! ```text
//! pub unsafe extern "C" fn pomo_snapshot_new(
//!     space: *const pomo_space,
//!     out: *mut *mut pomo_snapshot,
//! ) -> pomo_result {
//!     call(|| {                                       // 1
//!         output_handle(out, || {                     // 2, 5
//!             let space = &handle(space)?.space;      // 3
//!             Ok(pomo_snapshot(space.snapshot()?))    // 4
//!         })
//!     })
//! }
//! ```
//!
//! 1. [`call`](error::call) runs the body. It turns an error or a panic into a number, and keeps
//!    the message for `pomo_error_message`.
//! 2. The output pointer is checked before the work whose result it is to hold.
//! 3. Each argument is checked as it is read, so a null pointer or bad UTF-8 is an ordinary error.
//! 4. The Rust API does the work.
//! 5. The output is written last, and only on success. A *handle* is a `Box` that the host owns
//!    until it passes it to the `_free` function of its type.
//!
//! A function that changes the replica also runs the host's callbacks, between steps 4 and 5. A
//! callback may free any handle, even the one that the function was called with, so such a function
//! first takes its own reference to what it needs. See [`shared`].
//!
//! # Safety
//!
//! The opening of `pomo.h`, which comes from `cbindgen.toml`, says what the host promises. In
//! short, each pointer is null or *valid*:
//!
//! - A handle came from this library and has not been freed. If the function says "One thread at a
//!   time", or takes the handle, no other thread is using it.
//! - Text and arrays are readable for their length, and do not change during the call.
//! - An output is aligned and writable. It need not be initialized.
//!
//! Null is the only breach that the library can detect.
//!
//! # The files
//!
//! | Files | What they hold |
//! |---|---|
//! | `result`, `error` | The numbers of errors; catching errors and panics |
//! | `arguments` | Reading pointers, and writing outputs |
//! | `value`, `rows`, `text_unit` | The data that cross the boundary |
//! | `shared`, `callbacks`, `lock` | What the handles of one replica share |
//! | `options`, `replica`, `space`, `members` | Opening a replica; its spaces and their members |
//! | `snapshot`, `query` | Reading |
//! | `transaction`, `edits` | Writing |
//! | `watch`, `listener` | Live queries: by polling, and by callback |
//! | `link`, `sync/` | Sync: over the host's own line, and over libp2p |

// The names are C's. Every exported function has the one safety contract above, and rests on it as
// a whole, so neither the contract nor `unsafe` blocks are repeated in each.
#![allow(
    non_camel_case_types,
    unsafe_op_in_unsafe_fn,
    clippy::missing_safety_doc
)]

mod arguments;
mod callbacks;
mod edits;
mod error;
mod link;
mod listener;
mod lock;
mod members;
mod options;
mod query;
mod replica;
mod result;
mod rows;
mod shared;
mod snapshot;
mod space;
mod sync;
mod text_unit;
mod transaction;
mod value;
mod watch;
