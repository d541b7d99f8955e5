//! Running a checked program: once over a snapshot ([`algebra`]), or again after each change
//! ([`flow`]).

pub mod algebra;
pub mod flow;
