//! EDN text to a tree that knows the place of each part.
//!
//! This reads as much of EDN as queries need. There are no characters, ratios or `nil`, strings
//! have JSON's escapes, and the only tags are `#inst`, `#uuid`, `#cid` and `#allow`.

use crate::builtins::parse_time;
use crate::model::{Value, json};
use crate::program::{Span, Text};
use crate::{Error, ErrorKind, Result, limits};

/// A form, and its place in the text.
#[derive(Clone, Debug)]
pub struct Node {
    pub form: Form,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Form {
    Constant(Value),
    /// Without its colon.
    Keyword(String),
    Symbol(String),
    List(Vec<Node>),
    Vector(Vec<Node>),
    /// Keys and values in turn.
    Map(Vec<Node>),
    Set(Vec<Node>),
    /// `#allow gate`
    Allow(String),
}

impl Node {
    pub fn symbol(&self) -> Option<&str> {
        match &self.form {
            Form::Symbol(symbol) => Some(symbol),
            _ => None,
        }
    }

    pub fn keyword(&self) -> Option<&str> {
        match &self.form {
            Form::Keyword(keyword) => Some(keyword),
            _ => None,
        }
    }

    /// The name of a variable, with its `?`.
    pub fn variable(&self) -> Option<&str> {
        self.symbol().filter(|symbol| symbol.starts_with('?'))
    }

    /// Whether this is `_`.
    pub fn is_blank(&self) -> bool {
        self.symbol() == Some("_")
    }

    pub fn is_variable_or_blank(&self) -> bool {
        self.variable().is_some() || self.is_blank()
    }

    pub fn is_list(&self) -> bool {
        matches!(self.form, Form::List(_))
    }

    /// The items of a list or a vector.
    pub fn items(&self) -> Option<&[Node]> {
        match &self.form {
            Form::List(items) | Form::Vector(items) => Some(items),
            _ => None,
        }
    }

    /// The items of a list or a vector, or else this node as the only item.
    pub fn items_or_self(&self) -> &[Node] {
        self.items().unwrap_or(std::slice::from_ref(self))
    }
}

/// Splits a leading `$space` from some items. A bare `$` is the query's own space, and has no name.
pub fn split_space(items: &[Node]) -> (Option<&str>, &[Node]) {
    let first = items.first().and_then(Node::symbol);
    match first.and_then(|symbol| symbol.strip_prefix('$')) {
        Some("") => (None, &items[1..]),
        Some(space) => (Some(space), &items[1..]),
        None => (None, items),
    }
}

/// Every form in a part of a text.
pub fn read(source: &Text, part: Span) -> Result<Vec<Node>> {
    let mut reader = Reader {
        source,
        text: &source.text[..part.end],
        position: part.start,
    };
    let mut nodes = Vec::new();
    while reader.peek().is_some() {
        reader.read_into(&mut nodes, 1)?;
    }
    Ok(nodes)
}

/// Reads by recursive descent. Its methods take the position at which their form `start`s, and the
/// `depth` of that form.
struct Reader<'a> {
    source: &'a Text,
    /// The source's text, up to the end of the part that is read.
    text: &'a str,
    position: usize,
}

