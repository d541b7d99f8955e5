//! `pomodb::Query`

use std::fmt::Debug;
use std::time::Duration;

use pomodb::{Cancel, Gate, Language, Query, Result, Value};

use crate::any;

fn new<AnyText: AsRef<str>>() {
    let _: fn(AnyText) -> Query = Query::new;
    let _ = Query::new(any::<AnyText>());
}

fn sql<AnyText: AsRef<str>>() {
    let _: fn(AnyText) -> Query = Query::sql;
    let _ = Query::sql(any::<AnyText>());
}

fn edn<AnyText: AsRef<str>>() {
    let _: fn(AnyText) -> Query = Query::edn;
    let _ = Query::edn(any::<AnyText>());
}

fn language() {
    let _: fn(Query, Language) -> Query = Query::language;
    let _ = any::<Query>().language(any());
}

fn named<AnyName: Into<String>>() {
    let _: fn(Query, AnyName) -> Query = Query::named;
    let _ = any::<Query>().named(any::<AnyName>());
}

fn param<AnyValue: Into<Value>>() {
    let _: fn(Query, &str, AnyValue) -> Query = Query::param;
    let _ = any::<Query>().param(any(), any::<AnyValue>());
}

fn allow() {
    let _: fn(Query, Gate) -> Query = Query::allow;
    let _ = any::<Query>().allow(any());
}

fn function<AnyCall: Fn(&[Value]) -> Option<Value> + Send + Sync + 'static>() {
    let _: fn(Query, &str, AnyCall) -> Query = Query::function;
    let _ = any::<Query>().function(any(), |_| any());
}

fn aggregate<AnyCall: Fn(&[Vec<Value>]) -> Option<Value> + Send + Sync + 'static>() {
    let _: fn(Query, &str, AnyCall) -> Query = Query::aggregate;
    let _ = any::<Query>().aggregate(any(), |_| any());
}

fn module<AnyRules: Into<String>>() {
    let _: fn(Query, &str, AnyRules) -> Query = Query::module;
    let _ = any::<Query>().module(any(), any::<AnyRules>());
}

fn module_loader<AnyLoad: Fn(&str) -> Result<Option<String>> + Send + Sync + 'static>() {
    let _: fn(Query, AnyLoad) -> Query = Query::module_loader;
    let _ = any::<Query>().module_loader(|_| any());
}

fn memory_limit() {
    let _: fn(Query, usize) -> Query = Query::memory_limit;
    let _ = any::<Query>().memory_limit(any());
}

fn timeout() {
    let _: fn(Query, Duration) -> Query = Query::timeout;
    let _ = any::<Query>().timeout(any());
}

fn cancel_on() {
    let _: fn(Query, &Cancel) -> Query = Query::cancel_on;
    let _ = any::<Query>().cancel_on(any());
}

fn auto_traits(this: Query) -> impl Send + Sync + Unpin {
    this
}

fn traits(this: Query) -> impl Clone + Debug {
    this
}

fn impl_from_t<T: AsRef<str>>(this: Query) -> impl From<T> {
    this
}

fn impl_from_ref_query<'a>(this: Query) -> impl From<&'a Query> {
    this
}
