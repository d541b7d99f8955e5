//! Text: see `text.dl`. Positions count code points.

use pomodb_core::Result;
use pomodb_core::crdt::Sequence;
use pomodb_core::crdt::diff::{self, Splice};
use pomodb_core::crdt::layout::{Content, Type};
use pomodb_core::model::ValueRef;

use super::sequence::{OpenSequence, Removal, out_of_range};
use super::{Draft, Editor, Place, Reading, random_tag};
use crate::host::Host;

/// In code points. However they must be escaped, an insertion this long fits in a value.
pub(super) const LONGEST_INSERTION: usize = 1 << 19;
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
            draft.count_edit();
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

    fn insert_text(
        &mut self,
        draft: &mut Draft,
        host: &Host,
        mut index: usize,
        text: &str,
    ) -> Result<()> {
        for letters in text.chars().collect::<Vec<_>>().chunks(LONGEST_INSERTION) {
            draft.reserve(packed_bytes(letters));
            if !self.sequence.extend(index, letters, LONGEST_INSERTION) {
                self.reserve(draft, INSERTION_VALUE_BYTES)?;
                let content = Content::Text(letters.to_vec());
                self.sequence.insert(index, random_tag(host)?, content);
            }
            index += letters.len();
        }
        Ok(())
    }

    /// Makes one splice of a difference. Devices that find the same one make the same facts, so a
    /// mistake that both correct is corrected once.
    fn apply(&mut self, draft: &mut Draft, splice: Splice<'_>) -> Result<()> {
        let mut index = splice.removed.start;
        self.remove_text(draft, index, splice.removed.len())?;
        let letters: Vec<char> = splice.inserted.chars().collect();
        for letters in letters.chunks(LONGEST_INSERTION) {
            self.reserve(draft, INSERTION_VALUE_BYTES + packed_bytes(letters))?;
            let mut tag = self.tag_at(index, ValueRef::String(&String::from_iter(letters)));
            // A replacement goes in before what it replaces. With the greatest of tags it stays
            // beside that, behind whatever another device has typed in front of it.
            if !splice.removed.is_empty() {
                tag.replace_range(..1, "~");
            }
            let content = Content::Text(letters.to_vec());
            self.sequence.insert(index, tag, content);
            index += letters.len();
        }
        Ok(())
    }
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
            if let Some(converted) = self.claim(place, Type::Text)? {
                self.start_text(place, &converted)?;
            }
            self.declare(place, Type::Text)?;
        }
        let host = self.host;
        self.edit_sequence(place, Type::Text, |open, draft| {
            check_splice(index, count, open.sequence.len())?;
            open.remove_text(draft, index, count)?;
            open.insert_text(draft, host, index, text)
        })
    }

    /// Makes a text equal to `new`, by splicing only what differs.
    pub(super) fn put_text(&mut self, place: Place<'_>, new: &str) -> Result<()> {
        let old = self.reading().text(place)?.unwrap_or_default();
        let splices = diff::text(&old, new);
        if splices.is_empty() {
            return Ok(());
        }
        self.declare(place, Type::Text)?;
        self.edit_sequence(place, Type::Text, |open, draft| {
            // From the end, so that each splice leaves the positions of the others as they were.
            for splice in splices.into_iter().rev() {
                open.apply(draft, splice)?;
            }
            // Later typing must not make these insertions longer, or they would be other facts.
            open.seal(draft)
        })
    }

    /// The length of the text, or of the string that is about to become one.
    fn length_once_claimed(&mut self, place: Place<'_>) -> Result<usize> {
        let register = self.reading().register(place)?;
        match register.as_ref().and_then(|start| start.as_str()) {
            Some(start) => Ok(start.chars().count()),
            None => self.length(place, Type::Text),
        }
    }
}
