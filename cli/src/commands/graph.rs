//! Drawing an entity's causal history: a box for each fact, and an arrow to it from each cause.
//!
//! If two devices each replace the same value, neither knowing of the other, the drawing is:
//!
//! ```text
//!                       ┌─► f2  room: "hall"    conflict: loses
//! f1  room: "kitchen" ──┤
//!                       └─► f3  room: "porch"   conflict: wins
//! ```

use std::collections::BTreeMap;

use pomodb::{Cid, Query, Result, Snapshot, Value};

use crate::arguments::{Graph, Syntax};
use crate::context::Context;
use crate::output::{Cell, harmless};

/// Longer values are cut short.
const SHOWN_LETTERS: usize = 40;
/// IDs all start alike, so they are shown by this many of their last letters.
const SHOWN_ID_LETTERS: usize = 6;

/// The box of one fact.
struct Node {
    fact: Cid,
    lines: Vec<String>,
    state: FactState,
    causes: Vec<Cid>,
}

#[derive(Clone, Copy, PartialEq)]
enum FactState {
    /// It no longer gives its slot a value.
    Past,
    Current,
    /// It is current, and so is a fact with another value.
    Conflict,
    /// A cause in another slot or entity, or one that this replica lacks.
    Elsewhere,
}

pub fn draw(context: &mut Context, options: &Graph) -> Result<()> {
    let snapshot = context.snapshot(&options.moment)?;
    let attributes = match &options.attribute {
        Some(attribute) => vec![attribute.into()],
        None => snapshot.attributes_written(&options.entity)?,
    };
    let mut nodes = Vec::new();
    for attribute in attributes {
        nodes.extend(slot_nodes(&snapshot, &options.entity, &attribute)?);
    }
    let numbers = number_with_causes(&mut nodes);

    let notation = match options.syntax {
        Syntax::Dot => DOT,
        Syntax::Mermaid => MERMAID,
    };
    context.out.line(notation.opening)?;
    for (number, node) in (1..).zip(&nodes) {
        context.out.line(&(notation.node)(number, node))?;
    }
    for node in &nodes {
        for cause in &node.causes {
            let from = numbers[cause];
            let to = numbers[&node.fact];
            context
                .out
                .line(&format!("  f{from} {} f{to}", notation.arrow))?;
        }
    }
    context.out.line(notation.closing)
}

/// Numbers the facts from 1, and adds a node for each cause that has none.
fn number_with_causes(nodes: &mut Vec<Node>) -> BTreeMap<Cid, usize> {
    let facts = nodes.iter().map(|node| node.fact.clone());
    let mut numbers: BTreeMap<Cid, usize> = facts.zip(1..).collect();
    let causes: Vec<Cid> = nodes.iter().flat_map(|node| node.causes.clone()).collect();
    for cause in causes {
        if numbers.contains_key(&cause) {
            continue;
        }
        nodes.push(Node {
            fact: cause.clone(),
            lines: vec![short_id(&cause.to_string())],
            state: FactState::Elsewhere,
            causes: Vec::new(),
        });
        numbers.insert(cause, nodes.len());
    }
    numbers
}

/// A node for each fact in the history of one slot, causes first.
fn slot_nodes(snapshot: &Snapshot, entity: &str, attribute: &Value) -> Result<Vec<Node>> {
    let query =
        Query::new("?- sys::current(entity: $entity, attribute: $attribute, value: V, fact: F).");
    let current: Vec<(Value, Cid)> = snapshot
        .query(query.param("entity", entity).param("attribute", attribute))?
        .deserialize()?;
    let is_conflict = current.iter().any(|(value, _)| *value != current[0].0);
    let winner = snapshot.get(entity, attribute)?;
    let name = short(&Cell::from(attribute).shown());

    let mut nodes: Vec<Node> = Vec::new();
    for revision in snapshot.history(entity, attribute)? {
        let author = short_id(&revision.author.to_string());
        let written = format!("{author} at {}", Cell::Time(revision.time).shown());
        // A fact that was written more than once has one box, with a line for each write.
        if let Some(node) = nodes.last_mut()
            && node.fact == revision.fact
        {
            node.lines.push(written);
            continue;
        }
        let state = match current.iter().any(|(_, fact)| *fact == revision.fact) {
            true if is_conflict => FactState::Conflict,
            true => FactState::Current,
            false => FactState::Past,
        };
        let value = match &revision.value {
            Some(value) => short(&value.to_string()),
            None => "(removed)".to_owned(),
        };
        let mut lines = vec![format!("{name}: {value}")];
        if state == FactState::Conflict {
            let outcome = if revision.value == winner {
                "wins"
            } else {
                "loses"
            };
            lines.push(format!("conflict: {outcome}"));
        }
        lines.push(written);
        nodes.push(Node {
            fact: revision.fact,
            lines,
            state,
            causes: revision.causes,
        });
    }
    Ok(nodes)
}

fn short(text: &str) -> String {
    match text.char_indices().nth(SHOWN_LETTERS) {
        Some((end, _)) => format!("{}…", harmless(&text[..end])),
        None => harmless(text).into_owned(),
    }
}

fn short_id(id: &str) -> String {
    format!("…{}", &id[id.len().saturating_sub(SHOWN_ID_LETTERS)..])
}

/// How a drawing is written in one language.
struct Notation {
    opening: &'static str,
    /// The line for a node with this number.
    node: fn(usize, &Node) -> String,
    arrow: &'static str,
    closing: &'static str,
}

const DOT: Notation = Notation {
    opening: "digraph {\n  node [shape=box]",
    node: dot_node,
    arrow: "->",
    closing: "}",
};

fn dot_node(number: usize, node: &Node) -> String {
    let escape = |line: &String| {
        line.replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
    };
    let lines: Vec<String> = node.lines.iter().map(escape).collect();
    let style = match node.state {
        FactState::Past => "",
        FactState::Current => ", style=bold",
        FactState::Conflict => ", style=bold, color=red",
        FactState::Elsewhere => ", style=dashed",
    };
    format!("  f{number} [label=\"{}\"{style}]", lines.join("\\n"))
}

const MERMAID: Notation = Notation {
    opening: "flowchart TD",
    node: mermaid_node,
    arrow: "-->",
    closing: "  classDef current stroke-width:3px
  classDef conflict stroke-width:3px,stroke:red
  classDef elsewhere stroke-dasharray:4",
};

fn mermaid_node(number: usize, node: &Node) -> String {
    // Mermaid reads markup inside a label, so all that is not known to be safe goes by its code.
    let escape = |letter: char| {
        if letter.is_alphanumeric() || " .,:-…".contains(letter) {
            letter.to_string()
        } else {
            format!("#{};", u32::from(letter))
        }
    };
    let lines: Vec<String> = node
        .lines
        .iter()
        .map(|line| line.chars().map(escape).collect())
        .collect();
    let class = match node.state {
        FactState::Past => "",
        FactState::Current => ":::current",
        FactState::Conflict => ":::conflict",
        FactState::Elsewhere => ":::elsewhere",
    };
    format!("  f{number}[\"{}\"]{class}", lines.join("<br>"))
}
