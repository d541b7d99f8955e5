//! Telling which language an entry is in, and whether it has ended.

use pomodb::Language;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// Nothing but comments.
    Blank,
    /// A line for the shell itself, such as `.help`.
    Command,
    Program(Language),
}

/// From the first thing that is neither a comment nor an `#allow`.
pub fn classify(text: &str) -> Entry {
    let mut rest = text.trim_start_matches('\u{feff}').trim_start();
    loop {
        rest = if ["--", "//", ";"].iter().any(|mark| rest.starts_with(mark)) {
            rest.trim_start_matches(|letter| letter != '\n')
        } else if let Some(gate) = rest.strip_prefix("#allow") {
            gate.trim_start().trim_start_matches(char::is_alphabetic)
        } else {
            break;
        }
        .trim_start();
    }
    let after_word =
        rest.trim_start_matches(|letter: char| letter.is_alphanumeric() || letter == '_');
    let word = &rest[..rest.len() - after_word.len()];
    let is_rule = after_word.starts_with('(')
        && !["", "select", "values", "from"].contains(&&*word.to_lowercase());
    match rest.chars().next() {
        None if text.contains("#allow") => Entry::Program(Language::Sql),
        None => Entry::Blank,
        Some('.') => Entry::Command,
        Some('[' | '{' | '\'') => Entry::Program(Language::Edn),
        Some('?' | '#') => Entry::Program(Language::Logic),
        Some(_) => Entry::Program(if is_rule {
            Language::Logic
        } else {
            Language::Sql
        }),
    }
}

/// The text without its comments and what is in its quotes. `None` if one of those is still open.
pub fn code(text: &str, language: Language) -> Option<String> {
    let (quotes, comment) = match language {
        Language::Sql => ("'\"`", "--"),
        Language::Edn => ("\"", ";"),
        _ => ("\"", "//"),
    };
    let (mut code, mut rest) = (String::new(), text);
    while let Some(first) = rest.chars().next() {
        let after = &rest[first.len_utf8()..];
        rest = if rest.starts_with(comment) {
            rest.trim_start_matches(|letter| letter != '\n')
        } else if language == Language::Sql && rest.starts_with("/*") {
            rest[2..].split_once("*/")?.1
        } else if quotes.contains(first) {
            let mut escaped = false;
            let end = after.find(|letter| {
                let ends = letter == first && !escaped;
                escaped = letter == '\\' && !escaped && language != Language::Sql;
                ends
            });
            code.push(first);
            &after[end? + 1..]
        } else {
            code.push(first);
            after
        };
    }
    Some(code)
}

/// SQL ends with `;`, PomoLogic with `.`, and a find/where query with its bracket. Two empty lines end anything.
pub fn is_complete(text: &str) -> bool {
    let Entry::Program(language) = classify(text) else {
        return true;
    };
    let ends = |code: String| match language {
        Language::Sql => code.trim_end().ends_with(';'),
        Language::Edn => {
            code.matches(['[', '{', '(']).count() <= code.matches([']', '}', ')']).count()
        }
        _ => code.trim_end().ends_with('.'),
    };
    code(text, language).is_some_and(|code| text.ends_with("\n\n") || ends(code))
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
