//! The difference between two lists or two texts, for writing only what changed.

use std::collections::VecDeque;
use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::model::Document;

/// How far ahead to look for the item that a changed one became.
const LOOKAHEAD: usize = 16;

/// The code points of `old` to replace, and the text to put there.
pub fn splice<'a>(old: &str, new: &'a str) -> (Range<usize>, &'a str) {
    let shared = |pairs: &mut dyn Iterator<Item = (char, char)>| {
        pairs
            .take_while(|(old, new)| old == new)
            .fold((0, 0), |(count, bytes), (letter, _)| {
                (count + 1, bytes + letter.len_utf8())
            })
    };
    let (start, start_bytes) = shared(&mut old.chars().zip(new.chars()));
    let (end, end_bytes) = shared(
        &mut old[start_bytes..]
            .chars()
            .rev()
            .zip(new[start_bytes..].chars().rev()),
    );
    (
        start..old.chars().count() - end,
        &new[start_bytes..new.len() - end_bytes],
    )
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

/// The origin of each item of `new`. Old items that none comes from are removed.
pub fn list(old: &[Document], new: &[Document]) -> Vec<Origin> {
    let mut origins = vec![Origin::New; new.len()];
    let mut used = vec![false; old.len()];
    let start = old
        .iter()
        .zip(new)
        .take_while(|(old, new)| old == new)
        .count();
    let end = old[start..]
        .iter()
        .rev()
        .zip(new[start..].iter().rev())
        .take_while(|(old, new)| old == new)
        .count();
    for position in 0..new.len() {
        let is_unshifted =
            position < start || (old.len() == new.len() && old[position] == new[position]);
        let from = if position >= new.len() - end {
            Some(position + old.len() - new.len())
        } else {
            is_unshifted.then_some(position)
        };
        if let Some(from) = from {
            (origins[position], used[from]) = (Origin::Moved(from), true);
        }
    }

    let mut unused: HashMap<&Document, VecDeque<usize>, FixedState> = HashMap::default();
    (0..old.len())
        .filter(|from| !used[*from])
        .for_each(|from| unused.entry(&old[from]).or_default().push_back(from));
    for (origin, item) in origins
        .iter_mut()
        .zip(new)
        .filter(|(origin, _)| **origin == Origin::New)
    {
        if let Some(from) = unused.get_mut(item).and_then(VecDeque::pop_front) {
            (*origin, used[from]) = (Origin::Moved(from), true);
        }
    }
    keep_longest_run(&mut origins);

    // Between two kept items, a new object that resembles a removed one is that object, edited.
    let (mut position, mut from) = (0, 0);
    while position <= new.len() {
        let next = (position..new.len()).find_map(|next| {
            if let Origin::Kept(from) = origins[next] {
                Some((next, from))
            } else {
                None
            }
        });
        let (next, next_from) = next.unwrap_or((new.len(), old.len()));
        let removed: Vec<usize> = (from..next_from).filter(|from| !used[*from]).collect();
        let added: Vec<usize> = (position..next)
            .filter(|position| origins[*position] == Origin::New)
            .collect();
        pair(old, new, &removed, &added)
            .into_iter()
            .for_each(|(from, to)| origins[to] = Origin::Kept(from));
        (position, from) = (next + 1, next_from + 1);
    }
    origins
}

/// Of the matched items, marks as kept the most that are already in order.
fn keep_longest_run(origins: &mut [Origin]) {
    // The last item of the best run of each length, and the item before each.
    let (mut ends, mut previous): (Vec<(usize, usize)>, _) =
        (Vec::new(), vec![None; origins.len()]);
    for (position, origin) in origins.iter().enumerate() {
        let Origin::Moved(from) = *origin else {
            continue;
        };
        let length = ends.partition_point(|(other, _)| *other < from);
        previous[position] = length.checked_sub(1).map(|shorter| ends[shorter]);
        if length == ends.len() {
            ends.push((from, position))
        } else {
            ends[length] = (from, position)
        }
    }
    for (from, position) in
        std::iter::successors(ends.last().copied(), |(_, position)| previous[*position])
    {
        origins[position] = Origin::Kept(from);
    }
}

/// Pairs removed items with added ones, keeping their order.
fn pair(
    old: &[Document],
    new: &[Document],
    mut removed: &[usize],
    mut added: &[usize],
) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    while let (Some(&from), Some(&to)) = (removed.first(), added.first()) {
        let here = resemblance(&old[from], &new[to]);
        let best_for_old = added
            .iter()
            .take(LOOKAHEAD)
            .map(|to| resemblance(&old[from], &new[*to]))
            .max()
            .flatten();
        let best_for_new = removed
            .iter()
            .take(LOOKAHEAD)
            .map(|from| resemblance(&old[*from], &new[to]))
            .max()
            .flatten();
        if here.is_some()
            && here == best_for_old
            && here == best_for_new
            && (here > Some(0) || removed.len() == added.len())
        {
            pairs.push((from, to));
            (removed, added) = (&removed[1..], &added[1..]);
        } else if best_for_old > best_for_new {
            added = &added[1..];
        } else {
            removed = &removed[1..];
        }
    }
    pairs
}

/// How many values two objects or two lists share. `None` if one cannot be edited into the other.
fn resemblance(old: &Document, new: &Document) -> Option<usize> {
    let shared = |(old, new): (&Document, &Document)| {
        resemblance(old, new).unwrap_or(usize::from(old == new))
    };
    match (old, new) {
        (Document::Object(old), Document::Object(new)) => Some(
            old.iter()
                .filter_map(|(key, old)| Some((old, new.get(key)?)))
                .map(shared)
                .sum(),
        ),
        (Document::List(old), Document::List(new)) => Some(old.iter().zip(new).map(shared).sum()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Origin::{Kept, Moved, New};
    use super::*;

    fn origins(old: &str, new: &str) -> Vec<Origin> {
        let (Ok(Document::List(old)), Ok(Document::List(new))) = (old.parse(), new.parse()) else {
            panic!()
        };
        list(&old, &new)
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
    fn texts_keep_their_ends() {
        assert_eq!(splice("жёлтый 🛰", "жёлтая 🛰"), (4..6, "ая"));
        assert_eq!(splice("aa", "aaa"), (2..2, "a"));
    }
}
