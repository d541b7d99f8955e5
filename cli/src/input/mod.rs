//! Reading what people give the command line: files of text, values as arguments, and operations.
//!
//! Every file of text is read as a [`Text`], which deals with encodings and line ends once, for all
//! the parsers behind it.

pub mod date;
pub mod missing;
pub mod number;
pub mod operations;
mod record_limit;
mod text;
pub mod unit;
pub mod value;

pub use record_limit::RecordLimit;
pub use text::Text;
