//! Saying what a revocation or a demotion puts at risk.

use std::time::SystemTime;

use jiff::Timestamp;
use pomodb::{DeviceInfo, Result, Role, RoleChange};

use super::members::Authority;
use super::peers;
use crate::context::Context;
use crate::messages::{self, command_in, counted};
use crate::output::Cell;

/// Whatever the device has done that this replica lacks.
pub struct Stakes {
    before: DeviceInfo,
    new_role: Option<Role>,
    /// When the two were last in step, which needs no commit.
    last_sync: Option<i64>,
    is_this_device: bool,
    space: String,
}

#[derive(Clone, Copy)]
pub enum Tense {
    Would,
    Is,
}

impl Stakes {
    pub fn of(
        context: &mut Context,
        authority: &Authority,
        change: &RoleChange,
        new_role: Option<Role>,
    ) -> Result<Stakes> {
        let space = authority.space.name().to_owned();
        let mut before = authority.space.preview(change)?;
        before.name = authority.snapshot.device_name(before.device)?;
        Ok(Stakes {
            last_sync: peers::last_success(context, before.device, &space)?,
            is_this_device: before.device == context.replica()?.device(),
            space,
            before,
            new_role,
        })
    }

    fn last_heard(&self) -> Option<i64> {
        self.before.last_commit.max(self.last_sync)
    }

    pub fn fields(&self) -> Vec<(&'static str, Cell<'static>)> {
        vec![
            ("device", Cell::of(self.before.device.to_string())),
            ("name", Cell::maybe(self.before.name.as_ref())),
            ("role", Cell::maybe(self.before.role.map(Role::as_str))),
            ("new_role", Cell::maybe(self.new_role.map(Role::as_str))),
            ("commits_kept", Cell::count(self.before.commits)),
            ("last_commit", Cell::maybe_time(self.before.last_commit)),
            ("last_heard", Cell::maybe_time(self.last_heard())),
        ]
    }

    pub fn warning(&self, tense: Tense) -> String {
        let DeviceInfo { device, role, .. } = self.before;
        let is = match tense {
            Tense::Would => "would be",
            Tense::Is => "is",
        };
        if self.is_this_device && self.new_role < role {
            return format!(
                "that is this device. Nothing {is} void by this change, but only another admin or \
                 a recovery key can undo it, and no peer knows of it before a sync"
            );
        }
        let heard = self.contact();
        if self.new_role >= role || role < Some(Role::Writer) {
            return format!("{heard}. Nothing {is} void by this change");
        }

        let lost = match role {
            Some(Role::Admin) => {
                "Whatever else it has written, granted or revoked, and all the work of devices \
                 that it has admitted unseen,"
            }
            _ => "Whatever else it has written",
        };
        let restore = format!("`{} voided --restore {device}`", command_in(&self.space));
        let advice = match (tense, self.new_role) {
            (Tense::Would, _) => "To keep that, sync with it first".to_owned(),
            (Tense::Is, None) => format!(
                "If that is wanted, {restore} brings back what members hold of it; the device can \
                 hand over the rest once it has a role again"
            ),
            (Tense::Is, Some(Role::Writer)) => format!(
                "It restores its own writes at its next sync, unless it runs the first release. \
                 After that sync, {restore} offers the rest"
            ),
            (Tense::Is, Some(_)) => format!("After a sync with it, {restore} brings that back"),
        };
        format!("{heard}. {lost} {is} void. {advice}")
    }

    fn contact(&self) -> String {
        let who = messages::device(self.before.device, self.before.name.as_deref());
        let Some(time) = self.last_heard() else {
            return format!("this replica has no record that it ever heard from {who}");
        };
        let held = match self.before.commits {
            0 => "no commit".to_owned(),
            commits => counted(commits, "commit"),
        };
        format!(
            "this replica last heard from {who} {}, and holds {held} by it",
            when(time)
        )
    }
}

/// A time in Unix microseconds, and about how long ago that is.
fn when(time: i64) -> String {
    let Ok(then) = Timestamp::from_microsecond(time) else {
        return "at an unknown time".to_owned();
    };
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let seconds = now.as_secs().cast_signed() - then.as_second();
    let (count, unit) = match seconds {
        ..0 => return format!("at {then:.0}, which by this clock is still to come"),
        0 => return format!("at {then:.0}, just now"),
        1..120 => (seconds, "second"),
        120..7200 => (seconds / 60, "minute"),
        7200..172_800 => (seconds / 3600, "hour"),
        _ => (seconds / 86_400, "day"),
    };
    format!("at {then:.0}, {} ago", counted(count.unsigned_abs(), unit))
}
