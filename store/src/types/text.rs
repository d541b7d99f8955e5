//! Text: see `text.dl`. Positions count code points.

use pomodb_core::Result;
use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::layout::{Content, Type};
use pomodb_core::model::parts::hash;
use pomodb_core::model::{Value, ValueRef};

use super::sequence::{OpenSequence, Removal, TAG_CHARACTERS, out_of_range};
use super::slot::Converted;
use super::{Draft, Editor, Place, Reading, random_tag};

/// In code points. However they must be escaped, an insertion this long fits in a value.
const LONGEST_INSERTION: usize = 1 << 19;
/// The most that a cut's length takes, and an insertion's value besides its characters.
const CUT_VALUE_BYTES: usize = 8;
const INSERTION_VALUE_BYTES: usize = 16;

/// The most that these letters take in a packed string, which is JSON.
fn packed_bytes(letters: &[char]) -> usize {
    let bytes = |letter: &char| match letter {
        ..' ' => r"\u0000".len(),
        '"' | '\\' => 2,
        _ => letter.len_utf8(),
    };
    letters.iter().map(bytes).sum()
}

impl OpenSequence {
    pub(super) fn remove_text(
        &mut self,
        draft: &mut Draft,
        index: usize,
        mut count: usize,
    ) -> Result<()> {
        // Each step removes characters of one insertion.
        while count > 0 {
            draft.count_edit()?;
            let (removed, cut) = self.sequence.remove(index, count);
            count -= removed;
            // Characters that had no fact yet need no cut.
            let Some((insertion, range)) = cut else {
                continue;
            };
            match self.removals.last_mut() {
                // Deleting backwards or forwards goes on from the last removal.
                Some(last) if last.insertion == insertion && last.range.start == range.end => {
                    last.range.start = range.start;
                }
                Some(last) if last.insertion == insertion && last.range.end == range.start => {
                    last.range.end = range.end;
                }
                _ => {
                    self.removals.push(Removal { insertion, range });
                    self.reserve(draft, CUT_VALUE_BYTES)?;
                }
            }
        }
        Ok(())
    }

    /// With a `seed`, the insertions get tags that follow from it instead of random ones.
    fn insert_text(
        &mut self,
        draft: &mut Draft,
        mut index: usize,
        text: &str,
        seed: Option<&str>,
    ) -> Result<()> {
        for letters in text.chars().collect::<Vec<_>>().chunks(LONGEST_INSERTION) {
            draft.reserve(packed_bytes(letters))?;
            let has_extended =
                seed.is_none() && self.sequence.extend(index, letters, LONGEST_INSERTION);
            if !has_extended {
                self.reserve(draft, INSERTION_VALUE_BYTES)?;
                let tag = match seed {
                    Some(seed) => seeded_tag(seed, index),
                    None => random_tag()?,
                };
                self.sequence
                    .insert(index, tag, Content::Text(letters.to_vec()));
            }
            index += letters.len();
        }
        Ok(())
    }
}

fn seeded_tag(seed: &str, index: usize) -> String {
    let mut tag = hash(&[ValueRef::String(seed), ValueRef::Integer(index as i64)]);
    tag.truncate(TAG_CHARACTERS);
    tag
}

/// Refuses a splice that reaches beyond a text of this `length`.
fn check_splice(index: usize, count: usize, length: usize) -> Result<()> {
    if index.checked_add(count).is_some_and(|end| end <= length) {
        return Ok(());
    }
    let what = if count == 0 {
        format!("position {index}")
    } else {
        format!("removing {count} from position {index}")
    };
    Err(out_of_range(&what, length, "code points"))
}

impl Reading<'_> {
    pub fn text(self, place: Place<'_>) -> Result<Option<String>> {
        let text = self.with_sequence(place, Type::Text, Sequence::text)?;
        if text.is_empty() && !self.is_declared(place, Type::Text)? {
            return Ok(None);
        }
        Ok(Some(text))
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
        if !self.draft.claimed.contains(&place.family(Type::Text)) {
            // Claiming may write, so a bad position is refused first, and the transaction can go
            // on.
            check_splice(index, count, self.length_once_claimed(place)?)?;
            self.claim_text(place)?;
        }
        self.edit_sequence(place, Type::Text, |open, draft| {
            check_splice(index, count, open.sequence.len())?;
            open.remove_text(draft, index, count)?;
            open.insert_text(draft, index, text, None)
        })
    }

    /// The length of the text, or of the string that is about to become one.
    fn length_once_claimed(&mut self, place: Place<'_>) -> Result<usize> {
        let length = self.length(place, Type::Text)?;
        Ok(match self.reading().register(place)? {
            Some(Value::String(start)) if length == 0 => start.chars().count(),
            _ => length,
        })
    }

    fn claim_text(&mut self, place: Place<'_>) -> Result<()> {
        if let Some(Converted {
            value: Value::String(start),
            tag,
        }) = self.claim(place, Type::Text)?
        {
            // Sealed at once, so that every device that converts this value makes the same facts.
            self.edit_sequence(place, Type::Text, |open, draft| {
                open.insert_text(draft, 0, &start, Some(&tag))?;
                open.seal(draft)
            })?;
        }
        self.declare(place, Type::Text)
    }
}
