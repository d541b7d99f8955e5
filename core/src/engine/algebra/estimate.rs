//! Cardinalities. Those of stored relations are counted in the indexes. Those of derived relations
//! follow from their rules, and under recursion are only guesses.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::join_order::order;
use super::{Scan, Source};
use crate::Result;
use crate::program::{Argument, Atom, Literal, Origin, Program, Selection, Stored, Strata};

/// How much recursion is taken to multiply what its first round derives.
const RECURSION_GROWTH: f64 = 20.0;
/// A live query that reads a whole attribute is woken by every write to it, however few its rows are
/// today. So it counts this many more.
const LIVE_GROWTH_ROWS: f64 = 100.0;
/// Keeps products of estimates finite.
pub const MOST_ROWS: f64 = 1e30;

/// The stores' answers, each asked for once.
pub struct Statistics<'a> {
    sources: &'a [&'a dyn Source],
    live: bool,
    known: RefCell<BTreeMap<Selection, [Option<f64>; 16]>>,
}

impl<'a> Statistics<'a> {
    pub fn new(sources: &'a [&'a dyn Source], live: bool) -> Statistics<'a> {
        Statistics {
            sources,
            live,
            known: RefCell::default(),
        }
    }

    pub fn rows(&self, selection: &Selection, bound: u8) -> Result<f64> {
        let bound = bound & !selection.constant_columns();
        if let Some(rows) = self
            .known
            .borrow()
            .get(selection)
            .and_then(|known| known[usize::from(bound)])
        {
            return Ok(rows);
        }
        let rows = self.sources[selection.space].estimate(&Scan::of(selection), bound)?;
        let is_keyed = selection.constant_columns() & !(1 << Stored::ATTRIBUTE) != 0;
        let rows = match bound {
            0 if self.live && !is_keyed => rows + LIVE_GROWTH_ROWS,
            0 => rows.max(1.0),
            _ => rows.max(0.01),
        };
        self.known
            .borrow_mut()
            .entry(selection.clone())
            .or_default()[usize::from(bound)] = Some(rows);
        Ok(rows)
    }
}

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
        let mut is_read = vec![false; count];
        Strata::reads(program)
            .into_iter()
            .flatten()
            .for_each(|relation| is_read[relation] = true);
        for group in strata.groups.iter().filter(|group| is_read[group[0]]) {
            let recursive = strata.recursive[group[0]];
            let mut largest: f64 = 1.0;
            for &id in group {
                let relation = &program.relations[id];
                let mut size = if let Origin::Tuples(tuples) = &relation.origin {
                    tuples.len() as f64
                } else {
                    0.0
                };
                let mut guessed = recursive || relation.origin == Origin::Input;
                for rule in relation
                    .rules
                    .iter()
                    .filter(|rule| !rule.body.iter().any(|literal| strata.recurses(id, literal)))
                {
                    let placed = order(&rule.body, &vec![false; rule.variables.len()], &estimates)?;
                    size += placed.last().map_or(1.0, |last| last.rows);
                    guessed |= rule.body.iter().any(
                        |literal| matches!(literal, Literal::Atom(atom) if estimates.guessed[atom.relation]),
                    );
                }
                largest = largest.max(size);
                estimates.guessed[id] = guessed;
            }
            let size = if recursive {
                largest * RECURSION_GROWTH
            } else {
                largest
            };
            group
                .iter()
                .for_each(|id| estimates.sizes[*id] = size.min(MOST_ROWS));
        }
        Ok(estimates)
    }

    /// The tuples that match an atom, for one choice of its `bound` variables.
    pub fn matches(&self, atom: &Atom, bound: &[bool]) -> Result<f64> {
        let known = atom.arguments.iter().map(|argument| match argument {
            Argument::Any => false,
            Argument::Variable(variable) => bound[*variable],
            Argument::Constant(_) => true,
        });
        let rows = match &self.program.relations[atom.relation].origin {
            Origin::Stored(selection) => self.statistics.rows(
                selection,
                known
                    .enumerate()
                    .map(|(column, known)| u8::from(known) << column)
                    .sum(),
            )?,
            // Each column is taken to divide the tuples equally.
            _ => self.sizes[atom.relation].powf(
                known.filter(|known| !known).count() as f64 / atom.arguments.len().max(1) as f64,
            ),
        };
        // An atom that binds nothing is a test, which some rows fail.
        Ok(if atom.variables().all(|variable| bound[variable]) {
            rows.min(0.5)
        } else {
            rows
        })
    }
}
