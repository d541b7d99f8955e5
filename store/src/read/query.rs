//! Asking a question: a program, what the caller supplies to it, and its limits.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pomodb_core::engine::algebra;
use pomodb_core::engine::algebra::{Context, Plan, Source};
use pomodb_core::lang::{Environment, Language};
use pomodb_core::model::{Cid, Value};
use pomodb_core::program::{Gate, Program, SpaceName};
use pomodb_core::{ErrorKind, Result, lang, limits};

use super::cancel::Cancel;
use super::catalog::Names;
use super::rows::Rows;
use super::snapshot::Snapshot;
use crate::index::View;
use crate::types::Reading;

pub type Loader = Arc<dyn Fn(&str) -> Result<Option<String>> + Send + Sync>;

/// A program, with its parameters and limits. `docs/queries.md` teaches PomoLogic, and `docs/sql.md` and
/// `docs/find-where.md` the other languages.
///
/// Plain text converts to a PomoLogic query, so this type is needed only for the settings below.
///
/// ```
/// # use pomodb::Query;
/// # let space = pomodb::Replica::in_memory()?.create_space("main")?;
/// space.transact(|tx| tx.set("kitchen", "celsius", 21.5))?;
/// let warm = Query::new("?- Room{celsius: C}, C > $limit.").param("limit", 20);
/// let rooms: Vec<(String, f64)> = space.query(warm)?.deserialize()?;
/// assert_eq!(rooms, [("kitchen".to_owned(), 21.5)]);
/// # Ok::<(), pomodb::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Query {
    pub(crate) name: String,
    pub(crate) text: Arc<str>,
    pub(crate) environment: Environment,
    loaders: Vec<Loader>,
    memory_bytes: usize,
    timeout: Option<Duration>,
    pub(crate) cancel: Option<Cancel>,
}

impl Query {
    /// The PomoLogic program with this text. It is checked when it runs.
    pub fn new(text: impl AsRef<str>) -> Query {
        Query {
            name: "query".to_owned(),
            text: text.as_ref().into(),
            environment: Environment::default(),
            loaders: Vec::new(),
            memory_bytes: limits::QUERY_MEMORY_BYTES,
            timeout: None,
            cancel: None,
        }
    }

    /// A SELECT in SQL.
    pub fn sql(text: impl AsRef<str>) -> Query {
        Query::new(text).language(Language::Sql)
    }

    /// A find/where query, such as `[:find ?room :where [?room :celsius 21.5]]`.
    pub fn edn(text: impl AsRef<str>) -> Query {
        Query::new(text).language(Language::Edn)
    }

    /// Reads the text as this language.
    pub fn language(mut self, language: Language) -> Query {
        self.environment.language = language;
        self
    }

    /// What errors call the program, such as the name of its file.
    pub fn named(self, name: impl Into<String>) -> Query {
        Query {
            name: name.into(),
            ..self
        }
    }

    /// Gives `$name` a value. It is never read as program text.
    pub fn param(mut self, name: &str, value: impl Into<Value>) -> Query {
        self.environment.parameters.insert(
            name.trim_start_matches(['$', '?', ':', '@']).to_owned(),
            value.into(),
        );
        self
    }

    /// Opens a danger gate, as `#allow` does.
    pub fn allow(mut self, gate: Gate) -> Query {
        self.environment.gates.push(gate);
        self
    }

    /// Adds a function for expressions. Where it returns `None`, the row is left out.
    ///
    /// It must always give the same result for the same arguments.
    pub fn function(
        mut self,
        name: &str,
        call: impl Fn(&[Value]) -> Option<Value> + Send + Sync + 'static,
    ) -> Query {
        self.environment
            .functions
            .insert(name.to_owned(), Arc::new(call));
        self
    }

