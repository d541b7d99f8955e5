//! `pomodb_sync::Events`

use std::fmt::Debug;
use std::time::Duration;

use pomodb::Result;
use pomodb_sync::{Events, PeerStatus};

use crate::any;

fn changed(this: &mut Events) -> impl Future<Output = Result<PeerStatus>> {
    Events::changed(this)
}

fn next_timeout() {
    let _: fn(&mut Events, Duration) -> Result<Option<PeerStatus>> = Events::next_timeout;
    let _ = any::<&mut Events>().next_timeout(any());
}

fn auto_traits(this: Events) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Events) -> impl Debug + Iterator<Item = PeerStatus> {
    this
}
