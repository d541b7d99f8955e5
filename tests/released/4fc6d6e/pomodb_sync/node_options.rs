//! `pomodb_sync::NodeOptions`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{DeviceId, Replica, Result};
use pomodb_sync::{Node, NodeOptions, RelayFor};

use crate::any;

fn new() {
    let _: fn() -> NodeOptions = NodeOptions::new;
    let _ = NodeOptions::new();
}

fn spaces<AnyNames: Into<String>, AnyNamesOuter: IntoIterator<Item = AnyNames>>() {
    let _: fn(NodeOptions, AnyNamesOuter) -> NodeOptions = NodeOptions::spaces;
    let _ = any::<NodeOptions>().spaces(any::<AnyNamesOuter>());
}

fn dial_remembered() {
    let _: fn(NodeOptions, bool) -> NodeOptions = NodeOptions::dial_remembered;
    let _ = any::<NodeOptions>().dial_remembered(any());
}

fn mdns() {
    let _: fn(NodeOptions, bool) -> NodeOptions = NodeOptions::mdns;
    let _ = any::<NodeOptions>().mdns(any());
}

fn relay_for() {
    let _: fn(NodeOptions, RelayFor) -> NodeOptions = NodeOptions::relay_for;
    let _ = any::<NodeOptions>().relay_for(any());
}

fn host_for<AnyFounders: IntoIterator<Item = DeviceId>>() {
    let _: fn(NodeOptions, AnyFounders, u64) -> NodeOptions = NodeOptions::host_for;
    let _ = any::<NodeOptions>().host_for(any::<AnyFounders>(), any());
}

fn max_connections() {
    let _: fn(NodeOptions, u32) -> NodeOptions = NodeOptions::max_connections;
    let _ = any::<NodeOptions>().max_connections(any());
}

fn start() {
    let _: fn(NodeOptions, &Replica) -> Result<Node> = NodeOptions::start;
    let _ = any::<NodeOptions>().start(any());
}

fn auto_traits(this: NodeOptions) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: NodeOptions) -> impl Clone + Debug + Default {
    this
}
