//! The exchange over one space: from the offer until each side has stored the other's commits, and in
//! a live session, on from there.

use std::time::Duration;

use pomodb::replication::{
    History, {self},
};
use pomodb_core::model::{Digest, Wrap};
use pomodb_core::{Error, ErrorKind, Result};
use serde_bytes::ByteBuf;

use super::context::Link;
use super::message::{Heads, MOST_KEYS, Message, bits, excuse, told, violation};
use super::outflow::Outflow;
use super::search::{Commits, MOST_PROBED, Search};

/// How a peer stands in one space.
#[derive(Clone, Debug)]
pub struct Standing {
    /// The replica's own number for the space.
    pub space: u64,
    /// Whether commits can still flow.
    pub is_active: bool,
    pub is_in_step: bool,
    /// Our numbers for the commits that the peer has stored, once that is known.
    pub held: Option<Commits>,
    /// Commits that the peer has spoken of, and that have not arrived.
    pub missing: u64,
    pub error: Option<Error>,
}

#[derive(Debug)]
struct Inflow {
    left: u64,
    keys: Vec<Wrap>,
}

#[derive(Debug)]
enum End {
    Declined,
    /// The peer is no member, whatever its proof said.
    Barred,
    Failed(Error),
}

#[derive(Debug)]
pub struct Exchange {
    space: Digest,
    /// The name to give the space if this replica is joining it.
    name: String,
    /// The replica's own number for the space, once it holds it.
    number: Option<u64>,
    /// Our heads when the exchange began. Only a live session sends later commits.
    roots: Vec<u64>,
    ours: Heads,
    /// Set once the peer has offered or accepted.
    theirs: Option<Heads>,
    /// How many of those heads we lack. A hash of them counts as one.
    lacking: u64,
    outflow: Outflow,
    /// Set once the peer has said how much it will send.
    inflow: Option<Inflow>,
    /// Whether all that the peer held at the start has arrived.
    has_received_all: bool,
    /// Whether the peer has been found to be a member, and not just to have a proof.
    is_admitted: bool,
    end: Option<End>,
}

impl Exchange {
    /// Without a `history`, the replica does not hold the space yet.
    pub fn new(space: Digest, name: &str, history: Option<&History>) -> Exchange {
        let heads = || history.into_iter().flat_map(History::heads);
        Exchange {
            space,
            name: name.to_owned(),
            number: history.map(History::space_number),
            roots: heads().map(|(number, _)| number).collect(),
            ours: Heads::of(heads().map(|(_, digest)| digest)),
            theirs: None,
            lacking: 0,
            outflow: Outflow::new(space),
            inflow: None,
            has_received_all: false,
            is_admitted: false,
            end: None,
        }
    }

    pub fn offer(mut self, link: &mut Link, history: Option<&History>) -> Exchange {
        link.send(Message::Offer(self.space, self.ours.clone()));
        // A first probe beside the offer saves a round trip when both sides are ahead.
        if let (Some(history), Heads::List(_)) = (history, &self.ours)
            && link.peer_is_member(history)
        {
            let searched = self.outflow.search(link, history, &self.roots);
            self.note(link, searched);
        }
        self
    }

    pub fn accept(mut self, link: &mut Link, theirs: Heads) -> Exchange {
        link.send(Message::Accept(self.space, self.ours.clone()));
        let planned = self.on_heads(link, theirs);
        self.note(link, planned);
        self
    }

    /// Whether both sides have stored all that the other held at the start.
    pub fn has_succeeded(&self) -> bool {
        self.end.is_none() && self.has_received_all && self.outflow.is_done()
    }

    pub fn is_over(&self, link: &Link) -> bool {
        self.end.is_some() || (!link.is_live && self.has_succeeded())
    }

    /// Whether the two sides have agreed to sync the space.
    pub fn is_agreed(&self) -> bool {
        self.theirs.is_some() && matches!(self.end, None | Some(End::Failed(_)))
    }

    /// Whether the peer has yet to say if it agrees.
    pub fn is_offered(&self) -> bool {
        self.theirs.is_none() && self.end.is_none()
    }

    pub fn failure(&self) -> Option<&Error> {
        if let Some(End::Failed(error)) = &self.end {
            Some(error)
        } else {
            None
        }
    }

    /// Whether the space, as it is now, calls for a new start.
    pub fn is_stale(&self, link: &Link, history: Option<&History>) -> bool {
        let Some(history) = history.filter(|history| Some(history.space_number()) == self.number)
        else {
            return true;
        };
        match self.end {
            Some(End::Barred) => link.peer_is_member(history),
            None => self.was_member() && !link.peer_is_member(history),
            // The grant that the peer found missing may have arrived here since.
            Some(End::Declined) => history
                .roster()
                .latest_commits()
                .any(|commit| commit >= self.commits_at_start()),
            Some(End::Failed(_)) => false,
        }
    }

