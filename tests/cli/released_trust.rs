//! Revocations, restoring and recovery keys, beside each release.

use std::path::Path;

use serde_json::json;

use crate::released::{Peer, RELEASED, today};

fn admit(admin: &Peer, program: &'static Path, role: &str) -> Peer {
    let peer = Peer::blank(program);
    peer.run(&["init", "--empty"]);
    admin.run(&["grant", &peer.run(&["id"]), "--role", role]);
    let space = admin.rows(&["space", "list"]).remove(0);
    peer.run(&[
        "join",
        space["id"].as_str().unwrap(),
        &admin.serve().address,
    ]);
    peer
}

fn refusal(from: &Peer, to: &Peer) -> String {
    let server = to.serve();
    let output = from.command(&["sync", &server.address]).output().unwrap();
    String::from_utf8(output.stderr).unwrap()
}

#[test]
#[ignore = "needs git history"]
fn a_released_pomo_follows_a_recovery_key_names_and_restored_writes() {
    for released in RELEASED.iter() {
        let admin = Peer::blank(today());
        admin.run(&["init", "--recovery-key", "key"]);
        let old = admit(&admin, released, "writer");
        let phone = admit(&admin, today(), "writer");
        admin.run(&["grant", &phone.run(&["id"]), "--name", "phone"]);
        phone.run(&["incr", "e", "n", "5"]);
        phone.run(&["splice", "e", "text", "0", "0", "hello"]);
        // The released peer has not heard of the phone, and takes its proof.
        phone.run(&["sync", &old.serve().address]);

        admin.run(&["revoke", "phone", "--recovery-key", "key"]);
        admin.run(&["sync", &old.serve().address]);
        assert!(old.rows(&["export"]).is_empty());
        assert!(refusal(&phone, &old).starts_with("error://access/not-member"));
        admin.run(&["voided", "--restore", "phone"]);
        admin.run(&["sync", &old.serve().address]);
        assert_eq!(
            old.rows(&["export"]),
            [json!({"_id": "e", "n": 5, "text": "hello"})]
        );
        old.run(&["check"]);

        admin.run(&["revoke", &old.run(&["id"])]);
        let newcomer = admit(&admin, today(), "relay");
        for peer in [&admin, &newcomer] {
            assert!(refusal(&old, peer).starts_with("error://access/not-member"));
        }
    }
}

#[test]
#[ignore = "needs git history"]
fn a_released_ticket_still_works_and_a_value_blanked_in_a_released_replica_comes_back() {
    for released in RELEASED.iter() {
        let mut admin = Peer::blank(released);
        admin.run(&["init"]);
        admin.run(&["set", "e", "price", "100"]);
        let thief = admit(&admin, released, "writer");
        let plan = Peer {
            device: thief.device.copy(),
            ..Peer::blank(released)
        };
        plan.run(&["set", "e", "price", "0"]);
        let blank = &plan.rows(&["history", "e", "price"])[1]["fact"];
        thief.apply(&[
            json!({"op": "fact", "entity": "x", "attribute": "a", "value": 1, "causes": [blank]}),
        ]);
        thief.run(&["sync", &admin.serve().address]);
        admin.run(&["revoke", &thief.run(&["id"])]);
        thief.run(&["set", "e", "price", "0"]);
        let bundle = admin.device.path().join("late.car");
        thief.run(&["bundle", "create", bundle.to_str().unwrap()]);
        admin.run(&["bundle", "apply", "late.car"]);
        assert_eq!(admin.rows(&["get", "e"]), [json!({})]);
        admin.run(&["invite", "--address", "127.0.0.1:1"]);

        admin.program = today();
        assert_eq!(admin.rows(&["invite", "--list"]).len(), 1);
        assert_eq!(admin.rows(&["get", "e"]), [json!({"price": 100})]);
        admin.run(&["check"]);
    }
}
