//! The addresses to keep dialling, and a record of each peer that shares a space.
//!
//! Both are stored as *notes*, which a replica keeps for itself and never syncs:
//!
//! ```text
//!   note                 content                               stored
//!   address/ADDRESS      the device there, if it is known      at once
//!   peer/KEY             the key, and the peer's record        now and then
//! ```
//!
//! Records change with every commit, so storing each change would cost too much. After a crash
//! they can only understate what a peer holds.
//!
//! Another process may write the notes too. So an address is never changed in memory: its note is
//! written, and then all are read again. No lock is held while notes are written.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, Weak};

use pomodb::{DeviceId, Replica, replication};
use pomodb_core::error::quote;
use pomodb_core::model::cbor;
use pomodb_core::{ErrorKind, Result, lock};
use serde::de::DeserializeOwned;

use super::events::Inbox;
use super::tracking::Waiter;
use super::{PeerKey, PeerRecord, PeerStatus, add_standing};
use crate::node::Address;
use crate::protocol::Chosen;

const ADDRESS_PREFIX: &str = "address/";
const RECORD_PREFIX: &str = "peer/";

/// A note's name and its new content. `None` removes the note.
type NoteChange = (String, Option<Vec<u8>>);

/// All that a replica knows of its peers. The application's threads and the node's share it.
#[derive(Debug)]
pub struct PeerStore {
    pub(super) replica: Replica,
    chosen: Chosen,
    pub(super) state: Mutex<State>,
}

#[derive(Debug, Default)]
pub(super) struct State {
    /// Each remembered address, with the device that it names or that last answered there.
    addresses: BTreeMap<String, Option<DeviceId>>,
    pub records: BTreeMap<PeerKey, PeerRecord>,
    /// The records that have changed since they were stored.
    unsaved: BTreeSet<PeerKey>,
    /// The version of the replica's notes that was last read.
    notes_version: Option<u64>,
    pub subscribers: Vec<Weak<Inbox>>,
    pub waiters: Vec<Waiter>,
}

impl State {
    /// Each remembered address, with the key of the peer there.
    fn remembered(&self) -> impl Iterator<Item = (&String, PeerKey)> {
        self.addresses
            .iter()
            .map(|(address, device)| (address, PeerKey::at(address, *device)))
    }

    /// Whether a peer is shown and stored: it has synced a space, or its address is remembered.
    /// Any other device may connect too, but leaves no trace.
    pub fn is_listed(&self, key: &PeerKey) -> bool {
        let record = self.records.get(key);
        record.is_some_and(|record| !record.spaces.is_empty())
            || self.remembered().any(|(_, remembered)| remembered == *key)
    }

    /// Notes that a record must be stored and shown again.
    pub fn mark_changed(&mut self, key: &PeerKey) {
        if self.is_listed(key) {
            self.unsaved.insert(key.clone());
            self.notify(|inbox| inbox.mark_peer(key));
        }
    }

    /// Marks each subscriber's inbox, and forgets the subscribers that have gone.
    pub fn notify(&mut self, mark: impl Fn(&Inbox)) {
        self.subscribers.retain(|subscriber| {
            let Some(inbox) = subscriber.upgrade() else {
                return false;
            };
            mark(&inbox);
            true
        });
    }

    /// Replaces the records by the stored ones, except where memory has the later news.
    fn merge_records(&mut self, stored: Vec<(String, (PeerKey, PeerRecord))>) {
        self.records
            .retain(|key, record| !record.streams.is_empty() || self.unsaved.contains(key));
        for (_, (key, record)) in stored {
            self.records.entry(key).or_insert(record);
        }
        // An address that has never been dialled gets a row too.
        for (address, device) in &self.addresses {
            let key = PeerKey::at(address, *device);
            let record = self.records.entry(key).or_default();
            record.address.get_or_insert_with(|| address.clone());
        }
    }

    /// The content of the note for a record, if there is such a record.
    fn encode_record(&self, key: &PeerKey) -> Option<Vec<u8>> {
        let record = self.records.get(key)?;
        Some(cbor::encode(&(key, record)))
    }
}

fn address_note(address: &str) -> String {
    format!("{ADDRESS_PREFIX}{address}")
}

fn record_note(key: &PeerKey) -> String {
    format!("{RECORD_PREFIX}{key}")
}

/// Reading and writing the notes.
impl PeerStore {
    /// Reads what the replica remembers. The status will show only the `chosen` spaces.
    pub fn open(replica: &Replica, chosen: Chosen) -> Result<PeerStore> {
        let store = PeerStore {
            replica: replica.clone(),
            chosen,
            state: Mutex::default(),
        };
        store.reload()?;
        Ok(store)
    }

    /// Takes in what any process has stored since the notes were last read.
    pub fn reload(&self) -> Result<()> {
        let mut state = lock(&self.state);
        let version = Some(replication::notes_version(&self.replica));
        if state.notes_version == version {
            return Ok(());
        }
        state.addresses = self.read_notes(ADDRESS_PREFIX)?.into_iter().collect();
        state.merge_records(self.read_notes(RECORD_PREFIX)?);
        state.notes_version = version;
        state.notify(Inbox::mark_all);
        Ok(())
    }