    fn was_member(&self) -> bool {
        self.is_admitted || self.outflow.held().is_some()
    }

    pub fn standing(&self) -> Option<Standing> {
        let missing = self
            .inflow
            .as_ref()
            .map_or(0, |inflow| inflow.left)
            .max(self.lacking);
        Some(Standing {
            space: self.number.filter(|_| self.is_agreed())?,
            is_active: self.end.is_none(),
            is_in_step: self.has_succeeded() && missing == 0,
            held: self.outflow.held().cloned(),
            missing,
            error: self.failure().cloned(),
        })
    }

    /// A fault in one space ends its exchange, and no other.
    fn note(&mut self, link: &mut Link, outcome: Result<()>) {
        let Err(error) = outcome else { return };
        link.send(Message::Fail(
            self.space,
            error.uri().to_owned(),
            excuse(&error),
        ));
        self.end = Some(End::Failed(error));
    }

    fn history(&self, link: &Link) -> Result<History> {
        let space = replication::find_space(&link.local.replica, self.space);
        let history = space.as_ref().map(History::of).transpose()?;
        history
            .filter(|history| {
                self.number
                    .is_none_or(|number| number == history.space_number())
            })
            .ok_or_else(|| {
                ErrorKind::NotFound.error(format!(
                    "this replica no longer holds the space {}",
                    self.space
                ))
            })
    }

    pub fn handle(&mut self, link: &mut Link, message: Message) {
        if !self.is_over(link) {
            let handled = self.try_handle(link, message);
            self.note(link, handled);
        }
    }

    fn try_handle(&mut self, link: &mut Link, message: Message) -> Result<()> {
        match message {
            Message::Decline(_) => {
                self.end = Some(End::Declined);
                Ok(())
            }
            Message::Fail(_, uri, text) => {
                self.end = Some(End::Failed(told(&uri, &text)));
                Ok(())
            }
            Message::Accept(_, theirs) if self.theirs.is_none() => self.on_heads(link, theirs),
            Message::Unknown(_) if self.theirs.is_none() => self.prove(link),
            _ if self.theirs.is_none() => Err(violation("it went on without accepting the offer")),
            Message::Probe(_, commits) if commits.len() <= MOST_PROBED => {
                self.on_probe(link, &commits)
            }
            Message::Have(_, bits) => self.outflow.on_have(link, &self.history(link)?, &bits),
            Message::Sending(_, left, keys) if keys.len() <= MOST_KEYS => {
                if self.inflow.is_none() {
                    link.report.commits_expected =
                        link.report.commits_expected.saturating_add(left);
                }
                self.inflow.get_or_insert(Inflow { left, keys }).left = left;
                self.after_receiving(link)
            }
            Message::Commits(_, blocks) => self.on_commits(link, blocks),
            Message::Stored(_, repeats) => self.outflow.on_stored(link, &repeats),
            _ => Err(violation("a message came out of turn, or is over a limit")),
        }
    }

    /// The peer does not know this device as a member, so show it the grants.
    fn prove(&mut self, link: &mut Link) -> Result<()> {
        // It has dropped the probe that came with the offer.
        self.outflow = Outflow::new(self.space);
        let mut chain = Vec::new();
        if self.number.is_some() {
            let history = self.history(link)?;
            for number in history.roster().proof(link.local.replica.device()) {
                chain.push(history.block(number)?.1.into());
            }
        }
        self.end = chain.is_empty().then_some(End::Declined);
        link.send(if chain.is_empty() {
            Message::Decline(self.space)
        } else {
            Message::Proof(self.space, chain)
        });
        Ok(())
    }

    fn commits_at_start(&self) -> u64 {
        self.roots.iter().max().map_or(0, |newest| newest + 1)
    }

    fn on_heads(&mut self, link: &mut Link, theirs: Heads) -> Result<()> {
        let is_in_step = theirs == self.ours && self.number.is_some();
        self.lacking = if is_in_step {
            0
        } else {
            theirs.listed().map_or(1, |heads| heads.len() as u64)
        };
        self.theirs = Some(theirs);
        if is_in_step {
            self.outflow.start_in_step(self.commits_at_start());
            (self.inflow, self.has_received_all) = (
                Some(Inflow {
                    left: 0,
                    keys: Vec::new(),
                }),
                true,
            );
        }
        self.plan(link)
    }

