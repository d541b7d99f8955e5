//! The addresses to keep dialling, and a record of each peer that shares a space.
//!
//! Addresses are stored at once. Records change with every commit, so they are stored now and then,
//! and after a crash they can only understate what a peer holds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, Weak};

use pomodb::{DeviceId, Replica, replication};
use pomodb_core::error::quote;
use pomodb_core::model::cbor;
use pomodb_core::{Error, ErrorKind, Result, lock};
use serde::de::DeserializeOwned;

use super::events::Inbox;
use super::record::{Peer, Who};
use super::{LinkId, PeerStatus};
use crate::node::{Address, Reply};
use crate::protocol::{Chosen, Standing};

const ADDRESSES: &str = "address/";
const PEERS: &str = "peer/";

#[derive(Debug)]
pub struct Book {
    replica: Replica,
    chosen: Chosen,
    pages: Mutex<Pages>,
}

#[derive(Debug, Default)]
struct Pages {
    /// Each address, with the device that it names or that last answered there.
    kept: BTreeMap<String, Option<DeviceId>>,
    peers: BTreeMap<Who, Peer>,
    unsaved: BTreeSet<Who>,
    /// The version of the replica's notes that was last read.
    version: Option<u64>,
    inboxes: Vec<Weak<Inbox>>,
    waiters: Vec<Waiter>,
}

#[derive(Debug)]
struct Waiter {
    peer: Who,
    space: u64,
    commit: u64,
    reply: Reply<()>,
}

fn who(address: &str, device: Option<DeviceId>) -> Who {
    device.map_or_else(|| Who::Address(address.to_owned()), Who::Device)
}

impl Pages {
    fn kept(&self) -> impl Iterator<Item = (&String, Who)> {
        self.kept
            .iter()
            .map(|(address, device)| (address, who(address, *device)))
    }

    /// Strangers come and go without a trace.
    fn is_listed(&self, peer: &Who) -> bool {
        self.peers
            .get(peer)
            .is_some_and(|peer| !peer.spaces.is_empty())
            || self.kept().any(|(_, kept)| kept == *peer)
    }

    fn changed(&mut self, peer: &Who) {
        if self.is_listed(peer) {
            self.unsaved.insert(peer.clone());
            self.tell(Some(peer));
        }
    }

    /// Tells the subscribers to look at one peer again, or at all.
    fn tell(&mut self, peer: Option<&Who>) {
        self.inboxes
            .retain(|inbox| inbox.upgrade().map(|inbox| inbox.mark(peer)).is_some());
    }
}

impl Book {
    /// Reads what the replica remembers.
    pub fn open(replica: &Replica, chosen: Chosen) -> Result<Book> {
        let book = Book {
            replica: replica.clone(),
            chosen,
            pages: Mutex::default(),
        };
        book.reload().map(|_| book)
    }

