//! Which member tells the records of a list apart.
//!
//! Two records with the same value there are one item, whatever else has changed, and two with
//! different values never are. The member is the first of these that a record of the list has:
//!
//! 1. one that the caller names;
//! 2. `id` or its like, or in a list called `guests`, `guest_id`;
//! 3. `key` or its like, provided that no two records share a value there.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::resemblance::is_label;
use crate::model::{Digest, Document, Value};

/// These are compared in lower case and without punctuation, so `_id`, `ID` and `@id` are `id`.
const ID_NAMES: [&str; 5] = ["id", "uuid", "guid", "pk", "objectid"];
/// These have other uses too, as the key of a song or the `uid` of an author has.
const KEY_NAMES: [&str; 4] = ["key", "sku", "uid", "isbn"];

/// A string ID of this length is taken to be random, so that no two devices pick it by chance.
const RANDOM_ID_BYTES: usize = 16;

/// The member that identifies the records of one list.
#[derive(Clone, Debug)]
pub struct Identity {
    /// Its name, or the names that lead to it through nested objects.
    path: Vec<Value>,
    trust: Trust,
}

/// How the member was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    Named,
    Id,
    Guessed,
}

impl Identity {
    /// The identity of the list under the attribute `list_name`, as it changes from `old` to `new`.
    /// Each of the caller's `keys` is a member's name, or a path such as `user.id`.
    pub fn find(
        keys: &[String],
        list_name: &str,
        old: &[Document],
        new: &[Document],
    ) -> Option<Identity> {
        for key in keys {
            for path in [vec![key.into()], key.split('.').map(Value::from).collect()] {
                let trust = Trust::Named;
                let identity = Identity { path, trust };
                if new.iter().any(|item| identity.of(item).is_some()) {
                    return Some(identity);
                }
            }
        }

        // Records mostly have the same members, so a few from either end show which there are.
        const SAMPLE: usize = 8;
        let records = || {
            new.iter()
                .filter(|item| matches!(item, Document::Object(_)))
        };
        let sample = records().take(SAMPLE).chain(records().rev().take(SAMPLE));
        let names: Vec<(String, &Value)> = sample
            .flat_map(Document::members)
            .filter_map(|(name, _)| Some((folded(name.as_str()?), name)))
            .collect();
        let member_called = |wanted: &str| {
            let (_, name) = names.iter().find(|(folded, _)| folded == wanted)?;
            Some(vec![Value::clone(name)])
        };

        let list_name = folded(list_name);
        let own_ids = singulars(&list_name).map(|singular| singular + "id");
        let mut ids = ID_NAMES.map(str::to_owned).into_iter().chain(own_ids);
        if let Some(path) = ids.find_map(|name| member_called(&name)) {
            let trust = Trust::Id;
            return Some(Identity { path, trust });
        }
        let guesses = KEY_NAMES.into_iter().filter_map(member_called);
        guesses
            .map(|path| Identity {
                path,
                trust: Trust::Guessed,
            })
            .find(|guess| !guess.repeats_in(old) && !guess.repeats_in(new))
    }

    /// The item's value there, if it is a record that has one.
    pub fn of<'a>(&self, item: &'a Document) -> Option<&'a Document> {
        let value = self.path.iter().try_fold(item, Document::get)?;
        let is_blank = value.as_value().and_then(Value::as_str) == Some("");
        (!is_blank).then_some(value)
    }

    /// By item: its value there, unless another item has the same. Records that share one, as
    /// unsaved ones may share the ID 0, are told apart by their contents.
    pub fn unique_values<'a>(&self, items: &'a [Document]) -> Vec<Option<&'a Document>> {
        let mut counts: HashMap<&Document, usize, FixedState> = HashMap::default();
        for value in items.iter().filter_map(|item| self.of(item)) {
            *counts.entry(value).or_default() += 1;
        }
        let unique = |item| self.of(item).filter(|value| counts[value] == 1);
        items.iter().map(unique).collect()
    }

    /// By item: what a record that another device adds meanwhile must share with it to be the same.
    ///
    /// Two records that are wrongly taken for one overwrite each other. Devices that are apart pick
    /// the same next number for different records, so with a short ID the record's name must be
    /// equal too, or without one, all its strings.
    pub fn fingerprints(&self, items: &[Document]) -> Vec<Option<Digest>> {
        let fingerprint = |item: &Document, id: &Document| {
            let text = id.as_value().and_then(Value::as_bytes).unwrap_or_default();
            if self.trust == Trust::Named || text.len() >= RANDOM_ID_BYTES {
                return Digest::of_content(id);
            }
            let has_label = item.members().any(|(name, _)| is_label(name));
            let tells = |(name, member): &(&Value, &Document)| match member {
                _ if has_label => is_label(name),
                Document::Value(value) => value.as_str().is_some(),
                _ => false,
            };
            Digest::of_content(&(id, Vec::from_iter(item.members().filter(tells))))
        };
        let ids = items.iter().zip(self.unique_values(items));
        ids.map(|(item, id)| match self.trust {
            Trust::Guessed => None,
            _ => Some(fingerprint(item, id?)),
        })
        .collect()
    }

    fn repeats_in(&self, items: &[Document]) -> bool {
        let mut values = items.iter().zip(self.unique_values(items));
        values.any(|(item, unique)| unique.is_none() && self.of(item).is_some())
    }
}

fn folded(name: &str) -> String {
    let letters = name.chars().filter(|letter| letter.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

/// What one item may be called, in a list with this English name.
fn singulars(plural: &str) -> impl Iterator<Item = String> {
    let endings = [("s", ""), ("es", ""), ("ies", "y")];
    endings
        .into_iter()
        .filter_map(|(ending, instead)| Some(format!("{}{instead}", plural.strip_suffix(ending)?)))
}
