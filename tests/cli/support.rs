//! Running `pomo` in a directory of its own, and waiting for what it does.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value as Json;
use tempfile::TempDir;

/// A directory in which `pomo` runs, with its replica in the default place.
pub struct Device(TempDir);

impl Device {
    /// Without a replica.
    pub fn blank() -> Device {
        Device(tempfile::tempdir().unwrap())
    }

    pub fn new() -> Device {
        let device = Device::blank();
        device.run(&["init"]);
        device
    }

    /// A new member of this device's space, which it has fetched.
    pub fn member(&self, role: &str) -> Device {
        let member = Device::blank();
        member.run(&["init", "--empty"]);
        self.run(&["grant", &member.id(), "--role", role]);
        let space = self.space_id();
        member.run(&["join", &space, &self.serve().address]);
        // That port may be another test's by now.
        member.run(&[
            "peer",
            "remove",
            member.json(&["peer", "list"])[0]["address"]
                .as_str()
                .unwrap(),
        ]);
        member
    }

    /// A copy of the replica's files.
    pub fn copy(&self) -> Device {
        let copy = Device::blank();
        fs::create_dir(copy.path().join(".pomo")).unwrap();
        for file in fs::read_dir(self.path().join(".pomo"))
            .unwrap()
            .map(Result::unwrap)
            .filter(|file| file.path().is_file())
        {
            fs::copy(
                file.path(),
                copy.path().join(".pomo").join(file.file_name()),
            )
            .unwrap();
        }
        copy
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn file<'a>(&self, name: &'a str, content: impl AsRef<[u8]>) -> &'a str {
        fs::write(self.path().join(name), content).unwrap();
        name
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pomo"));
        command
            .args(arguments)
            .current_dir(self.path())
            .env_remove("POMO_DB");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn output(&self, arguments: &[&str], input: &str) -> Output {
        let mut child = self.command(arguments).spawn().unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(input.as_bytes())
            .unwrap();
        child.wait_with_output().unwrap()
    }

    #[track_caller]
    pub fn pipe(&self, arguments: &[&str], input: &str) -> String {
        let output = self.output(arguments, input);
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        self.pipe(arguments, "")
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> Vec<Json> {
        self.run(&[&["--format", "json"], arguments].concat())
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Standard error of a command that must succeed.
    #[track_caller]
    pub fn notes(&self, arguments: &[&str]) -> String {
        let output = self.output(arguments, "");
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{arguments:?}: {notes}");
        notes
    }

    /// Standard error of a command that must fail with status 1 and print no result.
    #[track_caller]
    pub fn fail(&self, arguments: &[&str]) -> String {
        let output = self.output(arguments, "");
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), &*output.stdout),
            (Some(1), &[][..]),
            "{arguments:?}: {error}"
        );
        error
    }

    pub fn id(&self) -> String {
        self.run(&["id"]).trim().to_owned()
    }

    pub fn space_id(&self) -> String {
        self.json(&["space", "list"])[0]["id"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    pub fn heads(&self) -> String {
        self.run(&["heads"])
    }

    /// Starts a command that goes on until it is stopped.
    pub fn start(&self, arguments: &[&str]) -> Running {
        self.spawn(&mut self.command(arguments))
    }

    pub fn spawn(&self, command: &mut Command) -> Running {
        let log = fs::File::create(self.path().join("log")).unwrap();
        let mut child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        Running {
            lines: BufReader::new(child.stdout.take().unwrap()),
            child,
            address: String::new(),
        }
    }

    /// Standard error of what was last started.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path().join("log")).unwrap()
    }

    pub fn serve(&self) -> Running {
        self.serve_with(&["--listen", "/ip4/127.0.0.1/tcp/0"])
    }

    pub fn serve_with(&self, flags: &[&str]) -> Running {
        self.start(&[&["serve"], flags].concat()).listening()
    }

    /// Makes commits that do not compress below this size.
    pub fn write_noise(&self, commits: usize, bytes: usize) {
        let commit = |_| {
            let noise: String = std::iter::repeat_with(fastrand::alphanumeric)
                .take(bytes * 27 / 20)
                .collect();
            let set = serde_json::json!({
                "op": "set", "entity": noise[..20], "attribute": "noise", "value": noise,
            });
            format!("{set}\n{{\"op\":\"commit\"}}\n")
        };
        self.pipe(
            &["apply", "-"],
            &(0..commits).map(commit).collect::<String>(),
        );
    }

    pub fn sync(&self, other: &Device) -> Json {
        self.json(&["sync", &other.serve().address]).remove(0)
    }
}

/// It is killed when dropped, so every test with a server is also a test of `kill -9`.
pub struct Running {
    child: Child,
    lines: BufReader<std::process::ChildStdout>,
    pub address: String,
}

impl Running {
    /// Waits for a daemon's first address.
    pub fn listening(mut self) -> Running {
        self.address = self
            .line()
            .strip_prefix("listening ")
            .expect("the daemon starts")
            .to_owned();
        self
    }

    /// How often its threads have gone to sleep, which they do after each time that they wake.
    /// Only Linux tells.
    pub fn context_switches(&self) -> u64 {
        if !cfg!(target_os = "linux") {
            return 0;
        }
        let tasks = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        // A thread may end between the listing and the reading.
        let statuses: String = tasks
            .filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok())
            .collect();
        assert!(statuses.contains("ctxt_switches:"), "{statuses}");
        statuses
            .lines()
            .filter_map(|line| line.split_once("ctxt_switches:"))
            .map(|(_, count)| count.trim().parse::<u64>().unwrap())
            .sum()
    }

    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.lines.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Sends SIGTERM, and returns the exit status.
    pub fn terminate(mut self) -> Option<i32> {
        self.signal("TERM");
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        crate::faketime::clean_up_after(self.child.id());
    }
}

pub fn data(name: &str) -> String {
    let root = PathBuf::from(
        std::env::var("POMO_TEST_DATA").expect("POMO_TEST_DATA names the folder of test data"),
    );
    root.join(name)
        .canonicalize()
        .unwrap()
        .to_str()
        .unwrap()
        .to_owned()
}

/// Tries until there is an answer. The limit only ends a test that has failed.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(answer) = attempt() {
            return answer;
        }
        assert!(
            started.elapsed() < Duration::from_secs(180),
            "it never happened"
        );
        std::thread::sleep(Duration::from_millis(20) + started.elapsed() / 20);
    }
}

#[track_caller]
pub fn in_step(devices: &[&Device]) {
    eventually(|| {
        let heads = devices[0].heads();
        devices[1..]
            .iter()
            .all(|device| device.heads() == heads)
            .then_some(())
    });
}
