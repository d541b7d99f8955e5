//! A plan as text, for people. Its layout is not an interface.

use std::fmt;

use super::plan::{Access, Join, Plan, Step};
use super::stored::selection;
use crate::model::{Value, ValueRef};
use crate::program::{Argument, Atom, Expression, Literal, Rule};

impl fmt::Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_rules = |group: &&Vec<usize>| !self.rules[group[0]].is_empty();
        for (number, group) in self.strata.groups.iter().filter(has_rules).enumerate() {
            let recursive = self.strata.recursive[group[0]];
            writeln!(
                out,
                "stratum {}{}",
                number + 1,
                if recursive {
                    ", repeated until nothing is new"
                } else {
                    ""
                }
            )?;
            for rule in group.iter().flat_map(|relation| &self.rules[*relation]) {
                let rounds = rule.deltas.iter().map(|(_, join)| join);
                let rounds = rounds
                    .filter(|join| join.driver.as_ref().is_some_and(|driver| driver.recursive));
                for join in rule.whole.iter().chain(rounds) {
                    let rule = &self.program.relations[join.relation].rules[join.rule];
                    Printer { plan: self, rule }.join(join, out)?;
                }
            }
        }
        Ok(())
    }
}

fn constant(value: &Value) -> String {
    if ValueRef::from(value).is_absent() {
        "absent".to_owned()
    } else {
        value.to_string()
    }
}

struct Printer<'a> {
    plan: &'a Plan,
    rule: &'a Rule,
}

impl Printer<'_> {
    /// SQL names variables after columns, which may be any text.
    fn name(&self, variable: usize) -> String {
        let shown = |letter: char| {
            if "'\"".contains(letter) {
                letter.to_string()
            } else {
                letter.escape_debug().to_string()
            }
        };
        self.rule.variables[variable].chars().map(shown).collect()
    }

    fn join(&self, join: &Join, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "  {}",
            self.atom(&Atom {
                relation: join.relation,
                arguments: self.rule.head.clone()
            })
        )?;
        let driver = (0..self.rule.body.len()).find(|position| !join.literals.contains(position));
        if let Some(atom) = driver.and_then(|position| self.rule.body[position].atom()) {
            writeln!(out, "    for each new {}", self.atom(atom))?;
        }
        for (step, position) in join.steps.iter().zip(&join.literals) {
            let literal = &self.rule.body[*position];
            let (verb, access) = match step {
                Step::Scan(access) if access.binds.is_empty() => ("semijoin", Some(access)),
                Step::Scan(access) => (
                    if access.keys.is_empty() {
                        "scan"
                    } else {
                        "join"
                    },
                    Some(access),
                ),
                Step::Absent(access) => ("antijoin", Some(access)),
                Step::Aggregate { access, .. } => ("group", Some(access)),
                Step::Compare(..) => ("filter", None),
                _ => ("extend", None),
            };
            writeln!(
                out,
                "    {verb} {}{}",
                self.literal(literal),
                access.map(|access| self.path(access)).unwrap_or_default()
            )?;
        }
        Ok(())
    }

    /// How the rows are found.
    fn path(&self, access: &Access) -> String {
        let names = &self.plan.program.relations[access.table].columns;
        let mut columns: Vec<usize> = access.keys.iter().map(|(column, _)| *column).collect();
        let list = |columns: &[usize]| {
            columns
                .iter()
                .map(|column| names[*column].escape_debug().to_string())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let Some(selection) = selection(self.plan, access.table) else {
            return if columns.is_empty() {
                String::new()
            } else {
                format!("  [hash on {}]", list(&columns))
            };
        };
        let known = columns
            .iter()
            .fold(selection.constant_columns(), |bits, column| {
                bits | 1 << column
            });
        columns = (0..4)
            .filter(|column| selection.relation.index_columns(known) >> column & 1 == 1)
            .collect();
        let mut path = if columns.is_empty() {
            "all stored rows".to_owned()
        } else {
            format!("index on {}", list(&columns))
        };
        path.extend(
            selection
                .prefix
                .iter()
                .map(|prefix| format!(", within {prefix:?}")),
        );
        path.extend(selection.low.iter().map(|low| format!(", from {low}")));
        path.extend(selection.high.iter().map(|high| format!(", up to {high}")));
        format!(
            "  [{path}; about {:.0} rows in all]",
            self.plan.stored_rows[access.table]
        )
    }

    fn literal(&self, literal: &Literal) -> String {
        let names = |variables: &[usize]| {
            variables
                .iter()
                .map(|variable| self.name(*variable))
                .collect::<Vec<_>>()
        };
        match literal {
            Literal::Atom(atom) | Literal::Not(atom) => self.atom(atom),
            Literal::Aggregate(aggregate) => {
                let function = [
                    vec![aggregate.aggregator.name().to_owned()],
                    names(&aggregate.inputs),
                ]
                .concat()
                .join(" ");
                format!(
                    "{} := {function} : {}",
                    self.name(aggregate.result),
                    self.atom(&aggregate.atom)
                )
            }
            Literal::Compare(left, comparison, right) => {
                format!(
                    "{} {} {}",
                    self.expression(left),
                    comparison.symbol(),
                    self.expression(right)
                )
            }
            Literal::Assign(variable, expression) => {
                format!(
                    "{} := {}",
                    self.name(*variable),
                    self.expression(expression)
                )
            }
            Literal::Generate(variables, generator, arguments) => {
                format!(
                    "{} := {}",
                    names(variables).join(", "),
                    self.call(generator.name(), arguments)
                )
            }
            Literal::Equal(left, right, _) => names(&[*left, *right]).join(" = "),
            Literal::Names(name, entity) => {
                format!("{} names {}", self.name(*name), self.name(*entity))
            }
        }
    }

    fn atom(&self, atom: &Atom) -> String {
        let relation = &self.plan.program.relations[atom.relation];
        let arguments =
            relation
                .columns
                .iter()
                .zip(&atom.arguments)
                .filter_map(|(column, argument)| match argument {
                    Argument::Any => None,
                    Argument::Variable(variable) => Some(format!(
                        "{}: {}",
                        column.escape_debug(),
                        self.name(*variable)
                    )),
                    Argument::Constant(value) => {
                        Some(format!("{}: {}", column.escape_debug(), constant(value)))
                    }
                });
        format!(
            "{}({})",
            relation.name.escape_debug(),
            arguments.collect::<Vec<_>>().join(", ")
        )
    }

    fn expression(&self, expression: &Expression) -> String {
        match expression {
            Expression::Variable(variable) => self.name(*variable),
            Expression::Constant(value) => constant(value),
            Expression::Binary(operator, operands) => {
                format!(
                    "({} {} {})",
                    self.expression(&operands[0]),
                    operator.symbol(),
                    self.expression(&operands[1])
                )
            }
            Expression::Call(function, arguments) => self.call(function.name(), arguments),
        }
    }

    fn call(&self, name: &str, arguments: &[Expression]) -> String {
        format!(
            "{name}({})",
            arguments
                .iter()
                .map(|argument| self.expression(argument))
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}
