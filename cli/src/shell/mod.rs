//! `pomo shell`. Each entry runs as the command for its language would, on the replica as it is then.

mod editor;
mod entry;

use std::sync::{Arc, Mutex};

use clap::ValueEnum;
use editor::Editor;
use entry::Entry;
use pomodb::{Cancel, ErrorKind, Language, Result};

use crate::arguments::{Format, Moment, Program, Query, Question};
use crate::commands::query;
use crate::context::Context;
use crate::messages::quote;
use crate::signals;
use crate::signals::Signal;

const HISTORY_FILE: &str = "history";

const INTRODUCTION: &str = "\
SQL ends with `;`, PomoLogic with `.`, and [:find … :where …] with its bracket.
Rules that come without a query stay until the end. Tab completes names, and Ctrl-C cancels.";

/// Each with its argument, and what it does.
const COMMANDS: [(&str, &str, &str); 10] = [
    (".allow", "GATE", "Open a danger gate from now on"),
    (
        ".as-of",
        "[X]",
        "Ask about the past; without X, about the present again",
    ),
    (".explain", "on|off", "Print plans instead of results"),
    (
        ".forget",
        "",
        "Drop the rules, parameters and gates given so far",
    ),
    (".format", "table|json|csv", "How to print results"),
    (".help", "", "Print this"),
    (".param", "NAME=VALUE", "Give a parameter a value"),
    (".quit", "", "Leave, as Ctrl-D does"),
    (".space", "NAME", "Use another space"),
    (".tables", "", "List the tables and views"),
];

#[derive(Default)]
struct Shell {
    /// The parameters and gates.
    program: Program,
    rules: String,
    as_of: Option<String>,
    explains: bool,
    is_terminal: bool,
    has_quit: bool,
}

pub fn run(context: &mut Context) -> Result<()> {
    context.space()?;
    let mut editor = Editor::new(context.global.db.join(HISTORY_FILE))?;
    let mut shell = Shell {
        is_terminal: matches!(editor, Editor::Terminal(..)),
        ..Shell::default()
    };
    let running = Arc::new(Mutex::new(Cancel::new()));
    if shell.is_terminal {
        context.note("Type .help for help.");
        let running = running.clone();
        signals::each(move |signal| match signal {
            Signal::Interrupt => running
                .lock()
                .into_iter()
                .for_each(|cancel| cancel.cancel()),
            Signal::Stop => std::process::exit(1),
            Signal::Thawed => {}
        })?;
    }
    while !shell.has_quit
        && let Some(entry) = editor.read(context.space()?)?
    {
        context.cancel = Cancel::new();
        running
            .lock()
            .into_iter()
            .for_each(|mut cancel| *cancel = context.cancel.clone());
        let outcome = context
            .replica()?
            .refresh()
            .and_then(|_| shell.run(context, &entry));
        // As in a script, what follows may rest on what has failed.
        match outcome.and(context.out.flush()) {
            Err(error) if shell.is_terminal => Context::report(&error),
            outcome => outcome?,
        }
    }
    Ok(())
}

impl Shell {
    fn run(&mut self, context: &mut Context, text: &str) -> Result<()> {
        let lang = match entry::classify(text) {
            Entry::Blank => return Ok(()),
            Entry::Command => return self.command(context, text.trim().trim_end_matches(';')),
            Entry::Program(language) => language,
        };
        let mut program = Program {
            program: Some(text.to_owned()),
            ..self.program.clone()
        };
        if lang == Language::Logic {
            // The entry comes first, so that errors have its line numbers.
            let text = format!("{text}\n{}", self.rules);
            if entry::code(&text, lang).is_some_and(|code| !code.contains("?-")) {
                context.space()?.snapshot()?.check_rules(&text)?;
                self.rules = text;
                return Ok(());
            }
            program.program = Some(text);
        }
        #[cfg(feature = "sql")]
        if lang == Language::Sql && self.as_of.is_none() && !self.explains {
            let changed = query::execute(context, &program)?;
            if changed > 0 && self.is_terminal {
                context.out.flush()?;
                context.note(&format!(
                    "{changed} {} changed",
                    if changed == 1 { "row" } else { "rows" }
                ));
            }
            return Ok(());
        }
        let (question, moment) = (
            Question { program, lang },
            Moment {
                as_of: self.as_of.clone(),
            },
        );
        query::query(
            context,
            &Query {
                question,
                moment,
                explain: self.explains,
                ..Query::default()
            },
        )
    }

    fn command(&mut self, context: &mut Context, line: &str) -> Result<()> {
        let (command, argument) = line
            .split_once(char::is_whitespace)
            .map_or((line, ""), |(word, rest)| (word, rest.trim()));
        match (command, argument) {
            (".allow", gate) => self.program.allow.push(gate.parse()?),
            (".as-of", moment) => {
                let moment = Moment {
                    as_of: Some(moment.to_owned()).filter(|moment| !moment.is_empty()),
                };
                context.snapshot(&moment)?;
                self.as_of = moment.as_of;
            }
            (".explain", "on" | "off" | "") => self.explains = argument != "off",
            (".forget", "") => (self.program, self.rules) = Default::default(),
            (".format", name) if let Ok(format) = Format::from_str(name, true) => {
                context.out.format = format
            }
            (".help", _) => {
                context.out.text(&format!("{INTRODUCTION}\n\n"))?;
                for (command, argument, effect) in COMMANDS {
                    context
                        .out
                        .line(&format!("{:<24}{effect}", format!("{command} {argument}")))?;
                }
            }
            (".param", pair) if let Some((name, value)) = pair.split_once('=') => {
                crate::input::value::parse(value)?;
                self.program
                    .parameters
                    .push((name.trim().to_owned(), value.to_owned()));
            }
            (".quit" | ".exit", "") => self.has_quit = true,
            (".space", name) => {
                context.global.space = context.replica()?.space(name)?.name().to_owned()
            }
            (".tables", "") => {
                Shell::default().run(context, "?- sys::tables(name: Name, kind: Kind).")?
            }
            _ => {
                let usage = COMMANDS.iter().find(|(known, ..)| *known == command);
                let unknown = format!("there is no command {}; .help lists them", quote(command));
                return Err(
                    ErrorKind::Parse.error(usage.map_or(unknown, |(_, argument, _)| {
                        format!("write `{command} {argument}`")
                    })),
                );
            }
        }
        Ok(())
    }
}
