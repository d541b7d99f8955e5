//! `pomodb::RowIter`

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Row, RowIter};

fn auto_traits<'a>(this: RowIter<'a>) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits<'a>(this: RowIter<'a>) -> impl Clone + Debug + Iterator<Item = Row<'a>> {
    this
}

fn impl_exact_size_iterator<'a>(this: RowIter<'a>) -> impl ExactSizeIterator {
    this
}
