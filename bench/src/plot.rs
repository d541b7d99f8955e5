//! Drawing PomoDB's lead over each peer, or its loss, from tables as
//! [`Report`](crate::report::Report) prints them.

use std::fmt::Write;

use anyhow::{Result, ensure};

const ROW_HEIGHT: usize = 17;
/// Where a ratio of 1 lies, and the width of a factor of ten.
const EVEN: f64 = 590.0;
const DECADE: f64 = 75.0;

/// A figure such as `1,280 kB`, in seconds or bytes.
fn parse(cell: &str) -> Option<f64> {
    let (number, unit) = cell.split_once(' ').unwrap_or((cell, ""));
    let scales = [
        ("", 1.0),
        ("B", 1.0),
        ("kB", 1e3),
        ("MB", 1e6),
        ("s", 1.0),
        ("ms", 1e-3),
        ("µs", 1e-6),
    ];
    Some(
        number.replace(',', "").parse::<f64>().ok()?
            * scales.iter().find(|(known, _)| *known == unit)?.1,
    )
}

/// Each comparison, and how many times better PomoDB is.
fn leads(markdown: &str) -> Vec<(String, f64)> {
    let mut leads = Vec::new();
    let mut header = Vec::new();
    for line in markdown.lines() {
        let cells: Vec<&str> = line.trim_matches('|').split('|').map(str::trim).collect();
        if !line.starts_with('|') || header.is_empty() {
            header = if line.starts_with('|') {
                cells
            } else {
                Vec::new()
            };
        } else if header.get(1) == Some(&"PomoDB")
            && let Some(ours) = cells.get(1).and_then(|cell| parse(cell))
        {
            for (peer, theirs) in header
                .iter()
                .zip(&cells)
                .skip(2)
                .filter_map(|(peer, cell)| Some((peer, parse(cell)?)))
            {
                let lead = if cells[0].contains("a second") {
                    ours / theirs
                } else {
                    theirs / ours
                };
                leads.push((
                    format!("{}: {} · {peer}", header[0], cells[0].replace('`', "")),
                    lead,
                ));
            }
        }
    }
    leads
}

pub fn draw(markdown: &str) -> Result<String> {
    let leads = leads(markdown);
    ensure!(!leads.is_empty(), "no table compares PomoDB with a peer");
    let height = (leads.len() + 2) * ROW_HEIGHT;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"900\" height=\"{height}\" \
         font-family=\"sans-serif\" font-size=\"11\">"
    );
    writeln!(
        svg,
        "\n<rect width=\"900\" height=\"{height}\" fill=\"white\"/>"
    )?;
    writeln!(
        svg,
        "<text x=\"{}\" y=\"13\" text-anchor=\"end\">← PomoDB is worse</text>\
         <text x=\"{}\" y=\"13\">PomoDB is better →</text>",
        EVEN - 6.0,
        EVEN + 6.0
    )?;
    for (row, (label, lead)) in leads.iter().enumerate() {
        let y = (row + 2) * ROW_HEIGHT;
        let length = lead.log10().abs() * DECADE;
        let (x, colour, anchor, label_x) = if *lead >= 1.0 {
            (EVEN, "#2a7ab0", "start", EVEN + length + 4.0)
        } else {
            (EVEN - length, "#d0622a", "end", EVEN - length - 4.0)
        };
        let times = lead.max(1.0 / lead);
        write!(
            svg,
            r#"<text x="4" y="{y}">{}</text>"#,
            label.replace('&', "&amp;").replace('<', "&lt;")
        )?;
        write!(
            svg,
            r#"<rect x="{x:.0}" y="{}" width="{:.0}" height="12" fill="{colour}"/>"#,
            y - 10,
            length.max(1.0)
        )?;
        writeln!(
            svg,
            r#"<text x="{label_x:.0}" y="{y}" text-anchor="{anchor}">{times:.*}×</text>"#,
            usize::from(times < 10.0)
        )?;
    }
    Ok(svg + "</svg>")
}
