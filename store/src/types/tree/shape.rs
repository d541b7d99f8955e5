//! Reading the tree as `tree.dl` shows it, from the node that is asked about.
//!
//! A node's *link* is its stored parent. Whether the node shows there depends only on the nodes
//! above it, so a listing reads the children and one path up. The paths are remembered, which makes
//! a walk over many nodes linear however deep they lie.
//!
//! Only the root's children cost more. A parent without a place of its own shows there, as does the
//! newest move of a cycle, and finding those takes a look at each node that has children.

use std::collections::{BTreeSet, HashMap};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{FORMER_PARENT, PARENT, ROOT};
use pomodb_core::model::{Value, ValueRef};

use crate::index::keys;
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;
use crate::types::{Place, Reading};

pub type Node = Vec<u8>;

/// What has been found out about the tree of one reading. It is stale after an edit.
#[derive(Default)]
pub struct Paths {
    /// For nodes that have only a former parent: whether they have come back with it.
    returned: HashMap<Node, bool>,
    /// By node: where the cycle above it is broken, if there is one.
    breaks: HashMap<Node, Option<Node>>,
}

pub struct Tree<'a> {
    pub reading: Reading<'a>,
    pub paths: &'a mut Paths,
}

pub(super) fn register<'a>(node: &'a [u8], attribute: &'static str) -> Place<'a> {
    Place {
        entity: node,
        attribute: ValueRef::String(attribute),
    }
}

fn is_root(node: &[u8]) -> bool {
    node == ROOT.as_bytes()
}

/// The node that a value names, if it is spelled as queries spell it.
fn node_named(value: ValueRef<'_>) -> Option<Node> {
    let name = value.content()?;
    (value == ValueRef::entity(name)).then(|| name.to_vec())
}

