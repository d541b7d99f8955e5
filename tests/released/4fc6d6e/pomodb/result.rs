//! `pomodb::Result`

use pomodb::{Error, Result};

use crate::any;

fn alias<T, E>(this: Result<T, E>) -> std::result::Result<T, E> {
    let _: Result<T, Error> = any::<Result<T>>();
    this
}
