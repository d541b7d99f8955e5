//! Replicas and spaces.

use pomodb::{ErrorKind, Result, Space};

use super::recovery;
use crate::arguments::{Founding, SpaceCommand};
use crate::context::Context;
use crate::output::Cell;
use crate::results;

pub fn init(context: &mut Context, empty: bool, founding: &Founding) -> Result<()> {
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
    let name = context.global.space.clone();
    let space = match &founding.recovery_key {
        _ if empty => None,
        Some(file) => Some(recovery::found(context, &name, file, |context| {
            context.open(true)
        })?),
        None => Some(context.open(true)?.create_space(&name)?),
    };
    let replica = context.open(true)?;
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
        SpaceCommand::Create { name, founding } => match &founding.recovery_key {
            Some(file) => vec![recovery::found(context, &name, file, Context::replica)?],
            None => vec![replica.create_space(&name)?],
        },
        SpaceCommand::Drop { name } => return replica.drop_space(&name),
        SpaceCommand::List => replica.spaces()?,
    };
    context.out.listing(results::spaces(&spaces)?)
}