    fn read<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let decoded = replication::notes(&self.replica, prefix)?
            .into_iter()
            .map(|(key, note)| {
                let damaged = |cause| {
                    ErrorKind::Corrupt.error(format!("the note {} is {cause}", quote(&key)))
                };
                Ok((
                    key[prefix.len()..].to_owned(),
                    cbor::decode_trusted(&note).map_err(damaged)?,
                ))
            });
        decoded.collect()
    }

    /// Takes in what has been stored since, by any process, and says whether there was anything.
    pub fn reload(&self) -> Result<bool> {
        let mut pages = lock(&self.pages);
        let version = Some(replication::notes_version(&self.replica));
        if pages.version == version {
            return Ok(false);
        }
        let Pages {
            kept,
            peers,
            unsaved,
            ..
        } = &mut *pages;
        *kept = self.read(ADDRESSES)?.into_iter().collect();
        let stored = self.read::<(Who, Peer)>(PEERS)?;
        peers.retain(|who, peer| !peer.links.is_empty() || unsaved.contains(who));
        stored
            .into_iter()
            .for_each(|(_, (who, peer))| _ = peers.entry(who).or_insert(peer));
        for (address, device) in kept {
            peers
                .entry(who(address, *device))
                .or_default()
                .address
                .get_or_insert_with(|| address.clone());
        }
        pages.version = version;
        pages.tell(None);
        Ok(true)
    }

    /// Stores the records that have changed.
    pub fn save(&self) -> Result<()> {
        let (saved, notes) = {
            let pages = lock(&self.pages);
            let note = |who: &Who| {
                (
                    format!("{PEERS}{who}"),
                    pages.peers.get(who).map(|peer| cbor::encode(&(who, peer))),
                )
            };
            (
                pages.unsaved.clone(),
                pages.unsaved.iter().map(note).collect::<Vec<_>>(),
            )
        };
        if notes.is_empty() {
            return Ok(());
        }
        replication::put_notes(&self.replica, &notes)?;
        // One that has changed again meanwhile is still unsaved.
        let Pages { peers, unsaved, .. } = &mut *lock(&self.pages);
        for (who, (_, note)) in saved.iter().zip(notes) {
            if peers.get(who).map(|peer| cbor::encode(&(who, peer))) == note {
                unsaved.remove(who);
            }
        }
        Ok(())
    }

    /// Remembers an address to dial, and returns it as it is stored.
    pub fn keep(&self, address: &str) -> Result<String> {
        let address = Address::parse_to_dial(address)?;
        let text = address.to_string();
        if !lock(&self.pages).kept.contains_key(&text) {
            self.store(&[(
                format!("{ADDRESSES}{text}"),
                Some(cbor::encode(&address.device()?)),
            )])?;
        }
        Ok(text)
    }

    /// Notes which device has answered at a remembered address.
    pub fn found(&self, address: &str, device: DeviceId) -> Result<()> {
        if lock(&self.pages)
            .kept
            .get(address)
            .is_none_or(|known| *known == Some(device))
        {
            return Ok(());
        }
        self.erase(
            [Who::Address(address.to_owned())],
            vec![(address.to_owned(), Some(cbor::encode(&Some(device))))],
        )
    }

    /// Forgets an address, or a device and all its addresses.
    pub fn forget(&self, peer: &str) -> Result<()> {
        let device = peer.trim().parse::<DeviceId>();
        let named = device
            .map(Who::Device)
            .or_else(|_| Address::parse(peer).map(|address| Who::Address(address.to_string())));
        let unknown = || {
            ErrorKind::NotFound.error(format!(
                "{} is no remembered device or address; `pomo status` lists them",
                quote(peer)
            ))
        };
        let (named, pages) = (named.map_err(|_| unknown())?, lock(&self.pages));
        let matching = pages
            .kept()
            .filter(|(address, who)| *who == named || Who::Address((*address).clone()) == named);
        let addresses: Vec<_> = matching
            .map(|(address, _)| (address.clone(), None))
            .collect();
        if addresses.is_empty() && !pages.is_listed(&named) {
            return Err(unknown());
        }
        drop(pages);
        self.erase([named], addresses)
    }

    /// Removes records, and sets or removes addresses.
    fn erase(
        &self,
        peers: impl IntoIterator<Item = Who>,
        addresses: Vec<(String, Option<Vec<u8>>)>,
    ) -> Result<()> {
        let peers = peers
            .into_iter()
            .inspect(|who| _ = lock(&self.pages).unsaved.remove(who));
        let addresses = addresses
            .into_iter()
            .map(|(address, note)| (format!("{ADDRESSES}{address}"), note));
        self.store(
            &peers
                .map(|who| (format!("{PEERS}{who}"), None))
                .chain(addresses)
                .collect::<Vec<_>>(),
        )
    }

    fn store(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<()> {
        replication::put_notes(&self.replica, notes)?;
        self.reload().map(drop)
    }

    /// The remembered addresses, each with its device if that is known.
    pub fn kept(&self) -> BTreeMap<String, Option<DeviceId>> {
        lock(&self.pages).kept.clone()
    }

    /// Every peer, or only these, in each of its spaces.
    pub fn status(&self, only: Option<&BTreeSet<Who>>) -> Vec<PeerStatus> {
        let mut spaces = replication::summaries(&self.replica);
        spaces.retain(|space| self.chosen.includes(&space.name));
        let (pages, now) = (lock(&self.pages), replication::now(&self.replica));
        let peers = pages
            .peers
            .iter()
            .filter(|(who, _)| only.is_none_or(|only| only.contains(who)) && pages.is_listed(who));
        peers
            .flat_map(|(who, peer)| peer.rows(who, &spaces, now))
            .collect()
    }

    pub(crate) fn opened(&self, link: LinkId, device: DeviceId, address: &str) {
        let (mut pages, who) = (lock(&self.pages), Who::Device(device));
        let peer = pages.peers.entry(who.clone()).or_default();
        peer.links.insert(link, address.to_owned());
        peer.address = Some(address.to_owned());
        pages.changed(&who);
    }

    pub(crate) fn update(&self, link: LinkId, device: DeviceId, standings: &[Standing]) {
        let (mut pages, who, now) = (
            lock(&self.pages),
            Who::Device(device),
            replication::now(&self.replica),
        );
        let Pages { peers, waiters, .. } = &mut *pages;
        // A step may finish after its link has been closed.
        let Some(peer) = peers
            .get_mut(&who)
            .filter(|peer| peer.links.contains_key(&link))
        else {
            return;
        };
        standings
            .iter()
            .for_each(|standing| peer.update(link, standing, now));
        let is_over = |waiter: &mut Waiter| {
            waiter.reply.is_canceled()
                || (waiter.peer == who && peer.holds(waiter.space, waiter.commit))
        };
        waiters
            .extract_if(.., is_over)
            .for_each(|waiter| _ = waiter.reply.send(Ok(())));
        pages.changed(&who);
    }

    pub(crate) fn closed(&self, link: LinkId, device: DeviceId) {
        let (mut pages, who) = (lock(&self.pages), Who::Device(device));
        pages
            .peers
            .get_mut(&who)
            .into_iter()
            .for_each(|peer| peer.unlink(link, replication::now(&self.replica)));
        pages.changed(&who);
        if !pages.is_listed(&who)
            && pages
                .peers
                .get(&who)
                .is_none_or(|peer| peer.links.is_empty())
        {
            pages.peers.remove(&who);
        }
    }

    /// Records a failure, unless commits flow by another link, and says whether that is news.
    pub(crate) fn failed(&self, who: &Who, error: &Error) -> bool {
        let (mut pages, text) = (lock(&self.pages), Some(error.to_string()));
        let is_listed = pages.is_listed(who);
        let peer = pages
            .peers
            .get_mut(who)
            .filter(|peer| is_listed && peer.error != text);
        let Some(peer) =
            peer.filter(|peer| peer.links.is_empty() || ErrorKind::NotMember.matches(error))
        else {
            return false;
        };
        peer.error = text;
        pages.changed(who);
        true
    }

    /// The replica has changed, so every peer may be further behind.
    pub(crate) fn moved_on(&self) {
        lock(&self.pages).tell(None);
    }

    pub(crate) fn subscribe(&self, inbox: &Arc<Inbox>) {
        lock(&self.pages).inboxes.push(Arc::downgrade(inbox));
    }

    /// Answers once `device` is known to hold the commit with this number.
    pub(crate) fn await_commit(&self, device: DeviceId, space: u64, commit: u64, reply: Reply<()>) {
        let (mut pages, peer) = (lock(&self.pages), Who::Device(device));
        pages.waiters.retain(|waiter| !waiter.reply.is_canceled());
        if pages
            .peers
            .get(&peer)
            .is_some_and(|peer| peer.holds(space, commit))
        {
            let _ = reply.send(Ok(()));
        } else {
            pages.waiters.push(Waiter {
                peer,
                space,
                commit,
                reply,
            });
        }
    }

    /// The node has stopped, so nothing more will happen.
    pub(crate) fn end(&self) {
        let mut pages = lock(&self.pages);
        pages.waiters.clear();
        pages
            .inboxes
            .drain(..)
            .filter_map(|inbox| inbox.upgrade())
            .for_each(|inbox| inbox.end());
    }
}
