//! What a replica takes from its host: the time and randomness here, a second core (`parallel`),
//! a way to wait for a future (`wait`) or a lock (`waiting`), and who has that lock (`holder`).

pub mod holder;
pub mod parallel;
pub mod wait;
pub mod waiting;

use std::fmt;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use pomodb_core::{ErrorKind, Result};
use zeroize::Zeroizing;

type Entropy = dyn Fn(&mut [u8]) + Send + Sync;

#[derive(Clone)]
pub struct Host {
    pub clock: Arc<dyn Fn() -> i64 + Send + Sync>,
    /// Stands in for the system's random bytes in keys, nonces and tags, so that a simulation can
    /// be replayed.
    pub entropy: Option<Arc<Entropy>>,
}

impl Host {
    /// Unix microseconds.
    pub fn now(&self) -> i64 {
        (self.clock)()
    }

    pub fn random<const N: usize>(&self) -> Result<Zeroizing<[u8; N]>> {
        let Some(entropy) = &self.entropy else {
            return random();
        };
        let mut bytes = Zeroizing::new([0; N]);
        entropy(&mut *bytes);
        Ok(bytes)
    }
}

impl Default for Host {
    fn default() -> Host {
        Host {
            clock: Arc::new(system_time),
            entropy: None,
        }
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Host")
    }
}

/// Whether a clock that reads this has been set since its device started.
pub fn is_set(time: i64) -> bool {
    const START_OF_2020: i64 = 1_577_836_800_000_000;
    time >= START_OF_2020
}

fn system_time() -> i64 {
    match SystemTime::now().duration_since(UNIX_EPOCH) {
        Ok(since) => since.as_micros() as i64,
        Err(before) => -(before.duration().as_micros() as i64),
    }
}

pub fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes).map_err(|error| {
        ErrorKind::Io.error(format!("the system gave no random bytes: {error}"))
    })?;
    Ok(bytes)
}
