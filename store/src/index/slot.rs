//! An entry of the slots index.

use pomodb_core::Result;
use pomodb_core::model::ValueRef;

use super::record::{IRREGULAR, Record};
use crate::storage::codec::Reader;

/// An entry of the slots index: the records of the slot's heads, the winning value first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot<'a>(pub &'a [u8]);

impl<'a> Slot<'a> {
    pub fn encode<'b>(
        heads: impl IntoIterator<Item = &'b Record<'b>>,
        irregular: bool,
        bytes: &mut Vec<u8>,
    ) {
        bytes.clear();
        heads.into_iter().for_each(|head| head.put(bytes));
        if let Some(flags) = bytes.first_mut().filter(|_| irregular) {
            *flags |= IRREGULAR;
        }
    }

    /// Whether facts may have reached the slot out of order: one before its cause, or from a commit
    /// that had been pending. The shortcuts that trust fact numbers are then off.
    pub fn is_irregular(self) -> bool {
        self.0.first().is_some_and(|flags| flags & IRREGULAR != 0)
    }

    pub fn heads(self) -> impl Iterator<Item = Result<Record<'a>>> {
        let mut reader = Reader(self.0);
        std::iter::from_fn(move || {
            (!reader.0.is_empty())
                .then(|| Record::read(&mut reader).inspect_err(|_| reader.0 = &[]))
        })
    }

    pub fn winner(self) -> Result<Option<ValueRef<'a>>> {
        Ok(self
            .heads()
            .next()
            .transpose()?
            .and_then(|head| head.value()))
    }

    /// The value of every head, the winner first, without repeats.
    pub fn values(self) -> Result<Vec<ValueRef<'a>>> {
        let mut values = self
            .heads()
            .filter_map(|head| head.map(|head| head.value()).transpose())
            .collect::<Result<Vec<_>>>()?;
        if let Some((&mut winner, others)) = values.split_first_mut() {
            others.sort_unstable_by_key(|value| (*value != winner, *value));
        }
        values.dedup();
        Ok(values)
    }
}
