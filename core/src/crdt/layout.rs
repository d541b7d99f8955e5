//! How sets, counters, lists and text lie in facts.
//!
//! A fact has one attribute and one value, and of concurrent writes to a slot only one wins. A type
//! whose concurrent edits must all survive therefore gives each its own slot. Together these are a
//! *family*: slots of the same entity, under reserved attributes of the form
//! `pomo/[attribute, "type", …]`. Where a value needs several parts, it is a packed array too.
//!
//! Here one entity has a set of tags, a counter of likes and a title. Hashes, lanes and random tags
//! are shortened:
//!
//! ```text
//!     attribute                             value           cause   meaning
//! 1   pomo/["tags","set","9c…"]             ["red","t1"]            "red" is an element
//! 2   pomo/["likes","counter","laneA"]      [5,"t2"]                one device adds 5
//! 3   pomo/["likes","counter","laneB"]      [2,"t3"]                another adds 2
//! 4   pomo/["title","text"]                 true                    the text exists
//! 5   pomo/["title","text","t4"]            [0,"Helo!"]             "Helo!" is typed
//! 6   pomo/["title","text","t5"]            [3,"l"]         5       "l" goes into gap 3 of that
//! 7   pomo/["title","text","cut","t4",4]    1               5       1 character goes, from 4 on
//! ```
//!
//! So the tags are {"red"}, the likes are 7, and the title is "Hello". [`FamilyAttribute::parse`]
//! takes such an attribute apart, and [`FamilyAttribute::meaning`] gives the last column.
//! docs/format.md lists every form.
//!
//! The `.dl` files define what these facts mean. This is the same reading for the store's indexes,
//! and it must ignore exactly the malformed facts that the rules ignore.

use crate::model::parts::{hash, pack, unpack};
use crate::model::{Digest, RESERVED_PREFIX, Value, ValueRef};

/// The register that holds a tree node's parent.
pub const PARENT: &str = "pomo/parent";
/// The register that holds the parent with which a node was removed, or `false` if the removal was
/// of the node itself.
pub const FORMER_PARENT: &str = "pomo/former_parent";
/// The node that every tree hangs from.
pub const ROOT: &str = "root";
/// Starts the name of an entity that is part of a document.
pub const NESTED_PREFIX: &str = "pomo/nested/";
/// The attribute under which a nested entity holds a list that is itself an item of a list.
pub const ITEMS: &str = "items";
/// The register that says what a nested entity is part of. See `nested.dl`.
pub const HOLDER: &str = "pomo/holder";
/// Starts the tag of a list item whose value is too large to pack. The item is then an object, with
/// the value under [`BOXED_VALUE`].
pub const BOX_TAG_PREFIX: char = '=';
pub const BOXED_VALUE: &str = "value";
/// The counter's lane whose reset holds the starting value. See `counter.dl`.
pub const START_LANE: &str = "start";
/// The count of a reset that ends a starting value.
pub const START_ENDED: i64 = i64::MAX;
/// Starts every attribute of a family.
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
        match self {
            Type::List => "list",
            Type::Text => "text",
            Type::Set => "set",
            Type::Counter => "counter",
        }
    }

    /// The reserved attribute with these further parts.
    pub fn attribute(self, attribute: ValueRef<'_>, rest: &[ValueRef<'_>]) -> Value {
        let parts = [&[attribute, ValueRef::String(self.name())], rest].concat();
        format!("{RESERVED_PREFIX}{}", pack(&parts)).into()
    }

    /// What all the reserved attributes of this type, under `attribute`, start with.
    pub fn prefix(self, attribute: ValueRef<'_>) -> String {
        format!("{}\"{}\"", family_prefix(attribute), self.name())
    }
}

/// What the reserved attributes of every type under `attribute` start with.
pub fn family_prefix(attribute: ValueRef<'_>) -> String {
    let array = pack(&[attribute]);
    let unclosed = array.strip_suffix(']').expect("an array is closed");
    format!("{RESERVED_PREFIX}{unclosed},")
}

/// Whether an attribute could belong to a family.
pub fn is_family(attribute: ValueRef<'_>) -> bool {
    matches!(attribute, ValueRef::String(text) if text.starts_with(FAMILY_PREFIX))
}

/// A reserved attribute, taken apart.
#[derive(Clone, Debug)]
pub struct FamilyAttribute {
    /// The attribute that the application sees.
    pub attribute: Value,
    pub of: Type,
    /// The parts after the type's name, which tell the slots of one family apart.
    rest: Vec<Value>,
}

/// What a fact in a family says.
#[derive(Clone, Debug, PartialEq)]
pub enum Meaning {
    /// The list or text exists, even while it is empty.
    Exists,
    /// Adds an element to a set.
    Element(Value),
    /// Adds an amount to a counter.
    Increment(i64),
    /// The first `count` increments of a lane, which add up to `sum`, no longer count.
    Reset { lane: Value, count: i64, sum: i64 },
    /// Goes into gap `at` of the insertion that the fact names as its cause.
    Insertion {
        tag: String,
        at: i64,
        content: Content,
    },
    /// Removes part of the insertion that the fact names as its cause.
    Cut { start: i64, length: i64 },
    /// The insertion that the fact names as its cause, if any, is a text's starting value.
    Start { tag: String, rank: i64 },
    /// Keeps the list item that the fact names as its cause, even if that is void.
    Edited,
    /// Puts a list item at a place, or nowhere if the value is no CID of a fact.
    Moved { item: Digest, place: Option<Digest> },
}

