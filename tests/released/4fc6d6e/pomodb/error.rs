//! `pomodb::Error`

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::Error;

use crate::any;

fn uri() {
    let _: fn(&Error) -> &'static str = Error::uri;
    let _ = any::<&Error>().uri();
}

fn is() {
    let _: fn(&Error, &str) -> bool = Error::is;
    let _ = any::<&Error>().is(any());
}

fn message<'this>() {
    let _: fn(&'this Error) -> &'this str = Error::message;
    let _ = any::<&'this Error>().message();
}

fn position() {
    let _: fn(&Error) -> Option<(usize, usize)> = Error::position;
    let _ = any::<&Error>().position();
}

fn other<AnyMessage: Display>() {
    let _: fn(AnyMessage) -> Error = Error::other;
    let _ = Error::other(any::<AnyMessage>());
}

fn auto_traits(this: Error) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Error) -> impl Clone + Debug + Display + Eq + PartialEq + std::error::Error {
    this
}