    /// Adds an aggregate, written `N := name X Y : atom`. It gets `[X, Y]` for each matching tuple,
    /// sorted. Where it returns `None`, the row is left out.
    ///
    /// It must always give the same result for the same inputs.
    pub fn aggregate(
        mut self,
        name: &str,
        call: impl Fn(&[Vec<Value>]) -> Option<Value> + Send + Sync + 'static,
    ) -> Query {
        self.environment
            .aggregates
            .insert(name.to_owned(), Arc::new(call));
        self
    }

    /// Supplies the rules for `#use name`, ahead of any stored in the space.
    pub fn module(self, name: &str, rules: impl Into<String>) -> Query {
        let (name, rules) = (name.to_owned(), rules.into());
        self.module_loader(move |wanted| Ok((wanted == name).then(|| rules.clone())))
    }

    /// Asks `load` for the rules of each `#use`, from files for example. Where it returns `None`,
    /// the space is asked.
    pub fn module_loader(
        mut self,
        load: impl Fn(&str) -> Result<Option<String>> + Send + Sync + 'static,
    ) -> Query {
        self.loaders.push(Arc::new(load));
        self
    }

    /// The most memory that the query's rows and values may take. The default is 1 GiB.
    pub fn memory_limit(self, memory_bytes: usize) -> Query {
        Query {
            memory_bytes,
            ..self
        }
    }

    /// How long the query may run. For a live query, this applies to each update.
    pub fn timeout(self, timeout: Duration) -> Query {
        Query {
            timeout: Some(timeout),
            ..self
        }
    }

    /// Lets another thread stop the query.
    pub fn cancel_on(self, cancel: &Cancel) -> Query {
        Query {
            cancel: Some(cancel.clone()),
            ..self
        }
    }

    /// Whether running this would write nothing. Only a SQL script can write, and one that does
    /// not parse is taken to.
    pub fn only_reads(&self) -> bool {
        #[cfg(feature = "sql")]
        if self.environment.language == Language::Sql {
            let script = lang::sql::Script::parse(&self.name, &self.text);
            return script.is_ok_and(|script| script.only_reads());
        }
        true
    }

    /// Evaluates the library's rules even where an index stands in for them.
    #[doc(hidden)]
    pub fn without_shortcuts(mut self) -> Query {
        self.environment.without_shortcuts = true;
        self
    }

    /// The names in the space that `own` reads, and in the others of `snapshot`.
    pub(crate) fn catalog<'a>(
        &'a self,
        own: Reading<'a>,
        snapshot: &'a Snapshot,
        is_live: bool,
    ) -> Names<'a> {
        Names {
            own,
            snapshot,
            loaders: &self.loaders,
            is_live,
        }
    }

    pub(crate) fn compile(
        &self,
        own: Reading<'_>,
        snapshot: &Snapshot,
        is_live: bool,
    ) -> Result<Program> {
        lang::compile(
            &self.name,
            &self.text,
            &self.environment,
            &self.catalog(own, snapshot, is_live),
        )
    }

    pub(crate) fn evaluate(
        &self,
        program: Program,
        views: Vec<View<'_>>,
        heads: Vec<Cid>,
    ) -> Result<Rows> {
        let evaluate = |context: Context<'_>| {
            algebra::evaluate(&Plan::new(program, context.sources, false)?, context)
        };
        self.within_limits(views, evaluate)
            .map(|(tuples, stats)| Rows::new(tuples, heads, stats))
    }

    /// Runs `evaluate` over some spaces, within this query's limits.
    pub(crate) fn within_limits<T>(
        &self,
        views: Vec<View<'_>>,
        evaluate: impl FnOnce(Context<'_>) -> Result<T>,
    ) -> Result<T> {
        let sources: Vec<&dyn Source> = views.iter().map(|view| view as &dyn Source).collect();
        let started = self.timeout.map(|timeout| (Instant::now(), timeout));
        let interrupt = || match started {
            Some((started, timeout)) if started.elapsed() >= timeout => Err(ErrorKind::Deadline
                .error(format!(
                    "the query took longer than {timeout:?}; narrow it, or allow it more time"
                ))),
            _ => self.cancel.as_ref().map_or(Ok(()), Cancel::check),
        };
        evaluate(Context {
            sources: &sources,
            memory_bytes: self.memory_bytes,
            interrupt: &interrupt,
        })
    }
}

