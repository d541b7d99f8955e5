//! Checks on one rule: that every variable gets a value, and that its atoms are connected.
//!
//! A rule is *safe* if its body can be put in an order in which each literal needs only variables
//! that earlier ones bind, and which binds all of the head. Otherwise it would hold for endlessly
//! many values. To find out, take any literal that is ready, mark what it binds, and repeat:
//!
//! ```text
//! heavy(part: P, kilos: K) :- K > Least, K := G / 1000, P{grams: G}.
//!
//! P{grams: G}       is ready, as atoms always are, and binds P and G
//! K := G / 1000     is now ready, and binds K
//! K > Least         is never ready: "nothing gives `Least` a value"
//! ```

use super::{Argument, Literal, Rule, Span, Variable, bind_all};
use crate::{Error, ErrorKind, Result};

/// Where the parts of a rule were written.
#[derive(Debug, Default)]
pub struct Places {
    /// The first mention of each variable.
    pub variables: Vec<Span>,
    /// The term that each literal came from.
    pub literals: Vec<Span>,
}

/// Settles the group of each aggregate: those of its variables that the rest of the body binds.
///
/// In `whole(name: W), T := sum G : load(whole: W, part: P, grams: G)` the group is `W`, so there
/// is a sum for each whole. `P` and `G` are local to the aggregate.
pub fn group_aggregates(rule: &mut Rule, places: &Places) -> Result<()> {
    // An aggregate's only output is its result, so this leaves out the local variables.
    let mut is_outer = vec![false; rule.variables.len()];
    for variable in rule.body.iter().flat_map(Literal::outputs) {
        is_outer[variable] = true;
    }
    for (literal, span) in rule.body.iter_mut().zip(&places.literals) {
        let Literal::Aggregate(aggregate) = literal else {
            continue;
        };
        for &input in &aggregate.inputs {
            let name = &rule.variables[input];
            if is_outer[input] {
                let message = format!(
                    "`{name}` is aggregated here and also bound outside; \
                     give one of the two another name"
                );
                return Err(rule.text.error(ErrorKind::Unsafe, span, message));
            }
            if !aggregate.atom.variables().any(|variable| variable == input) {
                let message =
                    format!("`{name}` must appear in the atom that it is aggregated over");
                return Err(rule.text.error(ErrorKind::Unsafe, span, message));
            }
        }
        let variables = aggregate.atom.variables();
        aggregate.group = variables.filter(|variable| is_outer[*variable]).collect();
        aggregate.group.sort_unstable();
        aggregate.group.dedup();
    }
    Ok(())
}

/// Refuses a rule that is not safe. Returns whether the body binds each variable.
pub fn check_bound(rule: &Rule, places: &Places) -> Result<Vec<bool>> {
    let mut bound = vec![false; rule.variables.len()];
    let waiting = bind_all(&rule.body, &mut bound);
    let inputs = waiting.iter().flat_map(|literal| literal.inputs());
    let needed = inputs.chain(rule.head.iter().filter_map(Argument::variable));
    let unbound: Vec<Variable> = needed.filter(|variable| !bound[*variable]).collect();
    let Some(&first) = unbound.first() else {
        return Ok(bound);
    };

    // Blame a variable that nothing assigns, since those computed from it only follow. If each is
    // assigned, the assignments wait for each other in a circle.
    let is_assigned = |variable: &Variable| {
        waiting
            .iter()
            .any(|literal| literal.outputs().contains(variable))
    };
    if let Some(&cause) = unbound.iter().find(|variable| !is_assigned(variable)) {
        return Err(never_bound(rule, places, cause));
    }
    let message = format!("`{}` is computed from itself", rule.variables[first]);
    let span = &places.variables[first];
    Err(rule.text.error(ErrorKind::Unsafe, span, message))
}

/// The error for a variable that no literal binds.
fn never_bound(rule: &Rule, places: &Places, variable: Variable) -> Error {
    let name = &rule.variables[variable];
    let has_it_in_atom = |literal: &&Literal| {
        literal
            .atom()
            .is_some_and(|atom| atom.variables().any(|other| other == variable))
    };
    // A positive atom would have bound it, so any atom that has it is negated or aggregated over.
    let message = match rule.body.iter().find(has_it_in_atom) {
        Some(Literal::Not(_)) => {
            format!("`{name}` appears only under `!`; bind it in another atom, or write `_`")
        }
        Some(_) => {
            format!("`{name}` is local to its aggregate; to group by it, bind it in another atom")
        }
        None => {
            format!("nothing gives `{name}` a value; bind it in an atom, or assign it with `:=`")
        }
    };
    let span = &places.variables[variable];
    rule.text.error(ErrorKind::Unsafe, span, message)
}

/// The gate `cartesian`: refuses atoms with variables that nothing in the body connects.
///
/// Two variables are connected if one term has both, or if a third is connected with each. So
/// `A{grams: G}, B{grams: H}` is refused, and passes once `G < H` is added.
pub fn check_connected(rule: &Rule, places: &Places) -> Result<()> {
    let components = connect_variables(rule, places);
    let is_named = |variable: &Variable| rule.variables[*variable] != "_";
    let mut first = None;
    for (literal, span) in rule.body.iter().zip(&places.literals) {
        let Literal::Atom(atom) = literal else {
            continue;
        };
        // All the variables of an atom are connected, so any one can stand for it.
        let Some(variable) = atom.variables().find(is_named) else {
            continue;
        };
        let first = *first.get_or_insert(variable);
        if components.root(variable) != components.root(first) {
            let message = format!(
                "nothing connects `{}` with `{}`, so every row would pair with every other; \
                 share a variable, or add `#allow cartesian`",
                rule.variables[variable], rule.variables[first]
            );
            return Err(rule.text.error(ErrorKind::Cartesian, span, message));
        }
    }
    Ok(())
}

/// Connects each variable with the one before it in the same term.
fn connect_variables(rule: &Rule, places: &Places) -> Components {
    let mut components = Components::new(rule.variables.len());
    // This goes by terms and not by literals, because the atoms that one `E{…}` stands for belong
    // together even if `E` is a constant.
    let mut previous: Option<(&Span, Variable)> = None;
    for (literal, term) in rule.body.iter().zip(&places.literals) {
        for variable in literal.inputs().into_iter().chain(literal.outputs()) {
            if let Some((previous_term, other)) = previous
                && previous_term == term
            {
                components.connect(variable, other);
            }
            previous = Some((term, variable));
        }
    }
    components
}

/// Sets of connected variables, as a union-find forest. A root is its own parent.
struct Components {
    parents: Vec<Variable>,
}

impl Components {
    fn new(variables: usize) -> Components {
        Components {
            parents: (0..variables).collect(),
        }
    }

    fn root(&self, mut variable: Variable) -> Variable {
        while self.parents[variable] != variable {
            variable = self.parents[variable];
        }
        variable
    }

    fn connect(&mut self, left: Variable, right: Variable) {
        let left_root = self.root(left);
        self.parents[left_root] = self.root(right);
    }
}
