//! The order of a sequence's characters, removed ones included, as a balanced tree of spans.
//!
//! It is a treap in a flat array. Each node knows how many visible characters lie below it, so finding
//! the nth character, or the index of a span, takes logarithmic time.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

pub type SpanId = u32;
const NONE: SpanId = SpanId::MAX;
pub const BEFORE: usize = 0;
pub const AFTER: usize = 1;

/// Characters that are next to each other both in their run and in the sequence.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub run: usize,
    pub start: usize,
    pub length: usize,
    pub visible: bool,
}

impl Span {
    fn weight(&self) -> usize {
        if self.visible { self.length } else { 0 }
    }
}

#[derive(Clone, Debug)]
struct Node {
    span: Span,
    parent: SpanId,
    children: [SpanId; 2],
    /// The visible characters of the whole subtree.
    total: usize,
}

#[derive(Clone, Debug)]
pub struct Spans {
    nodes: Vec<Node>,
    root: SpanId,
}

impl Default for Spans {
    fn default() -> Spans {
        Spans {
            nodes: Vec::new(),
            root: NONE,
        }
    }
}

fn priority(id: SpanId) -> u64 {
    FixedState::default().hash_one(u64::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

impl Spans {
    fn node(&self, id: SpanId) -> &Node {
        &self.nodes[id as usize]
    }

    fn node_mut(&mut self, id: SpanId) -> &mut Node {
        &mut self.nodes[id as usize]
    }

    fn total(&self, id: SpanId) -> usize {
        if id == NONE { 0 } else { self.node(id).total }
    }

    /// The visible characters.
    pub fn visible(&self) -> usize {
        self.total(self.root)
    }

    pub fn get(&self, id: SpanId) -> Span {
        self.node(id).span
    }

    pub fn set(&mut self, id: SpanId, span: Span) {
        self.node_mut(id).span = span;
        self.recount_upwards(id);
    }

    fn recount(&mut self, id: SpanId) {
        let Node {
            span,
            children: [left, right],
            ..
        } = *self.node(id);
        self.node_mut(id).total = self.total(left) + span.weight() + self.total(right);
    }

    fn recount_upwards(&mut self, mut id: SpanId) {
        while id != NONE {
            self.recount(id);
            id = self.node(id).parent;
        }
    }

    /// The outermost node of a subtree, on one side.
    fn edge(&self, mut id: SpanId, side: usize) -> SpanId {
        while self.node(id).children[side] != NONE {
            id = self.node(id).children[side];
        }
        id
    }

    fn side_of(&self, id: SpanId) -> usize {
        usize::from(self.node(self.node(id).parent).children[AFTER] == id)
    }

    /// Adds a span directly on one side of another. Only the first span has no neighbour.
    pub fn insert(&mut self, neighbour: Option<(SpanId, usize)>, span: Span) -> SpanId {
        let id = self.nodes.len() as SpanId;
        let (parent, side) = match neighbour {
            None => (NONE, BEFORE),
            Some((near, side)) if self.node(near).children[side] == NONE => (near, side),
            Some((near, side)) => (
                self.edge(self.node(near).children[side], 1 - side),
                1 - side,
            ),
        };
        self.nodes.push(Node {
            span,
            parent,
            children: [NONE; 2],
            total: span.weight(),
        });
        self.link(parent, side, id);
        while self.node(id).parent != NONE && priority(id) > priority(self.node(id).parent) {
            self.rotate_up(id);
        }
        self.recount_upwards(id);
        id
    }

    fn link(&mut self, parent: SpanId, side: usize, child: SpanId) {
        if parent == NONE {
            self.root = child
        } else {
            self.node_mut(parent).children[side] = child
        }
        if child != NONE {
            self.node_mut(child).parent = parent;
        }
    }

    fn rotate_up(&mut self, id: SpanId) {
        let (parent, side) = (self.node(id).parent, self.side_of(id));
        let grandparent = self.node(parent).parent;
        self.link(
            grandparent,
            if grandparent == NONE {
                BEFORE
            } else {
                self.side_of(parent)
            },
            id,
        );
        self.link(parent, side, self.node(id).children[1 - side]);
        self.link(id, 1 - side, parent);
        self.recount(parent);
        self.recount(id);
    }

    /// The span of the visible character at `index`, which must exist, and its place in there.
    pub fn find(&self, mut index: usize) -> (SpanId, usize) {
        let mut id = self.root;
        loop {
            let Node {
                span,
                children: [left, right],
                ..
            } = *self.node(id);
            match index.checked_sub(self.total(left)) {
                None => id = left,
                Some(offset) if offset < span.weight() => return (id, offset),
                Some(offset) => (id, index) = (right, offset - span.weight()),
            }
        }
    }

    /// The visible characters before a span.
    pub fn index_of(&self, mut id: SpanId) -> usize {
        let mut index = self.total(self.node(id).children[BEFORE]);
        while self.node(id).parent != NONE {
            let parent = self.node(id).parent;
            index += if self.side_of(id) == AFTER {
                self.total(parent) - self.total(id)
            } else {
                0
            };
            id = parent;
        }
        index
    }

    pub fn first(&self) -> Option<SpanId> {
        (self.root != NONE).then(|| self.edge(self.root, BEFORE))
    }

    pub fn next(&self, mut id: SpanId) -> Option<SpanId> {
        if self.node(id).children[AFTER] != NONE {
            return Some(self.edge(self.node(id).children[AFTER], BEFORE));
        }
        while self.node(id).parent != NONE && self.side_of(id) == AFTER {
            id = self.node(id).parent;
        }
        Some(self.node(id).parent).filter(|parent| *parent != NONE)
    }

    pub fn iter(&self) -> impl Iterator<Item = Span> + '_ {
        std::iter::successors(self.first(), |id| self.next(*id)).map(|id| self.get(id))
    }
}
