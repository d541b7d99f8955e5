//! Reading a space at one moment: values, entities, queries and the past.

pub mod cancel;
pub mod catalog;
pub mod cursor;
pub mod entity;
pub mod past;
pub mod query;
pub mod rows;
pub mod snapshot;
pub mod table;
