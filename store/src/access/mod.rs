//! Changing who may do what in a space.
//!
//! Roles and keys change through membership commits, which this layer makes and appends to a batch.
//! Whether such a commit counts is not decided here: every replica works that out for itself, in
//! the space's `Roster`.
//!
//! | File | What is in it |
//! |---|---|
//! | `actor`, `recovery` | Who signs: this device, or a recovery key |
//! | `commits` | Signing commits, of membership or of facts |
//! | `keys` | Making keys, and handing them to the members that lack them |
//! | `members`, `role_change` | Requiring a role; founding a space, granting and revoking |
//! | `names` | The names of devices |
//! | `invitations` | One-time secrets that a device exchanges for a grant |
//! | `notices` | Learning that this device has been revoked |
//! | `restore` | Making void writes count again |
//! | `arrivals` | Which of these a device does by itself after a sync |

pub mod actor;
pub mod arrivals;
pub mod commits;
pub mod invitations;
pub mod keys;
pub mod members;
pub mod names;
pub mod notices;
pub mod recovery;
pub mod restore;
pub mod role_change;
