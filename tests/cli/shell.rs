//! `pomo shell`, from a pipe and on a terminal.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use crate::support::Device;

#[test]
fn entries_of_every_language_run_until_one_fails() {
    let script = ".format json
        CREATE TABLE t (k INTEGER PRIMARY KEY,
                        v TEXT); -- two lines
        INSERT INTO t VALUES (1, 'a;
b');
        .param k=1
        twice(k: K * 2) :- t(k: K).
        ?- twice(k: K),
           K > $k.
        [:find ?v
         :where [_ :v ?v]]
        .as-of 2
        SELECT count(*) AS n FROM t;
        .tables
        SELEC 1;
        SELECT 2;";
    let output = Device::new().output(&["shell"], script);
    let printed = "{\"K\":2}\n{\"v\":\"a;\\nb\"}\n{\"n\":0}\n{\"Name\":\"t\",\"Kind\":\"table\"}\n";
    assert_eq!(
        (
            String::from_utf8(output.stdout).unwrap().as_str(),
            output.status.code()
        ),
        (printed, Some(1))
    );
    assert!(output.stderr.starts_with(b"error://query/parse"));
}

/// The shell on a pseudo-terminal, which `script` of util-linux provides.
pub struct Terminal(Child);

impl Terminal {
    pub fn new(device: &Device) -> Terminal {
        let mut script = Command::new("timeout");
        script.args([
            "60",
            "script",
            "-qec",
            &format!("exec '{}' shell", env!("CARGO_BIN_EXE_pomo")),
            "/dev/null",
        ]);
        let script = script
            .current_dir(device.path())
            .env("TERM", "xterm")
            .env_remove("POMO_DB");
        let mut terminal = Terminal(
            script
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        terminal.answers("", &["main> "]);
        terminal
    }

    /// Types some keys, and waits until each of the texts has been shown.
    #[track_caller]
    pub fn answers(&mut self, keys: &str, texts: &[&str]) {
        self.0
            .stdin
            .as_mut()
            .unwrap()
            .write_all(keys.as_bytes())
            .unwrap();
        for text in texts {
            let mut shown = Vec::new();
            let mut byte = [0];
            while !shown.ends_with(text.as_bytes()) {
                let read = self.0.stdout.as_mut().unwrap().read(&mut byte).unwrap();
                assert_eq!(
                    read,
                    1,
                    "no {text:?} in {:?}",
                    String::from_utf8_lossy(&shown)
                );
                shown.push(byte[0]);
            }
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_has_completion_history_and_cancellation() {
    let device = Device::new();
    device.run(&[
        "sql",
        "CREATE TABLE lanterns (wattage INTEGER); INSERT INTO lanterns VALUES (4711)",
    ]);
    let mut terminal = Terminal::new(&device);
    terminal.answers("SELECT watt\t\rFROM lant\t;\r", &["4711", "main> "]);
    // The terminal leaves bracketed paste when the line has been taken.
    terminal.answers("?- I := range(0, 100000000000), I < 0.\r", &["\x1b[?2004l"]);
    std::thread::sleep(std::time::Duration::from_millis(500));
    terminal.answers("\x03", &["error://query/cancelled", "main> "]);
    terminal.answers("SELECT 6 * 7 + 100;\r", &["142", "main> "]);
    terminal.answers("\x04", &[]);
    assert!(terminal.0.wait().unwrap().success());

    let mut terminal = Terminal::new(&device);
    terminal.answers("\x10\r", &["142", "main> "]);
    terminal.answers(".quit\r", &[]);
    assert!(terminal.0.wait().unwrap().success());
    assert_eq!(
        device
            .path()
            .join(".pomo/history")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
}
