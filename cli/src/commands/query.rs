//! Running programs, once or live.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::mpsc;
use std::time::Instant;

use pomodb::{Changes, Document, Error, ErrorKind, Language, Result, Rows};

use crate::arguments::{Format, Program, Query, Question};
use crate::context::Context;
use crate::input::{Text, operations, value};
use crate::output::{Cell, json_document, json_object};
use crate::results::cells;
use crate::signals::Signal;
use crate::{results, signals};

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
        Ok(Some(
            Text::read(&folder.join(name), encoding)?.into_program()?,
        ))
    });
    for (name, text) in &options.parameters {
        query = query.param(
            name,
            value::parse(text).map_err(|error| error.context(format_args!("in --param {name}")))?,
        );
    }
    query = query.cancel_on(&context.cancel);
    query = options
        .allow
        .iter()
        .fold(query, |query, gate| query.allow(*gate));
    query = options
        .timeout
        .into_iter()
        .fold(query, pomodb::Query::timeout);
    Ok(options
        .memory
        .into_iter()
        .fold(query, pomodb::Query::memory_limit))
}

fn ask(context: &Context, question: &Question) -> Result<pomodb::Query> {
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
    match &*first_word.or(extension).unwrap_or_default().to_lowercase() {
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

/// Runs a script, prints the result of each query in it, and gives the number of rows that it changed.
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
    let query = ask(context, &options.question)?;
    let operations = options
        .with
        .as_ref()
        .map(|file| context.read(file))
        .transpose()?;
    let mut snapshot = context.snapshot(&options.moment)?;
    if let Some(mut text) = operations {
        snapshot = snapshot.what_if(|tx| operations::apply(&mut text, tx, |_, _| {}))?;
    }
    if options.explain {
        return context.out.text(&snapshot.explain(query)?);
    }
    let started = Instant::now();
    let mut rows = snapshot.query(query)?;
    let (seconds, count) = (started.elapsed().as_secs_f64(), rows.len());
    results::order_and_limit(&mut rows, &options.order_by, options.limit)?;
    match options
        .nest
        .as_ref()
        .map(|shape| rows.nest(shape))
        .transpose()?
    {
        // As everywhere, `json` gives each record a line.
        Some(Document::List(items)) if context.out.format == Format::Json => items
            .iter()
            .try_for_each(|item| context.out.line(&json_document(item)))?,
        Some(document) if context.out.format == Format::Json => {
            context.out.line(&json_document(&document))?
        }
        Some(document) => context
            .out
            .text(&serde_json::to_string_pretty(&document).expect("a document is valid JSON"))?,
        None => print(context, &rows)?,
    }
    if options.stats {
        context.out.flush()?;
        report(context, &rows, count, seconds);
    }
    Ok(())
}

fn report(context: &Context, rows: &Rows, count: usize, seconds: f64) {
    let (stats, heads) = (
        rows.stats(),
        rows.heads()
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>(),
    );
    let fields = [
        ("rows", Cell::count(count as u64)),
        ("rows_read", Cell::count(stats.rows_read)),
        ("rows_derived", Cell::count(stats.rows_derived)),
        ("memory_bytes", Cell::count(stats.memory_bytes)),
        ("seconds", Cell::of((seconds * 1e6).round() / 1e6)),
        ("heads", Cell::of(heads.join(","))),
    ];
    match context.out.format {
        Format::Json => context.note(&json_object(fields.iter().map(|(name, cell)| (name, cell)))),
        _ => fields
            .iter()
            .for_each(|(name, cell)| context.note(&format!("{name:<14}{}", cell.shown()))),
    }
}

pub fn watch(context: &mut Context, question: &Question) -> Result<()> {
    let (query, (fail, failed)) = (ask(context, question)?, mpsc::channel());
    let [on_signal, on_failure] = [context.cancel.clone(), context.cancel.clone()];
    signals::handle(move |signal| {
        if signal == Signal::Stop {
            on_signal.cancel()
        }
    })?;
    crate::follow::start(context.replica()?, move |error| {
        let _ = fail.send(error);
        on_failure.cancel();
    })?;
    match print_all(context, query) {
        Err(error) if error.kind() == ErrorKind::Cancelled => failed.try_recv().map_or(Ok(()), Err),
        outcome => outcome,
    }
}

fn print_all(context: &mut Context, query: pomodb::Query) -> Result<()> {
    for (position, changes) in context.space()?.watch(query)?.enumerate() {
        print_changes(context, &changes?, position == 0).and_then(|()| context.out.flush())?;
    }
    Ok(())
}

fn print_changes(context: &mut Context, changes: &Changes, is_first: bool) -> Result<()> {
    let columns = changes.added.columns();
    if context.out.format == Format::Json {
        return context.out.line(&results::changes_json(changes));
    }
    let names: Vec<&str> = ["epoch", "change"]
        .into_iter()
        .chain(columns.iter().map(String::as_str))
        .collect();
    let labelled = changes
        .removed
        .iter()
        .map(|row| ("removed", row))
        .chain(changes.added.iter().map(|row| ("added", row)));
    let mut rows = labelled.map(|(label, row)| {
        [
            vec![Cell::count(changes.epoch), Cell::of(label)],
            cells(row),
        ]
        .concat()
    });
    match context.out.format {
        Format::Csv if !is_first => rows.try_for_each(|row| context.out.csv_row(&row)),
        Format::Table if !is_first => context
            .out
            .line("")
            .and_then(|()| context.out.rows(&names, rows.map(Ok))),
        _ => context.out.rows(&names, rows.map(Ok)),
    }
}
