//! Trees whose nodes move: see `tree.dl`.

use std::collections::{BTreeMap, BTreeSet};

use pomodb_core::crdt::layout::{PARENT, ROOT};
use pomodb_core::engine::algebra::{Scan, Source};
use pomodb_core::model::{Value, ValueRef};
use pomodb_core::program::Stored;
use pomodb_core::{ErrorKind, Result};

use super::{Editor, Place};

type Node = Vec<u8>;

fn link(node: &[u8]) -> Place<'_> {
    Place {
        entity: node,
        attribute: ValueRef::String(PARENT),
    }
}

impl Editor<'_> {
    fn parent(&self, node: &[u8]) -> Result<Option<Node>> {
        let parent = if node == ROOT.as_bytes() {
            None
        } else {
            self.reading().register(link(node))?
        };
        Ok(parent.and_then(|parent| parent.as_bytes().map(<[u8]>::to_vec)))
    }

    fn set_parent(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        self.draft
            .set(self.view, node, PARENT.into(), name(parent))
            .map(drop)
    }

    /// The node and its ancestors, as the rules show them. If they end in a cycle, the node that the
    /// rules attach to the root is returned too.
    fn path(&self, node: &[u8]) -> Result<(Vec<Node>, Option<Node>)> {
        let (mut path, mut seen) = (vec![node.to_vec()], BTreeSet::from([node.to_vec()]));
        while let Some(parent) = self.parent(&path[path.len() - 1])? {
            if !seen.insert(parent.clone()) {
                let start = path
                    .iter()
                    .position(|node| *node == parent)
                    .expect("it has been seen");
                let moves = (start..path.len()).map(|position| {
                    Ok((
                        self.view.winning_rank(&link(&path[position]).key())?,
                        position,
                    ))
                });
                let (_, newest) = moves
                    .collect::<Result<Vec<_>>>()?
                    .into_iter()
                    .max()
                    .expect("a cycle is not empty");
                path.truncate(newest + 1);
                return Ok((path.clone(), path.pop()));
            }
            path.push(parent);
        }
        Ok((path, None))
    }

    /// Writes down where the rules have broken a cycle above a node. Otherwise an edit that opens the
    /// cycle would make that node jump.
    fn settle(&mut self, node: &[u8]) -> Result<()> {
        self.path(node)?.1.map_or(Ok(()), |detached| {
            self.set_parent(&detached, ROOT.as_bytes())
        })
    }

    /// By parent, the nodes that this transaction has put under it at some point.
    fn moved(&self) -> BTreeMap<Node, BTreeSet<Node>> {
        let mut moved = BTreeMap::<Node, BTreeSet<Node>>::new();
        for fact in self
            .draft
            .facts
            .iter()
            .filter(|fact| fact.attribute().as_str() == Some(PARENT))
        {
            if let Some(parent) = fact.value().as_bytes() {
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
        let keys = [
            None,
            Some(ValueRef::String(PARENT)),
            Some(ValueRef::entity(node)),
            None,
        ];

        Source::scan(
            &self.view,
            &Scan {
                relation: Stored::Winner,
                keys,
                low: None,
                high: None,
                prefix: None,
                wants_value: None,
                wants_fact: false,
            },
            &mut |tuple| {
                candidates.extend(
                    tuple[0]
                        .content()
                        .filter(|_| tuple[1] == ValueRef::String(PARENT))
                        .map(<[u8]>::to_vec),
                );
                Ok(())
            },
        )?;
        candidates
            .into_iter()
            .filter_map(|child| {
                self.parent(&child)
                    .map(|parent| (parent.as_deref() == Some(node)).then_some(child))
                    .transpose()
            })
            .collect()
    }

    pub fn move_node(&mut self, node: &[u8], parent: &[u8]) -> Result<()> {
        if node == ROOT.as_bytes() || self.path(parent)?.0.iter().any(|above| above == node) {
            return Err(ErrorKind::Cycle.error(format!(
                "moving {} under {} would put it below itself",
                name(node),
                name(parent)
            )));
        }
        self.settle(parent).and_then(|()| self.settle(node))?;

        self.set_parent(node, parent)
    }

    pub fn remove_node(&mut self, node: &[u8]) -> Result<()> {
        self.settle(node)?;
        let (mut waiting, mut moved) = (vec![node.to_vec()], self.moved());
        while let Some(node) = waiting.pop() {
            self.draft.retract(self.view, link(&node).key())?;
            waiting.extend(self.children(&node, moved.remove(&node).unwrap_or_default())?);
        }
        Ok(())
    }
}

fn name(node: &[u8]) -> Value {
    ValueRef::entity(node).to_value()
}
