//! The relational plan: for each rule, the nested loops that evaluate it.
//!
//! A rule has several [`Join`]s. One runs it from scratch. The others start from some rows of one of
//! its terms (the *driver*): semi-naive rounds start from new rows, and live queries also from
//! removed rows and changed groups. Each relation has a table of the same number.

use super::estimate::{Estimates, Statistics};
use super::interner::{Id, Interner};
use super::join_order::order;
use super::{Source, magic_sets, pushdown};
use crate::Result;
use crate::builtins::{Aggregator, Comparison, Generator};
use crate::program::{
    Aggregate, Argument, Atom, Expression, Literal, Origin, Program, RelationId, Rule, Stored,
    Strata, Variable,
};

/// A place in a join's frame. The rule's variables come first, then its constants.
pub type Slot = usize;

#[derive(Debug)]
pub struct Plan {
    pub(crate) program: Program,
    pub(crate) strata: Strata,
    /// By relation, in the order of its rules.
    pub(crate) rules: Vec<Vec<RulePlan>>,
    pub(crate) groupings: Vec<Grouping>,
    /// By relation: the lists of columns that its table is searched by.
    pub(crate) indexes: Vec<Vec<Vec<usize>>>,
    /// By relation: the estimated tuples, if it is stored and some join probes it.
    pub(crate) stored_rows: Vec<f64>,
    pub(crate) constants: Interner,
}

#[derive(Debug)]
pub struct RulePlan {
    /// Absent if the rule is recursive: it then has nothing to start from but new rows.
    pub whole: Option<Join>,
    pub deltas: Vec<(Cause, Join)>,
    /// In a live plan: starts from a row of the head, to see whether it still has a derivation.
    pub rederive: Option<Join>,
}

/// What drives a join.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Positive(RelationId),
    Negative(RelationId),
    /// The groups of the grouping with this number.
    Group(usize),
}

#[derive(Debug)]
pub struct Join {
    pub relation: RelationId,
    pub rule: usize,
    pub driver: Option<Access>,
    pub steps: Vec<Step>,
    /// The position in the rule's body of each step.
    pub literals: Vec<usize>,
    pub frame: Vec<Id>,
    pub head: Vec<Slot>,
}

#[derive(Debug)]
pub enum Step {
    Scan(Access),
    Absent(Access),
    Aggregate {
        grouping: usize,
        access: Access,
        group: Vec<Slot>,
        result: Target,
    },
    Compare(Expression, Comparison, Expression),
    Assign(Target, Expression),
    Generate(Vec<Target>, Generator, Vec<Expression>),
    /// The entity that the value in a slot names.
    Entity(Slot, Target),
    /// Each value that names the entity in the first slot, into the second.
    Names(Slot, Slot),
    /// The value in a slot, and with `true` also the same number in the other type.
    Equal(Slot, Target, bool),
}

/// Where a computed value goes. If the slot is bound already, the two must be the same.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub slot: Slot,
    pub is_bound: bool,
}

