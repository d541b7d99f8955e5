//! What people and programs write where they have no value.

/// Any of these may also be real text, as `NA` is for Namibia. The column decides.
#[rustfmt::skip]
const MARKERS: &[&str] = &[
    // People
    "n/a", "n.a.", "n.a", "n/d", "n.d.", "none", "missing", "no data", "not available", "?",
    // Statistics packages, languages and databases
    "na", "<na>", "nan", "-nan", "nat", "null", "(null)", "<null>", "nil", "undefined", "\\n",
    ".", "..", "...", "…",
    // Spreadsheets
    "#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!",
    "#error!", "#spill!", "#calc!",
];
const DASHES: [char; 7] = ['-', '‐', '‑', '‒', '–', '—', '−'];

/// Whether the cell is a marker or only dashes, in any case and with any padding.
pub fn is_marker(cell: &str) -> bool {
    let cell = cell.trim();
    if cell.is_empty() || cell.starts_with(|first: char| first.is_ascii_digit()) {
        return false;
    }
    cell.trim_start_matches(DASHES).is_empty()
        || MARKERS
            .iter()
            .any(|marker| cell.eq_ignore_ascii_case(marker))
}
