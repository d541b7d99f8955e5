//! Random programs, and a naive evaluator that shares no code with the engine.

use std::collections::BTreeMap;

use fastrand::Rng;
use pomodb::Value;

use crate::model::{ATTRIBUTES, BASE, ENTITIES};
use crate::support::Set;

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Any,
    Variable(usize),
    Constant(Value),
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub relation: String,
    pub terms: Vec<Term>,
}

#[derive(Clone, Debug)]
pub enum Literal {
    Atom(Atom),
    Not(Atom),
    /// The result, the function, and the column that it ranges over.
    Aggregate(usize, &'static str, usize, Atom),
    Compare(usize, &'static str, Term),
    /// `Result := (Input + 1) % 4`, for integers.
    Next(usize, usize),
}

/// Its body is in an order in which it can be evaluated.
#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Atom,
    pub body: Vec<Literal>,
}

/// Levels of rules that negate only lower levels. The last holds only the query, as a rule for `q`.
#[derive(Debug)]
pub struct Program(pub Vec<Vec<Rule>>);

struct Generator<'a> {
    random: &'a mut Rng,
    /// How many of the stored relations to use.
    stored: usize,
    /// Names and arities.
    lower: Vec<(String, usize)>,
    same: Vec<(String, usize)>,
    bound: usize,
}

impl Generator<'_> {
    fn constant(&mut self) -> Term {
        Term::Constant(if self.random.bool() {
            self.random.i64(0..4).into()
        } else {
            ENTITIES[self.random.usize(..4)].into()
        })
    }

    fn term(&mut self, may_bind: bool) -> Term {
        match self.random.u8(..16) {
            0 => self.constant(),
            1..=2 => Term::Any,
            3..=7 if self.bound > 0 => Term::Variable(self.random.usize(..self.bound)),
            _ if may_bind => Term::Variable(self.fresh()),
            _ if self.bound > 0 && self.random.bool() => {
                Term::Variable(self.random.usize(..self.bound))
            }
            _ => Term::Any,
        }
    }

    fn fresh(&mut self) -> usize {
        self.bound += 1;
        self.bound - 1
    }

    fn atom(&mut self, positive: bool) -> Atom {
        let derived = [&self.lower[..], if positive { &self.same } else { &[] }].concat();
        if let Some((relation, arity)) = self.random.choice(derived)
            && self.random.u8(..5) < 3
        {
            return Atom {
                relation,
                terms: (0..arity).map(|_| self.term(positive)).collect(),
            };
        }
        let (relation, columns) = BASE[if self.random.bool() {
            0
        } else {
            self.random.usize(..self.stored)
        }];
        let terms = columns.iter().map(|column| match *column {
            "attribute" if self.random.u8(..5) > 0 => {
                Term::Constant(ATTRIBUTES[self.random.usize(..3)].into())
            }
            "" if positive => Term::Variable(self.fresh()),
            "" => Term::Any,
            _ => self.term(positive),
        });
        Atom {
            relation: relation.to_owned(),
            terms: terms.collect(),
        }
    }

    fn aggregate(&mut self) -> Literal {
        let mut atom = self.atom(false);
        let mut function = ["count", "min", "max"][self.random.usize(..3)];
        let mut column = self.random.usize(..atom.terms.len().min(3));
        if atom.relation == "value" && self.random.bool() {
            atom.terms[1] = Term::Constant("n".into());
            function = "sum";
            column = 2;
        }
        if function != "count" {
            atom.terms[column] = Term::Any;
        }
        Literal::Aggregate(self.fresh(), function, column, atom)
    }

    fn rule(&mut self, (relation, arity): (String, usize)) -> Rule {
        self.bound = 0;
        let mut body = vec![Literal::Atom(self.atom(true))];
        for _ in 0..self.random.usize(..4) {
            let variable = self.random.usize(..self.bound.max(1));
            body.push(match self.random.u8(..10) {
                0 | 1 => Literal::Not(self.atom(false)),
                2 => self.aggregate(),
                3 | 4 if self.bound > 0 => {
                    let other = if self.random.bool() {
                        self.constant()
                    } else {
                        Term::Variable(self.random.usize(..self.bound))
                    };
                    Literal::Compare(
                        variable,
                        ["==", "!=", "!=", "<", "<=", ">", ">="][self.random.usize(..7)],
                        other,
                    )
                }
                5 if self.bound > 0 => Literal::Next(self.fresh(), variable),
                _ if body
                    .iter()
                    .filter(|literal| matches!(literal, Literal::Atom(_)))
                    .count()
                    >= 3 =>
                {
                    continue;
                }
                _ => Literal::Atom(self.atom(true)),
            });
        }
        let term = |_| {
            if self.bound == 0 || self.random.u8(..12) == 0 {
                self.constant()
            } else {
                Term::Variable(self.random.usize(..self.bound))
            }
        };
        Rule {
            head: Atom {
                relation,
                terms: (0..arity).map(term).collect(),
            },
            body,
        }
    }

    /// Left, right or double recursion over a relation of two columns.
    fn closure(&mut self, relation: &str) -> [Rule; 2] {
        let atom = |relation: &str, from, to| Atom {
            relation: relation.to_owned(),
            terms: vec![Term::Variable(from), Term::Variable(to)],
        };
        let attribute = Term::Constant(ATTRIBUTES[self.random.usize(1..3)].into());
        let edge = |from, to| Atom {
            relation: "value".to_owned(),
            terms: vec![Term::Variable(from), attribute.clone(), Term::Variable(to)],
        };
        let body = match self.random.u8(..3) {
            0 => [atom(relation, 0, 1), edge(1, 2)],
            1 => [edge(0, 1), atom(relation, 1, 2)],
            _ => [atom(relation, 0, 1), atom(relation, 1, 2)],
        };
        let base = Rule {
            head: atom(relation, 0, 1),
            body: vec![Literal::Atom(edge(0, 1))],
        };
        [
            base,
            Rule {
                head: atom(relation, 0, 2),
                body: body.map(Literal::Atom).to_vec(),
            },
        ]
    }
}

