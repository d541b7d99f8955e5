//! The code of the `pomo` command, as a library so that it can be fuzzed. This is not a stable interface.

#![doc(hidden)]

mod arguments;
mod commands;
mod context;
mod daemon;
mod follow;
mod import;
mod input;
mod output;
mod shell;
mod signals;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::context::Context;

/// Runs a command on an open replica as the daemon does, and discards its output.
pub fn run(replica: pomodb::Replica, arguments: &[&str]) -> pomodb::Result<()> {
    let Arguments { global, command } = Arguments::parse_from(["pomo"].iter().chain(arguments));
    commands::run(
        &mut Context::for_request(
            replica,
            global.space,
            pomodb::Cancel::new(),
            std::io::sink(),
        ),
        command,
    )
}

pub fn main() -> ExitCode {
    // redb panics on some damaged pages, which the store reports as an error of its own.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !pomodb::replication::is_guarding() {
            usual(panic)
        }
    }));
    let Arguments { global, command } = Arguments::parse();
    let mut context = Context::new(global, command.only_reads());
    let outcome = commands::run(&mut context, command);
    match context.finish(outcome) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            Context::report(&error);
            ExitCode::FAILURE
        }
    }
}
