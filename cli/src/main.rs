//! `pomo`: the command line and sync daemon of PomoDB.

mod arguments;
mod commands;
mod context;
mod daemon;
mod follow;
mod import;
mod input;
mod output;
mod signals;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::context::Context;

fn main() -> ExitCode {
    let Arguments { global, command } = Arguments::parse();
    let mut context = Context::new(global, command.only_reads());
    let outcome = commands::run(&mut context, command);
    match context.finish(outcome) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let lines: Vec<String> =
                error.to_string().lines().map(|line| output::harmless(line).into_owned()).collect();
            let _ = writeln!(std::io::stderr(), "{}", lines.join("\n"));
            ExitCode::FAILURE
        }
    }
}
