//! What devices write: every data type, documents and tables.
//!
//! Some edits fight over a few slots, so that every kind of conflict arises. Others each leave a
//! *mark*, a number of their own that nobody removes, which must be there once in the end.

use fastrand::Rng;
use pomodb::{Cid, Document, ErrorKind, Result, Space, Transaction};
use serde_json::{Value as Json, json};

/// The entity that has the marks, in a list, a text, a set and a counter.
pub const LEDGER: &str = "ledger";
const TABLE: &str =
    "CREATE TABLE IF NOT EXISTS marks (id INTEGER PRIMARY KEY, seen COUNTER, note TEXT)";

/// Leaves a mark, and makes a few other edits. Returns the last commit.
pub fn write(space: &Space, mark: u32, random: &mut Rng) -> Result<Option<Cid>> {
    let mut tx = space.transaction()?;
    // Now and then enough for several pages.
    if random.u8(..25) == 0 {
        for _ in 0..6 {
            let noise: Vec<u8> = (0..20_000).map(|_| random.u8(..)).collect();
            tx.set(format!("e{}", random.u8(..4)), "a", noise)?;
            tx.split()?;
        }
    }
    for _ in 0..random.usize(1..4) {
        match fight(&mut tx, random) {
            // These are refused whole, and the transaction goes on.
            Err(error) if matches!(error.kind(), ErrorKind::DataType | ErrorKind::Cycle) => {}
            outcome => outcome?,
        }
    }
    leave_mark(&mut tx, mark, random)?;
    tx.commit()
}

fn read(tx: &Transaction<'_>, entity: &str, attribute: &str) -> Result<Json> {
    let content = tx.read(entity, attribute)?;
    content.map_or(Ok(Json::Null), |content| content.deserialize())
}

fn leave_mark(tx: &mut Transaction<'_>, mark: u32, random: &mut Rng) -> Result<()> {
    tx.increment(LEDGER, "count", 1)?;
    tx.add(LEDGER, "set", mark)?;
    tx.splice(LEDGER, "text", 0, 0, &format!("{mark} "))?;

    let list = read(tx, LEDGER, "list")?;
    let mut list = list.as_array().cloned().unwrap_or_default();
    list.push(json!({"id": mark}));
    let edited = random.usize(..list.len());
    list[edited]["last"] = mark.into();
    let moved = list.remove(edited);
    list.insert(random.usize(..=list.len()), moved);
    tx.put_attribute(LEDGER, "list", Document::from_serde(&list)?)?;

    tx.execute(format!("{TABLE}; INSERT INTO marks (id) VALUES ({mark})"))?;
    Ok(())
}

fn fight(tx: &mut Transaction<'_>, random: &mut Rng) -> Result<()> {
    let entity = format!("e{}", random.u8(..3));
    let number = random.i64(0..3);
    match random.u8(..14) {
        0 => tx.set(entity, "n", number),
        1 => tx.increment(entity, "n", number),
        2 => tx.set(entity, "t", format!("start {number}")),
        3 => tx.splice(entity, "t", 0, 0, "x"),
        4 => tx.add(entity, "s", number),
        5 => tx.remove(entity, "s", number),
        6 => tx.unset(entity, ["n", "t", "s", "l"][random.usize(..4)]),
        7 => tx.delete(entity),
        8 | 9 => tx.put(entity, &document(random)),
        10 | 11 => tx.move_node(entity, ["root", "e0", "e1", "e2"][random.usize(..4)]),
        12 => tx.remove_node(entity),
        _ => {
            let statement = [
                "INSERT OR REPLACE INTO marks VALUES (-1, 5, 'new')",
                "UPDATE marks SET seen = seen + 1 WHERE id = -1",
                "UPDATE marks SET seen = 9, note = 'set' WHERE id = -1",
                "DELETE FROM marks WHERE id = -1",
            ][random.usize(..4)];
            tx.execute(format!("{TABLE}; {statement}")).map(drop)
        }
    }
}

fn document(random: &mut Rng) -> Json {
    let mut records: Vec<Json> = (0..3)
        .map(|id| json!({"id": id, "at": {"x": random.u8(..2)}}))
        .collect();
    random.shuffle(&mut records);
    records.truncate(random.usize(..=3));
    let inner = random.bool().then(|| json!({"x": random.u8(..2)}));
    let text = ["start 0", "the start", "x start 1"][random.usize(..3)];
    json!({"l": records, "o": inner, "n": random.u8(..3), "t": text})
}
