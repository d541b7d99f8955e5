//! The exchange over one space: from the offer until each side has stored the other's commits.

use std::collections::VecDeque;

use pomodb::Replica;
use pomodb::replication::{self, History};
use pomodb_core::model::{DeviceId, Digest, Wrap};
use pomodb_core::{Kind, Result};
use serde_bytes::ByteBuf;

use super::message::{Heads, Message, violation};
use super::search::{self, Missing, Search};
use crate::Report;

/// A page ends before the commit that would take it over this size.
const PAGE_BYTES: usize = 512 * 1024;
/// Pages that may be on their way at once. It bounds what a slow receiver has to buffer.
const PAGES_IN_FLIGHT: usize = 4;
const MOST_KEYS: usize = 1024;

/// What an exchange works with.
#[derive(Debug)]
pub struct Link {
    pub replica: Replica,
    pub peer: DeviceId,
    pub report: Report,
    /// Messages to send, each with its flight.
    pub outbox: VecDeque<(u32, Message)>,
    /// The flight of whatever is sent in answer to the message being handled.
    pub flight: u32,
}

impl Link {
    pub fn send(&mut self, message: Message) {
        self.outbox.push_back((self.flight, message));
    }
}

#[derive(Debug)]
enum Sender {
    /// Waiting for the peer's heads, or for proof in the log that it is a member.
    Idle,
    Searching(Search),
    Sending {
        missing: Missing,
        flight: u32,
        unacknowledged: VecDeque<u64>,
    },
}

#[derive(Debug)]
enum Receiver {
    Waiting,
    Receiving { left: u64, keys: Vec<Wrap> },
}

#[derive(Debug)]
pub struct Exchange {
    space: Digest,
    /// The name to give the space if this replica is joining it.
    name: String,
    /// Our heads when the exchange began. Later commits wait for the next session.
    roots: Vec<u64>,
    ours: Heads,
    /// Set once the peer has offered or accepted.
    theirs: Option<Heads>,
    sender: Sender,
    receiver: Receiver,
    declined: bool,
}

impl Exchange {
    /// Without a `history`, the replica does not hold the space yet.
    fn new(space: Digest, name: &str, history: Option<&History>) -> Exchange {
        let heads = || history.into_iter().flat_map(History::heads);
        Exchange {
            space,
            name: name.to_owned(),
            roots: heads().map(|(number, _)| number).collect(),
            ours: Heads::of(heads().map(|(_, digest)| digest)),
            theirs: None,
            sender: Sender::Idle,
            receiver: Receiver::Waiting,
            declined: false,
        }
    }

    pub fn offer(link: &mut Link, space: Digest, name: &str, history: Option<&History>) -> Result<Exchange> {
        let mut exchange = Exchange::new(space, name, history);
        link.send(Message::Offer(space, exchange.ours.clone()));
        // A first probe beside the offer saves a round trip when both sides are ahead.
        if let (Some(history), Heads::List(_)) = (history, &exchange.ours)
            && history.roster().role(link.peer).is_some()
        {
            exchange.search(link, history, Search::new(&exchange.roots))?;
        }
        Ok(exchange)
    }

    pub fn accept(
        link: &mut Link,
        space: Digest,
        name: &str,
        history: &History,
        theirs: Heads,
    ) -> Result<Exchange> {
        let mut exchange = Exchange::new(space, name, Some(history));
        link.send(Message::Accept(space, exchange.ours.clone()));
        exchange.theirs = Some(theirs);
        exchange.plan(link)?;
        Ok(exchange)
    }

    fn is_in_step(&self) -> bool {
        self.theirs.as_ref() == Some(&self.ours) && !self.roots.is_empty()
    }

    fn has_received_all(&self) -> bool {
        matches!(self.receiver, Receiver::Receiving { left: 0, .. })
    }

