//! Asking a question: a program, what the caller supplies to it, and its limits.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pomodb_core::engine::algebra::{Context, Source};
use pomodb_core::lang::{Catalog, Environment, Language};
use pomodb_core::model::Value;
use pomodb_core::program::{Gate, Program};
use pomodb_core::{ErrorKind, Result, lang, limits};

use super::cancel::Cancel;
use crate::index::View;
use crate::relations::Relations;

/// Gives the rules of the module with some name, if it has them.
pub type Loader = Arc<dyn Fn(&str) -> Result<Option<String>> + Send + Sync>;

/// A program, with its parameters and limits. `docs/queries.md` teaches PomoLogic, and
/// `docs/sql.md` and `docs/find-where.md` the other languages.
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
    /// What errors call the program.
    pub(crate) name: String,
    pub(crate) text: Arc<str>,
    /// The language, the parameters and all else that the compiler needs besides the text.
    pub(crate) environment: Environment,
    pub(super) loaders: Vec<Loader>,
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
        // The name may come with the sigil that its language gives it.
        let name = name.trim_start_matches(['$', '?', ':', '@']).to_owned();
        self.environment.parameters.insert(name, value.into());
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
        let name = name.to_owned();
        let rules = rules.into();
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

    pub(crate) fn compile(&self, catalog: &impl Catalog) -> Result<Program> {
        lang::compile(&self.name, &self.text, &self.environment, catalog)
    }

    pub(crate) fn check_cancelled(&self) -> Result<()> {
        match &self.cancel {
            Some(cancel) => cancel.check(),
            None => Ok(()),
        }
    }

    /// Runs `evaluate` over some spaces, within this query's limits. The time starts now.
    pub(crate) fn within_limits<T>(
        &self,
        views: Vec<View<'_>>,
        evaluate: impl FnOnce(Context<'_>) -> Result<T>,
    ) -> Result<T> {
        let relations: Vec<Relations<'_>> = views.into_iter().map(Relations::new).collect();
        let sources: Vec<&dyn Source> = relations.iter().map(|one| one as &dyn Source).collect();
        // A query without a timeout never reads the clock.
        let timer = self.timeout.map(|timeout| (Instant::now(), timeout));
        // The engine calls this now and then, and stops at an error.
        let interrupt = || {
            if let Some((started, timeout)) = timer
                && started.elapsed() >= timeout
            {
                return Err(ErrorKind::Deadline.error(format!(
                    "the query took longer than {timeout:?}; narrow it, or allow it more time"
                )));
            }
            self.check_cancelled()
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
