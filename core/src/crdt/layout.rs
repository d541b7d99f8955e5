//! How sets, counters, lists and text lie in facts.
//!
//! Each is a family of slots of its entity, under reserved attributes of the form
//! `pomo/[attribute, "type", …]`. The `.dl` files define what those mean. This is the same reading for
//! the store's indexes, and it must ignore exactly the malformed facts that the rules ignore.

use crate::model::parts::{hash, pack, unpack};
use crate::model::{Digest, RESERVED_PREFIX, Value, ValueRef};

/// The register that holds a tree node's parent.
pub const PARENT: &str = "pomo/parent";
/// The node that every tree hangs from.
pub const ROOT: &str = "root";
/// Starts the name of an entity that is part of a document.
pub const NESTED_PREFIX: &str = "pomo/nested/";
/// The attribute under which a nested entity holds a list that is itself an item of a list.
pub const ITEMS: &str = "items";
const FAMILY_PREFIX: &str = "pomo/[";

/// A data type that takes a family of slots. Where one slot holds several, `get` shows the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Type {
    List,
    Text,
    Set,
    Counter,
}

impl Type {
    pub const ALL: [Type; 4] = [Type::List, Type::Text, Type::Set, Type::Counter];

    pub fn name(self) -> &'static str {
        ["list", "text", "set", "counter"][self as usize]
    }

    /// The reserved attribute with these further parts.
    pub fn attribute(self, attribute: ValueRef<'_>, rest: &[ValueRef<'_>]) -> Value {
        format!(
            "{RESERVED_PREFIX}{}",
            pack(&[&[attribute, ValueRef::String(self.name())], rest].concat())
        )
        .into()
    }

    /// What all the reserved attributes of this type, under `attribute`, start with.
    pub fn prefix(self, attribute: ValueRef<'_>) -> String {
        format!("{}\"{}\"", family_prefix(attribute), self.name())
    }
}

/// What the reserved attributes of every type under `attribute` start with.
pub fn family_prefix(attribute: ValueRef<'_>) -> String {
    format!(
        "{RESERVED_PREFIX}{},",
        pack(&[attribute])
            .strip_suffix(']')
            .expect("an array is closed")
    )
}

/// Whether an attribute could belong to a family.
pub fn is_family(attribute: ValueRef<'_>) -> bool {
    matches!(attribute, ValueRef::String(text) if text.starts_with(FAMILY_PREFIX))
}

/// A reserved attribute, taken apart.
#[derive(Clone, Debug)]
pub struct Member {
    pub attribute: Value,
    pub of: Type,
    rest: Vec<Value>,
}

/// What a fact in a family says.
#[derive(Clone, Debug, PartialEq)]
pub enum Meaning {
    /// The list or text exists, even while it is empty.
    Exists,
    Element(Value),
    Increment(i64),
    /// The first `count` increments of a lane, which add up to `sum`, no longer count.
    Reset {
        lane: Value,
        count: i64,
        sum: i64,
    },
    /// A run goes into gap `at` of the run that the fact names as its cause.
    Insertion {
        tag: String,
        at: i64,
        content: Content,
    },
    /// Removes part of the run that the fact names as its cause.
    Cut {
        start: i64,
        length: i64,
    },
    /// Keeps the list item that the fact names as its cause, even if that is void.
    Edited,
    /// Puts a list item at a place.
    Moved {
        item: Digest,
        place: Option<Digest>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Text(Vec<char>),
    /// A list item, or a null.
    Item(Option<Value>),
    /// A place that this item may move to.
    Place(Option<Digest>),
}

fn digest(value: &Value) -> Option<Digest> {
    Digest::from_cid(value.as_cid()?.as_bytes())
}

impl Meaning {
    /// What the fact adds, as a history shows it. `None` if it removes or moves.
    pub fn added(self) -> Option<Value> {
        match self {
            Meaning::Element(value)
            | Meaning::Insertion {
                content: Content::Item(Some(value)),
                ..
            } => Some(value),
            Meaning::Insertion {
                content: Content::Text(letters),
                ..
            } => Some(String::from_iter(letters).into()),
            Meaning::Increment(amount) => Some(amount.into()),
            _ => None,
        }
    }
}

impl Member {
    pub fn parse(attribute: ValueRef<'_>) -> Option<Member> {
        let mut parts =
            unpack(Some(attribute).filter(|attribute| is_family(*attribute))?)?.into_iter();
        let (attribute, name) = (parts.next()?, parts.next()?);
        let of = Type::ALL
            .into_iter()
            .find(|of| name.as_str() == Some(of.name()))?;
        Some(Member {
            attribute,
            of,
            rest: parts.collect(),
        })
    }

    /// The counter's lane whose increments are in this slot, if it is such a slot.
    pub fn lane(&self) -> Option<&Value> {
        if let (Type::Counter, [lane]) = (self.of, &self.rest[..]) {
            Some(lane)
        } else {
            None
        }
    }

    pub fn meaning(&self, value: ValueRef<'_>) -> Option<Meaning> {
        use Value::{Integer, String};
        let parts = unpack(value).unwrap_or_default();
        let run = |tag: &str, at: &i64, content| Meaning::Insertion {
            tag: tag.to_owned(),
            at: *at,
            content,
        };
        Some(match (self.of, &self.rest[..], &parts[..]) {
            (Type::List | Type::Text, [], _) => Meaning::Exists,
            (Type::Set, [String(name)], [element, _]) if *name == hash(&[element.into()]) => {
                Meaning::Element(element.clone())
            }
            (Type::Counter, [_], [Integer(amount), _]) => Meaning::Increment(*amount),
            (Type::Counter, [String(word), lane], [Integer(count), Integer(sum)])
                if word == "reset" =>
            {
                Meaning::Reset {
                    lane: lane.clone(),
                    count: *count,
                    sum: *sum,
                }
            }
            (Type::Text, [String(tag)], [Integer(at), String(text)]) if !text.is_empty() => {
                run(tag, at, Content::Text(text.chars().collect()))
            }
            (Type::List, [String(tag)], [Integer(at)]) => run(tag, at, Content::Item(None)),
            (Type::List, [String(tag)], [Integer(at), item]) => {
                run(tag, at, Content::Item(Some(item.clone())))
            }
            (Type::List, [String(word), String(tag)], [Integer(at), item]) if word == "place" => {
                run(tag, at, Content::Place(digest(item)))
            }
            (Type::List, [String(word), item], _) if word == "moved" => Meaning::Moved {
                item: digest(item)?,
                place: digest(&value.to_value()),
            },
            (Type::List | Type::Text, [String(word), _, Integer(start)], _) if word == "cut" => {
                Meaning::Cut {
                    start: *start,
                    length: value.to_value().as_i64()?,
                }
            }
            (Type::List, [String(word), _, _], _) if word == "edited" => Meaning::Edited,
            _ => return None,
        })
    }
}

/// The entity that holds the object nested under `attribute`. Devices that make the same nested object
/// apart name the same entity, so their members merge.
pub fn nested_object(entity: &[u8], attribute: ValueRef<'_>) -> String {
    format!(
        "{NESTED_PREFIX}{}",
        hash(&[ValueRef::Bytes(entity), attribute])
    )
}

/// The entity that holds the object, or else the list, that is the list item with this tag.
pub fn nested_item(entity: &[u8], attribute: ValueRef<'_>, tag: &str, is_list: bool) -> String {
    format!(
        "{NESTED_PREFIX}{}",
        hash(&[
            ValueRef::Bytes(entity),
            attribute,
            ValueRef::String(tag),
            ValueRef::Boolean(is_list)
        ])
    )
}
