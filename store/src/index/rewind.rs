//! Reading a slot as it was at a cut.

use std::collections::BTreeSet;

use pomodb_core::Result;

use super::keys::Names;
use super::{FactNumber, FactStatus, Index, Record, Slot, View, keys};
use crate::storage::codec::Reader;

impl View<'_> {
    /// The entry that a slot had at the view's cut, or `None` if it is the same as now.
    pub fn rewind(&self, key: &[u8], slot: Slot<'_>) -> Result<Option<Vec<u8>>> {
        let Some(cut) = self.cut else { return Ok(None) };
        let mut records = slot.heads().collect::<Result<Vec<_>>>()?;
        let regular = !slot.is_irregular();
        if regular
            && records
                .iter()
                .flat_map(Record::commits)
                .all(|commit| commit < cut.floor())
        {
            return Ok(None);
        }

        // The newest fact below the floor says how far back the heads of that moment reach.
        let below_floor = |record: &Record<'_>| regular && record.number.commit < cut.floor();
        let mut newest: Option<(FactNumber, FactNumber)> = records
            .iter()
            .filter(|head| below_floor(head))
            .map(|head| (head.number, head.horizon))
            .max();
        let mut entries = Vec::new();
        let mut past = self.scan(
            Index::Past,
            keys::past_before(key, if regular { cut.end() } else { u64::MAX }),
        )?;
        while let Some((_, entry)) = past.next()? {
            let record = Record::read(&mut Reader(entry))?;
            if record.standing == FactStatus::Void {
                continue;
            }
            if below_floor(&record) {
                newest = newest.max(Some((record.number, record.horizon)));
            }
            if newest.is_some_and(|(_, horizon)| record.number < horizon) {
                break;
            }
            entries.push(entry.to_vec());
        }
        for entry in &entries {
            records.push(Record::read(&mut Reader(entry))?);
        }

        records.retain(|record| record.commits().any(|commit| cut.contains(commit)));
        let named: BTreeSet<_> = records
            .iter()
            .flat_map(|record| &record.causes)
            .copied()
            .collect();
        let mut names = Names::default();
        let (entity, attribute) = names.read(key)?;
        let mut heads: Vec<_> = records
            .into_iter()
            .map(|record| (record.digest(entity, attribute), record))
            .collect();
        heads.retain(|(digest, _)| !named.contains(digest));
        self.rank(&mut heads)?;
        let mut entry = Vec::new();
        Slot::encode(heads.iter().map(|(_, head)| head), false, &mut entry);
        Ok(Some(entry))
    }
}