impl<'a> Reader<'a> {
    /// An error that points at all that was read since `start`.
    fn error(&self, start: usize, message: impl Into<String>) -> Error {
        let span = start..self.position;
        self.source.error(ErrorKind::Parse, &span, message)
    }

    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    /// Takes `prefix` if it is next, and says whether it was.
    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        if found {
            self.position += prefix.len();
        }
        found
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|letter| !belongs(letter)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    fn word(&mut self) -> &'a str {
        self.take_while(|letter| {
            !letter.is_whitespace() && !letter.is_control() && !"()[]{}\",;“”".contains(letter)
        })
    }

    /// Skips white space and comments, and returns the character after them.
    fn peek(&mut self) -> Option<char> {
        loop {
            // Commas count as white space. So do a byte order mark, and the quote that Clojure puts
            // before a query.
            self.take_while(|letter| letter.is_whitespace() || ",'\u{feff}".contains(letter));
            if !self.eat(";") {
                return self.rest().chars().next();
            }
            self.take_while(|letter| letter != '\n' && letter != '\r');
        }
    }

    /// Reads the next form and appends it, unless `#_` says to discard it.
    fn read_into(&mut self, nodes: &mut Vec<Node>, depth: usize) -> Result<()> {
        let is_discarded = self.eat("#_");
        let node = self.node(depth)?;
        if !is_discarded {
            nodes.push(node);
        }
        Ok(())
    }

    /// The items of a collection, up to and including `close`.
    fn items(&mut self, close: &str, start: usize, depth: usize) -> Result<Vec<Node>> {
        let mut items = Vec::new();
        while self.peek().is_some() {
            if self.eat(close) {
                return Ok(items);
            }
            self.read_into(&mut items, depth + 1)?;
        }
        let opening = start..start + 1;
        let message = format!("this has no closing `{close}`");
        Err(self.source.error(ErrorKind::Parse, &opening, message))
    }

    fn node(&mut self, depth: usize) -> Result<Node> {
        let next = self.peek();
        let start = self.position;
        let Some(first) = next else {
            return Err(self.error(start, "expected a value, found the end of the query"));
        };
        if depth > limits::NESTING {
            let span = start..start;
            let message = "the query nests over 100 levels deep";
            return Err(self.source.error(ErrorKind::NestingLimit, &span, message));
        }
        self.position += first.len_utf8();
        let form = match first {
            '(' => Form::List(self.items(")", start, depth)?),
            '[' => Form::Vector(self.items("]", start, depth)?),
            '{' => Form::Map(self.items("}", start, depth)?),
            '#' if self.eat("{") => Form::Set(self.items("}", start, depth)?),
            '#' => self.tagged(start, depth)?,
            '"' => Form::Constant(self.string(start)?.into()),
            ':' => Form::Keyword(self.word().to_owned()),
            '“' | '”' => return Err(self.error(start, "strings take straight double quotes")),
            _ if ")]}\\".contains(first) || first.is_control() => {
                return Err(self.error(start, format!("unexpected {first:?}")));
            }
            _ => {
                // The first character belongs to the word.
                self.position = start;
                self.bare_word(start)?
            }
        };
        Ok(Node {
            form,
            span: start..self.position,
        })
    }

    /// A boolean, a number or a symbol.
    fn bare_word(&mut self, start: usize) -> Result<Form> {
        let word = self.word();
        let unsigned = word.strip_prefix(['+', '-']).unwrap_or(word);
        Ok(match word {
            "true" => Form::Constant(true.into()),
            "false" => Form::Constant(false.into()),
            "nil" => {
                let span = start..self.position;
                let message = "`nil` is not supported, and no value is nil; use `missing?`";
                return Err(self.source.error(ErrorKind::Unsupported, &span, message));
            }
            _ if unsigned.starts_with(|letter: char| letter.is_ascii_digit()) => {
                // `N` and `M` ask for arbitrary precision. Such numbers are read as any other.
                let digits = word.trim_start_matches('+').trim_end_matches(['N', 'M']);
                let number = json::number(digits);
                Form::Constant(number.map_err(|error| self.error(start, error.message()))?)
            }
            _ => Form::Symbol(word.to_owned()),
        })
    }

    /// The rest of a string whose opening quote has been taken.
    fn string(&mut self, start: usize) -> Result<String> {
        let Some(length) = closing_quote(self.rest()) else {
            return Err(self.error(start, "this string has no closing quote"));
        };
        self.position += length + 1;
        // Unlike JSON, a string may hold line breaks and tabs as they are.
        let quoted = self.text[start..self.position]
            .replace('\n', "\\n")
            .replace('\r', "\\r")
            .replace('\t', "\\t");
        serde_json::from_str(&quoted).map_err(|error| {
            self.error(start, format!("in this string: {}", json::describe(&error)))
        })
    }

    /// A tag and its form, whose `#` has been taken.
    fn tagged(&mut self, start: usize, depth: usize) -> Result<Form> {
        let tag = self.word();
        let value = match (tag, self.node(depth + 1)?.form) {
            ("allow", Form::Symbol(gate)) => return Ok(Form::Allow(gate)),
            ("inst", Form::Constant(Value::String(time))) => parse_time(&time).map(Value::Integer),
            ("uuid", Form::Constant(text @ Value::String(_))) => Some(text),
            ("cid", Form::Constant(Value::String(cid))) => cid.parse().ok().map(Value::Cid),
            _ => None,
        };
        let Some(value) = value else {
            let message = "expected #inst and a time, #uuid and a string, #cid and a CID, \
                           or #allow and a gate";
            return Err(self.error(start, message));
        };
        Ok(Form::Constant(value))
    }
}

/// The position of the first quote that no backslash escapes.
fn closing_quote(text: &str) -> Option<usize> {
    let mut escaped = false;
    for (position, letter) in text.char_indices() {
        if letter == '"' && !escaped {
            return Some(position);
        }
        escaped = letter == '\\' && !escaped;
    }
    None
}
