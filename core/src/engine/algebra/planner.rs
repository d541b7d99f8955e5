//! Making a [`Plan`]: the program is rewritten, and then each of its rules is turned into joins.
//!
//! A join is built step by step, in the order of evaluation, while noting which variables are bound
//! so far. That decides what each argument of an atom is: a key to look up, or a column to read.

use super::estimate::{Estimates, Statistics};
use super::interner::{Id, Interner};
use super::join_order::order_body;
use super::plan::{
    Access, Binding, Condition, DeltaJoin, Grouping, Join, Local, Lookup, Plan, RulePlan, Step,
    Target, Trigger,
};
use super::source::Source;
use super::{magic_sets, pushdown};
use crate::Result;
use crate::program::{
    Aggregate, Argument, Atom, Literal, Origin, Program, RelationId, Rule, Stored, Strata, Variable,
};

impl Plan {
    /// Plans a program for the data in `sources`, one for each of its spaces.
    pub fn one_off(program: Program, sources: &[&dyn Source]) -> Result<Plan> {
        Plan::new(program, sources, false)
    }

    /// The same, with the further joins that following changes takes.
    pub fn live(program: Program, sources: &[&dyn Source]) -> Result<Plan> {
        Plan::new(program, sources, true)
    }

    fn new(mut program: Program, sources: &[&dyn Source], live: bool) -> Result<Plan> {
        pushdown::push_down(&mut program);
        let statistics = Statistics::new(sources, live);
        let strata = Strata::new(&program);
        let program =
            magic_sets::rewrite(&strata, &Estimates::new(&program, &strata, &statistics)?)?;

        // The rewritten program has other relations, so it needs strata and estimates of its own.
        let strata = Strata::new(&program);
        let estimates = Estimates::new(&program, &strata, &statistics)?;
        let mut planner = Planner {
            program: &program,
            strata: &strata,
            estimates: &estimates,
            live,
            groupings: Vec::new(),
            indexes: vec![Vec::new(); program.relations.len()],
            constants: Interner::default(),
        };
        let mut rules = Vec::new();
        let mut stored_rows = Vec::new();
        for (id, relation) in program.relations.iter().enumerate() {
            let plans = (0..relation.rules.len()).map(|number| planner.rule(id, number));
            rules.push(plans.collect::<Result<_>>()?);
            stored_rows.push(match &relation.origin {
                Origin::Stored(selection) => statistics.rows(selection, 0)?,
                _ => 0.0,
            });
        }
        Ok(Plan {
            groupings: planner.groupings,
            indexes: planner.indexes,
            constants: planner.constants,
            program,
            strata,
            rules,
            stored_rows,
        })
    }
}

/// Builds joins, and collects the groupings, indexes and constants that they need.
struct Planner<'a> {
    program: &'a Program,
    strata: &'a Strata,
    estimates: &'a Estimates<'a>,
    live: bool,
    groupings: Vec<Grouping>,
    indexes: Vec<Vec<Vec<usize>>>,
    constants: Interner,
}

/// What all the joins of one rule share.
struct RuleInfo<'a> {
    rule: &'a Rule,
    relation: RelationId,
    /// The rule's position among those of `relation`.
    number: usize,
    /// Whether each variable is used in more than one place. The others need not be bound.
    shared: Vec<bool>,
    /// By position in the body: the number of the literal's grouping, if it is an aggregate.
    groupings: Vec<Option<usize>>,
}

impl RuleInfo<'_> {
    fn grouping(&self, position: usize) -> usize {
        self.groupings[position].expect("each aggregate has a grouping")
    }
}

/// The rows that a join starts from.
struct Driver {
    atom: Atom,
    /// The position of the literal that those rows satisfy, which then needs no step.
    replaces: Option<usize>,
}

/// The frame of one join, while its steps are added.
struct Frame<'a> {
    info: &'a RuleInfo<'a>,
    /// Whether the steps so far bind each variable.
    bound: Vec<bool>,
    locals: Vec<Id>,
}

impl Frame<'_> {
    fn is_constant(&self, local: Local) -> bool {
        local >= self.bound.len()
    }

    /// The target for a step that computes `variable`, which is bound from then on.
    fn target(&mut self, variable: Variable) -> Target {
        Target {
            local: variable,
            is_bound: std::mem::replace(&mut self.bound[variable], true),
        }
    }
}

