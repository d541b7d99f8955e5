//! CARv1: a header with some roots, and then blocks, each behind its length and its CID.

use std::collections::BTreeSet;
use std::io;
use std::io::{BufReader, BufWriter, Read, Write};

use pomodb_core::model::{Cid, Digest, cbor};
use pomodb_core::{Error, ErrorKind, Result, limits};
use serde::{Deserialize, Serialize};

use crate::storage::codec::Put;

const CID_BYTES: usize = 36;
const CAR_V2_HEADER: &[u8] = b"\xa1\x67version\x02";

#[derive(Serialize, Deserialize)]
struct Header {
    roots: Vec<Cid>,
    version: u64,
}

pub struct CarWriter<W: Write>(BufWriter<W>);

fn unwritable(error: io::Error) -> Error {
    ErrorKind::File
        .error(format!("cannot write the CAR file: {error}"))
        .with_source(error)
}

impl<W: Write> CarWriter<W> {
    pub fn new(writer: W, roots: Vec<Cid>) -> Result<CarWriter<W>> {
        let mut car = CarWriter(BufWriter::new(writer));
        car.section(&[], &cbor::encode(&Header { roots, version: 1 }))
            .map(|()| car)
    }

    fn section(&mut self, cid: &[u8], bytes: &[u8]) -> Result<()> {
        let mut length = Vec::new();
        length.varint((cid.len() + bytes.len()) as u64);
        [&length, cid, bytes]
            .into_iter()
            .try_for_each(|part| self.0.write_all(part))
            .map_err(unwritable)
    }

    pub fn block(&mut self, digest: Digest, block: &[u8]) -> Result<()> {
        self.section(&digest.cid_bytes(), block)
    }

    pub fn finish(mut self) -> Result<()> {
        self.0.flush().map_err(unwritable)
    }
}

/// Yields each block once its hash has been checked. The format has no end mark, so our files put their
/// roots last, and one that ends before all its roots have come is taken to be cut short.
pub struct CarReader<R> {
    reader: BufReader<R>,
    pub roots: BTreeSet<Cid>,
    awaited: BTreeSet<Cid>,
    blocks: u64,
}

pub fn malformed(cause: impl std::fmt::Display) -> Error {
    ErrorKind::Car.error(format!(
        "this is not a whole CARv1 file from PomoDB: {cause}"
    ))
}

fn unreadable(error: io::Error) -> Error {
    ErrorKind::File
        .error(format!("cannot read the CAR file: {error}"))
        .with_source(error)
}

fn section(reader: &mut impl Read) -> Result<Option<Vec<u8>>> {
    let (mut length, mut byte) = (0, [0]);
    for position in 0..4 {
        match reader.read_exact(&mut byte) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(unreadable(error));
            }
            Err(_) if position == 0 => return Ok(None),
            Err(_) => return Err(malformed("it is cut short")),
            Ok(()) => length |= usize::from(byte[0] & 0x7f) << (7 * position),
        }
        if byte[0] < 0x80 {
            break;
        }
    }
    if !(1..0x80).contains(&byte[0]) || length > CID_BYTES + limits::COMMIT_BYTES {
        return Err(malformed(
            "a block's length is malformed, or over the limit of 17 MiB",
        ));
    }
    let mut bytes = Vec::new();
    reader
        .take(length as u64)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() < length {
        Err(malformed("it is cut short"))
    } else {
        Ok(Some(bytes))
    }
}

impl<R: Read> CarReader<R> {
    pub fn new(reader: R) -> Result<CarReader<R>> {
        let mut reader = BufReader::new(reader);
        let header = section(&mut reader)?.ok_or_else(|| malformed("it is empty"))?;
        match cbor::decode(&header) {
            Ok(Header { roots, version: 1 }) => {
                let roots = BTreeSet::from_iter(roots);
                Ok(CarReader {
                    reader,
                    awaited: roots.clone(),
                    roots,
                    blocks: 0,
                })
            }
            _ if header == CAR_V2_HEADER => Err(malformed("it is CARv2; convert it to version 1")),
            _ => Err(malformed("it does not start with a CAR header")),
        }
    }

    pub fn next_block(&mut self) -> Result<Option<(Digest, Vec<u8>)>> {
        let Some(mut section) = section(&mut self.reader)? else {
            return self.awaited.first().map_or(Ok(None), |root| {
                Err(malformed(format_args!("it ends before its root {root}")))
            });
        };
        self.blocks += 1;
        let digest = section.get(..CID_BYTES).and_then(Digest::from_cid);
        let digest = digest.ok_or_else(|| {
            malformed(format_args!(
                "the CID of block {} is not dag-cbor and BLAKE3-256",
                self.blocks
            ))
        })?;
        section.drain(..CID_BYTES);
        if Digest::of(&section) != digest {
            return Err(malformed(format_args!(
                "block {} does not match its CID",
                self.blocks
            )));
        }
        self.awaited.remove(&digest.cid());
        Ok(Some((digest, section)))
    }
}
