//! PomoLogic, case by case.

use std::time::Duration;

use pomodb::{Cancel, Gate, Query, Replica, Space, Value};

use crate::support::{ask, set, space};

const EDGES: &str = "e(a: 1, b: 2). e(a: 2, b: 3). e(a: 3, b: 3). e(a: 1, b: 3).\n";

fn people() -> Space {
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
fn errors_carry_their_uri_and_point_at_the_place() {
    // The error points at the `»`.
    let cases = [
        ("?- e(a: X)»", "parse", "the `.` that ends"),
        ("?- e(a: X), X »= 1.", "parse", "compare with `==`"),
        ("?- e(a: »'x').", "parse", "double quotes"),
        ("?- e(a: »\"x).", "parse", "closing quote"),
        ("?- e(a: »x).", "parse", "double quotes"),
        ("?- »e(X, Y).", "parse", "name its attributes"),
        ("»SELECT * FROM e", "parse", "a query such as"),
        ("?- X := »99999999999999999999.", "parse", "out of range"),
        ("p(x: 1).»", "parse", "asks nothing"),
        ("?- e(). »?- e().", "parse", "second"),
        (
            "?- »valeu(entity: E).",
            "semantic/resolution",
            "did you mean `value`",
        ),
        (
            "?- »superseded(fact: F).",
            "semantic/resolution",
            "no relation",
        ),
        (
            "?- X := »lenght(\"a\").",
            "semantic/resolution",
            "did you mean `length`",
        ),
        (
            "?- X := »median Y : e(a: Y).",
            "semantic/resolution",
            "no aggregate",
        ),
        ("#use »missing\n?- e().", "semantic/resolution", "no module"),
        (
            "#allow »everything\n?- e().",
            "semantic/resolution",
            "no gate",
        ),
        ("?- e(»c: X).", "semantic/arity", "no attribute"),
        ("?- e(a: X, »a: Y).", "semantic/arity", "twice"),
        ("»e(a: 1). ?- e().", "semantic/arity", "lacks `b`"),
        ("?- X := »lower().", "semantic/resolution", "no relation"),
        ("?- X := »lower(1, 2).", "semantic/arity", "1 argument"),
        (
            "p(x: »X) :- e(a: Y). ?- p().",
            "semantic/unsafe",
            "nothing gives `X`",
        ),
        (
            "?- e(a: X), !e(a: X, b: »Y).",
            "semantic/unsafe",
            "only under `!`",
        ),
        (
            "p(a: »A, n: N) :- N := count : e(a: A). ?- p().",
            "semantic/unsafe",
            "local to its aggregate",
        ),
        (
            "?- e(a: X), »S := sum X : e(b: X).",
            "semantic/unsafe",
            "also bound outside",
        ),
        ("?- X := »Y + 1, Y := X.", "semantic/unsafe", "from itself"),
        (
            "p(x: 0). »p(x: Y)@next :- p(x: X), Y := X + 1. ?- p().",
            "semantic/unsafe",
            "for ever",
        ),
        (
            "»p(x: X) :- e(a: X), !q(x: X). q(x: X) :- p(x: X). ?- p().",
            "semantic/stratification",
            "negates `q`",
        ),
        (
            "»p(x: N) :- N := count : p(). ?- p().",
            "semantic/stratification",
            "aggregates over `p`",
        ),
        (
            "?- e(a: X), »e(a: Y).",
            "danger/cartesian",
            "#allow cartesian",
        ),
        (
            "n(v: 0). »n(v: W) :- n(v: V), W := V + 1. ?- n().",
            "danger/unbounded",
            "#allow unbounded",
        ),
        ("?- e(a: »$start).", "parameter", "`$start`"),
        (
            "»?- e(a: X), Y := X * 9223372036854775807.",
            "evaluation/arithmetic",
            "overflow",
        ),
        ("»?- X := 1 / 0.", "evaluation/arithmetic", "zero"),
        (
            "b(v: 9223372036854775807). b(v: 1). »?- S := sum V : b(v: V).",
            "evaluation/arithmetic",
            "overflow",
        ),
        (
            "»?- _{team: T}, X := T + 1.",
            "evaluation/type",
            "needs a number",
        ),
        (
            "»?- S := sum T : _{team: T}.",
            "evaluation/type",
            "needs numbers",
        ),
    ];
    let space = people();
    for (marked, uri, message) in cases {
        let error = space
            .query(format!("{EDGES}{}", marked.replace('»', "")))
            .expect_err(marked);
        let column = marked.split('»').next().unwrap().chars().count() + 1;
        assert_eq!(
            (error.uri(), error.position()),
            (&*format!("error://query/{uri}"), Some((2, column))),
            "{error}"
        );
        assert!(error.message().contains(message), "{error}");
    }
}

#[test]
fn damaged_programs_never_panic() {
    let program = "#allow cartesian #source s(a) r(x: X, \"é\": -1.5e3)@next :- s(a: X), \
        !o::P{a: $p}, (I, C) := code_points(\"é\\n\"), \
        N := concat A by B : e(a: A, b: B). ?- F := fact(), max(1, (2)) >= X.";
    let space = space();
    let letters = program.chars().collect::<Vec<char>>();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let mut damaged = letters.clone();
        let from = random.usize(..letters.len());
        let to = random.usize(..letters.len());
        match random.u8(..3) {
            0 => damaged.truncate(from),
            1 => damaged.swap(from, to),
            _ => _ = damaged.drain(from.min(to)..from.max(to)),
        }
        let text: String = damaged.into_iter().collect();
        if let Err(error) = space.query(&text) {
            let is_expected = error.is("error://query") || error.is("error://store/not-found");
            assert!(is_expected, "{text}");
        }
    }
}

