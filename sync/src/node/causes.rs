//! Finding what went wrong within libp2p's errors, which wrap it in a layer for each transport.

use std::error::Error as StdError;
use std::{fmt, io};

use libp2p::TransportError;
use libp2p::swarm::DialError;
use pomodb_core::Error;

use super::clock;

pub const CLOSED: &str = "it closed the connection";

/// Why an attempt to connect or to listen failed.
#[derive(Debug, Default)]
pub struct Cause {
    /// In a few words.
    pub text: String,
    pub source: Option<io::Error>,
    /// Whether a wrong clock is to blame, and not the address.
    pub is_clock: bool,
}

impl Cause {
    pub fn new(text: impl Into<String>) -> Cause {
        Cause {
            text: text.into(),
            ..Cause::default()
        }
    }

    /// For a connection that the peer ended before it was of use. With QUIC, that is also how the
    /// listener refuses the dialler's certificate, since the dialler finishes its handshake first.
    pub fn of_closing(error: io::Error) -> Cause {
        let mut cause = Cause::from(error);
        if !cause.is_clock {
            cause.text = CLOSED.to_owned();
        }
        cause
    }

    /// The same failure of a dial to a relay, as the cause for a circuit through it.
    pub fn at_relay(&self) -> Cause {
        Cause {
            text: format!("the relay was not reached ({self})"),
            source: self.source.as_ref().and_then(system_error),
            is_clock: self.is_clock,
        }
    }

    /// The error that `describe` makes of the text, with the source.
    pub fn into_error(self, describe: impl FnOnce(&str) -> Error) -> Error {
        let error = describe(&self.text);
        match self.source {
            Some(source) => error.with_source(source),
            None => error,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// A cause may itself pass through libp2p's layers, from a relay's dial to a circuit's.
impl StdError for Cause {}

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Cause {
        if let Some(ours) = chain(&error).find_map(|cause| cause.downcast_ref::<Cause>()) {
            return Cause {
                text: ours.text.clone(),
                source: ours.source.as_ref().and_then(system_error),
                is_clock: ours.is_clock,
            };
        }
        let text = root_cause(&error);
        let of_clock = chain(&error).find_map(|cause| clock::explain(&cause.to_string()));
        Cause {
            text: of_clock.map_or(text, str::to_owned),
            source: Some(system_error(&error).unwrap_or(error)),
            is_clock: of_clock.is_some(),
        }
    }
}

impl From<TransportError<io::Error>> for Cause {
    fn from(error: TransportError<io::Error>) -> Cause {
        match error {
            TransportError::Other(error) => error.into(),
            unsupported => Cause::new(root_cause(&unsupported)),
        }
    }
}

impl From<DialError> for Cause {
    fn from(error: DialError) -> Cause {
        match error {
            DialError::WrongPeerId { obtained, .. } => {
                Cause::new(format!("another device answered there, {obtained}"))
            }
            // The last failure, unless one was a clock's.
            DialError::Transport(attempts) => attempts
                .into_iter()
                .map(|(_, error)| Cause::from(error))
                .max_by_key(|cause| cause.is_clock)
                .unwrap_or_default(),
            other => Cause::new(root_cause(&other)),
        }
    }
}

/// A transport's own error, kept in the chain of sources. The layer around it passes on only its
/// source, so without this the system's error could not be reached.
#[derive(Debug)]
pub struct Exposed<E>(pub E);

impl<E: StdError> fmt::Display for Exposed<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, formatter)
    }
}

impl<E: StdError + 'static> StdError for Exposed<E> {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&self.0)
    }
}

fn chain<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// A copy of the operating system's error, if that is among the causes. The layers around it are
/// `io::Error`s too, but all of the kind `Other`.
fn system_error(error: &io::Error) -> Option<io::Error> {
    chain(error)
        .find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error())
        .map(io::Error::from_raw_os_error)
}

/// The innermost cause that has something to say. libp2p's outer layers often have not.
pub fn root_cause(error: &(dyn StdError + 'static)) -> String {
    let text = chain(error)
        .map(ToString::to_string)
        .filter(|text| !text.is_empty())
        .last()
        .unwrap_or_default();
    // The resolver lists its attempts under a heading, one on each line.
    text.lines()
        .last()
        .unwrap_or_default()
        .trim_start_matches([' ', '-'])
        .to_owned()
}
