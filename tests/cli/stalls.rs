//! Commands and a daemon that another process holds up. Only Linux tells who that is.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use serde_json::json;

use crate::api::call;
use crate::shell::Terminal;
use crate::support::{Device, eventually, in_step};

const SET: &str = r#"{"op":"set","entity":"e","attribute":"a","value":"api"}"#;
const TCP: [&str; 2] = ["--listen", "/ip4/127.0.0.1/tcp/0"];

/// It is killed when dropped.
struct Process(Child);

impl Process {
    fn of(device: &Device, arguments: &[&str]) -> Process {
        Process(device.command(arguments).spawn().unwrap())
    }

    /// A `pomo apply` that has the write lock, and is stopped.
    fn stopped_writer(device: &Device) -> Process {
        let line = r#"{"op":"set","entity":"writer","attribute":"a","value":1}"#;
        let file = device.file("long.jsonl", format!("{line}\n").repeat(5000));
        // On a busy machine it may get past its write unseen.
        eventually(|| {
            let mut writer = Process::of(device, &["apply", file]);
            while !writer.has_write_lock() {
                if writer.0.try_wait().unwrap().is_some() {
                    return None;
                }
            }
            writer.signal("STOP");
            writer.come_to_rest();
            // The header is left to the tests that want it held.
            if writer.has_write_lock() && !writer.has_lock(0, 319) {
                return Some(writer);
            }
            writer.finish();
            None
        })
    }

    fn come_to_rest(&self) {
        let status = format!("/proc/{}/stat", self.0.id());
        let is_at_rest = |status: String| status.contains(") T ") || status.contains(") Z ");
        eventually(|| is_at_rest(fs::read_to_string(&status).unwrap()).then_some(()));
    }

    fn has_write_lock(&self) -> bool {
        self.has_lock(1 << 62, 1 << 62)
    }