impl Program {
    /// A program over the first `stored` stored relations. Most programs have no rows, so this
    /// looks for one that has some on `sample`.
    pub fn generate(random: &mut Rng, stored: usize, sample: &BTreeMap<String, Set>) -> Program {
        let promising = (0..8)
            .map(|_| Program::any(random, stored))
            .find(|program| !program.evaluate(sample.clone()).is_empty());
        promising.unwrap_or_else(|| Program::any(random, stored))
    }

    fn any(random: &mut Rng, stored: usize) -> Program {
        let mut generator = Generator {
            random,
            stored,
            lower: Vec::new(),
            same: Vec::new(),
            bound: 0,
        };
        let mut levels = Vec::new();
        for level in 0..generator.random.usize(1..4) {
            generator.same = (0..generator.random.usize(1..3))
                .map(|number| (format!("p{level}{number}"), generator.random.usize(1..3)))
                .collect();
            let mut rules = Vec::new();
            for relation in generator.same.clone() {
                let is_closure = relation.1 == 2 && generator.random.bool();
                if is_closure {
                    rules.extend(generator.closure(&relation.0));
                }
                let count = generator.random.usize(..2) + usize::from(!is_closure);
                rules.extend((0..count).map(|_| generator.rule(relation.clone())));
            }
            levels.push(rules);
            generator.lower.append(&mut generator.same);
        }
        let mut query = generator.rule(("q".to_owned(), 2));
        // Half the queries only ask one relation about a constant, which is what demand is for.
        if generator.random.bool() {
            let (relation, arity) = generator.random.choice(generator.lower.clone()).unwrap();
            let mut terms = vec![Term::Variable(0); arity];
            terms[generator.random.usize(..arity)] = generator.constant();
            let head = (0..2).map(|column| terms[column % arity].clone()).collect();
            query = Rule {
                head: Atom {
                    relation: "q".to_owned(),
                    terms: head,
                },
                body: vec![Literal::Atom(Atom { relation, terms })],
            };
        }
        levels.push(vec![query]);
        Program(levels)
    }

    /// PomoLogic, with the rules and their terms in a random order.
    pub fn text(&self, random: &mut Rng) -> String {
        let rule = |rule: &Rule| {
            let mut terms: Vec<String> = rule.body.iter().flat_map(literal_text).collect();
            random.shuffle(&mut terms);
            format!("{} :- {}.\n", atom_text(&rule.head, None), terms.join(", "))
        };
        let mut rules: Vec<String> = self.0.iter().flatten().map(rule).collect();
        random.shuffle(&mut rules);
        format!(
            "#allow cartesian\n#allow unbounded\n{}?- q(c0: A, c1: B).",
            rules.concat()
        )
    }

    /// Applies all rules to all tuples until nothing is new, level by level.
    pub fn evaluate(&self, mut relations: BTreeMap<String, Set>) -> Set {
        for level in &self.0 {
            for rule in level {
                relations.insert(rule.head.relation.clone(), Set::new());
            }
            let mut changed = true;
            while std::mem::take(&mut changed) {
                for rule in level {
                    let solutions =
                        rule.body
                            .iter()
                            .fold(vec![Vec::new()], |solutions, literal| {
                                solutions
                                    .into_iter()
                                    .flat_map(|values| solve(literal, values, &relations))
                                    .collect()
                            });
                    for values in solutions {
                        let tuple = rule
                            .head
                            .terms
                            .iter()
                            .map(|term| value(term, &values).clone())
                            .collect();
                        changed |= relations
                            .get_mut(&rule.head.relation)
                            .unwrap()
                            .insert(tuple);
                    }
                }
            }
        }
        relations.remove("q").unwrap()
    }
}

fn value<'a>(term: &'a Term, values: &'a [Value]) -> &'a Value {
    match term {
        Term::Variable(variable) => &values[*variable],
        Term::Constant(constant) => constant,
        Term::Any => unreachable!(),
    }
}

