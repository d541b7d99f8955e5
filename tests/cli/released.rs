//! Today's `pomo` beside that of each release, which is built from git history.
//!
//! Each side's view is compared with values that are written out here, and not only with the other
//! side's, so two programs that both lose an edit do not pass.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value as Json, json};

use crate::support::{Device, Running, eventually};

/// The `pomo` of each release. The first test to ask builds them, and the others wait.
pub static RELEASED: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released");
    let build = |release: &str| {
        let program = output_of(Command::new(scripts.join("build-pomo")).arg(release));
        // Cargo has not passed off today's crates as the release's.
        let version = output_of(Command::new(&program).arg("--version"));
        assert!(version.ends_with(&format!("+{release}")), "{version}");
        PathBuf::from(program)
    };
    let releases = output_of(&mut Command::new(scripts.join("list")));
    releases.lines().map(build).collect()
});

pub fn today() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_pomo"))
}

#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {errors}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// A device, and the version of `pomo` that it runs.
pub struct Peer {
    pub program: &'static Path,
    pub device: Device,
}

impl Peer {
    pub fn blank(program: &'static Path) -> Peer {
        let device = Device::blank();
        Peer { program, device }
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(self.program);
        command.args(arguments).current_dir(self.device.path());
        command.env_remove("POMO_DB");
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        output_of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn rows(&self, arguments: &[&str]) -> Vec<Json> {
        let printed = output_of(self.command(arguments).args(["--format", "json"]));
        let parse = |line| serde_json::from_str(line).unwrap();
        printed.lines().map(parse).collect()
    }

    #[track_caller]
    pub fn apply(&self, operations: &[Json]) {
        let lines: Vec<String> = operations.iter().map(Json::to_string).collect();
        self.run(&["apply", self.device.file("edits.jsonl", lines.join("\n"))]);
    }

    pub fn serve(&self) -> Running {
        let mut command = self.command(&["serve", "--listen", "/ip4/127.0.0.1/tcp/0"]);
        self.device.spawn(&mut command).listening()
    }
}

/// Makes a replica that holds every data type, a table and a module of rules.
fn found(peer: &Peer) {
    peer.run(&["init"]);
    let post = json!({"title": "Soup", "by": {"name": "Ada"}, "steps": ["chop", "boil"]});
    peer.apply(&[json!({"op": "put", "entity": "post", "value": post})]);
    peer.run(&["set", "post", "draft", "true"]);
    peer.run(&["add", "post", "tags", "food"]);
    peer.run(&["add", "post", "tags", "old"]);
    peer.run(&["incr", "post", "likes", "1"]);
    peer.run(&["splice", "post", "body", "0", "0", "Hello world"]);
    peer.apply(&[json!({"op": "move_node", "entity": "menu", "parent": "root"})]);
    peer.run(&[
        "sql",
        "CREATE TABLE pots (name TEXT PRIMARY KEY, litres REAL)",
    ]);
    let rules = "tagged(post: P) :- element(entity: P, value: \"warm\").";
    peer.run(&["rules", "put", "tags", peer.device.file("tags.dl", rules)]);
}

/// Edits of every type. They commute with those of [`edit_as_second`].
fn edit_as_first(peer: &Peer) {
    peer.run(&["set", "post", "title", "Stew"]);
    peer.run(&["add", "post", "tags", "warm"]);
    peer.run(&["incr", "post", "likes", "10"]);
    peer.run(&["splice", "post", "body", "6", "5", "🌍"]);
    peer.apply(&[
        json!({"op": "insert_item", "entity": "post", "attribute": "steps",
            "position": 2, "value": "serve"}),
        json!({"op": "move_node", "entity": "soups", "parent": "menu"}),
    ]);
    peer.run(&["sql", "INSERT INTO pots VALUES ('large', 7.5)"]);
}

fn edit_as_second(peer: &Peer) {
    peer.run(&["unset", "post", "draft"]);
    peer.run(&["set", "post", "photo", r#"{"/":{"bytes":"AAEC"}}"#]);
    peer.run(&["remove", "post", "tags", "old"]);
    peer.run(&["incr", "post", "likes", "100"]);
    peer.run(&["splice", "post", "body", "0", "0", "Oh! "]);
    peer.apply(&[
        json!({"op": "insert_item", "entity": "post", "attribute": "steps",
            "position": 0, "value": "wash"}),
        json!({"op": "move_node", "entity": "bread", "parent": "menu"}),
    ]);
    peer.run(&["sql", "INSERT INTO pots VALUES ('small', 1.5)"]);
}

#[track_caller]
fn assert_has_all_edits(peer: &Peer) {
    let post = json!({
        "body": "Oh! Hello 🌍",
        "by": {"name": "Ada"},
        "likes": 111,
        "photo": {"/": {"bytes": "AAEC"}},
        "steps": ["wash", "chop", "boil", "serve"],
        "tags": ["food", "warm"],
        "title": "Stew",
    });
    assert_eq!(peer.rows(&["get", "post"]), [post]);
    assert_eq!(
        peer.rows(&["query", "?- child(parent: \"menu\", node: N)."]),
        [json!({"N": "bread"}), json!({"N": "soups"})]
    );
    assert_eq!(
        peer.rows(&["sql", "SELECT sum(litres) AS litres FROM pots"]),
        [json!({"litres": 9.0})]
    );
    assert!(peer.run(&["rules", "get", "tags"]).starts_with("tagged"));
    // This rebuilds every index from the log, and fails on any difference.
    peer.run(&["check"]);
}

/// What must be the same wherever the same commits are held, whichever version reads them.
fn view(peer: &Peer) -> Vec<Vec<Json>> {
    let commands: [&[&str]; 4] = [
        &["heads"],
        &["export"],
        &["voided"],
        &["history", "post", "title"],
    ];
    let mut view = Vec::from(commands.map(|command| peer.rows(command)));
    // Later versions may add keys to a row, and have done so here.
    let members = peer.rows(&["members"]).into_iter();
    view.push(
        members
            .map(|row| json!([row["device"], row["role"]]))
            .collect(),
    );
    view
}

/// One joins the other by a ticket. They edit apart and sync once, and then stay in step.
fn pair_and_sync(serving: &'static Path, joining: &'static Path) {
    let server = Peer::blank(serving);
    let joiner = Peer::blank(joining);
    found(&server);
    let daemon = server.serve();
    joiner.run(&["join", &server.run(&["invite"])]);
    assert_eq!(view(&joiner), view(&server));

    edit_as_first(&server);
    edit_as_second(&joiner);
    joiner.run(&["sync", &daemon.address]);
    assert_has_all_edits(&server);
    assert_has_all_edits(&joiner);
    assert_eq!(view(&joiner), view(&server));

    // A live session pushes commits, with messages that a single sync does not use.
    let _joiners_daemon = joiner.serve();
    for (writer, reader, value) in [(&server, &joiner, "on"), (&joiner, &server, "off")] {
        writer.run(&["set", "lamp", "state", value]);
        let heads = writer.rows(&["heads"]);
        eventually(|| (reader.rows(&["heads"]) == heads).then_some(()));
        assert_eq!(reader.run(&["get", "lamp", "state"]), value);
    }

    // A revocation changes the space's key, which the member that remains has to unwrap.
    let outsider = Peer::blank(serving);
    outsider.run(&["init", "--empty"]);
    let outsiders_id = outsider.run(&["id"]);
    server.run(&["grant", &outsiders_id]);
    server.run(&["revoke", &outsiders_id]);
    server.run(&["set", "lamp", "state", "secret"]);
    let heads = server.rows(&["heads"]);
    eventually(|| (joiner.rows(&["heads"]) == heads).then_some(()));
    assert_eq!(joiner.run(&["get", "lamp", "state"]), "secret");
    assert_eq!(view(&joiner), view(&server));
}

#[test]
#[ignore = "needs git history"]
fn todays_pomo_joins_a_released_one_and_syncs() {
    for released in RELEASED.iter() {
        pair_and_sync(released, today());
    }
}

#[test]
#[ignore = "needs git history"]
fn a_released_pomo_joins_todays_and_syncs() {
    for released in RELEASED.iter() {
        pair_and_sync(today(), released);
    }
}

#[test]
#[ignore = "needs git history"]
fn todays_pomo_opens_a_replica_that_a_released_one_wrote() {
    for released in RELEASED.iter() {
        let mut peer = Peer::blank(released);
        found(&peer);
        peer.run(&["compact"]);
        edit_as_first(&peer);
        let id = peer.run(&["id"]);
        let before = view(&peer);
        let log = peer.rows(&["log"]);

        peer.program = today();
        assert_eq!(peer.run(&["id"]), id);
        assert_eq!(view(&peer), before);
        assert_eq!(peer.rows(&["log"]), log);

        // These two have the same effect in turn as they have apart.
        edit_as_second(&peer);
        assert_has_all_edits(&peer);
    }
}

/// Today's writers make facts that the release never did: nonces, starting values, records in the
/// root's gap, holders and former parents.
#[test]
#[ignore = "needs git history"]
fn a_released_pomo_reads_todays_merges_and_edits_beside_them() {
    for released in RELEASED.iter() {
        let new = Peer::blank(today());
        let mut old = Peer::blank(released);
        let put = |peer: &Peer, value: Json| {
            peer.apply(&[json!({"op": "put", "entity": "trip", "value": value})]);
        };
        let place =
            |node: &str, parent: &str| json!({"op": "move_node", "entity": node, "parent": parent});
        new.run(&["init"]);
        put(
            &new,
            json!({"guests": [{"id": 1}, {"id": 2}, {"id": 3, "at": {"x": 1}}]}),
        );
        put(
            &new,
            json!({"guests": [{"id": 2}, {"id": 1}], "seats": 10, "plan": "go"}),
        );
        new.apply(&[place("a", "root"), place("b", "a"), place("c", "root")]);
        new.run(&["delete", "a"]);
        new.run(&[
            "sql",
            "CREATE TABLE bins (id INTEGER PRIMARY KEY, n COUNTER)",
        ]);
        new.run(&["sql", "INSERT INTO bins VALUES (1, 100), (2, 100)"]);
        let daemon = new.serve();
        old.run(&["join", &new.run(&["invite"])]);

        // Both make a counter and a text of the same values, and assign to the same counter.
        for peer in [&new, &old] {
            peer.run(&["incr", "trip", "seats", "1"]);
            peer.run(&["splice", "trip", "plan", "2", "0", "!"]);
            peer.run(&["sql", "UPDATE bins SET n = 90 WHERE id = 1"]);
        }
        new.run(&["sql", "UPDATE bins SET n = 7 WHERE id = 2"]);
        old.run(&["sql", "UPDATE bins SET n = n + 1 WHERE id = 2"]);
        old.apply(&[
            json!({"op": "insert_item", "entity": "trip", "attribute": "guests",
            "position": 1, "value": {"id": 4}}),
        ]);
        old.run(&["sync", &daemon.address]);

        for peer in [&new, &old] {
            let trip = peer.rows(&["get", "trip"]).remove(0);
            assert_eq!(trip["guests"], json!([{"id": 2}, {"id": 4}, {"id": 1}]));
            assert_eq!(trip["seats"], 12);
            assert_eq!(trip["plan"].as_str().unwrap().replace('!', ""), "go");
            assert_eq!(
                peer.rows(&["sql", "SELECT id, n FROM bins"]),
                [json!({"id": 1, "n": 90}), json!({"id": 2, "n": 8})]
            );
            assert_eq!(
                peer.rows(&["query", "?- child(node: N)."]),
                [json!({"N": "c"})]
            );
            peer.run(&["check"]);
        }
        assert_eq!(view(&old), view(&new));
        old.program = today();
        old.run(&["check"]);
    }
}
