//! The difference between two lists or two texts, for writing only what changed.
//!
//! What is left alone merges with other devices' edits, and what is written anew does not. A text
//! keeps its start and its end, and all between is replaced. A list takes three steps:
//!
//! ```text
//! old: [1, 2, {a: 1, b: 1}, 3]
//! new: [2, {a: 1, b: 5}, 3, 1]             2          {a: 1, b: 5}   3          1
//!
//! match equal items                        Moved(1)   New            Moved(3)   Moved(0)
//! keep the most that are in order          Kept(1)    New            Kept(3)    Moved(0)
//! pair what is left between those          Kept(1)    Kept(2)        Kept(3)    Moved(0)
//! ```
//!
//! So one item moves, and one object is edited. The outcome is always right, but need not be the
//! smallest difference there is.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::model::Document;

/// How far ahead to look for the item that a changed one became.
const LOOKAHEAD: usize = 16;

/// The code points of `old` to replace, and the text to put there.
pub fn splice<'a>(old: &str, new: &'a str) -> (Range<usize>, &'a str) {
    let start = Shared::of(old.chars().zip(new.chars()));
    // The end is sought only in what follows the start, so that the two cannot overlap.
    let old_rest = old[start.bytes..].chars();
    let new_rest = new[start.bytes..].chars();
    let end = Shared::of(old_rest.rev().zip(new_rest.rev()));
    let replaced = start.code_points..old.chars().count() - end.code_points;
    (replaced, &new[start.bytes..new.len() - end.bytes])
}

/// The length of what two texts have in common at one end.
#[derive(Default)]
struct Shared {
    code_points: usize,
    bytes: usize,
}

impl Shared {
    fn of(pairs: impl Iterator<Item = (char, char)>) -> Shared {
        let mut shared = Shared::default();
        for (letter, _) in pairs.take_while(|(old, new)| old == new) {
            shared.code_points += 1;
            shared.bytes += letter.len_utf8();
        }
        shared
    }
}

/// Where an item of the new list comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    New,
    /// This item of the old list, which stays in its place. An object or list may need editing.
    Kept(usize),
    /// This equal item of the old list, from somewhere else.
    Moved(usize),
}

/// An item of the old list, and the item of the new list that it became.
#[derive(Clone, Copy)]
struct Pair {
    from: usize,
    to: usize,
}

/// The origin of each item of `new`. Old items that none comes from are removed.
pub fn list(old: &[Document], new: &[Document]) -> Vec<Origin> {
    let mut matching = Matching {
        old,
        new,
        origins: vec![Origin::New; new.len()],
        is_matched: vec![false; old.len()],
    };
    matching.match_in_place();
    matching.match_elsewhere();
    matching.keep_those_in_order();
    matching.keep_edited();
    matching.origins
}

/// Two lists, while their items are matched.
struct Matching<'a> {
    old: &'a [Document],
    new: &'a [Document],
    /// By item of `new`.
    origins: Vec<Origin>,
    /// By item of `old`: whether an equal item of `new` comes from it.
    is_matched: Vec<bool>,
}