    /// The notes whose names start with `prefix`, each with the rest of its name.
    fn read_notes<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let mut notes = Vec::new();
        for (name, bytes) in replication::notes(&self.replica, prefix)? {
            let content = cbor::decode_trusted(&bytes).map_err(|cause| {
                ErrorKind::Corrupt.error(format!("the note {} is {cause}", quote(&name)))
            })?;
            notes.push((name[prefix.len()..].to_owned(), content));
        }
        Ok(notes)
    }

    /// Stores the records that have changed.
    pub fn save(&self) -> Result<()> {
        let state = lock(&self.state);
        let keys = state.unsaved.clone();
        let notes: Vec<NoteChange> = keys
            .iter()
            .map(|key| (record_note(key), state.encode_record(key)))
            .collect();
        drop(state);
        if notes.is_empty() {
            return Ok(());
        }

        replication::put_notes(&self.replica, &notes)?;

        let mut state = lock(&self.state);
        for (key, (_, saved)) in keys.iter().zip(notes) {
            // A record that changed again during the write is still unsaved.
            if state.encode_record(key) == saved {
                state.unsaved.remove(key);
            }
        }
        Ok(())
    }

    /// Removes a record, and makes these changes to addresses in the same write.
    fn remove_record(&self, key: &PeerKey, address_changes: Vec<NoteChange>) -> Result<()> {
        // An unsaved record would outlast the reload, and be stored again.
        lock(&self.state).unsaved.remove(key);
        let mut notes = vec![(record_note(key), None)];
        notes.extend(address_changes);
        self.write_and_reload(&notes)
    }

    fn write_and_reload(&self, notes: &[NoteChange]) -> Result<()> {
        replication::put_notes(&self.replica, notes)?;
        self.reload()
    }
}

/// The remembered addresses, and the status.
impl PeerStore {
    /// Remembers an address to dial, and returns it as it is stored.
    pub fn remember(&self, address: &str) -> Result<String> {
        let address = Address::parse_to_dial(address)?;
        let text = address.to_string();
        let is_known = lock(&self.state).addresses.contains_key(&text);
        if !is_known {
            let device = cbor::encode(&address.device()?);
            self.write_and_reload(&[(address_note(&text), Some(device))])?;
        }
        Ok(text)
    }

    /// Notes which device has answered at a remembered address.
    pub fn set_device_at(&self, address: &str, device: DeviceId) -> Result<()> {
        let Some(known) = lock(&self.state).addresses.get(address).copied() else {
            // The address has been forgotten meanwhile, and must not come back.
            return Ok(());
        };
        if known == Some(device) {
            return Ok(());
        }
        // The device's record takes over from the one that was filed under the address.
        let change = (address_note(address), Some(cbor::encode(&Some(device))));
        self.remove_record(&PeerKey::Address(address.to_owned()), vec![change])
    }

    /// Forgets an address, or a device and all its addresses.
    pub fn forget(&self, peer: &str) -> Result<()> {
        let unknown = || {
            ErrorKind::NotFound.error(format!(
                "{} is no remembered device or address; `pomo status` lists them",
                quote(peer)
            ))
        };
        let named = if let Ok(device) = peer.trim().parse::<DeviceId>() {
            PeerKey::Device(device)
        } else if let Ok(address) = Address::parse(peer) {
            PeerKey::Address(address.to_string())
        } else {
            return Err(unknown());
        };

        let state = lock(&self.state);
        let mut removals = Vec::new();
        for (address, key) in state.remembered() {
            // An address can be named as such even once its device is known.
            if key == named || PeerKey::Address(address.clone()) == named {
                removals.push((address_note(address), None));
            }
        }
        if removals.is_empty() && !state.is_listed(&named) {
            return Err(unknown());
        }
        drop(state);
        self.remove_record(&named, removals)
    }

    /// The remembered addresses, each with its device if that is known.
    pub fn addresses(&self) -> BTreeMap<String, Option<DeviceId>> {
        lock(&self.state).addresses.clone()
    }

    /// A row for every listed peer in each of its spaces.
    pub fn status(&self) -> Vec<PeerStatus> {
        self.status_where(|_| true)
    }

    /// The same, for only some peers.
    pub fn status_where(&self, is_wanted: impl Fn(&PeerKey) -> bool) -> Vec<PeerStatus> {
        let mut spaces = replication::summaries(&self.replica);
        spaces.retain(|space| self.chosen.includes(&space.name));
        let state = lock(&self.state);
        let now = replication::now(&self.replica);
        let mut rows = Vec::new();
        for (key, record) in &state.records {
            if is_wanted(key) && state.is_listed(key) {
                rows.extend(record.rows(key.device(), &spaces, now));
            }
        }
        drop(state);
        let is_wanted = |device| is_wanted(&PeerKey::Device(device));
        add_standing(&mut rows, &self.replica, &spaces, is_wanted);
        rows
    }
}
