//! Listing and restoring what revocations have made void.

use std::collections::{BTreeSet, VecDeque};

use pomodb::{CommitStatus, DeviceId, LogEntry, Result, Snapshot, Space, VoidRole};

use super::members::Authority;
use crate::arguments::Voided;
use crate::context::Context;
use crate::messages::{self, command_in};
use crate::output::Cell;
use crate::results;

pub fn run(context: &mut Context, arguments: &Voided) -> Result<()> {
    match &arguments.restore {
        Some(device) => restore(context, device, arguments),
        None => list(context),
    }
}

fn list(context: &mut Context) -> Result<()> {
    let snapshot = context.space()?.snapshot()?;
    let voided = snapshot.voided()?;
    let is_of_note = |author: DeviceId| voided.iter().any(|voided| voided.device == author);
    let rows = snapshot.log().flat_map(|entry| {
        match entry.and_then(|entry| void_rows(&snapshot, &entry, is_of_note)) {
            Ok(rows) => rows.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        }
    });
    context.out.rows(
        &["entity", "attribute", "value", "commit", "author", "time"],
        rows,
    )?;
    context.out.flush()?;
    for voided in voided {
        context.note(&voided.to_string());
    }
    Ok(())
}

/// A row for each fact of a commit that does not count.
fn void_rows(
    snapshot: &Snapshot,
    entry: &LogEntry,
    is_of_note: impl Fn(DeviceId) -> bool,
) -> Result<Vec<Vec<Cell<'static>>>> {
    if entry.status != CommitStatus::Void {
        return Ok(Vec::new());
    }
    let mut rows = Vec::new();
    for fact in snapshot.void_facts(&entry.commit)? {
        rows.push(vec![
            Cell::of(fact.entity),
            Cell::of(fact.attribute),
            Cell::maybe(fact.value),
        ]);
    }
    // A void grant, or a commit that cannot be read, still gets its row, until all that its author
    // did has been made up for.
    if entry.facts == 0 && is_of_note(entry.author) {
        rows.push(vec![Cell::Absent; 3]);
    }
    let commit = [
        Cell::of(entry.commit.clone()),
        Cell::of(entry.author.to_string()),
        Cell::Time(entry.time),
    ];
    for row in &mut rows {
        row.extend_from_slice(&commit);
    }
    Ok(rows)
}

/// Prints a row for each device whose writes were restored.
fn restore(context: &mut Context, id_or_name: &str, arguments: &Voided) -> Result<()> {
    let authority = Authority::of(context, arguments.recovery_key.as_deref())?;
    let space = &authority.space;
    if arguments.recovery_key.is_some()
        && let Some(role) = space.role()?
    {
        // Granting the role that it has only hands out keys.
        space.change_role(&authority.change(context.replica()?.device(), Some(role)))?;
    }
    let first = results::find_void_author(&space.snapshot()?, id_or_name)?;
    let mut waiting = VecDeque::from([first]);
    let mut seen = BTreeSet::from([first]);
    let mut rows = Vec::new();
    while let Some(device) = waiting.pop_front() {
        if arguments.with_grants {
            let admitted = repeat_roles(context, &authority, device)?;
            waiting.extend(admitted.into_iter().filter(|device| seen.insert(*device)));
        }
        let Some(restored) = space.restore(device)? else {
            continue;
        };
        offer_roles(context, space, device, &restored.roles);
        let mut still_void = space.snapshot()?.voided()?.into_iter();
        let left = still_void.find(|voided| voided.device == device);
        let commits_left = left.map_or(0, |left| left.commits);
        if commits_left > restored.roles.len() as u64 {
            context.note(
                "this device lacks the key to some of its commits; sync with a writer that has it, \
                 or pass --recovery-key, and restore again",
            );
        }
        rows.push(Ok(vec![
            Cell::of(device.to_string()),
            Cell::maybe(restored.name),
            Cell::count(restored.commits.saturating_sub(commits_left)),
            Cell::count(restored.edits),
        ]));
    }
    if rows.is_empty() && seen.len() == 1 {
        context.note(
            "this replica holds no void writes of that device; \
             a revoked device hands its own over once it has a role again",
        );
    }
    context
        .out
        .rows(&["device", "name", "commits", "edits"], rows.into_iter())
}

/// Makes the void grants and revocations of `author` again, and returns the devices that it admits.
fn repeat_roles(
    context: &Context,
    authority: &Authority,
    author: DeviceId,
) -> Result<Vec<DeviceId>> {
    let space = &authority.space;
    let voided = space.snapshot()?.voided()?.into_iter();
    let roles = voided
        .filter(|voided| voided.device == author)
        .flat_map(|voided| voided.roles);
    let mut admitted = Vec::new();
    for VoidRole {
        device, name, role, ..
    } in roles
    {
        let who = messages::device(device, name.as_deref());
        space.change_role(&authority.change(device, role))?;
        match role {
            Some(role) => {
                context.note(&format!("{who} has the role {role} again"));
                admitted.push(device);
            }
            None => {
                context.note(&format!("{who} is revoked again"));
            }
        }
    }
    Ok(admitted)
}

/// They are not made unasked, since a thief's grant would give away the keys for good.
fn offer_roles(context: &Context, space: &Space, author: DeviceId, roles: &[VoidRole]) {
    if roles.is_empty() {
        return;
    }
    context.note("its changes of role are still void; an admin makes again those that it wants:");
    let pomo = command_in(space.name());
    for VoidRole {
        device, name, role, ..
    } in roles
    {
        let command = match role {
            Some(role) => format!("{pomo} grant {device} --role {role}"),
            None => format!("{pomo} revoke {device}"),
        };
        // A thief may have chosen the name, so it stays out of what is pasted into a shell.
        let name = name.as_deref().map(messages::quote);
        let whose = name.map(|name| format!("for {name}: ")).unwrap_or_default();
        context.note(&format!("  {whose}`{command}`"));
    }
    context.note("or every one, with the writes of the devices that they admit:");
    context.note(&format!(
        "  `{pomo} voided --restore {author} --with-grants`"
    ));
}
