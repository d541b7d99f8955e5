//! Reading a space at one moment.

use std::fs::File;

use pomodb::{Cid, CommitStatus, Document, ErrorKind, Snapshot, Value};

use crate::arguments::{array, free, give, handle, put};
use crate::error::{Outcome, call, pomo_result};
use crate::rows::{pomo_rows, text};
use crate::space::pomo_space;
use crate::transaction::text_unit;
use crate::value::{pomo_buffer, pomo_str};

/// A space at one moment. Free it soon: while it lives, the file cannot reuse the pages that it reads.
#[derive(Debug)]
pub struct pomo_snapshot(pub Snapshot);

unsafe fn read<T>(
    snapshot: *const pomo_snapshot,
    out: *mut *mut T,
    read: impl FnOnce(&Snapshot) -> Outcome<T>,
) -> pomo_result {
    call(|| give(out, || read(&handle(snapshot)?.0)))
}

pub fn single(value: Option<Value>) -> pomo_rows {
    pomo_rows::new(&["value"], value.map(|value| [Some(value)]))
}

pub fn json(content: Option<Document>) -> pomo_buffer {
    pomo_buffer::of(content.unwrap_or(Document::Null))
}

/// The space as it is now. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_new(
    space: *const pomo_space,
    out: *mut *mut pomo_snapshot,
) -> pomo_result {
    call(|| give(out, || Ok(pomo_snapshot(handle(space)?.space.snapshot()?))))
}

/// The space as it was at an epoch number, an RFC 3339 time, or commit CIDs joined by commas. The caller
/// frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_as_of(
    snapshot: *const pomo_snapshot,
    moment: pomo_str,
    out: *mut *mut pomo_snapshot,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(pomo_snapshot(snapshot.as_of(moment.parse()?)?))
    })
}

/// The replica's epoch at this moment, or 0 for NULL. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_epoch(snapshot: *const pomo_snapshot) -> u64 {
    snapshot.as_ref().map_or(0, |snapshot| snapshot.0.epoch())
}

/// A register's value, a text or a counter's total, as one row or none. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_get(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(single(
            snapshot.get(entity.bytes()?, attribute.attribute()?)?,
        ))
    })
}

/// Whatever an attribute holds, as JSON, which is null for nothing. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_get_json(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(json(
            snapshot.read(entity.bytes()?, attribute.attribute()?)?,
        ))
    })
}

/// An entity as a JSON object, which is empty for nothing. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_document(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(snapshot
            .entity(entity.bytes()?)?
            .map_or("{}".into(), |entity| pomo_buffer::of(entity.document())))
    })
}

/// Every write to an attribute, causes first, as rows of fact, value, author and time. The caller frees
/// `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_history(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let history = snapshot
            .history(entity.bytes()?, attribute.attribute()?)?
            .into_iter();
        let rows = history.map(|write| {
            [
                Some(write.fact.into()),
                write.value,
                text(write.author),
                Some(write.time.into()),
            ]
        });
        Ok(pomo_rows::new(&["fact", "value", "author", "time"], rows))
    })
}

/// The latest commits, as rows of commit. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_heads(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(pomo_rows::new(
            &["commit"],
            snapshot
                .heads()?
                .into_iter()
                .map(|head| [Some(head.into())]),
        ))
    })
}

/// The members, as rows of device and role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_members(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        Ok(pomo_rows::new(
            &["device", "role"],
            snapshot
                .members()?
                .into_iter()
                .map(|member| [text(member.device), text(member.role)]),
        ))
    })
}

/// What revoked devices wrote that does not count, as rows of entity, attribute, value, author and time. The
/// caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_void_facts(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let mut rows = Vec::new();
        for entry in snapshot.log().filter(|entry| {
            entry
                .as_ref()
                .map_or(true, |entry| entry.status == CommitStatus::Void)
        }) {
            let entry = entry?;
            let facts = snapshot.void_facts(&entry.commit)?.into_iter();
            rows.extend(facts.map(|fact| {
                [
                    Some(fact.entity),
                    Some(fact.attribute),
                    fact.value,
                    text(entry.author),
                    Some(entry.time.into()),
                ]
            }));
        }
        Ok(pomo_rows::new(
            &["entity", "attribute", "value", "author", "time"],
            rows,
        ))
    })
}

/// A slot's text, if it holds one and its offsets need converting.
fn text_in(
    unit: u32,
    snapshot: &pomodb::Snapshot,
    entity: &[u8],
    attribute: &pomodb::Value,
) -> pomodb::Result<Option<(pomodb::TextUnit, String)>> {
    let Some(unit) = text_unit(unit)? else {
        return Ok(None);
    };
    Ok(snapshot
        .get(entity, attribute)?
        .and_then(|text| Some((unit, text.as_str()?.to_owned()))))
}

/// A place in a text or list that stays with its character or item through edits, as text that any replica
/// can read. `index` counts items, or in a text `unit`, as for pomo_transaction_splice.
/// The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_cursor(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    unit: u32,
    index: usize,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let (entity, attribute) = (entity.bytes()?, attribute.attribute()?);
        let index = match text_in(unit, snapshot, entity, &attribute)? {
            Some((unit, text)) => unit.to_index(&text, index)?,
            None => index,
        };
        Ok(pomo_buffer::of(snapshot.cursor(entity, attribute, index)?))
    })
}

/// Where a cursor is now, counted likewise. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_position(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    unit: u32,
    cursor: pomo_str,
    out: *mut usize,
) -> pomo_result {
    call(|| {
        put(out, || {
            let (snapshot, entity, attribute) = (
                &handle(snapshot)?.0,
                entity.bytes()?,
                attribute.attribute()?,
            );
            let index = snapshot.position(entity, &attribute, &cursor.parse()?)?;
            Ok(text_in(unit, snapshot, entity, &attribute)?
                .map_or(Ok(index), |(unit, text)| unit.from_index(&text, index))?)
        })
    })
}

/// Writes the sealed commits to a new file, but for those in the past of `since`. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_write_bundle(
    snapshot: *const pomo_snapshot,
    path: pomo_str,
    since: *const pomo_str,
    since_count: usize,
) -> pomo_result {
    call(|| {
        let (snapshot, path) = (&handle(snapshot)?.0, path.path()?);
        let since = array(since, since_count)?
            .iter()
            .map(|commit| commit.parse())
            .collect::<Outcome<Vec<Cid>>>()?;
        let failed = |error: std::io::Error| {
            ErrorKind::File.error(format!("cannot write {path:?}: {error}"))
        };
        let file = File::create_new(&path).map_err(failed)?;
        let written = snapshot
            .write_bundle(&since, &file)
            .and_then(|_| file.sync_all().map_err(failed));
        Ok(written.inspect_err(|_| _ = std::fs::remove_file(&path))?)
    })
}

/// Takes the snapshot. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_free(snapshot: *mut pomo_snapshot) {
    free(snapshot);
}
