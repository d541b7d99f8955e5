//! CSV, TSV and their kin. The file is read twice: first to decide each column's type from all its
//! cells, and then to write.

mod layout;
mod rows;
mod survey;

pub use survey::Column;
use survey::Survey;
use layout::Layout;
use pomodb::json::ENTITY_KEY;
use pomodb::{ErrorKind, Result, Value, json};
use rows::{Row, Rows};

use super::{Importer, table};
use crate::input::Text;
use crate::messages::quote;

pub(super) fn import(text: &mut Text, importer: &mut Importer<'_>) -> Result<()> {
    let (options, bytes) = (importer.options, text.bytes);
    let mut layout = Layout::detect(text, options)?;
    importer.notes.append(&mut layout.notes);
    let mut key = options
        .key
        .iter()
        .map(|name| layout.column(name, "--key"))
        .collect::<Result<Vec<_>>>()?;
    // The column `_id` of an export names the entity, and is no attribute.
    let id = layout
        .names
        .iter()
        .position(|name| name == ENTITY_KEY)
        .filter(|id| key.is_empty() || key == [*id]);
    key.extend(id.filter(|_| options.key.is_empty()));

    let mut survey = Survey::new(&layout, options, id)?;
    if let Some(table) = &importer.table {
        let types =
            table::types(table, &layout.names).map_err(|error| error.context(&layout.file))?;
        types
            .into_iter()
            .enumerate()
            .for_each(|(column, of)| survey.expect(column, of));
    }
    let mut total_line = None;
    // The survey takes about a fifth of the time.
    Rows::new(text, &layout)?.each(|row| {
        importer.bar.set_position(row.end / 5);
        total_line = is_total(&row).then_some(row.line);
        survey.add(&row)
    })?;
    importer.notes.extend(total_line.map(|line| {
        format!(
            "{}, line {line}: the last row looks like a total, and is imported as a record",
            layout.file
        )
    }));
    let columns = survey.decide(&mut importer.notes)?;
    let attributes: Vec<Value> = layout
        .names
        .iter()
        .map(|name| json::key_attribute(name))
        .collect();
    Rows::new(text, &layout)?.each(|row| {
        importer.bar.set_position((bytes + 4 * row.end) / 5);
        if let Some(empty) = key.iter().find(|column| row.cells[**column].is_empty()) {
            return Err(ErrorKind::Csv.error(format!(
                "the key column {} is empty",
                quote(&layout.names[*empty])
            )));
        }
        let cells = row
            .cells
            .iter()
            .enumerate()
            .filter(|(column, _)| Some(*column) != id);
        let members = cells.filter_map(|(column, cell)| {
            Some((&attributes[column], columns[column].read(cell)?.into()))
        });
        importer.write(
            &key.iter()
                .map(|column| row.cells[*column].trim())
                .collect::<Vec<_>>(),
            row.line,
            members,
        )
    })
}

fn is_total(row: &Row<'_>) -> bool {
    let label = row
        .cells
        .iter()
        .map(|cell| cell.trim().trim_end_matches(':'))
        .find(|cell| !cell.is_empty());
    label.is_some_and(|label| {
        ["total", "totals", "grand total", "sum"]
            .iter()
            .any(|word| label.eq_ignore_ascii_case(word))
    })
}
