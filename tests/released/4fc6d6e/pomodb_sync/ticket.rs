//! `pomodb_sync::Ticket`

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;
use std::time::Duration;

use pomodb::{Cid, DeviceId, Error, Result, Role, Space};
use pomodb_sync::Ticket;

use crate::any;

fn issue() {
    let _: fn(&Space, Role, Duration, &[String]) -> Result<Ticket> = Ticket::issue;
    let _ = Ticket::issue(any(), any(), any(), any());
}

fn space_id() {
    let _: fn(&Ticket) -> Cid = Ticket::space_id;
    let _ = any::<&Ticket>().space_id();
}

fn inviter() {
    let _: fn(&Ticket) -> DeviceId = Ticket::inviter;
    let _ = any::<&Ticket>().inviter();
}

fn addresses() {
    let _: fn(&Ticket) -> Vec<String> = Ticket::addresses;
    let _ = any::<&Ticket>().addresses();
}

fn auto_traits(this: Ticket) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Ticket) -> impl Clone + Debug + Display + FromStr<Err = Error> {
    this
}
