//! `pomodb_sync::Link`

use std::fmt::Debug;
use std::time::Duration;

use pomodb::{Cid, Replica, Result};
use pomodb_sync::{Link, PeerStatus, Ticket};

use crate::any;

fn accept() {
    let _: fn(&Replica) -> Result<Link> = Link::accept;
    let _ = Link::accept(any());
}

fn dial() {
    let _: fn(&Replica) -> Result<Link> = Link::dial;
    let _ = Link::dial(any());
}

fn join() {
    let _: fn(&Replica, &str, &Cid) -> Result<Link> = Link::join;
    let _ = Link::join(any(), any(), any());
}

fn redeem() {
    let _: fn(&Replica, &str, &Ticket) -> Result<Link> = Link::redeem;
    let _ = Link::redeem(any(), any(), any());
}

fn receive() {
    let _: fn(&mut Link, &[u8]) = Link::receive;
    let _ = any::<&mut Link>().receive(any());
}

fn send() {
    let _: fn(&mut Link, &mut [u8]) -> Result<usize> = Link::send;
    let _ = any::<&mut Link>().send(any());
}

fn timeout() {
    let _: fn(&Link) -> Option<Duration> = Link::timeout;
    let _ = any::<&Link>().timeout();
}

fn status() {
    let _: fn(&Link) -> Vec<PeerStatus> = Link::status;
    let _ = any::<&Link>().status();
}

fn auto_traits(this: Link) -> impl Send + Sync + Unpin {
    this
}

fn impl_debug(this: Link) -> impl Debug {
    this
}
