//! A model of which changes of role a device must refuse.

use pomodb::replication::History;
use pomodb::{DeviceId, Role, Space};

/// The URI of the error that the holder of `space` must get if it gives `member` the role `wanted`,
/// where `None` is a revocation. That depends only on the roles that the holder knows of.
pub fn refusal(
    space: &Space,
    founder: DeviceId,
    member: DeviceId,
    wanted: Option<Role>,
) -> Option<&'static str> {
    match space.role().unwrap() {
        None => return Some("error://access/not-member"),
        Some(Role::Admin) => {}
        Some(_) => return Some("error://access/role"),
    }
    if member == founder && wanted != Some(Role::Admin) {
        return Some("error://access/role");
    }
    // A revocation may be repeated. Only a device that is neither a member nor revoked is refused.
    let history = History::of(space).unwrap();
    let roster = history.roster();
    let is_stranger = roster.role(member).is_none() && roster.revocations_of(member) == 0;
    if is_stranger && wanted.is_none() {
        return Some("error://access/not-member");
    }
    None
}