/// How a step reads a table.
#[derive(Debug)]
pub struct Access {
    pub table: RelationId,
    pub lookup: Lookup,
    /// Columns whose values are known before the step, and where they are.
    pub keys: Vec<(usize, Slot)>,
    pub binds: Vec<(usize, Slot)>,
    /// Columns that must equal one that this same step binds.
    pub repeats: Vec<(usize, Slot)>,
    /// Later comparisons that read nothing but a stored tuple's value, so that most tuples need never be interned.
    pub tests: Vec<(Expression, Comparison, Expression)>,
    /// Whether the table is in the stratum of the join's head.
    pub recursive: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Lookup {
    All,
    /// Every column is a key.
    Row,
    Index(usize),
}

/// One aggregate in one rule. Its groups' keys are in a table after those of the relations.
#[derive(Debug)]
pub struct Grouping {
    pub aggregator: Aggregator,
    pub over: RelationId,
    pub head: RelationId,
    pub constants: Vec<(usize, Id)>,
    pub key_columns: Vec<usize>,
    pub input_columns: Vec<usize>,
}

impl Plan {
    /// Plans a program for the data in `sources`, one for each of its spaces. A `live` plan can
    /// also follow changes.
    pub fn new(mut program: Program, sources: &[&dyn Source], live: bool) -> Result<Plan> {
        pushdown::push_down(&mut program);
        let statistics = Statistics::new(sources, live);
        let strata = Strata::new(&program);
        let program =
            magic_sets::rewrite(&strata, &Estimates::new(&program, &strata, &statistics)?)?;
        let strata = Strata::new(&program);
        let mut builder = Builder {
            strata: &strata,
            estimates: &Estimates::new(&program, &strata, &statistics)?,
            live,
            groupings: Vec::new(),
            indexes: vec![Vec::new(); program.relations.len()],
            constants: Interner::default(),
        };
        let (mut rules, mut stored_rows) = (Vec::new(), Vec::new());
        for (id, relation) in program.relations.iter().enumerate() {
            rules.push(
                (0..relation.rules.len())
                    .map(|rule| builder.rule(id, rule))
                    .collect::<Result<_>>()?,
            );
            stored_rows.push(if let Origin::Stored(selection) = &relation.origin {
                statistics.rows(selection, 0)?
            } else {
                0.0
            });
        }
        let Builder {
            groupings,
            indexes,
            constants,
            ..
        } = builder;
        Ok(Plan {
            program,
            strata,
            rules,
            groupings,
            indexes,
            stored_rows,
            constants,
        })
    }

    pub(crate) fn group_table(&self, grouping: usize) -> usize {
        self.program.relations.len() + grouping
    }
}

struct Builder<'a> {
    strata: &'a Strata,
    estimates: &'a Estimates<'a>,
    live: bool,
    groupings: Vec<Grouping>,
    indexes: Vec<Vec<Vec<usize>>>,
    constants: Interner,
}

/// One join, while its steps are added.
struct Frame<'a> {
    relation: RelationId,
    /// Whether each variable is used in more than one place. The others need not be bound.
    shared: &'a [bool],
    bound: Vec<bool>,
    slots: Vec<Id>,
}

impl Frame<'_> {
    fn target(&mut self, slot: Variable) -> Target {
        Target {
            slot,
            is_bound: std::mem::replace(&mut self.bound[slot], true),
        }
    }
}

