//! Running a program once: `pomo query` and `pomo sql`.

use std::ffi::OsStr;
use std::path::Path;
use std::time::{Duration, Instant};

use pomodb::{Document, Error, ErrorKind, Language, Result, Rows};

use crate::arguments::{Format, Program, Query, Question};
use crate::context::Context;
use crate::input::{Text, operations, value};
use crate::output::{Cell, Output, json_document, json_object};
use crate::results;
use crate::results::cells;

/// The library's query for a program and the flags that go with it.
fn build(context: &Context, options: &Program) -> Result<pomodb::Query> {
    let mut query = match &options.file {
        Some(file) => {
            let text = context.read(file)?;
            let name = text.name.clone();
            pomodb::Query::new(text.into_program()?).named(name)
        }
        None => pomodb::Query::new(options.program.as_deref().unwrap_or_default()),
    };
    // `#use "name.dl"` is a file beside the program. Any other name is a module in the space.
    let folder = options
        .file
        .as_deref()
        .and_then(Path::parent)
        .unwrap_or(Path::new(""))
        .to_owned();
    let encoding = context.global.encoding;
    query = query.module_loader(move |name| {
        if !name.ends_with(".dl") {
            return Ok(None);
        }
        let module = Text::read(&folder.join(name), encoding)?.into_program()?;
        Ok(Some(module))
    });

    for (name, text) in &options.parameters {
        let value =
            value::parse(text).map_err(|error| error.context(format_args!("in --param {name}")))?;
        query = query.param(name, value);
    }
    query = query.cancel_on(&context.cancel);
    for gate in &options.allow {
        query = query.allow(*gate);
    }
    if let Some(timeout) = options.timeout {
        query = query.timeout(timeout);
    }
    if let Some(bytes) = options.memory {
        query = query.memory_limit(bytes);
    }
    Ok(query)
}

pub fn build_question(context: &Context, question: &Question) -> Result<pomodb::Query> {
    Ok(build(context, &question.program)?.language(question.lang))
}

/// Names the missing flag if a program that is not PomoLogic starts as another language does.
pub fn suggest_language(question: &Question, error: Error) -> Error {
    if question.lang != Language::Logic || error.kind() != ErrorKind::Parse {
        return error;
    }
    let file = question.program.file.as_deref();
    let extension = file.and_then(Path::extension).and_then(OsStr::to_str);
    let first_word = question
        .program
        .program
        .as_deref()
        .and_then(|text| text.split_whitespace().next());
    let clue = first_word.or(extension).unwrap_or_default().to_lowercase();
    match clue.as_str() {
        "select" | "from" | "with" | "values" | "sql" => error.context("SQL needs `--lang sql`"),
        start if start == "edn" || start.starts_with(['[', '{']) => {
            error.context("find/where needs `--lang edn`")
        }
        _ => error,
    }
}

fn print(context: &mut Context, rows: &Rows) -> Result<()> {
    context
        .out
        .rows(rows.columns(), rows.iter().map(|row| Ok(cells(row))))
}

/// Runs a script, prints the result of each query in it, and gives the number of rows that it
/// changed.
#[cfg(feature = "sql")]
pub fn execute(context: &mut Context, script: &Program) -> Result<u64> {
    let script = build(context, script)?;
    let executed = context.space_to_read()?.execute(script)?;
    for (position, rows) in executed.results.iter().enumerate() {
        if position > 0 && context.out.format != Format::Json {
            context.out.line("")?;
        }
        print(context, rows)?;
    }
    Ok(executed.changed)
}

pub fn query(context: &mut Context, options: &Query) -> Result<()> {
    let query = build_question(context, &options.question)?;
    let operations = match &options.with {
        Some(file) => Some(context.read(file)?),
        None => None,
    };
    let mut snapshot = context.snapshot(&options.moment)?;
    if let Some(mut text) = operations {
        snapshot = snapshot.what_if(|tx| operations::apply(&mut text, tx, |_, _| {}))?;
    }
    if options.explain {
        return context.out.text(&snapshot.explain(query)?);
    }
    let started = Instant::now();
    let mut rows = snapshot.query(query)?;
    let elapsed = started.elapsed();
    let count_before_limit = rows.len();
    results::order_and_limit(&mut rows, &options.order_by, options.limit)?;
    match &options.nest {
        Some(shape) => print_nested(&mut context.out, &rows.nest(shape)?)?,
        None => print(context, &rows)?,
    }
    if options.stats {
        // On a terminal, the figures are to stand below the rows.
        context.out.flush()?;
        note_stats(context, &rows, count_before_limit, elapsed);
    }
    Ok(())
}

fn print_nested(out: &mut Output, document: &Document) -> Result<()> {
    if out.format != Format::Json {
        let indented = serde_json::to_string_pretty(document).expect("a document is valid JSON");
        return out.text(&indented);
    }
    let Document::List(items) = document else {
        return out.line(&json_document(document));
    };
    // As everywhere, `json` gives each record a line.
    for item in items {
        out.line(&json_document(item))?;
    }
    Ok(())
}

fn note_stats(context: &Context, rows: &Rows, count: usize, elapsed: Duration) {
    let stats = rows.stats();
    let heads: Vec<String> = rows.heads().iter().map(ToString::to_string).collect();
    let microseconds = (elapsed.as_secs_f64() * 1e6).round();
    let fields = [
        ("rows", Cell::count(count as u64)),
        ("rows_read", Cell::count(stats.rows_read)),
        ("rows_derived", Cell::count(stats.rows_derived)),
        ("memory_bytes", Cell::count(stats.memory_bytes)),
        ("seconds", Cell::of(microseconds / 1e6)),
        ("heads", Cell::of(heads.join(","))),
    ];
    if context.out.format == Format::Json {
        context.note(&json_object(fields.iter().map(|(name, cell)| (name, cell))));
        return;
    }
    for (name, cell) in &fields {
        context.note(&format!("{name:<14}{}", cell.shown()));
    }
}
