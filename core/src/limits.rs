//! Size limits. Each is checked on writing and on receiving, so every peer can read what a writer
//! accepted.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// The longest string or bytes value.
pub const VALUE_BYTES: usize = 4 * MIB;
/// The longest entity or attribute.
pub const NAME_BYTES: usize = KIB;
/// The DAG-CBOR size of all facts in one commit.
pub const COMMIT_FACT_BYTES: usize = 16 * MIB;
/// A commit's payload before compression. Columns cost a few bytes more than the facts themselves
/// when no entity or attribute repeats.
pub const PAYLOAD_BYTES: usize = 2 * COMMIT_FACT_BYTES;
/// Imports end a commit at about this size, to keep memory low, and to let a sync that is cut short
/// keep its progress.
pub const IMPORT_COMMIT_BYTES: usize = MIB / 2;
/// A whole commit block: incompressible facts, and room for the envelope.
pub const COMMIT_BYTES: usize = COMMIT_FACT_BYTES + MIB;
/// A program's text.
pub const PROGRAM_BYTES: usize = MIB;
/// Levels of nesting in an expression.
pub const NESTING: usize = 100;
/// Terms in the body of one rule, once shorthands are expanded. A join recurses once for each.
pub const BODY_TERMS: usize = 500;
/// Attributes of one relation.
pub const RELATION_COLUMNS: usize = 512;
/// Columns of one table. Reading each is a term of a rule.
pub const TABLE_COLUMNS: usize = 400;
/// The default for the memory that one query may hold.
pub const QUERY_MEMORY_BYTES: usize = 1024 * MIB;
