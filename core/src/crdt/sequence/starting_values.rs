//! Which starting value a text shows: the native form of `start` in `text.dl`.
//!
//! The first splice of a string makes it an insertion. Two devices that do so with different
//! strings would each bring a whole text. So each marks its insertion with a rank, and only the
//! highest shows, as only one of the strings would have. What was typed into the others stays.

use super::Sequence;
use crate::model::Digest;

#[derive(Clone, Debug)]
pub(super) struct StartingValue {
    pub rank: i64,
    /// The same for all insertions of one string.
    pub tag: String,
    /// `None` for an empty string.
    pub insertion: Option<Digest>,
}

impl Sequence {
    /// How many marks have been taken in. A further one may uncover what
    /// [`settle_starts`](Sequence::settle_starts) has hidden, so it needs a new sequence.
    pub fn start_count(&self) -> usize {
        self.starting_values.len()
    }

    pub fn highest_start_rank(&self) -> Option<i64> {
        self.starting_values.iter().map(|start| start.rank).max()
    }

    /// Hides every starting value but the highest, for good.
    pub fn settle_starts(&mut self) {
        let ranked = self.starting_values.iter();
        let Some((_, highest)) = ranked.map(|start| (start.rank, &start.tag)).max() else {
            return;
        };
        let outranked: Vec<_> = self
            .starting_values
            .iter()
            .filter(|start| start.tag != *highest)
            .filter_map(|start| self.ids.get(&start.insertion?).copied())
            .collect();
        for insertion in outranked {
            self.cut(insertion, 0..self.insertions[insertion].length());
        }
    }
}
