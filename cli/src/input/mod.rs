//! Reading what people give the command line: files of text, values as arguments, and operations.

pub mod number;
pub mod operations;
mod ration;
mod text;
pub mod value;

pub use ration::Ration;
pub use text::Text;
