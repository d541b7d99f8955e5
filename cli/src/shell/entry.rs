//! Telling which language an entry is in, and whether it has ended.
//!
//! ```text
//! starts with                    is               ends with
//! .help                          a command        its line
//! ?- …   #use …   reach(…        PomoLogic        `.`
//! [:find …   {:find …            find/where       its closing bracket
//! anything else                  SQL              `;`
//! ```
//!
//! Nothing is parsed here. An entry that is taken for the wrong language gets that one's error.

use pomodb::Language;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// Nothing but comments.
    Blank,
    /// A line for the shell itself, such as `.help`.
    Command,
    Program(Language),
}

/// Decides by the first thing that is neither a comment nor an `#allow`.
pub fn classify(text: &str) -> Entry {
    let rest = skip_preamble(text);
    match rest.chars().next() {
        // A gate alone is the start of a program that is still to come.
        None if text.contains("#allow") => Entry::Program(Language::Sql),
        None => Entry::Blank,
        Some('.') => Entry::Command,
        Some('[' | '{' | '\'') => Entry::Program(Language::Edn),
        Some('?' | '#') => Entry::Program(Language::Logic),
        Some(_) if starts_with_rule(rest) => Entry::Program(Language::Logic),
        Some(_) => Entry::Program(Language::Sql),
    }
}

/// Skips white space, the line comments of every language, and each `#allow` with its gate.
fn skip_preamble(text: &str) -> &str {
    let mut rest = text.trim_start_matches('\u{feff}');
    loop {
        rest = rest.trim_start();
        if ["--", "//", ";"].iter().any(|mark| rest.starts_with(mark)) {
            rest = skip_to_line_end(rest);
        } else if let Some(gate) = rest.strip_prefix("#allow") {
            rest = gate.trim_start().trim_start_matches(char::is_alphabetic);
        } else {
            return rest;
        }
    }
}

fn skip_to_line_end(text: &str) -> &str {
    text.trim_start_matches(|letter| letter != '\n')
}

/// A rule starts with a name and a bracket. So does `SELECT(1)`, which is none.
fn starts_with_rule(text: &str) -> bool {
    let after_word =
        text.trim_start_matches(|letter: char| letter.is_alphanumeric() || letter == '_');
    let word = text[..text.len() - after_word.len()].to_lowercase();
    after_word.starts_with('(') && !["", "select", "values", "from"].contains(&word.as_str())
}

/// The text without its comments and what is in its quotes. `None` if one of those is still open.
pub fn code(text: &str, language: Language) -> Option<String> {
    let (quotes, comment) = match language {
        Language::Sql => ("'\"`", "--"),
        Language::Edn => ("\"", ";"),
        _ => ("\"", "//"),
    };
    let mut code = String::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        if rest.starts_with(comment) {
            rest = skip_to_line_end(rest);
        } else if language == Language::Sql
            && let Some(inside) = rest.strip_prefix("/*")
        {
            rest = inside.split_once("*/")?.1;
        } else {
            code.push(first);
            rest = &rest[first.len_utf8()..];
            if quotes.contains(first) {
                rest = skip_quoted(rest, first, language)?;
            }
        }
    }
    Some(code)
}

/// What follows the closing `quote`, given what follows the opening one.
fn skip_quoted(text: &str, quote: char, language: Language) -> Option<&str> {
    let mut letters = text.chars();
    loop {
        let letter = letters.next()?;
        if letter == quote {
            return Some(letters.as_str());
        }
        // SQL escapes a quote by doubling it, which reads here as two strings side by side.
        if letter == '\\' && language != Language::Sql {
            letters.next();
        }
    }
}

/// Whether the entry has ended. Outside quotes and comments, two empty lines end anything.
pub fn is_complete(text: &str) -> bool {
    let Entry::Program(language) = classify(text) else {
        return true;
    };
    let Some(code) = code(text, language) else {
        return false;
    };
    if text.ends_with("\n\n") {
        return true;
    }
    match language {
        Language::Sql => code.trim_end().ends_with(';'),
        Language::Edn => {
            code.matches(['[', '{', '(']).count() <= code.matches([']', '}', ')']).count()
        }
        _ => code.trim_end().ends_with('.'),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_ends_as_its_language_says() {
        for (text, language, complete) in [
            ("select ';'", Language::Sql, false),
            ("SELECT(1); -- it's one", Language::Sql, true),
            ("#allow unfiltered\nDELETE FROM t;", Language::Sql, true),
            ("select 1\n\n", Language::Sql, true),
            ("?- _{a: \"x.\"", Language::Logic, false),
            ("// why\nhop(a: 1).", Language::Logic, true),
            ("#use parts", Language::Logic, false),
            (
                "[:find ?e ; ]\n:where [?e :a \"]\\\"\"]",
                Language::Edn,
                false,
            ),
            ("#allow cartesian {:find [?e]}", Language::Edn, true),
        ] {
            assert_eq!(
                (classify(text), is_complete(text)),
                (Entry::Program(language), complete),
                "{text}"
            );
        }
        assert_eq!(
            [" .help", "-- nothing"].map(classify),
            [Entry::Command, Entry::Blank]
        );
    }
}
