//! `pomodb::Language`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Error, Language};

fn variants(this: Language) {
    match this {
        Language::Logic => {}
        Language::Sql => {}
        Language::Edn => {}
        _ => {}
    }
    const _: () = assert!(Language::Logic as isize == 0);
    const _: () = assert!(Language::Sql as isize == 1);
    const _: () = assert!(Language::Edn as isize == 2);
}

fn auto_traits(this: Language) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(
    this: Language,
) -> impl Clone + Copy + Debug + Default + Eq + FromStr<Err = Error> + Hash + PartialEq {
    this
}
