//! Which item of an old list each item of a new one is.
//!
//! Items are matched by the surest sign first, and then as many as can be stay where they are:
//!
//! ```text
//! old: [1, {id: 7, n: 1}, {name: "Ida", n: 1}, 3]
//! new: [{id: 7, n: 2}, {name: "Ida", n: 2}, 3, 1]
//!
//! match records by identity              Moved(1)   New        New        New
//! match equal items                      Moved(1)   New        Moved(3)   Moved(0)
//! match items that resemble each other   Moved(1)   Moved(2)   Moved(3)   Moved(0)
//! keep the most that are in order        Kept(1)    Kept(2)    Kept(3)    Moved(0)
//! ```
//!
//! So one item moves, and two are edited. Last, an item that has taken the very place of another is
//! that item if only amounts and flags differ.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::identity::Identity;
use super::resemblance::{Evidence, Resemblance};
use crate::model::{Document, Value};

/// A changed item is compared with this many on either side of its place, and with this many that
/// share each of its members. That keeps the time linear.
const CANDIDATES: usize = 8;

/// Where an item of the new list comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    New,
    /// This item of the old list, which stays in its place. It may need editing.
    Kept(usize),
    /// This item of the old list, from somewhere else. It may need editing.
    Moved(usize),
}

/// An item of the old list, and the item of the new list that it became.
#[derive(Clone, Copy)]
struct Pair {
    from: usize,
    to: usize,
}

/// The origin of each item of `new`. Old items that none comes from are removed.
pub fn list(old: &[Document], new: &[Document], identity: Option<&Identity>) -> Vec<Origin> {
    let mut matching = Matching {
        old,
        new,
        identity,
        origins: vec![Origin::New; new.len()],
        is_matched: vec![false; old.len()],
    };
    matching.match_identities();
    matching.match_in_place();
    matching.match_elsewhere();
    if !matching.is_matched.contains(&false) || !matching.origins.contains(&Origin::New) {
        matching.keep_those_in_order();
        return matching.origins;
    }
    let resemblance = Resemblance::among(old);
    matching.match_resembling(&resemblance);
    matching.keep_those_in_order();
    matching.keep_edited_in_place(&resemblance);
    matching.origins
}

/// Two lists, while their items are matched.
struct Matching<'a> {
    old: &'a [Document],
    new: &'a [Document],
    identity: Option<&'a Identity>,
    /// By item of `new`.
    origins: Vec<Origin>,
    /// By item of `old`: whether an item of `new` comes from it.
    is_matched: Vec<bool>,
}

impl<'a> Matching<'a> {
    /// Matches two items, unless either has a match already. Each match counts as a move, until it
    /// is known to be in order.
    fn add_match(&mut self, Pair { from, to }: Pair) {
        if self.origins[to] == Origin::New && !self.is_matched[from] {
            self.origins[to] = Origin::Moved(from);
            self.is_matched[from] = true;
        }
    }

    fn match_identities(&mut self) {
        let Some(identity) = self.identity else {
            return;
        };
        let old = identity.unique_values(self.old).into_iter().enumerate();
        let positions: HashMap<&Document, usize, FixedState> = old
            .filter_map(|(from, value)| Some((value?, from)))
            .collect();
        for (to, value) in identity.unique_values(self.new).into_iter().enumerate() {
            if let Some(&from) = value.and_then(|value| positions.get(value)) {
                self.add_match(Pair { from, to });
            }
        }
    }

    /// Matches the equal items that have stayed where they were. These go first, so that of several
    /// equal items, none takes the place of another.
    fn match_in_place(&mut self) {
        let Matching { old, new, .. } = *self;
        let is_equal = |(old, new): &(&Document, &Document)| old == new;
        let shared_start = old.iter().zip(new).take_while(is_equal).count();
        let old_rest = old[shared_start..].iter();
        let new_rest = new[shared_start..].iter();
        let backwards = old_rest.rev().zip(new_rest.rev());
        let shared_end = backwards.take_while(is_equal).count();
        for (to, item) in new.iter().enumerate() {
            if to >= new.len() - shared_end {
                let from = to + old.len() - new.len();
                self.add_match(Pair { from, to });
            } else if to < shared_start || (old.len() == new.len() && old[to] == *item) {
                self.add_match(Pair { from: to, to });
            }
        }
    }

    /// Matches each remaining new item with the first remaining old one that is equal.
    fn match_elsewhere(&mut self) {
        let mut unmatched: HashMap<&Document, VecDeque<usize>, FixedState> = HashMap::default();
        for (from, item) in self.old.iter().enumerate() {
            if !self.is_matched[from] {
                unmatched.entry(item).or_default().push_back(from);
            }
        }
        for (to, item) in self.new.iter().enumerate() {
            if self.origins[to] == Origin::New
                && let Some(from) = unmatched.get_mut(item).and_then(VecDeque::pop_front)
            {
                self.add_match(Pair { from, to });
            }
        }
    }

