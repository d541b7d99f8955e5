//! Two devices edit a shopping list while apart, sync over loopback, and query the merge.

use pomodb::{Replica, Result, Role, Space};
use pomodb_sync::Node;
use serde::Deserialize;

#[derive(Deserialize)]
struct Item {
    name: String,
    quantity: u32,
}

fn show(device: &str, list: &Space) -> Result<()> {
    let items: Vec<Item> = list.query("?- Name{quantity: Quantity}.")?.deserialize()?;
    let items: Vec<String> = items
        .iter()
        .map(|item| format!("{} {}", item.quantity, item.name))
        .collect();
    println!("  {device:<7}{}", items.join(", "));
    Ok(())
}

fn main() -> Result<()> {
    // `Replica::open("some/directory")` would keep each on disk.
    let laptop = Replica::in_memory()?;
    let phone = Replica::in_memory()?;
    let on_laptop = laptop.create_space("shopping")?;
    on_laptop.transact(|tx| {
        tx.set("apples", "quantity", 4)?;
        tx.set("bread", "quantity", 1)
    })?;

    on_laptop.grant(phone.device(), Role::Writer)?;
    let laptop_node = Node::start(&laptop)?;
    let phone_node = Node::start(&phone)?;
    let address = laptop_node.listen("/ip4/127.0.0.1/tcp/0").wait()?.remove(0);
    let on_phone = phone_node
        .join("shopping", &on_laptop.id(), &address)
        .wait()?;
    println!("The phone has joined the laptop's space:");
    show("laptop", &on_laptop)?;
    show("phone", &on_phone)?;

    on_laptop.transact(|tx| {
        tx.set("apples", "quantity", 6)?;
        tx.delete("bread")
    })?;
    on_phone.transact(|tx| {
        tx.set("apples", "quantity", 10)?;
        tx.set("eggs", "quantity", 12)
    })?;
    println!("\nEach edits the list offline:");
    show("laptop", &on_laptop)?;
    show("phone", &on_phone)?;

    let report = phone_node.sync(&address).wait()?;
    let bytes = report.bytes_sent + report.bytes_received;
    println!(
        "\nThey sync, in {} round trips and {bytes} bytes:",
        report.round_trips
    );
    show("laptop", &on_laptop)?;
    show("phone", &on_phone)?;

    println!("\nThe later write won, and the other is still there to ask for:");
    let conflicts =
        "?- conflict(entity: Item, attribute: A), current(entity: Item, attribute: A, value: V).";
    for (item, attribute, value) in on_laptop
        .query(conflicts)?
        .deserialize::<(String, String, u32)>()?
    {
        println!("  {item}: {attribute} {value}");
    }
    Ok(())
}
