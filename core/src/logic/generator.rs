//! Generators bind their variables once for each item of a sequence.

use super::function::Arguments;
use crate::Result;
use crate::model::{Value, ValueRef};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    /// `I := range(Start, End)`: from `Start` up to, but not including, `End`.
    Range,
    /// `(I, C) := code_points(Text)`: each code point as a string, with its position from 0.
    CodePoints,
}

/// One item. A generator with one variable gives only the number.
pub type Item = (i64, Option<char>);

impl Generator {
    pub const ALL: [Generator; 2] = [Generator::Range, Generator::CodePoints];

    pub fn name(self) -> &'static str {
        ["range", "code_points"][self as usize]
    }

    /// The numbers of variables and of arguments, and an example.
    pub(super) fn signature(self) -> (usize, usize, &'static str) {
        [(1, 2, "I := range(Start, End)"), (2, 1, "(I, C) := code_points(Text)")][self as usize]
    }

    /// The items, or only the one numbered `only`.
    pub fn items<'a>(
        self,
        arguments: &'a [Value],
        only: Option<i64>,
    ) -> Result<Box<dyn Iterator<Item = Item> + 'a>> {
        let values: Vec<ValueRef<'a>> = arguments.iter().map(ValueRef::from).collect();
        let call = Arguments { function: self.name(), values: &values };
        Ok(match self {
            Generator::Range => {
                let range = call.integer(0)?..call.integer(1)?;
                match only {
                    Some(number) => Box::new(range.contains(&number).then_some((number, None)).into_iter()),
                    None => Box::new(range.map(|number| (number, None))),
                }
            }
            Generator::CodePoints => {
                call.text(0)?;
                let items = (0..).zip(arguments[0].as_str().unwrap_or_default().chars().map(Some));
                Box::new(items.filter(move |(number, _)| only.is_none_or(|only| only == *number)))
            }
        })
    }
}
