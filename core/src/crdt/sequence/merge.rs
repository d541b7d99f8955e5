//! Taking in stored facts, which may come in any order and more than once.
//!
//! A fact names as its one cause the insertion that it goes into, cuts or keeps. If that has not
//! arrived, the fact waits for it. A malformed fact is ignored, exactly where the rules ignore it.

use super::starting_values::StartingValue;
use super::{Insertion, InsertionId, Point, ROOT, Sequence};
use crate::crdt::layout::{Content, Meaning};
use crate::model::Digest;

/// A fact whose cause is in place.
struct Ready {
    cause: InsertionId,
    fact: Digest,
    meaning: Meaning,
}

impl Sequence {
    /// Takes in a stored fact. Facts may come in any order and more than once. Moves go through
    /// [`set_move`](Sequence::set_move).
    pub fn add(&mut self, fact: Digest, causes: &[Digest], meaning: Meaning) {
        if let Meaning::Start { tag, rank } = meaning {
            let insertion = match causes {
                [cause] => Some(*cause),
                _ => None,
            };
            self.starting_values.push(StartingValue {
                rank,
                tag,
                insertion,
            });
            return;
        }
        let cause = match (causes, &meaning) {
            ([], Meaning::Insertion { .. }) => ROOT,
            ([cause], Meaning::Insertion { .. } | Meaning::Cut { .. } | Meaning::Edited) => {
                let Some(&insertion) = self.ids.get(cause) else {
                    let waiting = self.waiting.entry(*cause).or_default();
                    waiting.push((fact, meaning));
                    return;
                };
                insertion
            }
            _ => return,
        };
        // One fact can release a chain of any length, which recursion might not have stack for.
        let mut ready = vec![Ready {
            cause,
            fact,
            meaning,
        }];
        while let Some(next) = ready.pop() {
            let arrived = next.fact;
            if let Some(insertion) = self.apply(next)
                && let Some(released) = self.waiting.remove(&arrived)
            {
                ready.extend(released.into_iter().map(|(fact, meaning)| Ready {
                    cause: insertion,
                    fact,
                    meaning,
                }));
            }
        }
    }

    /// Takes in a void fact from which one that counts descends. Only an insertion matters then,
    /// for the sake of its gaps.
    pub fn add_ghost(&mut self, fact: Digest, causes: &[Digest], meaning: Meaning) {
        if matches!(meaning, Meaning::Insertion { .. }) {
            self.ghosts.insert(fact);
            self.add(fact, causes, meaning);
        }
    }

    /// Applies a fact, and returns the insertion that it made, if any.
    fn apply(&mut self, ready: Ready) -> Option<InsertionId> {
        let cause = ready.cause;
        let cause_length = self.insertions[cause].length() as i64;
        match ready.meaning {
            Meaning::Insertion { tag, at, content } => {
                if !(0..=cause_length).contains(&at) || self.ids.contains_key(&ready.fact) {
                    return None;
                }
                let gap = Point::new(cause, at as usize);
                return Some(self.add_insertion(ready.fact, tag, gap, content));
            }
            Meaning::Cut { start, length } if (0..cause_length).contains(&start) && length > 0 => {
                let end = start.saturating_add(length).min(cause_length);
                self.cut(cause, start as usize..end as usize);
            }
            Meaning::Edited => self.keep_item(cause),
            _ => {}
        }
        None
    }

    fn add_insertion(
        &mut self,
        fact: Digest,
        tag: String,
        gap: Point,
        content: Content,
    ) -> InsertionId {
        let id = self.place(Insertion::new(Some(fact), tag, gap, content));
        self.name(id, fact);
        // A ghost's text is hidden for good. Whether its list item shows is up to `show_item`.
        if self.ghosts.contains(&fact) && self.insertions[id].is_text() {
            self.cut(id, 0..self.insertions[id].length());
        }
        id
    }

    /// Gives a new insertion its fact's digest, by which other facts refer to it.
    pub fn name(&mut self, insertion: InsertionId, fact: Digest) {
        self.insertions[insertion].digest = Some(fact);
        self.ids.insert(fact, insertion);
        if let Content::Place(Some(item)) = self.insertions[insertion].content {
            self.places.entry(item).or_default().push(insertion);
        }
        // A move may have arrived before the item or the place that it names.
        let item = &self.insertions[self.item_of(insertion)];
        self.show_item(item.digest.unwrap_or(fact));
    }
}
