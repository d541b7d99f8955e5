//! Reading a space at one moment.

use std::fs::File;

use pomodb::{Cid, CommitStatus, ErrorKind, Snapshot, TextUnit, Value};

use crate::arguments::{free, handle, output, output_handle};
use crate::error::{Outcome, call};
use crate::result::pomo_result;
use crate::rows::{pomo_rows, text};
use crate::space::pomo_space;
use crate::text_unit::text_unit;
use crate::value::{parse_all, pomo_buffer, pomo_str};

/// A space at one moment. Free it soon: while it lives, the file cannot reuse the pages that it
/// reads.
#[derive(Debug)]
pub struct pomo_snapshot(pub Snapshot);

/// The body of a function that reads from a snapshot into a new handle.
///
/// # Safety
///
/// As for [`handle`] and [`output_handle`].
pub unsafe fn read<T>(
    snapshot: *const pomo_snapshot,
    out: *mut *mut T,
    read: impl FnOnce(&Snapshot) -> Outcome<T>,
) -> pomo_result {
    call(|| output_handle(out, || read(&handle(snapshot)?.0)))
}

/// The space as it is now. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_new(
    space: *const pomo_space,
    out: *mut *mut pomo_snapshot,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let space = &handle(space)?.space;
            Ok(pomo_snapshot(space.snapshot()?))
        })
    })
}

/// The space as it was at an epoch number, an RFC 3339 time, or commit CIDs joined by commas. The
/// caller frees `*out`. Any thread.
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

/// A register's value, a text or a counter's total, as one row or none. The caller frees `*out`.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_get(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let value = snapshot.get(entity.bytes()?, attribute.attribute()?)?;
        Ok(pomo_rows::of_value(value))
    })
}

/// Whatever an attribute holds, as JSON, which is null for nothing. The caller frees `*out`. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_get_json(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let content = snapshot.read(entity.bytes()?, attribute.attribute()?)?;
        Ok(pomo_buffer::of_json(content))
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
        Ok(match snapshot.entity(entity.bytes()?)? {
            Some(entity) => pomo_buffer::of(entity.document()),
            None => pomo_buffer::from("{}"),
        })
    })
}

/// Every write to an attribute, causes first, as rows of fact, value, author and time. The caller
/// frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_history(
    snapshot: *const pomo_snapshot,
    entity: pomo_str,
    attribute: pomo_str,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let history = snapshot.history(entity.bytes()?, attribute.attribute()?)?;
        let rows = history.into_iter().map(|write| {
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
        let heads = snapshot.heads()?;
        let rows = heads.into_iter().map(|head| [Some(head.into())]);
        Ok(pomo_rows::new(&["commit"], rows))
    })
}

/// The members, as rows of device and role. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_members(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let members = snapshot.members()?;
        let rows = members
            .into_iter()
            .map(|member| [text(member.device), text(member.role)]);
        Ok(pomo_rows::new(&["device", "role"], rows))
    })
}

/// What revoked devices wrote that does not count, as rows of entity, attribute, value, author and
/// time. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_void_facts(
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    read(snapshot, out, |snapshot| {
        let mut rows = Vec::new();
        for entry in snapshot.log() {
            let entry = entry?;
            if entry.status != CommitStatus::Void {
                continue;
            }
            for fact in snapshot.void_facts(&entry.commit)? {
                rows.push([
                    Some(fact.entity),
                    Some(fact.attribute),
                    fact.value,
                    text(entry.author),
                    Some(entry.time.into()),
                ]);
            }
        }
        let columns = ["entity", "attribute", "value", "author", "time"];
        Ok(pomo_rows::new(&columns, rows))
    })
}

/// A text, and the unit in which the host counts offsets into it.
struct CountedText {
    unit: TextUnit,
    text: String,
}

/// A slot's text, if offsets into it need converting. Code points need none, and nor do the
/// positions in a list.
fn text_to_convert(
    unit: u32,
    snapshot: &Snapshot,
    entity: &[u8],
    attribute: &Value,
) -> pomodb::Result<Option<CountedText>> {
    let Some(unit) = text_unit(unit)? else {
        return Ok(None);
    };
    match snapshot.get(entity, attribute)? {
        Some(Value::String(text)) => Ok(Some(CountedText { unit, text })),
        _ => Ok(None),
    }
}

/// A place in a text or list that stays with its character or item through edits, as text that any
/// replica can read. `index` counts items, or in a text `unit`, as for pomo_transaction_splice. The
/// caller frees `*out`. Any thread.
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
        let entity = entity.bytes()?;
        let attribute = attribute.attribute()?;
        let index = match text_to_convert(unit, snapshot, entity, &attribute)? {
            Some(CountedText { unit, text }) => unit.to_index(&text, index)?,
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
        output(out, || {
            let pomo_snapshot(snapshot) = handle(snapshot)?;
            let entity = entity.bytes()?;
            let attribute = attribute.attribute()?;
            let index = snapshot.position(entity, &attribute, &cursor.parse()?)?;
            match text_to_convert(unit, snapshot, entity, &attribute)? {
                Some(CountedText { unit, text }) => Ok(unit.from_index(&text, index)?),
                None => Ok(index),
            }
        })
    })
}

/// Writes the sealed commits to a new file, but for those in the past of `since`. It only borrows.
/// Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_write_bundle(
    snapshot: *const pomo_snapshot,
    path: pomo_str,
    since: *const pomo_str,
    since_count: usize,
) -> pomo_result {
    call(|| {
        let pomo_snapshot(snapshot) = handle(snapshot)?;
        let path = path.path()?;
        let since: Vec<Cid> = parse_all(since, since_count)?;
        let failed = |error: std::io::Error| {
            ErrorKind::File.error(format!("cannot write {path:?}: {error}"))
        };
        let file = File::create_new(&path).map_err(failed)?;
        let write_durably = || {
            snapshot.write_bundle(&since, &file)?;
            file.sync_all().map_err(failed)
        };
        if let Err(error) = write_durably() {
            // Half a bundle is of no use, and its file would be in the way of another try.
            let _ = std::fs::remove_file(&path);
            return Err(error.into());
        }
        Ok(())
    })
}

/// Takes the snapshot. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_snapshot_free(snapshot: *mut pomo_snapshot) {
    free(snapshot);
}
