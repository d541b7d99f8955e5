//! `pomodb_sync::Task`

use std::fmt::Debug;
use std::time::Duration;

use pomodb::{Error, Result};
use pomodb_sync::{Progress, Task};

use crate::any;

fn wait<T>() {
    let _: fn(Task<T>) -> Result<T> = Task::wait;
    let _ = any::<Task<T>>().wait();
}

fn wait_timeout<T>() {
    let _: fn(Task<T>, Duration) -> Result<T> = Task::wait_timeout;
    let _ = any::<Task<T>>().wait_timeout(any());
}

fn progress<T>() {
    let _: fn(&Task<T>) -> Progress = Task::progress;
    let _ = any::<&Task<T>>().progress();
}

fn auto_traits<T>(this: Task<T>) -> impl Send + Sync
where
    T: Send,
{
    this
}

fn impl_unpin<T>(this: Task<T>) -> impl Unpin {
    this
}

fn impl_debug<T: Debug>(this: Task<T>) -> impl Debug {
    this
}

fn impl_future<T>(this: Task<T>) -> impl Future<Output = std::result::Result<T, Error>> {
    this
}
