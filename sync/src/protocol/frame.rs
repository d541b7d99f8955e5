//! Frames: on a stream, each is its length in four bytes and then its content.

use pomodb_core::Result;

use super::message::violation;

/// What a frame holds, by its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    /// Nothing. It shows life, and needs no answer.
    Pong,
    /// One byte, which asks for a sign of life.
    Ping,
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

pub fn append_frame(bytes: &mut Vec<u8>, content: &[u8]) {
    bytes.extend((content.len() as u32).to_be_bytes());
    bytes.extend(content);
}

/// The length that a frame announces, unless it is over the `limit`.
pub fn check_frame(length: [u8; 4], limit: usize) -> Result<usize> {
    let length = u32::from_be_bytes(length) as usize;
    if length > limit {
        Err(violation(&format!(
            "it announced a message of {length} bytes, which is over the limit"
        )))
    } else {
        Ok(length)
    }
}
