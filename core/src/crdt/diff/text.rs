//! The splices that turn one text into another.
//!
//! Texts are compared by Myers's algorithm: line by line, what differs there sentence by sentence,
//! and that word by word. Starting with smaller units would find smaller splices, which merge into
//! nonsense. Removing the first line of a checklist would keep its box for the second line, with
//! another device's tick in it. "Monday" to "Friday" would keep "day", and another device's removal
//! of "Monday" would leave "Fri".
//!
//! ```text
//! old   Teh  van  comes  on  Monday     at  the  gat
//! new   The  van  comes  this  Friday   at  the  gate
//!       ───              ────────────               ─
//! ```
//!
//! Changed words with only white space between them are one splice, so that two rewritings of a
//! phrase do not alternate word by word. A word that is only being typed or corrected keeps its
//! other letters.

use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput};
use unicode_segmentation::UnicodeSegmentation;

/// A longer run of letters is no word but data, and is cut into pieces of this many graphemes.
const LONGEST_WORD: usize = 64;
/// A correction replaces at most this many graphemes of a word.
const LONGEST_CORRECTION: usize = 2;
/// This many units of each text are compared at a time, which keeps the time linear.
const WINDOW: usize = 4096;

/// Puts `inserted` in the place of some code points of the old text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splice<'a> {
    pub removed: Range<usize>,
    pub inserted: &'a str,
}

/// Some bytes of the old text, and those of the new text that take their place.
struct Change {
    old: Range<usize>,
    new: Range<usize>,
}

/// The splices from `old` to `new`, in order. None starts or ends inside a grapheme.
pub fn text<'a>(old: &str, new: &'a str) -> Vec<Splice<'a>> {
    if old == new {
        return Vec::new();
    }
    let mut splices = Vec::new();
    // How far the old text has been counted, in both units.
    let mut bytes = 0;
    let mut code_points = 0;
    for change in changed_words(old, new) {
        let change = narrowed(old, new, change);
        let start = code_points + old[bytes..change.old.start].chars().count();
        bytes = change.old.end;
        code_points = start + old[change.old].chars().count();
        splices.push(Splice {
            removed: start..code_points,
            inserted: &new[change.new],
        });
    }
    splices
}

#[derive(Clone, Copy)]
enum Unit {
    Line,
    Sentence,
    Word,
}

fn changed_words(old: &str, new: &str) -> Vec<Change> {
    let mut changes = vec![Change {
        old: 0..old.len(),
        new: 0..new.len(),
    }];
    for unit in [Unit::Line, Unit::Sentence, Unit::Word] {
        let finer = changes
            .into_iter()
            .flat_map(|change| refined(old, new, change, unit));
        changes = finer.collect();
    }

    let mut phrases: Vec<Change> = Vec::new();
    for change in changes {
        match phrases.last_mut() {
            Some(last)
                if old[last.old.end..change.old.start]
                    .bytes()
                    .all(|byte| byte == b' ') =>
            {
                last.old.end = change.old.end;
                last.new.end = change.new.end;
            }
            _ => phrases.push(change),
        }
    }
    phrases
}

/// The parts of a change that differ, when it is compared unit by unit.
fn refined(old: &str, new: &str, change: Change, unit: Unit) -> Vec<Change> {
    if change.old.is_empty() || change.new.is_empty() {
        return vec![change];
    }
    let before = Units::of(old, change.old, unit);
    let after = Units::of(new, change.new, unit);
    let hunks = differing(&before.texts, &after.texts).into_iter();
    hunks
        .map(|hunk| Change {
            old: before.bounds[hunk.old.start]..before.bounds[hunk.old.end],
            new: after.bounds[hunk.new.start]..after.bounds[hunk.new.end],
        })
        .collect()
}

/// Part of a text, cut into units.
struct Units<'a> {
    texts: Vec<&'a str>,
    /// Where in the whole text each starts, and then where the last ends.
    bounds: Vec<usize>,
}

