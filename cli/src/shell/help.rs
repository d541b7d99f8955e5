//! The shell's own commands, as `.help`, completion and error messages tell of them.

use pomodb::{Error, ErrorKind, Result};

use crate::messages::quote;
use crate::output::Output;

const INTRODUCTION: &str = "\
SQL ends with `;`, PomoLogic with `.`, and [:find … :where …] with its bracket.
Rules that come without a query stay until the end. Tab completes names, and Ctrl-C cancels.";

pub struct Usage {
    /// With its dot.
    pub name: &'static str,
    argument: &'static str,
    effect: &'static str,
}

pub const COMMANDS: [Usage; 10] = [
    Usage {
        name: ".allow",
        argument: "GATE",
        effect: "Open a danger gate from now on",
    },
    Usage {
        name: ".as-of",
        argument: "[X]",
        effect: "Ask about the past; without X, about the present again",
    },
    Usage {
        name: ".explain",
        argument: "on|off",
        effect: "Print plans instead of results",
    },
    Usage {
        name: ".forget",
        argument: "",
        effect: "Drop the rules, parameters and gates given so far",
    },
    Usage {
        name: ".format",
        argument: "table|json|csv",
        effect: "How to print results",
    },
    Usage {
        name: ".help",
        argument: "",
        effect: "Print this",
    },
    Usage {
        name: ".param",
        argument: "NAME=VALUE",
        effect: "Give a parameter a value",
    },
    Usage {
        name: ".quit",
        argument: "",
        effect: "Leave, as Ctrl-D does",
    },
    Usage {
        name: ".space",
        argument: "NAME",
        effect: "Use another space",
    },
    Usage {
        name: ".tables",
        argument: "",
        effect: "List the tables and views",
    },
];

pub fn print(out: &mut Output) -> Result<()> {
    out.text(&format!("{INTRODUCTION}\n\n"))?;
    for usage in COMMANDS {
        let synopsis = format!("{} {}", usage.name, usage.argument);
        out.line(&format!("{synopsis:<24}{}", usage.effect))?;
    }
    Ok(())
}

/// The error for a command that is unknown, or has the wrong argument.
pub fn misuse(command: &str) -> Error {
    let message = match COMMANDS.iter().find(|usage| usage.name == command) {
        Some(usage) => format!("write `{command} {}`", usage.argument),
        None => format!("there is no command {}; .help lists them", quote(command)),
    };
    ErrorKind::Parse.error(message)
}
