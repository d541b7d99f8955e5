//! Strata: the sets of mutually recursive relations, each after all that it reads.

use super::{Literal, Program, RelationId, Rule};

#[derive(Clone, Debug)]
pub struct Strata {
    /// In order of evaluation.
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
        let reads = |rules: &[Rule]| {
            rules
                .iter()
                .flat_map(|rule| &rule.body)
                .filter_map(Literal::atom)
                .map(|atom| atom.relation)
                .collect()
        };
        program
            .relations
            .iter()
            .map(|relation| reads(&relation.rules))
            .collect()
    }

    /// Tarjan's algorithm, with a stack of its own: a program may chain thousands of relations.
    pub fn of_graph(reads: &[Vec<RelationId>]) -> Strata {
        const UNSET: usize = usize::MAX;
        let count = reads.len();
        let mut strata = Strata {
            groups: Vec::new(),
            of: vec![UNSET; count],
            recursive: vec![false; count],
        };
        // A relation's place on `open` serves as its order of discovery.
        let (mut place, mut lowest) = (vec![UNSET; count], vec![UNSET; count]);
        let mut open: Vec<RelationId> = Vec::new();
        for root in 0..count {
            let mut path = if place[root] == UNSET {
                vec![(root, 0)]
            } else {
                Vec::new()
            };
            while let Some((relation, next)) = path.pop() {
                if place[relation] == UNSET {
                    (place[relation], lowest[relation]) = (open.len(), open.len());
                    open.push(relation);
                }
                match reads[relation].get(next) {
                    Some(&read) if place[read] == UNSET => {
                        path.extend([(relation, next), (read, 0)])
                    }
                    Some(&read) => {
                        if strata.of[read] == UNSET {
                            lowest[relation] = lowest[relation].min(lowest[read]);
                            strata.recursive[relation] = true;
                        }
                        path.push((relation, next + 1));
                    }
                    None if lowest[relation] == place[relation] => {
                        let group = open.split_off(place[relation]);
                        group
                            .iter()
                            .for_each(|member| strata.of[*member] = strata.groups.len());
                        strata.groups.push(group);
                    }
                    None => {}
                }
            }
        }
        strata
    }

    /// Whether `literal`, in a rule of `head`, reads the stratum of that rule.
    pub fn recurses(&self, head: RelationId, literal: &Literal) -> bool {
        literal
            .atom()
            .is_some_and(|atom| self.of[atom.relation] == self.of[head])
    }
}
