//! Where a list item shows: the native form of `list.dl`.
//!
//! An insertion never leaves its gap. To move an item, a device inserts an empty *place* at the
//! destination, and points the item's move register there. Of the item's first insertion and all
//! its places, one at most is visible:
//!
//! ```text
//! pieces                            a's register    the list
//! a   b   c                         unset           a b c
//! (a) b   c   [place 1]             place 1         b c a
//! (a) b [place 2] c (place 1)       place 2         b a c
//! ```
//!
//! One write wins that register, so concurrent moves never show an item twice.

use super::{InsertionId, Point, Sequence};
use crate::crdt::layout::Content;
use crate::model::Digest;

impl Sequence {
    /// Sets the winner of an item's move register: `None` if it has none, and `Some(None)` if the
    /// winner names no place, which leaves the item nowhere.
    pub fn set_move(&mut self, item: Digest, winner: Option<Option<Digest>>) {
        match winner {
            Some(place) => self.moves.insert(item, place),
            None => self.moves.remove(&item),
        };
        self.show_item(item);
    }

    /// For a place, the first insertion of its item, if that has arrived. Otherwise `insertion`.
    pub(super) fn item_of(&self, insertion: InsertionId) -> InsertionId {
        match &self.insertions[insertion].content {
            Content::Place(Some(item)) => self.ids.get(item).copied().unwrap_or(insertion),
            _ => insertion,
        }
    }

    /// The place that an item has moved to, if that has arrived.
    pub(super) fn winning_place(&self, item: Digest) -> Option<InsertionId> {
        let place = self.moves.get(&item)?.as_ref()?;
        self.ids.get(place).copied()
    }

    /// Removes an item, wherever it has moved or will move.
    pub(super) fn cut_item(&mut self, insertion: InsertionId) {
        self.insertions[insertion].is_cut = true;
        if let Some(item) = self.insertions[insertion].digest {
            self.show_item(item);
        }
    }

    /// Notes an edit inside an item, which then shows even if it is a ghost.
    pub(super) fn keep_item(&mut self, insertion: InsertionId) {
        self.insertions[insertion].is_edited = true;
        if let Some(item) = self.insertions[insertion].digest {
            self.show_item(item);
        }
    }

    /// Makes a list item visible at its one place, unless it has been removed. Does nothing for the
    /// digest of anything else.
    pub(super) fn show_item(&mut self, item: Digest) {
        let Some(&first) = self.ids.get(&item) else {
            return;
        };
        let insertion = &self.insertions[first];
        if !matches!(insertion.content, Content::Item(_)) {
            return;
        }
        let is_kept = !insertion.is_cut && (insertion.is_edited || !self.ghosts.contains(&item));
        let winner = self.moves.get(&item).copied();

        let piece_of = |insertion: InsertionId| self.starts[&Point::new(insertion, 0)];
        for &place in self.places.get(&item).into_iter().flatten() {
            let has_won = winner == Some(self.insertions[place].digest);
            self.pieces.set_visible(piece_of(place), is_kept && has_won);
        }
        let is_unmoved = winner.is_none();
        self.pieces
            .set_visible(piece_of(first), is_kept && is_unmoved);
    }
}
