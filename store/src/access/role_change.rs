//! A grant or a revocation, as an application asks for it.

use pomodb_core::model::{DeviceId, Role};

use super::actor::Actor;
use super::recovery::RecoveryKey;

/// A grant or a revocation with all its options, for
/// [`Space::change_role`](crate::Space::change_role) and [`preview`](crate::Space::preview).
///
/// ```
/// use pomodb::{RecoveryKey, Replica, Role, RoleChange};
///
/// let key = RecoveryKey::generate()?;
/// let space = Replica::in_memory()?.create_recoverable_space("main", &key)?;
/// let laptop = Replica::in_memory()?.device();
/// let change = RoleChange::grant(laptop, Role::Admin).name("Ann's laptop");
/// space.change_role(&change.recovery_key(&key))?;
/// assert_eq!(space.snapshot()?.find_device("ann's laptop")?, laptop);
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct RoleChange {
    pub(crate) device: DeviceId,
    /// `None` revokes.
    pub(crate) role: Option<Role>,
    pub(crate) name: Option<String>,
    recovery_key: Option<RecoveryKey>,
}

impl RoleChange {
    /// As [`Space::grant`](crate::Space::grant).
    pub fn grant(device: DeviceId, role: Role) -> RoleChange {
        RoleChange {
            role: Some(role),
            ..RoleChange::revoke(device)
        }
    }

    /// As [`Space::revoke`](crate::Space::revoke).
    pub fn revoke(device: DeviceId) -> RoleChange {
        RoleChange {
            device,
            role: None,
            name: None,
            recovery_key: None,
        }
    }

    /// Gives the device this name too.
    pub fn name(mut self, name: &str) -> RoleChange {
        self.name = Some(name.to_owned());
        self
    }

    /// Makes the change as the space's founder. This replica then needs no role, and may be a
    /// hub's. It keeps nothing that the key opens.
    pub fn recovery_key(mut self, key: &RecoveryKey) -> RoleChange {
        self.recovery_key = Some(key.clone());
        self
    }

    pub(super) fn actor(&self) -> Actor<'_> {
        match &self.recovery_key {
            Some(key) => Actor::Founder(&key.0),
            None => Actor::ThisDevice,
        }
    }
}
