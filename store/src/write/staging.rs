//! Indexing a transaction's draft, so that a query sees the edits so far.
//!
//! A read of one slot can look in the draft first. A query reads whole indexes, which know nothing
//! of it. So before a query, the draft's new facts are *staged*: indexed as a supposed commit, in a
//! private copy of the space's state. The copy shares every run with the original.
//!
//! ```text
//!                  draft's facts   the transaction's view
//! set a, set b     a b             the space
//! query            a b │           the space + {a, b}
//! set c            a b │ c         the space + {a, b}
//! query            a b c │         the space + {a, b} + {c}
//! commit                           the space + one real commit {a, b, c}
//! ```
//!
//! The bar is `Draft::staged`, so each fact is staged once however many queries follow. The
//! supposed commits are thrown away in the end, and queries change nothing about how many commits
//! are stored. A transaction without queries stages nothing.

use pomodb_core::Result;
use pomodb_core::model::Fact;

use crate::database::Shared;
use crate::graph::suppose::{Staged, Supposition, suppose};
use crate::index::View;

/// What `view` would show if this device committed `facts` now, in `epoch`.
pub fn stage(view: View<'_>, shared: &Shared, epoch: u64, facts: &[Fact]) -> Result<Staged> {
    let supposition = Supposition {
        author: shared.device.id(),
        time: shared.host.now(),
        epoch,
        facts,
    };
    suppose(view, supposition)
}
