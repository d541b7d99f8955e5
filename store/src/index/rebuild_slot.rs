//! Indexing a slot again from all of its facts.

use std::collections::{BTreeSet, HashMap, HashSet};

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Member, is_family};
use pomodb_core::model::Digest;

use super::keys::Names;
use super::void_facts::Case;
use super::{FactNumber, FactStatus, Index, Record, Slot, Tally, Update, View, keys};
use crate::storage::codec::Reader;

impl Update {
    /// Gives a slot the entries that it would have if its facts had always had their new standings.
    pub(super) fn rewrite(
        &mut self,
        view: View<'_>,
        key: &[u8],
        cases: &HashMap<FactNumber, &Case>,
    ) -> Result<()> {
        let (old_entry, mut past_entries, mut names) =
            (view.get(Index::Slots, key)?, Vec::new(), Names::default());
        let (old, (entity, attribute)) = (
            Slot(old_entry.as_deref().unwrap_or_default()),
            names.read(key)?,
        );
        let mut past = view.scan(Index::Past, keys::past_before(key, u64::MAX))?;
        while let Some((_, entry)) = past.next()? {
            past_entries.push(entry.to_vec());
        }
        // Each with its digest, and its entry if it is among the past facts.
        let mut records: Vec<(Digest, Record<'_>, Option<&[u8]>)> = Vec::new();
        let past = past_entries
            .iter()
            .map(|entry| (Record::read(&mut Reader(entry)), Some(&entry[..])));
        for (record, entry) in old.heads().map(|head| (head, None)).chain(past) {
            let mut record = record?;
            if let Some(case) = cases.get(&record.number) {
                (record.standing, record.copies) = (case.standing, case.commits[1..].to_vec());
            }
            (record.horizon, record.tally) = (record.number, None);
            records.push((record.digest(entity, attribute), record, entry));
        }
        records.sort_unstable_by_key(|(_, record, _)| record.number);

        let mut live: Vec<_> = records
            .iter_mut()
            .filter(|(_, record, _)| record.standing != FactStatus::Void)
            .collect();
        let numbers: HashMap<Digest, FactNumber> = live
            .iter()
            .map(|(digest, record, _)| (*digest, record.number))
            .collect();
        let lane = Member::parse(attribute).filter(|member| member.lane().is_some());
        let (mut is_irregular, mut named) = (false, HashSet::new());
        let (mut heads, mut tally) = (BTreeSet::new(), Tally::default());
        for commit in live.chunk_by_mut(|left, right| left.1.number.commit == right.1.number.commit)
        {
            for (_, record, _) in commit.iter() {
                is_irregular |= record.standing == FactStatus::Mixed;
                for cause in &record.causes {
                    is_irregular |= match numbers.get(cause) {
                        Some(number) => *number > record.number,
                        None => !view.has_fact(*cause)?,
                    };
                    numbers
                        .get(cause)
                        .inspect(|number| _ = (heads.remove(*number), named.insert(**number)));
                }
                heads.insert(record.number);
                lane.iter()
                    .for_each(|lane| tally.count_in(lane, record.value()));
            }
            let last = &mut commit[commit.len() - 1].1;
            (last.horizon, last.tally) = (
                heads.first().copied().unwrap_or(last.number),
                lane.as_ref().map(|_| tally),
            );
        }

        let mut heads = Vec::new();
        for (digest, record, old) in records {
            let is_head = record.standing != FactStatus::Void && !named.contains(&record.number);
            let new = (!is_head).then(|| record.encode());
            if old != new.as_deref() {
                self.of(Index::Past)
                    .change(&keys::past(key, record.number), old, new.as_deref());
                self.remember_value(
                    key,
                    record.value().filter(|_| !is_head && !is_family(attribute)),
                )?;
            }
            heads.extend(is_head.then_some((digest, record)));
        }
        self.set_heads(
            view,
            (key, attribute),
            old_entry.as_deref(),
            heads,
            is_irregular,
        )
    }
}
