//! A CRDT that PomoDB does not have, defined in rules alone: see `remove_wins_set.dl`.

use pomodb::{Cid, Query, Replica, Result, Role, Space, Value};
use pomodb_sync::Node;

fn edit(space: &Space, action: &str, guest: &str) -> Result<()> {
    space.transact(|tx| {
        let latest =
            Query::new(r#"#use remove_wins ?- latest(set: "guests", element: $guest, fact: F)."#)
                .param("guest", guest);
        let causes: Vec<(Cid,)> = space.query(latest)?.deserialize()?;
        let packed = format!(
            "[{},{},{}]",
            Value::from(action),
            Value::from(guest),
            Value::from(tx.new_id()?)
        );
        tx.fact(
            "guests",
            "edit",
            packed,
            &causes.into_iter().map(|(cause,)| cause).collect::<Vec<_>>(),
        )
        .map(drop)
    })
}

fn guests(space: &Space) -> Result<Vec<String>> {
    space
        .query(r#"#use remove_wins ?- contains(set: "guests", element: Guest)."#)?
        .deserialize()
}

/// The guests after a concurrent addition and removal of one, and after adding that one again.
fn story() -> Result<[Vec<String>; 2]> {
    let desk = Replica::in_memory()?;
    let door = Replica::in_memory()?;
    let at_desk = desk.create_space("party")?;
    // The rules sync with the data.
    at_desk.transact(|tx| tx.put_module("remove_wins", include_str!("remove_wins_set.dl")))?;
    edit(&at_desk, "add", "cat")?;
    edit(&at_desk, "add", "dog")?;
    at_desk.grant(door.device(), Role::Writer)?;
    let server = Node::start(&desk)?;
    let client = Node::start(&door)?;
    let address = server.listen("/ip4/127.0.0.1/tcp/0").wait()?.remove(0);
    let at_door = client.join("party", &at_desk.id(), &address).wait()?;

    edit(&at_door, "remove", "dog")?;
    edit(&at_desk, "add", "dog")?;
    client.sync(&address).wait()?;
    let merged = guests(&at_desk)?;
    edit(&at_desk, "add", "dog")?;
    Ok([merged, guests(&at_desk)?])
}

fn main() -> Result<()> {
    let [merged, again] = story()?;
    println!("One device removed the dog while another added it: {merged:?}");
    println!("An addition that has seen the removal counts:     {again:?}");
    Ok(())
}

#[test]
fn a_removal_beats_only_the_additions_that_have_not_seen_it() {
    assert_eq!(story().unwrap(), [vec!["cat"], vec!["cat", "dog"]]);
}
