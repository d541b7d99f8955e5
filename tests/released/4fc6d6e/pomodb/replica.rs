//! `pomodb::Replica`

use std::fmt::Debug;
use std::io::Read;
use std::path::Path;

use pomodb::{Applied, DeviceId, Replica, Result, Space};

use crate::any;

fn apply_bundle<AnyReader: Read>() {
    let _: fn(&Replica, &str, AnyReader) -> Result<Applied> = Replica::apply_bundle;
    let _ = any::<&Replica>().apply_bundle(any(), any::<AnyReader>());
}

fn open<AnyDirectory: AsRef<Path>>() {
    let _: fn(AnyDirectory) -> Result<Replica> = Replica::open;
    let _ = Replica::open(any::<AnyDirectory>());
}

fn in_memory() {
    let _: fn() -> Result<Replica> = Replica::in_memory;
    let _ = Replica::in_memory();
}

fn device() {
    let _: fn(&Replica) -> DeviceId = Replica::device;
    let _ = any::<&Replica>().device();
}

fn space() {
    let _: fn(&Replica, &str) -> Result<Space> = Replica::space;
    let _ = any::<&Replica>().space(any());
}

fn spaces() {
    let _: fn(&Replica) -> Result<Vec<Space>> = Replica::spaces;
    let _ = any::<&Replica>().spaces();
}

fn create_space() {
    let _: fn(&Replica, &str) -> Result<Space> = Replica::create_space;
    let _ = any::<&Replica>().create_space(any());
}

fn space_or_create() {
    let _: fn(&Replica, &str) -> Result<Space> = Replica::space_or_create;
    let _ = any::<&Replica>().space_or_create(any());
}

fn drop_space() {
    let _: fn(&Replica, &str) -> Result<()> = Replica::drop_space;
    let _ = any::<&Replica>().drop_space(any());
}

fn file_bytes() {
    let _: fn(&Replica) -> Result<u64> = Replica::file_bytes;
    let _ = any::<&Replica>().file_bytes();
}

fn compact() {
    let _: fn(&Replica) -> Result<()> = Replica::compact;
    let _ = any::<&Replica>().compact();
}

fn suspend() {
    let _: fn(&Replica) -> Result<()> = Replica::suspend;
    let _ = any::<&Replica>().suspend();
}

fn resume() {
    let _: fn(&Replica) -> Result<()> = Replica::resume;
    let _ = any::<&Replica>().resume();
}

fn close() {
    let _: fn(Replica) -> Result<()> = Replica::close;
    let _ = any::<Replica>().close();
}

fn auto_traits(this: Replica) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Replica) -> impl Clone + Debug {
    this
}
