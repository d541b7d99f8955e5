//! Live queries. A writer only marks the subscriptions that its commits touch (`watchers`). Each
//! subscriber does its own evaluation, on its own thread, when it asks for the next change.

mod stream;
mod subscription;

pub use stream::ChangeStream;
pub use subscription::{Changes, Subscription};
