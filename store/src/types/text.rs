//! Text: see `text.dl`.

use pomodb_core::Result;
use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::layout::{Content, Type};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Value, ValueRef};

use super::sequence::out_of_range;
use super::{Draft, Editor, OpenSequence, Place, Reading, tag};

/// In code points. However they must be escaped, a run this long fits in a value.
const LONGEST_RUN: usize = 1 << 19;

/// The most that these letters take in a packed string.
fn packed_bytes(letters: &[char]) -> usize {
    letters
        .iter()
        .map(|letter| {
            if *letter < ' ' {
                6
            } else {
                letter.len_utf8() + usize::from(matches!(letter, '"' | '\\'))
            }
        })
        .sum()
}

impl OpenSequence {
    pub(super) fn remove_text(
        &mut self,
        draft: &mut Draft,
        index: usize,
        mut count: usize,
    ) -> Result<()> {
        while count > 0 {
            draft.reserve(0)?;
            let (removed, cut) = self.sequence.remove(index, count);
            count -= removed;
            let Some((run, range)) = cut else { continue };
            match self.cuts.last_mut() {
                Some((last, joined)) if *last == run && joined.start == range.end => {
                    joined.start = range.start
                }
                Some((last, joined)) if *last == run && joined.end == range.start => {
                    joined.end = range.end
                }
                _ => {
                    self.cuts.push((run, range));
                    self.reserve(draft, 8)?;
                }
            }
        }
        Ok(())
    }

    /// With a `seed`, the runs get tags that follow from it instead of random ones.
    fn insert_text(
        &mut self,
        draft: &mut Draft,
        mut index: usize,
        text: &str,
        seed: Option<&str>,
    ) -> Result<()> {
        for letters in text.chars().collect::<Vec<_>>().chunks(LONGEST_RUN) {
            draft.reserve(packed_bytes(letters))?;
            if seed.is_some() || !self.sequence.extend(index, letters, LONGEST_RUN) {
                self.reserve(draft, 16)?;
                let seeded = |seed| {
                    Ok(
                        hash(&[ValueRef::String(seed), ValueRef::Integer(index as i64)])[..16]
                            .to_owned(),
                    )
                };
                self.sequence.insert(
                    index,
                    seed.map_or_else(tag, seeded)?,
                    Content::Text(letters.to_vec()),
                );
            }
            index += letters.len();
        }
        Ok(())
    }
}

impl Reading<'_> {
    pub fn text(self, place: Place<'_>) -> Result<Option<String>> {
        let text = self.with_sequence(place, Type::Text, Sequence::text)?;
        Ok((!text.is_empty() || self.is_declared(place, Type::Text)?).then_some(text))
    }
}

impl Editor<'_> {
    pub fn splice(
        &mut self,
        place: Place<'_>,
        index: usize,
        count: usize,
        text: &str,
    ) -> Result<()> {
        let check = |length: usize| match index.checked_add(count) {
            Some(end) if end <= length => Ok(()),
            _ => Err(out_of_range(
                &if count == 0 {
                    format!("position {index}")
                } else {
                    format!("removing {count} from position {index}")
                },
                length,
                "code points",
            )),
        };
        if !self.draft.claimed.contains(&place.family(Type::Text)) {
            let length = self.length(place, Type::Text)?;
            let register = self.reading().register(place)?.filter(|_| length == 0);
            check(
                register
                    .as_ref()
                    .and_then(Value::as_str)
                    .map_or(length, |start| start.chars().count()),
            )?;
            if let Some((Value::String(start), seed)) =
                self.claim(place, Type::Text, |value| value.as_str().is_some())?
            {
                // Sealed at once, so that every device that converts this value makes the same facts.
                self.edit_sequence(place, Type::Text, |open, draft| {
                    open.insert_text(draft, 0, &start, Some(&seed))
                        .and_then(|()| open.seal(draft))
                })?;
            }
            self.declare(place, Type::Text)?;
        }
        self.edit_sequence(place, Type::Text, |open, draft| {
            check(open.sequence.len())?;
            open.remove_text(draft, index, count)?;
            open.insert_text(draft, index, text, None)
        })
    }
}
