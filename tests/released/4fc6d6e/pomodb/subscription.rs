//! `pomodb::Subscription`

use std::fmt::Debug;
use std::time::Duration;

use pomodb::{Changes, Error, Result, Subscription, Value};

use crate::any;

fn sink<AnySink: FnMut(&Changes) + Send + 'static>() {
    let _: fn(Subscription, &str, AnySink) -> Result<Subscription> = Subscription::sink;
    let _ = any::<Subscription>().sink(any(), |_| any());
}

fn feed<V: Into<Value>, AnyTuple: IntoIterator<Item = V>>() {
    let _: fn(&mut Subscription, &str, AnyTuple) -> Result<()> = Subscription::feed;
    let _ = any::<&mut Subscription>().feed::<V>(any(), any::<AnyTuple>());
}

fn try_next() {
    let _: fn(&mut Subscription) -> Result<Option<Changes>> = Subscription::try_next;
    let _ = any::<&mut Subscription>().try_next();
}

fn next_timeout() {
    let _: fn(&mut Subscription, Duration) -> Result<Option<Changes>> = Subscription::next_timeout;
    let _ = any::<&mut Subscription>().next_timeout(any());
}

fn changed(this: &mut Subscription) -> impl Future<Output = Result<Changes>> {
    Subscription::changed(this)
}

fn auto_traits(this: Subscription) -> impl Send + Unpin {
    this
}

fn traits(this: Subscription) -> impl Debug + Iterator<Item = std::result::Result<Changes, Error>> {
    this
}
