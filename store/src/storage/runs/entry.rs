//! The entries of a run.

/// What one run says about a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub key: &'a [u8],
    /// `None` removes the key.
    pub value: Option<&'a [u8]>,
    /// Whether older runs give the key a value.
    pub replaces: bool,
}

impl Entry<'_> {
    /// How the entry changes the number of keys.
    pub fn weight(&self) -> i64 {
        i64::from(self.value.is_some()) - i64::from(self.replaces)
    }
}
