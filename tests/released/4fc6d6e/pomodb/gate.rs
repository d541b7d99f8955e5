//! `pomodb::Gate`

use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;

use pomodb::{Error, Gate};

fn variants(this: Gate) {
    match this {
        Gate::Cartesian => {}
        Gate::Unbounded => {}
        Gate::Unfiltered => {}
        _ => {}
    }
    const _: () = assert!(Gate::Cartesian as isize == 0);
    const _: () = assert!(Gate::Unbounded as isize == 1);
    const _: () = assert!(Gate::Unfiltered as isize == 2);
}

fn auto_traits(this: Gate) -> impl RefUnwindSafe + Send + Sync + Unpin + UnwindSafe {
    this
}

fn traits(this: Gate) -> impl Clone + Copy + Debug + Eq + FromStr<Err = Error> + Hash + PartialEq {
    this
}
