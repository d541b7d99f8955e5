//! A plan as text, for people. Its layout is not an interface.
//!
//! Each stratum lists its joins: the rule's head, and under it one line for each step, from the
//! outermost loop inwards. The joins that only a live query has are left out.

use std::fmt;

use super::plan::{Access, Join, Plan, Step};
use super::source::columns_in;
use crate::model::{Value, ValueRef};
use crate::program::{Argument, Atom, Expression, Literal, RelationId, Rule, Selection, Variable};

impl fmt::Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_rules = |stratum: &&Vec<RelationId>| !self.rules[stratum[0]].is_empty();
        for (number, stratum) in self.strata.groups.iter().filter(has_rules).enumerate() {
            write!(out, "stratum {}", number + 1)?;
            if self.strata.recursive[stratum[0]] {
                write!(out, ", repeated until nothing is new")?;
            }
            writeln!(out)?;
            for rule in self.rules_of(stratum) {
                let deltas = rule.deltas.iter().map(|delta| &delta.join);
                let rounds = deltas.filter(|join| join.has_recursive_driver());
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

/// What relational algebra calls a step.
fn verb(step: &Step) -> &'static str {
    match step {
        Step::Scan(access) if access.binds.is_empty() => "semijoin",
        Step::Scan(access) if access.keys.is_empty() => "scan",
        Step::Scan(_) => "join",
        Step::Absent(_) => "antijoin",
        Step::Aggregate { .. } => "group",
        Step::Compare(_) => "filter",
        _ => "extend",
    }
}

/// Prints the joins of one rule.
struct Printer<'a> {
    plan: &'a Plan,
    rule: &'a Rule,
}

impl Printer<'_> {
    fn join(&self, join: &Join, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let body = &self.rule.body;
        let head = Atom {
            relation: join.relation,
            arguments: self.rule.head.clone(),
        };
        writeln!(out, "  {}", self.atom(&head))?;
        // The driver is the one literal that has no step.
        if let Some(driver) = (0..body.len()).find(|position| !join.literals.contains(position))
            && let Some(atom) = body[driver].atom()
        {
            writeln!(out, "    for each new {}", self.atom(atom))?;
        }
        for (step, position) in join.steps.iter().zip(&join.literals) {
            let literal = self.literal(&body[*position]);
            let path = match step {
                Step::Scan(access) | Step::Absent(access) | Step::Aggregate { access, .. } => {
                    self.path(access)
                }
                _ => String::new(),
            };
            writeln!(out, "    {} {literal}{path}", verb(step))?;
        }
        Ok(())
    }

    /// How the rows are found.
    fn path(&self, access: &Access) -> String {
        if let Some(selection) = self.plan.selection(access.table) {
            return self.stored_path(access, selection);
        }
        if access.keys.is_empty() {
            return String::new();
        }
        let keys = access.keys.iter().map(|key| key.column);
        format!("  [hash on {}]", self.columns(access.table, keys))
    }

    fn stored_path(&self, access: &Access, selection: &Selection) -> String {
        let mut known = selection.constant_columns();
        for key in &access.keys {
            known |= 1 << key.column;
        }
        let mut path = match selection.relation.index_columns(known) {
            0 => "all stored rows".to_owned(),
            indexed => {
                let columns = self.columns(access.table, columns_in(indexed));
                format!("index on {columns}")
            }
        };
        if let Some(prefix) = &selection.prefix {
            path += &format!(", within {prefix:?}");
        }
        if let Some(low) = &selection.low {
            path += &format!(", from {low}");
        }
        if let Some(high) = &selection.high {
            path += &format!(", up to {high}");
        }
        let rows = self.plan.stored_rows[access.table];
        format!("  [{path}; about {rows:.0} rows in all]")
    }

    /// The names of some columns of a relation, as a list.
    fn columns(&self, relation: RelationId, columns: impl Iterator<Item = usize>) -> String {
        let names = &self.plan.program.relations[relation].columns;
        let names: Vec<String> = columns
            .map(|column| names[column].escape_debug().to_string())
            .collect();
        names.join(", ")
    }

    fn literal(&self, literal: &Literal) -> String {
        match literal {
            // The step's verb tells these two apart.
            Literal::Atom(atom) | Literal::Not(atom) => self.atom(atom),
            Literal::Aggregate(aggregate) => {
                let result = self.name(aggregate.result);
                let mut function = vec![aggregate.aggregator.name().to_owned()];
                function.extend(self.names(&aggregate.inputs));
                let atom = self.atom(&aggregate.atom);
                format!("{result} := {} : {atom}", function.join(" "))
            }
            Literal::Compare(left, comparison, right) => {
                self.infix(left, comparison.symbol(), right)
            }
            Literal::Assign(variable, expression) => {
                let value = self.expression(expression);
                format!("{} := {value}", self.name(*variable))
            }
            Literal::Generate(variables, generator, arguments) => {
                let targets = self.names(variables).join(", ");
                format!("{targets} := {}", self.call(generator.name(), arguments))
            }
            Literal::Equal { left, right, .. } => {
                format!("{} = {}", self.name(*left), self.name(*right))
            }
            Literal::Names(name, entity) => {
                format!("{} names {}", self.name(*name), self.name(*entity))
            }
        }
    }

    fn atom(&self, atom: &Atom) -> String {
        let relation = &self.plan.program.relations[atom.relation];
        let mut arguments = Vec::new();
        for (column, argument) in relation.columns.iter().zip(&atom.arguments) {
            let value = match argument {
                Argument::Any => continue,
                Argument::Variable(variable) => self.name(*variable),
                Argument::Constant(value) => constant(value),
            };
            arguments.push(format!("{}: {value}", column.escape_debug()));
        }
        format!("{}({})", relation.name.escape_debug(), arguments.join(", "))
    }

    fn expression(&self, expression: &Expression) -> String {
        match expression {
            Expression::Variable(variable) => self.name(*variable),
            Expression::Constant(value) => constant(value),
            Expression::Binary(operator, operands) => {
                let [left, right] = &**operands;
                format!("({})", self.infix(left, operator.symbol(), right))
            }
            Expression::Call(function, arguments) => self.call(function.name(), arguments),
        }
    }

    fn infix(&self, left: &Expression, symbol: &str, right: &Expression) -> String {
        let left = self.expression(left);
        let right = self.expression(right);
        format!("{left} {symbol} {right}")
    }

    fn call(&self, name: &str, arguments: &[Expression]) -> String {
        let arguments: Vec<String> = arguments
            .iter()
            .map(|argument| self.expression(argument))
            .collect();
        format!("{name}({})", arguments.join(", "))
    }

    /// A variable's name, escaped but for its quotes. SQL names variables after columns, which may
    /// be any text.
    fn name(&self, variable: Variable) -> String {
        let shown = |letter: char| match letter {
            '\'' | '"' => letter.to_string(),
            _ => letter.escape_debug().to_string(),
        };
        self.rule.variables[variable].chars().map(shown).collect()
    }

    fn names(&self, variables: &[Variable]) -> Vec<String> {
        variables
            .iter()
            .map(|variable| self.name(*variable))
            .collect()
    }
}
