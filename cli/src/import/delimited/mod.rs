//! CSV, TSV and their kin. Such a file does not say how to read it, so that is found out in steps:
//!
//! 1. Its first records show the delimiter and the header (`sample`, `layout`).
//! 2. A first pass over all its rows decides how to read each column (`tally`, `survey`).
//! 3. A second pass writes the rows.
//!
//! A flag overrules each guess. Where the file leaves real doubt, the import fails and names the
//! flag, since a wrong guess would stay in the history.

mod layout;
mod records;
mod rows;
mod sample;
mod survey;
mod tally;

use layout::Layout;
use pomodb::json::{ENTITY_KEY, key_attribute};
use pomodb::{ErrorKind, Result, Value};
use rows::Row;
use survey::Survey;
use tally::Given;

use super::column::Column;
use super::importer::Importer;
use super::table;
use crate::arguments::{ColumnType, Import};
use crate::input::Text;
use crate::messages::quote;

/// The first pass takes about one of this many parts of the time, and so of the progress bar.
const PROGRESS_PARTS: u64 = 5;

pub fn import(text: &mut Text, importer: &mut Importer<'_>) -> Result<()> {
    let mut layout = Layout::detect(text, importer.options)?;
    importer.summary.notes.extend(layout.note.take());
    let key = Key::find(&layout, importer.options)?;
    let columns = survey_rows(text, &layout, &key, importer)?;
    write_rows(text, &layout, &key, &columns, importer)
}

/// The columns that name each row's entity.
struct Key {
    columns: Vec<usize>,
    /// The column `_id` of an export, if that is the key. It is then text, and is no attribute.
    id_column: Option<usize>,
}

impl Key {
    fn find(layout: &Layout, options: &Import) -> Result<Key> {
        let mut columns = Vec::new();
        for name in &options.key {
            columns.push(layout.column(name, "--key")?);
        }
        let id_column = layout.names.iter().position(|name| name == ENTITY_KEY);
        if columns.is_empty() {
            columns.extend(id_column);
        }
        Ok(Key {
            id_column: id_column.filter(|id| columns == [*id]),
            columns,
        })
    }
}

/// The first pass, which finds how to read each column.
fn survey_rows(
    text: &mut Text,
    layout: &Layout,
    key: &Key,
    importer: &mut Importer<'_>,
) -> Result<Vec<Column>> {
    let given = given_columns(layout, key, importer)?;
    let mut survey = Survey::new(layout, importer.options, given);
    // Each row overwrites this, so in the end it tells of the last.
    let mut total_line = None;
    rows::for_each(text, layout, |row| {
        importer.bar.set_position(row.end_bytes / PROGRESS_PARTS);
        total_line = is_total(&row).then_some(row.line);
        survey.add(&row);
        Ok(())
    })?;

    let notes = &mut importer.summary.notes;
    if let Some(line) = total_line {
        notes.push(format!(
            "{}, line {line}: the last row looks like a total, and is imported as a record",
            layout.file
        ));
    }
    survey.decide(notes)
}

/// What the flags and the table say about each column. `--type` overrules a table's schema.
fn given_columns(layout: &Layout, key: &Key, importer: &Importer<'_>) -> Result<Vec<Given>> {
    let mut columns = vec![Given::default(); layout.names.len()];
    for (name, column_type) in &importer.options.types {
        columns[layout.column(name, "--type")?].flagged = Some(*column_type);
    }
    if let Some(id) = key.id_column {
        columns[id].flagged = Some(ColumnType::String);
    }
    for &column in &key.columns {
        columns[column].is_key = true;
    }
    if let Some(table) = &importer.table {
        for (given, name) in columns.iter_mut().zip(&layout.names) {
            given.declared =
                table::type_under(table, name).map_err(|error| error.context(&layout.file))?;
            given.is_key |= table::is_key(table, name);
        }
    }
    Ok(columns)
}

/// The second pass.
fn write_rows(
    text: &mut Text,
    layout: &Layout,
    key: &Key,
    columns: &[Column],
    importer: &mut Importer<'_>,
) -> Result<()> {
    let text_bytes = text.bytes;
    let attributes: Vec<Value> = layout
        .names
        .iter()
        .map(|name| key_attribute(name))
        .collect();
    rows::for_each(text, layout, |row| {
        let progress = (text_bytes + (PROGRESS_PARTS - 1) * row.end_bytes) / PROGRESS_PARTS;
        importer.bar.set_position(progress);

        let mut key_parts = Vec::with_capacity(key.columns.len());
        for &column in &key.columns {
            if row.cells[column].is_empty() {
                let name = quote(&layout.names[column]);
                return Err(ErrorKind::Csv.error(format!("the key column {name} is empty")));
            }
            key_parts.push(columns[column].key_part(row.cells[column]));
        }
        let key_parts: Vec<&str> = key_parts.iter().map(AsRef::as_ref).collect();
        let members = row.cells.iter().enumerate().filter_map(|(column, cell)| {
            if Some(column) == key.id_column {
                return None;
            }
            // The survey has seen that each cell is of its type, so only missing ones drop out.
            let value = columns[column].read(cell)?;
            Some((&attributes[column], value.into()))
        });
        importer.write(&key_parts, row.line, members)
    })
}

/// Whether the row's first cell that is not empty says "Total:" or the like.
fn is_total(row: &Row<'_>) -> bool {
    let mut labels = row
        .cells
        .iter()
        .map(|cell| cell.trim().trim_end_matches(':'));
    let Some(label) = labels.find(|label| !label.is_empty()) else {
        return false;
    };
    ["total", "totals", "grand total", "sum"]
        .iter()
        .any(|word| label.eq_ignore_ascii_case(word))
}
