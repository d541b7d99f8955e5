//! Before the daemon starts: its settings, its log, and being the only one.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

use pomodb::{ErrorKind, Result};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::arguments::{LogFormat, LogLevel, Serve};
use crate::context::Context;
use crate::ownership;

const CONFIG_FILE: &str = "config.toml";
const LOCK_FILE: &str = "serve.lock";
/// How long to wait for a daemon that may be stopping.
const LOCK_TIMEOUT: Duration = Duration::from_secs(5);
const LOCK_RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// The flags, and the config file where they say nothing.
pub fn settings(context: &Context, flags: Serve) -> Result<Serve> {
    let usual = context.global.db.join(CONFIG_FILE);
    let file = match &flags.config {
        Some(file) => file.clone(),
        None if usual.exists() => usual,
        None => return Ok(flags),
    };
    let mut text = context.read(&file)?;
    let mut settings: Serve = toml::from_str(&text.whole()?).map_err(|error| {
        ErrorKind::Config.error(format!("{}: {}", text.name, error.to_string().trim_end()))
    })?;
    // A relative path in the file starts from the file's own folder.
    settings.socket = settings
        .socket
        .map(|socket| file.parent().unwrap_or(Path::new("")).join(socket));
    let settings = flags.or(settings);
    // clap refuses the two as flags, but one or both may have come from the file.
    if !settings.only.is_empty() && !settings.host_for.is_empty() {
        return Err(ErrorKind::Config.error(format!(
            "{}: `only` would keep `host-for` from taking on any space; drop one",
            text.name
        )));
    }
    Ok(settings)
}

/// Starts the log, on standard error.
pub fn logging(settings: &Serve) {
    let level = match settings.log_level.unwrap_or(LogLevel::Info) {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug | LogLevel::Trace => LevelFilter::DEBUG,
    };
    let libp2p = if settings.log_level == Some(LogLevel::Trace) {
        LevelFilter::DEBUG
    } else {
        LevelFilter::OFF
    };
    let log = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let log = match settings.log_format {
        Some(LogFormat::Json) => log.json().flatten_event(true).boxed(),
        _ => log.boxed(),
    };
    // A target is a prefix, so "pomo" covers all of this project's crates.
    let targets = Targets::new()
        .with_target("pomo", level)
        .with_target("libp2p", libp2p);
    tracing_subscriber::registry()
        .with(log)
        .with(targets)
        .init();
}

/// Makes this the only daemon of the replica in `directory`, for as long as the file stays open.
/// The system releases the lock however the daemon ends.
pub fn lock(directory: &Path) -> Result<File> {
    let path = directory.join(LOCK_FILE);
    let started = Instant::now();
    let failed =
        |error: std::io::Error| ErrorKind::Io.error(format!("{path:?} could not be used: {error}"));
    let file = ownership::open_lock_file(&path).map_err(failed)?;
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
            Err(TryLockError::WouldBlock) if started.elapsed() < LOCK_TIMEOUT => {
                std::thread::sleep(LOCK_RETRY_INTERVAL)
            }
            Err(TryLockError::WouldBlock) => {
                return Err(ErrorKind::Locked.error(format!(
                    "a daemon is serving {directory:?} already; \
                     `pomo peer add` gives it another peer, and if it is stopped, `fg` or \
                     `kill -CONT` resumes it"
                )));
            }
        }
    }
}
