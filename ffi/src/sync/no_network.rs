//! The small build's stand-in for the network, so that the rest of the library needs no `cfg`.

use crate::shared::Shared;

/// cbindgen:ignore
#[derive(Default)]
pub struct Network {}

impl Network {
    pub fn addresses(&self) -> Vec<String> {
        Vec::new()
    }

    pub fn pause(&self) {}

    pub fn resume(&self, _: &Shared) -> pomodb::Result<()> {
        Ok(())
    }

    pub fn stop(&self) {}

    pub fn abandon(&self) {}
}
