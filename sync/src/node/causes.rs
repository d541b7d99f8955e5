//! Finding what went wrong within libp2p's errors, which wrap it in a layer for each transport.

use std::error::Error as StdError;
use std::io;

use libp2p::TransportError;
use libp2p::swarm::DialError;
use pomodb_core::Error;

/// Why an attempt to connect or to listen failed.
#[derive(Debug, Default)]
pub struct Cause {
    /// In a few words.
    pub text: String,
    pub source: Option<io::Error>,
}

impl Cause {
    pub fn new(text: impl Into<String>) -> Cause {
        Cause {
            text: text.into(),
            source: None,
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

impl From<io::Error> for Cause {
    fn from(error: io::Error) -> Cause {
        Cause {
            text: root_cause(&error),
            source: Some(system_error(&error).unwrap_or(error)),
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
            DialError::Transport(mut attempts) => attempts
                .pop()
                .map(|(_, error)| error.into())
                .unwrap_or_default(),
            other => Cause::new(root_cause(&other)),
        }
    }
}

/// A transport's own error, kept in the chain of sources. The layer around it passes on only its
/// source, so without this the system's error could not be reached.
#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
#[derive(Debug)]
pub struct Exposed<E>(pub E);

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
impl<E: StdError> std::fmt::Display for Exposed<E> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(&self.0, formatter)
    }
}

#[cfg(any(feature = "tcp", feature = "quic", feature = "relay"))]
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
