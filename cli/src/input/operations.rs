//! Files of operations: JSON Lines, with one edit on each line.

use std::io::BufRead;

use pomodb::{ErrorKind, Operation, Result, Transaction};

use super::Text;

/// Applies every line. `observe` gets each operation first, with the length of its line.
pub fn apply(
    text: &mut Text,
    transaction: &mut Transaction<'_>,
    mut observe: impl FnMut(&Operation, u64),
) -> Result<()> {
    let (name, ration) = (text.name.clone(), text.ration.clone());
    for (number, line) in (1_u64..).zip(text.reader()?.lines()) {
        let line = line.map_err(|error| {
            ration.explain(
                &name,
                ErrorKind::File.error(format!("cannot read {name}: {error}")),
            )
        })?;
        ration.renew();
        // Files that were joined together have byte-order marks in the middle.
        let trimmed = line.trim_start_matches('\u{feff}').trim();
        if trimmed.is_empty() {
            continue;
        }
        let located = |error: pomodb::Error| error.context(format_args!("{name}, line {number}"));
        let operation = trimmed.parse().map_err(located)?;
        observe(&operation, line.len() as u64 + 1);
        transaction.apply(operation).map_err(located)?;
    }
    Ok(())
}
