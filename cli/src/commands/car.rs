//! CAR files: bundles of sealed commits, and plain facts.

use std::fs::File;
use std::io;
use std::io::{IsTerminal, Seek, Write};
use std::path::Path;

use pomodb::{AsOf, Cid, ErrorKind, Result};

use crate::arguments::{BundleCommand, Moment};
use crate::context::Context;
use crate::output::Cell;

pub fn bundle(context: &mut Context, command: BundleCommand) -> Result<()> {
    match command {
        BundleCommand::Create { file, since } => {
            let (snapshot, since) = (
                context.space()?.snapshot()?,
                since.iter().map(|commit| commit.trim().parse()),
            );
            let since: Vec<Cid> = since.collect::<Result<_>>()?;
            for commit in &since {
                if snapshot
                    .as_of(AsOf::Commits(vec![commit.clone()]))
                    .is_err_and(|error| error.kind() == ErrorKind::NotFound)
                {
                    context.note(&format!(
                        "this space has no commit {commit}, so that leaves nothing out"
                    ));
                }
            }
            write(context, &file, "commits", |writer| {
                snapshot.write_bundle(&since, writer)
            })
        }
        BundleCommand::Apply { file } => {
            let applied = open(&file).and_then(|opened| {
                context
                    .replica()?
                    .apply_bundle(&context.global.space, opened)
            });
            let pomodb::Applied {
                space,
                new_commits: commits,
                ..
            } = applied.map_err(|error| match error {
                error if error.kind() == ErrorKind::MissingParent => {
                    error.context("an earlier bundle must come first")
                }
                error if error.kind() == ErrorKind::Car => error.context(file.display()),
                error => error,
            })?;
            if space.role()?.is_none() {
                context
                    .note("this device is not a member of the bundle's space, so it cannot read what is new");
            }
            context.out.record(vec![
                ("space", Cell::of(space.name())),
                ("commits", Cell::count(commits)),
            ])
        }
    }
}

pub fn export(context: &mut Context, file: &Path, moment: &Moment) -> Result<()> {
    let snapshot = context.snapshot(moment)?;
    write(context, file, "facts", |writer| {
        snapshot.export_facts(writer)
    })
}

pub fn import(context: &mut Context, file: &Path) -> Result<()> {
    let opened = open(file)?;
    let facts = context
        .space()?
        .import_facts(opened)
        .map_err(|error| error.context(file.display()))?;
    context.out.record(vec![("facts", Cell::count(facts))])
}

/// Standard input is read to its end first, so that a slow pipe holds no lock.
fn open(file: &Path) -> Result<File> {
    let spool = || {
        let mut spool = tempfile::tempfile()?;
        io::copy(&mut io::stdin().lock(), &mut spool)?;
        spool.rewind().map(|()| spool)
    };
    let opened = if file.as_os_str() == "-" {
        spool()
    } else {
        File::open(file)
    };
    opened
        .map_err(|error| ErrorKind::File.error(format!("cannot read {}: {error}", file.display())))
}

/// A file gets its name only once it is whole and durable, so a failure leaves an older backup as it was.
fn write(
    context: &mut Context,
    file: &Path,
    counted: &str,
    fill: impl FnOnce(&mut dyn Write) -> Result<u64>,
) -> Result<()> {
    let failed = |error: io::Error| {
        ErrorKind::File.error(format!("cannot write {}: {error}", file.display()))
    };
    if file.as_os_str() == "-" {
        if io::stdout().is_terminal() {
            return Err(
                ErrorKind::File.error("a CAR file is not text; name a file, or pipe it somewhere")
            );
        }
        return fill(&mut io::stdout().lock()).map(drop);
    }
    let target = file.canonicalize().unwrap_or_else(|_| file.to_owned());
    let count = if target.metadata().is_ok_and(|existing| !existing.is_file()) {
        fill(&mut File::create(file).map_err(failed)?)?
    } else {
        let folder = target
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        if folder.canonicalize().ok() == context.global.db.canonicalize().ok() {
            return Err(ErrorKind::File
                .error("that is the replica's own directory; write the file somewhere else"));
        }
        let mut draft = tempfile::NamedTempFile::new_in(folder).map_err(failed)?;
        let count = fill(&mut draft)?;
        draft
            .as_file()
            .sync_all()
            .and_then(|()| draft.persist(&target).map_err(|error| error.error))
            .map_err(failed)?;
        // Not every system can sync a directory.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        count
    };
    context.out.record(vec![(counted, Cell::count(count))])
}