impl<'a> Units<'a> {
    fn of(text: &'a str, range: Range<usize>, unit: Unit) -> Units<'a> {
        let part = &text[range.clone()];
        let starts = match unit {
            Unit::Line => {
                let later = part.match_indices('\n').map(|(end, _)| end + 1);
                let starts = [0].into_iter().chain(later);
                starts.filter(|start| *start < part.len()).collect()
            }
            Unit::Sentence => at_graphemes(part, part.split_sentence_bound_indices(), usize::MAX),
            Unit::Word => at_graphemes(part, part.split_word_bound_indices(), LONGEST_WORD),
        };
        let starts = starts.into_iter().map(|start| range.start + start);
        let bounds: Vec<usize> = starts.chain([range.end]).collect();
        let texts = bounds.windows(2).map(|unit| &text[unit[0]..unit[1]]);
        Units {
            texts: texts.collect(),
            bounds,
        }
    }
}

/// Where the `units` of a text start, and more places so that none has over `longest` graphemes.
/// In a few scripts Unicode's units start inside a grapheme, and such a start is passed over.
fn at_graphemes<'a>(
    text: &str,
    units: impl Iterator<Item = (usize, &'a str)>,
    longest: usize,
) -> Vec<usize> {
    let mut units = units.map(|(start, _)| start).peekable();
    let mut starts = Vec::new();
    let mut length = 0;
    for (start, _) in text.grapheme_indices(true) {
        while units.next_if(|unit| *unit < start).is_some() {}
        if units.peek() == Some(&start) || length == longest {
            starts.push(start);
            length = 0;
        }
        length += 1;
    }
    starts
}

/// Where two rows of units differ. These changes count units, and not bytes.
fn differing(old: &[&str], new: &[&str]) -> Vec<Change> {
    let is_equal = |(old, new): &(&&str, &&str)| old == new;
    let shared_start = old.iter().zip(new).take_while(is_equal).count();
    let backwards = old[shared_start..]
        .iter()
        .rev()
        .zip(new[shared_start..].iter().rev());
    let shared_end = backwards.take_while(is_equal).count();
    let mut rest = Change {
        old: shared_start..old.len() - shared_end,
        new: shared_start..new.len() - shared_end,
    };

    let mut changes = Vec::new();
    while !rest.old.is_empty() || !rest.new.is_empty() {
        let first_of = |range: &Range<usize>| range.start..range.end.min(range.start + WINDOW);
        let mut window = Change {
            old: first_of(&rest.old),
            new: first_of(&rest.new),
        };
        let mut found = differing_within(old, new, &window);
        // A change at the window's end may only come of where that is, so the next starts with it.
        let is_at_end = |last: &mut Change| {
            let is_last_window = window.old.end == rest.old.end && window.new.end == rest.new.end;
            let has_advanced = last.old.start > window.old.start;
            last.old.end == window.old.end
                && last.new.end == window.new.end
                && has_advanced
                && !is_last_window
        };
        if let Some(last) = found.pop_if(is_at_end) {
            window.old.end = last.old.start;
            window.new.end = last.new.start;
        }
        changes.extend(found);
        rest.old.start = window.old.end;
        rest.new.start = window.new.end;
    }
    changes
}

fn differing_within(old: &[&str], new: &[&str], window: &Change) -> Vec<Change> {
    let mut input = InternedInput::default();
    input.update_before(old[window.old.clone()].iter().copied());
    input.update_after(new[window.new.clone()].iter().copied());
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);
    let within = |window: &Range<usize>, units: Range<u32>| {
        window.start + units.start as usize..window.start + units.end as usize
    };
    diff.hunks()
        .map(|hunk| Change {
            old: within(&window.old, hunk.before),
            new: within(&window.new, hunk.after),
        })
        .collect()
}