    /// Works out what to send, as far as is possible with what is known now.
    fn plan(&mut self, link: &mut Link) -> Result<()> {
        if self.outflow.held().is_some() || (self.number.is_none() && !self.has_received_all) {
            return Ok(());
        }
        let history = self.history(link)?;
        let theirs = self.their_heads(&history)?;
        if !link.peer_is_member(&history) {
            // A proof of grants lets a device hand over commits. It gets some only if they bear it out.
            if self.has_received_all {
                self.bar(link);
            }
            return Ok(());
        }
        self.is_admitted = true;
        match theirs {
            Some(Ok(theirs)) => {
                let missing = Search::exact(&history, &self.roots, &theirs)?;
                self.outflow
                    .start(link, &history, missing, self.commits_at_start());
                Ok(())
            }
            _ if self.outflow.is_searching() => Ok(()),
            _ => self.outflow.search(link, &history, &self.roots),
        }
    }

    fn bar(&mut self, link: &mut Link) {
        self.end = Some(End::Barred);
        link.send(Message::Decline(self.space));
    }

    /// If the peer listed its heads: our numbers for them, or one that we lack.
    fn their_heads(&mut self, history: &History) -> Result<Option<Result<Vec<u64>, Digest>>> {
        let Some(heads) = self.theirs.as_ref().and_then(Heads::listed) else {
            return Ok(None);
        };
        let numbers = heads
            .iter()
            .map(|head| Ok(history.number_of(*head)?.ok_or(*head)));
        let numbers = numbers.collect::<Result<Vec<_>>>()?;
        self.lacking = numbers.iter().filter(|number| number.is_err()).count() as u64;
        Ok(Some(numbers.into_iter().collect()))
    }

    fn on_probe(&mut self, link: &mut Link, commits: &[Digest]) -> Result<()> {
        let mut numbers = vec![None; commits.len()];
        if self.number.is_some() {
            let history = self.history(link)?;
            numbers = commits
                .iter()
                .map(|commit| history.number_of(*commit))
                .collect::<Result<_>>()?;
        }
        // The peer asks only about commits that it holds.
        numbers
            .iter()
            .flatten()
            .for_each(|number| self.outflow.holds(*number));
        link.send(Message::Have(
            self.space,
            bits(numbers.iter().map(Option::is_some)).into(),
        ));
        Ok(())
    }

    fn on_commits(&mut self, link: &mut Link, blocks: Vec<ByteBuf>) -> Result<()> {
        if self.number.is_some() {
            let history = self.history(link)?;
            // It has been revoked since the exchange began.
            if self.was_member()
                && !link.peer_is_member(&history)
                && !history.roster().may_contest(link.peer)
            {
                self.bar(link);
                return Ok(());
            }
        }
        let count = blocks.len() as u64;
        let Some(Inflow { left, keys }) = self
            .inflow
            .as_mut()
            .filter(|inflow| count > 0 && (link.is_live || count <= inflow.left))
        else {
            return Err(violation("it sent commits that it had not announced"));
        };
        let blocks = blocks.into_iter().map(ByteBuf::into_vec).collect();
        let stored = replication::receive(
            &link.local.replica,
            self.space,
            &self.name,
            keys,
            blocks,
            link.local.hosting.as_deref(),
        )?;
        if stored.iter().any(|(_, is_new)| *is_new) {
            keys.clear();
        }
        *left = left.saturating_sub(count);
        if self.number.is_none() {
            self.number = Some(self.history(link)?.space_number());
        }
        stored
            .iter()
            .for_each(|(number, _)| self.outflow.holds(*number));
        link.report.commits_received += count;
        let repeats = stored
            .iter()
            .rposition(|(_, is_new)| !is_new)
            .map_or(0, |last| last + 1);
        link.send(Message::Stored(
            self.space,
            bits(stored[..repeats].iter().map(|(_, is_new)| !is_new)).into(),
        ));
        self.after_receiving(link)
    }

    fn after_receiving(&mut self, link: &mut Link) -> Result<()> {
        if self.has_received_all || self.inflow.as_ref().is_none_or(|inflow| inflow.left > 0) {
            return Ok(());
        }
        if let Some(Err(head)) = self.their_heads(&self.history(link)?)? {
            return Err(violation(&format!(
                "it withheld the commit {head}, which it named as a head"
            )));
        }
        (self.has_received_all, self.lacking) = (true, 0);
        self.plan(link)
    }

    /// When [`poll`](Exchange::poll) next has something to do by itself.
    pub fn timeout(&self) -> Option<Duration> {
        self.outflow.timeout().filter(|_| self.end.is_none())
    }

    /// Queues the next page or question, if there is one.
    pub fn poll(&mut self, link: &mut Link) {
        if self.is_over(link) || self.outflow.held().is_none() {
            return;
        }
        let polled = self.history(link).and_then(|history| {
            if link.peer_is_member(&history) {
                return self.outflow.poll(link, &history);
            }
            // A single sync would otherwise wait for pages that will never come.
            if !link.is_live {
                self.bar(link);
            }
            Ok(())
        });
        self.note(link, polled);
    }
}
