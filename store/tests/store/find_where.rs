//! Find/where queries.

use pomodb::{Query, Space};

use crate::support::{Follower, ask, space, to_set};

fn riders() -> Space {
    let space = space();
    let riders = [
        ("ana", 31, "05-02", "Oslo", &["gravel", "road"][..]),
        ("bo", 17, "05-30", "Oslo", &["road"]),
        ("cy", 31, "11-11", "Pisa", &[]),
        ("di", 45, "05-09", "Pisa", &["gravel"]),
    ];
    space
        .transact(|tx| {
            for (name, age, born, city, surfaces) in riders {
                tx.set(name, "age", age)
                    .and(tx.set(name, "born", born))
                    .and(tx.set(name, "rider/city", city))?;
                for surface in surfaces {
                    tx.add(name, "rides", *surface)?;
                }
            }
            tx.set("bo", "coach", "ana")
                .and(tx.set("ana", "coach", "di"))
                .and(tx.increment("bo", "wins", 2))
        })
        .unwrap();
    space
}

#[test]
fn clauses_mean_what_they_do_in_datomic() {
    let space = riders();
    for (query, expected) in [
        (
            r#"[:find ?e :where [?e :rides "gravel"] [?e :rider/city "Oslo"]]"#,
            r#""ana""#,
        ),
        (
            "[:find ?a ?v :where [\"bo\" ?a ?v] [(int? ?v)]]",
            r#""age" 17; "wins" 2"#,
        ),
        (
            "'[:find [?e ...] :in $ :where [$ ?e :coach] #_[?e :wins 9] ; who is coached\n]",
            r#""ana"; "bo""#,
        ),
        (
            "[:find ?e :where [?e :age ?a] [(< 17 ?a 45)]]",
            r#""ana"; "cy""#,
        ),
        ("[:find ?e :where [?e :age] (not [?e :rides])]", r#""cy""#),
        (
            "[:find ?e :where [?e :age ?a] (not [?e :rides :road] [(> ?a 20)])]",
            r#""bo"; "cy"; "di""#,
        ),
        (
            "[:find ?e :where [?e :age ?a] (not-join [?e] [?e :coach ?c] [?c :age ?a] \
             [(> ?a 40)])]",
            r#""bo"; "cy"; "di""#,
        ),
        (
            "[:find ?e :where [?e :age ?a] (not (or [(< ?a 18)] (not [?e :rides])))]",
            r#""ana"; "di""#,
        ),
        (
            "[:find ?e :where [?e :age ?a] (or [(< ?a 18)] (and [?e :rides :gravel] [(> ?a 40)]))]",
            r#""bo"; "di""#,
        ),
        (
            "[:find ?e ?a :where [?e :age ?a] (or-join [?e] [?a :coach ?e] [?e :wins ?a])]",
            r#""ana" 31; "bo" 17; "di" 45"#,
        ),
        (
            "[:find ?e ?c :where [?e :rider/city \"Pisa\"] [(missing? $ ?e :rides)] \
             [(get-else $ ?e :coach :none) ?c]]",
            r#""cy" "none""#,
        ),
        (
            "[:find ?s :where [?e :wins ?w] [(str (clojure.string/upper-case ?e) (inc ?w) \
             (mod -7 ?w) (subs \"hello\" 1 3)) ?s]]",
            r#""BO31el""#,
        ),
        (
            "[:find ?e ?n :where [(ground [[17 :young] [45 :old]]) [[?a ?n]]] [?e :age ?a] \
             [(odd? ?a)]]",
            r#""bo" "young"; "di" "old""#,
        ),
        (
            "[:find ?i :where [(range 5) [?i ...]] [(contains? #{1 4 9} ?i)]]",
            "1; 4",
        ),
        (
            "[:find ?q ?r :where [(quot 7.5 2) ?q] [(/ 4.0) ?r]]",
            "3 0.25",
        ),
        (
            r#"[:find ?e ?old :where [?e :wins _ _] [?e :age ?a] [(> ?a 40) ?old]]"#,
            r#""bo" false"#,
        ),
        (
            "[:find ?e :where [?e :age ?a] (not [(= ?a 31)]) (not [(quot 62 (- ?a 31)) ?q] \
             [(> ?q 0)])]",
            r#""bo""#,
        ),
        ("[:find (sum ?a) :where [_ :age ?a]]", "93"),
        (
            "[:find (sum ?a) (median ?a) (count ?a) (count-distinct ?a) (variance ?a) :with ?e \
             :where [?e :age ?a]]",
            "124 31 4 3 98.0",
        ),
        (
            "[:find ?c (count ?e) (max ?a) (avg ?a) :where [?e :rider/city ?c] [?e :age ?a]]",
            r#""Oslo" 2 31 24.0; "Pisa" 2 45 38.0"#,
        ),
        ("[:find (count ?e) . :where [?e :nothing]]", ""),
        ("[:find ?e :where (counter ?e :wins _)]", r#""bo""#),
        (
            "[:find ?b :where (above \"bo\" ?b) \
             :rules [[(above ?a ?b) [?a :coach ?b]] [(above ?a ?b) [?a :coach ?c] \
             (above ?c ?b)]]]",
            r#""ana"; "di""#,
        ),
        (
            "{:find [?e] :where [[?e :age ?a] (not (adult ?a))] \
             :rules [[(adult [?age]) [(>= ?age 18)]]]}",
            r#""bo""#,
        ),
    ] {
        let once = space.query(Query::edn(query)).unwrap();
        assert_eq!(crate::support::show(&once), expected, "{query}");
        assert_eq!(
            *Follower(space.watch(Query::edn(query)).unwrap(), Default::default()).catch_up(),
            to_set(&once),
            "{query}"
        );
    }
}

#[test]
fn inputs_are_parameters() {
    let query = Query::edn(
        "[:find ?e ?least :keys rider floor :in $ % ?least [?city ...] [[?surface _]] \
         :where (fits ?e ?city ?surface) [?e :age ?a] [(>= ?a ?least)]]",
    );
    let query = query
        .param(
            "%",
            "[[(fits ?e ?c ?s) [?e :rider/city ?c] [?e :rides ?s]]]",
        )
        .param("?least", 18);
    let rows = riders()
        .query(
            query
                .param("city", r#"["Oslo", "Rome"]"#)
                .param("surface", r#"[["road", 1]]"#),
        )
        .unwrap();
    assert_eq!(format!("{rows:?}"), r#"[{"rider": "ana", "floor": 18}]"#);
}

/// The forms of CircleDB's examples: a map, a set-valued attribute, and predicates inside patterns.
#[test]
fn a_predicate_may_stand_in_a_pattern() {
    let space = riders();
    let in_may = |text| {
        Query::edn(text).function("in-may?", |cells| {
            Some(cells[0].as_str()?.starts_with("05").into())
        })
    };
    let query = concat!(
        r#"{:find [?city ?born] :where [[?e :rides "gravel"] [?e :rider/city ?city] "#,
        r#"[?e :born (in-may? ?born)]]}"#,
    );
    assert_eq!(
        ask(&space, in_may(query)),
        r#""Oslo" "05-02"; "Pisa" "05-09""#
    );
    assert_eq!(
        ask(
            &space,
            in_may(
                "{:find [?e] :where [[?e :born (in-may? _)] [?e :age (> ?age 20)] \
                 [?e :age (> 40 ?age)]]}"
            )
        ),
        r#""ana""#
    );
}

/// The forms of Shelving's examples: typed records joined by value, an input, and reachability.
#[test]
fn a_pattern_may_name_a_table_and_both_forms_agree() {
    let space = space();
    space
        .execute(
            "CREATE TABLE ports (name TEXT PRIMARY KEY, island TEXT); \
             CREATE TABLE bases (name TEXT PRIMARY KEY); CREATE TABLE ferries (a TEXT, b TEXT);
        INSERT INTO ports VALUES ('Vik', 'Nord'), ('Nes', 'Nord'), ('Sund', 'Syd'); \
             INSERT INTO bases VALUES ('Vik');
        INSERT INTO ferries VALUES ('Vik', 'Nes'), ('Nes', 'Sund'), ('Vik', 'Sund'), \
             ('Sund', 'Hamn')",
        )
        .unwrap();
    let clauses =
        "[?_0 [:ports :name] ?port] [?_0 [:ports :island] ?island] [?_1 [:bases :name] ?port]";
    for query in [
        format!("[:find ?island :in ?port :where {clauses}]"),
        format!("{{:find [?island] :in [?port] :where [{clauses}]}}"),
    ] {
        assert_eq!(
            ["Vik", "Nes"].map(|port| ask(&space, Query::edn(&query).param("port", port))),
            [r#""Nord""#, ""]
        );
    }
    let rules = ":rules [[(sails ?a ?b) (ferries {:a ?a :b ?b})] [(reach ?a ?b) (sails ?a ?b)] \
        [(reach ?a ?b) (sails ?a ?c) (reach ?c ?b)]]";
    assert_eq!(
        ask(
            &space,
            Query::edn(format!("[:find ?b :where (reach \"Nes\" ?b) {rules}]"))
        ),
        r#""Hamn"; "Sund""#
    );
    let two_legs =
        format!("[:find ?a ?b :where (sails ?a ?c) (sails ?c ?b) (not (sails ?a ?b)) {rules}]");
    assert_eq!(
        ask(&space, Query::edn(two_legs)),
        r#""Nes" "Hamn"; "Vik" "Hamn""#
    );
}

#[test]
fn a_live_query_sees_a_set_that_comes_later() {
    let space = riders();
    let mut follower = Follower(
        space
            .watch(Query::edn("[:find ?v :where [_ :owns ?v]]"))
            .unwrap(),
        Default::default(),
    );
    assert!(follower.catch_up().is_empty());
    space.transact(|tx| tx.add("bo", "owns", "bell")).unwrap();
    assert_eq!(follower.catch_up().len(), 1);
}

#[test]
fn mistakes_are_explained() {
    let space = riders();
    let many = format!("[:find ?e :where {}]", "(or [?e :a] [?e :b])".repeat(30));
    let deep = format!("[:find ?e :where {}]", "(not ".repeat(5000));
    for (query, uri, words) in [
        ("[:find ?e :where [?e :age 1]", "query/parse", "closing `]`"),
        ("[:where [?e :age]]", "query/parse", ":find"),
        (
            "[:find ?x :where [?e :age]]",
            "query/semantic/unsafe",
            "`?x`",
        ),
        (
            "[:find ?a :where (or [?e :age ?a] [?e :born])]",
            "query/semantic/unsafe",
            "every branch",
        ),
        (
            "[:find ?e :where [?e :age] [(< ?b 1)]]",
            "query/semantic/unsafe",
            "`?b`",
        ),
        (
            "[:find ?e ?f :where [?e :age] [?f :age]]",
            "query/danger/cartesian",
            "`?f`",
        ),
        (
            "[:find ?e :where [?e :age] (not-join [?c] [?e :coach ?c])]",
            "query/semantic/unsafe",
            "`?c`",
        ),
        (
            "[:find ?e :where (nope ?e)]",
            "query/semantic/resolution",
            "nope",
        ),
        (
            "[:find ?e :where (value ?e)]",
            "query/semantic/arity",
            "3 arguments",
        ),
        (
            "[:find ?e :in ?a :where [?e :age ?a]]",
            "query/parameter",
            "a",
        ),
        (
            "[:find ?e :in $ % :where [?e :age]]",
            "query/parameter",
            "rules",
        ),
        (
            "[:find (pull ?e [*]) :where [?e :age]]",
            "query/unsupported",
            "pull",
        ),
        (
            "[:find ?e :where [?e :age _ ?tx]]",
            "query/unsupported",
            "transaction",
        ),
        (
            "[:find ?e :where [?e :age nil]]",
            "query/unsupported",
            "nil",
        ),
        (
            "[:find ?e :where [?e :age] :limit 1]",
            "query/unsupported",
            ":limit",
        ),
        (&many, "limit/program", "alternatives"),
        (&deep, "limit/nesting", "100"),
    ] {
        let error = space.query(Query::edn(query)).unwrap_err();
        assert!(
            error.is(&format!("error://{uri}")) && error.message().contains(words),
            "{query}: {error}"
        );
    }
}
