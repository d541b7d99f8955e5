//! Every file of text comes through here, and leaves as UTF-8 with `\n` for each line end, no
//! byte-order mark, and no zero byte.
//!
//! The file is decoded whole, before any of it is parsed, into a spool: memory at first, and a
//! temporary file if it is large. So it can be read twice even if it came from a pipe.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use pomodb::{Document, ErrorKind, Result, limits};
use tempfile::SpooledTempFile;

use super::record_limit::{LimitedReader, RecordLimit};
use crate::messages::unreadable;

const CHUNK_BYTES: u64 = 64 * 1024;
/// A spool that grows past this moves to a temporary file.
const IN_MEMORY_BYTES: usize = 8 << 20;

/// A decoded file.
#[derive(Debug)]
pub struct Text {
    /// What messages call the file.
    pub name: String,
    /// The length after decoding.
    pub bytes: u64,
    pub record_limit: RecordLimit,
    spool: SpooledTempFile,
}

impl Text {
    /// Reads a file, or standard input for `-`. A byte-order mark overrules `encoding`.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Text> {
        if path.as_os_str() == "-" {
            return Text::of("standard input", &mut io::stdin().lock(), encoding);
        }
        let name = path.display().to_string();
        let mut file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        Text::of(&name, &mut file, encoding)
    }

    /// Reads `source` to its end. Messages call it `name`.
    pub fn of(
        name: &str,
        source: &mut dyn Read,
        encoding: Option<&'static Encoding>,
    ) -> Result<Text> {
        let mut text = Text {
            name: name.to_owned(),
            bytes: 0,
            record_limit: RecordLimit::default(),
            spool: SpooledTempFile::new(IN_MEMORY_BYTES),
        };
        text.decode(source, encoding)?;
        Ok(text)
    }

    /// The text from its start. Whoever reads it must reset the record limit for each record.
    pub fn reader(&mut self) -> Result<BufReader<LimitedReader<&mut SpooledTempFile>>> {
        self.spool
            .rewind()
            .map_err(|error| unreadable(&self.name, &error))?;
        self.record_limit.reset();
        let limited = LimitedReader {
            source: &mut self.spool,
            limit: self.record_limit.clone(),
        };
        Ok(BufReader::with_capacity(CHUNK_BYTES as usize, limited))
    }

    /// The whole text, which counts as one record.
    pub fn whole(&mut self) -> Result<String> {
        let read = io::read_to_string(self.reader()?);
        read.map_err(|error| self.record_limit.read_error(&self.name, &error))
    }

    /// The whole text, as JSON.
    pub fn document(&mut self) -> Result<Document> {
        let parsed = self.whole()?.parse::<Document>();
        parsed.map_err(|error| error.context(&self.name))
    }

    /// The whole text, as a program.
    pub fn into_program(mut self) -> Result<String> {
        if self.bytes > limits::PROGRAM_BYTES as u64 {
            return Err(ErrorKind::ProgramLimit.error(format!(
                "{} is over the limit of 1 MiB for a program",
                self.name
            )));
        }
        self.whole()
    }

    /// Fills the spool from `source`, a chunk at a time.
    fn decode(&mut self, source: &mut dyn Read, encoding: Option<&'static Encoding>) -> Result<()> {
        let mut chunk = Vec::new();
        self.read_chunk(source, &mut chunk)?;
        let mut decoder = self.detect_encoding(&chunk, encoding)?.new_decoder();
        let mut line = 1;
        let mut follows_return = false;
        loop {
            let is_last = chunk.is_empty();
            // The decoder only fills spare capacity. A byte becomes at most three of UTF-8, and a
            // few bytes may be left over from the chunk before.
            let mut decoded = String::with_capacity(3 * chunk.len() + 16);
            let (outcome, _) =
                decoder.decode_to_string_without_replacement(&chunk, &mut decoded, is_last);
            let normalized = normalize_line_ends(&decoded, follows_return);
            follows_return = decoded.ends_with('\r');

            // Lines are counted only up to the first fault, so that `line` is where the fault is.
            let before_zero = normalized.split('\0').next().unwrap_or_default();
            line += before_zero.matches('\n').count();
            if before_zero.len() < normalized.len() {
                return Err(ErrorKind::Encoding.error(format!(
                    "{}, line {line}: there is a zero byte, which text does not hold; \
                     remove it, or pass `--encoding utf-16le` if the file is UTF-16",
                    self.name
                )));
            }
            if outcome != DecoderResult::InputEmpty {
                return Err(ErrorKind::Encoding.error(format!(
                    "{}, line {line}: this is not {} text; \
                     name the file's encoding, as in `--encoding windows-1252`",
                    self.name,
                    decoder.encoding().name()
                )));
            }

            self.append(&normalized)?;
            if is_last {
                return Ok(());
            }
            self.read_chunk(source, &mut chunk)?;
        }
    }

    /// Replaces `chunk` with the next bytes of `source`. At the end, that leaves it empty.
    fn read_chunk(&self, source: &mut dyn Read, chunk: &mut Vec<u8>) -> Result<()> {
        chunk.clear();
        source
            .take(CHUNK_BYTES)
            .read_to_end(chunk)
            .map_err(|error| unreadable(&self.name, &error))?;
        Ok(())
    }

    fn append(&mut self, text: &str) -> Result<()> {
        self.spool.write_all(text.as_bytes()).map_err(|error| {
            ErrorKind::File.error(format!("cannot write a temporary file: {error}"))
        })?;
        self.bytes += text.len() as u64;
        Ok(())
    }

    /// The encoding to assume, from the file's first bytes. Files that people often mistake for
    /// text are refused with advice. The decoder itself heeds a byte-order mark.
    fn detect_encoding(
        &self,
        start: &[u8],
        given: Option<&'static Encoding>,
    ) -> Result<&'static Encoding> {
        let advice = match start {
            // ZIP, which includes .xlsx, and the container of .xls.
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                "is a workbook or an archive; save it as CSV first"
            }
            [0x1f, 0x8b, ..] => "is compressed; pipe it through `gunzip -c` to `-`",
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "is UTF-32; save it as UTF-8",
            // Text has no zero bytes, unless it is UTF-16.
            [1..=0xff, 0, ..] => return Ok(given.unwrap_or(UTF_16LE)),
            [0, 1..=0xff, ..] => return Ok(given.unwrap_or(UTF_16BE)),
            _ => return Ok(given.unwrap_or(UTF_8)),
        };
        Err(ErrorKind::Encoding.error(format!("{} {advice}", self.name)))
    }
}

/// Turns each CRLF and each lone CR into LF.
fn normalize_line_ends(mut chunk: &str, follows_return: bool) -> Cow<'_, str> {
    // A CRLF may straddle two chunks. Its CR has then been written as the line end already.
    if follows_return {
        chunk = chunk.strip_prefix('\n').unwrap_or(chunk);
    }
    if chunk.contains('\r') {
        chunk.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        chunk.into()
    }
}
