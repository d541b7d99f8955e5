//! Names, previews, restoring and recovery keys, as an admin uses them.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Device, eventually, in_step};

fn names(device: &Device) -> Vec<String> {
    let members = device.json(&["members"]);
    let names = members.iter().filter_map(|member| member["name"].as_str());
    let mut names: Vec<String> = names.map(str::to_owned).collect();
    names.sort();
    names
}

fn role_of(holder: &Device, member: &Device) -> serde_json::Value {
    let mut members = holder.json(&["members"]).into_iter();
    let found = members.find(|row| row["device"] == member.id());
    found.map_or(json!(null), |row| row["role"].clone())
}

#[test]
fn a_name_serves_for_an_id_and_naming_changes_no_role() {
    let admin = Device::new();
    let hub = admin.member("relay");
    admin.run(&["name", "Ann's laptop"]);
    admin.run(&["grant", &hub.id(), "--name", "hub"]);
    assert_eq!(role_of(&admin, &hub), "relay");
    assert_eq!(admin.run(&["name"]), "Ann's laptop\n");

    let _server = admin.serve();
    let phone = Device::blank();
    phone.run(&["join", admin.run(&["invite", "--name", "phone"]).trim()]);
    assert_eq!(names(&phone), ["Ann's laptop", "hub", "phone"]);
    phone.run(&["peer", "remove", "ann's laptop"]);
    assert!(admin.fail(&["revoke", "phnoe"]).contains("did you mean"));
    admin.run(&["grant", "phone", "--role", "reader"]);
    assert_eq!(role_of(&admin, &phone), "reader");
    admin.run(&["revoke", "phone"]);
    admin.run(&["grant", "phone", "--name", "stolen"]);
    assert_eq!(role_of(&admin, &phone), json!(null));
    assert!(admin.notes(&["revoke", "stolen"]).contains(&phone.id()));
}

#[test]
fn open_tickets_are_listed_and_cancelled() {
    let admin = Device::new();
    let invite = |name| admin.run(&["invite", "--name", name, "--address", "127.0.0.1:1"]);
    let tickets = ["a", "b", "c"].map(invite);
    let listed = admin.json(&["invite", "--list"]);
    assert_eq!((listed.len(), &listed[0]["role"]), (3, &json!("writer")));
    for ticket in [listed[0]["id"].as_str().unwrap(), "b", &tickets[2]] {
        admin.run(&["invite", "--cancel", ticket]);
    }
    assert!(admin.json(&["invite", "--list"]).is_empty());
    assert!(
        admin
            .fail(&["invite", "--cancel", "b"])
            .contains("no open ticket")
    );
}

#[test]
fn advice_names_the_space_and_the_other_spaces_of_a_revoked_device() {
    let admin = Device::new();
    let phone = admin.member("writer");
    admin.run(&["space", "create", "Ann's work"]);
    let in_work =
        |arguments: &[&str]| admin.notes(&[&["--space", "Ann's work"], arguments].concat());
    in_work(&["grant", &phone.id()]);
    let said = in_work(&["revoke", &phone.id()]);
    assert!(
        said.contains(r"`pomo --space='Ann'\''s work' voided --restore"),
        "{said}"
    );
    assert!(
        said.contains(&format!("`pomo revoke {}`", phone.id())),
        "{said}"
    );

    let ticket = admin.run(&[
        "--space",
        "Ann's work",
        "invite",
        "--address",
        "127.0.0.1:1",
    ]);
    admin.run(&["invite", "--cancel", &ticket]);
    assert!(
        admin
            .json(&["--space", "Ann's work", "invite", "--list"])
            .is_empty()
    );
}

#[test]
fn a_stale_founders_demotion_is_announced_and_undone() {
    let founder = Device::new();
    let admin = founder.member("admin");
    founder.sync(&admin);
    let worker = admin.member("writer");
    admin.run(&["grant", &worker.id(), "--name", "worker"]);
    admin.run(&["set", "admin's", "v", "1"]);
    worker.run(&["set", "worker's", "v", "1"]);
    worker.sync(&admin);

    let demote = ["grant", &admin.id(), "--role", "writer"];
    let heads = founder.heads();
    let preview = [&demote[..], &["--dry-run"]].concat();
    assert!(founder.notes(&preview).contains("would be void"));
    assert!(founder.json(&preview)[0]["last_heard"].is_i64());
    assert_eq!(founder.heads(), heads);
    assert!(founder.notes(&demote).contains("last heard from"));

    let flags = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"];
    let server = admin.serve_with(&flags);
    let said = founder.notes(&["sync", &server.address]);
    let news = format!(
        "1 void commit by \"worker\" ({0}), with 1 edit; if that work is wanted, run \
         `pomo voided --restore {0}`",
        worker.id()
    );
    assert!(said.contains(&news), "{said}");
    // The admin has restored its own write, and that same command has fetched it.
    assert_eq!(
        founder.json(&["export"]),
        [json!({"_id": "admin's", "v": 1})]
    );
    eventually(|| admin.log().contains(&news).then_some(()));
    assert!(admin.log().contains("demoted to writer"));
    assert!(founder.run(&["status"]).contains(&news));

    let log = admin.log();
    let (_, url) = log.split_once("http://").unwrap();
    let mut scrape = TcpStream::connect(url.split_once('/').unwrap().0).unwrap();
    scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut metrics = String::new();
    scrape.read_to_string(&mut metrics).unwrap();
    let sample = format!(
        r#"pomo_peer_commits_void{{peer="{}",space="main"}} 1"#,
        worker.id()
    );
    assert!(metrics.contains(&sample), "{metrics}");

    let offer = founder.notes(&["voided", "--restore", &admin.id()]);
    assert!(
        offer.contains(&format!("pomo grant {} --role writer", worker.id())),
        "{offer}"
    );
    assert_eq!(role_of(&founder, &worker), json!(null));
    founder.run(&["voided", "--restore", &admin.id(), "--with-grants"]);
    assert_eq!(role_of(&founder, &worker), "writer");
    assert_eq!(founder.json(&["export"]).len(), 2);
    assert_eq!(founder.notes(&["voided"]), "");
    assert!(founder.json(&["voided"]).is_empty());
}

