//! CAR files, of two kinds. A bundle holds a space's commits, still signed and encrypted. An export
//! holds its facts, unencrypted.

use std::fs::File;
use std::io;
use std::io::{IsTerminal, Seek, Write};
use std::path::Path;

use pomodb::{Applied, AsOf, Cid, ErrorKind, Result, Snapshot};

use crate::arguments::{BundleCommand, Moment};
use crate::context::Context;
use crate::messages::{list, unreadable};
use crate::output::Cell;
use crate::ownership;

pub fn bundle(context: &mut Context, command: BundleCommand) -> Result<()> {
    match command {
        BundleCommand::Create { file, since } => create_bundle(context, &file, &since),
        BundleCommand::Apply { file } => apply_bundle(context, &file),
    }
}

fn create_bundle(context: &mut Context, file: &Path, since: &[String]) -> Result<()> {
    let snapshot = context.space()?.snapshot()?;
    let since = since.iter().map(|commit| commit.trim().parse());
    let since: Vec<Cid> = since.collect::<Result<_>>()?;
    for commit in &since {
        // The other device may well have commits that this one lacks, so that is no error.
        if let Err(error) = snapshot.as_of(AsOf::Commits(vec![commit.clone()]))
            && error.kind() == ErrorKind::NotFound
        {
            context.note(&format!(
                "this space has no commit {commit}, so that leaves nothing out"
            ));
        }
    }
    write(context, file, "commits", |writer| {
        snapshot.write_bundle(&since, writer)
    })
}

fn apply_bundle(context: &mut Context, file: &Path) -> Result<()> {
    let opened = open(file)?;
    let replica = context.replica()?;
    let applied =
        context.noting_losses(|context| replica.apply_bundle(&context.global.space, opened));
    let Applied {
        space, new_commits, ..
    } = applied.map_err(|error| match error.kind() {
        ErrorKind::MissingParent => error.context("an earlier bundle must come first"),
        ErrorKind::Car => error.context(file.display()),
        _ => error,
    })?;
    if space.role()?.is_none() {
        context.note(
            "this device is not a member of the bundle's space, so it cannot read what is new",
        );
    }
    context.out.record(vec![
        ("space", Cell::of(space.name())),
        ("commits", Cell::count(new_commits)),
    ])
}

pub fn export(context: &mut Context, file: &Path, moment: &Moment) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    write(context, file, "facts", |writer| {
        snapshot.export_facts(writer)
    })?;
    context.out.flush()?;
    let left_out = beyond_facts(&snapshot)?;
    if !left_out.is_empty() {
        context.note(&format!(
            "this export leaves out {}; `pomo bundle create FILE` keeps everything",
            list(&left_out)
        ));
    }
    Ok(())
}

/// What the space has besides facts that count. With one device, nobody is left to tell apart.
fn beyond_facts(snapshot: &Snapshot) -> Result<Vec<String>> {
    let mut phrases = Vec::new();
    if snapshot.query("?- sys::commit(author: Author).")?.len() > 1 {
        phrases.push("the author and time of each write".to_owned());
    }
    if snapshot.members()?.len() > 1 {
        phrases.push("the members".to_owned());
    }
    if snapshot.stats().void > 0 {
        phrases.push("the void writes of revoked devices".to_owned());
    }
    Ok(phrases)
}

pub fn import(context: &mut Context, file: &Path) -> Result<()> {
    let opened = open(file)?;
    let facts = context
        .space()?
        .import_facts(opened)
        .map_err(|error| error.context(file.display()))?;
    context.out.record(vec![("facts", Cell::count(facts))])
}

/// Opens a file, or standard input for `-`.
fn open(file: &Path) -> Result<File> {
    let opened = if file.as_os_str() == "-" {
        spool_standard_input()
    } else {
        File::open(file)
    };
    opened.map_err(|error| unreadable(&file.display().to_string(), &error))
}

/// Standard input is read to its end first, so that a slow pipe holds no lock.
fn spool_standard_input() -> io::Result<File> {
    let mut spool = tempfile::tempfile()?;
    io::copy(&mut io::stdin().lock(), &mut spool)?;
    spool.rewind()?;
    Ok(spool)
}

/// Lets `fill` write a file, or standard output for `-`. For a file, the count that it returns is
/// printed under the name `counted`.
fn write(
    context: &mut Context,
    file: &Path,
    counted: &str,
    fill: impl FnOnce(&mut dyn Write) -> Result<u64>,
) -> Result<()> {
    if file.as_os_str() != "-" {
        let count = write_file(file, &context.global.db, fill)?;
        return context.out.record(vec![(counted, Cell::count(count))]);
    }
    if io::stdout().is_terminal() {
        let message = "a CAR file is not text; name a file, or pipe it somewhere";
        return Err(ErrorKind::File.error(message));
    }
    fill(&mut io::stdout().lock())?;
    Ok(())
}

/// A file gets its name only once it is whole and durable, so a failure leaves an older backup as
/// it was.
fn write_file(
    file: &Path,
    replica_directory: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<u64>,
) -> Result<u64> {
    let failed = |error: io::Error| {
        ErrorKind::File.error(format!("cannot write {}: {error}", file.display()))
    };
    // A symbolic link stays, and the file that it points to is replaced.
    let target = file.canonicalize().unwrap_or_else(|_| file.to_owned());
    // A device or a named pipe must be written to, and not replaced.
    if target.metadata().is_ok_and(|existing| !existing.is_file()) {
        return fill(&mut File::create(file).map_err(failed)?);
    }
    let folder = match target.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    if folder.canonicalize().ok() == replica_directory.canonicalize().ok() {
        let message = "that is the replica's own directory; write the file somewhere else";
        return Err(ErrorKind::File.error(message));
    }

    let mut draft = tempfile::NamedTempFile::new_in(folder).map_err(failed)?;
    let count = fill(&mut draft)?;
    ownership::prepare_to_replace(draft.as_file(), &target, replica_directory);
    draft.as_file().sync_all().map_err(failed)?;
    draft
        .persist(&target)
        .map_err(|refused| failed(refused.error))?;
    // This makes the new name durable too, but not every system can sync a directory.
    if let Ok(folder) = File::open(folder) {
        let _ = folder.sync_all();
    }
    Ok(count)
}
