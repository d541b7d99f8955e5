//! What an outflow does in a live session only: it takes up the commits that are stored later, each
//! by its route, and pauses when another device is sending the peer the same commits.

use std::time::Duration;

use pomodb::replication::History;
use pomodb_core::Result;

use super::Outflow;
use super::routes::Route;
use crate::protocol::context::Context;
use crate::protocol::search::CommitSet;

/// How many new commits are looked at in one step.
const SLICE_COMMITS: u64 = 1024;
/// The time that commits get to reach the peer by a better way.
pub(super) const ASKING_DELAY: Duration = Duration::from_millis(250);
/// Each pause is twice as long as the one before, up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

impl Outflow {
    /// Decides what to do about commits that have been stored here since the last were queued.
    pub(super) fn take_up_new(&mut self, context: &mut Context, history: &History) -> Result<()> {
        if self.paused_until.is_some_and(|until| context.now < until) {
            return Ok(());
        }
        let was_paused = self.paused_until.take().is_some();
        // New commits that the peer is known to hold, such as those that it sent, need no decision.
        if let Some(held) = self.held.get(&self.settled) {
            self.settled = held.end;
        }

        let route = self.route_of_next_slice(context, history)?;
        // The wait runs from the first commit that had to wait, however many follow it.
        let ask_at = self.ask_at.take().unwrap_or(context.now + ASKING_DELAY);
        match route {
            None => {}
            // After a pause the peer may hold anything, so it is asked, whatever the route.
            Some(Route::Push) if !was_paused => {
                let end = self.slice_end(history.commits());
                let mut missing = CommitSet::new();
                missing.insert(self.settled..end);
                self.settle(missing, end);
            }
            Some(Route::AskLater) if !was_paused && context.now < ask_at => {
                self.ask_at = Some(ask_at);
            }
            Some(_) => {
                let heads: Vec<u64> = history.heads().map(|(number, _)| number).collect();
                self.search(context, history, &heads)?;
            }
        }
        Ok(())
    }

    /// One route for all the commits of the next slice, or `None` if there are none.
    fn route_of_next_slice(&self, context: &Context, history: &History) -> Result<Option<Route>> {
        let own = context.local.replica.device();
        let mut common = None;
        for number in self.next_slice(history.commits()) {
            let route = self.routes.of(history.node(number)?.author, own);
            common = match common {
                // A commit to push should not wait, but cannot go before it is known whether the
                // peer has its parents. So a mixture of routes is asked about at once.
                Some(other) if other != route => Some(Route::AskNow),
                _ => Some(route),
            };
        }
        Ok(common)
    }

    /// The next of the first `commits` that are neither settled nor known to be held.
    fn next_slice(&self, commits: u64) -> impl Iterator<Item = u64> + '_ {
        (self.settled..self.slice_end(commits)).filter(|number| !self.held.contains(number))
    }

    fn slice_end(&self, commits: u64) -> u64 {
        commits.min(self.settled + SLICE_COMMITS)
    }

    /// Learns routes from a search, which found `missing` to be lacking of the first `commits`.
    pub(super) fn learn_from_search(
        &mut self,
        history: &History,
        missing: &CommitSet,
        commits: u64,
    ) -> Result<()> {
        // A commit that the peer lacks teaches nothing yet, since it may be on its way by a better
        // route. Only the acknowledgement will show whether the peer needed it.
        let found: Vec<u64> = self
            .next_slice(commits)
            .filter(|number| !missing.contains(number))
            .collect();
        for number in found {
            self.routes.learn_not_needed(history.node(number)?.author);
        }
        Ok(())
    }

    /// Leaves whatever is queued to another device for a while. What the peer lacks after that is
    /// searched for anew.
    pub(super) fn pause(&mut self, now: Duration) {
        let Some(next) = self.queue.first() else {
            return;
        };
        self.settled = next.start;
        self.queue.clear();
        self.last_pause = (self.last_pause * 2).min(LONGEST_PAUSE);
        self.paused_until = Some(now + self.last_pause);
    }
}
