//! One direction of an exchange: what the peer holds, and sending it the rest.
//!
//! Commits go out in the order of the log, so a commit's parents are always ahead of it, and the
//! receiver never has to keep one waiting. What the peer holds is a few ranges of the log's numbers,
//! so a peer that is far behind costs no more memory than one in step.

mod routes;

use std::collections::VecDeque;
use std::time::Duration;

use pomodb::replication::History;
use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest};

use self::routes::{Route, Routes};
use super::context::Link;
use super::message::{MOST_KEYS, MOST_PAGE_COMMITS, Message, bit, violation};
use super::search::{Commits, Search, count};

/// Pages double from the first size to the largest. So a connection that is soon cut, as a stock
/// relay's is after 128 KiB, still gets something across.
const FIRST_PAGE_BYTES: usize = 32 * 1024;
const LARGEST_PAGE_BYTES: usize = 512 * 1024;
/// Pages that may be on their way at once. It bounds what a slow receiver has to buffer.
const PAGES_IN_FLIGHT: usize = 4;
/// How many new commits are looked at in one step.
const SLICE_COMMITS: u64 = 1024;
/// The time that commits get to reach the peer by a better way.
const ASKING_DELAY: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub struct Outflow {
    space: Digest,
    /// Every commit numbered below this is held by the peer, queued, or on its way.
    settled: u64,
    held: Commits,
    queue: Commits,
    /// The number and the author of each commit in each page that is not yet acknowledged.
    pages: VecDeque<Vec<(u64, DeviceId)>>,
    page_bytes: usize,
    /// The search that is out, and the number of commits that it covers.
    search: Option<(Search, u64)>,
    /// Answers that are still to come for searches which were given up.
    stale_answers: u32,
    /// How many more commits the peer expects. `None` until it is known what the peer lacks.
    announced: Option<u64>,
    flight: u32,
    routes: Routes,
    ask_at: Option<Duration>,
    /// Until when to leave the sending to another device, and how long the last such pause was.
    paused_until: Option<Duration>,
    pause: Duration,
}

impl Outflow {
    pub fn new(space: Digest) -> Outflow {
        Outflow {
            space,
            settled: 0,
            held: Commits::new(),
            queue: Commits::new(),
            pages: VecDeque::new(),
            page_bytes: FIRST_PAGE_BYTES,
            search: None,
            stale_answers: 0,
            announced: None,
            flight: 0,
            routes: Routes::default(),
            ask_at: None,
            paused_until: None,
            pause: ASKING_DELAY,
        }
    }

    /// The commits that the peer has stored, once that is known.
    pub fn held(&self) -> Option<&Commits> {
        self.announced.map(|_| &self.held)
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    /// Whether the peer has stored all that was to be sent so far.
    pub fn is_done(&self) -> bool {
        self.announced.is_some()
            && self.queue.is_empty()
            && self.pages.is_empty()
            && !self.is_searching()
            && self.timeout().is_none()
    }

    /// Notes that the peer holds a commit.
    pub fn holds(&mut self, number: u64) {
        self.held.insert(number..number + 1);
        self.queue.remove(number..number + 1);
    }

    /// The peer's heads are ours, so it has the first `commits` and needs to be told nothing.
    pub fn start_in_step(&mut self, commits: u64) {
        self.settle(Commits::new(), commits);
        self.announced = Some(0);
    }

    /// Begins to send, now that `missing` is known to be what the peer lacks of the first `commits`.
    pub fn start(&mut self, link: &mut Link, history: &History, missing: Commits, commits: u64) {
        self.settle(missing, commits);
        // A new member's key lies at the end of the history that it needs the key to read.
        let wraps = history
            .roster()
            .wraps_for(link.peer)
            .filter(|(commit, _)| self.queue.contains(commit));
        let count = count(&self.queue);
        link.send(Message::Sending(
            self.space,
            count,
            wraps
                .map(|(_, wrap)| wrap.clone())
                .take(MOST_KEYS)
                .collect(),
        ));
        link.report.commits_expected = link.report.commits_expected.saturating_add(count);
        (self.announced, self.flight) = (Some(count), link.flight);
    }

    fn settle(&mut self, missing: Commits, commits: u64) {
        self.stale_answers += u32::from(self.search.take().is_some());
        if self.settled < commits {
            self.held.extend(missing.gaps(&(self.settled..commits)));
            self.queue.extend(self.held.gaps(&(self.settled..commits)));
            self.settled = commits;
        }
    }

    /// Asks what the peer lacks of the past of `heads`.
    pub fn search(&mut self, link: &mut Link, history: &History, heads: &[u64]) -> Result<()> {
        let commits = heads.iter().max().map_or(0, |newest| newest + 1);
        self.go_on(link, history, Search::new(heads, self.settled), commits)
    }

    fn go_on(
        &mut self,
        link: &mut Link,
        history: &History,
        mut search: Search,
        commits: u64,
    ) -> Result<()> {
        let probe = search.probe(history, &self.held)?;
        if !probe.is_empty() {
            link.send(Message::Probe(self.space, probe));
            self.search = Some((search, commits));
        } else if self.announced.is_none() {
            self.start(link, history, search.into_missing(), commits);
        } else {
            let missing = search.into_missing();
            // Only storing a commit shows that the peer needed it: it may be on its way by a better route.
            for number in self
                .unsettled(commits)
                .filter(|number| !missing.contains(number))
                .collect::<Vec<_>>()
            {
                self.routes.learn(history.node(number)?.author, false);
            }
            self.settle(missing, commits);
        }
        Ok(())
    }

    /// The next slice of commits about which nothing is known.
    fn unsettled(&self, commits: u64) -> impl Iterator<Item = u64> + '_ {
        (self.settled..commits.min(self.settled + SLICE_COMMITS))
            .filter(|number| !self.held.contains(number))
    }

