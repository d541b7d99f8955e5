//! The public methods that write a snapshot to a file.

use std::io::Write;

use pomodb_core::Result;
use pomodb_core::model::Cid;

use super::{bundle, export};
use crate::read::snapshot::Snapshot;

impl Snapshot {
    /// Writes the space's commits as a CARv1 file, as sealed as they travel between peers, and
    /// returns how many. It leaves out the commits `since` and their past, but for the space's
    /// first and its heads. Those of them that this replica lacks leave out nothing.
    pub fn write_bundle(&self, since: &[Cid], writer: impl Write) -> Result<u64> {
        bundle::write(self, since, writer)
    }

    /// Writes every fact, superseded or not, as a CARv1 file of DAG-CBOR blocks, and returns how
    /// many. The file is not encrypted, and has no authors or times.
    pub fn export_facts(&self, writer: impl Write) -> Result<u64> {
        export::write_facts(self.view(), writer)
    }
}