    /// Matches the remaining items that are edits of each other, the surest first.
    fn match_resembling(&mut self, resemblance: &Resemblance<'a>) {
        let removed = self.unmatched_old(0..self.old.len());
        let added = self.unmatched_new(0..self.new.len());
        let mut by_member: HashMap<(&Value, &Document), Vec<usize>, FixedState> =
            HashMap::default();
        for (rank, from) in removed.iter().enumerate() {
            for member in self.old[*from].members() {
                by_member.entry(member).or_default().push(rank);
            }
        }

        let mut pairs = Vec::new();
        for (place, &to) in added.iter().enumerate() {
            let nearby = place.saturating_sub(CANDIDATES)..removed.len().min(place + CANDIDATES);
            let sharing = self.new[to]
                .members()
                .filter_map(|member| by_member.get(&member))
                .filter(|ranks| ranks.len() <= CANDIDATES);
            let mut candidates: Vec<usize> = sharing.flatten().copied().chain(nearby).collect();
            candidates.sort_unstable();
            candidates.dedup();
            for rank in candidates {
                let from = removed[rank];
                let evidence = self.evidence(resemblance, Pair { from, to });
                if let Some(score) = evidence.and_then(Evidence::score) {
                    pairs.push((Reverse(score), rank.abs_diff(place), from, to));
                }
            }
        }
        pairs.sort_unstable();
        for (_, _, from, to) in pairs {
            self.add_match(Pair { from, to });
        }
    }

    /// `None` if one cannot be an edit of the other.
    fn evidence(&self, resemblance: &Resemblance<'a>, pair: Pair) -> Option<Evidence> {
        let old = &self.old[pair.from];
        let new = &self.new[pair.to];
        if let Some(identity) = self.identity
            && let (Some(before), Some(after)) = (identity.of(old), identity.of(new))
            && before != after
        {
            return None;
        }
        resemblance.compare(old, new)
    }

    fn unmatched_old(&self, range: Range<usize>) -> Vec<usize> {
        range.filter(|from| !self.is_matched[*from]).collect()
    }

    fn unmatched_new(&self, range: Range<usize>) -> Vec<usize> {
        range
            .filter(|to| self.origins[*to] == Origin::New)
            .collect()
    }

    /// Of the matched items, marks as kept the most that are already in order. They are the longest
    /// increasing subsequence of the old positions.
    fn keep_those_in_order(&mut self) {
        // `ends[n]` is the lowest end of any subsequence of n + 1 items so far, so `ends` ascends.
        let mut ends: Vec<Pair> = Vec::new();
        // By item of `new`: the one before it in the longest subsequence that it ends.
        let mut previous: Vec<Option<Pair>> = vec![None; self.origins.len()];
        for (to, origin) in self.origins.iter().enumerate() {
            let Origin::Moved(from) = *origin else {
                continue;
            };
            let length = ends.partition_point(|end| end.from < from);
            previous[to] = ends[..length].last().copied();
            if length == ends.len() {
                ends.push(Pair { from, to });
            } else {
                ends[length] = Pair { from, to };
            }
        }
        let mut kept = ends.last().copied();
        while let Some(Pair { from, to }) = kept {
            self.origins[to] = Origin::Kept(from);
            kept = previous[to];
        }
    }

    /// Where as many items came as went between two kept ones, pairs those that may be edits.
    fn keep_edited_in_place(&mut self, resemblance: &Resemblance<'a>) {
        let mut start = Pair { from: 0, to: 0 };
        while start.to <= self.new.len() {
            let end = self.next_kept(start.to);
            let removed = self.unmatched_old(start.from..end.from);
            let added = self.unmatched_new(start.to..end.to);
            if removed.len() == added.len() {
                for (from, to) in removed.into_iter().zip(added) {
                    let evidence = self.evidence(resemblance, Pair { from, to });
                    if evidence.is_some_and(Evidence::allows_edit_in_place) {
                        self.origins[to] = Origin::Kept(from);
                    }
                }
            }
            start = Pair {
                from: end.from + 1,
                to: end.to + 1,
            };
        }
    }

