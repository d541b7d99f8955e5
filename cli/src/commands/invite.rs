//! Inviting another device with a ticket, and listing and cancelling tickets.
//!
//! A ticket holds addresses at which this device can be reached, so something must listen there.
//! That is the daemon if one runs. Otherwise the command itself can stay until the device has
//! joined.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use pomodb::{ErrorKind, Member, Result, Space};
use pomodb_sync::{NodeOptions, Ticket};

use crate::arguments::Invite;
use crate::context::Context;
use crate::daemon::api;
use crate::{daemon, results};

/// How long a daemon gets to come up, since scripts run `pomo serve &` and `pomo invite` in one
/// breath.
const DAEMON_START: Duration = Duration::from_secs(2);
const DAEMON_RETRY_INTERVAL: Duration = Duration::from_millis(20);

pub fn invite(context: &mut Context, options: &Invite) -> Result<()> {
    if let Some(ticket) = &options.cancel {
        return cancel(context, ticket);
    }
    let space = context.space()?;
    if options.list {
        return context.out.listing(results::tickets(&space)?);
    }
    let has_addresses = !options.address.is_empty();
    let patience = if options.wait || has_addresses {
        Duration::ZERO
    } else {
        DAEMON_START
    };
    // A script expects its ticket and an exit, so only a terminal waits without being asked.
    let may_wait = options.wait || (!has_addresses && io::stdout().is_terminal());
    let listening = match daemon_addresses(&context.global.db, patience) {
        Err(error) if is_timeout(&error) && !has_addresses && !options.wait => {
            return Err(ErrorKind::Address.error(
                "the daemon does not answer; if it is stopped, resume it with `fg` or \
                 `kill -CONT`, or else pass --address",
            ));
        }
        outcome => outcome.ok(),
    };
    match listening {
        None if may_wait => serve_once(context, &space, options),
        None if !has_addresses => Err(ErrorKind::Address.error(
            "no daemon runs here for the other device to reach; \
             start `pomo serve`, or pass --wait or --address",
        )),
        listening => print_ticket(context, &space, options, &listening.unwrap_or_default()),
    }
}

fn cancel(context: &mut Context, given: &str) -> Result<()> {
    let Ok(ticket) = given.parse::<Ticket>() else {
        return context.space()?.cancel_ticket(given);
    };
    // A whole ticket says which space it is for.
    let mut spaces = context.replica()?.spaces()?.into_iter();
    match spaces.find(|space| space.id() == ticket.space_id()) {
        Some(space) => space.cancel_ticket(&ticket.id()),
        None => Err(ErrorKind::NotFound.error("the ticket is for a space that this replica lacks")),
    }
}

/// The ticket has the addresses of `--address`, or without any, those of `listening`.
fn print_ticket(
    context: &mut Context,
    space: &Space,
    options: &Invite,
    listening: &[String],
) -> Result<()> {
    let addresses = if options.address.is_empty() {
        listening
    } else {
        &options.address
    };
    let name = options.name.as_deref();
    let ticket = Ticket::issue_named(space, options.role, name, options.expires, addresses)?;
    context.out.line(&ticket.to_string())
}

/// Where the daemon of the replica in `directory` listens, if one answers in time.
fn daemon_addresses(directory: &Path, patience: Duration) -> io::Result<Vec<String>> {
    let started = Instant::now();
    loop {
        match api::get(directory, "/v1/addresses") {
            Ok(body) => return Ok(serde_json::from_str(&body)?),
            Err(error) if started.elapsed() >= patience => return Err(error),
            Err(_) => std::thread::sleep(DAEMON_RETRY_INTERVAL),
        }
    }
}

fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
    )
}

/// Stands in for a daemon until a device has joined.
fn serve_once(context: &mut Context, space: &Space, options: &Invite) -> Result<()> {
    let node = NodeOptions::new()
        .dial_remembered(false)
        .start(&context.replica()?)?;
    let listening = daemon::listen_directly(&node, &options.listen)?;
    // These come before the ticket, since the other device may use that at once.
    let members_before = space.snapshot()?.members()?;
    let mut events = node.events();
    let started = Instant::now();
    print_ticket(context, space, options, &listening)?;
    context.out.flush()?;
    context.note("waiting for the other device to run `pomo join` with this ticket");

    loop {
        let remaining = options.expires.saturating_sub(started.elapsed());
        let Some(status) = events.next_timeout(remaining.max(Duration::from_millis(1)))? else {
            return Err(ErrorKind::Invitation.error("the ticket has expired"));
        };
        // Being a member is not enough. Leaving before the peer has hung up, with all that there
        // is, would cut its first sync short.
        let has_finished = !status.connected
            && status.commits_behind == 0
            && status.space.as_deref() == Some(space.name());
        for member in space.snapshot()?.members()? {
            let Member { device, role, .. } = &member;
            if has_finished && status.peer == Some(*device) && !members_before.contains(&member) {
                context.note(&format!("{device} has joined as a {role}"));
                return Ok(());
            }
        }
    }
}
