//! What every command works with: the replica, the global flags, and the output.

use std::io;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pomodb::{Cancel, ErrorKind, Holder, Options, Replica, Result, Role, Sharing, Snapshot, Space};

use crate::arguments::{Format, Global, Moment};
use crate::input::Text;
use crate::losses::Losses;
use crate::output::{Output, harmless};
use crate::{results, waiting};

/// How often a progress bar is drawn again while it gets no further.
const PROGRESS_TICK: Duration = Duration::from_millis(250);

/// One run of a command. Results go to `out`, and notes and progress bars to standard error.
pub struct Context {
    pub global: Global,
    pub out: Output,
    /// Stops the command's queries.
    pub cancel: Cancel,
    /// Ends the waits of all threads for other processes, when a signal stops the command.
    pub stopping: Cancel,
    /// Told whom the command waits for.
    pub on_wait: fn(Option<&Holder>),
    /// Whether to leave out notes and progress bars.
    is_silent: bool,
    sharing: Sharing,
    /// Opened on first use, since some commands need none and others create it.
    replica: Option<Replica>,
}

impl Context {
    pub fn new(global: Global, only_reads: bool) -> Context {
        let sharing = if only_reads {
            Sharing::ReadOnly
        } else {
            Sharing::ReadWrite
        };
        Context {
            out: Output::new(global.format),
            global,
            cancel: Cancel::new(),
            stopping: Cancel::new(),
            on_wait: waiting::note,
            is_silent: false,
            sharing,
            replica: None,
        }
    }

    /// For a command on a replica that is open already, whose output nobody reads.
    pub fn silent(global: Global, replica: Replica) -> Context {
        Context {
            out: Output::to(io::sink(), Format::Json),
            is_silent: true,
            replica: Some(replica),
            ..Context::new(global, false)
        }
    }

    /// Opens the replica, and creates it if `create` is set and there is none.
    pub fn open(&mut self, create: bool) -> Result<Replica> {
        self.open_with(Options::new().create(create))
    }

    /// Opens the replica. If it is open already, `options` have no effect.
    pub fn open_with(&mut self, options: Options) -> Result<Replica> {
        if let Some(replica) = &self.replica {
            return Ok(replica.clone());
        }
        let options = self.with_waits(options).sharing(self.sharing);
        let replica = options.open(&self.global.db)?;
        self.replica = Some(replica.clone());
        Ok(replica)
    }

    /// The options, with how this command waits for other processes.
    pub fn with_waits(&self, options: Options) -> Options {
        let options = options.on_wait(self.on_wait).cancel_on(&self.stopping);
        match self.global.lock_timeout {
            Some(timeout) => options.lock_timeout(timeout).write_timeout(timeout),
            None => options,
        }
    }

    /// Lets go of a replica that is damaged, and so may well fail to close.
    pub fn close(&mut self) {
        if let Some(replica) = self.replica.take() {
            let _ = replica.close();
        }
    }

    /// The replica, which must exist.
    pub fn replica(&mut self) -> Result<Replica> {
        self.open(false)
    }

    /// The space that `--space` names.
    pub fn space(&mut self) -> Result<Space> {
        self.replica()?.space(&self.global.space)
    }

    /// The space, with a note if some of it cannot be read.
    pub fn space_to_read(&mut self) -> Result<Space> {
        let space = self.space()?;
        let pending = space.snapshot()?.stats().pending;
        if pending == 0 {
            return Ok(space);
        }
        match space.role()? {
            Some(Role::Relay) => {
                self.note("this device is a relay, so it has no key to read the space's facts")
            }
            None => self.note("this device is not a member, so it cannot read all of the space"),
            Some(_) => self.note(&format!(
                "{pending} commits cannot be read yet, and are left out; `pomo log` shows them"
            )),
        }
        Ok(space)
    }

    /// The space at the moment asked for, to read facts from.
    pub fn snapshot(&mut self, moment: &Moment) -> Result<Snapshot> {
        results::snapshot(&self.space_to_read()?, moment.as_of.as_deref())
    }

    /// Reads a file of text, or standard input for `-`, with the encoding of `--encoding`.
    pub fn read(&self, file: &Path) -> Result<Text> {
        Text::read(file, self.global.encoding)
    }

    /// Tells the person something, on standard error.
    pub fn note(&self, text: &str) {
        if !self.is_silent {
            let _ = writeln!(io::stderr(), "{}", harmless(text));
        }
    }

    /// Runs `work`, which takes in commits, and tells what those have made void. It may have stored
    /// some even if it fails.
    pub fn noting_losses<T>(&mut self, work: impl FnOnce(&Context) -> Result<T>) -> Result<T> {
        let replica = self.replica()?;
        let mut losses = Losses::from_now(&replica)?;
        let outcome = work(self);
        let news = losses.news(&replica).unwrap_or_default();
        match outcome {
            // Scripts look for an error's URI at the start of standard error.
            Err(error) if !news.is_empty() => {
                let message = format!("{}\n{}", error.message(), news.join("\n"));
                Err(error.kind().error(message))
            }
            outcome => {
                news.iter().for_each(|sentence| self.note(sentence));
                outcome
            }
        }
    }

    /// Prints an error on standard error. Unlike a note, it may have several lines.
    pub fn report(error: &pomodb::Error) {
        let lines: Vec<String> = error
            .to_string()
            .lines()
            .map(|line| harmless(line).into_owned())
            .collect();
        let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
    }

    /// A progress bar on standard error, if that is a terminal. It goes when it is dropped.
    pub fn progress(&self, label: &str, length: u64) -> ProgressBar {
        if self.is_silent {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {msg}")
            .expect("the template is valid");
        let bar = ProgressBar::new(length)
            .with_style(style)
            .with_prefix(harmless(label).into_owned())
            .with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(PROGRESS_TICK);
        }
        bar
    }

    /// Flushes the output and closes the replica.
    pub fn finish(mut self, outcome: Result<()>) -> Result<()> {
        let outcome = outcome.and(self.out.flush());
        // Writes are durable before this. Failing now would report as lost what is not.
        if let Some(replica) = self.replica.take()
            && let Err(error) = replica.close()
            && outcome.is_ok()
        {
            self.note(&format!(
                "all is stored, but the next open will be slower: {error}"
            ));
        }
        match outcome {
            // A reader such as `head` has seen enough.
            Err(error) if error.kind() == ErrorKind::File && self.out.is_abandoned() => Ok(()),
            outcome => outcome,
        }
    }
}
