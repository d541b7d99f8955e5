//! Bytes on disk: the redb file, the log of commits, and the sorted runs that indexes are made of.

pub mod codec;
pub mod directory;
pub mod disk;
pub mod log;
pub mod runs;
