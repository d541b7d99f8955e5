//! A model of which changes of role a device must refuse.

use pomodb::replication::{self, History};
use pomodb::{DeviceId, Replica, Role, Space};

/// The URI of the error that the holder of `space` must get if it gives `member` the role `wanted`,
/// where `None` is a revocation. That depends only on the roles that the holder knows of.
pub fn refusal(
    holder: &Replica,
    space: &Space,
    founder: DeviceId,
    member: DeviceId,
    wanted: Option<Role>,
) -> Option<&'static str> {
    let history = History::of(space).unwrap();
    let roster = history.roster();
    let mut spaces = replication::summaries(holder).into_iter();
    let summary = spaces.find(|held| held.name == space.name()).unwrap();
    let answers_junior = summary
        .own_exclusion
        .is_some_and(|exclusion| exclusion.is_revocation_by(member))
        && wanted < Some(Role::Admin)
        && roster.is_senior(holder.device(), member);
    match space.role().unwrap() {
        None if answers_junior => {}
        None => return Some("error://access/not-member"),
        Some(Role::Admin) => {}
        Some(_) => return Some("error://access/role"),
    }
    if member == founder && wanted != Some(Role::Admin) {
        return Some("error://access/role");
    }
    // A revocation may be repeated. Only a device that is neither a member nor revoked is refused.
    let is_stranger = roster.role(member).is_none() && roster.revocations_of(member) == 0;
    if is_stranger && wanted.is_none() {
        return Some("error://access/not-member");
    }
    None
}
