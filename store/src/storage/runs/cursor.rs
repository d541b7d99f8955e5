//! Reading several runs as one, in key order. The newest run that mentions a key decides it.

use std::sync::Arc;

use pomodb_core::Result;

use super::block::Block;
use super::memory::MemoryRun;
use super::run::Run;
use super::{Entry, KeyRange};
use crate::storage::disk::Storage;

/// A run, standing at an entry.
enum Position<'a> {
    Memory(&'a MemoryRun, usize),
    Disk(&'a Run, &'a dyn Storage, Block<Vec<u8>>),
}

impl Position<'_> {
    #[inline(always)]
    fn key(&self) -> &[u8] {
        match self {
            Position::Memory(run, position) => run.key(*position),
            Position::Disk(_, _, block) => block.key(),
        }
    }

    #[inline(always)]
    fn entry(&self) -> Entry<'_> {
        match self {
            Position::Memory(run, position) => {
                run.entry(*position).expect("ended runs are dropped")
            }
            Position::Disk(_, _, block) => block.entry(),
        }
    }

    fn advance(&mut self) -> Result<bool> {
        match self {
            Position::Memory(run, position) => {
                *position += 1;
                Ok(run.entry(*position).is_some())
            }
            Position::Disk(run, storage, block) => run.advance(*storage, block),
        }
    }
}

pub struct Cursor<'a> {
    /// Oldest first.
    positions: Vec<Position<'a>>,
    /// The positions that have not ended, by key, and newest first among equal keys. Beside each is
    /// the start of its key, which settles most comparisons.
    order: Vec<(u128, usize)>,
    /// How many at the front of `order` stand at the key last returned.
    returned: usize,
    span: KeyRange,
    /// The start of the span's end.
    end: u128,
}

impl<'a> Cursor<'a> {
    /// `hash` is what all keys in `span` have in the runs' filters, if they agree.
    pub(super) fn new(
        storage: &'a dyn Storage,
        runs: &'a [Arc<Run>],
        tail: &'a [Arc<MemoryRun>],
        span: KeyRange,
        hash: Option<u64>,
    ) -> Result<Cursor<'a>> {
        let mut positions = Vec::new();
        for run in runs {
            if run.overlaps(&span) && run.may_hold(storage, hash)? {
                positions.extend(
                    run.seek(storage, &span)?
                        .map(|block| Position::Disk(run, storage, block)),
                );
            }
        }
        for run in tail.iter().filter(|run| run.may_hold(hash)) {
            let position = run.position(&span.start);
            positions.extend(run.entry(position).map(|_| Position::Memory(run, position)));
        }
        Ok(Cursor::over(positions, span))
    }

    pub(super) fn in_memory(runs: &'a [Arc<MemoryRun>]) -> Cursor<'a> {
        Cursor::over(
            runs.iter().map(|run| Position::Memory(run, 0)).collect(),
            KeyRange::all(),
        )
    }

    fn over(positions: Vec<Position<'a>>, span: KeyRange) -> Cursor<'a> {
        let mut order: Vec<_> = (0..positions.len())
            .rev()
            .map(|index| (leading(positions[index].key()), index))
            .collect();
        order.sort_by_key(|(leading, index)| (*leading, positions[*index].key()));
        Cursor {
            positions,
            order,
            returned: 0,
            end: span.end.as_deref().map_or(u128::MAX, leading),
            span,
        }
    }

    /// The next key and its value.
    pub fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        while self.step()? {
            if let Entry { value: Some(_), .. } = self.entry() {
                let entry = self.entry();
                return Ok(entry.value.map(|value| (entry.key, value)));
            }
        }
        Ok(None)
    }

    /// The next entry of a run that would say the same as all these runs.
    pub(super) fn next_entry(&mut self) -> Result<Option<Entry<'_>>> {
        while self.step()? {
            let entry = self.entry();
            if entry.value.is_some() || entry.replaces {
                return Ok(Some(self.entry()));
            }
        }
        Ok(None)
    }

    #[inline(always)]
    fn entry(&self) -> Entry<'_> {
        let mut entry = self.positions[self.order[0].1].entry();
        if self.returned > 1 {
            entry.replaces = self.positions[self.order[self.returned - 1].1]
                .entry()
                .replaces;
        }
        entry
    }

    /// Moves past the key last returned, and says whether the span has another.
    fn step(&mut self) -> Result<bool> {
        for place in (0..std::mem::take(&mut self.returned)).rev() {
            let index = self.order[place].1;
            if !self.positions[index].advance()? {
                self.order.remove(place);
                continue;
            }
            let key = self.positions[index].key();
            let start = leading(key);
            let precedes = |(leading, other): &(u128, usize)| {
                leading
                    .cmp(&start)
                    .then_with(|| self.positions[*other].key().cmp(key).then(index.cmp(other)))
                    .is_lt()
            };
            let mut place = place;
            while self.order.get(place + 1).is_some_and(precedes) {
                self.order[place] = self.order[place + 1];
                place += 1;
            }
            self.order[place] = (start, index);
        }
        let Some(&(start, first)) = self.order.first() else {
            return Ok(false);
        };
        let key = self.positions[first].key();
        if start >= self.end && self.span.ends_before(key) {
            return Ok(false);
        }
        let is_same = |(leading, other): &&(u128, usize)| {
            *leading == start && self.positions[*other].key() == key
        };
        self.returned = 1 + self.order[1..].iter().take_while(is_same).count();
        Ok(true)
    }
}

/// The first 16 bytes of a key, as a number that orders as they do.
#[inline]
fn leading(key: &[u8]) -> u128 {
    match key.first_chunk() {
        Some(bytes) => u128::from_be_bytes(*bytes),
        None if let Some((first, last)) = key.first_chunk().zip(key.last_chunk()) => {
            u128::from(u64::from_be_bytes(*first)) << 64
                | u128::from(u64::from_be_bytes(*last)) << (8 * (16 - key.len()))
        }
        None => {
            key.iter()
                .fold(0, |number, byte| number << 8 | u128::from(*byte))
                << 64
                << (64 - 8 * key.len())
        }
    }
}