    pub fn on_have(&mut self, link: &mut Link, history: &History, bits: &[u8]) -> Result<()> {
        if self.stale_answers > 0 {
            self.stale_answers -= 1;
            return Ok(());
        }
        let (mut search, commits) = self
            .search
            .take()
            .ok_or_else(|| violation("it answered no question"))?;
        search.answer(bits)?;
        self.go_on(link, history, search, commits)
    }

    /// `repeats` has a bit for each commit of the page that the peer held already.
    pub fn on_stored(&mut self, link: &mut Link, repeats: &[u8]) -> Result<()> {
        let page = self
            .pages
            .pop_front()
            .ok_or_else(|| violation("it acknowledged a page twice"))?;
        link.report.commits_sent += page.len() as u64;
        for (position, (number, author)) in page.iter().enumerate() {
            self.holds(*number);
            self.routes.learn(*author, !bit(repeats, position));
        }
        // Another device is filling the peer too, and is ahead. Racing it would send everything twice.
        if link.is_live
            && (0..page.len()).all(|position| bit(repeats, position))
            && let Some(next) = self.queue.first()
        {
            self.settled = next.start;
            self.queue.clear();
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
            self.paused_until = Some(link.now + self.pause);
        }
        Ok(())
    }

    pub fn timeout(&self) -> Option<Duration> {
        self.paused_until.or(self.ask_at)
    }

    /// Queues the next page or question, if there is one and the peer has room for it.
    pub fn poll(&mut self, link: &mut Link, history: &History) -> Result<()> {
        let Some(announced) = self.announced.filter(|_| !self.is_searching()) else {
            return Ok(());
        };
        if link.is_live && self.queue.is_empty() {
            self.take_up_new(link, history)?;
        }
        if self.is_searching() || self.paused_until.is_some() {
            return Ok(());
        }
        // A single commit needs no announcement.
        let queued = count(&self.queue);
        if queued != announced && (announced > 0 || queued > 1) {
            link.send(Message::Sending(self.space, queued, Vec::new()));
            self.announced = Some(queued);
        }
        if queued > 0 && self.pages.len() < PAGES_IN_FLIGHT {
            self.send_page(link, history)
        } else {
            Ok(())
        }
    }

    /// Decides what to do about commits that have been stored here since the last were queued.
    fn take_up_new(&mut self, link: &mut Link, history: &History) -> Result<()> {
        if self.paused_until.is_some_and(|until| link.now < until) {
            return Ok(());
        }
        let (was_paused, commits) = (self.paused_until.take().is_some(), history.commits());
        self.settled = self
            .held
            .get(&self.settled)
            .map_or(self.settled, |range| range.end);
        let (mut most_eager, mut least_eager) = (None, Route::Push);
        for number in self.unsettled(commits) {
            let route = self
                .routes
                .of(history.node(number)?.author, link.local.replica.device());
            (most_eager, least_eager) = (
                Some(route.min(most_eager.unwrap_or(route))),
                route.max(least_eager),
            );
        }
        let ask_at = self.ask_at.take().unwrap_or(link.now + ASKING_DELAY);
        match most_eager {
            None => {}
            Some(Route::Push) if least_eager == Route::Push && !was_paused => {
                let end = commits.min(self.settled + SLICE_COMMITS);
                self.settle(std::iter::once(self.settled..end).collect(), end);
            }
            Some(Route::AskLater) if link.now < ask_at && !was_paused => self.ask_at = Some(ask_at),
            // A commit to push cannot go before it is known whether the peer has its parents.
            Some(_) => self.search(
                link,
                history,
                &history
                    .heads()
                    .map(|(number, _)| number)
                    .collect::<Vec<_>>(),
            )?,
        }
        Ok(())
    }

    fn send_page(&mut self, link: &mut Link, history: &History) -> Result<()> {
        let (mut page, mut blocks, mut bytes) = (Vec::new(), Vec::new(), 0);
        for number in self
            .queue
            .iter()
            .flat_map(Clone::clone)
            .take(MOST_PAGE_COMMITS)
        {
            let (node, block) = history.block(number)?;
            bytes += block.len();
            if bytes > self.page_bytes && !blocks.is_empty() {
                self.page_bytes = (self.page_bytes * 2).min(LARGEST_PAGE_BYTES);
                break;
            }
            page.push((number, node.author));
            blocks.push(block.into());
        }
        self.queue
            .remove(0..page.last().map_or(1, |(last, _)| last + 1));
        self.announced = self
            .announced
            .map(|left| left.saturating_sub(page.len() as u64));
        self.pages.push_back(page);
        link.outbox
            .push_back((self.flight, Message::Commits(self.space, blocks)));
        Ok(())
    }
}