    /// Whether both sides have stored everything.
    pub fn has_succeeded(&self) -> bool {
        let sent = matches!(&self.sender, Sender::Sending { missing, unacknowledged, .. } if missing.is_empty() && unacknowledged.is_empty());
        !self.declined && (self.is_in_step() || (sent && self.has_received_all()))
    }

    pub fn is_over(&self) -> bool {
        self.declined || self.has_succeeded()
    }

    fn history(&self, link: &Link) -> Result<History> {
        let space = replication::find_space(&link.replica, self.space);
        History::of(&space.ok_or_else(|| {
            Kind::NotFound.error(format!("this replica does not hold the space {}", self.space))
        })?)
    }

    pub fn handle(&mut self, link: &mut Link, message: Message) -> Result<()> {
        match message {
            _ if self.is_over() => Ok(()),
            Message::Decline(_) => {
                self.declined = true;
                Ok(())
            }
            Message::Accept(_, theirs) if self.theirs.is_none() => {
                self.theirs = Some(theirs);
                self.plan(link)
            }
            Message::Unknown(_) if self.theirs.is_none() => self.prove(link),
            _ if self.theirs.is_none() => Err(violation("it went on without accepting the offer")),
            Message::Probe(_, commits) => {
                let bits = if self.roots.is_empty() {
                    vec![0; commits.len().div_ceil(8)]
                } else {
                    search::have(&self.history(link)?, &commits)?
                };
                link.send(Message::Have(self.space, bits.into()));
                Ok(())
            }
            Message::Have(_, bits) => self.on_have(link, &bits),
            Message::Sending(_, count, keys)
                if matches!(self.receiver, Receiver::Waiting) && keys.len() <= MOST_KEYS =>
            {
                link.report.commits_expected = link.report.commits_expected.saturating_add(count);
                self.receiver = Receiver::Receiving { left: count, keys };
                self.after_receiving(link)
            }
            Message::Commits(_, blocks) => self.on_commits(link, blocks),
            Message::Stored(_) => {
                let Sender::Sending { unacknowledged, .. } = &mut self.sender else {
                    return Err(violation("it acknowledged nothing"));
                };
                link.report.commits_sent +=
                    unacknowledged.pop_front().ok_or_else(|| violation("it acknowledged a page twice"))?;
                Ok(())
            }
            _ => Err(violation("a message came out of turn")),
        }
    }

    /// The peer does not know this device as a member, so show it the grants.
    fn prove(&mut self, link: &mut Link) -> Result<()> {
        self.sender = Sender::Idle;
        let mut chain = Vec::new();
        if !self.roots.is_empty() {
            let history = self.history(link)?;
            for number in history.roster().proof(link.replica.device()) {
                chain.push(history.block(number)?.into());
            }
        }
        self.declined = chain.is_empty();
        link.send(if self.declined {
            Message::Decline(self.space)
        } else {
            Message::Proof(self.space, chain)
        });
        Ok(())
    }

    /// Works out what to send, as far as is possible with what is known now.
    fn plan(&mut self, link: &mut Link) -> Result<()> {
        if self.is_in_step()
            || matches!(self.sender, Sender::Sending { .. })
            || (self.roots.is_empty() && !self.has_received_all())
        {
            return Ok(());
        }
        let history = self.history(link)?;
        if history.roster().role(link.peer).is_none() {
            // A proof of grants lets a device hand over commits. It gets some only if they bear it out.
            if self.has_received_all() {
                self.declined = true;
                link.send(Message::Decline(self.space));
            }
            return Ok(());
        }
        match self.their_heads(&history)? {
            Some(theirs) => self.start(link, &history, Search::exact(&history, &self.roots, &theirs)?),
            None if matches!(self.sender, Sender::Idle) => {
                self.search(link, &history, Search::new(&self.roots))?
            }
            None => {}
        }
        Ok(())
    }

    /// Our numbers for the peer's heads, if it listed them and we hold them all.
    fn their_heads(&self, history: &History) -> Result<Option<Vec<u64>>> {
        let Some(Heads::List(heads)) = &self.theirs else { return Ok(None) };
        heads.iter().map(|head| history.number_of(*head)).collect()
    }

