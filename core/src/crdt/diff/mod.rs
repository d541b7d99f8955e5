//! The difference between two lists or two texts, for writing only what changed.
//!
//! What is left alone merges with other devices' edits, and what is written anew does not. So a
//! difference should be the edit that a person made. Any outcome gives the right list or text on
//! this device, and only merges show how good it was.

mod identity;
mod list;
mod resemblance;
mod text;

pub use identity::Identity;
pub use list::{Origin, list};
pub use text::{Splice, text};
