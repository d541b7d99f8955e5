//! The results that both a command and a route of the local API give, so that the two agree.

use std::collections::{BTreeMap, BTreeSet};

use pomodb::{
    AsOf, Changes, DeviceId, Document, Entity, ErrorKind, Replica, Result, Role, Row, Rows,
    Snapshot, Space, Value, json,
};
use pomodb_sync::PeerStatus;

use crate::messages::quote;
use crate::output::{Cell, Listing, json_array};

pub fn spaces(spaces: &[Space]) -> Result<Listing> {
    let mut rows = Vec::new();
    for space in spaces {
        rows.push(vec![
            Cell::of(space.name()),
            Cell::of(space.id().to_string()),
            Cell::maybe(space.role()?.map(Role::as_str)),
        ]);
    }
    Ok(Listing {
        columns: vec!["name", "id", "role"],
        rows,
    })
}

/// The members, admins first.
pub fn devices(snapshot: &Snapshot) -> Result<Listing> {
    let mut members = snapshot.devices()?;
    members.sort_by_key(|member| std::cmp::Reverse(member.role));
    let rows = members.into_iter().filter_map(|member| {
        Some(vec![
            Cell::of(member.device.to_string()),
            Cell::of(member.role?.as_str()),
            Cell::maybe(member.name),
            Cell::maybe_time(member.last_commit),
        ])
    });
    Ok(Listing {
        columns: vec!["device", "role", "name", "last_commit"],
        rows: rows.collect(),
    })
}

/// The device that an ID stands for, or a name that fits the same device in any spaces that know
/// it.
pub fn find_device(replica: &Replica, id_or_name: &str) -> Result<DeviceId> {
    let mut outcome = id_or_name.trim().parse();
    for space in replica.spaces()? {
        match (&outcome, space.snapshot()?.find_device(id_or_name)) {
            (Ok(device), Ok(other)) if *device != other => {
                return Err(ErrorKind::InvalidName.error(format!(
                    "{} names both {device} and {other}, in different spaces; give an ID",
                    quote(id_or_name)
                )));
            }
            (Ok(_), _) => {}
            (Err(_), found) => outcome = found,
        }
    }
    outcome
}

/// A new phone may have the name of the lost one, and it is the lost one that has void commits.
pub fn find_void_author(snapshot: &Snapshot, id_or_name: &str) -> Result<DeviceId> {
    let wanted = id_or_name.trim().to_lowercase();
    let mut authors = snapshot.voided()?;
    authors.retain(|author| {
        author
            .name
            .as_ref()
            .is_some_and(|name| name.to_lowercase() == wanted)
    });
    match &authors[..] {
        [only] => Ok(only.device),
        _ => snapshot.find_device(id_or_name),
    }
}

pub fn tickets(space: &Space) -> Result<Listing> {
    let rows = space.tickets()?.into_iter().map(|ticket| {
        vec![
            Cell::of(ticket.id),
            Cell::of(ticket.role.as_str()),
            Cell::maybe(ticket.name),
            Cell::Time(ticket.expires),
        ]
    });
    Ok(Listing {
        columns: vec!["id", "role", "name", "expires"],
        rows: rows.collect(),
    })
}

pub fn heads(space: &Space) -> Result<Listing> {
    let heads = space.snapshot()?.heads()?;
    Ok(Listing {
        columns: vec!["commit"],
        rows: heads.into_iter().map(|head| vec![Cell::of(head)]).collect(),
    })
}

/// Each row has a value for each of [`PeerStatus::columns`].
pub fn status(rows: impl Iterator<Item = impl Iterator<Item = Option<Value>>>) -> Listing {
    let cell = |(column, value)| match (column, value) {
        ("last_success", Some(Value::Integer(time))) => Cell::Time(time),
        (_, value) => Cell::maybe(value),
    };
    Listing {
        columns: PeerStatus::columns().collect(),
        rows: rows
            .map(|values| PeerStatus::columns().zip(values).map(cell).collect())
            .collect(),
    }
}

/// The space now, or at the moment that `as_of` names.
pub fn snapshot(space: &Space, as_of: Option<&str>) -> Result<Snapshot> {
    let now = space.snapshot()?;
    match as_of {
        Some(moment) => now.as_of(moment.parse::<AsOf>()?),
        None => Ok(now),
    }
}

/// What an entity holds, by JSON key. One that does not exist holds nothing.
pub fn members(snapshot: &Snapshot, entity: &str) -> Result<Vec<(String, Document)>> {
    let entity = snapshot.entity(entity)?;
    let members = entity.iter().flat_map(Entity::iter);
    Ok(members
        .map(|(attribute, content)| (json::member_key(attribute).into_owned(), content.clone()))
        .collect())
}

/// Sorts by columns, each written `NAME`, `NAME:asc` or `NAME:desc`, and keeps the first rows.
pub fn order_and_limit(rows: &mut Rows, order_by: &[String], limit: Option<usize>) -> Result<()> {
    // The sort is stable, so the column that matters most goes last.
    for order in order_by.iter().rev() {
        match order.strip_suffix(":desc") {
            Some(column) => rows.sort_by_descending(column)?,
            None => rows.sort_by(order.strip_suffix(":asc").unwrap_or(order))?,
        }
    }
    if let Some(limit) = limit {
        rows.truncate(limit);
    }
    Ok(())
}

pub fn cells(row: Row<'_>) -> Vec<Cell<'_>> {
    row.values()
        .map(|value| value.map_or(Cell::Absent, Cell::from))
        .collect()
}

pub fn rows_json(rows: &Rows) -> String {
    json_array(rows.columns(), rows.iter().map(cells))
}

pub fn changes_json(changes: &Changes) -> String {
    let Changes { added, removed, .. } = changes;
    let [added, removed] = if added.columns() == removed.columns() {
        [rows_json(added), rows_json(removed)]
    } else {
        // An object leaves out the columns that its row lacks, so a row may look the same under the
        // new columns. Such a one has not changed, and must not be both added and removed.
        [
            objects_only_in(added, removed),
            objects_only_in(removed, added),
        ]
    };
    let epoch = changes.epoch;
    format!(r#"{{"epoch":{epoch},"added":{added},"removed":{removed}}}"#)
}

/// The JSON of those `rows` whose fields no row of `others` has.
fn objects_only_in(rows: &Rows, others: &Rows) -> String {
    let others: BTreeSet<_> = others.iter().map(|row| fields(others, row)).collect();
    let own = rows
        .iter()
        .filter(|row| !others.contains(&fields(rows, *row)));
    json_array(rows.columns(), own.map(cells))
}

/// The values that one of `rows` has, by column.
fn fields<'a>(rows: &'a Rows, row: Row<'a>) -> BTreeMap<&'a String, &'a Value> {
    let columns = rows.columns().iter().zip(row.values());
    columns
        .filter_map(|(column, value)| Some((column, value?)))
        .collect()
}
