//! Cardinalities. Those of stored relations are counted in the indexes. Those of derived relations
//! follow from their rules, and under recursion are only guesses.
//!
//! A rule's size is the number of rows that its best join order ends with, and that order rests on
//! the sizes of what the rule reads. So relations are sized stratum by stratum. A wrong estimate
//! makes a query slow, and never changes its rows.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::join_order::order_body;
use super::source::{MOST_COLUMNS, Scan, Source, column_set};
use crate::Result;
use crate::program::{
    Argument, Atom, Literal, Origin, Program, RelationId, Selection, Stored, Strata,
};

/// How much recursion is taken to multiply what its first round derives.
const RECURSION_GROWTH: f64 = 20.0;
/// A live query that reads a whole attribute is woken by every write to it, however few its rows
/// are today. So it counts this many more.
const LIVE_GROWTH_ROWS: f64 = 100.0;
/// The least that a lookup is taken to find. At zero, all the steps after it would look free.
const FEWEST_MATCHES: f64 = 0.01;
/// The greatest share of rows that is taken to pass a test.
const MOST_PASSING: f64 = 0.5;
/// Keeps products of estimates finite.
pub const MOST_ROWS: f64 = 1e30;

/// A selection's estimate for each set of bound columns, where it has been asked for.
type Answers = [Option<f64>; 1 << MOST_COLUMNS];

/// The stores' answers, each asked for once.
pub struct Statistics<'a> {
    sources: &'a [&'a dyn Source],
    live: bool,
    answers: RefCell<BTreeMap<Selection, Answers>>,
}

impl<'a> Statistics<'a> {
    pub fn new(sources: &'a [&'a dyn Source], live: bool) -> Statistics<'a> {
        Statistics {
            sources,
            live,
            answers: RefCell::default(),
        }
    }

    /// About how many tuples of a selection match one choice of values for the `bound` columns.
    pub fn rows(&self, selection: &Selection, bound: u8) -> Result<f64> {
        let bound = bound & !selection.constant_columns();
        if let Some(answers) = self.answers.borrow().get(selection)
            && let Some(rows) = answers[usize::from(bound)]
        {
            return Ok(rows);
        }
        let rows = self.sources[selection.space].estimate(&Scan::of(selection), bound)?;
        // Whether a constant narrows the selection to less than a whole attribute.
        let is_keyed = selection.constant_columns() & !(1 << Stored::ATTRIBUTE) != 0;
        let rows = match bound {
            0 if self.live && !is_keyed => rows + LIVE_GROWTH_ROWS,
            0 => rows.max(1.0),
            _ => rows.max(FEWEST_MATCHES),
        };
        let mut answers = self.answers.borrow_mut();
        answers.entry(selection.clone()).or_default()[usize::from(bound)] = Some(rows);
        Ok(rows)
    }
}

/// The sizes of one program's relations.
pub struct Estimates<'a> {
    pub program: &'a Program,
    statistics: &'a Statistics<'a>,
    /// The tuples in each relation that is not stored.
    pub sizes: Vec<f64>,
    /// Whether a relation's size rests on recursion or on what an application will feed.
    pub guessed: Vec<bool>,
}

impl<'a> Estimates<'a> {
    pub fn new(
        program: &'a Program,
        strata: &Strata,
        statistics: &'a Statistics<'a>,
    ) -> Result<Estimates<'a>> {
        let count = program.relations.len();
        let mut estimates = Estimates {
            program,
            statistics,
            sizes: vec![1.0; count],
            guessed: vec![false; count],
        };
        // No join depends on the size of a relation that no rule reads, such as the result.
        let mut is_read = vec![false; count];
        for relation in Strata::reads(program).into_iter().flatten() {
            is_read[relation] = true;
        }
        for stratum in &strata.groups {
            if is_read[stratum[0]] {
                estimates.size_stratum(stratum, strata)?;
            }
        }
        Ok(estimates)
    }

    /// Relations that recurse through each other feed each other, so all get the same size.
    fn size_stratum(&mut self, stratum: &[RelationId], strata: &Strata) -> Result<()> {
        let mut size: f64 = 1.0;
        for &relation in stratum {
            size = size.max(self.first_round(relation, strata)?);
        }
        if strata.recursive[stratum[0]] {
            size *= RECURSION_GROWTH;
        }
        for &relation in stratum {
            self.sizes[relation] = size.min(MOST_ROWS);
        }
        Ok(())
    }

    /// The tuples that a relation has before any recursion. Also notes whether its size is a guess.
    fn first_round(&mut self, id: RelationId, strata: &Strata) -> Result<f64> {
        let relation = &self.program.relations[id];
        let mut size = match &relation.origin {
            Origin::Tuples(tuples) => tuples.len() as f64,
            _ => 0.0,
        };
        let mut guessed = strata.recursive[id] || relation.origin == Origin::Input;
        for rule in &relation.rules {
            if rule.body.iter().any(|literal| strata.recurses(id, literal)) {
                continue;
            }
            let nothing_bound = vec![false; rule.variables.len()];
            let order = order_body(&rule.body, &nothing_bound, self)?;
            size += order.last().map_or(1.0, |last| last.rows);
            guessed |= rule.body.iter().any(|literal| match literal {
                Literal::Atom(atom) => self.guessed[atom.relation],
                _ => false,
            });
        }
        self.guessed[id] = guessed;
        Ok(size)
    }

    /// The tuples that match an atom, for one choice of its `bound` variables.
    pub fn matches(&self, atom: &Atom, bound: &[bool]) -> Result<f64> {
        let known = atom.arguments.iter().map(|argument| match argument {
            Argument::Any => false,
            Argument::Variable(variable) => bound[*variable],
            Argument::Constant(_) => true,
        });
        let rows = match &self.program.relations[atom.relation].origin {
            Origin::Stored(selection) => self.statistics.rows(selection, column_set(known))?,
            // Each column is taken to divide the tuples equally: of 1,000 tuples with three
            // columns, 100 match one known column, and 10 match two.
            _ => {
                let unknown = known.filter(|known| !known).count();
                let share = unknown as f64 / atom.arguments.len().max(1) as f64;
                self.sizes[atom.relation].powf(share)
            }
        };
        // An atom that binds nothing is a test, which some rows fail.
        if atom.variables().all(|variable| bound[variable]) {
            return Ok(rows.min(MOST_PASSING));
        }
        Ok(rows)
    }
}