impl Planner<'_> {
    fn rule(&mut self, relation: RelationId, number: usize) -> Result<RulePlan> {
        let rule = &self.program.relations[relation].rules[number];
        let groupings = rule.body.iter().map(|literal| match literal {
            Literal::Aggregate(aggregate) => Some(self.add_grouping(relation, aggregate)),
            _ => None,
        });
        let info = RuleInfo {
            rule,
            relation,
            number,
            groupings: groupings.collect(),
            shared: shared_variables(rule),
        };

        let mut deltas = Vec::new();
        let mut is_recursive = false;
        for (position, literal) in rule.body.iter().enumerate() {
            let recurses = self.strata.recurses(relation, literal);
            is_recursive |= recurses;
            // In a one-off query, earlier strata are complete before the rule runs.
            if recurses || self.live {
                deltas.extend(self.delta_join(&info, position)?);
            }
        }
        let whole = if is_recursive {
            None
        } else {
            Some(self.join(&info, None)?)
        };
        let rederive = if self.live {
            let head = Driver {
                atom: Atom {
                    relation,
                    arguments: rule.head.clone(),
                },
                replaces: None,
            };
            Some(self.join(&info, Some(head))?)
        } else {
            None
        };
        Ok(RulePlan {
            whole,
            deltas,
            rederive,
        })
    }

    /// The join that follows changes to what a literal reads. `None` if it reads no relation.
    fn delta_join(&mut self, info: &RuleInfo<'_>, position: usize) -> Result<Option<DeltaJoin>> {
        let literal = &info.rule.body[position];
        let (trigger, atom) = match literal {
            Literal::Atom(atom) => (Trigger::Positive(atom.relation), atom.clone()),
            Literal::Not(atom) => (Trigger::Negative(atom.relation), atom.clone()),
            Literal::Aggregate(aggregate) => {
                let grouping = info.grouping(position);
                let key = aggregate.group.iter().copied().map(Argument::Variable);
                let changed_groups = Atom {
                    relation: self.program.relations.len() + grouping,
                    arguments: key.collect(),
                };
                (Trigger::Group(grouping), changed_groups)
            }
            _ => return Ok(None),
        };
        // A change under a negation or an aggregate only says where to look. Other rows have a say
        // in the outcome too, so that literal keeps its step.
        let replaces = if literal.is_negative() {
            None
        } else {
            Some(position)
        };
        let join = self.join(info, Some(Driver { atom, replaces }))?;
        Ok(Some(DeltaJoin { trigger, join }))
    }

    /// Adds the grouping for an aggregate in a rule of `head`, and returns its number.
    fn add_grouping(&mut self, head: RelationId, aggregate: &Aggregate) -> usize {
        let arguments = &aggregate.atom.arguments;
        let column_of = |variable: &Variable| {
            arguments
                .iter()
                .position(|argument| argument.variable() == Some(*variable))
        };
        let mut constants = Vec::new();
        for (column, argument) in arguments.iter().enumerate() {
            if let Some(value) = argument.constant() {
                constants.push((column, self.constants.intern(value.into())));
            }
        }
        self.groupings.push(Grouping {
            aggregator: aggregate.aggregator.clone(),
            over: aggregate.atom.relation,
            head,
            constants,
            key_columns: aggregate.group.iter().filter_map(column_of).collect(),
            input_columns: aggregate.inputs.iter().filter_map(column_of).collect(),
        });
        self.groupings.len() - 1
    }

    fn join(&mut self, info: &RuleInfo<'_>, driver: Option<Driver>) -> Result<Join> {
        let rule = info.rule;
        let mut frame = Frame {
            info,
            bound: vec![false; rule.variables.len()],
            locals: vec![Id::FAILED; rule.variables.len()],
        };
        // The rewriting left the body in the order for a start from scratch. A driver binds some
        // variables beforehand, for which another order may be better.
        let mut literals: Vec<usize> = (0..rule.body.len()).collect();
        let mut driver_access = None;
        if let Some(Driver { atom, replaces }) = driver {
            driver_access = Some(self.pattern(&atom, &mut frame));
            literals.retain(|position| Some(*position) != replaces);
            literals = self.reorder(&literals, &frame)?;
        }

        let mut steps: Vec<Step> = literals
            .iter()
            .map(|position| self.step(*position, &mut frame))
            .collect();
        copy_tests(&mut steps);
        let head = rule
            .head
            .iter()
            .filter_map(|argument| self.local(argument, &mut frame))
            .collect();
        Ok(Join {
            relation: info.relation,
            rule: info.number,
            driver: driver_access,
            steps,
            literals,
            frame: frame.locals,
            head,
        })
    }

    /// Puts some positions of the body in the best order for what `frame` has bound.
    fn reorder(&self, positions: &[usize], frame: &Frame<'_>) -> Result<Vec<usize>> {
        let literals: Vec<Literal> = positions
            .iter()
            .map(|position| frame.info.rule.body[*position].clone())
            .collect();
        let order = order_body(&literals, &frame.bound, self.estimates)?;
        Ok(order
            .iter()
            .map(|placed| positions[placed.literal])
            .collect())
    }

    /// The local for an argument, which is a new one for a constant. A wildcard has none.
    fn local(&mut self, argument: &Argument, frame: &mut Frame<'_>) -> Option<Local> {
        let Argument::Constant(value) = argument else {
            return argument.variable();
        };
        frame.locals.push(self.constants.intern(value.into()));
        Some(frame.locals.len() - 1)
    }

    /// The step for the literal at `position` in the body.
    fn step(&mut self, position: usize, frame: &mut Frame<'_>) -> Step {
        let info = frame.info;
        match &info.rule.body[position] {
            Literal::Atom(atom) => Step::Scan(self.access(atom, frame)),
            Literal::Not(atom) => Step::Absent(self.access(atom, frame)),
            Literal::Aggregate(aggregate) => Step::Aggregate {
                grouping: info.grouping(position),
                access: self.access(&rows_of_group(aggregate), frame),
                key: aggregate.group.clone(),
                result: frame.target(aggregate.result),
            },
            Literal::Compare(left, comparison, right) => Step::Compare(Condition {
                left: left.clone(),
                comparison: *comparison,
                right: right.clone(),
            }),
            Literal::Assign(variable, expression) => {
                Step::Assign(frame.target(*variable), expression.clone())
            }
            Literal::Generate(variables, generator, arguments) => Step::Generate {
                targets: variables
                    .iter()
                    .map(|variable| frame.target(*variable))
                    .collect(),
                generator: *generator,
                arguments: arguments.clone(),
            },
            // These two literals work in either direction, from whichever side is bound.
            Literal::Names(name, entity) if frame.bound[*name] => Step::Entity {
                name: *name,
                entity: frame.target(*entity),
            },
            Literal::Names(name, entity) => Step::Names {
                entity: *entity,
                name: frame.target(*name).local,
            },
            Literal::Equal {
                left,
                right,
                by_number,
            } if frame.bound[*left] => Step::Equal {
                from: *left,
                to: frame.target(*right),
                by_number: *by_number,
            },
            Literal::Equal {
                left,
                right,
                by_number,
            } => Step::Equal {
                from: *right,
                to: frame.target(*left),
                by_number: *by_number,
            },
        }
    }

    /// Matches an atom against rows that are given.
    fn pattern(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Access {
        // A table of group keys is no relation, and so is in no stratum.
        let stratum = self.strata.of.get(atom.relation);
        let mut access = Access {
            table: atom.relation,
            lookup: Lookup::All,
            keys: Vec::new(),
            binds: Vec::new(),
            repeats: Vec::new(),
            tests: Vec::new(),
            recursive: stratum == Some(&self.strata.of[frame.info.relation]),
        };
        for (column, argument) in atom.arguments.iter().enumerate() {
            let Some(local) = self.local(argument, frame) else {
                continue;
            };
            let binding = Binding { column, local };
            if frame.is_constant(local) || frame.bound[local] {
                access.keys.push(binding);
            } else if access.binds.iter().any(|earlier| earlier.local == local) {
                access.repeats.push(binding);
            } else if frame.info.shared[local] {
                access.binds.push(binding);
            }
        }
        for variable in atom.variables() {
            frame.bound[variable] = true;
        }
        access
    }

    /// Matches an atom against the rows that its keys find.
    fn access(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Access {
        let mut access = self.pattern(atom, frame);
        let origin = &self.program.relations[atom.relation].origin;
        // The atom's constants were pushed down, so every row of a stored table has them.
        if matches!(origin, Origin::Stored(_))
            && access.keys.iter().all(|key| frame.is_constant(key.local))
        {
            access.keys.clear();
        }
        let columns: Vec<usize> = access.keys.iter().map(|key| key.column).collect();
        access.lookup = if columns.is_empty() {
            Lookup::All
        } else if columns.len() == atom.arguments.len() {
            Lookup::Row
        } else {
            Lookup::Index(self.index(atom.relation, columns))
        };
        access
    }

    /// The number of a relation's index on `columns`, which is added if there is none yet.
    fn index(&mut self, relation: RelationId, columns: Vec<usize>) -> usize {
        let indexes = &mut self.indexes[relation];
        if let Some(number) = indexes.iter().position(|index| *index == columns) {
            return number;
        }
        indexes.push(columns);
        indexes.len() - 1
    }
}

/// An aggregate's atom, with wildcards for the variables outside its group's key. The aggregate
/// reads those from the rows. They stay out of the frame, as another may use the same names.
fn rows_of_group(aggregate: &Aggregate) -> Atom {
    let mut atom = aggregate.atom.clone();
    for argument in &mut atom.arguments {
        if let Some(variable) = argument.variable()
            && !aggregate.group.contains(&variable)
        {
            *argument = Argument::Any;
        }
    }
    atom
}

/// Gives each scan those of the comparisons directly after it that read only its value column.
fn copy_tests(steps: &mut [Step]) {
    for position in 0..steps.len() {
        let [Step::Scan(access), later @ ..] = &mut steps[position..] else {
            continue;
        };
        let Some(value) = access
            .binds
            .iter()
            .find(|bind| bind.column == Stored::VALUE)
        else {
            continue;
        };
        for step in later {
            let Step::Compare(condition) = step else {
                break;
            };
            if condition.locals().iter().all(|local| *local == value.local) {
                access.tests.push(condition.clone());
            }
        }
    }
}

/// Whether each variable of a rule is mentioned more than once.
fn shared_variables(rule: &Rule) -> Vec<bool> {
    let mut mentions = vec![0_usize; rule.variables.len()];
    let in_body = rule
        .body
        .iter()
        .flat_map(|literal| literal.inputs().into_iter().chain(literal.outputs()));
    let in_head = rule.head.iter().filter_map(Argument::variable);
    for variable in in_body.chain(in_head) {
        mentions[variable] += 1;
    }
    mentions.into_iter().map(|count| count > 1).collect()
}
