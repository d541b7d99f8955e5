//! Making a string into the starting value of a text: see `start` in `text.dl`.
//!
//! Devices may do that apart, and the text must then start once:
//!
//! - **From equal strings** they make the same insertion, since it sits in the root's gap and its
//!   tag follows from the string. Each one's edits then fit the other's.
//! - **From different strings** they mark their insertions with the times at which those were
//!   written, and the latest shows.
//! - **A released peer** marks nothing, and has another tag for a string that overwrote something.
//!   Its insertion is cut in advance.

use pomodb_core::Result;
use pomodb_core::crdt::layout::{Content, Meaning, Type};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Digest, Fact, ValueRef};

use super::sequence::OpenSequence;
use super::slot::Converted;
use super::text::LONGEST_INSERTION;
use super::{Draft, Editor, Place, seeded_tag};

/// The tag of the part of a starting value that begins at `index`.
fn part_tag(seed: &str, index: usize) -> String {
    seeded_tag(&[ValueRef::String(seed), ValueRef::Integer(index as i64)])
}

/// The parts of a string, each with the index at which it begins.
fn parts(letters: &[char]) -> impl Iterator<Item = (usize, &[char])> {
    (0..)
        .step_by(LONGEST_INSERTION)
        .zip(letters.chunks(LONGEST_INSERTION))
}

impl Editor<'_> {
    /// Gives a text a register's string, in place of the characters that this replica has seen.
    pub(super) fn start_text(&mut self, place: Place<'_>, converted: &Converted) -> Result<()> {
        let start = converted.value.as_str().expect("only a string starts one");
        let letters: Vec<char> = start.chars().collect();
        // This is the released peers' name for the string as the first value of its slot.
        let attribute = place.attribute.to_value();
        let first = Fact::new(place.entity.to_vec(), attribute, start.into(), Vec::new())?;
        let seed = hash(&[ValueRef::Bytes(&first.digest().0)]);

        self.edit_sequence(place, Type::Text, |open, draft| {
            open.remove_text(draft, 0, open.sequence.len())?;
            open.seal(draft)?;
            let is_first = open.sequence.insertions().len() == 1;
            if let Some(released) = &converted.released_tag
                && !(is_first && *released == seed)
            {
                open.cut_in_advance(draft, released, &letters)?;
            }
            open.insert_start(draft, seed, &letters, converted.time)
        })
    }
}

impl OpenSequence {
    fn insert_start(
        &mut self,
        draft: &mut Draft,
        mut seed: String,
        letters: &[char],
        time: i64,
    ) -> Result<()> {
        // The text may have started from this string before, and what is removed stays removed.
        while self.sequence.has_at_root(&part_tag(&seed, 0)) {
            seed = hash(&[ValueRef::String(&seed)]);
        }
        let mut insertions = Vec::new();
        for (index, letters) in parts(letters) {
            let tag = part_tag(&seed, index);
            let content = Content::Text(letters.to_vec());
            let insertion = match index {
                0 => self.sequence.insert_at_root(tag, content),
                _ => self.sequence.insert(index, tag, content),
            };
            self.seal(draft)?;
            insertions.push(self.sequence.insertions()[insertion].digest);
        }
        if insertions.is_empty() {
            insertions.push(None);
        }

        // Whatever the clocks say, it outranks those that it has replaced.
        let rank = match self.sequence.highest_start_rank() {
            Some(highest) => time.max(highest.saturating_add(1)),
            None => time,
        };
        let tag = part_tag(&seed, 0);
        for insertion in insertions {
            let parts = ["start", &tag].map(ValueRef::String);
            let mark = self.fact(&parts, rank.into(), insertion)?;
            let tag = tag.clone();
            self.sequence
                .add(mark.digest(), mark.causes(), Meaning::Start { tag, rank });
            draft.append(mark);
        }
        self.sequence.settle_starts();
        Ok(())
    }

    /// Removes the insertions that a released peer makes when it converts the same write.
    fn cut_in_advance(&self, draft: &mut Draft, seed: &str, letters: &[char]) -> Result<()> {
        let (anchor, mut gap) = self.sequence.anchor_at(0);
        let mut parent: Option<Digest> = anchor.digest;
        for (index, letters) in parts(letters) {
            let tag = part_tag(seed, index);
            let content = Content::Text(letters.to_vec());
            parent = Some(self.fact_to_insert(&tag, parent, gap, &content)?.digest());
            gap = letters.len();
            draft.append(self.cut_fact(&tag, parent, 0..letters.len())?);
        }
        Ok(())
    }
}
