//! JSON and JSON Lines: an array of records, an array inside a document, or one record after another.
//! Only one record is in memory at a time.

use std::cell::Cell;
use std::io::{BufRead, Read};
use std::{fmt, io};

use pomodb::json::{ENTITY_KEY, parse_document};
use pomodb::{Document, Error, ErrorKind, Result, Value, json};
use serde::de;
use serde::de::{
    Deserialize, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde_json::value::RawValue;

use super::Importer;
use super::delimited::Column;
use crate::arguments::{Decimal, Import};
use crate::input::{Ration, Text};
use crate::messages::{quote, suggestion};

pub fn has_extension(options: &Import, extensions: &[&str]) -> bool {
    options.file.extension().is_some_and(|extension| {
        extensions
            .iter()
            .any(|known| extension.eq_ignore_ascii_case(known))
    })
}

/// The first two characters that are not white space.
fn start(text: &mut Text) -> Result<Vec<u8>> {
    Ok(text
        .reader()?
        .bytes()
        .map_while(Result::ok)
        .filter(|byte| !byte.is_ascii_whitespace())
        .take(2)
        .collect())
}

/// A CSV header may start with a bracket too, as in `[id],[name]`.
pub fn is_json(text: &mut Text, options: &Import) -> Result<bool> {
    let looks_so = matches!(
        start(text)?[..],
        [b'{', b'"' | b'}'] | [b'[', b'{' | b']' | b'[' | b'"']
    );
    Ok(options.array.is_some()
        || has_extension(options, &["json", "jsonl", "ndjson", "geojson"])
        || (looks_so && options.delimiter.is_none()))
}

/// Counts what the parser has read.
struct Counted<'a, R> {
    inner: R,
    lines: &'a Cell<u64>,
    bytes: &'a Cell<u64>,
}

impl<R: BufRead> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.lines.set(
            self.lines.get()
                + buffer[..count]
                    .iter()
                    .filter(|byte| **byte == b'\n')
                    .count() as u64,
        );
        self.bytes.set(self.bytes.get() + count as u64);
        Ok(count)
    }
}

pub(super) fn import(text: &mut Text, importer: &mut Importer<'_>) -> Result<()> {
    let (name, options, length) = (text.name.clone(), importer.options, text.bytes);
    let path: Option<Vec<String>> = match options.array.as_deref() {
        None => (start(text)?.first() == Some(&b'[')).then(Vec::new),
        Some(".") => None,
        Some(pointer) if pointer.starts_with('/') => Some(
            pointer[1..]
                .split('/')
                .map(|key| key.replace("~1", "/").replace("~0", "~"))
                .collect(),
        ),
        Some(dotted) => Some(dotted.split('.').map(str::to_owned).collect()),
    };
    let may_be_a_wrapper =
        path.is_none() && options.array.is_none() && !has_extension(options, &["jsonl", "ndjson"]);
    let (lines, bytes, ration) = (Cell::new(1), Cell::new(0), text.ration.clone());
    let mut take = |raw: &RawValue| {
        ration.renew();
        importer.bar.set_position(bytes.get());
        let line = lines.get() - raw.get().matches('\n').count() as u64;
        let record = parse_document(raw.get(), line)?;
        // Nothing but a line end or two comes after the only value of a file.
        let is_alone = may_be_a_wrapper && importer.records == 0 && length - bytes.get() < 3;
        (if is_alone {
            refuse_wrapper(&record, options)
        } else {
            Ok(())
        })
        .and_then(|()| write(importer, record, line))
        .map_err(|error| error.context(format_args!("line {line}")))
    };

    let mut failure = None;
    let mut parser = serde_json::Deserializer::from_reader(Counted {
        inner: text.reader()?,
        lines: &lines,
        bytes: &bytes,
    });
    let mut parsed = Ok(());
    // `end` fails while there is more to read.
    while parsed.is_ok() && failure.is_none() && parser.end().is_err() {
        parsed = match &path {
            Some(path) => Records {
                path,
                ration: &ration,
                take: &mut take,
                failure: &mut failure,
            }
            .deserialize(&mut parser),
            None => Box::<RawValue>::deserialize(&mut parser).map(|raw| failure = take(&raw).err()),
        };
    }
    let malformed = |error: serde_json::Error| {
        ErrorKind::Json.error(format!(
            "line {}: {} at column {}",
            error.line(),
            without_position(&error),
            error.column()
        ))
    };
    let failure = failure
        .or(parsed.err().map(malformed))
        .or((bytes.get() == 0).then(|| ErrorKind::Json.error("there is nothing in it")));
    failure.map_or(Ok(()), |error| {
        Err(ration.explain(&name, error.context(&name)))
    })
}