/// What an insertion holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Text(Vec<char>),
    /// A list item, or a null.
    Item(Option<Value>),
    /// A place that this item may move to.
    Place(Option<Digest>),
}

/// The fact that a value names, if it is the CID of one.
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
            Meaning::Reset { count, sum, .. } if count < 0 => sum.checked_neg().map(Value::from),
            _ => None,
        }
    }
}

impl FamilyAttribute {
    /// `None` for an attribute that belongs to no family.
    pub fn parse(attribute: ValueRef<'_>) -> Option<FamilyAttribute> {
        if !is_family(attribute) {
            return None;
        }
        let mut parts = unpack(attribute)?.into_iter();
        let attribute = parts.next()?;
        let name = parts.next()?;
        let of = Type::ALL
            .into_iter()
            .find(|of| name.as_str() == Some(of.name()))?;
        Some(FamilyAttribute {
            attribute,
            of,
            rest: parts.collect(),
        })
    }

    /// The counter's lane whose increments are in this slot, if it is such a slot.
    pub fn lane(&self) -> Option<&Value> {
        match (self.of, &self.rest[..]) {
            (Type::Counter, [lane]) => Some(lane),
            _ => None,
        }
    }

    /// What a fact with this attribute and `value` says. `None` if it is malformed.
    pub fn meaning(&self, value: ValueRef<'_>) -> Option<Meaning> {
        // Some forms have a value that is not packed, and that is no fault.
        let parts = unpack(value).unwrap_or_default();
        match self.of {
            Type::Set => self.set_meaning(&parts),
            Type::Counter => self.counter_meaning(&parts),
            Type::List | Type::Text => self.sequence_meaning(value, &parts),
        }
    }

    fn set_meaning(&self, parts: &[Value]) -> Option<Meaning> {
        match (&self.rest[..], parts) {
            // An element in the slot of another could never be removed.
            ([Value::String(name)], [element, _tag]) if *name == hash(&[element.into()]) => {
                Some(Meaning::Element(element.clone()))
            }
            _ => None,
        }
    }

    fn counter_meaning(&self, parts: &[Value]) -> Option<Meaning> {
        use Value::{Integer, String};

        match (&self.rest[..], parts) {
            ([_lane], [Integer(amount), _tag]) => Some(Meaning::Increment(*amount)),
            ([String(word), lane], [Integer(count), Integer(sum)]) if word == "reset" => {
                Some(Meaning::Reset {
                    lane: lane.clone(),
                    count: *count,
                    sum: *sum,
                })
            }
            _ => None,
        }
    }

    fn sequence_meaning(&self, value: ValueRef<'_>, parts: &[Value]) -> Option<Meaning> {
        use Value::{Integer, String};

        let insertion = |tag: &str, at: &i64, content| Meaning::Insertion {
            tag: tag.to_owned(),
            at: *at,
            content,
        };
        Some(match (self.of, &self.rest[..], parts) {
            (_, [], _) => Meaning::Exists,
            (_, [String(word), _tag, Integer(start)], _) if word == "cut" => Meaning::Cut {
                start: *start,
                length: value.to_value().as_i64()?,
            },
            (Type::Text, [String(tag)], [Integer(at), String(text)]) if !text.is_empty() => {
                insertion(tag, at, Content::Text(text.chars().collect()))
            }
            (Type::Text, [String(word), String(tag)], _) if word == "start" => Meaning::Start {
                tag: tag.clone(),
                rank: value.to_value().as_i64()?,
            },
            (Type::List, [String(tag)], [Integer(at)]) => insertion(tag, at, Content::Item(None)),
            (Type::List, [String(tag)], [Integer(at), item]) => {
                insertion(tag, at, Content::Item(Some(item.clone())))
            }
            (Type::List, [String(word), String(tag)], [Integer(at), item]) if word == "place" => {
                insertion(tag, at, Content::Place(digest(item)))
            }
            (Type::List, [String(word), item], _) if word == "moved" => Meaning::Moved {
                item: digest(item)?,
                place: digest(&value.to_value()),
            },
            (Type::List, [String(word), _item, _lane], _) if word == "edited" => Meaning::Edited,
            _ => return None,
        })
    }
}

/// The entity that holds the object nested under `attribute`. Devices that make the same nested
/// object apart name the same entity, so their members merge.
pub fn nested_object(entity: &[u8], attribute: ValueRef<'_>) -> String {
    nested_entity(&[ValueRef::Bytes(entity), attribute])
}

/// The entity that holds the object, or else the list, that is the list item with this tag.
pub fn nested_item(entity: &[u8], attribute: ValueRef<'_>, tag: &str, is_list: bool) -> String {
    nested_entity(&[
        ValueRef::Bytes(entity),
        attribute,
        ValueRef::String(tag),
        ValueRef::Boolean(is_list),
    ])
}

fn nested_entity(path: &[ValueRef<'_>]) -> String {
    format!("{NESTED_PREFIX}{}", hash(path))
}
