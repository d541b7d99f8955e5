//! Reading several runs as one, in key order. The newest run that mentions a key decides it.

use std::sync::Arc;

use pomodb_core::Result;

use super::block::Block;
use super::memory::MemoryRun;
use super::run::Run;
use super::{Entry, Span};
use crate::disk::Storage;

/// A run, standing at an entry.
enum Position<'a> {
    Memory(&'a MemoryRun, usize),
    Disk(&'a Run, &'a dyn Storage, Block),
}

impl Position<'_> {
    fn key(&self) -> &[u8] {
        match self {
            Position::Memory(run, position) => run.key(*position),
            Position::Disk(_, _, block) => block.key(),
        }
    }

    fn entry(&self) -> Entry<'_> {
        match self {
            Position::Memory(run, position) => run.entry(*position).expect("ended runs are dropped"),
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
    /// The positions that have not ended, by key, and newest first among equal keys.
    order: Vec<usize>,
    /// How many at the front of `order` stand at the key last returned.
    returned: usize,
    span: Span,
}

impl<'a> Cursor<'a> {
    /// `hash` is what all keys in `span` have in the runs' filters, if they agree.
    pub(super) fn new(
        storage: &'a dyn Storage,
        runs: &'a [Arc<Run>],
        tail: &'a [Arc<MemoryRun>],
        span: Span,
        hash: Option<u64>,
    ) -> Result<Cursor<'a>> {
        let mut positions = Vec::new();
        for run in runs {
            if run.overlaps(&span) && run.may_hold(storage, hash)? {
                positions.push(Position::Disk(run, storage, run.seek(storage, &span.start)?));
            }
        }
        for run in tail.iter().filter(|run| run.may_hold(hash)) {
            let position = run.position(&span.start);
            positions.extend(run.entry(position).map(|_| Position::Memory(run, position)));
        }
        Ok(Cursor::over(positions, span))
    }

    pub(super) fn in_memory(runs: &'a [Arc<MemoryRun>]) -> Cursor<'a> {
        Cursor::over(runs.iter().map(|run| Position::Memory(run, 0)).collect(), Span::all())
    }

    fn over(positions: Vec<Position<'a>>, span: Span) -> Cursor<'a> {
        let mut order: Vec<usize> = (0..positions.len()).rev().collect();
        order.sort_by_key(|&index| positions[index].key());
        Cursor { positions, order, returned: 0, span }
    }

    /// The next key and its value.
    pub fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        while self.step()? {
            if self.entry().value.is_some() {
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

    fn entry(&self) -> Entry<'_> {
        let mut entry = self.positions[self.order[0]].entry();
        if self.returned > 1 {
            entry.replaces = self.positions[self.order[self.returned - 1]].entry().replaces;
        }
        entry
    }

    /// Moves past the key last returned, and says whether the span has another.
    fn step(&mut self) -> Result<bool> {
        for place in (0..std::mem::take(&mut self.returned)).rev() {
            let index = self.order[place];
            if !self.positions[index].advance()? {
                self.order.remove(place);
                continue;
            }
            let key = self.positions[index].key();
            let precedes =
                |&other: &usize| self.positions[other].key().cmp(key).then(index.cmp(&other)).is_lt();
            let passed = self.order[place + 1..].iter().take_while(|other| precedes(other)).count();
            self.order[place..=place + passed].rotate_left(1);
        }
        let Some(key) = self.order.first().map(|&first| self.positions[first].key()) else {
            return Ok(false);
        };
        if self.span.ends_before(key) {
            return Ok(false);
        }
        self.returned =
            1 + self.order[1..].iter().take_while(|&&other| self.positions[other].key() == key).count();
        Ok(true)
    }
}
