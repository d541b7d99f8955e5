//! Naming the entity of each record by its key, and refusing a key that comes twice.

use std::collections::HashMap;

use pomodb::{ErrorKind, Result, Table};

use crate::messages::quote;

/// The keys that an import has seen.
#[derive(Debug, Default)]
pub struct Keys {
    /// The line of each. Only a hash of the key is kept, so that long keys take no more memory.
    lines: HashMap<[u8; 16], u64>,
}

impl Keys {
    /// Joins the parts of a key into a name. A key that an earlier record had is refused.
    pub fn name(&mut self, parts: &[&str], line: u64) -> Result<String> {
        let name = Table::join_key(parts);
        let hash = *blake3::hash(name.as_bytes())
            .as_bytes()
            .first_chunk()
            .expect("a hash has 32 bytes");
        match self.lines.insert(hash, line) {
            Some(first) => Err(ErrorKind::DuplicateKey.error(format!(
                "the key {} is also on line {first}; add a column to `--key`, or remove one record",
                quote(&name)
            ))),
            None => Ok(name),
        }
    }
}
