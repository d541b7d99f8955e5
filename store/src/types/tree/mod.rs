//! Trees whose nodes move: see `tree.dl`.
//!
//! A node's parent is a register, so its latest move wins. Two moves that are each fine can close a
//! cycle together. The rules then show the newest move of the cycle as one to the root:
//!
//! ```text
//! at first      device 1       device 2, later    stored             shown
//! root          root           root               a's parent is b    root
//! ├ a           └ b            └ a                b's parent is a    └ b
//! └ b             └ a            └ b                                   └ a
//! ```
//!
//! A removal retracts the parent of every node below, and notes each as a *former parent*. Those
//! notes bring a folder's contents back if another device has moved the folder out meanwhile.
//!
//! `shape` reads the tree as the rules show it, without running them. This file edits it.

mod shape;

use pomodb_core::crdt::layout::{FORMER_PARENT, PARENT, ROOT};
use pomodb_core::{ErrorKind, Result};
pub use shape::{Node, Paths, Tree};

use self::shape::{name, register};
use super::Editor;

/// Looking through this many nodes below one that moves is tried before looking above it, which may
/// be a long way.
const SMALL_SUBTREE: usize = 32;

impl Editor<'_> {
    pub fn move_node(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        let is_harmless = self.tree(|tree| tree.is_small_subtree_without(node, parent))?;
        if node == ROOT.as_bytes()
            || (!is_harmless && self.tree(|tree| tree.is_at_or_above(node, parent))?)
        {
            return Err(ErrorKind::Cycle.error(format!(
                "moving {} under {} would put it below itself",
                name(node),
                name(parent)
            )));
        }
        if !is_harmless {
            self.break_cycle_above(parent)?;
            self.break_cycle_above(node)?;
        }
        // A node that is placed anew after its removal starts empty.
        if self.tree(|tree| tree.link(node))?.is_none() {
            for child in self.tree(|tree| tree.former_children(node))? {
                self.retract(register(&child, FORMER_PARENT).key())?;
            }
        }
        self.set_parent(node, parent)
    }

    /// Takes a node out of the tree, with all that is below it.
    pub fn remove_node(&mut self, node: &[u8]) -> Result<()> {
        let mut below = self.tree(|tree| tree.links_below(node, usize::MAX))?;
        if below.iter().any(|link| link.node == node) {
            self.break_cycle_above(node)?;
            below = self.tree(|tree| tree.links_below(node, usize::MAX))?;
        }
        if self.tree(|tree| tree.link(node))?.is_some() {
            self.retract(register(node, PARENT).key())?;
            self.write(node, FORMER_PARENT.into(), false.into())?;
        }
        for Link { node, parent } in below {
            self.retract(register(&node, PARENT).key())?;
            self.write(&node, FORMER_PARENT.into(), name(&parent))?;
            self.draft.children.entry(parent).or_default().push(node);
        }
        Ok(())
    }

    /// [`remove_node`](Self::remove_node) for an entity that is deleted, and mostly is no node.
    pub(super) fn remove_if_node(&mut self, entity: &[u8]) -> Result<()> {
        if self.draft.has_stored_tree.is_none() {
            self.draft.has_stored_tree = Some(self.reading().may_have_attribute(PARENT)?);
        }
        let may_have_tree =
            self.draft.has_stored_tree == Some(true) || !self.draft.children.is_empty();
        // The root may have attributes, but the whole tree is not one of them.
        if may_have_tree && entity != ROOT.as_bytes() {
            self.remove_node(entity)?;
        }
        Ok(())
    }

    fn tree<T>(&self, read: impl FnOnce(&mut Tree<'_>) -> Result<T>) -> Result<T> {
        read(&mut Tree {
            reading: self.reading(),
            paths: &mut Paths::default(),
        })
    }

    fn set_parent(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        self.write(node, PARENT.into(), name(parent))?;
        let siblings = self.draft.children.entry(parent.to_vec()).or_default();
        siblings.push(node.to_vec());
        self.retract(register(node, FORMER_PARENT).key())
    }

    /// Writes down where the rules have broken a cycle above a node. Otherwise an edit that opens
    /// the cycle elsewhere would make that node jump from the root back to its stored parent.
    fn break_cycle_above(&mut self, node: &[u8]) -> Result<()> {
        match self.tree(|tree| tree.cycle_break(node))? {
            Some(broken) => self.set_parent(&broken, ROOT.as_bytes()),
            None => Ok(()),
        }
    }
}

struct Link {
    node: Node,
    parent: Node,
}

impl Tree<'_> {
    /// The links that lead up to `top`, or `most` of them. On a cycle, its own is among them.
    fn links_below(&mut self, top: &[u8], most: usize) -> Result<Vec<Link>> {
        let mut links = Vec::new();
        let mut waiting = vec![top.to_vec()];
        while links.len() < most
            && let Some(parent) = waiting.pop()
        {
            for node in self.linked_children(&parent, most - links.len())? {
                if node != top {
                    waiting.push(node.clone());
                }
                let parent = parent.clone();
                links.push(Link { node, parent });
            }
        }
        Ok(links)
    }

    /// Whether `top` has few nodes below it, is on no cycle, and is not at or above `other`.
    fn is_small_subtree_without(&mut self, top: &[u8], other: &[u8]) -> Result<bool> {
        let below = self.links_below(top, SMALL_SUBTREE)?;
        let is_neither = |link: &Link| link.node != top && link.node != other;
        Ok(top != other && below.len() < SMALL_SUBTREE && below.iter().all(is_neither))
    }

    /// Whether `node` shows on the way up from `other`.
    fn is_at_or_above(&mut self, node: &[u8], other: &[u8]) -> Result<bool> {
        let broken = self.cycle_break(other)?;
        let mut next = Some(other.to_vec());
        while let Some(above) = next {
            if above == node {
                return Ok(true);
            }
            if broken.as_ref() == Some(&above) {
                break;
            }
            next = self.link(&above)?;
        }
        Ok(false)
    }
}
