//! The order of a sequence's characters, removed ones included, as a balanced tree of pieces.
//!
//! Read from left to right, the tree gives the pieces in order. It has no keys: a piece is added
//! beside another. Each node knows how many visible characters its subtree has, so finding the nth
//! character, or the index of a piece, takes logarithmic time. Here is "he!zllo", from which "XY"
//! has been removed:
//!
//! ```text
//!             ("XY") 7
//!            /        \
//!       "he" 3        "llo" 4
//!            \        /
//!          "!" 1    "z" 1
//! ```
//!
//! To find character 5, pass the 3 on the left and the hidden "XY", and look for character 2 on the
//! right. There, pass the 1 on the left. What remains is character 1 of "llo".
//!
//! The tree is a treap. Each node has a pseudo-random priority, and none is above its parent's. A
//! new node starts as a leaf and is rotated up until that holds. The shape is then that of a tree
//! built in random order, however the text was typed. Nodes lie in one array and are never
//! removed, so a piece keeps its number.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// A position in the array of nodes.
pub type PieceId = u32;
/// Stands for a missing child, and for the root's parent.
const NONE: PieceId = PieceId::MAX;

/// Characters that are next to each other both in their insertion and in the sequence.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    /// The number of the insertion.
    pub insertion: usize,
    /// The offset of the first character in the insertion.
    pub start: usize,
    pub length: usize,
    pub visible: bool,
}

impl Piece {
    /// The offset after the last character.
    pub fn end(&self) -> usize {
        self.start + self.length
    }

    /// The visible characters.
    fn weight(&self) -> usize {
        if self.visible { self.length } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

impl Side {
    fn opposite(self) -> Side {
        match self {
            Side::Left => Side::Right,
            Side::Right => Side::Left,
        }
    }
}

/// Where a new piece goes: directly on one side of another.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    piece: PieceId,
    side: Side,
}

impl Neighbour {
    pub fn before(piece: PieceId) -> Neighbour {
        let side = Side::Left;
        Neighbour { piece, side }
    }

    pub fn after(piece: PieceId) -> Neighbour {
        let side = Side::Right;
        Neighbour { piece, side }
    }
}

#[derive(Clone, Debug)]
struct Node {
    piece: Piece,
    parent: PieceId,
    /// By [`Side`].
    children: [PieceId; 2],
    /// The visible characters of the whole subtree.
    total: usize,
}

#[derive(Clone, Debug)]
pub struct Treap {
    nodes: Vec<Node>,
    root: PieceId,
}

impl Default for Treap {
    fn default() -> Treap {
        Treap {
            nodes: Vec::new(),
            root: NONE,
        }
    }
}

/// A hash of the node's number, which needs neither storage nor a source of randomness.
fn priority(id: PieceId) -> u64 {
    /// The fractional bits of the golden ratio, which set consecutive numbers far apart.
    const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
    FixedState::default().hash_one(u64::from(id).wrapping_mul(MULTIPLIER))
}

impl Treap {
    /// The visible characters.
    pub fn visible(&self) -> usize {
        self.total(self.root)
    }

    pub fn get(&self, id: PieceId) -> Piece {
        self.node(id).piece
    }

    pub fn set_length(&mut self, id: PieceId, length: usize) {
        self.node_mut(id).piece.length = length;
        self.recount_upwards(id);
    }

    pub fn set_visible(&mut self, id: PieceId, visible: bool) {
        self.node_mut(id).piece.visible = visible;
        self.recount_upwards(id);
    }

    /// Adds a piece. Only the first has no neighbour.
    pub fn insert(&mut self, neighbour: Option<Neighbour>, piece: Piece) -> PieceId {
        let id = self.nodes.len() as PieceId;
        let (parent, side) = match neighbour {
            Some(neighbour) => self.free_position(neighbour),
            None => (NONE, Side::Left),
        };
        self.nodes.push(Node {
            piece,
            parent,
            children: [NONE; 2],
            total: piece.weight(),
        });
        self.attach(parent, side, id);
        while self.parent(id) != NONE && priority(id) > priority(self.parent(id)) {
            self.rotate_up(id);
        }
        self.recount_upwards(id);
        id
    }

    /// The piece of the visible character at `index`, which must exist, and its offset there.
    pub fn find(&self, mut index: usize) -> (PieceId, usize) {
        let mut id = self.root;
        loop {
            let left = self.child(id, Side::Left);
            let Some(offset) = index.checked_sub(self.total(left)) else {
                id = left;
                continue;
            };
            let weight = self.node(id).piece.weight();
            if offset < weight {
                return (id, offset);
            }
            index = offset - weight;
            id = self.child(id, Side::Right);
        }
    }