    fn has_lock(&self, first_byte: u64, last_byte: u64) -> bool {
        let wanted = format!(" {first_byte} {last_byte}\n");
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.0.id()));
        let mut files = files.into_iter().flatten().flatten();
        files.any(|file| fs::read_to_string(file.path()).is_ok_and(|info| info.contains(&wanted)))
    }

    /// A process that is stopped with the header's lock, which a real one holds only for moments.
    /// If it is resumed it acts like a compaction: it keeps the lock, and changes the first page.
    fn stopped_at_header(device: &Device, kind: &str) -> Process {
        let script = format!(
            "import fcntl, os, signal, struct\n\
             file = open('.pomo/replica.redb', 'r+b')\n\
             lock = struct.pack('hhqqi4x', fcntl.{kind}, 0, 0, 320, 0)\n\
             fcntl.fcntl(file, fcntl.F_OFD_SETLKW, lock)\n\
             print(flush=True)\n\
             os.kill(os.getpid(), signal.SIGSTOP)\n\
             os.pwrite(file.fileno(), b'!', 511)\n\
             signal.pause()"
        );
        let mut python = Command::new("python3");
        python.arg(device.file("hold.py", script));
        python.current_dir(device.path()).stdout(Stdio::piped());
        let mut holder = Process(python.spawn().unwrap());
        let output = holder.0.stdout.as_mut().unwrap();
        output.read_exact(&mut [0]).unwrap();
        holder.come_to_rest();
        holder
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.0.id());
        let status = Command::new("sh").args(["-c", &kill]).status();
        assert!(status.unwrap().success());
    }

    fn name(&self) -> String {
        format!("process {} (", self.0.id())
    }

    /// Reads standard error until the process says that it waits for `holder`.
    fn waits_for(&mut self, holder: &Process) {
        let wanted = format!("waiting for {}", holder.name());
        let mut lines = BufReader::new(self.0.stderr.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains(&wanted)));
    }

    fn finish(mut self) {
        self.signal("CONT");
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn socket(device: &Device) -> UnixStream {
    UnixStream::connect(device.path().join(".pomo/api.sock")).unwrap()
}

#[test]
fn a_command_names_a_stopped_writer_and_gives_up_or_goes_on() {
    let device = Device::new();
    let writer = Process::stopped_writer(&device);
    let who = format!("{}pomo apply …), which is stopped", writer.name());
    for command in [&["set", "e", "a", "1"][..], &["compact"], &["serve"]] {
        let error = device.fail(&[command, &["--lock-timeout", "200ms"]].concat());
        assert!(error.starts_with("error://store/locked"), "{error}");
        assert!(error.contains(&who), "{error}");
    }
    let mut check = device.command(&["check"]);
    let refused = check.env("POMO_LOCK_TIMEOUT", "0").output().unwrap();
    assert!(refused.stderr.starts_with(b"error://store/locked"));
    assert_eq!(device.json(&["get", "e"]), [json!({})]);

    let mut patient = Process::of(&device, &["set", "e", "a", "2"]);
    patient.waits_for(&writer);
    writer.finish();
    patient.finish();
    assert_eq!(device.json(&["get", "e"]), [json!({"a": 2})]);
    assert_eq!(device.json(&["get", "writer"]), [json!({"a": 1})]);
}

#[test]
fn a_command_names_an_application_that_has_the_replica_to_itself() {
    let device = Device::new();
    let application = pomodb::Replica::open(device.path().join(".pomo")).unwrap();
    let error = device.fail(&["get", "e", "--lock-timeout", "0"]);
    assert!(error.contains(&format!("process {} (", std::process::id())));
    assert!(!error.contains("stopped"), "{error}");

    let mut watch = device.start(&["watch", "?- E{a: A}.", "--lock-timeout", "forever"]);
    eventually(|| device.log().contains("waiting for process").then_some(()));
    watch.signal("TERM");
    assert_eq!(watch.line(), "");
    assert_eq!(watch.terminate(), Some(0));
    application.close().unwrap();
}

#[test]
fn whatever_waits_to_open_stops_on_a_signal() {
    let device = Device::new();
    let writer = Process::stopped_writer(&device);
    let commands = [&["compact"][..], &["shell"], &["serve", TCP[0], TCP[1]]];
    let waiting = commands.map(|command| Process::of(&device, command));
    for (command, mut process) in commands.into_iter().zip(waiting) {
        process.waits_for(&writer);
        process.signal("TERM");
        let status = process.0.wait().unwrap();
        match command[0] {
            "serve" => assert!(status.success()),
            _ => assert_eq!(status.signal(), Some(15)),
        }
    }
}

#[test]
fn a_watch_whose_output_nobody_reads_stops_on_a_signal() {
    let device = Device::new();
    let mut watch = device.start(&["watch", "?- I := range(0, 100000).", "--format", "csv"]);
    assert_eq!(watch.line(), "epoch,change,I");
    assert_eq!(watch.terminate(), Some(0));
}

#[test]
fn ctrl_c_ends_the_shells_wait_and_not_the_shell() {
    let device = Device::new();
    let mut terminal = Terminal::new(&device);
    let writer = Process::stopped_writer(&device);
    let create = "CREATE TABLE lamps (watts INTEGER);\r";
    terminal.answers(create, &["which is stopped"]);
    terminal.answers("\x03", &["error://query/cancelled", "main> "]);
    writer.finish();
    terminal.answers(create, &["main> "]);
    terminal.answers(
        "INSERT INTO lamps VALUES (1);\r",
        &["1 row changed", "main> "],
    );
    terminal.answers(".quit\r", &[]);
}

#[test]
fn a_daemon_that_is_held_up_answers_blames_no_peer_and_goes_on() {
    let hub = Device::new();
    let peer = hub.member("writer");
    hub.file(".pomo/config.toml", "lock-timeout = \"100ms\"");
    let daemon = hub.serve_with(&[TCP[0], TCP[1], "--metrics", "127.0.0.1:0"]);
    let _follower = peer.serve_with(&[TCP[0], TCP[1], "--peer", &daemon.address]);
    let log = hub.log();
    let (_, url) = log.split_once("http://").unwrap();
    let (metrics, _) = url.split_once('/').unwrap();

    let writer = Process::stopped_writer(&hub);
    peer.run(&["set", "e", "a", "peer"]);
    eventually(|| hub.log().contains(&writer.name()).then_some(()));
    for query in ["", "?lock_timeout=0"] {
        let route = format!("POST /v1/spaces/main/apply{query}");
        let (status, error) = call(socket(&hub), &route, SET);
        assert_eq!(status, 503);
        assert!(error.contains(&writer.name()), "{error}");
    }
    let misspelt = "POST /v1/spaces/main/apply?lock_timeout=soon";
    assert_eq!(call(socket(&hub), misspelt, SET).0, 400);

    let header = Process::stopped_at_header(&hub, "F_WRLCK");
    let entity = call(socket(&hub), "GET /v1/spaces/main/entities/e", "");
    assert_eq!(entity, (200, "{}\n".to_owned()));
    let (_, status) = call(socket(&hub), "GET /v1/status", "");
    assert!(status.contains(r#""connected":true"#), "{status}");
    assert!(!status.contains("error://"), "{status}");
    let scrape = call(TcpStream::connect(metrics).unwrap(), "GET /metrics", "");
    assert!(scrape.1.contains(r#"space="main""#), "{scrape:?}");
    assert_eq!(hub.json(&["get", "e"]), [json!({})]);
    drop(header);

    writer.finish();
    in_step(&[&hub, &peer]);
    assert_eq!(hub.json(&["get", "e"]), [json!({"a": "peer"})]);
    eventually(|| hub.log().contains("no longer waiting").then_some(()));
    assert!(!hub.log().contains("error://"), "{}", hub.log());
}

#[test]
fn a_sync_with_a_daemon_that_is_held_up_says_so_and_gives_up_when_told_to() {
    let hub = Device::new();
    let peer = hub.member("writer");
    let daemon = hub.serve();
    let writer = Process::stopped_writer(&hub);
    peer.run(&["set", "e", "a", "peer"]);
    let error = peer.fail(&["sync", &daemon.address, "--timeout", "6s"]);
    assert!(error.starts_with("waiting for the peer"), "{error}");
    assert!(error.contains("\nerror://limit/deadline"), "{error}");
    writer.finish();

    // The daemon may be stopped in the middle of a write, and is then named as any writer is.
    let error = eventually(|| {
        daemon.signal("STOP");
        let error = hub.fail(&["invite", "--lock-timeout", "1s"]);
        daemon.signal("CONT");
        (!error.contains("error://store/locked")).then_some(error)
    });
    assert!(error.contains("the daemon does not answer"), "{error}");
}

#[test]
fn a_daemon_that_is_held_up_stops_and_keeps_what_it_acknowledged() {
    let holders: [fn(&Device) -> Process; 3] = [
        Process::stopped_writer,
        |device| Process::stopped_at_header(device, "F_WRLCK"),
        |device| Process::stopped_at_header(device, "F_RDLCK"),
    ];
    for (hold, signal) in holders.into_iter().zip(["TERM", "INT", "TERM"]) {
        let device = Device::new();
        let mut daemon = device.serve();
        let route = "POST /v1/spaces/main/apply";
        assert_eq!(call(socket(&device), route, SET).0, 200);
        let holder = hold(&device);
        let client = socket(&device);
        let write = std::thread::spawn(move || call(client, route, &SET.replace("api", "late")));
        eventually(|| device.log().contains(&holder.name()).then_some(()));
        assert_eq!(
            call(socket(&device), "GET /v1/spaces/main/heads", "").0,
            200
        );

        daemon.signal(signal);
        assert_eq!(write.join().unwrap().0, 503);
        while !daemon.line().is_empty() {}
        assert_eq!(daemon.terminate(), Some(0));
        drop(holder);
        assert_eq!(device.json(&["get", "e"]), [json!({"a": "api"})]);
        device.run(&["check"]);
    }
}

#[test]
fn a_snapshot_from_during_a_stopped_compaction_does_not_deadlock_with_it() {
    let device = Device::new();
    let options = pomodb::Options::new().sharing(pomodb::Sharing::ReadWrite);
    let replica = options.open(device.path().join(".pomo")).unwrap();
    let space = replica.space("main").unwrap();
    let compaction = Process::stopped_at_header(&device, "F_WRLCK");
    let snapshot = space.snapshot().unwrap();
    compaction.signal("CONT");
    let error = space.transaction().err().unwrap();
    assert!(error.message().contains("compacting"), "{error}");
    drop(snapshot);
    drop(compaction);
    space.transact(|tx| tx.set("e", "a", 1)).unwrap();
}
