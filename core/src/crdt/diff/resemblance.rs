//! Guessing whether an item without an identity has been edited, or replaced by another.
//!
//! Taking an edit for a replacement loses a concurrent edit of that item. Taking a replacement for
//! an edit puts the concurrent edit on the wrong record, which is worse. So each member that both
//! records have is evidence, weighed by how well it would tell records apart, and most of the
//! evidence must agree:
//!
//! ```text
//! old   {name: "Ida",      seat: 4, paid: false}     weights   8   1   0
//! new   {name: "Ida Berg", seat: 7, paid: false}     8 of 9 agree: edited
//! new   {name: "Uwe",      seat: 4, paid: false}     1 of 9 agrees: replaced
//! ```

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use crate::model::{Document, Value};

/// The weight of a name, an identifier or a long text.
const TELLING: usize = 8;
/// The weight of any other string, and of a list.
const ORDINARY: usize = 2;
/// The weight of a number, which is mostly an amount that changes.
const SLIGHT: usize = 1;
const LONG_TEXT_BYTES: usize = 24;
/// Texts with more words are not searched for typing mistakes.
const FEW_WORDS: usize = 32;

/// The last words of the names of members that say what a record is called, and which one it is.
const LABELS: [&str; 4] = ["name", "title", "label", "subject"];
const IDENTIFIERS: [&str; 14] = [
    "id", "uuid", "guid", "key", "sku", "slug", "isbn", "code", "no", "nr", "number", "email",
    "url", "path",
];

/// What the members of two items say.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    agreeing: usize,
    against: usize,
    /// Whether they are called differently.
    has_other_label: bool,
    /// Whether anything differs but amounts and flags.
    has_other_text: bool,
}

impl Evidence {
    /// How surely they are one item, wherever in the list each is. `None` if they may well be two.
    pub fn score(self) -> Option<usize> {
        let is_tie = self.agreeing == self.against;
        let agrees = self.agreeing > self.against || (is_tie && !self.has_other_label);
        if self.agreeing == 0 || !agrees {
            return None;
        }
        Some(1000 * self.agreeing / (self.agreeing + self.against))
    }

    /// Whether they are one item, given that one has taken the very place of the other.
    pub fn allows_edit_in_place(self) -> bool {
        !self.has_other_text
    }

    fn add(&mut self, weight: usize, agrees: bool) {
        if agrees {
            self.agreeing += weight;
        } else {
            self.against += weight;
        }
    }
}

/// Compares items of a list with those of its next version.
pub struct Resemblance<'a> {
    /// How many of the old records have each member with each value.
    holders: HashMap<(&'a Value, &'a Document), usize, FixedState>,
}

