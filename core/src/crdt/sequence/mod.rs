//! A list or text in memory: the native form of `sequence.dl`.
//!
//! The order is Fugue's (Weidner and Kleppmann, 2023), over runs. Each run sits in a *gap* of an earlier
//! one: gap n is before its nth character, and the last gap is after its end. Runs in one gap are in
//! the order of their tags. What is typed in one go, forwards or backwards, is one subtree, so it never
//! interleaves with what another device typed in the same place.

mod treap;

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use self::treap::{AFTER, BEFORE, Span, SpanId, Spans};
use super::layout::{Content, Meaning};
use crate::model::Digest;

/// A position in [`Sequence::insertions`]. Insertion 0 is the root, which is empty and so has one gap.
pub type InsertionId = usize;
const ROOT: InsertionId = 0;

#[derive(Clone, Debug)]
pub struct Insertion {
    /// `None` for the root, and while the transaction that is typing it is open.
    pub digest: Option<Digest>,
    pub tag: String,
    pub parent: InsertionId,
    pub at: usize,
    pub content: Content,
    /// For a list item: whether it has been removed.
    is_cut: bool,
    /// For a list item: whether an edit inside it keeps it, even as a ghost.
    is_edited: bool,
}

impl Insertion {
    fn length(&self) -> usize {
        if let Content::Text(letters) = &self.content {
            letters.len()
        } else {
            1
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sequence {
    runs: Vec<Insertion>,
    spans: Spans,
    /// The span that starts at each place of each run.
    starts: BTreeMap<(InsertionId, usize), SpanId>,
    /// The runs in each gap, in order.
    gaps: BTreeMap<(InsertionId, usize), Vec<InsertionId>>,
    ids: HashMap<Digest, InsertionId, FixedState>,
    /// The winning place of each list item that has been moved, and the places made for each item.
    moves: HashMap<Digest, Option<Digest>, FixedState>,
    places: HashMap<Digest, Vec<InsertionId>, FixedState>,
    /// Runs that have a place, and show nothing.
    ghosts: HashSet<Digest, FixedState>,
    /// Facts whose cause has not arrived, by that cause.
    waiting: HashMap<Digest, Vec<(Digest, Meaning)>, FixedState>,
}

impl Default for Sequence {
    fn default() -> Sequence {
        let root = Insertion {
            digest: None,
            tag: String::new(),
            parent: ROOT,
            at: 0,
            content: Content::Text(Vec::new()),
            is_cut: false,
            is_edited: false,
        };
        let (spans, starts, gaps, ids, moves, places, ghosts, waiting) = Default::default();
        Sequence {
            runs: vec![root],
            spans,
            starts,
            gaps,
            ids,
            moves,
            places,
            ghosts,
            waiting,
        }
    }
}

impl Sequence {
    /// The visible characters or items.
    pub fn len(&self) -> usize {
        self.spans.visible()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn insertions(&self) -> &[Insertion] {
        &self.runs
    }

    pub fn text(&self) -> String {
        let letters = |span: Span| match &self.runs[span.run].content {
            Content::Text(letters) if span.visible => &letters[span.start..][..span.length],
            _ => &[],
        };
        self.spans.iter().flat_map(letters).collect()
    }

    /// The run of each list item, in order. A moved item is still the run that first inserted it.
    pub fn items(&self) -> impl Iterator<Item = &Insertion> {
        self.spans
            .iter()
            .filter(|span| span.visible)
            .map(|span| &self.runs[self.item_of(span.run)])
    }

    fn item_of(&self, run: InsertionId) -> InsertionId {
        match &self.runs[run].content {
            Content::Place(Some(item)) => self.ids.get(item).copied().unwrap_or(run),
            _ => run,
        }
    }

    /// The run and the place in it of the character or item at `index`, which must exist.
    pub fn at(&self, index: usize) -> (InsertionId, usize) {
        let (id, offset) = self.spans.find(index);
        let span = self.spans.get(id);
        (self.item_of(span.run), span.start + offset)
    }

    /// The index of a character or item. If it has been removed, that of the next one.
    pub fn index_of(&self, run: Digest, offset: usize) -> Option<usize> {
        let moved = self
            .moves
            .get(&run)
            .copied()
            .flatten()
            .and_then(|place| self.ids.get(&place));
        let run = *moved
            .or(self.ids.get(&run))
            .filter(|run| offset < self.runs[**run].length())?;
        let id = self.span_at(run, offset);
        let span = self.spans.get(id);
        Some(self.spans.index_of(id) + if span.visible { offset - span.start } else { 0 })
    }

    /// Takes in a stored fact. Facts may come in any order and more than once. Moves go through
    /// [`set_move`](Sequence::set_move).
    pub fn add(&mut self, fact: Digest, causes: &[Digest], meaning: Meaning) {
        let mut ready = match (causes, &meaning) {
            ([], Meaning::Insertion { .. }) => vec![(ROOT, fact, meaning)],
            ([cause], Meaning::Insertion { .. } | Meaning::Cut { .. } | Meaning::Edited) => {
                match self.ids.get(cause) {
                    Some(run) => vec![(*run, fact, meaning)],
                    None => {
                        return self
                            .waiting
                            .entry(*cause)
                            .or_default()
                            .push((fact, meaning));
                    }
                }
            }
            _ => return,
        };
        while let Some((parent, fact, meaning)) = ready.pop() {
            let length = self.runs[parent].length() as i64;
            match meaning {
                Meaning::Cut {
                    start,
                    length: count,
                } if start >= 0 && count > 0 && start < length => {
                    self.cut(
                        parent,
                        start as usize..start.saturating_add(count).min(length) as usize,
                    );
                }
                Meaning::Edited => {
                    self.runs[parent].is_edited = true;
                    self.runs[parent]
                        .digest
                        .into_iter()
                        .for_each(|item| self.show_item(item));
                }
                Meaning::Insertion { tag, at, content }
                    if (0..=length).contains(&at) && !self.ids.contains_key(&fact) =>
                {
                    let run = self.place(Insertion {
                        digest: Some(fact),
                        tag,
                        parent,
                        at: at as usize,
                        content,
                        is_cut: false,
                        is_edited: false,
                    });
                    self.name(run, fact);
                    if self.ghosts.contains(&fact)
                        && matches!(self.runs[run].content, Content::Text(_))
                    {
                        self.cut(run, 0..self.runs[run].length());
                    }
                    ready.extend(
                        self.waiting
                            .remove(&fact)
                            .into_iter()
                            .flatten()
                            .map(|(fact, meaning)| (run, fact, meaning)),
                    );
                }
                _ => {}
            }
        }
    }

    /// Takes in a void fact from which one that counts descends.
    pub fn add_ghost(&mut self, fact: Digest, causes: &[Digest], meaning: Meaning) {
        if matches!(meaning, Meaning::Insertion { .. }) {
            self.ghosts.insert(fact);
            self.add(fact, causes, meaning);
        }
    }

    /// Gives a new run its fact's digest.
    pub fn name(&mut self, run: InsertionId, fact: Digest) {
        self.runs[run].digest = Some(fact);
        self.ids.insert(fact, run);
        if let Content::Place(Some(item)) = self.runs[run].content {
            self.places.entry(item).or_default().push(run);
        }
        self.show_item(self.runs[self.item_of(run)].digest.unwrap_or(fact));
    }

    /// Sets the winner of an item's move register. `None` if it has none.
    pub fn set_move(&mut self, item: Digest, winner: Option<Option<Digest>>) {
        match winner {
            Some(place) => self.moves.insert(item, place),
            None => self.moves.remove(&item),
        };
        self.show_item(item);
    }

    /// Makes a list item visible at its one place, unless it has been removed.
    fn show_item(&mut self, item: Digest) {
        let Some(&first) = self
            .ids
            .get(&item)
            .filter(|run| matches!(self.runs[**run].content, Content::Item(_)))
        else {
            return;
        };
        let target = self.moves.get(&item).copied();
        let is_kept = !self.runs[first].is_cut
            && (self.runs[first].is_edited || !self.ghosts.contains(&item));
        for run in self
            .places
            .get(&item)
            .into_iter()
            .flatten()
            .copied()
            .chain([first])
            .collect::<Vec<_>>()
        {
            let is_target = if run == first {
                target.is_none()
            } else {
                target == Some(self.runs[run].digest)
            };
            let id = self.starts[&(run, 0)];
            self.spans.set(
                id,
                Span {
                    visible: is_target && is_kept,
                    ..self.spans.get(id)
                },
            );
        }
    }

    fn gap(&self, run: InsertionId, at: usize) -> &[InsertionId] {
        self.gaps.get(&(run, at)).map_or(&[], Vec::as_slice)
    }

    fn span_at(&self, run: InsertionId, offset: usize) -> SpanId {
        *self
            .starts
            .range(..=(run, offset))
            .next_back()
            .expect("every run has a span from 0")
            .1
    }

    /// The span that starts at this character, which is split off if need be.
    fn split(&mut self, run: InsertionId, offset: usize) -> SpanId {
        let id = self.span_at(run, offset);
        let span = self.spans.get(id);
        if span.start == offset {
            return id;
        }
        self.spans.set(
            id,
            Span {
                length: offset - span.start,
                ..span
            },
        );
        let rest = self.spans.insert(
            Some((id, AFTER)),
            Span {
                start: offset,
                length: span.start + span.length - offset,
                ..span
            },
        );
        self.starts.insert((run, offset), rest);
        rest
    }

    fn place(&mut self, run: Insertion) -> InsertionId {
        let (id, siblings) = (self.runs.len(), self.gap(run.parent, run.at));
        let position = siblings.partition_point(|other| {
            (&self.runs[*other].tag, self.runs[*other].digest) < (&run.tag, run.digest)
        });
        let neighbour = match (siblings.get(position), siblings.last()) {
            (Some(next), _) => {
                let leftmost =
                    std::iter::successors(Some(*next), |run| self.gap(*run, 0).first().copied())
                        .last();
                leftmost.map(|leftmost| (self.span_at(leftmost, 0), BEFORE))
            }
            (None, _) if run.at < self.runs[run.parent].length() => {
                Some((self.split(run.parent, run.at), BEFORE))
            }
            (None, previous) => {
                let last_child =
                    |run: &InsertionId| self.gap(*run, self.runs[*run].length()).last().copied();
                let rightmost = std::iter::successors(previous.copied(), last_child)
                    .last()
                    .unwrap_or(run.parent);
                (rightmost != ROOT).then(|| (self.span_at(rightmost, usize::MAX), AFTER))
            }
        };
        let visible = !matches!(run.content, Content::Place(_));
        let span = self.spans.insert(
            neighbour,
            Span {
                run: id,
                start: 0,
                length: run.length(),
                visible,
            },
        );
        self.starts.insert((id, 0), span);
        self.gaps
            .entry((run.parent, run.at))
            .or_default()
            .insert(position, id);
        self.runs.push(run);
        id
    }

    /// Hides part of a run.
    pub fn cut(&mut self, run: InsertionId, range: Range<usize>) {
        if !matches!(self.runs[run].content, Content::Text(_)) {
            self.runs[run].is_cut = true;
            return self.runs[run]
                .digest
                .into_iter()
                .for_each(|item| self.show_item(item));
        }
        self.split(run, range.start);
        if range.end < self.runs[run].length() {
            self.split(run, range.end);
        }
        for (_, id) in self.starts.range((run, range.start)..(run, range.end)) {
            self.spans.set(
                *id,
                Span {
                    visible: false,
                    ..self.spans.get(*id)
                },
            );
        }
    }

    /// The empty gap directly after the visible character before `index`.
    fn gap_at(&self, index: usize) -> (InsertionId, usize) {
        let next = match index.checked_sub(1).map(|left| self.spans.find(left)) {
            None => self.spans.first(),
            Some((id, offset)) => {
                let span = self.spans.get(id);
                let after = (span.run, span.start + offset + 1);
                if self.gap(after.0, after.1).is_empty() {
                    return after;
                }
                self.spans.next(id)
            }
        };
        next.map_or((ROOT, 0), |next| {
            (self.spans.get(next).run, self.spans.get(next).start)
        })
    }

    /// Adds a run at `index`. It has no digest until it is [named](Sequence::name).
    pub fn insert(&mut self, index: usize, tag: String, content: Content) -> InsertionId {
        let (parent, at) = self.gap_at(index);
        self.place(Insertion {
            digest: None,
            tag,
            parent,
            at,
            content,
            is_cut: false,
            is_edited: false,
        })
    }

    /// Adds letters to the end of the unnamed run that ends at `index`, if there is one and it would
    /// not grow beyond `longest`.
    pub fn extend(&mut self, index: usize, letters: &[char], longest: usize) -> bool {
        let (run, at) = self.gap_at(index);
        let is_open = run != ROOT
            && self.runs[run].digest.is_none()
            && at == self.runs[run].length()
            && at + letters.len() <= longest;
        let (true, Content::Text(text)) = (is_open, &mut self.runs[run].content) else {
            return false;
        };
        text.extend(letters);
        let id = self.span_at(run, usize::MAX);
        self.spans.set(
            id,
            Span {
                length: self.spans.get(id).length + letters.len(),
                ..self.spans.get(id)
            },
        );
        true
    }

    /// Removes up to `count` visible characters or one item from `index`, as far as one span goes.
    /// Returns how many, and what must be recorded as cut.
    pub fn remove(
        &mut self,
        index: usize,
        count: usize,
    ) -> (usize, Option<(InsertionId, Range<usize>)>) {
        let (id, offset) = self.spans.find(index);
        let span = self.spans.get(id);
        let (run, range) = (
            self.item_of(span.run),
            span.start + offset..span.start + span.length.min(offset + count),
        );
        // A backspace at the end of what is still being typed just shortens it.
        let is_open_end = self.runs[run].digest.is_none()
            && offset > 0
            && range.end == self.runs[run].length()
            && self.gap(run, range.end).is_empty();
        if let (true, Content::Text(text)) = (is_open_end, &mut self.runs[run].content) {
            text.truncate(range.start);
            self.spans.set(
                id,
                Span {
                    length: offset,
                    ..span
                },
            );
            return (range.len(), None);
        }
        self.cut(run, range.clone());
        (range.len(), Some((run, range)))
    }
}
