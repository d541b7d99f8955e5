//! What queries cost, counted in rows so that no clock is needed.

use pomodb::{Cid, Query, Space};

use crate::support::{ask, space};

/// The result's size, and the rows read and derived together.
fn cost(space: &Space, query: impl Into<Query>) -> (usize, u64) {
    let rows = space.query(query).unwrap();
    (
        rows.len(),
        rows.stats().rows_read + rows.stats().rows_derived,
    )
}

/// Fifty chains of a hundred links.
fn chains() -> Space {
    let space = space();
    let link = |tx: &mut pomodb::Transaction<'_>, number: i64| {
        let entity = format!("n{number}");
        tx.set(&entity, "rank", number)
            .and(tx.set(&entity, "kind", number % 2))?;
        if number % 100 < 99 {
            tx.set(&entity, "next", format!("n{}", number + 1))
        } else {
            Ok(())
        }
    };
    space
        .transact(|tx| (0..5000).try_for_each(|number| link(tx, number)))
        .unwrap();
    space
}

#[test]
fn a_bound_argument_restricts_left_and_right_recursion() {
    let space = chains();
    let base = "hop(from: A, to: B) :- A{next: B}. reach(from: A, to: B) :- hop(from: A, to: B).";
    for body in [
        "reach(from: A, to: B), hop(from: B, to: C)",
        "hop(from: A, to: B), reach(from: B, to: C)",
    ] {
        for (query, expected) in [
            ("reach(from: \"n100\", to: X)", 99),
            ("reach(from: X, to: \"n199\")", 99),
            ("reach(from: \"n100\", to: \"n199\")", 1),
            ("X{rank: 100}, N := count : reach(from: X)", 1),
            (
                "X{rank: R}, R >= 198, R <= 201, !reach(from: \"n100\", to: X)",
                2,
            ),
        ] {
            let (rows, cost) = cost(
                &space,
                format!("{base} reach(from: A, to: C) :- {body}. ?- {query}."),
            );
            assert!(
                rows == expected && cost < 2000,
                "{body}; {query}: {rows} rows for {cost}"
            );
        }
    }
}

#[test]
fn the_cost_does_not_depend_on_the_order_of_terms() {
    let space = chains();
    let mut random = fastrand::Rng::with_seed(1);
    let mut terms = [
        "A{kind: 0}",
        "A{next: B}",
        "B{next: C}",
        "C{rank: R}",
        "R > 2010",
        "2020 >= R",
        "!C{kind: 1}",
    ];
    for _ in 0..20 {
        random.shuffle(&mut terms);
        let (rows, cost) = cost(&space, format!("?- {}.", terms.join(", ")));
        assert!(rows == 5 && cost < 60, "{terms:?}: {rows} rows for {cost}");
    }
}

#[test]
fn explain_shows_the_indexes_and_the_demand() {
    let program = "r(a: A, b: B) :- A{next: B}. r(a: A, b: C) :- r(a: A, b: B), B{next: C}. \
        ?- X{rank: R}, R < 3, r(a: X, b: Y).";
    let plan = chains().snapshot().unwrap().explain(program).unwrap();
    for part in [
        "index on attribute, up to 3; about 4 rows",
        "wanted:r[a]",
        "for each new r[a]",
        "index on entity, attribute",
    ] {
        assert!(plan.contains(part), "{part}\n{plan}");
    }
}

#[test]
fn a_deep_causal_chain_is_walked_in_either_direction() {
    let space = space();
    let mut facts: Vec<Cid> = Vec::new();
    let mut tx = space.transaction().unwrap();
    for number in 0..20_000 {
        facts.push(
            tx.fact(
                format!("c{number}"),
                "a",
                true,
                &facts[facts.len().saturating_sub(1)..],
            )
            .unwrap(),
        );
    }
    let fork = tx.fact("fork", "a", true, &facts[19_990..][..1]).unwrap();
    tx.commit().unwrap();
    let query = |body: &str| {
        Query::new(format!("?- {body}."))
            .param("first", facts[0].clone())
            .param("last", facts[19_999].clone())
            .param("fork", fork.clone())
    };
    assert_eq!(
        ask(
            &space,
            query("N := count : ancestor(fact: $last), M := count : ancestor(ancestor: $first)")
        ),
        "19999 20000"
    );
    let (rows, cost) = cost(&space, query("concurrent(a: $fork, b: B)"));
    assert!(rows == 9 && cost < 200_000, "{rows} rows for {cost}");
    assert_eq!(
        ask(
            &space,
            query("H := count : head(), G := count : genesis(), concurrent(a: $fork, b: $last)")
        ),
        "2 1"
    );
}
