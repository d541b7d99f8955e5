//! CARv1: a file of content-addressed blocks.
//!
//! The file is a series of *sections*, each behind its length as a varint:
//!
//! ```text
//! length │ header: {roots, version}
//! length │ CID │ block
//! length │ CID │ block
//! ```
//!
//! Only our own kind of CID is read: DAG-CBOR with BLAKE3-256.
//!
//! The format has no end mark. So our files put their roots last, and one that ends before all its
//! roots have come is taken to be cut short.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, BufReader, BufWriter, Read, Write};

use pomodb_core::model::{Cid, Digest, cbor};
use pomodb_core::{Error, ErrorKind, Result, limits};
use serde::{Deserialize, Serialize};

use crate::storage::codec::Put;

const CID_BYTES: usize = 36;
const CAR_V2_HEADER: &[u8] = b"\xa1\x67version\x02";
/// Four bytes of a varint hold 28 bits, which is enough for the longest section.
const LONGEST_VARINT_BYTES: usize = 4;
/// Set in each byte of a varint but the last.
const VARINT_CONTINUES: u8 = 0x80;

#[derive(Serialize, Deserialize)]
struct Header {
    roots: Vec<Cid>,
    version: u64,
}

pub struct CarWriter<W: Write>(BufWriter<W>);

impl<W: Write> CarWriter<W> {
    /// Writes the header.
    pub fn new(writer: W, roots: Vec<Cid>) -> Result<CarWriter<W>> {
        let mut car = CarWriter(BufWriter::new(writer));
        car.section(&[], &cbor::encode(&Header { roots, version: 1 }))?;
        Ok(car)
    }

    pub fn block(&mut self, digest: Digest, block: &[u8]) -> Result<()> {
        self.section(&digest.cid_bytes(), block)
    }

    pub fn finish(mut self) -> Result<()> {
        self.0.flush().map_err(unwritable)
    }

    fn section(&mut self, cid: &[u8], bytes: &[u8]) -> Result<()> {
        let mut length = Vec::new();
        length.varint((cid.len() + bytes.len()) as u64);
        for part in [&length, cid, bytes] {
            self.0.write_all(part).map_err(unwritable)?;
        }
        Ok(())
    }
}

/// A block whose bytes have been checked against its digest.
pub struct Block {
    pub digest: Digest,
    pub bytes: Vec<u8>,
}

pub struct CarReader<R> {
    reader: BufReader<R>,
    pub roots: BTreeSet<Cid>,
    /// The roots whose blocks have not come yet.
    awaited: BTreeSet<Cid>,
    /// For naming a block in an error.
    blocks_read: u64,
}

impl<R: Read> CarReader<R> {
    /// Reads the header.
    pub fn new(reader: R) -> Result<CarReader<R>> {
        let mut reader = BufReader::new(reader);
        let header = read_section(&mut reader)?.ok_or_else(|| malformed("it is empty"))?;
        match cbor::decode(&header) {
            Ok(Header { roots, version: 1 }) => {
                let roots = BTreeSet::from_iter(roots);
                Ok(CarReader {
                    reader,
                    awaited: roots.clone(),
                    roots,
                    blocks_read: 0,
                })
            }
            _ if header == CAR_V2_HEADER => Err(malformed("it is CARv2; convert it to version 1")),
            _ => Err(malformed("it does not start with a CAR header")),
        }
    }

    /// `None` at the end of a whole file.
    pub fn next_block(&mut self) -> Result<Option<Block>> {
        let Some(mut bytes) = read_section(&mut self.reader)? else {
            return match self.awaited.first() {
                Some(root) => Err(malformed(format_args!("it ends before its root {root}"))),
                None => Ok(None),
            };
        };
        self.blocks_read += 1;
        let number = self.blocks_read;
        let Some(digest) = bytes.get(..CID_BYTES).and_then(Digest::from_cid) else {
            return Err(malformed(format_args!(
                "the CID of block {number} is not dag-cbor and BLAKE3-256"
            )));
        };
        bytes.drain(..CID_BYTES);
        if Digest::of(&bytes) != digest {
            return Err(malformed(format_args!(
                "block {number} does not match its CID"
            )));
        }
        self.awaited.remove(&digest.cid());
        Ok(Some(Block { digest, bytes }))
    }
}

/// `None` if the file ends where a section would start.
fn read_section(reader: &mut impl Read) -> Result<Option<Vec<u8>>> {
    let Some(length) = read_length(reader)? else {
        return Ok(None);
    };
    // The buffer grows with what is read, so a false length costs no memory.
    let mut bytes = Vec::new();
    reader
        .take(length as u64)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() < length {
        return Err(malformed("it is cut short"));
    }
    Ok(Some(bytes))
}

/// Reads a varint: seven bits in each byte, the lowest first.
fn read_length(reader: &mut impl Read) -> Result<Option<usize>> {
    let mut length = 0;
    let mut byte = [0];
    for position in 0..LONGEST_VARINT_BYTES {
        match reader.read_exact(&mut byte) {
            Ok(()) => length |= usize::from(byte[0] & !VARINT_CONTINUES) << (7 * position),
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(unreadable(error));
            }
            Err(_) if position == 0 => return Ok(None),
            Err(_) => return Err(malformed("it is cut short")),
        }
        if byte[0] < VARINT_CONTINUES {
            break;
        }
    }
    // A last byte of 0 means an empty section, or a varint that is longer than it need be.
    let ends_well = (1..VARINT_CONTINUES).contains(&byte[0]);
    if !ends_well || length > CID_BYTES + limits::COMMIT_BYTES {
        return Err(malformed(
            "a block's length is malformed, or over the limit of 17 MiB",
        ));
    }
    Ok(Some(length))
}

pub fn malformed(cause: impl Display) -> Error {
    ErrorKind::Car.error(format!(
        "this is not a whole CARv1 file from PomoDB: {cause}"
    ))
}

fn unreadable(error: io::Error) -> Error {
    ErrorKind::File
        .error(format!("cannot read the CAR file: {error}"))
        .with_source(error)
}

fn unwritable(error: io::Error) -> Error {
    ErrorKind::File
        .error(format!("cannot write the CAR file: {error}"))
        .with_source(error)
}
