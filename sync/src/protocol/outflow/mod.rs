//! One direction of an exchange: what the peer holds, and sending it the rest.
//!
//! Commits go out in the order of the log, so a commit's parents are always ahead of it, and the
//! receiver never has to keep one waiting. They go in *pages*, each of which the peer acknowledges
//! once it is durable. Part of the way through, the log may look like this:
//!
//! ```text
//!   commit   0 ... 11   12  13   14     15  16  17   18  19
//!            held       page     held   queue        not looked at yet
//!                                                    ▲ settled
//! ```
//!
//! A search has found that the peer lacks 12, 13 and 15 to 17. The first two are on their way, and
//! will be *held* when their page is acknowledged. The next page comes from the front of the
//! *queue*. Commits 18 and 19 were stored after the search: a single sync leaves them, and a live
//! session takes them up once the queue is empty (`live`, `routes`).
//!
//! What is held and what is queued are each a few ranges of numbers, so a peer that is far behind
//! costs no more memory than one in step.

mod live;
mod routes;

use std::collections::VecDeque;
use std::time::Duration;

use pomodb::replication::History;
use pomodb_core::Result;
use pomodb_core::model::{DeviceId, Digest};

use self::live::ASKING_DELAY;
use self::routes::Routes;
use super::context::Context;
use super::errors::violation;
use super::message::{MOST_KEYS, MOST_PAGE_COMMITS, Message, bit_at};
use super::search::{CommitSet, Search, commits_up_to, count};

/// Pages double from the first size to the largest. So a connection that is soon cut, as a stock
/// relay's is after 128 KiB, still gets something across.
const FIRST_PAGE_BYTES: usize = 32 * 1024;
const LARGEST_PAGE_BYTES: usize = 512 * 1024;
/// Pages that may be on their way at once. It bounds what a slow receiver has to buffer.
const MOST_UNACKNOWLEDGED_PAGES: usize = 4;

/// A commit in a page that is on its way.
#[derive(Debug)]
struct SentCommit {
    number: u64,
    author: DeviceId,
}

/// A search that is not over yet.
#[derive(Debug)]
struct OpenSearch {
    search: Search,
    /// It covers the commits that are numbered below this.
    commits: u64,
}

/// What this side sends the peer of one space.
#[derive(Debug)]
pub struct Outflow {
    space: Digest,
    /// Every commit numbered below this is held by the peer, queued, or on its way.
    settled: u64,
    /// The commits that the peer is known to hold.
    held: CommitSet,
    /// The commits to send.
    queue: CommitSet,
    /// The pages that are not yet acknowledged, oldest first.
    pages: VecDeque<Vec<SentCommit>>,
    /// The size of the next page.
    page_bytes: usize,
    /// Set while a probe waits for its answer.
    search: Option<OpenSearch>,
    /// Answers that are still to come for searches which were given up.
    stale_answers: u32,
    /// How many more commits the peer expects. `None` until it is known what the peer lacks.
    announced: Option<u64>,
    /// The flight in which sending started. Every page has it, so that a transfer counts as one
    /// round trip, however many acknowledgements it waits for.
    flight: u32,

    // The rest matters only in a live session.
    routes: Routes,
    /// When to ask about the new commits whose route says to wait.
    ask_at: Option<Duration>,
    /// Until when to leave the sending to another device.
    paused_until: Option<Duration>,
    last_pause: Duration,
}

/// What is known of the peer.
impl Outflow {
    pub fn new(space: Digest) -> Outflow {
        Outflow {
            space,
            settled: 0,
            held: CommitSet::new(),
            queue: CommitSet::new(),
            pages: VecDeque::new(),
            page_bytes: FIRST_PAGE_BYTES,
            search: None,
            stale_answers: 0,
            announced: None,
            flight: 0,
            routes: Routes::default(),
            ask_at: None,
            paused_until: None,
            last_pause: ASKING_DELAY,
        }
    }

    /// Whether it is known what the peer lacked at the start of the exchange.
    pub fn has_started(&self) -> bool {
        self.announced.is_some()
    }

    /// The commits that the peer has stored, once that is known.
    pub fn held(&self) -> Option<&CommitSet> {
        self.has_started().then_some(&self.held)
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    /// Whether the peer has stored all that was to be sent so far.
    pub fn is_done(&self) -> bool {
        self.has_started()
            && self.queue.is_empty()
            && self.pages.is_empty()
            && !self.is_searching()
            && self.timeout().is_none()
    }

    /// Notes that the peer holds a commit.
    pub fn mark_held(&mut self, number: u64) {
        self.held.insert(number..number + 1);
        self.queue.remove(number..number + 1);
    }
}

/// Finding out what to send.
impl Outflow {
    /// The peer's heads are ours, so it has the first `commits` and needs to be told nothing.
    pub fn start_in_step(&mut self, commits: u64) {
        self.settle(CommitSet::new(), commits);
        self.announced = Some(0);
    }

    /// Begins to send, now that the peer is known to lack `missing` of the first `commits`.
    pub fn start(
        &mut self,
        context: &mut Context,
        history: &History,
        missing: CommitSet,
        commits: u64,
    ) {
        self.settle(missing, commits);
        // A new member's key lies at the end of the history that it needs the key to read. With the
        // key sent ahead, it can index each page as that arrives.
        let keys = history
            .roster()
            .wraps_for(context.peer)
            .filter(|(commit, _)| self.queue.contains(commit))
            .map(|(_, wrap)| wrap.clone())
            .take(MOST_KEYS)
            .collect();
        let queued = count(&self.queue);
        context.send(Message::Sending(self.space, queued, keys));
        context.expect_commits(queued);
        self.announced = Some(queued);
        self.flight = context.flight;
    }

