//! Signals, instead of their default effects. SIGHUP is left alone, so that `nohup` works.

use std::{io, thread};

use pomodb::{ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// SIGINT.
    Interrupt,
    /// SIGTERM.
    Stop,
    /// SIGCONT: the process has been frozen.
    Thawed,
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(failed)
}

fn failed(error: io::Error) -> pomodb::Error {
    ErrorKind::Io.error(format!("cannot wait for signals and sockets: {error}"))
}

/// Calls `handle` for each signal from now on, on a thread of its own. A second stop ends the process at once.
pub fn handle(handle: impl Fn(Signal) + Send + 'static) -> Result<()> {
    let mut is_stopping = false;
    each(move |signal| {
        if signal != Signal::Thawed && std::mem::replace(&mut is_stopping, true) {
            std::process::exit(1);
        }
        handle(if signal == Signal::Interrupt {
            Signal::Stop
        } else {
            signal
        });
    })
}

/// The same, for one who tells an interrupt from a stop, and goes on after it.
pub fn each(mut handle: impl FnMut(Signal) + Send + 'static) -> Result<()> {
    let runtime = runtime()?;
    let mut next = runtime.block_on(async { listen() }).map_err(failed)?;
    let run = move || loop {
        handle(runtime.block_on(next()));
    };
    thread::Builder::new()
        .name("signals".to_owned())
        .spawn(run)
        .map(drop)
        .map_err(failed)
}

#[cfg(unix)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    let mut thaw = signal(SignalKind::from_raw(libc::SIGCONT))?;
    Ok(async move || {
        tokio::select! {
            _ = interrupt.recv() => Signal::Interrupt,
            _ = terminate.recv() => Signal::Stop,
            _ = thaw.recv() => Signal::Thawed,
        }
    })
}

#[cfg(windows)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move || {
        interrupt
            .recv()
            .await
            .map_or(Signal::Stop, |()| Signal::Interrupt)
    })
}