impl<T: AsRef<str>> From<T> for Query {
    fn from(text: T) -> Query {
        Query::new(text)
    }
}

impl From<&Query> for Query {
    fn from(query: &Query) -> Query {
        query.clone()
    }
}

impl fmt::Debug for Query {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Query")
            .field("text", &self.text)
            .field("parameters", &self.environment.parameters)
            .finish_non_exhaustive()
    }
}

impl Snapshot {
    /// Checks a query without running it, as far as that is possible while its parameters have no
    /// values. Of SQL, only the syntax is checked.
    pub fn check_query(&self, query: &Query) -> Result<()> {
        // A script's statements may use what earlier ones define.
        #[cfg(feature = "sql")]
        if query.environment.language == Language::Sql {
            return lang::sql::Script::parse(&query.name, &query.text).map(drop);
        }
        match self.compile(query, false) {
            Err(error) if !ErrorKind::Parameter.matches(&error) => Err(error),
            _ => Ok(()),
        }
    }

    /// Runs a query.
    pub fn query(&self, query: impl Into<Query>) -> Result<Rows> {
        let query = query.into();
        self.evaluate(&query, self.compile(&query, false)?)
    }

    pub(crate) fn compile(&self, query: &Query, is_live: bool) -> Result<Program> {
        self.reading(|own| query.compile(own, self, is_live))
    }

    pub(crate) fn evaluate(&self, query: &Query, program: Program) -> Result<Rows> {
        let spaces = self.spaces_of(&program)?;
        let heads = heads(&spaces, &program)?;
        query.evaluate(program, views(&spaces), heads)
    }

    /// The relational plan that [`query`](Snapshot::query) would run, as text for people.
    pub fn explain(&self, query: impl Into<Query>) -> Result<String> {
        let query = query.into();
        let program = self.compile(&query, false)?;
        query.within_limits(views(&self.spaces_of(&program)?), |context| {
            Ok(Plan::new(program, context.sources, false)?.to_string())
        })
    }

    /// This space and the others that a program reads, at the same moment unless it names another.
    pub(crate) fn spaces_of(&self, program: &Program) -> Result<Vec<Snapshot>> {
        std::iter::once(Ok(self.clone()))
            .chain(program.spaces.iter().map(|name| self.named(name)))
            .collect()
    }

    pub(crate) fn named(&self, SpaceName { name, as_of }: &SpaceName) -> Result<Snapshot> {
        let space = name
            .as_ref()
            .map_or(Ok(&self.space), |name| self.published.state.named(name))?;
        let now = self.beside(space.label.number)?;
        as_of
            .as_ref()
            .map_or(Ok(now.clone()), |moment| now.as_of(moment.parse()?))
    }

    pub(crate) fn beside(&self, space: u64) -> Result<Snapshot> {
        if space == self.space.label.number {
            Ok(self.clone())
        } else {
            self.of_space(self.published.state.space(space)?)
        }
    }
}

pub fn views(spaces: &[Snapshot]) -> Vec<View<'_>> {
    spaces.iter().map(Snapshot::view).collect()
}

/// Whether a program reads the space with this number as of a moment of its own.
pub fn is_past(program: &Program, space: usize) -> bool {
    space > 0 && program.spaces[space - 1].as_of.is_some()
}

/// The heads of all of a program's spaces together.
pub fn heads(spaces: &[Snapshot], program: &Program) -> Result<Vec<Cid>> {
    let present = spaces
        .iter()
        .enumerate()
        .filter(|(number, _)| !is_past(program, *number));
    let mut heads = present
        .map(|(_, space)| space.heads())
        .collect::<Result<Vec<_>>>()?
        .concat();
    heads.sort_unstable();
    heads.dedup();
    Ok(heads)
}