    /// Sorts the unsettled ones of the first `commits` into those held and those to send.
    fn settle(&mut self, missing: CommitSet, commits: u64) {
        // Any search is needless now, but the answer to its probe will still come.
        if self.search.take().is_some() {
            self.stale_answers += 1;
        }
        if self.settled < commits {
            let unsettled = self.settled..commits;
            self.held.extend(missing.gaps(&unsettled));
            // This is less than `missing` if the peer has shown since that it holds some of those.
            self.queue.extend(self.held.gaps(&unsettled));
            self.settled = commits;
        }
    }

    /// Begins a search for what the peer lacks of the past of `heads`.
    pub fn search(
        &mut self,
        context: &mut Context,
        history: &History,
        heads: &[u64],
    ) -> Result<()> {
        let open = OpenSearch {
            search: Search::new(heads, self.settled),
            commits: commits_up_to(heads),
        };
        self.continue_search(context, history, open)
    }

    /// Takes the peer's answer to a probe.
    pub fn on_have(&mut self, context: &mut Context, history: &History, bits: &[u8]) -> Result<()> {
        if self.stale_answers > 0 {
            self.stale_answers -= 1;
            return Ok(());
        }
        let Some(mut open) = self.search.take() else {
            return Err(violation("it answered no question"));
        };
        open.search.answer(bits)?;
        self.continue_search(context, history, open)
    }

    /// Sends the next probe, or queues what the search has found if it needs no more.
    fn continue_search(
        &mut self,
        context: &mut Context,
        history: &History,
        mut open: OpenSearch,
    ) -> Result<()> {
        let probe = open.search.next_probe(history, &self.held)?;
        if !probe.is_empty() {
            context.send(Message::Probe(self.space, probe));
            self.search = Some(open);
            return Ok(());
        }
        let missing = open.search.into_missing();
        if self.has_started() {
            self.learn_from_search(history, &missing, open.commits)?;
            self.settle(missing, open.commits);
        } else {
            self.start(context, history, missing, open.commits);
        }
        Ok(())
    }
}

/// Sending it.
impl Outflow {
    /// When [`poll`](Outflow::poll) next has something to do by itself.
    pub fn timeout(&self) -> Option<Duration> {
        self.paused_until.or(self.ask_at)
    }

    /// Queues the next page or probe, if there is one and the peer has room for it.
    pub fn poll(&mut self, context: &mut Context, history: &History) -> Result<()> {
        let Some(announced) = self.announced else {
            return Ok(());
        };
        if context.is_live && self.queue.is_empty() && !self.is_searching() {
            self.take_up_new(context, history)?;
        }
        if self.is_searching() || self.paused_until.is_some() {
            return Ok(());
        }

        // The peer waits for as many commits as were announced, so a count that has changed is
        // corrected. A single new commit, the usual case in a live session, goes unannounced.
        let queued = count(&self.queue);
        if queued != announced && (announced > 0 || queued > 1) {
            context.send(Message::Sending(self.space, queued, Vec::new()));
            self.announced = Some(queued);
        }
        if queued > 0 && self.pages.len() < MOST_UNACKNOWLEDGED_PAGES {
            self.send_page(context, history)?;
        }
        Ok(())
    }

    fn send_page(&mut self, context: &mut Context, history: &History) -> Result<()> {
        let mut page = Vec::new();
        let mut blocks = Vec::new();
        let mut bytes = 0;
        for number in self.queue.iter().cloned().flatten().take(MOST_PAGE_COMMITS) {
            let (node, block) = history.block(number)?;
            bytes += block.len();
            // A commit that is larger than a page gets one to itself.
            if bytes > self.page_bytes && !blocks.is_empty() {
                self.page_bytes = (self.page_bytes * 2).min(LARGEST_PAGE_BYTES);
                break;
            }
            page.push(SentCommit {
                number,
                author: node.author,
            });
            blocks.push(block.into());
        }

        if let Some(last) = page.last() {
            self.queue.remove(0..last.number + 1);
        }
        if let Some(announced) = &mut self.announced {
            *announced = announced.saturating_sub(page.len() as u64);
        }
        self.pages.push_back(page);
        context.send_in_flight(self.flight, Message::Commits(self.space, blocks));
        Ok(())
    }

    /// Takes the acknowledgement of the oldest page. `repeats` has a bit set for each of its
    /// commits that the peer held already.
    pub fn on_stored(&mut self, context: &mut Context, repeats: &[u8]) -> Result<()> {
        let Some(page) = self.pages.pop_front() else {
            return Err(violation("it acknowledged a page twice"));
        };
        context.report.commits_sent += page.len() as u64;

        let mut was_any_needed = false;
        for (position, commit) in page.iter().enumerate() {
            self.mark_held(commit.number);
            if bit_at(repeats, position) {
                self.routes.learn_not_needed(commit.author);
            } else {
                self.routes.learn_needed(commit.author);
                was_any_needed = true;
            }
        }
        // Another device is sending the peer the same commits, and is ahead. Racing it would send
        // everything twice.
        if context.is_live && !was_any_needed {
            self.pause(context.now);
        }
        Ok(())
    }
}
