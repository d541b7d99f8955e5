//! Local edits, by index.
//!
//! A transaction edits the sequence first, and writes the facts when it ends. Until then a new
//! insertion is *open*: it has no digest, and typing or a backspace at its end changes it in place.
//! So a word typed letter by letter in one transaction makes one fact.

use std::ops::Range;

use super::{Insertion, InsertionId, Point, ROOT, Sequence};
use crate::crdt::layout::Content;

impl Sequence {
    /// The empty gap directly after the visible character before `index`.
    fn gap_at(&self, index: usize) -> Point {
        let next = if index == 0 {
            self.pieces.first()
        } else {
            let (id, offset) = self.pieces.find(index - 1);
            let piece = self.pieces.get(id);
            let gap = Point::new(piece.insertion, piece.start + offset + 1);
            if self.in_gap(gap).is_empty() {
                return gap;
            }
            self.pieces.next(id)
        };
        let Some(next) = next else {
            return Point::new(ROOT, 0);
        };
        // The gap there is taken, so the next piece, visible or not, starts a subtree in it. The
        // gap before that piece is empty, or else another piece would lie between.
        let piece = self.pieces.get(next);
        Point::new(piece.insertion, piece.start)
    }

    /// Adds an insertion at `index`. It has no digest until it is [named](Sequence::name).
    pub fn insert(&mut self, index: usize, tag: String, content: Content) -> InsertionId {
        let gap = self.gap_at(index);
        self.place(Insertion::new(None, tag, gap, content))
    }

    /// The insertion that one at `index` would go into, and the gap there.
    pub fn anchor_at(&self, index: usize) -> (&Insertion, usize) {
        let gap = self.gap_at(index);
        (&self.insertions[gap.insertion], gap.offset)
    }

    /// Adds an insertion to the root's gap, whatever is there. Its fact then names no other, and so
    /// is the same on every device.
    pub fn insert_at_root(&mut self, tag: String, content: Content) -> InsertionId {
        self.place(Insertion::new(None, tag, Point::new(ROOT, 0), content))
    }

    /// Whether an insertion in the root's gap has this tag, removed or not.
    pub fn has_at_root(&self, tag: &str) -> bool {
        let siblings = self.in_gap(Point::new(ROOT, 0));
        let by_tag = |sibling: &InsertionId| self.insertions[*sibling].tag.as_str().cmp(tag);
        siblings.binary_search_by(by_tag).is_ok()
    }

    /// Adds letters to the end of the unnamed insertion that ends at `index`, if there is one and
    /// it would not grow beyond `longest`. Returns whether it did.
    pub fn extend(&mut self, index: usize, letters: &[char], longest: usize) -> bool {
        let gap = self.gap_at(index);
        let insertion = &mut self.insertions[gap.insertion];
        let is_open = gap.insertion != ROOT && insertion.digest.is_none();
        if !is_open || gap.offset != insertion.length() || gap.offset + letters.len() > longest {
            return false;
        }
        let Content::Text(text) = &mut insertion.content else {
            return false;
        };
        text.extend(letters);
        let id = self.last_piece(gap.insertion);
        let length = self.pieces.get(id).length + letters.len();
        self.pieces.set_length(id, length);
        true
    }

    /// Removes up to `count` visible characters or one item from `index`, as far as one piece goes.
    /// Returns how many, and what must be recorded as cut.
    pub fn remove(
        &mut self,
        index: usize,
        count: usize,
    ) -> (usize, Option<(InsertionId, Range<usize>)>) {
        let (id, offset) = self.pieces.find(index);
        let piece = self.pieces.get(id);
        let insertion = self.item_of(piece.insertion);
        let range = piece.start + offset..piece.start + piece.length.min(offset + count);

        // A backspace at the end of what is still being typed just shortens it, provided that the
        // piece keeps a character and nothing sits in the gap that would go.
        let is_open_end = self.insertions[insertion].digest.is_none()
            && offset > 0
            && range.end == self.insertions[insertion].length()
            && self.in_gap(self.last_gap(insertion)).is_empty();
        if is_open_end && let Content::Text(text) = &mut self.insertions[insertion].content {
            text.truncate(range.start);
            self.pieces.set_length(id, offset);
            return (range.len(), None);
        }
        self.cut(insertion, range.clone());
        (range.len(), Some((insertion, range)))
    }
}
