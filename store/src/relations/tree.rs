//! The relation `child`, and how some commits have changed it.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::ValueRef;

use super::Relations;
use super::columns::{CHILD_NODE, CHILD_PARENT};
use crate::types::tree::{Node, Tree};

impl Relations<'_> {
    /// The paths are borrowed only meanwhile, since whoever takes a tuple may scan again.
    fn tree<T>(&self, read: impl FnOnce(&mut Tree<'_>) -> Result<T>) -> Result<T> {
        read(&mut Tree {
            reading: self.reading(),
            paths: &mut self.paths.borrow_mut(),
        })
    }

    pub(super) fn scan_tree(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        // A value that is not a string or bytes names no node.
        match [CHILD_NODE, CHILD_PARENT].map(|column| scan.keys[column].map(ValueRef::content)) {
            [Some(None), _] | [_, Some(None)] => {}
            [Some(Some(node)), _] => self.emit_node(node, emit)?,
            [None, Some(Some(parent))] => {
                for node in self.tree(|tree| tree.children(parent))? {
                    emit(&[ValueRef::entity(parent), ValueRef::entity(&node)])?;
                }
            }
            [None, None] => {
                for node in self.tree(|tree| tree.nodes())? {
                    self.emit_node(&node, emit)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn emit_node(&self, node: &[u8], emit: Emit<'_>) -> Result<()> {
        match self.tree(|tree| tree.parent(node))? {
            Some(parent) => emit(&[ValueRef::entity(&parent), ValueRef::entity(node)]),
            None => Ok(()),
        }
    }

    /// The nodes that may show elsewhere than `before`, given those whose registers were `written`.
    pub(super) fn displaced_nodes(
        &self,
        before: &Relations<'_>,
        mut written: Vec<Node>,
    ) -> Result<BTreeSet<Node>> {
        let mut relinked = BTreeSet::new();
        let mut displaced = BTreeSet::new();
        while let Some(node) = written.pop() {
            if !relinked.insert(node.clone()) {
                continue;
            }
            let mut is_placed = Vec::new();
            for moment in [before, self] {
                let link = moment.tree(|tree| tree.link(&node))?;
                is_placed.push(link.is_some());
                // A parent without a place shows for as long as it has children.
                displaced.extend(link);
                displaced.extend(moment.tree(|tree| tree.cycle_break(&node))?);
            }
            // What was removed along with a node comes and goes with it.
            if is_placed[0] != is_placed[1] {
                written.extend(self.tree(|tree| tree.former_children(&node))?);
            }
        }
        displaced.extend(relinked);
        Ok(displaced)
    }
}
