//! Drawing an entity's causal history: a box for each fact, and an arrow to it from each of its causes.

use std::collections::BTreeMap;

use pomodb::{Cid, Query, Result, Snapshot, Value};

use crate::arguments::{Graph, Syntax};
use crate::context::Context;
use crate::output::{Cell, harmless};

/// Longer values are cut short.
const SHOWN_LETTERS: usize = 40;

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Past,
    Current,
    Conflict,
    /// A cause in another slot or entity, or one that this replica lacks.
    Elsewhere,
}

struct Node {
    lines: Vec<String>,
    standing: Standing,
    causes: Vec<Cid>,
}

pub fn draw(context: &mut Context, options: &Graph) -> Result<()> {
    let snapshot = context.snapshot(&options.moment)?;
    let attributes = match &options.attribute {
        Some(attribute) => vec![attribute.into()],
        None => snapshot.attributes_written(&options.entity)?,
    };
    let mut nodes: Vec<(Cid, Node)> = Vec::new();
    for attribute in attributes {
        nodes.extend(slot(&snapshot, &options.entity, &attribute)?);
    }
    let mut numbers: BTreeMap<Cid, usize> = nodes
        .iter()
        .map(|(fact, _)| fact.clone())
        .zip(1..)
        .collect();
    for cause in nodes
        .iter()
        .flat_map(|(_, node)| node.causes.clone())
        .collect::<Vec<_>>()
    {
        numbers.entry(cause.clone()).or_insert_with(|| {
            let lines = vec![format!("…{}", tail(&cause.to_string()))];
            nodes.push((
                cause,
                Node {
                    lines,
                    standing: Standing::Elsewhere,
                    causes: Vec::new(),
                },
            ));
            nodes.len()
        });
    }
    let arrows = nodes.iter().flat_map(|(fact, node)| {
        node.causes
            .iter()
            .map(|cause| (numbers[cause], numbers[fact]))
    });
    let (write, arrow, end): (fn(usize, &Node) -> String, _, _) = match options.syntax {
        Syntax::Dot => (dot, "->", "}"),
        Syntax::Mermaid => (mermaid, "-->", MERMAID_STYLES),
    };
    context.out.line(if options.syntax == Syntax::Dot {
        "digraph {\n  node [shape=box]"
    } else {
        "flowchart TD"
    })?;
    (1..)
        .zip(&nodes)
        .try_for_each(|(number, (_, node))| context.out.line(&write(number, node)))?;
    arrows
        .collect::<Vec<_>>()
        .into_iter()
        .try_for_each(|(from, to)| context.out.line(&format!("  f{from} {arrow} f{to}")))?;
    context.out.line(end)
}

fn slot(snapshot: &Snapshot, entity: &str, attribute: &Value) -> Result<Vec<(Cid, Node)>> {
    let query =
        Query::new("?- sys::current(entity: $entity, attribute: $attribute, value: V, fact: F).");
    let current: Vec<(Value, Cid)> = snapshot
        .query(query.param("entity", entity).param("attribute", attribute))?
        .deserialize()?;
    let (is_conflict, winner) = (
        current.iter().any(|(value, _)| *value != current[0].0),
        snapshot.get(entity, attribute)?,
    );
    let mut nodes: Vec<(Cid, Node)> = Vec::new();
    for revision in snapshot.history(entity, attribute)? {
        let written = format!(
            "…{} at {}",
            tail(&revision.author.to_string()),
            Cell::Time(revision.time).shown()
        );
        if let Some((_, node)) = nodes.last_mut().filter(|(fact, _)| *fact == revision.fact) {
            node.lines.push(written);
            continue;
        }
        let value = revision
            .value
            .as_ref()
            .map_or("(removed)".to_owned(), |value| short(&value.to_string()));
        let mut lines = vec![
            format!("{}: {value}", short(&Cell::from(attribute).shown())),
            written,
        ];
        let standing = match current.iter().any(|(_, fact)| *fact == revision.fact) {
            true if is_conflict => Standing::Conflict,
            true => Standing::Current,
            false => Standing::Past,
        };
        if standing == Standing::Conflict {
            lines.insert(
                1,
                format!(
                    "conflict: {}",
                    if revision.value == winner {
                        "wins"
                    } else {
                        "loses"
                    }
                ),
            );
        }
        nodes.push((
            revision.fact,
            Node {
                lines,
                standing,
                causes: revision.causes,
            },
        ));
    }
    Ok(nodes)
}

fn short(text: &str) -> String {
    harmless(
        &text
            .char_indices()
            .nth(SHOWN_LETTERS)
            .map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end])),
    )
    .into_owned()
}

/// IDs all start alike.
fn tail(id: &str) -> &str {
    &id[id.len().saturating_sub(6)..]
}

fn dot(number: usize, node: &Node) -> String {
    let escape = |line: &String| {
        line.replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
    };
    let style = [
        "",
        ", style=bold",
        ", style=bold, color=red",
        ", style=dashed",
    ][node.standing as usize];
    format!(
        "  f{number} [label=\"{}\"{style}]",
        node.lines
            .iter()
            .map(escape)
            .collect::<Vec<_>>()
            .join("\\n")
    )
}

const MERMAID_STYLES: &str = "  classDef current stroke-width:3px
  classDef conflict stroke-width:3px,stroke:red
  classDef elsewhere stroke-dasharray:4";

fn mermaid(number: usize, node: &Node) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || " .,:-…".contains(letter);
    let escape = |letter: char| {
        if is_plain(letter) {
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
    let class = ["", ":::current", ":::conflict", ":::elsewhere"][node.standing as usize];
    format!("  f{number}[\"{}\"]{class}", lines.join("<br>"))
}
