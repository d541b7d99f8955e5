//! The bodies of requests.

use std::collections::BTreeMap;
use std::time::Duration;

use pomodb::{Cid, DeviceId, Document, Error, Language, Result};
use pomodb_core::ErrorKind;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::arguments::{
    Moment, Program, Query, Question, {self},
};
use crate::input::Text;

pub fn invalid(cause: impl std::fmt::Display) -> Error {
    ErrorKind::Request.error(cause.to_string())
}

pub fn text(body: &[u8]) -> Result<Text> {
    Text::of("the request", &mut &*body, None)
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_str(&text(body)?.whole()?)
        .map_err(|error| invalid(format_args!("in the request: {error}")))
}

fn timeout(text: Option<String>) -> Result<Option<Duration>> {
    text.map(|text| {
        arguments::duration(&text).map_err(|cause| invalid(format_args!("in \"timeout\": {cause}")))
    })
    .transpose()
}

/// An array of operations, one operation, or JSON Lines.
pub fn operations(body: &[u8]) -> Result<Text> {
    let whole = text(body)?.whole()?;
    let items = serde_json::from_str::<Vec<&RawValue>>(&whole)
        .or_else(|_| serde_json::from_str(&whole).map(|one| vec![one]));
    match items {
        // JSON has line ends only between its tokens.
        Ok(items) => text(
            items
                .iter()
                .map(|item| item.get().replace('\n', " ") + "\n")
                .collect::<String>()
                .as_bytes(),
        ),
        Err(error) if whole.trim_start().starts_with('[') => {
            Err(invalid(format_args!("in the request: {error}")))
        }
        Err(_) => text(body),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct QueryBody {
    program: String,
    lang: Option<String>,
    #[serde(default)]
    params: BTreeMap<String, Box<RawValue>>,
    #[serde(default)]
    allow: Vec<String>,
    timeout: Option<String>,
    as_of: Option<serde_json::Value>,
    #[serde(default)]
    order_by: Vec<String>,
    limit: Option<usize>,
}

pub fn query(body: &[u8]) -> Result<Query> {
    let body: QueryBody = parse(body)?;
    let value =
        |(name, json): (String, Box<RawValue>)| match json.get().parse()? {
            Document::Value(value) => Ok((name, value)),
            _ => Err(ErrorKind::InvalidValue
                .error(format!("the parameter {name:?} is not a single value"))),
        };
    let program = Program {
        program: Some(body.program),
        values: body.params.into_iter().map(value).collect::<Result<_>>()?,
        allow: body
            .allow
            .iter()
            .map(|gate| gate.parse())
            .collect::<Result<_>>()?,
        timeout: timeout(body.timeout)?,
        ..Program::default()
    };
    let as_of = body.as_of.map(|moment| {
        moment
            .as_str()
            .map_or_else(|| moment.to_string(), str::to_owned)
    });
    Ok(Query {
        question: Question {
            program,
            lang: body.lang.map_or(Ok(Language::Logic), |name| name.parse())?,
        },
        moment: Moment { as_of },
        order_by: body.order_by,
        limit: body.limit,
        ..Query::default()
    })
}

/// For a watch or a script.
pub fn question(body: &[u8]) -> Result<Question> {
    let query = query(body)?;
    if query.moment.as_of.is_some() || query.limit.is_some() || !query.order_by.is_empty() {
        return Err(invalid(
            "this route takes no \"as_of\", \"order_by\" or \"limit\"",
        ));
    }
    Ok(query.question)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredBody {
    peer: String,
    commit: serde_json::Value,
    timeout: Option<String>,
}

pub fn stored(body: &[u8]) -> Result<(DeviceId, Cid, Option<Duration>)> {
    let body: StoredBody = parse(body)?;
    let commit = body
        .commit
        .get("/")
        .unwrap_or(&body.commit)
        .as_str()
        .ok_or_else(|| invalid("\"commit\" is not a CID"))?;
    Ok((body.peer.parse()?, commit.parse()?, timeout(body.timeout)?))
}
