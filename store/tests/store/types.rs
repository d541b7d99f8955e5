//! Sets, counters, lists, text and trees, case by case.

use pomodb::{Cursor, Document, Options, Space, TextUnit};

use crate::support::{Device, ask, copy, devices, in_range, set, space, uri};

pub fn merge(a: &Device, b: &Device) {
    a.pull(b);
    b.pull(a);
    assert_eq!(
        a.space.snapshot().unwrap().entity("e").unwrap(),
        b.space.snapshot().unwrap().entity("e").unwrap()
    );
}

pub fn shown(space: &Space) -> String {
    space
        .snapshot()
        .unwrap()
        .entity("e")
        .unwrap()
        .map_or(String::new(), |entity| entity.document().to_string())
}

fn splice(space: &Space, index: usize, count: usize, text: &str) {
    space
        .transact(|tx| tx.splice("e", "t", index, count, text))
        .unwrap();
}

#[test]
fn two_copies_of_one_device_both_count() {
    let [original, twin] = [(); 2].map(|()| {
        Options::new()
            .device_key(&[1; 32])
            .clock(|| 0)
            .in_memory()
            .unwrap()
    });
    let first = original.create_space("main").unwrap();
    let second = copy(&first, &twin).unwrap();
    for space in [&first, &second] {
        space
            .transact(|tx| {
                tx.increment("e", "n", 1)
                    .and(tx.add("e", "s", "x"))
                    .and(tx.splice("e", "t", 0, 0, "a"))
                    .and(tx.push_item("e", "l", 1))
            })
            .unwrap();
    }
    first.transact(|tx| tx.remove("e", "s", "x")).unwrap();
    assert_eq!(
        shown(&copy(&second, &original).unwrap()),
        r#"{"l":[1,1],"n":2,"s":["x"],"t":"aa"}"#
    );
}

