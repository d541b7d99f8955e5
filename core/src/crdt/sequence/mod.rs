//! A list or text in memory: the native form of `sequence.dl`.
//!
//! An index cannot say where something was typed, because other devices insert before it meanwhile.
//! So each *insertion*, a string typed in one go or one list item, names a place in an earlier
//! insertion. One of n characters has n + 1 *gaps*: gap i is before its character i, and gap n is
//! after its end. The insertions thus form a tree, under an empty root with one gap, and the
//! sequence is a walk of that tree. This is Fugue (Weidner and Kleppmann, 2023), with insertions
//! where it has single characters.
//!
//! Two devices start from "hello". One types "XY" after "he", and later "!" in front of that. The
//! other, meanwhile, types "z" after "he":
//!
//! ```text
//! root
//! └─ gap 0: "hello"
//!           ├─ gap 2: "XY"             tag "4f"
//!           │         └─ gap 0: "!"
//!           └─ gap 2: "z"              tag "c1"
//!
//! the walk:  "he"  "!"  "XY"  "z"  "llo"
//! ```
//!
//! A device inserts only into a gap that it sees as empty. It saw "XY" in gap 2, so "!" went into
//! the first gap of "XY". Insertions share a gap only if they are concurrent, and are then in the
//! order of their random tags. What is typed in one place, forwards or backwards, is therefore one
//! subtree, and never interleaves with what another device typed there.
//!
//! Removing only hides characters, since later insertions may name their gaps. So a sequence takes
//! memory for all that it ever held.
//!
//! The tree can be as deep as the text is long, so it is never walked whole. The outcome of the
//! walk is kept, as *pieces* like the five above, in a balanced tree (`treap`). `tree` finds where
//! a new insertion goes among the pieces, `merge` takes in stored facts, `edit` serves local edits,
//! `items` decides where a list item shows, and `starting_values` which of those a text has.

mod edit;
mod items;
mod merge;
mod starting_values;
mod treap;
mod tree;

use std::collections::BTreeMap;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use self::starting_values::StartingValue;
use self::treap::{Piece, PieceId, Treap};
use super::layout::{Content, Meaning};
use crate::model::Digest;

/// A position in [`Sequence::insertions`]. Insertion 0 is the root, which is empty and so has one
/// gap. Each replica numbers the others in the order in which it placed them.
pub type InsertionId = usize;
const ROOT: InsertionId = 0;

/// A string that was typed in one go, a list item, or a place for a list item to move to.
#[derive(Clone, Debug)]
pub struct Insertion {
    /// That of its fact. `None` for the root, and while the transaction that is typing it is open.
    pub digest: Option<Digest>,
    /// Orders it among the insertions in the same gap.
    pub tag: String,
    /// The insertion that it went into.
    pub parent: InsertionId,
    /// The gap of `parent` that it sits in.
    pub at: usize,
    pub content: Content,
    /// For a list item: whether it has been removed.
    is_cut: bool,
    /// For a list item: whether an edit inside it keeps it, even as a ghost.
    is_edited: bool,
}

impl Insertion {
    fn new(digest: Option<Digest>, tag: String, gap: Point, content: Content) -> Insertion {
        Insertion {
            digest,
            tag,
            parent: gap.insertion,
            at: gap.offset,
            content,
            is_cut: false,
            is_edited: false,
        }
    }

    fn is_text(&self) -> bool {
        matches!(self.content, Content::Text(_))
    }

    /// Its characters, removed ones included. A list item or a place counts as one.
    fn length(&self) -> usize {
        match &self.content {
            Content::Text(letters) => letters.len(),
            Content::Item(_) | Content::Place(_) => 1,
        }
    }
}

/// A character of an insertion, or the gap before that character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    insertion: InsertionId,
    offset: usize,
}

impl Point {
    fn new(insertion: InsertionId, offset: usize) -> Point {
        Point { insertion, offset }
    }
}

/// The order of one list or text. Where these docs speak of characters, a list has items.
#[derive(Clone, Debug)]
pub struct Sequence {
    insertions: Vec<Insertion>,
    /// All the characters in order, removed ones included.
    pieces: Treap,
    /// Each piece, under its first character.
    starts: BTreeMap<Point, PieceId>,
    /// The insertions in each gap that has any, in order.
    gaps: BTreeMap<Point, Vec<InsertionId>>,
    /// The insertion that each fact made.
    ids: HashMap<Digest, InsertionId, FixedState>,
    /// The winning place of each list item that has been moved. `None` if that move is malformed.
    moves: HashMap<Digest, Option<Digest>, FixedState>,
    /// The places made for each list item.
    places: HashMap<Digest, Vec<InsertionId>, FixedState>,
    /// Void insertions. They show nothing, but others sit in their gaps.
    ghosts: HashSet<Digest, FixedState>,
    /// The strings that have been made into this text.
    starting_values: Vec<StartingValue>,
    /// Facts whose cause has not arrived, by that cause.
    waiting: HashMap<Digest, Vec<(Digest, Meaning)>, FixedState>,
}

impl Default for Sequence {
    fn default() -> Sequence {
        let empty = Content::Text(Vec::new());
        let root = Insertion::new(None, String::new(), Point::new(ROOT, 0), empty);
        Sequence {
            insertions: vec![root],
            pieces: Treap::default(),
            starts: BTreeMap::new(),
            gaps: BTreeMap::new(),
            ids: HashMap::default(),
            moves: HashMap::default(),
            places: HashMap::default(),
            ghosts: HashSet::default(),
            starting_values: Vec::new(),
            waiting: HashMap::default(),
        }
    }
}

impl Sequence {
    /// The visible characters or items.
    pub fn len(&self) -> usize {
        self.pieces.visible()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every insertion, each after its parent.
    pub fn insertions(&self) -> &[Insertion] {
        &self.insertions
    }

    /// The visible characters of a text.
    pub fn text(&self) -> String {
        let letters = |piece: Piece| match &self.insertions[piece.insertion].content {
            Content::Text(letters) if piece.visible => &letters[piece.start..piece.end()],
            _ => &[],
        };
        self.pieces.iter().flat_map(letters).collect()
    }

    /// The insertion of each list item, in order. A moved item is still its first insertion.
    pub fn items(&self) -> impl Iterator<Item = &Insertion> {
        self.pieces
            .iter()
            .filter(|piece| piece.visible)
            .map(|piece| &self.insertions[self.item_of(piece.insertion)])
    }

    /// The insertion of the character or item at `index`, which must exist, and its offset there.
    pub fn at(&self, index: usize) -> (InsertionId, usize) {
        let (id, offset) = self.pieces.find(index);
        let piece = self.pieces.get(id);
        (self.item_of(piece.insertion), piece.start + offset)
    }

    /// The index of the character or item at `offset` in the insertion that `fact` made. If it has
    /// been removed, that of the next one.
    pub fn index_of(&self, fact: Digest, offset: usize) -> Option<usize> {
        let insertion = match self.winning_place(fact) {
            Some(place) => place,
            None => *self.ids.get(&fact)?,
        };
        if offset >= self.insertions[insertion].length() {
            return None;
        }
        let id = self.piece_at(Point::new(insertion, offset));
        let piece = self.pieces.get(id);
        let mut index = self.pieces.index_of(id);
        if piece.visible {
            index += offset - piece.start;
        }
        Some(index)
    }
}
