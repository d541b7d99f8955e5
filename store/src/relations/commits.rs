//! The relations over commits, `commit`, `parent` and `epoch`, and `member`.
//!
//! A commit is looked up by its CID. Any other scan reads all commits.

use pomodb_core::Result;
use pomodb_core::engine::algebra::{Emit, Scan};
use pomodb_core::model::ValueRef;
use pomodb_core::program::Stored;

use super::columns::{COMMIT_ID, EPOCH_COMMIT, PARENT_COMMIT, digest_in};
use crate::index::{CommitEntry, View};

impl View<'_> {
    pub(super) fn scan_commits(&self, scan: &Scan<'_>, emit: Emit<'_>) -> Result<()> {
        let relation = scan.relation;
        let id_column = match relation {
            Stored::Epoch => EPOCH_COMMIT,
            Stored::Parent => PARENT_COMMIT,
            _ => COMMIT_ID,
        };
        let Some(id) = scan.keys[id_column] else {
            return self.commits(0, |commit| self.emit_commit(relation, &commit, emit));
        };
        match self.commit_with_cid(id)? {
            Some(commit) => self.emit_commit(relation, &commit, emit),
            None => Ok(()),
        }
    }

    pub(super) fn commit_with_cid(&self, id: ValueRef<'_>) -> Result<Option<CommitEntry>> {
        match digest_in(id) {
            Some(digest) => self.find_commit(digest),
            None => Ok(None),
        }
    }

    /// Emits the tuples that one commit gives to `commit`, `epoch` or `parent`.
    pub(super) fn emit_commit(
        &self,
        relation: Stored,
        commit: &CommitEntry,
        emit: Emit<'_>,
    ) -> Result<()> {
        let cid = commit.digest.cid_bytes();
        let id = ValueRef::Cid(&cid);
        match relation {
            Stored::Commit => {
                let author = commit.author.to_string();
                let time = ValueRef::Integer(commit.time);
                emit(&[id, ValueRef::String(&author), time])
            }
            Stored::Epoch => {
                let epoch = ValueRef::Integer(commit.epoch as i64);
                emit(&[epoch, ValueRef::Integer(commit.epoch_time), id])
            }
            _ => {
                for &number in &commit.parents {
                    let parent = self.commit(number)?.digest.cid_bytes();
                    emit(&[id, ValueRef::Cid(&parent)])?;
                }
                Ok(())
            }
        }
    }

    pub(super) fn scan_members(&self, emit: Emit<'_>) -> Result<()> {
        for (device, role) in self.members()? {
            let device = device.to_string();
            emit(&[ValueRef::String(&device), ValueRef::String(role.as_str())])?;
        }
        Ok(())
    }
}
