//! Finding the process that holds a lock on a file.
//!
//! redb's locks belong to open files and not to processes, so the system names no owner for them.
//! But Linux lists the locks of each open file in `/proc/PID/fdinfo`:
//!
//! ```text
//! lock:   1: OFDLCK ADVISORY  WRITE -1 fe:00:1835 0 319
//!                             kind     inode      first and last byte
//! ```
//!
//! That needs no help from the holder, which may be of any version. Only the same user and root may
//! read it, though. So a writer also locks the byte [`NAME_BASE`] + its process ID, which everybody
//! sees in `/proc/locks`. Other systems have no `/proc`, and there the holder stays unknown.

use std::path::Path;
use std::{fmt, fs};

/// Far beyond any file's end, and below the bytes that redb locks.
pub const NAME_BASE: u64 = 1 << 61;
/// How much of a command is shown.
const MOST_COMMAND_CHARACTERS: usize = 200;

/// Whom a replica waits for. It prints as the end of a sentence such as "waiting for …".
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// The ID of the process, which may be this one. Only Linux tells that of another.
    pub process: Option<u32>,
    /// The start of another process's command line.
    pub command: Option<String>,
    /// Whether the process is stopped, as by Ctrl-Z or a debugger.
    pub is_stopped: bool,
}

impl fmt::Display for Holder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(process) = self.process else {
            return formatter.write_str("another user of the replica");
        };
        if process == std::process::id() {
            return formatter.write_str("another transaction in this process");
        }
        write!(formatter, "process {process}")?;
        if let Some(command) = &self.command {
            write!(formatter, " ({command})")?;
        }
        if self.is_stopped {
            write!(
                formatter,
                ", which is stopped; resume it with `fg` or `kill -CONT {process}`, or end it \
                 with `kill -9 {process}`"
            )?;
        }
        Ok(())
    }
}

/// How much a process's locks are in the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hold {
    /// It has the file open, which keeps out only a process that wants the file to itself.
    Open,
    /// It is writing, or has locked the file's header or all of the file.
    Blocking,
}

impl Holder {
    pub(crate) fn this_process() -> Holder {
        Holder {
            process: Some(std::process::id()),
            ..Holder::default()
        }
    }

    /// Another process with at least such a hold on `path`. Of several it is the one that is most
    /// in the way, and then one that is stopped, since the others may be waiting for that too.
    pub(crate) fn of(path: &Path, least: Hold) -> Option<Holder> {
        let file = identity(path)?;
        let mut holders = Vec::new();
        let mut hidden = Vec::new();
        for process in other_processes() {
            match hold_of(process, file) {
                Ok(Some(hold)) if hold >= least => holders.push((hold, Holder::describe(process))),
                Ok(_) => {}
                Err(_) => hidden.push(process),
            }
        }
        // A writer in a container names itself by an ID that means another process here. So its
        // word is taken only for a process that cannot be looked into.
        if let Some(process) = named_writer(file).filter(|process| hidden.contains(process)) {
            holders.push((Hold::Blocking, Holder::describe(process)));
        }
        let worst = holders
            .into_iter()
            .max_by_key(|(hold, holder)| (*hold, holder.is_stopped));
        worst.map(|(_, holder)| holder)
    }