impl Tree<'_> {
    /// The parent under which a node shows.
    pub fn parent(&mut self, node: &[u8]) -> Result<Option<Node>> {
        let is_under_root = match self.link(node)? {
            Some(parent) if self.cycle_break(node)?.as_deref() != Some(node) => {
                return Ok(Some(parent));
            }
            Some(_) => true,
            None => !is_root(node) && !self.linked_children(node, 1)?.is_empty(),
        };
        Ok(is_under_root.then(|| ROOT.into()))
    }

    /// The nodes that show under a node.
    pub fn children(&mut self, node: &[u8]) -> Result<Vec<Node>> {
        let mut children = self.linked_children(node, usize::MAX)?;
        if is_root(node) {
            let parents = self.linked_parents()?;
            children.extend(self.strays(&parents)?);
        } else if !children.is_empty()
            && let Some(broken) = self.cycle_break(node)?
        {
            children.retain(|child| *child != broken);
        }
        Ok(children)
    }

    /// Every node that may be in the tree.
    pub fn nodes(&mut self) -> Result<BTreeSet<Node>> {
        let mut nodes = self.linked_parents()?;
        for attribute in [PARENT, FORMER_PARENT] {
            let prefix = keys::attribute(ValueRef::String(attribute));
            self.reading.holders(prefix, |node| {
                nodes.insert(node.to_vec());
                Ok(true)
            })?;
        }
        Ok(nodes)
    }

    /// A node's stored parent: that of its latest move, or the one that it has come back with.
    pub fn link(&mut self, node: &[u8]) -> Result<Option<Node>> {
        if let Some(parent) = self.moved_under(node)? {
            return Ok(Some(parent));
        }
        match self.former_parent(node)? {
            Some(parent) if self.is_placed(&parent)? => Ok(Some(parent)),
            _ => Ok(None),
        }
    }

    /// Up to `most` of the nodes whose link is `parent`.
    pub fn linked_children(&mut self, parent: &[u8], most: usize) -> Result<Vec<Node>> {
        let reading = self.reading;
        let mut children = BTreeSet::new();
        // Says whether more are wanted.
        let mut consider = |node: &[u8]| {
            if children.len() < most && self.link(node)?.as_deref() == Some(parent) {
                children.insert(node.to_vec());
            }
            Ok(children.len() < most)
        };
        let drafted = reading.draft.children.get(parent).into_iter().flatten();
        for node in drafted.rev() {
            if !consider(node)? {
                break;
            }
        }
        for attribute in [PARENT, FORMER_PARENT] {
            reading.holders(under(attribute, parent), &mut consider)?;
        }
        Ok(children.into_iter().collect())
    }

    /// The nodes that were removed along with `parent`, whether or not they have come back.
    pub fn former_children(&self, parent: &[u8]) -> Result<BTreeSet<Node>> {
        let drafted = self.reading.draft.children.get(parent);
        let mut candidates: BTreeSet<Node> = drafted.into_iter().flatten().cloned().collect();
        self.reading.holders(under(FORMER_PARENT, parent), |node| {
            candidates.insert(node.to_vec());
            Ok(true)
        })?;
        let mut children = BTreeSet::new();
        for node in candidates {
            if self.former_parent(&node)?.as_deref() == Some(parent) {
                children.insert(node);
            }
        }
        Ok(children)
    }

    /// If the links from a node lead into a cycle: the node of it that shows under the root.
    pub fn cycle_break(&mut self, node: &[u8]) -> Result<Option<Node>> {
        let mut path: Vec<Node> = Vec::new();
        let mut positions: HashMap<Node, usize> = HashMap::new();
        let mut next = Some(node.to_vec());
        let outcome = loop {
            let Some(node) = next else { break None };
            if let Some(known) = self.paths.breaks.get(&node) {
                break known.clone();
            }
            if let Some(&start) = positions.get(&node) {
                break self.last_moved(&path[start..])?;
            }
            next = self.link(&node)?;
            positions.insert(node.clone(), path.len());
            path.push(node);
        };
        // The first is often a leaf, which no other path will cross.
        let above = path.into_iter().skip(1);
        self.paths
            .breaks
            .extend(above.map(|node| (node, outcome.clone())));
        Ok(outcome)
    }

    fn last_moved(&self, cycle: &[Node]) -> Result<Option<Node>> {
        let mut newest = None;
        for node in cycle {
            let attribute = match self.moved_under(node)? {
                Some(_) => PARENT,
                None => FORMER_PARENT,
            };
            let key = register(node, attribute).key();
            newest = newest.max(Some((self.reading.view.winning_rank(&key)?, node)));
        }
        Ok(newest.map(|(_, node)| node.clone()))
    }

    fn moved_under(&self, node: &[u8]) -> Result<Option<Node>> {
        if is_root(node) {
            return Ok(None);
        }
        let parent = self.reading.register(register(node, PARENT))?;
        Ok(parent.and_then(|parent| node_named((&parent).into())))
    }

    fn former_parent(&self, node: &[u8]) -> Result<Option<Node>> {
        let note = register(node, FORMER_PARENT);
        if is_root(node) || self.reading.register(note)?.is_none() {
            return Ok(None);
        }
        let mut parent = None;
        self.reading
            .slots(KeyRange::prefix(note.key()), |_, values| {
                if !values.contains(&ValueRef::Boolean(false)) {
                    parent = values.first().copied().and_then(node_named);
                }
            })?;
        Ok(parent)
    }

    /// Whether a node has been moved somewhere, or its former parents lead to one that has.
    fn is_placed(&mut self, node: &[u8]) -> Result<bool> {
        let mut path = Vec::new();
        let mut node = node.to_vec();
        let is_placed = loop {
            if let Some(known) = self.paths.returned.get(&node) {
                break *known;
            }
            if self.moved_under(&node)?.is_some() {
                break true;
            }
            let Some(parent) = self.former_parent(&node)? else {
                break false;
            };
            // This also ends the walk if it comes round again.
            self.paths.returned.insert(node.clone(), false);
            path.push(std::mem::replace(&mut node, parent));
        };
        let walked = path.into_iter().map(|node| (node, is_placed));
        self.paths.returned.extend(walked);
        Ok(is_placed)
    }

    /// Every node that another has been moved under. It seeks from one to the next in the index.
    fn linked_parents(&self) -> Result<BTreeSet<Node>> {
        let attribute = keys::attribute(ValueRef::String(PARENT));
        let mut parents = BTreeSet::new();
        let mut scratch = Vec::new();
        for index in self.reading.value_indexes() {
            let mut rest = KeyRange::prefix(attribute.clone());
            let mut entries = self.reading.view.scan(*index, rest.clone())?;
            while let Some((key, _)) = entries.next()? {
                let parts = keys::split_value(key)?;
                let node = Reader(parts.entity).ordered_bytes(&mut scratch)?;
                let Some(parent) = self.moved_under(node)? else {
                    continue;
                };
                // The key may be that of an earlier or a losing move, or of several long names.
                let name = ValueRef::entity(&parent);
                let is_done = keys::holds_whole(name)
                    && keys::attribute_value(&attribute, name) == parts.attribute_value;
                if is_done && let Some(next) = KeyRange::after(parts.attribute_value) {
                    rest.start = next;
                    entries = self.reading.view.scan(*index, rest.clone())?;
                }
                parents.insert(parent);
            }
        }
        Ok(parents)
    }

    /// The nodes that show under the root without a link to it, given all that have children.
    fn strays(&mut self, parents: &BTreeSet<Node>) -> Result<BTreeSet<Node>> {
        let mut strays = BTreeSet::new();
        for node in parents.iter().filter(|node| !is_root(node)) {
            match self.link(node)? {
                Some(_) => strays.extend(self.cycle_break(node)?),
                None => _ = strays.insert(node.clone()),
            }
        }
        Ok(strays)
    }
}

/// What the keys of the values index start with, for the registers that name this node.
fn under(attribute: &str, node: &[u8]) -> Vec<u8> {
    let attribute = keys::attribute(ValueRef::String(attribute));
    keys::attribute_value(&attribute, ValueRef::entity(node))
}

pub(super) fn name(node: &[u8]) -> Value {
    ValueRef::entity(node).to_value()
}