/// serde_json ends its messages with the position, which ours start with.
fn without_position(error: &serde_json::Error) -> String {
    let message = error.to_string();
    match message.rsplit_once(" at line ") {
        Some((cause, _)) => cause.to_owned(),
        None => message,
    }
}

/// A file's only object may be one record, or a wrapper around the records.
fn refuse_wrapper(record: &Document, options: &Import) -> Result<()> {
    let Document::Object(members) = record else {
        return Ok(());
    };
    let is_keyed = record.get(ENTITY_KEY).is_some()
        || options
            .key
            .first()
            .is_some_and(|key| record.get(key).is_some());
    match members.iter().find(|(_, member)| matches!(member, Document::List(items) if matches!(items.first(), Some(Document::Object(_))))) {
        Some((key, _)) if !is_keyed => Err(ErrorKind::Json.error(format!(
            "this is one object with an array of objects in it; pass `--array {}` to import those, or `--array .` for one record",
            json::member_key(key)
        ))),
        _ => Ok(()),
    }
}

fn write(importer: &mut Importer<'_>, record: Document, line: u64) -> Result<()> {
    let options = importer.options;
    let by_id =
        options.key == [ENTITY_KEY] || (options.key.is_empty() && record.get(ENTITY_KEY).is_some());
    let key_names: Vec<&str> = if by_id {
        vec![ENTITY_KEY]
    } else {
        options.key.iter().map(String::as_str).collect()
    };
    let part = |name: &&str| match record
        .get(*name)
        .or_else(|| {
            name.split('.')
                .try_fold(&record, |object, key| object.get(key))
        })
        .and_then(Document::as_value)
    {
        Some(value) if value.as_str() != Some("") => Ok(as_text(value)),
        _ => Err(ErrorKind::Json.error(format!(
            "this record has no single value for the key {}",
            quote(name)
        ))),
    };
    let Document::Object(members) = &record else {
        return Err(ErrorKind::Json.error("a record must be an object"));
    };
    let key: Vec<String> = key_names.iter().map(part).collect::<Result<_>>()?;

    let present = members.iter().filter(|(attribute, member)| {
        **member != Document::Null && !(by_id && attribute.as_str() == Some(ENTITY_KEY))
    });
    let typed = present.map(|(attribute, member)| {
        match (
            options
                .types
                .iter()
                .find(|(name, _)| attribute.as_str() == Some(name)),
            member.as_value(),
        ) {
            (Some((name, wanted)), Some(value)) => {
                match Column(*wanted, Decimal::Point).read(&as_text(value)) {
                    None if value.as_str() != Some("") => Err(ErrorKind::Json.error(format!(
                        "{value} under {} is not of the type that `--type` gives",
                        quote(name)
                    ))),
                    read => Ok((attribute, read.map_or(member.clone(), Document::Value))),
                }
            }
            _ => Ok((attribute, member.clone())),
        }
    });
    importer.write(
        &key.iter().map(String::as_str).collect::<Vec<_>>(),
        line,
        typed.collect::<Result<Vec<_>>>()?.into_iter(),
    )
}

fn as_text(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// Walks down `path`, and takes each item of the array there.
struct Records<'a> {
    path: &'a [String],
    ration: &'a Ration,
    take: &'a mut dyn FnMut(&RawValue) -> Result<()>,
    /// Our own error, which serde can only carry as text.
    failure: &'a mut Option<Error>,
}

impl<'de> DeserializeSeed<'de> for Records<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.path.is_empty() {
            deserializer.deserialize_seq(self)
        } else {
            deserializer.deserialize_map(self)
        }
    }
}

impl<'de> Visitor<'de> for Records<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.first() {
            Some(key) => write!(formatter, "an object with the key {}", quote(key)),
            None => formatter.write_str("an array of records"),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while let Some(raw) = items.next_element::<Box<RawValue>>()? {
            (self.take)(&raw)
                .map_err(|error| de::Error::custom(self.failure.insert(error).message()))?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        let mut keys: Vec<String> = Vec::new();
        while let Some(key) = members.next_key::<String>()? {
            if key == self.path[0] {
                members.next_value_seed(Records {
                    path: &self.path[1..],
                    ration: self.ration,
                    take: self.take,
                    failure: self.failure,
                })?;
            } else {
                self.ration.lift();
                members.next_value::<IgnoredAny>()?;
                self.ration.renew();
            }
            keys.push(key);
        }
        if keys.contains(&self.path[0]) {
            return Ok(());
        }
        let hint = suggestion(&self.path[0], keys.iter().map(String::as_str));
        Err(de::Error::custom(format!(
            "the object that ends here has no key {} for `--array`{hint}",
            quote(&self.path[0])
        )))
    }
}
