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
//! The edits here follow the parents as the rules show them, without running the rules.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::layout::{PARENT, ROOT};
use pomodb_core::engine::algebra::{Scan, Source};
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::program::Stored;
use pomodb_core::{ErrorKind, Result};

use super::{Editor, Place};

type Node = Vec<u8>;

/// The way up from a node, as the rules show it.
struct Ancestry {
    /// The node and then its ancestors.
    path: Vec<Node>,
    /// Whether the last of them is where the rules have broken a cycle.
    ends_in_cycle: bool,
}

fn parent_slot(node: &[u8]) -> Place<'_> {
    Place {
        entity: node,
        attribute: ValueRef::String(PARENT),
    }
}

fn name(node: &[u8]) -> Value {
    ValueRef::entity(node).to_value()
}

impl Editor<'_> {
    pub fn move_node(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        if node == ROOT.as_bytes()
            || self
                .ancestry(parent)?
                .path
                .iter()
                .any(|above| above == node)
        {
            return Err(ErrorKind::Cycle.error(format!(
                "moving {} under {} would put it below itself",
                name(node),
                name(parent)
            )));
        }
        self.break_cycle_above(parent)?;
        self.break_cycle_above(node)?;
        self.set_parent(node, parent)
    }

    /// Retracts the parent of the node, and of each below it.
    pub fn remove_node(&mut self, node: &[u8]) -> Result<()> {
        self.break_cycle_above(node)?;
        let mut moved = self.moved_in_draft();
        let mut waiting = vec![node.to_vec()];
        while let Some(node) = waiting.pop() {
            self.retract(parent_slot(&node).key())?;
            let moved_here = moved.remove(&node).unwrap_or_default();
            waiting.extend(self.children(&node, moved_here)?);
        }
        Ok(())
    }

    fn parent(&self, node: &[u8]) -> Result<Option<Node>> {
        if node == ROOT.as_bytes() {
            return Ok(None);
        }
        let parent = self.reading().register(parent_slot(node))?;
        Ok(parent.and_then(|parent| parent.as_bytes().map(<[u8]>::to_vec)))
    }

    fn set_parent(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        self.write(node, PARENT.into(), name(parent))
    }

    fn ancestry(&self, node: &[u8]) -> Result<Ancestry> {
        let mut path = vec![node.to_vec()];
        let mut seen = BTreeSet::from([node.to_vec()]);
        while let Some(parent) = self.parent(&path[path.len() - 1])? {
            if !seen.insert(parent.clone()) {
                let start = path
                    .iter()
                    .position(|node| *node == parent)
                    .expect("it has been seen");
                let newest = start + self.last_moved(&path[start..])?;
                path.truncate(newest + 1);
                return Ok(Ancestry {
                    path,
                    ends_in_cycle: true,
                });
            }
            path.push(parent);
        }
        Ok(Ancestry {
            path,
            ends_in_cycle: false,
        })
    }

    /// The position of the node of a cycle whose move is the newest.
    fn last_moved(&self, cycle: &[Node]) -> Result<usize> {
        let mut moves = Vec::new();
        for (position, node) in cycle.iter().enumerate() {
            moves.push((self.view.winning_rank(&parent_slot(node).key())?, position));
        }
        let (_, newest) = moves.into_iter().max().expect("a cycle is not empty");
        Ok(newest)
    }

    /// Writes down where the rules have broken a cycle above a node. Otherwise an edit that opens
    /// the cycle elsewhere would make that node jump from the root back to its stored parent.
    fn break_cycle_above(&mut self, node: &[u8]) -> Result<()> {
        let Ancestry {
            path,
            ends_in_cycle,
        } = self.ancestry(node)?;
        if ends_in_cycle {
            self.set_parent(&path[path.len() - 1], ROOT.as_bytes())?;
        }
        Ok(())
    }

    /// By parent, the nodes that this transaction has put under it at some point.
    fn moved_in_draft(&self) -> BTreeMap<Node, BTreeSet<Node>> {
        let mut moved = BTreeMap::<Node, BTreeSet<Node>>::new();
        for fact in &self.draft.facts {
            if fact.attribute().as_str() == Some(PARENT)
                && let Some(parent) = fact.value().as_bytes()
            {
                moved
                    .entry(parent.to_vec())
                    .or_default()
                    .insert(fact.entity().to_vec());
            }
        }
        moved
    }

    /// Of the stored children and the `candidates`, those that are children now.
    fn children(&self, node: &[u8], mut candidates: BTreeSet<Node>) -> Result<Vec<Node>> {
        let parent_attribute = ValueRef::String(PARENT);
        let stored_children = Scan {
            relation: Stored::Winner,
            keys: [
                None,
                Some(parent_attribute),
                Some(ValueRef::entity(node)),
                None,
            ],
            low: None,
            high: None,
            prefix: None,
            wants_value: None,
            wants_fact: false,
        };
        Source::scan(&self.view, &stored_children, &mut |tuple| {
            // A scan may give more than was asked for.
            if tuple[Stored::ATTRIBUTE] == parent_attribute
                && let Some(child) = tuple[Stored::ENTITY].content()
            {
                candidates.insert(child.to_vec());
            }
            Ok(())
        })?;

        let mut children = Vec::new();
        for candidate in candidates {
            if self.parent(&candidate)?.as_deref() == Some(node) {
                children.push(candidate);
            }
        }
        Ok(children)
    }
}
