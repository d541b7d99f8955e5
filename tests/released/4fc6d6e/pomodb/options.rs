//! `pomodb::Options`

use std::fmt::Debug;
use std::path::Path;
use std::time::Duration;

use pomodb::{Options, Repair, Replica, Result};

use crate::any;

fn new() {
    let _: fn() -> Options = Options::new;
    let _ = Options::new();
}

fn create() {
    let _: fn(Options, bool) -> Options = Options::create;
    let _ = any::<Options>().create(any());
}

fn cache_bytes() {
    let _: fn(Options, usize) -> Options = Options::cache_bytes;
    let _ = any::<Options>().cache_bytes(any());
}

fn lock_timeout() {
    let _: fn(Options, Duration) -> Options = Options::lock_timeout;
    let _ = any::<Options>().lock_timeout(any());
}

fn device_key() {
    let _: fn(Options, &[u8; 32]) -> Options = Options::device_key;
    let _ = any::<Options>().device_key(any());
}

fn clock<AnyClock: Fn() -> i64 + Send + Sync + 'static>() {
    let _: fn(Options, AnyClock) -> Options = Options::clock;
    let _ = any::<Options>().clock(|| any());
}

fn verify() {
    let _: fn(Options, bool) -> Options = Options::verify;
    let _ = any::<Options>().verify(any());
}

fn open<AnyDirectory: AsRef<Path>>() {
    let _: fn(Options, AnyDirectory) -> Result<Replica> = Options::open;
    let _ = any::<Options>().open(any::<AnyDirectory>());
}

fn in_memory() {
    let _: fn(Options) -> Result<Replica> = Options::in_memory;
    let _ = any::<Options>().in_memory();
}

fn repair<AnyDirectory: AsRef<Path>>() {
    let _: fn(Options, AnyDirectory) -> Result<Repair> = Options::repair;
    let _ = any::<Options>().repair(any::<AnyDirectory>());
}

fn auto_traits(this: Options) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Options) -> impl Clone + Debug + Default {
    this
}
