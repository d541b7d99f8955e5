//! Prepared queries.
//!
//! Any thread may bind, run or cancel a query at any time. So each run works on a copy, and the
//! lock is never held while a query is evaluated.

use std::sync::Mutex;

use pomodb::{Cancel, Language, Query};

use crate::arguments::{free, handle, output_handle, timeout};
use crate::error::{Outcome, call};
use crate::lock::lock;
use crate::result::pomo_result;
use crate::rows::pomo_rows;
use crate::snapshot::pomo_snapshot;
use crate::space::pomo_space;
use crate::value::{pomo_buffer, pomo_str, pomo_value};

/// A program with its parameters and limits. Each run plans it for the data as they are then.
#[derive(Debug)]
pub struct pomo_query(Mutex<Prepared>);

#[derive(Clone, Debug)]
struct Prepared {
    query: Query,
    /// Shared by the runs that have started since the last `pomo_query_cancel`.
    cancel: Cancel,
}

impl pomo_query {
    /// The query as it is now, for one run, which `pomo_query_cancel` can end.
    pub fn for_run(&self) -> Query {
        let Prepared { query, cancel } = lock(&self.0).clone();
        query.cancel_on(&cancel)
    }

    /// The query as it is now, for a live query, which `pomo_query_cancel` leaves alone.
    pub fn for_watch(&self) -> Query {
        lock(&self.0).query.clone()
    }
}

/// The body of a setter. `change` works on a copy, so a failure leaves the query as it was.
///
/// # Safety
///
/// As for [`handle`].
unsafe fn change(
    query: *const pomo_query,
    change: impl FnOnce(Query) -> Outcome<Query>,
) -> pomo_result {
    call(|| {
        let mut prepared = lock(&handle(query)?.0);
        prepared.query = change(prepared.query.clone())?;
        Ok(())
    })
}

/// The body of a function that prepares a query.
///
/// # Safety
///
/// As for [`handle`], [`pomo_str::text`] and [`output_handle`].
unsafe fn prepare(
    space: *const pomo_space,
    text: pomo_str,
    language: Language,
    out: *mut *mut pomo_query,
) -> pomo_result {
    call(|| {
        let query = Query::new(text.text()?).language(language);
        handle(space)?.space.snapshot()?.check_query(&query)?;
        let prepared = Prepared {
            query,
            cancel: Cancel::new(),
        };
        output_handle(out, || Ok(pomo_query(Mutex::new(prepared))))
    })
}

/// Checks a PomoLogic program, as far as is possible without its parameters. `space` supplies the
/// modules that it uses. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_prepare(
    space: *const pomo_space,
    program: pomo_str,
    out: *mut *mut pomo_query,
) -> pomo_result {
    prepare(space, program, Language::Logic, out)
}

/// The same for SQL: one SELECT to run or watch, or a script for pomo_transaction_execute. Only its
/// syntax is checked here. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_prepare_sql(
    space: *const pomo_space,
    script: pomo_str,
    out: *mut *mut pomo_query,
) -> pomo_result {
    prepare(space, script, Language::Sql, out)
}

/// The same for a find/where query. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_prepare_edn(
    space: *const pomo_space,
    query: pomo_str,
    out: *mut *mut pomo_query,
) -> pomo_result {
    prepare(space, query, Language::Edn, out)
}

/// Gives $name a value, for the runs and watches that start from now on. It only borrows. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_bind(
    query: *const pomo_query,
    name: pomo_str,
    value: pomo_value,
) -> pomo_result {
    change(query, |query| Ok(query.param(name.text()?, value.read()?)))
}

/// Limits each run's time. The default is POMO_FOREVER. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_set_timeout(
    query: *const pomo_query,
    timeout_ms: u32,
) -> pomo_result {
    change(query, |query| Ok(query.timeout(timeout(timeout_ms))))
}

/// Limits each run's memory. The default is 1 GiB. It only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_set_memory_bytes(
    query: *const pomo_query,
    bytes: usize,
) -> pomo_result {
    change(query, |query| Ok(query.memory_limit(bytes)))
}

/// Answers the query. The caller frees `*out`. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_run(
    query: *const pomo_query,
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_rows,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let pomo_snapshot(snapshot) = handle(snapshot)?;
            let rows = snapshot.query(handle(query)?.for_run())?;
            Ok(pomo_rows::of_result(&rows))
        })
    })
}

/// The plan that pomo_query_run would follow, as text for people. The caller frees `*out`. Any
/// thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_explain(
    query: *const pomo_query,
    snapshot: *const pomo_snapshot,
    out: *mut *mut pomo_buffer,
) -> pomo_result {
    call(|| {
        output_handle(out, || {
            let pomo_snapshot(snapshot) = handle(snapshot)?;
            let plan = snapshot.explain(handle(query)?.for_run())?;
            Ok(pomo_buffer::of(plan))
        })
    })
}

/// Makes the runs that are under way fail with POMO_QUERY_CANCELLED. Later ones run as usual. It
/// only borrows. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_cancel(query: *const pomo_query) -> pomo_result {
    call(|| {
        let mut prepared = lock(&handle(query)?.0);
        // A token stays cancelled, so later runs get a new one.
        std::mem::take(&mut prepared.cancel).cancel();
        Ok(())
    })
}

/// Takes the query. Its watches go on. Any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pomo_query_free(query: *mut pomo_query) {
    free(query);
}