impl<'a> Resemblance<'a> {
    pub fn among(old: &'a [Document]) -> Resemblance<'a> {
        let mut holders = HashMap::default();
        for member in old.iter().flat_map(Document::members) {
            *holders.entry(member).or_default() += 1;
        }
        Resemblance { holders }
    }

    /// `None` unless both are objects, or both are lists.
    pub fn compare(&self, old: &'a Document, new: &Document) -> Option<Evidence> {
        let mut evidence = Evidence::default();
        match (old, new) {
            (Document::Object(old), Document::Object(new)) => {
                for (name, before) in old {
                    // A value that several records have, such as a status, tells none apart.
                    let is_shared = self.holders.get(&(name, before)) > Some(&1);
                    match new.get(name) {
                        Some(after) if is_shared && before == after => {}
                        Some(_) if is_shared && !is_telling(name) => {}
                        Some(after) => weigh(&mut evidence, name, before, after),
                        None => {}
                    }
                }
                // Objects that have no member in common are different kinds of thing.
                let is_disjoint = !old.keys().any(|name| new.contains_key(name));
                evidence.has_other_text |= is_disjoint && !old.is_empty() && !new.is_empty();
            }
            (Document::List(old), Document::List(new)) => weigh_lists(&mut evidence, old, new),
            _ => return None,
        }
        Some(evidence)
    }
}

/// Adds what one member says, by its values `old` and `new`.
fn weigh(evidence: &mut Evidence, name: &Value, old: &Document, new: &Document) {
    let (old, new) = match (old, new) {
        (Document::Value(old), Document::Value(new)) => (old, new),
        (Document::Object(old), Document::Object(new)) => {
            for (name, before) in old {
                if let Some(after) = new.get(name) {
                    weigh(evidence, name, before, after);
                }
            }
            return;
        }
        (Document::List(old), Document::List(new)) => return weigh_lists(evidence, old, new),
        _ => return,
    };
    let is_label = is_label(name);
    let is_identifier = ends_in(name, &IDENTIFIERS);
    let agrees = match (old, new) {
        (Value::String(old), Value::String(new)) if !is_identifier => is_revision(old, new),
        _ => old == new,
    };
    let weight = match old {
        Value::Boolean(_) => return,
        // Filling in a blank says nothing.
        Value::String(text) if text.is_empty() => return,
        _ if is_label || is_identifier => TELLING,
        Value::Integer(_) | Value::Double(_) => SLIGHT,
        Value::String(text) if text.len() >= LONG_TEXT_BYTES && text.contains(' ') => TELLING,
        _ => ORDINARY,
    };
    evidence.add(weight, agrees);
    evidence.has_other_label |= is_label && !agrees;
    evidence.has_other_text |= weight > SLIGHT && !agrees;
}

/// Two lists agree if half of the shorter one is in the other, as it is or edited in its place.
fn weigh_lists(evidence: &mut Evidence, old: &[Document], new: &[Document]) {
    let shorter = old.len().min(new.len());
    if shorter == 0 {
        return;
    }
    let before: HashSet<&Document, FixedState> = old.iter().collect();
    let is_edit = |old: &Document, new: &Document| {
        let mut inside = Evidence::default();
        weigh(&mut inside, &Value::Boolean(false), old, new);
        inside.score().is_some()
    };
    let has_stayed = |(index, item): &(usize, &Document)| {
        before.contains(item) || old.get(*index).is_some_and(|old| is_edit(old, item))
    };
    let agrees = 2 * new.iter().enumerate().filter(has_stayed).count() >= shorter;
    evidence.add(ORDINARY, agrees);
    evidence.has_other_text |= !agrees;
}

/// Whether a member says what its record is called.
pub(super) fn is_label(name: &Value) -> bool {
    ends_in(name, &LABELS)
}

fn is_telling(name: &Value) -> bool {
    is_label(name) || ends_in(name, &IDENTIFIERS)
}

/// Whether the last word of a name such as `guest_id` or `guestId` is one of `words`.
fn ends_in(name: &Value, words: &[&str]) -> bool {
    let Some(name) = name.as_str().map(str::as_bytes) else {
        return false;
    };
    words.iter().any(|word| {
        let Some(start) = name.len().checked_sub(word.len()) else {
            return false;
        };
        let starts_a_word = match name[..start].last() {
            Some(before) if before.is_ascii_lowercase() => name[start].is_ascii_uppercase(),
            Some(before) => !before.is_ascii_uppercase(),
            None => true,
        };
        starts_a_word && name[start..].eq_ignore_ascii_case(word.as_bytes())
    })
}

/// Whether over two thirds of the words of the shorter text are in the other, mistakes aside. So
/// "buy milk" is revised to "buy oat milk", and not to "buy eggs".
fn is_revision(old: &str, new: &str) -> bool {
    if old == new {
        return true;
    }
    let mut texts = [old, new].map(|text| {
        let words = text.split(|letter: char| !letter.is_alphanumeric());
        let words = words.filter(|word| !word.is_empty()).map(str::to_lowercase);
        words.collect::<HashSet<String, FixedState>>()
    });
    texts.sort_by_key(HashSet::len);
    let [shorter, longer] = &texts;
    let is_found = |word: &&String| {
        longer.contains(*word)
            || (longer.len() <= FEW_WORDS && longer.iter().any(|other| is_mistyped(word, other)))
    };
    3 * shorter.iter().filter(is_found).count() > 2 * shorter.len()
}

/// Whether two words are one slip apart. In a number, a short word or an ending, as of "Maria" and
/// "Mario", one letter makes another word.
fn is_mistyped(word: &str, other: &str) -> bool {
    const LENGTHS: std::ops::RangeInclusive<usize> = 4..=40;
    let has_other_ending = word.len() == other.len()
        && word.chars().zip(other.chars()).position(|(a, b)| a != b)
            == Some(word.chars().count() - 1);
    LENGTHS.contains(&word.len().max(other.len()))
        && !has_other_ending
        && word.chars().all(char::is_alphabetic)
        && strsim::osa_distance(word, other) == 1
}
