//! Ranges of keys, which compare byte by byte.

/// The keys from `start` up to, but not including, `end`.
#[derive(Clone, Debug)]
pub struct KeyRange {
    pub start: Vec<u8>,
    /// `None` is beyond every key.
    pub end: Option<Vec<u8>>,
}

impl KeyRange {
    pub fn all() -> KeyRange {
        KeyRange::prefix(Vec::new())
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: Vec<u8>) -> KeyRange {
        KeyRange {
            end: KeyRange::after(&prefix),
            start: prefix,
        }
    }

    /// The least key beyond all that start with `prefix`: `61 63` for `61 62`, and for `61 62 ff`
    /// too. There is none if the prefix is empty or all `ff`.
    pub fn after(prefix: &[u8]) -> Option<Vec<u8>> {
        let last = prefix.iter().rposition(|&byte| byte != 0xff)?;
        Some([&prefix[..last], &[prefix[last] + 1]].concat())
    }

    /// The parts of the range before and after the keys that start with `prefix`, which lie in it.
    pub fn around(self, prefix: Vec<u8>) -> impl Iterator<Item = KeyRange> {
        let end = self.end;
        let after = KeyRange::after(&prefix).map(|start| KeyRange { start, end });
        let before = KeyRange {
            start: self.start,
            end: Some(prefix),
        };
        [before].into_iter().chain(after)
    }

    /// Whether `key` is beyond every key of the range.
    pub fn ends_before(&self, key: &[u8]) -> bool {
        self.end.as_deref().is_some_and(|end| end <= key)
    }
}
