//! `pomo shell`. Each entry runs as the command for its language would, on the replica as it is
//! then.
//!
//! An *entry* is one statement, query or dot command, on as many lines as it takes. `editor` reads
//! lines until `entry` says that one has ended.

mod editor;
mod entry;
mod help;

use std::sync::{Arc, Mutex};

use clap::ValueEnum;
use editor::Editor;
use entry::Entry;
use pomodb::{Cancel, Language, Patience, Result};

use crate::arguments::{Format, Moment, Program, Query, Question};
use crate::commands::query;
use crate::context::Context;
use crate::input::value;
use crate::signals;
use crate::signals::Signal;

const HISTORY_FILE: &str = "history";

/// What lasts from one entry to the next.
#[derive(Default)]
struct Shell {
    /// The parameters and gates that each entry gets. It has no text.
    program: Program,
    /// The rules entered so far, which each query in PomoLogic gets.
    rules: String,
    as_of: Option<String>,
    explains: bool,
    is_terminal: bool,
    has_quit: bool,
}

pub fn run(context: &mut Context) -> Result<()> {
    // Without the space, fail before the first prompt.
    context.space()?;
    let mut editor = Editor::new(context.global.db.join(HISTORY_FILE))?;
    let mut shell = Shell {
        is_terminal: matches!(editor, Editor::Terminal { .. }),
        ..Shell::default()
    };
    // A `Cancel` works only once, so each entry gets its own, and leaves it here for Ctrl-C.
    let running = Arc::new(Mutex::new(Cancel::new()));
    if shell.is_terminal {
        context.note("Type .help for help.");
        cancel_on_interrupt(running.clone())?;
    }
    while !shell.has_quit {
        // There is no prompt to return to yet, so Ctrl-C during a wait here ends the shell.
        let space = next_step(context, &running).run(|| context.space())?;
        let Some(entry) = editor.read(space)? else {
            break;
        };
        // Ctrl-C ends a wait for another writer as it does a query.
        let outcome = next_step(context, &running).run(|| {
            context.replica()?.refresh()?;
            shell.run(context, &entry)
        });
        // A person can try again. A script stops, since what follows may rest on what has failed.
        match outcome.and(context.out.flush()) {
            Err(error) if shell.is_terminal => Context::report(&error),
            outcome => outcome?,
        }
    }
    Ok(())
}

/// Gives the next step a `Cancel` of its own, for its queries and its waits.
fn next_step(context: &mut Context, running: &Mutex<Cancel>) -> Patience {
    context.cancel = Cancel::new();
    if let Ok(mut cancel) = running.lock() {
        *cancel = context.cancel.clone();
    }
    Patience::new().cancel_on(&context.cancel)
}

fn cancel_on_interrupt(running: Arc<Mutex<Cancel>>) -> Result<()> {
    signals::handle_raw(move |signal| match signal {
        Signal::Interrupt => {
            if let Ok(cancel) = running.lock() {
                cancel.cancel();
            }
        }
        Signal::Stop => std::process::exit(1),
        Signal::Resumed => {}
    })
}

impl Shell {
    fn run(&mut self, context: &mut Context, text: &str) -> Result<()> {
        match entry::classify(text) {
            Entry::Blank => Ok(()),
            Entry::Command => self.run_command(context, text.trim().trim_end_matches(';')),
            Entry::Program(Language::Logic) => self.run_logic(context, text),
            // Only a query can be about the past, or be explained.
            #[cfg(feature = "sql")]
            Entry::Program(Language::Sql) if self.as_of.is_none() && !self.explains => {
                self.run_script(context, text)
            }
            Entry::Program(language) => self.run_query(context, text, language),
        }
    }

    /// Runs a query with the rules so far. An entry without a query adds to those.
    fn run_logic(&mut self, context: &mut Context, text: &str) -> Result<()> {
        // The entry comes first, so that errors have its line numbers.
        let text = format!("{text}\n{}", self.rules);
        let is_only_rules =
            entry::code(&text, Language::Logic).is_some_and(|code| !code.contains("?-"));
        if !is_only_rules {
            return self.run_query(context, &text, Language::Logic);
        }
        context.space()?.snapshot()?.check_rules(&text)?;
        self.rules = text;
        Ok(())
    }

    #[cfg(feature = "sql")]
    fn run_script(&self, context: &mut Context, text: &str) -> Result<()> {
        let changed = query::execute(context, &self.program_with(text))?;
        if changed > 0 && self.is_terminal {
            context.out.flush()?;
            let rows = if changed == 1 { "row" } else { "rows" };
            context.note(&format!("{changed} {rows} changed"));
        }
        Ok(())
    }

    fn run_query(&self, context: &mut Context, text: &str, language: Language) -> Result<()> {
        let options = Query {
            question: Question {
                program: self.program_with(text),
                lang: language,
            },
            moment: Moment {
                as_of: self.as_of.clone(),
            },
            explain: self.explains,
            ..Query::default()
        };
        query::query(context, &options)
    }

    fn program_with(&self, text: &str) -> Program {
        Program {
            program: Some(text.to_owned()),
            ..self.program.clone()
        }
    }

    fn run_command(&mut self, context: &mut Context, line: &str) -> Result<()> {
        let (command, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let argument = argument.trim();
        match (command, argument) {
            (".allow", gate) => self.program.allow.push(gate.parse()?),
            (".as-of", moment) => {
                let moment = Moment {
                    as_of: Some(moment.to_owned()).filter(|moment| !moment.is_empty()),
                };
                // A bad moment is refused now, or it would fail every query that follows.
                context.snapshot(&moment)?;
                self.as_of = moment.as_of;
            }
            (".explain", "on" | "off" | "") => self.explains = argument != "off",
            (".forget", "") => {
                self.program = Program::default();
                self.rules.clear();
            }
            (".format", name) if let Ok(format) = Format::from_str(name, true) => {
                context.out.format = format
            }
            (".help", _) => help::print(&mut context.out)?,
            (".param", pair) if let Some((name, value)) = pair.split_once('=') => {
                // This only checks the value. Each query parses it again.
                value::parse(value)?;
                self.program
                    .parameters
                    .push((name.trim().to_owned(), value.to_owned()));
            }
            (".quit" | ".exit", "") => self.has_quit = true,
            (".space", name) => {
                context.global.space = context.replica()?.space(name)?.name().to_owned()
            }
            (".tables", "") => {
                // A new shell, so that the rules and settings of this one do not apply.
                Shell::default().run(context, "?- sys::tables(name: Name, kind: Kind).")?
            }
            _ => return Err(help::misuse(command)),
        }
        Ok(())
    }
}
