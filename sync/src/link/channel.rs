//! An authenticated, encrypted stream over a line that may lose or garble bytes.
//!
//! Each packet is a kind and a Noise message, in COBS and ended by a zero, so a reader finds the next
//! packet after any damage. The handshake is Noise XX, with a fresh static key that the device key signs.

use pomodb::DeviceId;
use pomodb_core::model::DeviceKey;
use pomodb_core::{Error, ErrorKind, Result};
use snow::{Builder, HandshakeState, TransportState};
use zeroize::Zeroizing;

const PATTERN: &str = "Noise_XX_25519_ChaChaPoly_SHA256";
const PROLOGUE: &[u8] = b"/pomodb/link/1";
/// Small, so that on a slow line the pulse hears something every few seconds.
pub const PLAIN_BYTES: usize = 512;
const PACKET_BYTES: usize = PLAIN_BYTES + 64;

/// The kinds of packet. A handshake takes one of each of the first three.
pub const HELLO: u8 = 1;
pub const ANSWER: u8 = 2;
pub const CONFIRM: u8 = 3;
pub const DATA: u8 = 4;
/// The sender has no stream, so the side that dials should start again.
pub const RESET: u8 = 5;

pub fn put_packet(line: &mut impl Extend<u8>, kind: u8, body: &[u8]) {
    // A zero first ends whatever noise the line has picked up.
    let start = (kind != DATA).then_some(0);
    line.extend(
        start
            .into_iter()
            .chain(cobs::encode_vec(&[&[kind], body].concat()))
            .chain([0]),
    );
}

/// Cuts a line's bytes into packets.
#[derive(Debug, Default)]
pub struct Packets(Vec<u8>);

impl Packets {
    /// The packet that this byte ends: its kind, and then its body.
    pub fn push(&mut self, byte: u8) -> Option<Vec<u8>> {
        if byte != 0 {
            self.0.extend((self.0.len() < PACKET_BYTES).then_some(byte));
            return None;
        }
        cobs::decode_vec(&std::mem::take(&mut self.0)).ok()
    }
}

fn garbled(_: snow::Error) -> Error {
    ErrorKind::Connection.error("bytes were lost or changed on the link")
}

#[derive(Debug)]
pub struct Handshake {
    noise: Box<HandshakeState>,
    /// This device, and its signature of the static key.
    credential: Vec<u8>,
}

impl Handshake {
    pub fn new(device: &DeviceKey, dials: bool) -> Result<Handshake> {
        let failed = |error: snow::Error| {
            ErrorKind::Io.error(format!("the link's keys could not be made: {error}"))
        };
        let builder = Builder::new(PATTERN.parse().expect("the pattern is valid"));
        let snow::Keypair { private, public } = builder.generate_keypair().map_err(failed)?;
        let private = Zeroizing::new(private);
        let builder = builder
            .prologue(PROLOGUE)
            .and_then(|builder| builder.local_private_key(&private));
        let noise = builder.and_then(|builder| {
            if dials {
                builder.build_initiator()
            } else {
                builder.build_responder()
            }
        });
        Ok(Handshake {
            noise: Box::new(noise.map_err(failed)?),
            credential: [&device.id().as_bytes()[..], &device.vouch(&public)].concat(),
        })
    }

    pub fn write(&mut self, line: &mut impl Extend<u8>, kind: u8) -> Result<()> {
        let (payload, mut body) = (
            if kind == HELLO {
                &[]
            } else {
                &self.credential[..]
            },
            [0; PACKET_BYTES],
        );
        let length = self
            .noise
            .write_message(payload, &mut body)
            .map_err(garbled)?;
        put_packet(line, kind, &body[..length]);
        Ok(())
    }

    pub fn read_hello(&mut self, body: &[u8]) -> Result<()> {
        self.noise
            .read_message(body, &mut [])
            .map(drop)
            .map_err(garbled)
    }

    /// Reads an answer or a confirmation, and returns the device that it proves.
    pub fn read_peer(&mut self, body: &[u8]) -> Result<DeviceId> {
        let mut payload = [0; PACKET_BYTES];
        let length = self
            .noise
            .read_message(body, &mut payload)
            .map_err(garbled)?;
        let proven = || {
            let (device, signature) = payload[..length].split_first_chunk()?;
            let (device, key) = (
                DeviceId::from_bytes(*device),
                self.noise.get_remote_static()?,
            );
            device
                .has_vouched(key, signature.try_into().ok()?)
                .then_some(device)
        };
        proven().ok_or_else(|| ErrorKind::Protocol.error("the peer did not prove its device key"))
    }

    pub fn finish(self) -> Result<Stream> {
        Ok(Stream(Box::new(
            self.noise.into_transport_mode().map_err(garbled)?,
        )))
    }
}

#[derive(Debug)]
pub struct Stream(Box<TransportState>);

impl Stream {
    /// `plain` is at most [`PLAIN_BYTES`].
    pub fn write(&mut self, line: &mut impl Extend<u8>, plain: &[u8]) {
        let mut body = [0; PACKET_BYTES];
        let length = self
            .0
            .write_message(plain, &mut body)
            .expect("a packet fits, and no link outlives its nonces");
        put_packet(line, DATA, &body[..length]);
    }

    /// Appends a packet's content. Packets are counted, so this also fails after one has been lost.
    pub fn read(&mut self, body: &[u8], plain: &mut Vec<u8>) -> Result<()> {
        let mut buffer = [0; PACKET_BYTES];
        self.0
            .read_message(body, &mut buffer)
            .map(|length| plain.extend(&buffer[..length]))
            .map_err(garbled)
    }
}