    /// The visible characters before a piece.
    pub fn index_of(&self, mut id: PieceId) -> usize {
        let mut index = self.total(self.child(id, Side::Left));
        while self.parent(id) != NONE {
            let parent = self.parent(id);
            // Seen from a right child, the parent and all on its left come earlier.
            if self.side_of(id) == Side::Right {
                index += self.total(parent) - self.total(id);
            }
            id = parent;
        }
        index
    }

    /// The first piece, visible or not.
    pub fn first(&self) -> Option<PieceId> {
        (self.root != NONE).then(|| self.outermost(self.root, Side::Left))
    }

    /// The piece after another, visible or not.
    pub fn next(&self, mut id: PieceId) -> Option<PieceId> {
        let right = self.child(id, Side::Right);
        if right != NONE {
            return Some(self.outermost(right, Side::Left));
        }
        // The next is the nearest ancestor that has this piece on its left.
        while self.parent(id) != NONE && self.side_of(id) == Side::Right {
            id = self.parent(id);
        }
        match self.parent(id) {
            NONE => None,
            ancestor => Some(ancestor),
        }
    }

    /// All the pieces, in order.
    pub fn iter(&self) -> impl Iterator<Item = Piece> + '_ {
        std::iter::successors(self.first(), |id| self.next(*id)).map(|id| self.get(id))
    }

    fn node(&self, id: PieceId) -> &Node {
        &self.nodes[id as usize]
    }

    fn node_mut(&mut self, id: PieceId) -> &mut Node {
        &mut self.nodes[id as usize]
    }

    fn parent(&self, id: PieceId) -> PieceId {
        self.node(id).parent
    }

    fn child(&self, id: PieceId, side: Side) -> PieceId {
        self.node(id).children[side as usize]
    }

    /// Which child of its parent a node is. It must not be the root.
    fn side_of(&self, id: PieceId) -> Side {
        if self.child(self.parent(id), Side::Right) == id {
            Side::Right
        } else {
            Side::Left
        }
    }

    /// The first or last node of a subtree.
    fn outermost(&self, mut id: PieceId, side: Side) -> PieceId {
        while self.child(id, side) != NONE {
            id = self.child(id, side);
        }
        id
    }

    /// The parent, and its side, where a new leaf is next in order to a neighbour.
    fn free_position(&self, Neighbour { piece, side }: Neighbour) -> (PieceId, Side) {
        match self.child(piece, side) {
            NONE => (piece, side),
            // A subtree hangs on that side, so the leaf goes at its near end.
            subtree => (self.outermost(subtree, side.opposite()), side.opposite()),
        }
    }

    /// Makes `child`, which may be none, a child of `parent`. Without a parent, it is the root.
    fn attach(&mut self, parent: PieceId, side: Side, child: PieceId) {
        if parent == NONE {
            self.root = child;
        } else {
            self.node_mut(parent).children[side as usize] = child;
        }
        if child != NONE {
            self.node_mut(child).parent = parent;
        }
    }

    /// Lifts a node above its parent, and keeps the order of the pieces.
    ///
    /// ```text
    ///       parent            id
    ///       /    \           /  \
    ///      id     c    →    a   parent
    ///     /  \                  /    \
    ///    a   inner           inner    c
    /// ```
    fn rotate_up(&mut self, id: PieceId) {
        let parent = self.parent(id);
        let side = self.side_of(id);
        let inner = self.child(id, side.opposite());
        let grandparent = self.parent(parent);
        let parent_side = match grandparent {
            NONE => Side::Left,
            _ => self.side_of(parent),
        };
        self.attach(grandparent, parent_side, id);
        self.attach(parent, side, inner);
        self.attach(id, side.opposite(), parent);
        // The old parent is now below, so it is counted first.
        self.recount(parent);
        self.recount(id);
    }

    fn total(&self, id: PieceId) -> usize {
        if id == NONE { 0 } else { self.node(id).total }
    }

    /// Works out a node's total from those of its children.
    fn recount(&mut self, id: PieceId) {
        let node = self.node(id);
        let [left, right] = node.children;
        let total = self.total(left) + node.piece.weight() + self.total(right);
        self.node_mut(id).total = total;
    }

    fn recount_upwards(&mut self, mut id: PieceId) {
        while id != NONE {
            self.recount(id);
            id = self.parent(id);
        }
    }
}
