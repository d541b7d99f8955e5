//! Reading a column that has several spellings, such as `Rank` and `rank`.
//!
//! Each spelling is an attribute, and a row may have a value under any of them. Of values that
//! differ, the one that was written later counts, as it would under one attribute:
//!
//! ```text
//! latest(Row, "Rank", V)   :- value(Row, "Rank", V), !outdated(Row, "Rank").
//! latest(Row, "Rank", V)   :- value(Row, "rank", V), !outdated(Row, "rank").
//! ```
//!
//! A spelling is outdated only in a row whose values differ, so other rows need no look at the
//! times. The rules name the stored relations and each spelling outright, since the planner has
//! true counts only for such atoms. In a counter column, the numbers under all the spellings add up
//! instead.

use super::compiler::Compiler;
use super::supply::supplied_relation;
use crate::builtins::function::{Builtin, some};
use crate::builtins::{Aggregator, Comparison, Function};
use crate::model::Value;
use crate::program::Argument::{Any, Variable as Var};
use crate::program::{
    Aggregate, Argument, Atom, Expression, Literal, Origin, RelationId, Rule, Stored, Variable,
};
use crate::schema::{Column, Table};

// The variables of all these rules.
const VARIABLES: [&str; 9] = [
    "Row", "Value", "Other", "Spelling", "First", "Time", "Last", "Fact", "Commit",
];
const ROW: Variable = 0;
const VALUE: Variable = 1;
const OTHER: Variable = 2;
const SPELLING: Variable = 3;
const FIRST: Variable = 4;
const TIME: Variable = 5;
const LAST: Variable = 6;
const FACT: Variable = 7;
const COMMIT: Variable = 8;

/// Unlike `==`, this tells 1 from 1.0, which would be two values in one cell.
static IDENTICAL: Builtin = Builtin {
    name: "identical",
    arity: 2..=2,
    call: |call| some(call.values[0] == call.values[1]),
};

/// Makes the relations for one such column. Each is like `value`, unless it says otherwise.
pub(super) struct Spellings<'a, 'c> {
    compiler: &'a mut Compiler<'c>,
    space: usize,
    table: &'a Table,
    column: &'a Column,
    /// What the rules are modelled on.
    blank: Rule,
}

impl<'a, 'c> Spellings<'a, 'c> {
    pub fn new(
        compiler: &'a mut Compiler<'c>,
        space: usize,
        table: &'a Table,
        column: &'a Column,
        mut blank: Rule,
    ) -> Self {
        blank.variables = VARIABLES.map(str::to_owned).to_vec();
        Spellings {
            compiler,
            space,
            table,
            column,
            blank,
        }
    }

    /// Each row's one value, under the column's name.
    pub fn latest(&mut self) -> RelationId {
        self.relation("latest", Stored::Value.columns(), |this| {
            let values = this.compiler.table_values(this.space, this.table);
            let outdated = this.outdated();
            let unless_outdated = |spelling| {
                let body = vec![
                    Literal::Atom(cell(values, spelling, Var(VALUE))),
                    Literal::Not(atom(outdated, [Var(ROW), constant(spelling)])),
                ];
                this.rule(&this.column.name, VALUE, body)
            };
            this.column.spellings().map(unless_outdated).collect()
        })
    }

    /// The spellings of each disputed row but one: the last written, and then the first by name.
    fn outdated(&mut self) -> RelationId {
        self.relation("outdated", &["entity", "attribute"], |this| {
            let times = this.times();
            let body = vec![
                Literal::Atom(atom(times, [Var(ROW), Var(SPELLING), Any])),
                Literal::Aggregate(Aggregate {
                    result: LAST,
                    aggregator: Aggregator::Max,
                    inputs: vec![TIME],
                    group: vec![ROW],
                    atom: atom(times, [Var(ROW), Any, Var(TIME)]),
                }),
                Literal::Aggregate(Aggregate {
                    result: FIRST,
                    aggregator: Aggregator::Min,
                    inputs: vec![OTHER],
                    group: vec![ROW, LAST],
                    atom: atom(times, [Var(ROW), Var(OTHER), Var(LAST)]),
                }),
                Literal::Compare(
                    Expression::Variable(SPELLING),
                    Comparison::NotEqual,
                    Expression::Variable(FIRST),
                ),
            ];
            vec![this.blank.with(vec![Var(ROW), Var(SPELLING)], body)]
        })
    }

