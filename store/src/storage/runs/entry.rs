//! What a run says about a key, whether the run is in memory or on disk.

/// One entry of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    /// `None` removes the key.
    pub value: Option<&'a [u8]>,
    /// Whether older runs give the key a value.
    pub replaces: bool,
}

impl Entry<'_> {
    /// How the entry changes the number of keys: +1, 0 or -1.
    pub fn weight(&self) -> i64 {
        i64::from(self.value.is_some()) - i64::from(self.replaces)
    }

    /// The length of the value, which is 0 for a removal.
    pub fn value_bytes(&self) -> usize {
        self.value.map_or(0, <[u8]>::len)
    }
}

/// The outcome of looking a key up in one run.
#[derive(Debug)]
pub enum Lookup {
    /// The run has no entry for the key, so older runs decide.
    Absent,
    Removed,
    Value(Vec<u8>),
}

impl Lookup {
    /// The outcome for `key`, given the run's first entry whose key is not less.
    #[inline]
    pub fn of(key: &[u8], nearest: Entry<'_>) -> Lookup {
        if nearest.key != key {
            return Lookup::Absent;
        }
        match nearest.value {
            Some(value) => Lookup::Value(value.to_vec()),
            None => Lookup::Removed,
        }
    }
}