#[test]
fn concurrent_resets_take_a_counter_off_once() {
    let [a, b] = devices();
    a.space.transact(|tx| tx.increment("e", "n", 10)).unwrap();
    b.pull(&a);
    a.space
        .transact(|tx| tx.delete("e").and(tx.increment("e", "n", 1)))
        .unwrap();
    b.space.transact(|tx| tx.unset("e", "n")).unwrap();
    merge(&a, &b);
    assert_eq!(shown(&a.space), r#"{"n":1}"#);
    assert!(
        a.space
            .transact(|tx| tx.increment("e", "n", i64::MAX))
            .unwrap_err()
            .is("error://query/evaluation/arithmetic")
    );
}

#[test]
fn concurrent_runs_stay_whole_typed_forwards_or_backwards() {
    for (first_backwards, second_backwards) in [(false, false), (false, true), (true, true)] {
        let [a, b] = devices();
        splice(&a.space, 0, 0, "[]");
        b.pull(&a);
        for (device, word, backwards) in [
            (&a, "abcd", first_backwards),
            (&b, "WXYZ", second_backwards),
        ] {
            for typed in 0..4 {
                if backwards {
                    splice(&device.space, 1, 0, &word[3 - typed..][..1])
                } else {
                    splice(&device.space, 1 + typed, 0, &word[typed..][..1])
                }
            }
        }
        merge(&a, &b);
        assert!(
            [r#"{"t":"[abcdWXYZ]"}"#, r#"{"t":"[WXYZabcd]"}"#].contains(&&*shown(&a.space)),
            "{}",
            shown(&a.space)
        );
    }
}

#[test]
fn every_offset_works_or_gives_an_error() {
    let space = space();
    let text = "ж👩‍🚀a";
    splice(&space, 0, 0, text);
    let letters: Vec<char> = text.chars().collect();
    for (index, count) in (0..8)
        .chain([usize::MAX])
        .flat_map(|index| (0..8).chain([usize::MAX]).map(move |count| (index, count)))
    {
        let edited = space
            .snapshot()
            .unwrap()
            .what_if(|tx| tx.splice("e", "t", index, count, "й"))
            .and_then(|edited| edited.get("e", "t"));
        match letters.get(index..).and_then(|rest| rest.get(count..)) {
            Some(rest) => assert_eq!(
                edited.unwrap(),
                Some(
                    letters[..index]
                        .iter()
                        .chain(&['й'])
                        .chain(rest)
                        .collect::<String>()
                        .into()
                )
            ),
            None => assert!(edited.unwrap_err().is("error://input/position")),
        }
    }
    for offset in 0..20 {
        let before16 = text
            .encode_utf16()
            .collect::<Vec<_>>()
            .get(..offset)
            .and_then(|units| String::from_utf16(units).ok());
        for (unit, before) in [
            (TextUnit::Utf8, text.get(..offset)),
            (TextUnit::Utf16, before16.as_deref()),
        ] {
            let index = in_range(unit.to_index(text, offset));
            assert_eq!(index, before.map(|before| before.chars().count()));
            assert!(index.is_none_or(|index| unit.from_index(text, index) == Ok(offset)));
        }
    }
}

#[test]
fn what_is_typed_or_pasted_in_one_go_is_one_fact() {
    let space = space();
    let typed = |tx: &mut pomodb::Transaction<'_>| {
        (0..500).try_for_each(|index| {
            tx.splice("e", "t", index, 0, "ab")
                .and(tx.splice("e", "t", index + 1, 1, ""))
        })
    };
    space.transact(typed).unwrap();
    space
        .transact(|tx| {
            (100..400)
                .rev()
                .try_for_each(|index| tx.splice("e", "t", index, 1, ""))
        })
        .unwrap();
    assert_eq!(space.get("e", "t").unwrap(), Some("a".repeat(200).into()));
    // The text's existence, one run and one cut.
    assert_eq!(space.snapshot().unwrap().stats().facts, 3);
    splice(&space, 0, 200, &"\0".repeat(1 << 20));
    assert_eq!(
        ask(&space, "?- text(value: _T), N := length(_T)."),
        "1048576"
    );
}

#[test]
fn a_cursor_stays_with_its_character_or_item() {
    let [a, b] = devices();
    splice(&a.space, 0, 0, "hello world");
    a.space
        .transact(|tx| (0..3).try_for_each(|item| tx.push_item("e", "l", item)))
        .unwrap();
    let snapshot = a.space.snapshot().unwrap();
    let cursors = [("t", 6), ("t", 2), ("t", 11), ("l", 0)].map(|(attribute, index)| {
        (
            attribute,
            snapshot.cursor("e", attribute, index).unwrap().to_string(),
        )
    });
    let positions = |space: &Space| {
        cursors.each_ref().map(|(attribute, cursor)| {
            let snapshot = space.snapshot().unwrap();
            in_range(snapshot.position("e", *attribute, &cursor.parse().unwrap()))
        })
    };
    assert_eq!(positions(&b.space), [None, None, Some(0), None]);
    b.pull(&a);
    splice(&b.space, 1, 3, "🌍");
    b.space.transact(|tx| tx.move_item("e", "l", 0, 2)).unwrap();
    assert_eq!(positions(&b.space), [4, 2, 9, 2].map(Some));
    assert_eq!(uri(snapshot.cursor("e", "t", 12)), "error://input/position");
    assert_eq!(uri("x:1".parse::<Cursor>()), "error://input/position");
}

#[test]
fn an_abandoned_edit_leaves_no_trace_in_the_next() {
    let space = space();
    for _ in 0..40 {
        splice(&space, 0, 0, "a");
    }
    let mut abandoned = space.transaction().unwrap();
    abandoned
        .splice("e", "t", 0, 0, "lost")
        .and(abandoned.split())
        .unwrap();
    drop(abandoned);
    space
        .snapshot()
        .unwrap()
        .what_if(|tx| tx.splice("e", "t", 0, 5, "imagined"))
        .unwrap();
    set(&space, "other", "a", 1);
    splice(&space, 40, 0, "b");
    assert_eq!(
        space.get("e", "t").unwrap(),
        Some(format!("{}b", "a".repeat(40)).into())
    );
}

#[test]
fn concurrent_moves_leave_a_list_item_in_one_place() {
    let [a, b] = devices();
    a.space
        .transact(|tx| tx.put_attribute("e", "l", "[1,2,3]".parse::<Document>()?))
        .unwrap();
    b.pull(&a);
    a.at(2).transact(|tx| tx.move_item("e", "l", 0, 2)).unwrap();
    b.at(1).transact(|tx| tx.move_item("e", "l", 0, 1)).unwrap();
    merge(&a, &b);
    assert_eq!(shown(&a.space), r#"{"l":[2,3,1]}"#);
}

#[test]
fn a_tree_has_no_cycle_and_loses_no_node() {
    let [a, b] = devices();
    let tree = "?- child(node: N, parent: P).";
    a.space
        .transact(|tx| {
            ["x", "y", "z"]
                .iter()
                .try_for_each(|node| tx.move_node(node, "root"))
        })
        .unwrap();
    b.pull(&a);
    a.at(1)
        .transact(|tx| tx.move_node("x", "y").and(tx.remove_node("z")))
        .unwrap();
    b.at(2)
        .transact(|tx| tx.move_node("y", "x").and(tx.move_node("new", "z")))
        .unwrap();
    merge(&a, &b);
    assert_eq!(
        ask(&a.space, tree),
        r#""new" "z"; "x" "y"; "y" "root"; "z" "root""#
    );
    assert!(
        a.space
            .transact(|tx| tx.move_node("y", "x"))
            .unwrap_err()
            .is("error://input/cycle")
    );
    a.space
        .transact(|tx| tx.move_node("x", "new").and(tx.remove_node("z")))
        .unwrap();
    assert_eq!(ask(&a.space, tree), r#""y" "root""#);
}

#[test]
fn a_slot_used_as_two_types_loses_neither() {
    let [a, b] = devices();
    a.space.transact(|tx| tx.increment("e", "x", 4)).unwrap();
    assert!(
        a.space
            .transact(|tx| tx.add("e", "x", 1))
            .unwrap_err()
            .is("error://input/type")
    );
    b.space.transact(|tx| tx.add("e", "x", "tag")).unwrap();
    merge(&a, &b);
    a.space.transact(|tx| tx.increment("e", "x", 1)).unwrap();
    assert_eq!(shown(&a.space), r#"{"x":["tag"]}"#);
    assert_eq!(
        ask(
            &a.space,
            "?- counter(entity: _E, total: T), element(entity: _E, value: V)."
        ),
        "5 \"tag\""
    );
    set(&a.space, "e", "x", true);
    assert_eq!(ask(&a.space, "?- _{x: X}, !counter(), !element()."), "true");
}

#[test]
fn devices_that_convert_one_value_do_so_once() {
    let [a, b] = devices();
    a.space
        .transact(|tx| tx.set("e", "n", 10).and(tx.set("e", "t", "middle")))
        .unwrap();
    b.pull(&a);
    a.space
        .transact(|tx| {
            tx.increment("e", "n", 1)
                .and(tx.splice("e", "t", 0, 0, "<"))
        })
        .unwrap();
    b.space
        .transact(|tx| {
            tx.increment("e", "n", 2)
                .and(tx.splice("e", "t", 6, 0, ">"))
        })
        .unwrap();
    merge(&a, &b);
    assert_eq!(shown(&a.space), r#"{"n":13,"t":"<middle>"}"#);
}

#[test]
fn an_edit_that_fails_half_way_cannot_be_committed() {
    let space = space();
    let mut tx = space.transaction().unwrap();
    // The second name is too long only once it is packed into a list's attributes.
    let document = serde_json::json!({"a": 1, "z".repeat(1020): [1]});
    assert_eq!(uri(tx.put("e", &document)), "error://limit/name");
    assert!(tx.commit().unwrap_err().is("error://store/spoiled"));
    assert_eq!(shown(&space), "");
}