#[test]
fn a_revoked_daemon_stops_taking_writes_and_neither_status_blames_the_founder() {
    let founder = Device::new();
    let phone = founder.member("writer");
    let server = founder.serve();
    let _phone = phone.serve_with(&["--listen", "127.0.0.1:0", "--peer", &server.address]);
    phone.run(&["set", "e", "v", "1"]);
    in_step(&[&founder, &phone]);
    founder.run(&["revoke", &phone.id()]);

    for device in [&founder, &phone] {
        let error = eventually(|| {
            let rows = device.json(&["status"]);
            rows[0]["last_error"].as_str().map(str::to_owned)
        });
        assert!(
            error.ends_with(&format!("`pomo grant {} --role writer`", phone.id())),
            "{error}"
        );
    }
    assert!(
        phone
            .fail(&["set", "e", "v", "2"])
            .contains("has been revoked")
    );
    assert_eq!(phone.json(&["get", "e"]), [json!({"v": 1})]);

    founder.run(&["grant", &phone.id()]);
    in_step(&[&founder, &phone]);
    phone.run(&["set", "e", "v", "3"]);
}

#[test]
fn a_space_outlives_its_only_admin_by_its_recovery_key_and_a_hub() {
    let lost = Device::blank();
    lost.file("taken", "precious");
    assert!(
        lost.fail(&["init", "--recovery-key", "taken"])
            .contains("exists")
    );
    assert!(!lost.path().join(".pomo").exists());
    lost.run(&["init", "--recovery-key", "key"]);
    let file = lost.path().join("key");
    assert_eq!(
        fs::metadata(&file).unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert!(
        lost.fail(&["space", "create", "main", "--recovery-key", "b"])
            .contains("already")
    );
    assert!(!lost.path().join("b").exists());
    lost.run(&["set", "e", "v", "1"]);
    lost.run(&["name", "laptop"]);

    let [hub, new] = [Device::blank(), Device::blank()];
    for device in [&hub, &new] {
        device.run(&["init", "--empty"]);
    }
    let server = hub.serve_with(&["--listen", "127.0.0.1:0", "--host-for", &lost.id()]);
    lost.run(&["grant", &hub.id(), "--role", "relay"]);
    lost.run(&["sync", &server.address]);

    // As Notepad would save it.
    let text = format!(
        "\u{feff}{}\r\n# home\r\n",
        fs::read_to_string(file).unwrap().trim()
    );
    hub.file(
        "key",
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    assert!(
        hub.run(&["members", "--recovery-key", "key"])
            .contains("laptop")
    );
    hub.run(&["revoke", "laptop", "--recovery-key", "key"]);
    hub.run(&[
        "grant",
        &new.id(),
        "--role",
        "admin",
        "--name",
        "new",
        "--recovery-key",
        "key",
    ]);
    hub.file("cut", &text[..40]);
    assert!(
        hub.fail(&["revoke", &new.id(), "--recovery-key", "cut"])
            .contains("64 hexadecimal")
    );

    new.run(&["join", &lost.space_id(), &server.address]);
    assert_eq!(new.json(&["get", "e"]), [json!({"v": 1})]);
    assert_eq!(names(&new), ["new", "recovery key"]);
    assert!(
        lost.fail(&["sync", &server.address])
            .contains("this device has been revoked")
    );
}

#[test]
fn a_recovery_key_opens_what_a_lost_admin_wrote_under_a_key_of_its_own() {
    let lost = Device::blank();
    lost.run(&["init", "--recovery-key", "key"]);
    let hub = lost.member("relay");
    let phone = lost.member("writer");
    lost.sync(&hub);
    lost.run(&["revoke", &phone.id()]);
    lost.run(&["set", "last", "v", "1"]);
    let [key, bundle] = ["key", "last.car"].map(|name| lost.path().join(name));
    let [key, bundle] = [key.to_str().unwrap(), bundle.to_str().unwrap()];
    lost.run(&["bundle", "create", bundle]);

    let new = Device::blank();
    new.run(&["init", "--empty"]);
    hub.run(&["revoke", &lost.id(), "--recovery-key", key]);
    hub.run(&["grant", &new.id(), "--role", "admin", "--recovery-key", key]);
    new.run(&["join", &lost.space_id(), &hub.serve().address]);
    let said = new.notes(&["bundle", "apply", bundle]);
    assert!(
        said.contains(&format!("`pomo revoke {}`", phone.id())),
        "{said}"
    );
    assert!(
        new.notes(&["voided", "--restore", &lost.id()])
            .contains("--recovery-key")
    );
    new.run(&["voided", "--restore", &lost.id(), "--recovery-key", key]);
    assert_eq!(new.json(&["get", "last"]), [json!({"v": 1})]);
}
