//! Verifying a replica.

use pomodb_core::{ErrorKind, Result};

use crate::Space;
use crate::database::Batch;
use crate::index::{Index, View};
use crate::storage::runs::KeyRange;

impl Space {
    /// Verifies the space on disk: every commit's encoding, hash, signature and authority, and every
    /// index entry. `progress` gets the number of commits done so far.
    ///
    /// The indexes are rebuilt from the log in a write that is then abandoned, and compared with the
    /// stored ones. So writers wait meanwhile, and the file needs room for a second copy of them.
    pub fn check(&self, mut progress: impl FnMut(u64)) -> Result<()> {
        let mut batch = Batch::begin(&self.shared)?;
        let snapshot = self.snapshot()?;
        let number = self.label.number;
        let checked = batch
            .reset(number)
            .and_then(|()| batch.replay(number, &mut progress));
        let checked = checked.and_then(|()| compare(snapshot.view(), batch.view(number)?));
        checked.map_err(|error| error.context(format_args!("in the space {:?}", self.name())))
    }
}

fn compare(stored: View<'_>, rebuilt: View<'_>) -> Result<()> {
    let differs =
        |what: String| Err(ErrorKind::Corrupt.error(format!("{what} does not agree with the log")));
    let summary = |view: View<'_>| {
        (
            view.space.commits,
            view.space.heads.clone(),
            view.space.roster.clone(),
            view.space.pending,
            view.space.void,
        )
    };
    if summary(stored) != summary(rebuilt) {
        return differs(format!(
            "the checkpoint of {} commits",
            stored.space.commits
        ));
    }
    for index in Index::ALL {
        let (mut left, mut right) = (
            stored.scan(index, KeyRange::all())?,
            rebuilt.scan(index, KeyRange::all())?,
        );
        for position in 0_u64.. {
            let entry = left.next()?;
            if entry != right.next()? {
                return differs(format!("entry {position} of the index {index:?}"));
            }
            let Some((key, value)) = entry else { break };
            // A scan passes by the filters that a lookup goes through.
            if matches!(index, Index::Slots | Index::Past)
                && stored.get(index, key)?.as_deref() != Some(value)
            {
                return differs(format!(
                    "the filter for entry {position} of the index {index:?}"
                ));
            }
        }
    }
    Ok(())
}
