//! Files of operations: JSON Lines, with one edit on each line.

use std::io::BufRead;

use pomodb::{Error, Operation, Result, Transaction};

use super::Text;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// Applies every line. `observe` gets each operation first, with the length of its line in bytes.
pub fn apply(
    text: &mut Text,
    transaction: &mut Transaction<'_>,
    mut observe: impl FnMut(&Operation, u64),
) -> Result<()> {
    let name = text.name.clone();
    let limit = text.record_limit.clone();
    for (number, line) in (1_u64..).zip(text.reader()?.lines()) {
        let line = line.map_err(|error| limit.read_error(&name, &error))?;
        limit.reset();
        // Files that were joined together have byte-order marks in the middle.
        let trimmed = line.trim_start_matches(BYTE_ORDER_MARK).trim();
        if trimmed.is_empty() {
            continue;
        }
        let located = |error: Error| error.context(format_args!("{name}, line {number}"));
        let operation = trimmed.parse().map_err(located)?;
        observe(&operation, line.len() as u64 + 1);
        transaction.apply(operation).map_err(located)?;
    }
    Ok(())
}