/// Variables are numbered in the order in which they are bound, so `values` only grows.
fn unify(atom: &Atom, tuple: &[Value], values: &[Value]) -> Option<Vec<Value>> {
    let mut new: Vec<&Value> = Vec::new();
    for (term, cell) in atom.terms.iter().zip(tuple) {
        match term {
            Term::Any => {}
            Term::Variable(variable) if *variable == values.len() + new.len() => new.push(cell),
            Term::Variable(variable) if *variable >= values.len() => {
                if new[variable - values.len()] != cell {
                    return None;
                }
            }
            known => {
                if value(known, values) != cell {
                    return None;
                }
            }
        }
    }
    Some(values.iter().chain(new).cloned().collect())
}

fn solve(
    literal: &Literal,
    values: Vec<Value>,
    relations: &BTreeMap<String, Set>,
) -> Vec<Vec<Value>> {
    let matching = |atom: &Atom| -> Vec<&Vec<Value>> {
        relations[&atom.relation]
            .iter()
            .filter(|tuple| unify(atom, tuple, &values).is_some())
            .collect()
    };
    let with = |result: Option<Value>| {
        result
            .map(|result| [&values[..], &[result]].concat())
            .into_iter()
            .collect()
    };
    let keep = |holds: bool| {
        if holds {
            vec![values.clone()]
        } else {
            Vec::new()
        }
    };
    match literal {
        Literal::Atom(atom) => relations[&atom.relation]
            .iter()
            .filter_map(|tuple| unify(atom, tuple, &values))
            .collect(),
        Literal::Not(atom) => keep(matching(atom).is_empty()),
        Literal::Aggregate(_, function, column, atom) => {
            let inputs = matching(atom)
                .into_iter()
                .map(|tuple| tuple[*column].clone());
            with(match *function {
                "count" => Some((inputs.count() as i64).into()),
                "sum" => Some(
                    inputs
                        .map(|input| input.as_i64().unwrap())
                        .sum::<i64>()
                        .into(),
                ),
                "min" => inputs.min(),
                _ => inputs.max(),
            })
        }
        Literal::Compare(left, comparison, right) => {
            let left = &values[*left];
            let right = value(right, &values);
            let order = match (left.as_f64(), right.as_f64()) {
                (Some(left), Some(right)) => left.partial_cmp(&right),
                _ => (std::mem::discriminant(left) == std::mem::discriminant(right))
                    .then(|| left.cmp(right)),
            };
            keep(match (*comparison, order) {
                ("!=", order) => !order.is_some_and(|order| order.is_eq()),
                (_, None) => false,
                (symbol, Some(order)) => {
                    symbol.contains(['<', '=', '>'][(order as i8 + 1) as usize])
                }
            })
        }
        Literal::Next(_, input) => with(
            values[*input]
                .as_i64()
                .map(|integer| ((integer + 1) % 4).into()),
        ),
    }
}

pub fn term_text(term: &Term) -> String {
    match term {
        Term::Any => "_".to_owned(),
        Term::Variable(variable) => format!("V{variable}"),
        Term::Constant(value) => value.to_string(),
    }
}

fn atom_text(atom: &Atom, input: Option<usize>) -> String {
    let stored = BASE
        .iter()
        .find(|(name, _)| *name == atom.relation)
        .map(|(_, columns)| *columns);
    let name =
        |column: usize| stored.map_or(format!("c{column}"), |columns| columns[column].to_owned());
    let term = |column: usize| {
        if input == Some(column) {
            "In".to_owned()
        } else {
            term_text(&atom.terms[column])
        }
    };
    let columns = (0..atom.terms.len())
        .filter(|column| !name(*column).is_empty() && (term(*column) != "_" || column % 2 == 0));
    let text = format!(
        "{}({})",
        atom.relation,
        columns
            .map(|column| format!("{}: {}", name(column), term(column)))
            .collect::<Vec<_>>()
            .join(", ")
    );
    match atom.terms.get(3) {
        Some(cid @ Term::Variable(_)) if atom.relation == "fact" => {
            format!("{} := {text}", term_text(cid))
        }
        _ => text,
    }
}

fn literal_text(literal: &Literal) -> Vec<String> {
    match literal {
        Literal::Atom(atom) => vec![atom_text(atom, None)],
        Literal::Not(atom) => vec![format!("!{}", atom_text(atom, None))],
        Literal::Aggregate(result, "count", _, atom) => {
            vec![format!("V{result} := count : {}", atom_text(atom, None))]
        }
        Literal::Aggregate(result, function, column, atom) => {
            vec![format!(
                "V{result} := {function} In : {}",
                atom_text(atom, Some(*column))
            )]
        }
        Literal::Compare(left, comparison, right) => {
            vec![format!("V{left} {comparison} {}", term_text(right))]
        }
        Literal::Next(result, input) => {
            vec![
                format!("V{result} := (V{input} + 1) % 4"),
                format!("type(V{input}) == \"integer\""),
            ]
        }
    }
}
