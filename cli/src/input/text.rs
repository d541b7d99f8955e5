//! Every input file comes through here, and leaves as UTF-8 with plain line ends and no byte-order
//! mark. The result is spooled, so that it can be read twice even if it came from a pipe.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use pomodb::{Document, Error, ErrorKind, Result, limits};
use tempfile::SpooledTempFile;

use super::record_limit::{Ration, Rationed};

const CHUNK_BYTES: u64 = 64 * 1024;
const IN_MEMORY_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub struct Text {
    /// What messages call the file.
    pub name: String,
    pub bytes: u64,
    pub ration: Ration,
    spool: SpooledTempFile,
}

impl Text {
    /// Reads a file, or standard input for `-`. A byte-order mark overrules `encoding`.
    pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<Text> {
        if path.as_os_str() == "-" {
            return Text::of("standard input", &mut io::stdin().lock(), encoding);
        }
        let name = path.display().to_string();
        Text::of(
            &name,
            &mut File::open(path).map_err(|error| unreadable(&name, &error))?,
            encoding,
        )
    }

    pub fn of(
        name: &str,
        source: &mut dyn Read,
        encoding: Option<&'static Encoding>,
    ) -> Result<Text> {
        let mut text = Text {
            name: name.to_owned(),
            bytes: 0,
            ration: Ration::default(),
            spool: SpooledTempFile::new(IN_MEMORY_BYTES),
        };
        text.decode(source, encoding).map(|()| text)
    }

    pub fn unreadable(&self, error: &dyn std::fmt::Display) -> Error {
        unreadable(&self.name, error)
    }

    fn decode(&mut self, source: &mut dyn Read, encoding: Option<&'static Encoding>) -> Result<()> {
        let (mut chunk, mut decoder) = (Vec::new(), None);
        let (mut line, mut after_return) = (1, false);
        loop {
            chunk.clear();
            source
                .take(CHUNK_BYTES)
                .read_to_end(&mut chunk)
                .map_err(|error| self.unreadable(&error))?;
            if decoder.is_none() {
                decoder = Some(self.detect(&chunk, encoding)?.new_decoder());
            }
            let decoder = decoder.as_mut().expect("it was just made");
            let mut decoded = String::with_capacity(3 * chunk.len() + 16);
            let (outcome, _) = decoder.decode_to_string_without_replacement(
                &chunk,
                &mut decoded,
                chunk.is_empty(),
            );

            // A CRLF may straddle two chunks.
            let rest = if after_return {
                decoded.strip_prefix('\n').unwrap_or(&decoded)
            } else {
                &decoded
            };
            let plain: Cow<'_, str> = if rest.contains('\r') {
                rest.replace("\r\n", "\n").replace('\r', "\n").into()
            } else {
                rest.into()
            };
            after_return = decoded.ends_with('\r');
            let valid = plain.split('\0').next().unwrap_or_default();
            line += valid.matches('\n').count();
            if valid.len() < plain.len() {
                return Err(ErrorKind::Encoding.error(format!(
                    "{}, line {line}: there is a zero byte, which text does not hold; remove it, or pass `--encoding utf-16le` if the file is UTF-16",
                    self.name
                )));
            }
            if outcome != DecoderResult::InputEmpty {
                let (name, encoding) = (&self.name, decoder.encoding().name());
                return Err(ErrorKind::Encoding.error(format!(
                    "{name}, line {line}: this is not {encoding} text; name the file's encoding, as in `--encoding windows-1252`"
                )));
            }
            self.spool.write_all(plain.as_bytes()).map_err(|error| {
                ErrorKind::File.error(format!("cannot write a temporary file: {error}"))
            })?;
            self.bytes += plain.len() as u64;
            if chunk.is_empty() {
                return Ok(());
            }
        }
    }

    fn detect(&self, start: &[u8], given: Option<&'static Encoding>) -> Result<&'static Encoding> {
        let advice = match start {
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

    /// The text from its start. Whoever reads it renews the ration for each record.
    pub fn reader(&mut self) -> Result<BufReader<Rationed<&mut SpooledTempFile>>> {
        self.spool
            .rewind()
            .map_err(|error| self.unreadable(&error))?;
        self.ration.renew();
        Ok(BufReader::with_capacity(
            CHUNK_BYTES as usize,
            Rationed(&mut self.spool, self.ration.clone()),
        ))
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

    pub fn whole(&mut self) -> Result<String> {
        let read = io::read_to_string(self.reader()?);
        read.map_err(|error| self.ration.explain(&self.name, self.unreadable(&error)))
    }
}

fn unreadable(name: &str, error: &dyn std::fmt::Display) -> Error {
    ErrorKind::File.error(format!("cannot read {name}: {error}"))
}
