//! Handling signals in place of their default effects. SIGHUP is left alone, so that `nohup` works.

use std::time::Duration;
use std::{io, thread};

use pomodb::{ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// SIGINT.
    Interrupt,
    /// SIGTERM.
    Stop,
    /// SIGCONT: the process goes on after it was suspended.
    Resumed,
}

/// A runtime on the calling thread, for signals and sockets.
pub fn runtime() -> Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(failed)
}

fn failed(error: io::Error) -> pomodb::Error {
    ErrorKind::Io.error(format!("cannot wait for signals and sockets: {error}"))
}

/// Calls `handler` for each signal from now on, on a thread of its own. An interrupt counts as a
/// stop, and a second stop ends the process at once.
///
/// The first ends it too, if it is still there after `grace`. Some waits cannot be cancelled, such
/// as one for a full pipe, and what has been acknowledged is durable whenever the process ends.
pub fn handle(grace: Duration, handler: impl Fn(Signal) + Send + 'static) -> Result<()> {
    let mut is_stopping = false;
    handle_raw(move |signal| match signal {
        Signal::Resumed => handler(Signal::Resumed),
        Signal::Interrupt | Signal::Stop => {
            if is_stopping {
                std::process::exit(1);
            }
            is_stopping = true;
            let _ = thread::Builder::new().spawn(move || {
                thread::sleep(grace);
                std::process::exit(0);
            });
            handler(Signal::Stop);
        }
    })
}

/// Like [`handle`], but passes each signal on as it is, for a caller that outlives an interrupt.
pub fn handle_raw(mut handler: impl FnMut(Signal) + Send + 'static) -> Result<()> {
    let runtime = runtime()?;
    // Listening starts here and not on the thread, so that no signal is missed once this returns.
    let mut next = runtime.block_on(async { listen() }).map_err(failed)?;
    let run = move || loop {
        handler(runtime.block_on(next()));
    };
    thread::Builder::new()
        .name("signals".to_owned())
        .spawn(run)
        .map_err(failed)?;
    Ok(())
}

/// Starts listening, and returns a function that waits for the next signal.
#[cfg(unix)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut resume = signal(SignalKind::from_raw(libc::SIGCONT))?;
    Ok(async move || {
        tokio::select! {
            _ = interrupt.recv() => Signal::Interrupt,
            _ = terminate.recv() => Signal::Stop,
            _ = resume.recv() => Signal::Resumed,
        }
    })
}

#[cfg(windows)]
fn listen() -> io::Result<impl AsyncFnMut() -> Signal> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move || match interrupt.recv().await {
        Some(()) => Signal::Interrupt,
        None => Signal::Stop,
    })
}
