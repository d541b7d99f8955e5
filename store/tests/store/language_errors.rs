//! The PomoLogic programs that are refused or stopped, and what their errors say.

use std::time::Duration;

use pomodb::{Cancel, Gate, Query, Value};

use crate::language::{EDGES, people};
use crate::support::{ask, space};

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
