//! Listing, naming, granting and revoking devices.

use std::time::SystemTime;

use jiff::Timestamp;
use pomodb::{DeviceInfo, ErrorKind, Result, Role, RoleChange, Space};

use super::{peers, recovery};
use crate::arguments::{Change, Grant};
use crate::context::Context;
use crate::messages::{self, counted};
use crate::output::Cell;
use crate::results;

pub fn list(context: &mut Context) -> Result<()> {
    let members = results::devices(&context.space()?)?;
    context.out.listing(members)
}

/// Names this device, or without a `name`, prints the one that it has.
pub fn name(context: &mut Context, name: Option<&str>) -> Result<()> {
    let space = context.space()?;
    let device = context.replica()?.device();
    match name {
        Some(name) => {
            space.name_device(device, name)?;
            warn_if_taken(context, &space, name)
        }
        None => match space.snapshot()?.device_name(device)? {
            Some(name) => context.out.text(&name),
            None => Err(ErrorKind::NotFound.error("this device has no name in the space")),
        },
    }
}

fn warn_if_taken(context: &Context, space: &Space, name: &str) -> Result<()> {
    if space.snapshot()?.find_device(name).is_err() {
        context.note("another device has that name too, so commands need their IDs");
    }
    Ok(())
}

/// What a command wants a device's role to be.
#[derive(Clone, Copy)]
enum Wanted {
    Role(Option<Role>),
    /// The one that it has, if it is a member.
    Same,
}

pub fn grant(context: &mut Context, grant: &Grant) -> Result<()> {
    let wanted = match (grant.role, &grant.name) {
        // Naming an admin must not demote it, nor naming a hub give it the keys.
        (None, Some(_)) => Wanted::Same,
        (role, _) => Wanted::Role(role.or(Some(Role::Writer))),
    };
    change_role(context, &grant.change, wanted, grant.name.as_deref())
}

pub fn revoke(context: &mut Context, change: &Change) -> Result<()> {
    change_role(context, change, Wanted::Role(None), None)
}

fn change_role(
    context: &mut Context,
    arguments: &Change,
    wanted: Wanted,
    name: Option<&str>,
) -> Result<()> {
    let key_file = arguments.recovery_key.as_ref();
    let key = key_file
        .map(|file| recovery::read(context, file))
        .transpose()?;
    let space = match &key {
        Some(key) => recovery::space(context, key)?,
        None => context.space()?,
    };
    let device = space.snapshot()?.find_device(&arguments.device)?;
    let mut members = space.snapshot()?.members()?.into_iter();
    let held = members
        .find(|member| member.device == device)
        .map(|member| member.role);
    let role = match wanted {
        Wanted::Role(role) => role,
        Wanted::Same => held.or(Some(Role::Writer)),
    };

    let mut change = role.map_or(RoleChange::revoke(device), |role| {
        RoleChange::grant(device, role)
    });
    if let Some(name) = name {
        change = change.name(name);
    }
    if let Some(key) = &key {
        change = change.recovery_key(key);
    }

    if arguments.dry_run {
        let stakes = Stakes::of(context, &space, &change, role)?;
        context.note(&stakes.warning(Tense::Would));
        return context.out.record(stakes.fields());
    }
    // A device that lowers its own role has seen all that it did.
    let is_risky = role < held && (key.is_some() || device != context.replica()?.device());
    let stakes = is_risky
        .then(|| Stakes::of(context, &space, &change, role))
        .transpose()?;
    space.change_role(&change)?;
    if let Some(stakes) = stakes {
        context.note(&stakes.warning(Tense::Is));
    }
    // A hub cannot read the name that a recovery key has written.
    match name {
        Some(name) if space.role()? >= Some(Role::Reader) => warn_if_taken(context, &space, name),
        _ => Ok(()),
    }
}

/// What a change of role puts at risk: whatever the device has done that this replica lacks.
struct Stakes {
    before: DeviceInfo,
    new_role: Option<Role>,
    /// When the two were last in step, which needs no commit.
    last_sync: Option<i64>,
}

#[derive(Clone, Copy)]
enum Tense {
    Would,
    Is,
}

impl Stakes {
    fn of(
        context: &mut Context,
        space: &Space,
        change: &RoleChange,
        new_role: Option<Role>,
    ) -> Result<Stakes> {
        let before = space.preview(change)?;
        Ok(Stakes {
            last_sync: peers::last_success(context, before.device, space.name())?,
            before,
            new_role,
        })
    }

    fn last_heard(&self) -> Option<i64> {
        self.before.last_commit.max(self.last_sync)
    }

    fn fields(&self) -> Vec<(&'static str, Cell<'static>)> {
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

    fn warning(&self, tense: Tense) -> String {
        let DeviceInfo { device, role, .. } = self.before;
        let who = messages::device(device, self.before.name.as_deref());
        let heard = match self.last_heard() {
            Some(time) => format!(
                "this replica last heard from {who} {}, and keeps {} of it",
                when(time),
                counted(self.before.commits, "commit")
            ),
            None => format!("this replica has no record that it ever heard from {who}"),
        };
        let is = match tense {
            Tense::Would => "would be",
            Tense::Is => "is",
        };
        if self.new_role >= role || role < Some(Role::Writer) {
            return format!("{heard}. Nothing {is} void by this change");
        }

        let mut lost = "Whatever else it has written".to_owned();
        if role == Some(Role::Admin) {
            lost +=
                ", granted or revoked, and all the work of devices that it has admitted unseen,";
        }
        let mut advice = match tense {
            Tense::Would => "To keep that, sync with it first".to_owned(),
            Tense::Is => {
                format!("Once that arrives, `pomo voided --restore {device}` brings it back")
            }
        };
        if self.new_role >= Some(Role::Writer) {
            advice += "; it restores its own writes by itself";
        }
        format!("{heard}. {lost} {is} void. {advice}")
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
        0..120 => (seconds, "second"),
        120..7200 => (seconds / 60, "minute"),
        7200..172_800 => (seconds / 3600, "hour"),
        _ => (seconds / 86_400, "day"),
    };
    format!("at {then:.0}, {} ago", counted(count.unsigned_abs(), unit))
}
