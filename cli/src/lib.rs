//! The code of the `pomo` command, as a library so that it can be fuzzed. This is not a stable
//! interface. It uses only the public API of `pomodb` and `pomodb-sync`, as any application would.
//!
//! `main` parses the arguments, makes a `Context`, and hands both to `dispatch`. Each module below
//! uses only those on its own line or further down.
//!
//! ```text
//! dispatch         which function runs each command
//! shell            `pomo shell`
//! commands         the other commands, in a file for each subject
//! daemon, import   `pomo serve` with its local API and metrics, and `pomo import`
//! context          what a command works with: the global flags, the replica and the output
//! losses           what revocations have cost, for a sync to say and the daemon to log
//! results          the results that a command and the local API both give
//! output           printing rows as a table, JSON Lines or CSV
//! input            reading files of text, values and operations
//! follow, signals  other processes' writes and signals, for commands that go on running
//! waiting          saying whom a command waits for
//! arguments        the command line's grammar and its help
//! ownership        who owns the files that a command makes
//! messages         pieces of error messages
//! ```

#![doc(hidden)]

mod arguments;
mod commands;
mod context;
mod daemon;
mod dispatch;
mod follow;
mod import;
mod input;
mod losses;
mod messages;
mod output;
mod ownership;
mod results;
mod shell;
mod signals;
mod waiting;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::context::Context;

/// Runs a command on an open replica, and discards its output.
pub fn run(replica: pomodb::Replica, arguments: &[&str]) -> pomodb::Result<()> {
    let Arguments { global, command } = Arguments::parse_from(["pomo"].iter().chain(arguments));
    dispatch::run(&mut Context::silent(global, replica), command)
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    pomodb::silence_caught_panics();
    let Arguments { global, command } = Arguments::parse();
    let mut context = Context::new(global, command.only_reads());
    let outcome = dispatch::run(&mut context, command);
    match context.finish(outcome) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            Context::report(&error);
            ExitCode::FAILURE
        }
    }
}