    fn describe(process: u32) -> Holder {
        let read = |name: &str| {
            let bytes = fs::read(format!("/proc/{process}/{name}")).unwrap_or_default();
            String::from_utf8_lossy(&bytes).into_owned()
        };
        // The state follows the program's name, which is in brackets and may hold any character.
        let status = read("stat");
        let state = status.rsplit_once(") ").map_or("", |(_, rest)| rest);
        Holder {
            process: Some(process),
            command: shorten(&read("cmdline")),
            is_stopped: state.starts_with(['T', 't']),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity {
    device: u64,
    inode: u64,
}

#[cfg(target_os = "linux")]
fn identity(path: &Path) -> Option<Identity> {
    use std::os::unix::fs::MetadataExt;

    let metadata = path.metadata().ok()?;
    Some(Identity {
        device: metadata.dev(),
        inode: metadata.ino(),
    })
}

#[cfg(not(target_os = "linux"))]
fn identity(_: &Path) -> Option<Identity> {
    None
}

fn other_processes() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .filter(|process| *process != std::process::id())
}

/// It fails if the process may not be looked into.
fn hold_of(process: u32, file: Identity) -> std::io::Result<Option<Hold>> {
    let mut strongest = None;
    for entry in fs::read_dir(format!("/proc/{process}/fdinfo"))? {
        let entry = entry?;
        let info = match fs::read_to_string(entry.path()) {
            Ok(info) => info,
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                return Err(error);
            }
            // The process has closed it meanwhile.
            Err(_) => continue,
        };
        let locks = info.lines().filter_map(|line| line.strip_prefix("lock:"));
        let hold = locks_on(file, locks).map(Lock::hold).max();
        // A lock's line numbers devices in its own way, so the open file is asked for that.
        let opened = Path::new(&format!("/proc/{process}/fd")).join(entry.file_name());
        if hold > strongest && identity(&opened) == Some(file) {
            strongest = hold;
        }
    }
    Ok(strongest)
}

fn named_writer(file: Identity) -> Option<u32> {
    let locks = fs::read_to_string("/proc/locks").ok()?;
    locks_on(file, locks.lines())
        .find_map(|lock| lock.start.checked_sub(NAME_BASE)?.try_into().ok())
}

#[derive(Clone, Copy)]
struct Lock {
    is_exclusive: bool,
    inode: u64,
    start: u64,
}

impl Lock {
    /// `None` also for a lock that is only waited for, whose line has an arrow as a further word.
    fn parse(line: &str) -> Option<Lock> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let [_, _, _, kind, _, file, start, _] = words[..] else {
            return None;
        };
        Some(Lock {
            is_exclusive: kind == "WRITE",
            inode: file.rsplit(':').next()?.parse().ok()?,
            start: start.parse().ok()?,
        })
    }

    fn hold(self) -> Hold {
        if self.is_exclusive || self.start == 0 {
            Hold::Blocking
        } else {
            Hold::Open
        }
    }
}

fn locks_on<'a>(
    file: Identity,
    lines: impl Iterator<Item = &'a str>,
) -> impl Iterator<Item = Lock> {
    lines
        .filter_map(Lock::parse)
        .filter(move |lock| lock.inode == file.inode)
}

/// A command line up to its first word that is neither a flag nor a flag's value, such as a
/// subcommand or a script. The rest may hold values or a ticket, which must not reach a log.
fn shorten(command_line: &str) -> Option<String> {
    let mut words = command_line.split_terminator('\0');
    let mut shown = words.next()?.rsplit('/').next()?.to_owned();
    let mut follows_flag = false;
    for word in words.by_ref() {
        shown.push(' ');
        shown.push_str(word);
        let is_flag = word.starts_with('-');
        if !is_flag && !follows_flag {
            break;
        }
        follows_flag = is_flag && !word.contains('=');
    }
    if words.next().is_some() {
        shown.push_str(" …");
    }
    let harmless = shown.chars().filter(|letter| !letter.is_control());
    Some(harmless.take(MOST_COMMAND_CHARACTERS).collect())
}

#[cfg(test)]
mod tests {
    use super::shorten;

    #[test]
    fn a_command_is_shown_without_its_values() {
        for (line, shown) in [
            ("/bin/pomo\0compact\0", Some("pomo compact")),
            ("pomo\0--db\0d\0set\0e\0pin\0x\0", Some("pomo --db d set …")),
            ("pomo\0--db=d\0join\0ticket\0", Some("pomo --db=d join …")),
            ("app\x1b[2J\0", Some("app[2J")),
            ("", None),
        ] {
            assert_eq!(shorten(line).as_deref(), shown);
        }
    }
}
