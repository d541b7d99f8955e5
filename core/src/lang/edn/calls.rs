//! Calls that give a value, as PomoLogic's expressions.
//!
//! A name is the application's function if there is one, and else Clojure's if it is known here.
//! Any other is taken as PomoLogic's, with `_` for `-` and without a final `?`.

use super::Translator;
use super::build::{apply, binary, constant};
use super::reader::{Form, Node, split_space};
use super::variables::Names;
use crate::builtins::{Comparison, Operator};
use crate::lang::datalog::syntax::Expression;
use crate::program::Span;
use crate::{ErrorKind, Result, limits};

/// Functions of Clojure or Datomic that have no translation, or none in some forms or places.
const UNSUPPORTED: [&str; 8] = [
    "mod", "subs", "range", "pull", "q", "fulltext", "get-some", "tuple",
];

/// `(name $space argument …)`
pub struct Call<'a> {
    /// Without a namespace such as `clojure.string/`.
    pub name: &'a str,
    /// Whether the application has a function of this name.
    pub is_custom: bool,
    pub space: Option<&'a str>,
    pub arguments: &'a [Node],
    pub span: &'a Span,
}

impl<'a> Translator<'a> {
    pub(super) fn call(&self, node: &'a Node) -> Result<Call<'a>> {
        let items = match &node.form {
            Form::List(items) => &items[..],
            _ => &[],
        };
        let Some(mut name) = items.first().and_then(Node::symbol) else {
            let message = "expected a call, such as (< ?age 30)";
            return Err(self.error(ErrorKind::Parse, &node.span, message));
        };
        let functions = &self.environment.functions;
        // Nothing follows the slash if the name is that of division.
        if !functions.contains_key(name)
            && let Some((_, bare)) = name.split_once('/')
            && !bare.is_empty()
        {
            name = bare;
        }
        let (space, arguments) = split_space(&items[1..]);
        Ok(Call {
            name,
            is_custom: functions.contains_key(name),
            space,
            arguments,
            span: &node.span,
        })
    }

    pub(super) fn expressions(&self, nodes: &'a [Node], names: &Names) -> Result<Vec<Expression>> {
        let nodes = nodes.iter();
        nodes.map(|node| self.expression(node, names)).collect()
    }

    /// A variable, a constant or a call.
    pub(super) fn expression(&self, node: &'a Node, names: &Names) -> Result<Expression> {
        if !node.is_list() {
            return self.argument(node, names);
        }
        let call = self.call(node)?;
        let operands = self.expressions(call.arguments, names)?;
        // The operands count as levels too, because `(+ a b c)` becomes `(a + b) + c`.
        if operands.len() + Expression::deepest(&operands) > limits::NESTING {
            let message = "this call is too long, or nests over 100 levels deep";
            return Err(self.error(ErrorKind::NestingLimit, call.span, message));
        }
        if call.is_custom {
            return Ok(apply(call.name, operands, call.span));
        }
        self.standard_function(&call, operands)
    }

    /// A call of Clojure's or PomoLogic's function, whose arguments have become `operands`.
    fn standard_function(
        &self,
        call: &Call<'a>,
        mut operands: Vec<Expression>,
    ) -> Result<Expression> {
        let Call { name, span, .. } = *call;
        // `mod` and `subs` repeat their second operand. If that could be a call, the expression
        // would double at each level of nesting.
        let can_repeat_second = || call.arguments[1].items().is_none();
        Ok(match (name, operands.len()) {
            ("ground" | "identity", 1) => operands.remove(0),
            ("inc", 1) => binary(Operator::Add, operands.remove(0), constant(1, span)),
            ("dec", 1) => binary(Operator::Add, operands.remove(0), constant(-1, span)),
            ("-", 1) => binary(Operator::Subtract, constant(0, span), operands.remove(0)),
            ("/", 1) => binary(Operator::Divide, constant(1, span), operands.remove(0)),
            ("quot", 2) => apply("integer", vec![chain(Operator::Divide, operands)], span),
            // The result has the sign of the divisor, unlike that of `%`: `(x % n + n) % n`.
            ("mod", 2) if can_repeat_second() => {
                let divisor = operands[1].clone();
                let remainder = chain(Operator::Remainder, operands);
                let shifted = binary(Operator::Add, remainder, divisor.clone());
                binary(Operator::Remainder, shifted, divisor)
            }
            // `subs` takes an end where `substring` takes a length.
            ("subs", 3) if can_repeat_second() => {
                let end = operands.remove(2);
                operands.push(binary(Operator::Subtract, end, operands[1].clone()));
                apply("substring", operands, span)
            }
            ("subs", 2) => apply("substring", operands, span),
            (_, 1..) if let Some(operator) = operator(name) => chain(operator, operands),
            _ if comparison(name).is_some() || UNSUPPORTED.contains(&name) => {
                let message = format!("`{name}` is not supported in this form or place");
                return Err(self.error(ErrorKind::Unsupported, span, message));
            }
            _ => apply(&function_name(name), operands, span),
        })
    }
}

/// One or more operands with an operator between them, grouped from the left.
fn chain(operator: Operator, operands: Vec<Expression>) -> Expression {
    let operands = operands.into_iter();
    let chained = operands.reduce(|left, right| binary(operator, left, right));
    chained.expect("there is an operand")
}

pub fn comparison(name: &str) -> Option<Comparison> {
    match name {
        "=" | "==" => Some(Comparison::Equal),
        "!=" | "not=" => Some(Comparison::NotEqual),
        "<" => Some(Comparison::Less),
        "<=" => Some(Comparison::AtMost),
        ">" => Some(Comparison::Greater),
        ">=" => Some(Comparison::AtLeast),
        _ => None,
    }
}

fn operator(name: &str) -> Option<Operator> {
    match name {
        "+" => Some(Operator::Add),
        "-" => Some(Operator::Subtract),
        "*" => Some(Operator::Multiply),
        "/" => Some(Operator::Divide),
        "rem" => Some(Operator::Remainder),
        _ => None,
    }
}

/// PomoLogic's name for a function.
fn function_name(name: &str) -> String {
    let renamed = match name {
        "str" => "concat",
        "count" => "length",
        "includes?" | ".contains" => "contains",
        ".startsWith" => "starts_with",
        ".endsWith" => "ends_with",
        "lower-case" => "lower",
        "upper-case" => "upper",
        "index-of" => "position",
        "long" | "int" => "integer",
        _ => return name.trim_end_matches('?').replace('-', "_"),
    };
    renamed.to_owned()
}
