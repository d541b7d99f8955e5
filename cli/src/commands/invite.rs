//! Inviting another device with a ticket.

use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

use pomodb::{ErrorKind, Result, Space};
use pomodb_sync::{NodeOptions, Ticket};

use crate::arguments::Invite;
use crate::context::Context;
use crate::daemon;
use crate::daemon::api;

/// How long a daemon gets to come up, since scripts run `pomo serve &` and `pomo invite` in one breath.
const DAEMON_START: Duration = Duration::from_secs(2);

pub fn invite(context: &mut Context, options: &Invite) -> Result<()> {
    let space = context.space()?;
    let patience = if options.wait || !options.address.is_empty() {
        Duration::ZERO
    } else {
        DAEMON_START
    };
    let served = daemon_addresses(&context.global.db, patience);
    if served.is_none()
        && (options.wait || (options.address.is_empty() && std::io::stdout().is_terminal()))
    {
        return serve_once(context, &space, options);
    }
    let addresses = Some(options.address.clone()).filter(|given| !given.is_empty()).or(served).ok_or_else(|| {
        ErrorKind::Address.error("no daemon runs here for the other device to reach; start `pomo serve`, or pass --wait or --address")
    })?;
    context
        .out
        .line(&Ticket::issue(&space, options.role, options.expires, &addresses)?.to_string())
}

fn daemon_addresses(replica: &Path, patience: Duration) -> Option<Vec<String>> {
    let started = Instant::now();
    loop {
        match api::get(replica, "/v1/addresses") {
            Ok(body) => return serde_json::from_str(&body).ok(),
            Err(_) if started.elapsed() >= patience => return None,
            Err(_) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

/// Stands in for a daemon until a device has joined.
fn serve_once(context: &mut Context, space: &Space, options: &Invite) -> Result<()> {
    let node = NodeOptions::new()
        .dial_remembered(false)
        .start(&context.replica()?)?;
    let listening = daemon::listen_directly(&node, &options.listen)?;
    let addresses = if options.address.is_empty() {
        &listening
    } else {
        &options.address
    };
    let (before, mut events, started) =
        (space.snapshot()?.members()?, node.events(), Instant::now());
    context
        .out
        .line(&Ticket::issue(space, options.role, options.expires, addresses)?.to_string())?;
    context.out.flush()?;
    context.note("waiting for the other device to run `pomo join` with this ticket");
    loop {
        let row = events.next_timeout(
            options
                .expires
                .saturating_sub(started.elapsed())
                .max(Duration::from_millis(1)),
        )?;
        let row = row.ok_or_else(|| ErrorKind::Invitation.error("the ticket has expired"))?;
        // It has hung up, with all that there is.
        let joined = row.peer.filter(|_| {
            !row.connected && row.commits_behind == 0 && row.space.as_deref() == Some(space.name())
        });
        let members = space.snapshot()?.members()?;
        if let Some(pomodb::Member { device, role, .. }) = members
            .iter()
            .find(|member| Some(member.device) == joined && !before.contains(member))
        {
            context.note(&format!("{device} has joined as a {role}"));
            return Ok(());
        }
    }
}
