//! The splices that turn one text into another.
//!
//! Texts are compared word by word, by Myers's algorithm. Comparing letters would find smaller
//! splices, which merge into nonsense: "Monday" to "Friday" would keep "day", and another device's
//! removal of "Monday" would leave "Fri".
//!
//! ```text
//! old   Teh  van  comes  on  Monday     at  the  gat
//! new   The  van  comes  this  Friday   at  the  gate
//!       ───              ────────────               ─
//! ```
//!
//! Changed words with only white space between them are one splice, so that two rewritings of a
//! phrase do not alternate word by word. A word that only gains or only loses letters in one place
//! keeps the others, as when it is being typed.

use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput};
use unicode_segmentation::UnicodeSegmentation;

/// A longer run of letters is no word but data, and is cut into pieces of this many graphemes.
const LONGEST_WORD: usize = 64;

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

fn changed_words(old: &str, new: &str) -> Vec<Change> {
    let old_bounds = word_bounds(old);
    let new_bounds = word_bounds(new);
    let mut input = InternedInput::default();
    input.update_before(old_bounds.windows(2).map(|word| &old[word[0]..word[1]]));
    input.update_after(new_bounds.windows(2).map(|word| &new[word[0]..word[1]]));
    // This variant gives up on the smallest difference where finding it would take quadratic time.
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);

    let bytes = |bounds: &[usize], words: Range<u32>| {
        bounds[words.start as usize]..bounds[words.end as usize]
    };
    let is_within_a_phrase = |between: &str| {
        between
            .chars()
            .all(|letter| matches!(letter, ' ' | '\u{a0}'))
    };
    let mut changes: Vec<Change> = Vec::new();
    for hunk in diff.hunks() {
        let change = Change {
            old: bytes(&old_bounds, hunk.before),
            new: bytes(&new_bounds, hunk.after),
        };
        match changes.last_mut() {
            Some(last) if is_within_a_phrase(&old[last.old.end..change.old.start]) => {
                last.old.end = change.old.end;
                last.new.end = change.new.end;
            }
            _ => changes.push(change),
        }
    }
    changes
}

/// Where each word, space and mark starts, and then the end of the text.
fn word_bounds(text: &str) -> Vec<usize> {
    let mut words = text
        .split_word_bound_indices()
        .map(|(start, _)| start)
        .peekable();
    let mut bounds = Vec::new();
    let mut graphemes_in_word = 0;
    // Unicode's words end inside a grapheme in a few scripts, and such a bound is passed over.
    for (start, _) in text.grapheme_indices(true) {
        while words.next_if(|word| *word < start).is_some() {}
        if words.peek() == Some(&start) || graphemes_in_word == LONGEST_WORD {
            bounds.push(start);
            graphemes_in_word = 0;
        }
        graphemes_in_word += 1;
    }
    bounds.push(text.len());
    bounds
}

/// The change without the graphemes that both sides start and end with, if that leaves it a mere
/// insertion or removal.
fn narrowed(old: &str, new: &str, change: Change) -> Change {
    let before = &old[change.old.clone()];
    let after = &new[change.new.clone()];
    let start = shared_bytes(before.graphemes(true), after.graphemes(true));
    // The end is sought only in what follows the start, so that the two cannot overlap.
    let end = shared_bytes(
        before[start..].graphemes(true).rev(),
        after[start..].graphemes(true).rev(),
    );
    if start + end < before.len().min(after.len()) {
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
        assert_eq!(changes("cafe", "cafe\u{301}"), ["cafe>cafe\u{301}"]);
        assert_eq!(changes("a\r\nb", "a\nb"), ["\r\n>\n"]);
        assert_eq!(changes("明天去北京", "后天去南京"), ["明>后", "北>南"]);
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
