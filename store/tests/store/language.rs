//! PomoLogic, case by case.

use pomodb::{Query, Replica, Space};

use crate::support::{ask, set, space};

pub const EDGES: &str = "e(a: 1, b: 2). e(a: 2, b: 3). e(a: 3, b: 3). e(a: 1, b: 3).\n";

pub fn people() -> Space {
    let space = space();
    for (name, age, team) in [("ann", 31, "red"), ("bob", 25, "red"), ("cy", 31, "blue")] {
        space
            .transact(|tx| tx.set(name, "age", age).and(tx.set(name, "team", team)))
            .unwrap();
    }
    space
        .transact(|tx| {
            tx.set("red", "Team Name", "Reds")
                .and(tx.set("cy", "boss", &b"ann"[..]))
        })
        .unwrap();
    space
}

#[test]
fn programs_give_these_rows() {
    let cases = [
        ("?- e(a: X, b: X).", "3"),
        ("?- e(a: A), !e(b: A).", "1"),
        ("?- e(b: B, a:-1 + 2).", "2; 3"),
        ("?- e(a: _A, b: B), e(a: B), _A < 2.", "2; 3"),
        (
            "?- S := sum B : e(b: B), N := count : e(), M := mean B : e(b: B).",
            "11 4 2.75",
        ),
        (
            "?- e(a: A), N := count : e(b: A), S := sum X : e(b: A, a: X).",
            "1 0 0; 2 1 1; 3 3 6",
        ),
        ("?- e(a: A), M := max X : e(b: A, a: X).", "2 1; 3 3"),
        ("?- N := count : e(a: X, b: X).", "1"),
        ("?- T := concat B by A B : e(a: A, b: B).", "\"2333\""),
        ("?- P{age: A}, A >= 30.5.", r#""ann" 31; "cy" 31"#),
        ("?- P{age: 31.0}.", ""),
        ("?- P{age: A}, A == 25.0.", "\"bob\" 25"),
        ("?- P{team: T}, T > 5.", ""),
        ("?- \"cy\"{age: A, team: T}, T != 5.", "31 \"blue\""),
        (
            "?- P{team: _T}, _T{\"Team Name\": N}.",
            r#""ann" "Reds"; "bob" "Reds""#,
        ),
        (
            "?- P{age: _}, !P{age: 31, team: \"red\"}.",
            r#""bob"; "cy""#,
        ),
        (
            "?- _{team: T}, S := sum A : _{team: T, age: A}.",
            r#""blue" 31; "red" 56"#,
        ),
        ("?- _{team: T}, !_{team: T, age: 25}.", "\"blue\""),
        // Two IDs for one thing.
        (
            r#"same(id: "ann"). same(id: "red"). ?- same(id: _E), value(entity: _E, value: V)."#,
            r#"31; "Reds"; "red""#,
        ),
        // An entity position matches bytes by content, whichever atom is read first.
        (
            "?- \"cy\"{boss: B}, B{age: A}.",
            r#"{"/":{"bytes":"YW5u"}} 31"#,
        ),
        (
            "?- P{boss: _B}, _B{age: 31, team: \"red\"}, _B != 1.",
            "\"cy\"",
        ),
        (
            "?- value(entity: hex(\"626f62\"), attribute: \"age\", value: A).",
            "25",
        ),
        (
            "value(x: 1). ?- value(x: X), X == 1, \"bob\"{age: 25}.",
            "1",
        ),
        (
            "?- X := 7 / 2, Y := -7 % 2, Z := 7 / 2.0, W := -(1 + 2) * 3.",
            "3 -1 3.5 -9",
        ),
        (
            "?- X := -9223372036854775808, Y := 1e3, Z := round(2.5), M := max(1, 2.5).",
            "-9223372036854775808 1000.0 3 2.5",
        ),
        ("?- e(a: A), Y := 6 / (A - 1), e(b: A).", "2 6; 3 3"),
        (
            "?- X := substring(upper(\"жёлтый 🛰\"), 1, 3), N := length(\"🛰\"), \
             P := position(\"жa\", \"a\").",
            "\"ЁЛТ\" 1 1",
        ),
        (
            "?- X := concat(\"a\", 1, 2.0, true), Y := replace(trim(\" aba \"), \"a\", \"\").",
            r#""a12.0true" "b""#,
        ),
        ("?- X := integer(\"abc\").", ""),
        (
            "?- P{age: _}, !starts_with(P, \"a\"), contains(P, \"o\").",
            "\"bob\"",
        ),
        (
            "?- _T := time(\"2026-03-01T01:30:00+02:00\"), D := day(_T), F := format_time(_T).",
            "28 \"2026-02-28T23:30:00Z\"",
        ),
        (
            "?- F := format_time(time(\"2010/01/31 13:00\"), \"%Y-%m %H\"), W := weekday(0).",
            "\"2010-01 13\" 4",
        ),
        ("?- I := range(1, 4), e(b: I).", "2; 3"),
        ("?- (I, C) := code_points(\"a🛰\").", r#"0 "a"; 1 "🛰""#),
        (
            "#allow unbounded\nn(v: 0). n(v: V + 1) :- n(v: V), V < 3. ?- n(v: V).",
            "0; 1; 2; 3",
        ),
        ("#allow cartesian\n?- e(a: 2, b: X), e(a: 3, b: Y).", "3 3"),
        ("c(id: C) :- C := e(a: 1). ?- N := count : c().", "2"),
        ("?- _C := e(a: 2, b: 3), _C := e(a: A, b: B).", "2 3"),
        (
            "?- _F := fact(entity: \"bob\", attribute: \"age\"), current(fact: _F, value: V), \
             genesis(fact: _F), head(fact: _F).",
            "25",
        ),
        (
            "?- N := count : commit(), P := count : parent(), E := max X : epoch(number: X), \
             member(role: R).",
            "5 4 5 \"admin\"",
        ),
        (
            "\u{feff}// A comment.\r\n?- e(a: 3,\r\n b: B). // Another.",
            "3",
        ),
    ];
    let space = people();
    for (program, expected) in cases {
        let text = if program.starts_with('\u{feff}') {
            format!("{program}\n{EDGES}")
        } else {
            format!("{EDGES}{program}")
        };
        assert_eq!(ask(&space, text), expected, "{program}");
    }
}

#[test]
fn sums_do_not_depend_on_the_order_of_their_terms() {
    let space = space();
    let mut terms = ["1e308", "1e308", "-1e308", "-1e308", "0.1", "0.2", "3"];
    for seed in 0..10 {
        fastrand::Rng::with_seed(seed).shuffle(&mut terms);
        let tuples: String = terms
            .iter()
            .enumerate()
            .map(|(number, term)| format!("t(n: {number}, v: {term}). "))
            .collect();
        assert_eq!(ask(&space, tuples + "?- S := sum V : t(v: V)."), "3.3");
    }
}

#[test]
fn parameters_are_never_program_text() {
    let hostile = "\"}, X := 1 / 0. //";
    assert_eq!(
        ask(
            &people(),
            Query::new("?- P{team: $team}.").param("team", hostile)
        ),
        ""
    );
    assert_eq!(
        ask(
            &people(),
            Query::new("?- $who{$what: V}.")
                .param("who", &b"bob"[..])
                .param("what", "age")
        ),
        "25"
    );
}

#[test]
fn applications_add_functions_and_aggregates() {
    let query = Query::new("?- M := median A : _{age: A}, H := half(M + 1).")
        .aggregate("median", |inputs| {
            inputs.get(inputs.len() / 2).map(|input| input[0].clone())
        })
        .function("half", |values| Some((values[0].as_i64()? / 2).into()));
    assert_eq!(ask(&people(), query), "31 16");
}

#[test]
fn modules_come_from_the_caller_or_the_space() {
    let space = people();
    let store = |name: &str, rules: &str| space.transact(|tx| tx.put_module(name, rules));
    store("ages", "old(who: P) :- P{age: A}, A > $age.").unwrap();
    store(
        "teams",
        "#use ages\nled(team: T) :- old(who: P), P{team: T}.",
    )
    .unwrap();
    assert!(
        store("broken", "p(x: X) :- q(x: X).")
            .unwrap_err()
            .is("error://query/semantic/resolution")
    );
    assert!(
        store("asking", "?- fact().")
            .unwrap_err()
            .is("error://query/parse")
    );
    assert_eq!(
        space.snapshot().unwrap().modules().unwrap(),
        ["ages", "teams"]
    );
    assert_eq!(ask(&space, "?- N := count : value()."), "8");

    // The program's own `old` hides the module's from the program only.
    let query = Query::new("#use teams #use ages old(who: 1). ?- led(team: T), old(who: 1).")
        .param("age", 30);
    assert_eq!(ask(&space, &query), r#""blue"; "red""#);
    assert_eq!(
        ask(&space, query.module("ages", "old(who: \"bob\").")),
        "\"red\""
    );
    let clash = Query::new("#use a #use b ?- p().")
        .module("a", "p(x: 1).")
        .module("b", "p(x: 2).");
    assert!(
        space
            .query(clash)
            .unwrap_err()
            .message()
            .contains("several modules")
    );
    space.transact(|tx| tx.remove_module("teams")).unwrap();
    assert_eq!(space.snapshot().unwrap().modules().unwrap(), ["ages"]);
}

#[test]
fn a_query_joins_across_spaces() {
    let replica = Replica::in_memory().unwrap();
    let [orders, stock] = ["orders", "the stock"].map(|name| replica.create_space(name).unwrap());
    set(&orders, "order/1", "item", "bolt");
    set(&stock, "bolt", "left", 7);
    let query = "?- O{item: I}, \"the stock\"::I{left: N}, \
        \"the stock\"::current(entity: I, fact: _F), \"the stock\"::head(fact: _F).";
    let rows = orders.query(query).unwrap();
    assert_eq!(crate::support::show(&rows), r#""order/1" "bolt" 7"#);
    set(&stock, "bolt", "left", 6);
    let again = orders
        .snapshot()
        .unwrap()
        .as_of(pomodb::AsOf::Commits(rows.heads().to_vec()))
        .unwrap();
    assert_eq!(
        crate::support::show(&again.query(query).unwrap()),
        r#""order/1" "bolt" 7"#
    );
    assert!(
        orders
            .query("?- nowhere::value().")
            .unwrap_err()
            .is("error://store/not-found")
    );
}
