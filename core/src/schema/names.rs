//! The names of tables, and of their rows' entities.
//!
//! A row's entity is its table's name, a `/`, and its key. So two devices that insert the same key
//! write to the same entity, and an entity's name alone tells which schema applies to it.

/// Qualifies the system views, as in `sys.tables`.
pub const SYSTEM: &str = "sys";

/// A table named `pomo` would own the reserved entities, whose names start with `pomo/`.
const RESERVED_NAMES: [&str; 2] = ["pomo", SYSTEM];
const MAX_NAME_BYTES: usize = 100;

/// Whether a table or view may have this name.
pub fn is_name(name: &str) -> bool {
    let is_allowed =
        |letter: char| letter == '_' || (letter.is_alphanumeric() && !letter.is_uppercase());
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.chars().all(is_allowed)
        && !RESERVED_NAMES.contains(&name)
}

/// The name of the table that would hold this entity, whether or not there is such a table.
pub fn owner(entity: &[u8]) -> Option<&str> {
    let (name, _key) = std::str::from_utf8(entity).ok()?.split_once('/')?;
    is_name(name).then_some(name)
}

/// The parts of a key joined by `/`, escaped so that different keys stay different:
/// `["a/b", "c"]` gives `a%2Fb/c`, and `["a", "b/c"]` gives `a/b%2Fc`.
pub fn join_key(parts: &[impl AsRef<str>]) -> String {
    // All keys of a table have as many parts, so a lone part is unambiguous as it is.
    if let [only] = parts {
        return only.as_ref().to_owned();
    }
    let escaped: Vec<String> = parts
        .iter()
        .map(|part| part.as_ref().replace('%', "%25").replace('/', "%2F"))
        .collect();
    escaped.join("/")
}