    /// When each value of a disputed row was written. One that several commits hold has several.
    fn times(&mut self) -> RelationId {
        self.relation("times", &["entity", "attribute", "time"], |this| {
            let disputed = this.disputed();
            let [winner, written, commit] =
                ["winner", "written", "commit"].map(|name| this.supply(name));
            let times_of = |spelling| {
                let body = [
                    atom(disputed, [Var(ROW)]),
                    atom(winner, [Var(ROW), constant(spelling), Any, Var(FACT)]),
                    atom(written, [Var(FACT), Var(COMMIT)]),
                    atom(commit, [Var(COMMIT), Any, Var(TIME)]),
                ];
                this.rule(spelling, TIME, body.map(Literal::Atom).into())
            };
            this.column.spellings().map(times_of).collect()
        })
    }

    /// The rows that have different values under two spellings.
    fn disputed(&mut self) -> RelationId {
        self.relation("disputed", &["entity"], |this| {
            let values = this.compiler.table_values(this.space, this.table);
            let mut rules = Vec::new();
            for (position, spelling) in this.column.spellings().enumerate() {
                for other in this.column.spellings().take(position) {
                    let body = vec![
                        Literal::Atom(cell(values, spelling, Var(VALUE))),
                        Literal::Atom(cell(values, other, Var(OTHER))),
                        gives(Function::Builtin(&IDENTICAL), &[VALUE, OTHER], false),
                    ];
                    rules.push(this.blank.with(vec![Var(ROW)], body));
                }
            }
            rules
        })
    }

    /// The sum of each row's numbers, under the column's name.
    pub fn total(&mut self) -> RelationId {
        self.relation("total", Stored::Value.columns(), |this| {
            let terms = this.terms();
            let body = vec![
                Literal::Atom(atom(terms, [Var(ROW), Any, Any])),
                Literal::Aggregate(Aggregate {
                    result: VALUE,
                    aggregator: Aggregator::Sum,
                    inputs: vec![OTHER],
                    group: vec![ROW],
                    atom: atom(terms, [Var(ROW), Var(SPELLING), Var(OTHER)]),
                }),
            ];
            vec![this.rule(&this.column.name, VALUE, body)]
        })
    }

    /// The number under each spelling. Some may have been declared as plain integers.
    fn terms(&mut self) -> RelationId {
        self.relation("terms", Stored::Value.columns(), |this| {
            let values = this.compiler.table_values(this.space, this.table);
            let counters = this.supply("counter");
            let type_of = Function::builtin("type").expect("it is built in");
            let mut rules = Vec::new();
            for spelling in this.column.spellings() {
                let single = vec![
                    Literal::Atom(cell(values, spelling, Var(VALUE))),
                    gives(type_of.clone(), &[VALUE], "integer"),
                ];
                let counted = vec![
                    Literal::Atom(cell(counters, spelling, Var(VALUE))),
                    Literal::Not(cell(values, spelling, Any)),
                ];
                rules.extend([single, counted].map(|body| this.rule(spelling, VALUE, body)));
            }
            rules
        })
    }

    fn supply(&mut self, name: &str) -> RelationId {
        let relation = self.compiler.supply(self.space, name);
        relation.expect("the store or the library supplies it")
    }

    fn rule(&self, attribute: &str, value: Variable, body: Vec<Literal>) -> Rule {
        let head = vec![Var(ROW), constant(attribute), Var(value)];
        self.blank.with(head, body)
    }

    /// The column's relation for some purpose, which is made when it is first wanted.
    fn relation(
        &mut self,
        purpose: &str,
        columns: &[&str],
        rules: impl FnOnce(&mut Self) -> Vec<Rule>,
    ) -> RelationId {
        let name = format!("{purpose}:{}.{}", self.table.name, self.column.name);
        // The `/` marks it as holding cells. No table's own keys start with one.
        let key = (self.space, format!("/{name}"));
        if let Some(&known) = self.compiler.supplied.get(&key) {
            return known;
        }
        let name = self.compiler.display_name(self.space, &name);
        let mut relation = supplied_relation(name, columns.iter().copied(), Origin::Rules);
        relation.rules = rules(self);
        let relation = self.compiler.add(relation);
        self.compiler.supplied.insert(key, relation);
        relation
    }
}

fn atom<const N: usize>(relation: RelationId, arguments: [Argument; N]) -> Atom {
    Atom {
        relation,
        arguments: arguments.into(),
    }
}

fn constant(text: &str) -> Argument {
    Argument::Constant(text.into())
}

/// The row's value under one spelling.
fn cell(relation: RelationId, spelling: &str, value: Argument) -> Atom {
    atom(relation, [Var(ROW), constant(spelling), value])
}

/// `function(arguments…) == result`
fn gives(function: Function, arguments: &[Variable], result: impl Into<Value>) -> Literal {
    let arguments = arguments.iter().copied().map(Expression::Variable);
    Literal::Compare(
        Expression::Call(function, arguments.collect()),
        Comparison::Equal,
        Expression::Constant(result.into()),
    )
}
