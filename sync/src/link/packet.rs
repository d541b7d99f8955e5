//! Packets, on a line that may lose, add or garble bytes.
//!
//! A length before each packet would not do, since after one lost byte a reader would never find a
//! length again. Instead a zero ends each packet, and COBS (consistent overhead byte stuffing)
//! keeps zeros out of the rest: it writes each stretch between zeros behind its length plus one.
//!
//! ```text
//!   kind and body      04 aa 00 bb
//!   on the line        03 04 aa  02 bb  00
//! ```
//!
//! So after any damage, the reader is back in step at the next zero. There is no checksum here,
//! because decryption finds a damaged body.

/// The most bytes of frames in one packet. It is small, so that on a slow line the pulse sees
/// something arrive every few seconds.
pub const PLAINTEXT_BYTES: usize = 512;
/// Leaves room for the kind, the authentication tag and the stuffing.
pub const PACKET_BYTES: usize = PLAINTEXT_BYTES + 64;

const DELIMITER: u8 = 0;

/// What a packet is for. The number is its first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The first message of a handshake, from the side that dials.
    Hello = 1,
    /// The second, from the side that accepts.
    Answer = 2,
    /// The third and last.
    Confirm = 3,
    /// The next encrypted piece of the stream of frames.
    Data = 4,
    /// The sender has no connection, so the side that dials should start again.
    Reset = 5,
}

impl Kind {
    fn from_byte(byte: u8) -> Option<Kind> {
        match byte {
            1 => Some(Kind::Hello),
            2 => Some(Kind::Answer),
            3 => Some(Kind::Confirm),
            4 => Some(Kind::Data),
            5 => Some(Kind::Reset),
            _ => None,
        }
    }
}

/// A packet that has arrived.
#[derive(Debug)]
pub struct Packet {
    pub kind: Kind,
    /// The kind's byte, and then the body.
    bytes: Vec<u8>,
}

impl Packet {
    pub fn body(&self) -> &[u8] {
        &self.bytes[1..]
    }
}

pub fn write_packet(line: &mut impl Extend<u8>, kind: Kind, body: &[u8]) {
    // These packets may follow a silence or a fault, so a zero first ends whatever noise the line
    // has picked up.
    if kind != Kind::Data {
        line.extend([DELIMITER]);
    }
    line.extend(cobs::encode_vec(&[&[kind as u8], body].concat()));
    line.extend([DELIMITER]);
}

/// Cuts a line's bytes into packets.
#[derive(Debug, Default)]
pub struct PacketReader {
    /// What has arrived since the last zero.
    stuffed: Vec<u8>,
}

impl PacketReader {
    /// Takes the next byte, and returns the packet that it ends. What is no packet is skipped.
    pub fn push(&mut self, byte: u8) -> Option<Packet> {
        if byte != DELIMITER {
            // Noise without zeros must not fill the memory.
            if self.stuffed.len() < PACKET_BYTES {
                self.stuffed.push(byte);
            }
            return None;
        }
        let bytes = cobs::decode_vec(&std::mem::take(&mut self.stuffed)).ok()?;
        let kind = Kind::from_byte(*bytes.first()?)?;
        Some(Packet { kind, bytes })
    }
}
