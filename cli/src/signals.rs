//! Signals, instead of their default effects. SIGHUP is left alone, so that `nohup` works.

use std::{io, thread};

use pomodb::Result;
use pomodb_core::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// SIGINT or SIGTERM. A second one ends the process at once.
    Stop,
    /// SIGCONT: the process has been frozen.
    Thawed,
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)
}

fn failed(error: io::Error) -> pomodb::Error {
    Kind::Io.error(format!("cannot wait for signals and sockets: {error}"))
}

/// Calls `handle` for each signal from now on, on a thread of its own.
pub fn handle(handle: impl Fn(Signal) + Send + 'static) -> Result<()> {
    let runtime = runtime()?;
    let mut next = runtime.block_on(async { listen() }).map_err(failed)?;
    let run = move || {
        let mut is_stopping = false;
        loop {
            let signal = runtime.block_on(next());
            if signal == Signal::Stop && std::mem::replace(&mut is_stopping, true) {
                std::process::exit(1);
            }
            handle(signal);
        }
    };
    thread::Builder::new().name("signals".to_owned()).spawn(run).map(drop).map_err(failed)
}

#[cfg(unix)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut thaw = signal(SignalKind::from_raw(libc::SIGCONT))?;
    Ok(async move || {
        tokio::select! {
            _ = interrupt.recv() => Signal::Stop,
            _ = terminate.recv() => Signal::Stop,
            _ = thaw.recv() => Signal::Thawed,
        }
    })
}

#[cfg(windows)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move || interrupt.recv().await.map_or(Signal::Stop, |()| Signal::Stop))
}
