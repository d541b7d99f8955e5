//! Strata: the order in which relations are evaluated.
//!
//! Relations that read each other in a circle must be evaluated together, until none grows. Such a
//! set is a *stratum*, and so is any relation that is in no circle. Each stratum comes after all
//! that it reads:
//!
//! ```text
//! a ──▶ b ──▶ c ──▶ d        An arrow means "reads".
//!       ▲     │
//!       └─────┘              The strata are [d], [b, c], [a].
//! ```
//!
//! So the strata are the strongly connected components of this graph, which Tarjan's algorithm
//! finds in one depth-first search. The search keeps a stack of *open* relations: those that it has
//! reached and not yet put in a stratum. For each it notes the lowest place on that stack that the
//! relation is known to lead back to. A relation that turns out to lead to nothing below itself
//! closes a stratum, made of itself and all above it:
//!
//! ```text
//! step                     open      note
//! reach a, b, c            a b c
//! c reads b                a b c     b is open, so c leads back to place 1
//! c reads d; reach d       a b c d
//! d is done                a b c     d leads to nothing below itself: stratum [d]
//! c is done                a b c     c leads back to place 1, so it stays open
//! b is done                a         b is at place 1: stratum [b, c]
//! a is done                          stratum [a]
//! ```

use super::{Literal, Program, Relation, RelationId};

/// The strata of a program.
#[derive(Clone, Debug)]
pub struct Strata {
    /// The relations of each stratum, in order of evaluation.
    pub groups: Vec<Vec<RelationId>>,
    /// The position in `groups` of each relation.
    pub of: Vec<usize>,
    /// Whether each relation reads itself, directly or not.
    pub recursive: Vec<bool>,
}

impl Strata {
    pub fn new(program: &Program) -> Strata {
        Strata::of_graph(&Strata::reads(program))
    }

    /// The relations that the rules of each relation read.
    pub fn reads(program: &Program) -> Vec<Vec<RelationId>> {
        let read_by = |relation: &Relation| {
            let literals = relation.rules.iter().flat_map(|rule| &rule.body);
            literals
                .filter_map(Literal::atom)
                .map(|atom| atom.relation)
                .collect()
        };
        program.relations.iter().map(read_by).collect()
    }

    /// The strata of any graph, given as what each relation reads.
    pub fn of_graph(reads: &[Vec<RelationId>]) -> Strata {
        let count = reads.len();
        let mut search = Search {
            reads,
            open: Vec::new(),
            place: vec![UNSET; count],
            lowest: vec![UNSET; count],
            strata: Strata {
                groups: Vec::new(),
                of: vec![UNSET; count],
                recursive: vec![false; count],
            },
        };
        for root in 0..count {
            if search.place[root] == UNSET {
                search.explore(root);
            }
        }
        search.strata
    }

    /// Whether `literal`, in a rule of `head`, reads the stratum of that rule.
    pub fn recurses(&self, head: RelationId, literal: &Literal) -> bool {
        literal
            .atom()
            .is_some_and(|atom| self.of[atom.relation] == self.of[head])
    }
}

/// Stands for the place of a relation that is not yet reached, and the stratum of one still open.
const UNSET: usize = usize::MAX;

/// The state of Tarjan's algorithm.
struct Search<'a> {
    reads: &'a [Vec<RelationId>],
    open: Vec<RelationId>,
    /// Where each relation was put on `open`. Among open relations, that is the order of discovery.
    place: Vec<usize>,
    /// The lowest place on `open` that each relation is known to lead to.
    lowest: Vec<usize>,
    strata: Strata,
}

impl Search<'_> {
    /// Puts `root`, and all that it leads to, in strata.
    fn explore(&mut self, root: RelationId) {
        // Each entry is a relation, and how many of its reads are dealt with. This stands in for
        // the call stack, which a program that chains thousands of relations would overflow.
        let mut path = vec![(root, 0)];
        while let Some((relation, done)) = path.pop() {
            if self.place[relation] == UNSET {
                self.place[relation] = self.open.len();
                self.lowest[relation] = self.open.len();
                self.open.push(relation);
            }
            let Some(&read) = self.reads[relation].get(done) else {
                if self.lowest[relation] == self.place[relation] {
                    self.close_stratum(relation);
                }
                continue;
            };
            if self.place[read] == UNSET {
                // Explore `read` first, and then come back to this same read.
                path.extend([(relation, done), (read, 0)]);
                continue;
            }
            if self.strata.of[read] == UNSET {
                // `read` is still open, so it leads back to `relation`: the two are in a circle.
                self.lowest[relation] = self.lowest[relation].min(self.lowest[read]);
                self.strata.recursive[relation] = true;
            }
            path.push((relation, done + 1));
        }
    }

    /// Makes a stratum of `first` and of all that lie above it on `open`.
    fn close_stratum(&mut self, first: RelationId) {
        let group = self.open.split_off(self.place[first]);
        for &member in &group {
            self.strata.of[member] = self.strata.groups.len();
        }
        self.strata.groups.push(group);
    }
}
