//! Finding registers by what they hold, for the types that follow links backwards.

use pomodb_core::Result;
use pomodb_core::model::ValueRef;

use super::Reading;
use crate::index::{Index, keys};
use crate::storage::codec::Reader;
use crate::storage::runs::KeyRange;

impl Reading<'_> {
    /// The indexes that between them have every value of this view.
    pub(super) fn value_indexes(self) -> &'static [Index] {
        match self.view.cut {
            None => &[Index::Values],
            Some(_) => &[Index::Values, Index::PastValues],
        }
    }

    /// Visits the entity of each key that starts with `prefix` in those indexes, for as long as
    /// `visit` says so. Each is only a place to look: it may come twice, or hold another value in
    /// this view. The draft's are not among them.
    pub(super) fn holders(
        self,
        prefix: Vec<u8>,
        mut visit: impl FnMut(&[u8]) -> Result<bool>,
    ) -> Result<()> {
        let mut scratch = Vec::new();
        for index in self.value_indexes() {
            let mut entries = self.view.scan(*index, KeyRange::prefix(prefix.clone()))?;
            while let Some((key, _)) = entries.next()? {
                let entity = Reader(keys::split_value(key)?.entity).ordered_bytes(&mut scratch)?;
                if !visit(entity)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// `false` only if no entity of the view has a value under this attribute.
    pub fn may_have_attribute(self, attribute: &str) -> Result<bool> {
        let mut has_any = false;
        self.holders(keys::attribute(ValueRef::String(attribute)), |_| {
            has_any = true;
            Ok(false)
        })?;
        Ok(has_any)
    }
}