impl Matching<'_> {
    /// Each match counts as a move, until it is known to be in order.
    fn add_match(&mut self, Pair { from, to }: Pair) {
        self.origins[to] = Origin::Moved(from);
        self.is_matched[from] = true;
    }

    /// Matches the equal items that have stayed where they were. These go first, so that of several
    /// equal items, none takes the place of another.
    fn match_in_place(&mut self) {
        let Matching { old, new, .. } = *self;
        let is_equal = |(old, new): &(&Document, &Document)| old == new;
        let shared_start = old.iter().zip(new).take_while(is_equal).count();
        let old_rest = old[shared_start..].iter();
        let new_rest = new[shared_start..].iter();
        let backwards = old_rest.rev().zip(new_rest.rev());
        let shared_end = backwards.take_while(is_equal).count();
        for (to, item) in new.iter().enumerate() {
            if to >= new.len() - shared_end {
                let from = to + old.len() - new.len();
                self.add_match(Pair { from, to });
            } else if to < shared_start || (old.len() == new.len() && old[to] == *item) {
                self.add_match(Pair { from: to, to });
            }
        }
    }

    /// Matches each remaining new item with the first remaining old one that is equal.
    fn match_elsewhere(&mut self) {
        let mut unmatched: HashMap<&Document, VecDeque<usize>, FixedState> = HashMap::default();
        for (from, item) in self.old.iter().enumerate() {
            if !self.is_matched[from] {
                unmatched.entry(item).or_default().push_back(from);
            }
        }
        for (to, item) in self.new.iter().enumerate() {
            if self.origins[to] == Origin::New
                && let Some(from) = unmatched.get_mut(item).and_then(VecDeque::pop_front)
            {
                self.add_match(Pair { from, to });
            }
        }
    }

    /// Of the matched items, marks as kept the most that are already in order. They are the longest
    /// increasing subsequence of the old positions.
    fn keep_those_in_order(&mut self) {
        // `ends[n]` is the lowest end of any subsequence of n + 1 items so far, so `ends` ascends.
        let mut ends: Vec<Pair> = Vec::new();
        // By item of `new`: the one before it in the longest subsequence that it ends.
        let mut previous: Vec<Option<Pair>> = vec![None; self.origins.len()];
        for (to, origin) in self.origins.iter().enumerate() {
            let Origin::Moved(from) = *origin else {
                continue;
            };
            let length = ends.partition_point(|end| end.from < from);
            previous[to] = ends[..length].last().copied();
            if length == ends.len() {
                ends.push(Pair { from, to });
            } else {
                ends[length] = Pair { from, to };
            }
        }
        let mut kept = ends.last().copied();
        while let Some(Pair { from, to }) = kept {
            self.origins[to] = Origin::Kept(from);
            kept = previous[to];
        }
    }

    /// Between two kept items, a new object that resembles a removed one is that object, edited.
    fn keep_edited(&mut self) {
        let mut start = Pair { from: 0, to: 0 };
        while start.to <= self.new.len() {
            let end = self.next_kept(start.to);
            let removed: Vec<usize> = (start.from..end.from)
                .filter(|from| !self.is_matched[*from])
                .collect();
            let added: Vec<usize> = (start.to..end.to)
                .filter(|to| self.origins[*to] == Origin::New)
                .collect();
            self.pair_by_resemblance(&removed, &added);
            start = Pair {
                from: end.from + 1,
                to: end.to + 1,
            };
        }
    }

    /// The first kept item from `start` on in the new list, or else the ends of both lists.
    fn next_kept(&self, start: usize) -> Pair {
        for to in start..self.new.len() {
            if let Origin::Kept(from) = self.origins[to] {
                return Pair { from, to };
            }
        }
        Pair {
            from: self.old.len(),
            to: self.new.len(),
        }
    }

    /// Pairs removed items with added ones, keeping their order. The first of each make a pair if
    /// neither has a better partner nearby.
    fn pair_by_resemblance(&mut self, mut removed: &[usize], mut added: &[usize]) {
        let Matching { old, new, .. } = *self;
        let score = |from: usize, to: usize| resemblance(&old[from], &new[to]);
        while let (Some(&from), Some(&to)) = (removed.first(), added.first()) {
            let here = score(from, to);
            let next_added = added.iter().take(LOOKAHEAD);
            let best_for_old = next_added.filter_map(|to| score(from, *to)).max();
            let next_removed = removed.iter().take(LOOKAHEAD);
            let best_for_new = next_removed.filter_map(|from| score(*from, to)).max();
            let is_plausible = match here {
                None => false,
                // Two that share nothing are a pair only if as many came as went.
                Some(0) => removed.len() == added.len(),
                Some(_) => true,
            };
            if is_plausible && here == best_for_old && here == best_for_new {
                self.origins[to] = Origin::Kept(from);
                removed = &removed[1..];
                added = &added[1..];
            } else if best_for_old > best_for_new {
                // The old item has the better prospects, so the new one goes without a partner.
                added = &added[1..];
            } else {
                removed = &removed[1..];
            }
        }
    }
}

/// How many values two objects or two lists share. `None` if one cannot be edited into the other.
fn resemblance(old: &Document, new: &Document) -> Option<usize> {
    let shared = |(old, new): (&Document, &Document)| {
        resemblance(old, new).unwrap_or(usize::from(old == new))
    };
    match (old, new) {
        (Document::Object(old), Document::Object(new)) => {
            let members = old
                .iter()
                .filter_map(|(key, old)| Some((old, new.get(key)?)));
            Some(members.map(shared).sum())
        }
        (Document::List(old), Document::List(new)) => Some(old.iter().zip(new).map(shared).sum()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Origin::{Kept, Moved, New};
    use super::*;

    fn origins(old: &str, new: &str) -> Vec<Origin> {
        let items = |text: &str| match text.parse() {
            Ok(Document::List(items)) => items,
            _ => panic!("{text} is not a list"),
        };
        list(&items(old), &items(new))
    }

    #[test]
    fn lists_keep_move_and_edit_what_they_can() {
        assert_eq!(
            origins("[1,2,3,4]", "[2,3,9,4,1]"),
            [Kept(1), Kept(2), New, Kept(3), Moved(0)]
        );
        assert_eq!(
            origins("[0,0,0,0]", "[0,1,0,1]"),
            [Kept(0), New, Kept(2), New]
        );
        assert_eq!(
            origins(
                r#"[{"a":1,"b":1},{"a":2,"b":2}]"#,
                r#"[{"a":7},{"a":1,"b":5},{"a":2,"b":6}]"#
            ),
            [New, Kept(0), Kept(1)]
        );
    }

    #[test]
    fn the_example_in_the_module_docs_holds() {
        assert_eq!(
            origins(r#"[1,2,{"a":1,"b":1},3]"#, r#"[2,{"a":1,"b":5},3,1]"#),
            [Kept(1), Kept(2), Kept(3), Moved(0)]
        );
    }

    #[test]
    fn texts_keep_their_ends() {
        assert_eq!(splice("жёлтый 🛰", "жёлтая 🛰"), (4..6, "ая"));
        assert_eq!(splice("aa", "aaa"), (2..2, "a"));
    }
}
