//! Following the pointers of one of redb's trees, and reading a list of tables.
//!
//! Only a page that has its checksum is followed. So a walk cannot go round in circles.

use std::collections::BTreeMap;

use super::node::{Node, Pointer, u32_at, u64_at};
use super::pages::{Pages, Place};
use crate::storage::runs::KeyRange;

/// Offsets in a table's definition.
const LENGTH: usize = 1;
const HAS_ROOT: usize = 9;
const ROOT: usize = 10;
const HAS_KEY_WIDTH: usize = 42;
const KEY_WIDTH: usize = 43;

/// Whether to search a page that lacks its checksum for a flipped bit. That is in vain if the
/// pointer is an old one, whose page may have been used again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mend {
    Bits,
    Nothing,
}

/// A page that a walk has come to.
pub struct Visited<'a> {
    pub place: Place,
    pub bytes: &'a [u8],
    /// `None` if it is damaged.
    pub node: Option<Node<'a>>,
    /// The keys that belong in it, or below it.
    pub keys: &'a KeyRange,
}

/// A tree, as a list of tables describes it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Definition {
    /// `None` if it is empty.
    pub root: Option<Pointer>,
    pub length: u64,
    key_width: Option<usize>,
}

impl Definition {
    pub fn parse(bytes: &[u8]) -> Option<Definition> {
        let has_root = *bytes.get(HAS_ROOT)? != 0;
        let has_key_width = *bytes.get(HAS_KEY_WIDTH)? != 0;
        Some(Definition {
            root: has_root.then_some(Pointer::root_at(bytes, ROOT)?),
            length: u64_at(bytes, LENGTH)?,
            key_width: has_key_width.then_some(u32_at(bytes, KEY_WIDTH)?),
        })
    }

    /// Visits each page that can be reached, in the order of keys. Says whether all were sound.
    pub fn walk(self, pages: &Pages, mend: Mend, mut visit: impl FnMut(Visited<'_>)) -> bool {
        let mut is_whole = true;
        let mut waiting = Vec::from_iter(self.root.map(|root| (root, KeyRange::all())));
        while let Some((pointer, keys)) = waiting.pop() {
            let mut bytes = pages.read(pointer.place);
            let checksum = Node::new(&bytes, self.key_width).and_then(Node::checksum);
            let is_sound = checksum == Some(pointer.checksum)
                || (mend == Mend::Bits && pages.mend(pointer, &mut bytes, self.key_width));
            let node = Node::new(&bytes, self.key_width).filter(|_| is_sound);
            if let Some(node) = node {
                waiting.extend(children_with_keys(node, &keys).into_iter().rev());
            }
            is_whole &= is_sound;
            visit(Visited {
                place: pointer.place,
                bytes: &bytes,
                node,
                keys: &keys,
            });
        }
        is_whole
    }
}

fn children_with_keys(node: Node<'_>, keys: &KeyRange) -> Vec<(Pointer, KeyRange)> {
    let mut children = Vec::new();
    let mut start = keys.start.clone();
    for (position, child) in node.children().enumerate() {
        // The least key after a child's last is that key with a zero appended.
        let end = match node.key(position) {
            Some(last) if position < node.count => Some([last, &[0]].concat()),
            _ => keys.end.clone(),
        };
        let start = std::mem::replace(&mut start, end.clone().unwrap_or_default());
        children.push((child, KeyRange { start, end }));
    }
    children
}

/// A list of tables, by name. It is a tree itself.
#[derive(Clone, Debug, Default)]
pub struct Definitions(BTreeMap<Vec<u8>, Definition>);

impl Definitions {
    /// `None` unless all of the list is sound.
    pub fn read(pages: &Pages, root: Option<Pointer>, mend: Mend) -> Option<Definitions> {
        let list = Definition {
            root,
            ..Definition::default()
        };
        let mut definitions = Definitions::default();
        let is_whole = list.walk(pages, mend, |visited| {
            if let Some(node) = visited.node {
                definitions.0.extend(Definitions::in_leaf(node).0);
            }
        });
        is_whole.then_some(definitions)
    }

    pub fn in_leaf(node: Node<'_>) -> Definitions {
        let parsed = node.entries().filter_map(|(name, value)| {
            Some((name.to_vec(), Definition::parse(&node.bytes[value])?))
        });
        Definitions(parsed.collect())
    }

    pub fn get(&self, name: &str) -> Option<Definition> {
        self.0.get(name.as_bytes()).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Definition)> {
        self.0.iter().map(|(name, table)| (&name[..], *table))
    }
}
