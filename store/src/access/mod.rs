//! Changing who may do what: grants, revocations, keys and invitations.

pub mod invitations;
pub mod members;
