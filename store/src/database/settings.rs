//! The settings that an open replica keeps, so that it can open its file again after a suspension.

use std::time::Duration;

use redb::{Builder, ConcurrencyMode};

use crate::host::Host;

const SMALLEST_TAIL_BYTES: usize = 16 * 1024;
const LARGEST_TAIL_BYTES: usize = 1 << 30;

/// What other processes may do while a replica is open. See
/// [`Options::sharing`](crate::Options::sharing).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sharing {
    /// They wait to open it.
    Exclusive,
    /// Those that also share it read and write, one write at a time.
    ReadWrite,
    /// The same, for a process that will not write, and so need not wait for one that does.
    ReadOnly,
}

/// The methods of [`Options`](crate::Options) document these fields.
#[derive(Clone, Debug)]
pub struct Settings {
    pub cache_bytes: usize,
    pub lock_timeout: Duration,
    pub host: Host,
    pub sharing: Sharing,
    pub verify: bool,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            cache_bytes: 16 << 20,
            lock_timeout: Duration::from_secs(5),
            host: Host::default(),
            sharing: Sharing::Exclusive,
            verify: false,
        }
    }
}

impl Settings {
    /// How much the tails of all spaces may hold before they are written out.
    pub(super) fn tail_bytes(&self) -> usize {
        (self.cache_bytes / 2).clamp(SMALLEST_TAIL_BYTES, LARGEST_TAIL_BYTES)
    }

    pub(super) fn is_shared(&self) -> bool {
        self.sharing != Sharing::Exclusive
    }

    /// A copy that opens the file with this `sharing`, and does not verify its pages first.
    pub fn unverified(&self, sharing: Sharing) -> Settings {
        Settings {
            sharing,
            verify: false,
            ..self.clone()
        }
    }

    pub(super) fn builder(&self) -> Builder {
        let mut builder = Builder::new();
        builder
            .set_cache_size(self.cache_bytes)
            .set_check_integrity_on_open(self.verify);
        if self.is_shared() {
            builder.set_concurrency_mode(ConcurrencyMode::MultiWriter);
        }
        builder
    }
}
