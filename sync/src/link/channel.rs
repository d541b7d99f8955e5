//! An authenticated, encrypted channel: the handshake, and the cipher that it leaves.
//!
//! The handshake is Noise XX, which proves to each side that the other holds a certain *static*
//! key. A device key only signs, and cannot be that key. So each side makes a fresh static key, and
//! sends a *credential*: its device, and that device's signature of the static key.
//!
//! ```text
//!   dials ─▶ accepts   Hello     an ephemeral key
//!   dials ◀─ accepts   Answer    an ephemeral key; encrypted, the static key and the credential
//!   dials ─▶ accepts   Confirm   encrypted, the static key and the credential
//!   dials ◀▶ accepts   Data ...
//! ```
//!
//! Nothing is sent twice. After one lost or damaged packet the channel is useless, and the link
//! makes another.

use pomodb::DeviceId;
use pomodb_core::model::DeviceKey;
use pomodb_core::{Error, ErrorKind, Result};
use snow::{Builder, HandshakeState, TransportState};
use zeroize::Zeroizing;

use super::packet::{Kind, PACKET_BYTES, write_packet};

const PATTERN: &str = "Noise_XX_25519_ChaChaPoly_SHA256";
/// Both sides mix this into the handshake, so it fails with another protocol or version.
const PROLOGUE: &[u8] = b"/pomodb/link/1";

fn garbled(_: snow::Error) -> Error {
    ErrorKind::Connection.error("bytes were lost or changed on the link")
}

fn keys_failed(error: snow::Error) -> Error {
    ErrorKind::Io.error(format!("the link's keys could not be made: {error}"))
}

/// Which end of a line this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Dialling,
    Accepting,
}

#[derive(Debug)]
pub struct Handshake {
    noise: Box<HandshakeState>,
    /// This device, and its signature of the static key.
    credential: Vec<u8>,
}

impl Handshake {
    pub fn new(device: &DeviceKey, side: Side) -> Result<Handshake> {
        let builder = Builder::new(PATTERN.parse().expect("the pattern is valid"));
        let snow::Keypair { private, public } = builder.generate_keypair().map_err(keys_failed)?;
        let private = Zeroizing::new(private);
        let builder = builder.prologue(PROLOGUE).map_err(keys_failed)?;
        let builder = builder.local_private_key(&private).map_err(keys_failed)?;
        let noise = match side {
            Side::Dialling => builder.build_initiator(),
            Side::Accepting => builder.build_responder(),
        };
        Ok(Handshake {
            noise: Box::new(noise.map_err(keys_failed)?),
            credential: [&device.id().as_bytes()[..], &device.vouch(&public)].concat(),
        })
    }

    /// Puts this side's next message on the line, as a packet of this kind.
    pub fn write(&mut self, line: &mut impl Extend<u8>, kind: Kind) -> Result<()> {
        // The first message is not encrypted, so it does not say who is dialling.
        let payload = match kind {
            Kind::Hello => &[],
            _ => &self.credential[..],
        };
        let mut body = [0; PACKET_BYTES];
        let length = self
            .noise
            .write_message(payload, &mut body)
            .map_err(garbled)?;
        write_packet(line, kind, &body[..length]);
        Ok(())
    }

    pub fn read_hello(&mut self, body: &[u8]) -> Result<()> {
        self.noise.read_message(body, &mut []).map_err(garbled)?;
        Ok(())
    }

    /// Reads an answer or a confirmation, and returns the device that it proves.
    pub fn read_peer(&mut self, body: &[u8]) -> Result<DeviceId> {
        let mut payload = [0; PACKET_BYTES];
        let length = self
            .noise
            .read_message(body, &mut payload)
            .map_err(garbled)?;
        self.check_credential(&payload[..length])
            .ok_or_else(|| ErrorKind::Protocol.error("the peer did not prove its device key"))
    }

    /// The device in a credential, if it has signed the static key that the peer is using.
    fn check_credential(&self, credential: &[u8]) -> Option<DeviceId> {
        let (device, signature) = credential.split_first_chunk()?;
        let device = DeviceId::from_bytes(*device);
        let static_key = self.noise.get_remote_static()?;
        let signature = signature.try_into().ok()?;
        device.has_vouched(static_key, signature).then_some(device)
    }

    pub fn finish(self) -> Result<Cipher> {
        let transport = self.noise.into_transport_mode().map_err(garbled)?;
        Ok(Cipher(Box::new(transport)))
    }
}

/// Encrypts and decrypts the packets that follow a handshake.
#[derive(Debug)]
pub struct Cipher(Box<TransportState>);

impl Cipher {
    /// Puts a packet on the line. `plaintext` has at most
    /// [`PLAINTEXT_BYTES`](super::packet::PLAINTEXT_BYTES).
    pub fn write(&mut self, line: &mut impl Extend<u8>, plaintext: &[u8]) {
        let mut body = [0; PACKET_BYTES];
        let length = self
            .0
            .write_message(plaintext, &mut body)
            .expect("a packet fits, and no link outlives its nonces");
        write_packet(line, Kind::Data, &body[..length]);
    }

    /// Appends a packet's content. Packets are counted, so this also fails after one has been lost.
    pub fn read(&mut self, body: &[u8], plaintext: &mut Vec<u8>) -> Result<()> {
        let mut buffer = [0; PACKET_BYTES];
        let length = self.0.read_message(body, &mut buffer).map_err(garbled)?;
        plaintext.extend(&buffer[..length]);
        Ok(())
    }
}
