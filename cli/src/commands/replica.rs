//! Replicas, spaces and members.

use pomodb::{ErrorKind, Result, Space};

use crate::arguments::SpaceCommand;
use crate::context::Context;
use crate::output::Cell;
use crate::results;

pub fn init(context: &mut Context, empty: bool) -> Result<()> {
    match context.replica() {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
        Ok(_) => {
            return Err(ErrorKind::Exists.error(format!(
                "there is already a replica in {:?}",
                context.global.db
            )));
        }
    }
    if !empty {
        // Tried in memory first, so that a bad name leaves nothing behind.
        pomodb::Replica::in_memory()?.create_space(&context.global.space)?;
    }
    let replica = context.open(true)?;
    let space = if empty {
        None
    } else {
        Some(replica.create_space(&context.global.space)?)
    };
    context.out.record(vec![
        ("device", Cell::of(replica.device().to_string())),
        ("space", Cell::maybe(space.as_ref().map(Space::name))),
        ("id", Cell::maybe(space.map(|space| space.id().to_string()))),
    ])
}

pub fn id(context: &mut Context) -> Result<()> {
    let device = context.replica()?.device();
    context.out.line(&device.to_string())
}

pub fn space(context: &mut Context, command: SpaceCommand) -> Result<()> {
    let replica = context.replica()?;
    let spaces = match command {
        SpaceCommand::Create { name } => vec![replica.create_space(&name)?],
        SpaceCommand::Drop { name } => return replica.drop_space(&name),
        SpaceCommand::List => replica.spaces()?,
    };
    context.out.listing(results::spaces(&spaces)?)
}

pub fn members(context: &mut Context) -> Result<()> {
    let mut members = context.space()?.snapshot()?.members()?;
    // Admins come first.
    members.sort_by_key(|member| std::cmp::Reverse(member.role));
    let rows = members.into_iter().map(|member| {
        Ok(vec![
            Cell::of(member.device.to_string()),
            Cell::of(member.role.as_str()),
        ])
    });
    context.out.rows(&["device", "role"], rows)
}
