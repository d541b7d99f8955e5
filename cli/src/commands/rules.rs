//! Rule modules stored in the space.

use pomodb::{ErrorKind, Result, Snapshot};

use crate::arguments::{Format, RulesCommand};
use crate::context::Context;
use crate::messages::quote;
use crate::output::Cell;

pub fn run(context: &mut Context, command: RulesCommand) -> Result<()> {
    match command {
        RulesCommand::Put { name, file } => {
            let rules = context.read(&file)?.into_program()?;
            context.space()?.transact(|tx| tx.put_module(&name, &rules))
        }
        RulesCommand::Get { name } => {
            let rules = stored(&context.space()?.snapshot()?, &name)?;
            if context.out.format == Format::Table {
                return context.out.text(&rules);
            }
            context
                .out
                .record(vec![("name", Cell::of(name)), ("rules", Cell::of(rules))])
        }
        RulesCommand::List => {
            let names = context.space()?.snapshot()?.modules()?;
            context.out.rows(
                &["name"],
                names.into_iter().map(|name| Ok(vec![Cell::of(name)])),
            )
        }
        RulesCommand::Remove { name } => {
            let space = context.space()?;
            // Reading it first makes a mistyped name an error.
            stored(&space.snapshot()?, &name)?;
            space.transact(|tx| tx.remove_module(&name))
        }
    }
}

fn stored(snapshot: &Snapshot, name: &str) -> Result<String> {
    snapshot.module(name)?.ok_or_else(|| {
        ErrorKind::NotFound.error(format!(
            "there is no module {}; `pomo rules list` shows them",
            quote(name)
        ))
    })
}
