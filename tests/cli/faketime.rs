//! Running `pomo` under a wrong clock, by libfaketime.
//!
//! The library is loaded directly. The `faketime` command would stay between us and a process that
//! is to be killed, and it fails if a killed one with its process ID has left a semaphore behind.

use std::process::Command;
use std::sync::LazyLock;

use crate::support::eventually;

static LIBRARY: LazyLock<String> = LazyLock::new(|| {
    eventually(|| {
        let mut command = Command::new("faketime");
        command.args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]);
        let output = command.output().expect("faketime is installed");
        let path = String::from_utf8(output.stdout).unwrap();
        output.status.success().then(|| path.trim().to_owned())
    })
});

/// The caller says in the environment what the clock is to read.
pub fn preload(command: &mut Command) -> &mut Command {
    command
        .env("LD_PRELOAD", &*LIBRARY)
        .env("DONT_FAKE_MONOTONIC", "1")
}

/// Removes what the library leaves behind in a process that has been killed.
pub fn clean_up_after(process: u32) {
    for name in ["sem.faketime_sem", "faketime_shm"] {
        let _ = std::fs::remove_file(format!("/dev/shm/{name}_{process}"));
    }
}
