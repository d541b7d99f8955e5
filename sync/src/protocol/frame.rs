//! Frames: on a stream, each is its length in four bytes and then its content.
//!
//! ```text
//!   00 00 00 00             a pong
//!   00 00 00 01  00         a ping
//!   00 00 01 2c  82 ...     a message of 300 bytes
//! ```
//!
//! No message is shorter than two bytes, so the length alone tells the three apart.

use pomodb_core::Result;

use super::errors::violation;

/// What a frame holds, by its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// Nothing. It shows life, and needs no answer.
    Pong,
    /// One byte, which asks for a sign of life.
    Ping,
    /// An encoded [`Message`](super::Message).
    Message,
}

impl Frame {
    pub fn of_length(length: usize) -> Frame {
        match length {
            0 => Frame::Pong,
            1 => Frame::Ping,
            _ => Frame::Message,
        }
    }
}

/// Appends a frame with this content to `bytes`.
pub fn append_frame(bytes: &mut Vec<u8>, content: &[u8]) {
    bytes.extend((content.len() as u32).to_be_bytes());
    bytes.extend(content);
}

/// The length that a frame announces, unless it is over the `limit`. A driver checks this before
/// it buffers the content.
pub fn check_frame(length: [u8; 4], limit: usize) -> Result<usize> {
    let length = u32::from_be_bytes(length) as usize;
    if length > limit {
        return Err(violation(&format!(
            "it announced a message of {length} bytes, which is over the limit"
        )));
    }
    Ok(length)
}
