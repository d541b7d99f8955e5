//! `pomodb::TextUnit`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use pomodb::{Result, TextUnit};

use crate::any;

fn variants(this: TextUnit) {
    match this {
        TextUnit::Utf8 => {}
        TextUnit::Utf16 => {}
        _ => {}
    }
    const _: () = assert!(TextUnit::Utf8 as isize == 0);
    const _: () = assert!(TextUnit::Utf16 as isize == 1);
}

fn to_index() {
    let _: fn(TextUnit, &str, usize) -> Result<usize> = TextUnit::to_index;
    let _ = any::<TextUnit>().to_index(any(), any());
}

fn from_index() {
    let _: fn(TextUnit, &str, usize) -> Result<usize> = TextUnit::from_index;
    let _ = any::<TextUnit>().from_index(any(), any());
}

fn auto_traits(this: TextUnit) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: TextUnit) -> impl Clone + Copy + Debug + Eq + Hash + PartialEq {
    this
}
