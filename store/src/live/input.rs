//! The spaces that a live query reads, and how far it has come in each.

use pomodb_core::Result;
use pomodb_core::program::Program;

use super::lookups::Lookups;
use crate::index::Cut;
use crate::read::past::AsOf;
use crate::read::snapshot::Snapshot;

/// A space that a live query reads.
pub struct Input {
    pub space: u64,
    /// How many of its commits have been evaluated.
    pub position: u64,
    /// Its revision when it was last read.
    revision: u64,
    /// Set if the program reads it with AS OF, so that it never changes.
    pub fixed_moment: Option<AsOf>,
}

impl Input {
    /// The spaces of a program that was compiled at `snapshot`, in its order.
    pub fn of_program(
        snapshot: &Snapshot,
        program: &Program,
        lookups: &mut Lookups,
    ) -> Result<Vec<Input>> {
        let mut inputs = vec![Input::new(snapshot)];
        for name in &program.spaces {
            let read = snapshot.named(&lookups.fix_moment(snapshot, name)?)?;
            let mut input = Input::new(&read);
            if name.as_of.is_some() {
                input.fixed_moment = read.as_of;
            }
            inputs.push(input);
        }
        Ok(inputs)
    }

    /// For a query that did not compile, its own space and the others in which it looked for names.
    pub fn of_lookups(snapshot: &Snapshot, lookups: &Lookups) -> Result<Vec<Input>> {
        let mut inputs = vec![Input::new(snapshot)];
        for space in lookups.spaces() {
            if space != inputs[0].space {
                inputs.push(Input::new(&snapshot.beside(space)?));
            }
        }
        Ok(inputs)
    }

    fn new(read: &Snapshot) -> Input {
        Input {
            space: read.space.label.number,
            position: commits_shown(read),
            revision: read.space.revision,
            fixed_moment: None,
        }
    }

    /// The space at the moment of `snapshot`, or at its own.
    pub fn read(&self, snapshot: &Snapshot) -> Result<Snapshot> {
        let space = snapshot.beside(self.space)?;
        match &self.fixed_moment {
            Some(moment) => space.as_of(moment.clone()),
            None => Ok(space),
        }
    }

    /// Whether commits that have been evaluated may mean something else in `read`.
    pub fn is_revised(&self, read: &Snapshot) -> bool {
        // A subscriber in lockstep may have seen the last revision, and not reached it yet.
        let revision = read.space.revision;
        revision != self.revision || revision > self.position
    }

    /// Notes that all of `read` has been evaluated.
    pub fn move_to(&mut self, read: &Snapshot) {
        self.position = commits_shown(read);
        self.revision = read.space.revision;
    }
}

fn commits_shown(read: &Snapshot) -> u64 {
    read.cut.as_deref().map_or(read.space.commits, Cut::end)
}
