//! Changing who may do what in a space.
//!
//! Roles and keys change through membership commits, which this layer makes and appends to a batch.
//! Whether such a commit counts is not decided here: every replica works that out for itself, in
//! the space's `Roster`.
//!
//! | File | What is in it |
//! |---|---|
//! | `changes` | Signing changes to the membership as one commit |
//! | `keys` | Making keys, and handing them to the members that lack them |
//! | `members` | Requiring a role; founding a space, granting and revoking |
//! | `invitations` | One-time secrets that a device exchanges for a grant |

mod changes;
pub mod invitations;
pub mod keys;
pub mod members;
