//! Reading what people give the command line: files of text, values as arguments, and operations.

pub mod number;
pub mod operations;
mod record_limit;
mod text;
pub mod value;

pub use record_limit::Ration;
pub use text::Text;
