//! Why a device dials another.

use pomodb::replication::{self, Secret};
use pomodb::{Cid, Replica};
use pomodb_core::model::Digest;
use pomodb_core::{ErrorKind, Result};

/// What the initiator of a session wants.
#[derive(Clone, Debug)]
pub enum Goal {
    /// To sync every space that both devices hold and belong to.
    Sync,
    /// To sync those spaces, and then keep them in step. This makes the session live.
    Follow,
    /// To fetch the space with this ID, and hold it under this name, perhaps by an invitation.
    Join(Digest, String, Option<Secret>),
}

impl Goal {
    /// The goal of joining a space. A join that this replica could not complete is refused here,
    /// before any dial, so that no ticket is spent on it.
    pub fn join(replica: &Replica, name: &str, id: &Cid, secret: Option<Secret>) -> Result<Goal> {
        let Some(space) = Digest::from_cid(id.as_bytes()) else {
            return Err(ErrorKind::InvalidName.error(format!("{id} is not the ID of a space")));
        };
        replication::check_joinable(replica, name, space)?;
        Ok(Goal::Join(space, name.to_owned(), secret))
    }
}
