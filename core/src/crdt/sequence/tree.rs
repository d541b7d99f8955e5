//! The tree of insertions, and how the pieces are kept in the order of its walk.
//!
//! A new insertion has nothing in its gaps, so it is one piece. It goes directly beside a piece
//! that is there already:
//!
//! ```text
//! in its gap                                 its piece goes
//! another insertion follows it               before the first piece of that one's subtree
//! it is last, and a character follows        before that character, where the parent is split
//! it is last, in its parent's last gap       after the last piece of the parent's subtree
//! ```

use std::ops::Range;

use super::treap::{Neighbour, Piece, PieceId};
use super::{Insertion, InsertionId, Point, ROOT, Sequence};
use crate::crdt::layout::Content;

impl Sequence {
    /// The insertions that sit in a gap, in order.
    pub(super) fn in_gap(&self, gap: Point) -> &[InsertionId] {
        self.gaps.get(&gap).map_or(&[], Vec::as_slice)
    }

    /// The gap after an insertion's last character.
    pub(super) fn last_gap(&self, insertion: InsertionId) -> Point {
        Point::new(insertion, self.insertions[insertion].length())
    }

    /// The piece that holds a character.
    pub(super) fn piece_at(&self, character: Point) -> PieceId {
        let latest_start = self.starts.range(..=character).next_back();
        let (_, id) = latest_start.expect("every insertion has a piece from 0");
        *id
    }

    /// The piece that holds an insertion's last character.
    pub(super) fn last_piece(&self, insertion: InsertionId) -> PieceId {
        self.piece_at(Point::new(insertion, usize::MAX))
    }

    /// The piece that starts at this character, which is split off if need be.
    fn split(&mut self, character: Point) -> PieceId {
        let id = self.piece_at(character);
        let piece = self.pieces.get(id);
        if piece.start == character.offset {
            return id;
        }
        self.pieces.set_length(id, character.offset - piece.start);
        let rest = Piece {
            start: character.offset,
            length: piece.end() - character.offset,
            ..piece
        };
        let rest = self.pieces.insert(Some(Neighbour::after(id)), rest);
        self.starts.insert(character, rest);
        rest
    }

    /// Adds an insertion to the tree, and its characters to the pieces.
    pub(super) fn place(&mut self, insertion: Insertion) -> InsertionId {
        let id = self.insertions.len();
        let gap = Point::new(insertion.parent, insertion.at);
        // Nothing stops a peer from repeating a tag, so digests break ties.
        let position = self.in_gap(gap).partition_point(|sibling| {
            let sibling = &self.insertions[*sibling];
            (&sibling.tag, sibling.digest) < (&insertion.tag, insertion.digest)
        });
        let neighbour = self.neighbour(gap, position);
        let piece = Piece {
            insertion: id,
            start: 0,
            length: insertion.length(),
            // A place shows only once its item has moved there.
            visible: !matches!(insertion.content, Content::Place(_)),
        };
        let piece = self.pieces.insert(neighbour, piece);
        self.starts.insert(Point::new(id, 0), piece);
        self.gaps.entry(gap).or_default().insert(position, id);
        self.insertions.push(insertion);
        id
    }

    /// Where the piece goes of an insertion that takes this position in a gap. `None` if there are
    /// no pieces yet.
    fn neighbour(&mut self, gap: Point, position: usize) -> Option<Neighbour> {
        if let Some(&next) = self.in_gap(gap).get(position) {
            let first = Point::new(self.leftmost(next), 0);
            return Some(Neighbour::before(self.piece_at(first)));
        }
        if gap.offset < self.insertions[gap.insertion].length() {
            return Some(Neighbour::before(self.split(gap)));
        }
        match self.rightmost(gap.insertion) {
            ROOT => None,
            last => Some(Neighbour::after(self.last_piece(last))),
        }
    }

    /// The insertion with which the walk of a subtree starts.
    fn leftmost(&self, mut insertion: InsertionId) -> InsertionId {
        while let Some(&child) = self.in_gap(Point::new(insertion, 0)).first() {
            insertion = child;
        }
        insertion
    }

    /// The insertion with which the walk of a subtree ends.
    fn rightmost(&self, mut insertion: InsertionId) -> InsertionId {
        while let Some(&child) = self.in_gap(self.last_gap(insertion)).last() {
            insertion = child;
        }
        insertion
    }

    /// Hides some characters of an insertion, or removes the list item that it is.
    pub fn cut(&mut self, insertion: InsertionId, range: Range<usize>) {
        if !self.insertions[insertion].is_text() {
            return self.cut_item(insertion);
        }
        // With a split at either end, the range is made of whole pieces.
        let start = Point::new(insertion, range.start);
        let end = Point::new(insertion, range.end);
        self.split(start);
        if range.end < self.insertions[insertion].length() {
            self.split(end);
        }
        for (_, id) in self.starts.range(start..end) {
            self.pieces.set_visible(*id, false);
        }
    }
}
