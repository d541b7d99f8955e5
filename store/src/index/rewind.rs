//! Reading a slot as it was at a [`Cut`], without replaying its history.
//!
//! A slot's superseded facts are indexed newest first, and each commit's last fact in a slot notes
//! the *oldest head* that the slot had after that commit. A read seeks to the cut, and looks back
//! as far as the oldest head of the newest fact below the cut's floor. Whatever is older had been
//! superseded by then. Without conflicts, that is a single record.
//!
//! ```text
//! commit   fact          causes   heads after it   oldest    stored in
//!   1      a = "red"              a                a         the past
//!   2      b = "green"   a        b                b         the past
//!   3      c = "blue"    a        b c              b         the past
//!   4      d = "black"   b c      d                d         the slot
//! ```
//!
//! For the cut of the commits below 4, the read seeks to `c`, whose oldest head is `b`. It takes
//! `c` and `b`, and stops at `a`. The head `d` is outside the cut, and neither of the two names the
//! other, so they were the heads.
//!
//! Horizons cannot be trusted in an [irregular](Slot::is_irregular) slot, which is read whole.

use std::collections::BTreeSet;

use pomodb_core::Result;
use pomodb_core::model::Digest;

use super::keys::SlotKeyDecoder;
use super::{Cut, FactNumber, FactStatus, Index, Record, Slot, SlotHead, View, keys};

/// The newest fact below the floor of a cut, and how far back the heads of its moment reach.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Anchor {
    number: FactNumber,
    oldest_head: FactNumber,
}

impl View<'_> {
    /// The entry that a slot had at the view's cut, given its entry now. `None` if the view has no
    /// cut, or the heads show that the slot has not changed since.
    pub fn rewind(&self, key: &[u8], slot: Slot<'_>) -> Result<Option<Vec<u8>>> {
        let Some(cut) = self.cut else {
            return Ok(None);
        };
        let mut records = slot.heads().collect::<Result<Vec<_>>>()?;
        let is_below_floor = |head: &Record<'_>| head.commits().all(|commit| commit < cut.floor());
        if !slot.is_irregular() && records.iter().all(is_below_floor) {
            return Ok(None);
        }

        let past_entries = self.past_within_reach(key, slot, &records, cut)?;
        for entry in &past_entries {
            records.push(Record::decode(entry)?);
        }
        records.retain(|record| record.commits().any(|commit| cut.contains(commit)));

        let mut heads = heads_among(key, records)?;
        self.sort_heads(&mut heads)?;
        let mut entry = Vec::new();
        Slot::encode(heads.iter().map(|head| &head.record), &mut entry);
        Ok(Some(entry))
    }

    /// The entries of the slot's past facts that may have been heads at the cut, or may have
    /// superseded one by then. `heads` are those that the slot has now.
    fn past_within_reach(
        &self,
        key: &[u8],
        slot: Slot<'_>,
        heads: &[Record<'_>],
        cut: &Cut,
    ) -> Result<Vec<Vec<u8>>> {
        let is_regular = !slot.is_irregular();
        let as_anchor = |record: &Record<'_>| {
            (is_regular && record.number.commit < cut.floor()).then_some(Anchor {
                number: record.number,
                oldest_head: record.oldest_head,
            })
        };
        // The newest fact below the floor may be a head to this day.
        let mut anchor = heads.iter().filter_map(as_anchor).max();

        let end = if is_regular { cut.end() } else { u64::MAX };
        let mut past = self.scan(Index::Past, keys::past_before(key, end))?;
        let mut entries = Vec::new();
        while let Some((_, entry)) = past.next()? {
            let record = Record::decode(entry)?;
            if record.status == FactStatus::Void {
                continue;
            }
            anchor = anchor.max(as_anchor(&record));
            if anchor.is_some_and(|anchor| record.number < anchor.oldest_head) {
                break;
            }
            entries.push(entry.to_vec());
        }
        Ok(entries)
    }
}

/// Those of a slot's `records` that none of the others names as a cause.
fn heads_among<'a>(key: &[u8], records: Vec<Record<'a>>) -> Result<Vec<SlotHead<'a>>> {
    let causes = records.iter().flat_map(|record| &record.causes);
    let superseded: BTreeSet<Digest> = causes.copied().collect();
    let mut names = SlotKeyDecoder::default();
    let (entity, attribute) = names.read(key)?;
    let mut heads: Vec<_> = records
        .into_iter()
        .map(|record| SlotHead {
            digest: record.digest(entity, attribute),
            record,
        })
        .collect();
    heads.retain(|head| !superseded.contains(&head.digest));
    Ok(heads)
}
