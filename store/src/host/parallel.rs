//! Using a second core for the length of one call.

use std::sync::LazyLock;
use std::thread;

use pomodb_core::{ErrorKind, Result};

/// It tries a thread out, so that a process at its limit of them does the work alone.
pub fn is_possible() -> bool {
    static HAS_CORES: LazyLock<bool> =
        LazyLock::new(|| thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));
    cfg!(feature = "threads")
        && *HAS_CORES
        && thread::Builder::new()
            .spawn(|| ())
            .is_ok_and(|trial| trial.join().is_ok())
}

/// Runs `there` on a thread of its own while `here` runs on this one.
pub fn join<A, B: Send>(
    here: impl FnOnce() -> A,
    there: impl FnOnce() -> B + Send,
) -> Result<(A, B)> {
    thread::scope(|scope| {
        let spawned = thread::Builder::new()
            .name("pomo helper".to_owned())
            .spawn_scoped(scope, there);
        let spawned = spawned.map_err(|error| {
            ErrorKind::Io
                .error(format!("cannot start a thread: {error}"))
                .with_source(error)
        })?;
        Ok((
            here(),
            spawned
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        ))
    })
}

/// Each item's outcome, in order. `few` items are not worth a thread.
pub fn map<T: Send, U: Send>(
    mut items: Vec<T>,
    few: usize,
    each: impl Fn(T) -> U + Sync,
) -> Result<Vec<U>> {
    if items.len() <= few || !is_possible() {
        return Ok(items.into_iter().map(each).collect());
    }
    let all = |items: Vec<T>| items.into_iter().map(&each).collect::<Vec<U>>();
    let later = items.split_off(items.len() / 2);
    let (mut first, mut second) = join(|| all(items), || all(later))?;
    first.append(&mut second);
    Ok(first)
}