    fn search(&mut self, link: &mut Link, history: &History, mut search: Search) -> Result<()> {
        let probe = search.probe(history)?;
        if probe.is_empty() {
            self.start(link, history, search.into_missing());
        } else {
            link.send(Message::Probe(self.space, probe));
            self.sender = Sender::Searching(search);
        }
        Ok(())
    }

    fn on_have(&mut self, link: &mut Link, bits: &[u8]) -> Result<()> {
        match std::mem::replace(&mut self.sender, Sender::Idle) {
            Sender::Searching(mut search) => {
                let history = self.history(link)?;
                search.answer(&history, bits)?;
                self.search(link, &history, search)
            }
            // The peer's heads or commits have settled the question meanwhile.
            other => {
                self.sender = other;
                Ok(())
            }
        }
    }

    fn start(&mut self, link: &mut Link, history: &History, missing: Missing) {
        let count = missing.iter().map(|range| range.end - range.start).sum();
        // A new member's key lies at the end of the history that it needs the key to read.
        let wraps = history
            .roster()
            .wraps_for(link.peer)
            .filter(|(commit, _)| missing.iter().any(|range| range.contains(commit)));
        link.send(Message::Sending(
            self.space,
            count,
            wraps.map(|(_, wrap)| wrap.clone()).take(MOST_KEYS).collect(),
        ));
        link.report.commits_expected = link.report.commits_expected.saturating_add(count);
        self.sender = Sender::Sending { missing, flight: link.flight, unacknowledged: VecDeque::new() };
    }

    fn on_commits(&mut self, link: &mut Link, blocks: Vec<ByteBuf>) -> Result<()> {
        let count = blocks.len() as u64;
        let (left, keys) = match &mut self.receiver {
            Receiver::Receiving { left, keys } if (1..=*left).contains(&count) => (left, keys),
            _ => return Err(violation("it sent commits that it had not announced")),
        };
        let blocks = blocks.into_iter().map(ByteBuf::into_vec).collect();
        if !self.roots.is_empty() && replication::find_space(&link.replica, self.space).is_none() {
            return Err(Kind::NotFound.error("the space was dropped during the sync"));
        }
        if replication::receive(&link.replica, self.space, &self.name, keys, blocks)? > 0 {
            keys.clear();
        }
        *left -= count;
        link.report.commits_received += count;
        link.send(Message::Stored(self.space));
        self.after_receiving(link)
    }

    fn after_receiving(&mut self, link: &mut Link) -> Result<()> {
        if !self.has_received_all() {
            return Ok(());
        }
        if matches!(self.theirs, Some(Heads::List(_))) && self.their_heads(&self.history(link)?)?.is_none() {
            return Err(violation("it withheld commits that its heads name"));
        }
        self.plan(link)
    }

    /// The next page and its flight, if there is one and the peer has room for it.
    pub fn next_page(&mut self, link: &Link) -> Result<Option<(u32, Message)>> {
        let has_page = matches!(&self.sender, Sender::Sending { missing, unacknowledged, .. } if !missing.is_empty() && unacknowledged.len() < PAGES_IN_FLIGHT);
        let history = if has_page && !self.declined { self.history(link)? } else { return Ok(None) };
        let Sender::Sending { missing, flight, unacknowledged } = &mut self.sender else { return Ok(None) };
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        while let Some(range) = missing.front_mut() {
            let block = history.block(range.start)?;
            bytes += block.len();
            if bytes > PAGE_BYTES && !blocks.is_empty() {
                break;
            }
            blocks.push(block.into());
            range.start += 1;
            if range.is_empty() {
                missing.pop_front();
            }
        }
        unacknowledged.push_back(blocks.len() as u64);
        Ok(Some((*flight, Message::Commits(self.space, blocks))))
    }
}
