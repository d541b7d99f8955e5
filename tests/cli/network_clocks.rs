//! Devices whose clocks are wrong, on loopback.

use std::net::TcpListener;
use std::process::{Command, Output};

use crate::relays::{NO_PLACE, QUIC, TCP, await_log, circuit, next_address};
use crate::support::{Device, Running, eventually, in_step};

const RIGHT: &str = "+0";
const NO_BATTERY: &str = "@1970-01-02 00:00:00";
const FAR_AHEAD: &str = "@4200-01-01 00:00:00";
const CLOCK_FILE: &str = "clock";

/// A command that reads its clock from a file, so that a test can set it while it runs.
fn at(device: &Device, clock: &str, arguments: &[&str]) -> Command {
    set_clock(device, clock);
    let mut command = device.command(arguments);
    crate::faketime::preload(&mut command)
        .env("FAKETIME_TIMESTAMP_FILE", device.path().join(CLOCK_FILE))
        .env("FAKETIME_NO_CACHE", "1");
    command
}

fn set_clock(device: &Device, clock: &str) {
    let draft = device.path().join(device.file("draft", clock));
    std::fs::rename(draft, device.path().join(CLOCK_FILE)).unwrap();
}

fn serve_at(device: &Device, clock: &str, flags: &[&str]) -> Running {
    device.spawn(&mut at(device, clock, &[&["serve"], flags].concat()))
}

/// Standard error, and whether the command succeeded.
fn try_at(device: &Device, clock: &str, arguments: &[&str]) -> (String, bool) {
    let Output { status, stderr, .. } = at(device, clock, arguments).output().unwrap();
    (String::from_utf8(stderr).unwrap(), status.success())
}

#[track_caller]
fn run_at(device: &Device, clock: &str, arguments: &[&str]) {
    let (error, has_succeeded) = try_at(device, clock, arguments);
    assert!(has_succeeded, "{arguments:?} at {clock}: {error}");
}

/// A daemon with TCP and QUIC on one port number, and its address by QUIC.
fn serve_twins(device: &Device, clock: &str, flags: &[&str]) -> (Running, String) {
    eventually(|| {
        let port = TcpListener::bind("127.0.0.1:0")
            .ok()?
            .local_addr()
            .ok()?
            .port();
        let by_tcp = format!("127.0.0.1:{port}");
        let by_quic = format!("/ip4/127.0.0.1/udp/{port}/quic-v1");
        let listen = ["--listen", &by_quic, "--listen", &by_tcp];
        let mut daemon = serve_at(device, clock, &[&listen, flags].concat());
        // Another test may have taken the port meanwhile.
        let address = daemon.line().strip_prefix("listening ")?.to_owned();
        Some((daemon, address))
    })
}

/// A daemon with QUIC alone. The TCP port of the same number is held here, and hangs up on callers.
fn serve_quic_only(device: &Device, clock: &str, flags: &[&str]) -> Running {
    eventually(|| {
        let twin = TcpListener::bind("127.0.0.1:0").ok()?;
        let by_quic = format!(
            "/ip4/127.0.0.1/udp/{}/quic-v1",
            twin.local_addr().ok()?.port()
        );
        let mut daemon = serve_at(device, clock, &[&["--listen", &by_quic], flags].concat());
        daemon.address = daemon.line().strip_prefix("listening ")?.to_owned();
        std::thread::spawn(move || twin.incoming().for_each(drop));
        Some(daemon)
    })
}

#[test]
#[ignore = "needs faketime"]
fn a_failure_of_quic_says_whose_clock_is_wrong() {
    let a = Device::new();
    let b = a.member("writer");
    for (listener, dialler, cause) in [
        (RIGHT, NO_BATTERY, "this device's clock is before 1975"),
        (RIGHT, FAR_AHEAD, "this device's clock is after 4095"),
        (NO_BATTERY, RIGHT, "the other device's clock"),
        (FAR_AHEAD, RIGHT, "the other device's clock"),
    ] {
        let daemon = serve_quic_only(&a, listener, &["--relay-for", "anyone"]);
        let ticket = a.run(&["invite"]);
        let relayed = format!("{}/p2p/{}", circuit(&daemon.address), a.id());
        for (device, arguments) in [
            (&b, ["sync", &daemon.address]),
            (&b, ["sync", daemon.address.split("/p2p/").next().unwrap()]),
            (&b, ["sync", &relayed]),
            (&Device::blank(), ["join", ticket.trim()]),
        ] {
            let (error, _) = try_at(device, dialler, &arguments);
            assert!(error.contains(cause), "{arguments:?}: {error}");
            assert!(!error.contains("check the address"), "{error}");
        }
        let whose = if listener == RIGHT {
            "the other"
        } else {
            "this"
        };
        await_log(&a, &format!("{whose} device's clock"), 1);
    }
}

