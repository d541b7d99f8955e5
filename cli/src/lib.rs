//! The code of the `pomo` command, as a library so that it can be fuzzed. This is not a stable interface.

#![doc(hidden)]

mod arguments;
mod commands;
mod context;
mod daemon;
mod follow;
mod import;
mod input;
mod messages;
mod output;
mod results;
mod shell;
mod signals;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::context::Context;

/// Runs a command on an open replica, and discards its output.
pub fn run(replica: pomodb::Replica, arguments: &[&str]) -> pomodb::Result<()> {
    let Arguments { global, command } = Arguments::parse_from(["pomo"].iter().chain(arguments));
    commands::run(&mut Context::silent(global, replica), command)
}

pub fn main() -> ExitCode {
    pomodb::silence_caught_panics();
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