#[test]
fn size_limits_refuse_instead_of_overflowing() {
    let space = space();
    let uri = |text: String| space.query(text).unwrap_err().uri();
    assert_eq!(
        uri(format!(
            "?- X := {}1{}.",
            "(".repeat(50_000),
            ")".repeat(50_000)
        )),
        "error://limit/nesting"
    );
    assert_eq!(
        uri(format!("?- X := 1{}.", "+1".repeat(50_000))),
        "error://limit/nesting"
    );
    assert_eq!(
        uri(format!("?- X := {}Y.", "-".repeat(50_000))),
        "error://limit/nesting"
    );
    assert_eq!(
        uri(format!("?- X := 1{}.", ", X > 0".repeat(1000))),
        "error://limit/program"
    );
    assert_eq!(
        uri(format!("?- X := 1.{}", " ".repeat(1 << 20))),
        "error://limit/program"
    );
    assert_eq!(
        uri("#allow unbounded s(v: \"ab\"). s(v: concat(V, V)) :- s(v: V). ?- s().".to_owned()),
        "error://limit/value"
    );

    let chain: String = (1..3000)
        .map(|number| format!("p{number}(x: X) :- p{}(x: X).", number - 1))
        .collect();
    assert_eq!(
        ask(&space, format!("p0(x: 1). {chain} ?- p2999(x: 1), Y := 2.")),
        "2"
    );
    space
        .transact(|tx| (0..499).try_for_each(|number| tx.set("wide", format!("a{number}"), number)))
        .unwrap();
    let fields: Vec<String> = (0..499)
        .map(|number| format!("a{number}: V{number}"))
        .collect();
    assert_eq!(
        space
            .query(format!("?- R{{{}}}.", fields.join(",")))
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn a_runaway_query_is_stopped() {
    let space = space();
    let runaway =
        || Query::new("n(v: 0). n(v: V + 1) :- n(v: V). ?- n(v: V).").allow(Gate::Unbounded);
    assert_eq!(
        space
            .query(runaway().memory_limit(1 << 20))
            .unwrap_err()
            .uri(),
        "error://limit/memory"
    );
    assert_eq!(
        space
            .query(runaway().timeout(Duration::from_millis(20)))
            .unwrap_err()
            .uri(),
        "error://limit/deadline"
    );
    let cancel = Cancel::new();
    let trigger = cancel.clone();
    let stop = move |values: &[Value]| {
        let is_last = values[0].as_i64()? == 5000;
        if is_last {
            trigger.cancel();
        }
        Some((!is_last).into())
    };
    let query = Query::new("?- I := range(0, 9000000000000), go(I).")
        .function("go", stop)
        .cancel_on(&cancel);
    assert_eq!(
        space.query(query).unwrap_err().uri(),
        "error://query/cancelled"
    );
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