#[test]
#[ignore = "needs faketime"]
fn where_a_clock_rules_out_quic_tcp_takes_over() {
    let a = Device::new();
    for (listener, dialler) in [(RIGHT, NO_BATTERY), (NO_BATTERY, RIGHT), (RIGHT, FAR_AHEAD)] {
        let (_daemon, by_quic) = serve_twins(&a, listener, &[]);
        let b = Device::blank();
        let ticket = a.run(&["invite", "--address", &by_quic]);
        run_at(&b, dialler, &["join", ticket.trim()]);
        run_at(&b, dialler, &["sync", &by_quic]);
        a.run(&["incr", "e", "n", "1"]);
        // The join has remembered a way.
        let _follower = serve_at(&b, dialler, &["--listen", TCP]);
        in_step(&[&a, &b]);
    }
}

/// The dialler's handshake is over before the listener refuses it, so QUIC can win the race.
#[test]
#[ignore = "needs faketime"]
fn a_ticket_of_a_board_without_a_battery_works_though_quic_answers_first() {
    let a = Device::new();
    let mut daemon = serve_quic_only(&a, NO_BATTERY, &["--listen", TCP]);
    let proxy = crate::proxy::Proxy::to(&next_address(&mut daemon));
    proxy.stall_after(0);
    let ticket = a.run(&[
        "invite",
        "--address",
        &daemon.address,
        "--address",
        &proxy.address,
    ]);
    let b = Device::blank();
    let joining = b.command(&["join", ticket.trim()]).spawn().unwrap();
    std::thread::sleep(std::time::Duration::from_secs(1));
    proxy.mend();
    let output = joining.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
#[ignore = "needs faketime"]
fn quic_works_once_the_clock_of_a_running_daemon_is_put_right() {
    for (listener, dialler) in [(RIGHT, NO_BATTERY), (NO_BATTERY, RIGHT)] {
        let a = Device::new();
        let b = a.member("writer");
        a.run(&["set", "e", "a", "1"]);
        let daemon = serve_quic_only(&a, listener, &[]);
        let _follower = serve_at(&b, dialler, &["--listen", QUIC, "--peer", &daemon.address]);
        await_log(&b, "set that clock, or use a TCP address", 1);
        assert!(b.run(&["status"]).contains("clock"));
        set_clock(&a, RIGHT);
        set_clock(&b, RIGHT);
        in_step(&[&a, &b]);
    }
}

#[test]
#[ignore = "needs faketime"]
fn a_place_at_a_relay_is_had_and_kept_whatever_the_clocks() {
    let a = Device::new();
    let b = a.member("writer");
    let relay = Device::new();
    for (at_relay, at_device) in [
        (RIGHT, "+2h"),
        (RIGHT, "-2h"),
        ("+2h", RIGHT),
        ("-2h", RIGHT),
        (NO_BATTERY, RIGHT),
        (RIGHT, NO_BATTERY),
        (NO_BATTERY, FAR_AHEAD),
    ] {
        let (_hub, by_quic) = serve_twins(&relay, at_relay, &["--relay-for", "anyone"]);
        let _daemon = serve_at(&a, at_device, &["--listen", &circuit(&by_quic)]);
        await_log(&a, "relay=", 1);
        let to_a = format!("{}/p2p/{}", circuit(&by_quic), a.id());
        run_at(&b, at_device, &["sync", &to_a]);
        set_clock(&a, RIGHT);
        set_clock(&relay, RIGHT);
        b.run(&["sync", &to_a]);
        assert!(!a.log().contains(NO_PLACE), "{}", a.log());
    }
}

#[test]
#[ignore = "needs faketime"]
fn a_ticket_from_before_its_makers_clock_was_put_right_fails_by_naming_that() {
    let a = Device::new();
    let daemon = serve_at(&a, NO_BATTERY, &["--listen", TCP]).listening();
    let invite = ["invite", "--address", &daemon.address];
    let [used_at_once, used_later] = [(); 2].map(|()| {
        let output = at(&a, NO_BATTERY, &invite).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    });
    Device::blank().run(&["join", &used_at_once]);
    set_clock(&a, RIGHT);
    let error = Device::blank().fail(&["join", &used_later]);
    assert!(error.contains("its maker's clock"), "{error}");
}