/// The change without the graphemes that both sides start and end with, if that leaves a mere
/// insertion, removal or correction.
fn narrowed(old: &str, new: &str, change: Change) -> Change {
    let before = &old[change.old.clone()];
    let after = &new[change.new.clone()];
    let start = shared_bytes(before.graphemes(true), after.graphemes(true));
    // The end is sought only in what follows the start, so that the two cannot overlap.
    let end = shared_bytes(
        before[start..].graphemes(true).rev(),
        after[start..].graphemes(true).rev(),
    );
    let is_one_sided = start + end == before.len().min(after.len());
    // Digits from two numbers would make a third.
    let is_correction = [before, after].into_iter().all(|word| {
        let replaced = word[start..word.len() - end].graphemes(true).count();
        replaced <= LONGEST_CORRECTION
            && 2 * replaced <= word.graphemes(true).count()
            && !word.contains(char::is_numeric)
    });
    if !is_one_sided && !is_correction {
        return change;
    }
    Change {
        old: change.old.start + start..change.old.end - end,
        new: change.new.start + start..change.new.end - end,
    }
}

fn shared_bytes<'a>(
    old: impl Iterator<Item = &'a str>,
    new: impl Iterator<Item = &'a str>,
) -> usize {
    let shared = old.zip(new).take_while(|(old, new)| old == new);
    shared.map(|(grapheme, _)| grapheme.len()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each splice as what it removes and what it inserts.
    fn changes(old: &str, new: &str) -> Vec<String> {
        let letters: Vec<char> = old.chars().collect();
        let show = |splice: Splice<'_>| {
            let removed = String::from_iter(&letters[splice.removed]);
            format!("{removed}>{}", splice.inserted)
        };
        text(old, new).into_iter().map(show).collect()
    }

    #[test]
    fn the_example_in_the_module_docs_holds() {
        assert_eq!(
            changes(
                "Teh van comes on Monday at the gat",
                "The van comes this Friday at the gate"
            ),
            ["Teh>The", "on Monday>this Friday", ">e"]
        );
    }

    #[test]
    fn graphemes_stay_whole() {
        assert_eq!(changes("a 👍 b", "a 👍🏽 b"), ["👍>👍🏽"]);
        assert_eq!(changes("🇩🇪🇫🇷", "🇩🇪🇫🇮"), ["🇫🇷>🇫🇮"]);
        assert_eq!(changes("cafe", "cafe\u{301}"), ["e>e\u{301}"]);
        assert_eq!(changes("a\r\nb", "a\nb"), ["\r\n>\n"]);
        assert_eq!(changes("明天去北京", "后天去南京"), ["明>后", "北>南"]);
    }

    #[test]
    fn lines_and_sentences_come_and_go_whole() {
        assert_eq!(
            changes("- [ ] milk\n- [ ] eggs", "- [ ] eggs"),
            ["- [ ] milk\n>"]
        );
        assert_eq!(changes("The dog.", "The cat. The dog."), [">The cat. "]);
    }

    #[test]
    fn changes_are_found_across_windows() {
        let words: Vec<String> = (0..3 * WINDOW).map(|word| format!("w{word}")).collect();
        let mut edited = words.clone();
        edited.retain(|word| !word.ends_with("00"));
        let splices = changes(&words.join(" "), &edited.join(" "));
        assert_eq!(splices.len(), words.len() - edited.len());
        assert!(splices.iter().all(|splice| splice.ends_with('>')));
    }

    #[test]
    fn the_splices_give_the_new_text() {
        let parts = [
            "a", "ab", " ", "  ", "\r", "\n", "\u{301}", "🇩", "\u{200d}", "👩", ".",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let [old, new] = [(); 2].map(|()| {
                let count = random.usize(..12);
                String::from_iter((0..count).map(|_| parts[random.usize(..parts.len())]))
            });
            let mut letters: Vec<char> = old.chars().collect();
            let code_points = |bytes: usize| old[..bytes].chars().count();
            let starts = old.grapheme_indices(true).map(|(start, _)| start);
            let bounds: Vec<usize> = starts.chain([old.len()]).map(code_points).collect();
            for Splice { removed, inserted } in text(&old, &new).into_iter().rev() {
                assert!(bounds.contains(&removed.start) && bounds.contains(&removed.end));
                letters.splice(removed, inserted.chars());
            }
            assert_eq!(String::from_iter(letters), new, "from {old:?}");
        }
    }
}
