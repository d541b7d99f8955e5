//! The words that a date may have in it, in lower case.

use jiff::civil::Weekday;

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// From 1.
pub fn month(word: &str) -> Option<i8> {
    position(word, MONTHS)
}

pub fn weekday(word: &str) -> Option<Weekday> {
    Weekday::from_monday_one_offset(position(word, WEEKDAYS)?).ok()
}

/// Which of the names, counted from 1, starts with these three or more letters.
fn position(word: &str, names: &str) -> Option<i8> {
    if word.len() < 3 {
        return None;
    }
    let mut numbered = (1..).zip(names.split(' '));
    let (number, _) = numbered.find(|(_, name)| name.starts_with(word))?;
    Some(number)
}

pub fn is_ordinal_suffix(word: &str) -> bool {
    matches!(word, "st" | "nd" | "rd" | "th")
}

/// Whether the word only joins the parts of a date.
pub fn is_filler(word: &str) -> bool {
    matches!(word, "t" | "at" | "of" | "on" | "the" | "年" | "月" | "日")
}

/// A zone's hours east of Greenwich. CST, BST and IST are left out, since each names several.
pub fn zone_hours(word: &str) -> Option<i32> {
    Some(match word {
        "pst" => -8,
        "pdt" | "mst" => -7,
        "mdt" => -6,
        "est" | "cdt" => -5,
        "edt" => -4,
        "z" | "ut" | "utc" | "gmt" | "wet" => 0,
        "cet" | "west" => 1,
        "cest" | "eet" => 2,
        "eest" => 3,
        "jst" | "kst" => 9,
        "aest" => 10,
        "aedt" => 11,
        _ => return None,
    })
}
