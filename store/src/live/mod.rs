//! Live queries: a result, and then each change to it.
//!
//! A writer only marks the subscriptions that its commits touch, in `database/watchers.rs`. Each
//! subscriber does its own evaluation, on its own thread, when it asks for the next change. The
//! engine's `Live` keeps the result up to date; this layer feeds it from the store.
//!
//! | File | What is in it |
//! |---|---|
//! | `subscriber` | One step of a live query: from a mark to a change |
//! | `input` | The spaces that it reads, and how far it has come in each |
//! | `lookups` | The tables, views and modules that its program was compiled from |
//! | `subscription` | The public handle: when to step, waiting, and ending |
//! | `stream` | A subscription as a `futures::Stream` |

mod input;
mod lookups;
mod stream;
mod subscriber;
mod subscription;

pub use stream::ChangeStream;
pub use subscriber::Changes;
pub use subscription::Subscription;
