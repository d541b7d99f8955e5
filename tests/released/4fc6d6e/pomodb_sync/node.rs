//! `pomodb_sync::Node`

use std::fmt::Debug;

use pomodb::{Cid, DeviceId, Replica, Result, Space};
use pomodb_sync::{Events, Node, PeerStatus, Report, Task, Ticket};

use crate::any;

fn start() {
    let _: fn(&Replica) -> Result<Node> = Node::start;
    let _ = Node::start(any());
}

fn listen() {
    let _: fn(&Node, &str) -> Task<Vec<String>> = Node::listen;
    let _ = any::<&Node>().listen(any());
}

fn addresses() {
    let _: fn(&Node) -> Task<Vec<String>> = Node::addresses;
    let _ = any::<&Node>().addresses();
}

fn connect() {
    let _: fn(&Node, &str) -> Result<()> = Node::connect;
    let _ = any::<&Node>().connect(any());
}

fn forget() {
    let _: fn(&Node, &str) -> Result<()> = Node::forget;
    let _ = any::<&Node>().forget(any());
}

fn reconnect() {
    let _: fn(&Node) = Node::reconnect;
    let _ = any::<&Node>().reconnect();
}

fn status() {
    let _: fn(&Node) -> Vec<PeerStatus> = Node::status;
    let _ = any::<&Node>().status();
}

fn events() {
    let _: fn(&Node) -> Events = Node::events;
    let _ = any::<&Node>().events();
}

fn stored() {
    let _: fn(&Node, DeviceId, &Space, &Cid) -> Task<()> = Node::stored;
    let _ = any::<&Node>().stored(any(), any(), any());
}

fn totals() {
    let _: fn(&Node) -> Report = Node::totals;
    let _ = any::<&Node>().totals();
}

fn sync() {
    let _: fn(&Node, &str) -> Task<Report> = Node::sync;
    let _ = any::<&Node>().sync(any());
}

fn join() {
    let _: fn(&Node, &str, &Cid, &str) -> Task<Space> = Node::join;
    let _ = any::<&Node>().join(any(), any(), any());
}

fn redeem() {
    let _: fn(&Node, &str, &Ticket) -> Task<Space> = Node::redeem;
    let _ = any::<&Node>().redeem(any(), any());
}

fn auto_traits(this: Node) -> impl Send + Sync + Unpin {
    this
}

fn impl_debug(this: Node) -> impl Debug {
    this
}