    /// The first kept item from `start` on in the new list, or else the ends of both lists.
    fn next_kept(&self, start: usize) -> Pair {
        for to in start..self.new.len() {
            if let Origin::Kept(from) = self.origins[to] {
                return Pair { from, to };
            }
        }
        Pair {
            from: self.old.len(),
            to: self.new.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Origin::{Kept, Moved, New};
    use super::*;

    fn origins(old: &str, new: &str) -> Vec<Origin> {
        let items = |text: &str| match text.parse() {
            Ok(Document::List(items)) => items,
            _ => panic!("{text} is not a list"),
        };
        let [old, new] = [old, new].map(items);
        let identity = Identity::find(&[], "guests", &old, &new);
        list(&old, &new, identity.as_ref())
    }

    #[test]
    fn lists_keep_move_and_edit_what_they_can() {
        assert_eq!(
            origins("[1,2,3,4]", "[2,3,9,4,1]"),
            [Kept(1), Kept(2), New, Kept(3), Moved(0)]
        );
        assert_eq!(
            origins("[0,0,0,0]", "[0,1,0,1]"),
            [Kept(0), New, Kept(2), New]
        );
        assert_eq!(
            origins(
                r#"[{"a":1,"b":1},{"a":2,"b":2}]"#,
                r#"[{"a":7},{"a":1,"b":5},{"a":2,"b":6}]"#
            ),
            [New, Kept(0), Kept(1)]
        );
    }

    #[test]
    fn the_example_in_the_module_docs_holds() {
        assert_eq!(
            origins(
                r#"[1, {"id": 7, "n": 1}, {"name": "Ida", "n": 1}, 3]"#,
                r#"[{"id": 7, "n": 2}, {"name": "Ida", "n": 2}, 3, 1]"#
            ),
            [Kept(1), Kept(2), Kept(3), Moved(0)]
        );
    }

    /// Each case is two records, with `'` for the quotes.
    fn assert_origins(cases: &[[&str; 2]], expected: Origin) {
        for case in cases {
            let [old, new] = case.map(|record| format!("[{record}]").replace('\'', "\""));
            assert_eq!(origins(&old, &new), [expected], "{old} to {new}");
        }
    }

    #[test]
    fn these_are_edits() {
        let edits = [
            ["{'id':1,'name':'Ida'}", "{'id':1,'name':'Uwe'}"],
            [
                "{'_id':{'$oid':'a'},'name':'Ida'}",
                "{'_id':{'$oid':'a'},'name':'Uwe'}",
            ],
            ["{'guestId':1,'name':'Ida'}", "{'guestId':1,'name':'Uwe'}"],
            [
                "{'key':'mode','value':'dark'}",
                "{'key':'mode','value':'light'}",
            ],
            ["{'name':'Ida'}", "{'id':9,'name':'Ida'}"],
            ["{'name':'Ida','seat':4}", "{'name':'Ida Berg','seat':7}"],
            [
                "{'name':'Ida','email':'a@x.de'}",
                "{'name':'Ida','email':'b@x.de'}",
            ],
            [
                "{'title':'Mop','owner_id':1}",
                "{'title':'Mop','owner_id':2}",
            ],
            ["{'text':'buy mlik'}", "{'text':'Buy oat milk'}"],
            ["{'title':'','done':false}", "{'title':'Mop','done':false}"],
            ["{'x':1,'y':2}", "{'x':5,'y':6}"],
            ["{}", "{'a':'b'}"],
            ["[1,2]", "[1,3]"],
        ];
        assert_origins(&edits, Kept(0));
    }

    #[test]
    fn these_are_replacements() {
        let replacements = [
            ["{'id':1,'name':'Ida'}", "{'id':2,'name':'Ida'}"],
            ["{'UUID':'a','paid':false}", "{'UUID':'b','paid':false}"],
            ["{'sku':'a','name':'Bolt'}", "{'sku':'b','name':'Bolt'}"],
            [
                "{'name':'Ida','seat':4,'paid':false}",
                "{'name':'Uwe','seat':4,'paid':false}",
            ],
            [
                "{'name':'Maria','town':'Leer'}",
                "{'name':'Mario','town':'Leer'}",
            ],
            [
                "{'first_name':'Ida','last_name':'Berg'}",
                "{'first_name':'Uwe','last_name':'Berg'}",
            ],
            [
                "{'title':'task 1','done':false}",
                "{'title':'task 2','done':false}",
            ],
            [
                "{'text':'buy milk','done':false}",
                "{'text':'buy eggs','done':false}",
            ],
            ["{'product_id':1,'count':1}", "{'product_id':2,'count':1}"],
            [
                "{'user':{'id':1},'role':'admin'}",
                "{'user':{'id':2},'role':'admin'}",
            ],
            ["{'radius':1}", "{'width':1}"],
            ["[1,2]", "[3,4]"],
        ];
        assert_origins(&replacements, New);
    }

    #[test]
    fn a_record_without_an_identity_is_found_far_from_its_place() {
        let record = |number: usize, done: bool| format!(r#"{{"text":"n{number}","done":{done}}}"#);
        let old: Vec<String> = (0..100).map(|number| record(number, false)).collect();
        let new: Vec<String> = (0..100).rev().map(|number| record(number, true)).collect();
        let [old, new] = [old, new].map(|records| format!("[{}]", records.join(",")));
        for (to, origin) in origins(&old, &new).into_iter().enumerate() {
            assert!([Kept(99 - to), Moved(99 - to)].contains(&origin), "{to}");
        }
    }
}
