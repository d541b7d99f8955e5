//! Compiling a program from start to finish: loading it, choosing its outputs, and checking it.

use super::compiler::{Compiler, LibraryRelation, MAIN_UNIT, Scope, Unit};
use super::{library, lower};
use crate::error::quote;
use crate::lang::{Catalog, Environment};
use crate::program::{Gate, Origin, Program, RelationId, Strata, recursion};
use crate::{ErrorKind, Result};

/// Compiles the PomoLogic program in `text`, which errors call `name`.
pub fn compile(
    name: &str,
    text: &str,
    environment: &Environment,
    catalog: &dyn Catalog,
) -> Result<Program> {
    let main = Unit::parse(name, text)?;
    let mut compiler = Compiler::new(environment, catalog);
    compiler.load(main.clone())?;
    let Some(query) = &main.module.query else {
        let end = main.text.text.trim_end().len();
        let message = "the program asks nothing; end it with a query such as `?- R{name: N}.`";
        return Err(main.text.error(ErrorKind::Parse, &(end..end), message));
    };
    let relation = lower::query(&mut compiler, &main.text, query)?;
    let result = compiler.add(relation);
    compiler.answer(result)
}

/// Checks a module by itself, before any program uses it.
pub fn check_module(name: &str, text: &str, catalog: &dyn Catalog) -> Result<()> {
    // The gates are open, because a program that uses the module may open them.
    let environment = Environment {
        gates: vec![Gate::Cartesian, Gate::Unbounded],
        ..Environment::default()
    };
    let module = Unit::parse_module(name, text)?;
    let mut compiler = Compiler::new(&environment, catalog);
    compiler.lacks_caller = true;
    compiler.load(module)?;
    compiler.finish()?;
    Ok(())
}

impl Compiler<'_> {
    /// Finishes the program, with this relation as its result.
    pub fn answer(mut self, result: RelationId) -> Result<Program> {
        self.program.outputs.push(result);
        for name in &self.environment.sinks {
            let sink = self.sink(name)?;
            self.program.outputs.push(sink);
        }
        self.finish()
    }

    /// The relation that the caller wants as a further output. A stored one cannot be a sink.
    fn sink(&mut self, name: &str) -> Result<RelationId> {
        if let Some(relation) = self.find(Scope::Unit(MAIN_UNIT), name)
            && !matches!(self.program.relations[relation].origin, Origin::Stored(_))
        {
            return Ok(relation);
        }
        let message = format!("there is no relation {} for the sink", quote(name));
        Err(ErrorKind::Resolution.error(message))
    }

    /// Runs the checks that need every rule of the program.
    fn finish(mut self) -> Result<Program> {
        self.lower_library()?;
        let strata = Strata::new(&self.program);
        recursion::check_stratified(&self.program, &strata)?;
        for (relation, position) in self.gated {
            let rule = &self.program.relations[relation].rules[position];
            recursion::check_bounded(relation, rule, &strata)?;
        }
        recursion::check_settles(&self.program, &strata)?;
        Ok(self.program)
    }

    /// Gives their rules to the library's relations that the program has reached.
    fn lower_library(&mut self) -> Result<()> {
        // These rules may reach more of the library, which then joins the list.
        while let Some(LibraryRelation {
            relation,
            space,
            name,
        }) = self.unlowered.pop()
        {
            for (unit, written) in library::rules(&name) {
                let rule = lower::rule(self, Scope::Library(space), &unit.text, relation, written)?;
                self.program.relations[relation].rules.push(rule);
            }
        }
        Ok(())
    }
}
