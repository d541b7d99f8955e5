//! Finding the records of a JSON text one at a time, each with its line.
//!
//! serde has no way to pull the items out of an array one by one. So the parser is given a visitor,
//! [`ArrayWalk`], which follows the path down to the array and calls back for each item.

use std::cell::Cell;
use std::io::{BufRead, Read};
use std::{fmt, io};

use pomodb::{Error, ErrorKind, Result};
use serde::de;
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde_json::value::RawValue;

use crate::input::{RecordLimit, Text};
use crate::messages::{quote, suggestion};

/// A record's text, and where it is.
pub struct Found<'a> {
    pub json: &'a str,
    /// The line on which the record starts.
    pub line: u64,
    /// How much of the text has been read.
    pub end_bytes: u64,
}

/// Calls `visit` for each item of the array at `path`, or without a path, for each value of the
/// text. An error gets the file's name.
pub fn for_each_record(
    text: &mut Text,
    path: Option<&[String]>,
    visit: &mut dyn FnMut(Found<'_>) -> Result<()>,
) -> Result<()> {
    let name = text.name.clone();
    let position = Position {
        line: Cell::new(1),
        bytes: Cell::new(0),
    };
    let mut sink = Sink {
        visit,
        position: &position,
        limit: text.record_limit.clone(),
        failure: None,
    };
    let reader = CountingReader {
        source: text.reader()?,
        position: &position,
    };
    let parsed = parse_all(reader, path, &mut sink);

    let error = match (sink.failure, parsed) {
        (Some(failure), _) => failure,
        (None, Err(error)) => malformed(&error),
        (None, Ok(())) if position.bytes.get() == 0 => {
            ErrorKind::Json.error("there is nothing in it")
        }
        (None, Ok(())) => return Ok(()),
    };
    Err(sink.limit.explain(&name, error.context(&name)))
}

fn parse_all(
    reader: impl Read,
    path: Option<&[String]>,
    sink: &mut Sink<'_>,
) -> serde_json::Result<()> {
    let mut parser = serde_json::Deserializer::from_reader(reader);
    // `end` fails while there is more to read.
    while parser.end().is_err() {
        match path {
            Some(path) => ArrayWalk { path, sink }.deserialize(&mut parser)?,
            None => {
                let record = Box::<RawValue>::deserialize(&mut parser)?;
                sink.take::<serde_json::Error>(&record)?;
            }
        }
    }
    Ok(())
}

fn malformed(error: &serde_json::Error) -> Error {
    // serde_json ends its messages with the position, which ours start with.
    let message = error.to_string();
    let cause = match message.rsplit_once(" at line ") {
        Some((cause, _)) => cause,
        None => &message,
    };
    ErrorKind::Json.error(format!(
        "line {}: {cause} at column {}",
        error.line(),
        error.column()
    ))
}

/// How far the parser has read. It tells that only in its errors, so its reader keeps count.
struct Position {
    line: Cell<u64>,
    bytes: Cell<u64>,
}

/// This sits above the buffer, and the parser takes a byte at a time, so the count is not ahead.
struct CountingReader<'a, R> {
    source: R,
    position: &'a Position,
}

impl<R: BufRead> Read for CountingReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        let line_ends = buffer[..count]
            .iter()
            .filter(|byte| **byte == b'\n')
            .count();
        let Position { line, bytes } = self.position;
        line.set(line.get() + line_ends as u64);
        bytes.set(bytes.get() + count as u64);
        Ok(count)
    }
}

/// Where the parser puts each record that it finds.
struct Sink<'a> {
    visit: &'a mut dyn FnMut(Found<'_>) -> Result<()>,
    position: &'a Position,
    limit: RecordLimit,
    /// The error of `visit`, which serde could only carry as text.
    failure: Option<Error>,
}

impl Sink<'_> {
    /// Visits a record that has just been read. The error only serves to stop the parser.
    fn take<E: de::Error>(&mut self, record: &RawValue) -> Result<(), E> {
        self.limit.reset();
        let json = record.get();
        let found = Found {
            json,
            line: self.position.line.get() - json.matches('\n').count() as u64,
            end_bytes: self.position.bytes.get(),
        };
        if let Err(failure) = (self.visit)(found) {
            let stop = E::custom(failure.message());
            self.failure = Some(failure);
            return Err(stop);
        }
        Ok(())
    }
}

/// Walks down `path`, and gives `sink` each item of the array there.
struct ArrayWalk<'a, 's> {
    /// The keys that are still to follow.
    path: &'a [String],
    sink: &'a mut Sink<'s>,
}

impl<'de> DeserializeSeed<'de> for ArrayWalk<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.path.is_empty() {
            deserializer.deserialize_seq(self)
        } else {
            deserializer.deserialize_map(self)
        }
    }
}

impl<'de> Visitor<'de> for ArrayWalk<'_, '_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.first() {
            Some(key) => write!(formatter, "an object with the key {}", quote(key)),
            None => formatter.write_str("an array of records"),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while let Some(record) = items.next_element::<Box<RawValue>>()? {
            self.sink.take::<A::Error>(&record)?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let wanted = &self.path[0];
        let mut keys: Vec<String> = Vec::new();
        while let Some(key) = members.next_key::<String>()? {
            if key == *wanted {
                members.next_value_seed(ArrayWalk {
                    path: &self.path[1..],
                    sink: &mut *self.sink,
                })?;
            } else {
                // Another member is skipped without being kept, so it may be of any size.
                self.sink.limit.suspend();
                members.next_value::<IgnoredAny>()?;
                self.sink.limit.reset();
            }
            keys.push(key);
        }
        if keys.contains(wanted) {
            return Ok(());
        }
        let hint = suggestion(wanted, keys.iter().map(String::as_str));
        Err(de::Error::custom(format!(
            "the object that ends here has no key {} for `--array`{hint}",
            quote(wanted)
        )))
    }
}