impl Builder<'_> {
    fn rule(&mut self, relation: RelationId, number: usize) -> Result<RulePlan> {
        let rule = &self.estimates.program.relations[relation].rules[number];
        let groupings: Vec<usize> = rule
            .body
            .iter()
            .map(|literal| self.grouping(relation, literal))
            .collect();
        let shared = shared_variables(rule);
        let join = |builder: &mut Self, driver, skipped| {
            builder.join((relation, number), &shared, &groupings, driver, skipped)
        };

        let mut deltas = Vec::new();
        for (position, literal) in rule.body.iter().enumerate() {
            if !self.live && !self.strata.recurses(relation, literal) {
                continue;
            }
            deltas.push(match literal {
                Literal::Atom(atom) => (
                    Cause::Positive(atom.relation),
                    join(self, Some(atom.clone()), Some(position))?,
                ),
                Literal::Not(atom) => (
                    Cause::Negative(atom.relation),
                    join(self, Some(atom.clone()), None)?,
                ),
                Literal::Aggregate(aggregate) => {
                    let arguments = aggregate
                        .group
                        .iter()
                        .copied()
                        .map(Argument::Variable)
                        .collect();
                    let table = self.estimates.program.relations.len() + groupings[position];
                    (
                        Cause::Group(groupings[position]),
                        join(
                            self,
                            Some(Atom {
                                relation: table,
                                arguments,
                            }),
                            None,
                        )?,
                    )
                }
                _ => continue,
            });
        }
        let recursive = rule
            .body
            .iter()
            .any(|literal| self.strata.recurses(relation, literal));
        let whole = if recursive {
            None
        } else {
            Some(join(self, None, None)?)
        };
        let head = Atom {
            relation,
            arguments: rule.head.clone(),
        };
        let rederive = if self.live {
            Some(join(self, Some(head), None)?)
        } else {
            None
        };
        Ok(RulePlan {
            whole,
            deltas,
            rederive,
        })
    }

    /// The number of a new grouping, if the literal is an aggregate.
    fn grouping(&mut self, head: RelationId, literal: &Literal) -> usize {
        let Literal::Aggregate(Aggregate {
            aggregator,
            inputs,
            group,
            atom,
            ..
        }) = literal
        else {
            return usize::MAX;
        };
        let column = |variable: &Variable| {
            atom.arguments
                .iter()
                .position(|argument| argument.variable() == Some(*variable))
        };
        let constants = atom
            .arguments
            .iter()
            .enumerate()
            .filter_map(|(column, argument)| Some((column, argument.constant()?)));
        self.groupings.push(Grouping {
            aggregator: aggregator.clone(),
            over: atom.relation,
            head,
            constants: constants
                .map(|(column, value)| (column, self.constants.intern(value.into())))
                .collect(),
            key_columns: group.iter().filter_map(column).collect(),
            input_columns: inputs.iter().filter_map(column).collect(),
        });
        self.groupings.len() - 1
    }

    fn join(
        &mut self,
        (relation, number): (RelationId, usize),
        shared: &[bool],
        groupings: &[usize],
        driver: Option<Atom>,
        skipped: Option<usize>,
    ) -> Result<Join> {
        let rule = &self.estimates.program.relations[relation].rules[number];
        let count = rule.variables.len();
        let mut frame = Frame {
            relation,
            shared,
            bound: vec![false; count],
            slots: vec![Id::FAILED; count],
        };
        let mut literals: Vec<usize> = (0..rule.body.len())
            .filter(|position| Some(*position) != skipped)
            .collect();
        let driver = driver.map(|atom| self.pattern(&atom, &mut frame));
        if driver.is_some() {
            let rest: Vec<Literal> = literals
                .iter()
                .map(|position| rule.body[*position].clone())
                .collect();
            literals = order(&rest, &frame.bound, self.estimates)?
                .iter()
                .map(|placed| literals[placed.literal])
                .collect();
        }
        let mut steps: Vec<Step> = literals
            .iter()
            .map(|&position| self.step(&rule.body[position], groupings[position], &mut frame))
            .collect();
        copy_tests(&mut steps);
        let head = rule
            .head
            .iter()
            .filter_map(|argument| self.slot(argument, &mut frame))
            .collect();
        Ok(Join {
            relation,
            rule: number,
            driver,
            steps,
            literals,
            frame: frame.slots,
            head,
        })
    }

    fn slot(&mut self, argument: &Argument, frame: &mut Frame<'_>) -> Option<Slot> {
        let Argument::Constant(value) = argument else {
            return argument.variable();
        };
        frame.slots.push(self.constants.intern(value.into()));
        Some(frame.slots.len() - 1)
    }

    fn step(&mut self, literal: &Literal, grouping: usize, frame: &mut Frame<'_>) -> Step {
        match literal {
            Literal::Atom(atom) => Step::Scan(self.access(atom, frame)),
            Literal::Not(atom) => Step::Absent(self.access(atom, frame)),
            Literal::Aggregate(aggregate) => {
                // Its local variables are read from the rows, and may be local to another one too.
                let mut atom = aggregate.atom.clone();
                let is_local = |argument: &&mut Argument| {
                    argument
                        .variable()
                        .is_some_and(|variable| !aggregate.group.contains(&variable))
                };
                atom.arguments
                    .iter_mut()
                    .filter(is_local)
                    .for_each(|argument| *argument = Argument::Any);
                let access = self.access(&atom, frame);
                Step::Aggregate {
                    grouping,
                    access,
                    group: aggregate.group.clone(),
                    result: frame.target(aggregate.result),
                }
            }
            Literal::Compare(left, comparison, right) => {
                Step::Compare(left.clone(), *comparison, right.clone())
            }
            Literal::Assign(variable, expression) => {
                Step::Assign(frame.target(*variable), expression.clone())
            }
            Literal::Generate(variables, generator, arguments) => Step::Generate(
                variables
                    .iter()
                    .map(|variable| frame.target(*variable))
                    .collect(),
                *generator,
                arguments.clone(),
            ),
            Literal::Names(name, entity) if frame.bound[*name] => {
                Step::Entity(*name, frame.target(*entity))
            }
            Literal::Names(name, entity) => Step::Names(*entity, frame.target(*name).slot),
            Literal::Equal(left, right, by_number) => {
                let (from, to) = if frame.bound[*left] {
                    (*left, *right)
                } else {
                    (*right, *left)
                };
                Step::Equal(from, frame.target(to), *by_number)
            }
        }
    }

    /// Matches an atom against rows that are given.
    fn pattern(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Access {
        let recursive = self.strata.of.get(atom.relation) == Some(&self.strata.of[frame.relation]);
        let (keys, binds, repeats, tests) = Default::default();
        let mut access = Access {
            table: atom.relation,
            lookup: Lookup::All,
            keys,
            binds,
            repeats,
            tests,
            recursive,
        };
        for (column, argument) in atom.arguments.iter().enumerate() {
            let Some(slot) = self.slot(argument, frame) else {
                continue;
            };
            if frame.bound.get(slot).is_none_or(|bound| *bound) {
                access.keys.push((column, slot));
            } else if access.binds.iter().any(|(_, earlier)| *earlier == slot) {
                access.repeats.push((column, slot));
            } else if frame.shared[slot] {
                access.binds.push((column, slot));
            }
        }
        atom.variables()
            .for_each(|variable| frame.bound[variable] = true);
        access
    }

    /// Matches an atom against the rows that its keys find.
    fn access(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Access {
        let mut access = self.pattern(atom, frame);
        let is_stored = matches!(
            self.estimates.program.relations[atom.relation].origin,
            Origin::Stored(_)
        );
        // Every row of a stored table has its constants.
        if is_stored
            && access
                .keys
                .iter()
                .all(|(_, slot)| *slot >= frame.bound.len())
        {
            access.keys.clear();
        }
        let columns: Vec<usize> = access.keys.iter().map(|(column, _)| *column).collect();
        let indexes = &mut self.indexes[atom.relation];
        access.lookup = match columns.len() {
            0 => Lookup::All,
            count if count == atom.arguments.len() => Lookup::Row,
            _ => Lookup::Index(
                indexes
                    .iter()
                    .position(|index| *index == columns)
                    .unwrap_or_else(|| {
                        indexes.push(columns);
                        indexes.len() - 1
                    }),
            ),
        };
        access
    }
}

/// Gives each scan the comparisons after it that read only its value column.
fn copy_tests(steps: &mut [Step]) {
    for position in 0..steps.len() {
        let [Step::Scan(access), later @ ..] = &mut steps[position..] else {
            continue;
        };
        let Some(&(_, value)) = access
            .binds
            .iter()
            .find(|(column, _)| *column == Stored::VALUE)
        else {
            continue;
        };
        for step in later {
            let Step::Compare(left, comparison, right) = step else {
                break;
            };
            let mut variables = Vec::new();
            [&*left, &*right]
                .iter()
                .for_each(|side| side.variables(&mut variables));
            if variables.iter().all(|variable| *variable == value) {
                access
                    .tests
                    .push((left.clone(), *comparison, right.clone()));
            }
        }
    }
}

fn shared_variables(rule: &Rule) -> Vec<bool> {
    let mut mentions = vec![0_usize; rule.variables.len()];
    let in_body = rule
        .body
        .iter()
        .flat_map(|literal| literal.inputs().into_iter().chain(literal.outputs()));
    in_body
        .chain(rule.head.iter().filter_map(Argument::variable))
        .for_each(|variable| mentions[variable] += 1);
    mentions.into_iter().map(|count| count > 1).collect()
}
