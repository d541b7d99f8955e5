//! Seeded damage of many kinds, to files in three states. `POMO_SEEDS` tries more.
//!
//! Whatever the damage, a repair either gives all that there was, or says that it does not.

use std::time::Duration;

use pomodb::{Role, replication};

use super::*;
use crate::support::seeds;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Compacted,
    /// With old copies of pages, a dropped space and a used invitation in its free pages.
    Closed,
    /// The same, and its last commits are in no index.
    Crashed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Damage {
    Bit,
    HeaderBit,
    Header,
    ZeroedPage,
    GarbagePage,
    Sector,
    Bytes,
    SeveralPages,
    Cut,
}

impl Damage {
    const ALL: [Damage; 9] = [
        Damage::Bit,
        Damage::HeaderBit,
        Damage::Header,
        Damage::ZeroedPage,
        Damage::GarbagePage,
        Damage::Sector,
        Damage::Bytes,
        Damage::SeveralPages,
        Damage::Cut,
    ];

    fn apply(self, bytes: &mut Vec<u8>, random: &mut fastrand::Rng) {
        let positions = std::iter::repeat_with(|| random.usize(PAGE_BYTES..bytes.len()));
        let at = positions.into_iter().find(|at| bytes[*at] != 0).unwrap();
        let around = |size: usize| at / size * size..at / size * size + size;
        match self {
            Damage::Bit => bytes[at] ^= 1 << random.u8(..8),
            Damage::HeaderBit => bytes[random.usize(..320)] ^= 1 << random.u8(..8),
            Damage::Header => random.fill(&mut bytes[..[64, 192, PAGE_BYTES][at % 3]]),
            Damage::ZeroedPage => bytes[around(PAGE_BYTES)].fill(0),
            Damage::GarbagePage => random.fill(&mut bytes[around(PAGE_BYTES)]),
            Damage::Sector => bytes[around(512)].fill(0),
            Damage::Bytes => random.fill(&mut bytes[around(8)]),
            Damage::SeveralPages => (0..8).for_each(|_| Damage::ZeroedPage.apply(bytes, random)),
            Damage::Cut => bytes.truncate(at),
        }
    }
}

struct Sample {
    home: Home,
    state: State,
    sound: Vec<u8>,
    contents: Vec<(String, String, String)>,
    invitations: Vec<(String, Vec<u8>)>,
}

impl Sample {
    fn new(state: State) -> Sample {
        let home = Home::new();
        let replica = home.open();
        let main = replica.create_space("main").unwrap();
        let other = replica.create_space("other").unwrap();
        let dropped = replica.create_space("dropped").unwrap();
        let invite = || replication::invite(&main, Role::Writer, None, Duration::MAX).unwrap();
        let (_, used) = invite();
        invite();
        for step in 0..8 {
            for space in [&main, &other, &dropped] {
                edit(space, step);
            }
            if step % 3 == 2 {
                replica.checkpoint(0).unwrap();
            }
        }
        let id = replication::space_id(&main);
        replication::redeem(&replica, id, &*used, home.peer(1).device()).unwrap();
        replica.drop_space("dropped").unwrap();

        let contents = contents(&replica);
        let invitations = replication::notes(&replica, "").unwrap();
        let crashed = home.bytes();
        if state == State::Compacted {
            replica.compact().unwrap();
        }
        replica.close().unwrap();
        Sample {
            sound: if state == State::Crashed {
                crashed
            } else {
                home.bytes()
            },
            home,
            state,
            contents,
            invitations,
        }
    }

    /// Repairs a damaged file, and says whether all facts and members were saved.
    fn repair(&self, bytes: &[u8], context: &str) -> bool {
        let home = &self.home;
        let context = format!("{:?}, {context}", self.state);
        home.write(bytes);
        let (is_saved, outcome) = match home.repair(false) {
            Ok(outcome) => (true, Ok(outcome)),
            Err(_) => {
                home.refusal();
                (false, home.repair(true))
            }
        };
        let losses = match outcome {
            Ok((_, losses)) => losses,
            Err(error) => {
                assert!(error.message().starts_with("nothing"), "{context}: {error}");
                return false;
            }
        };
        let kept = home.file().with_extension("redb.damaged");
        assert!(is_saved || !losses.is_empty(), "{context}");
        assert!(
            losses.is_empty() || fs::read(&kept).unwrap() == bytes,
            "{context}"
        );
        assert_eq!(
            fs::remove_file(kept).is_err(),
            losses.is_empty(),
            "{context}"
        );

        let replica = home.checked();
        let found = contents(&replica);
        let has_name = |name: &str| self.contents.iter().any(|space| space.0 == name);
        if is_saved {
            let same = |(now, before): (&(String, _, _), &(String, _, _))| {
                (&now.1, &now.2) == (&before.1, &before.2)
                    && (has_name(&now.0) || losses.contains("name that it had is lost"))
            };
            let is_same = found.len() == 2 && found.iter().zip(&self.contents).all(same);
            assert!(is_same, "{context}: {losses}");
        }
        let has_dropped = found
            .iter()
            .any(|(name, ..)| ["dropped", "recovered-2"].contains(&&**name));
        assert!(!has_dropped || losses.contains("been dropped"), "{context}");
        let notes = replication::notes(&replica, "").unwrap();
        let may_lack_notes = notes.is_empty() && losses.contains("invitations");
        assert!(notes == self.invitations || may_lack_notes, "{context}");
        if is_saved {
            edit(&replica.space("main").unwrap(), 100);
        }
        is_saved
    }
}

fn sweep(state: State) {
    let sample = Sample::new(state);
    for seed in seeds(27) {
        let damage = Damage::ALL[seed as usize % Damage::ALL.len()];
        let mut bytes = sample.sound.clone();
        damage.apply(&mut bytes, &mut fastrand::Rng::with_seed(seed));
        let context = format!("seed {seed}, {damage:?}");
        let may_lose = match damage {
            Damage::Bit | Damage::HeaderBit | Damage::Header => false,
            // Every fact is there twice, unless it was never indexed.
            Damage::ZeroedPage | Damage::GarbagePage | Damage::Sector | Damage::Bytes => {
                state == State::Crashed
            }
            Damage::SeveralPages | Damage::Cut => true,
        };
        assert!(
            sample.repair(&bytes, &context) || may_lose,
            "{context}: {}",
            {
                sample.home.write(&bytes);
                sample.home.refusal()
            }
        );
    }
}

#[test]
fn a_compacted_file() {
    sweep(State::Compacted);
}

#[test]
fn a_file_with_old_pages() {
    sweep(State::Closed);
}

#[test]
fn a_file_after_a_crash() {
    sweep(State::Crashed);
}

/// Without one of these, only the census finds the tables, among their old copies.
#[test]
fn a_lost_list_of_tables_or_branch_loses_nothing_and_brings_nothing_back() {
    for state in [State::Compacted, State::Closed, State::Crashed] {
        let sample = Sample::new(state);
        let mut lists = sample.sound.clone();
        let mut branches = sample.sound.clone();
        for place in places_of(&sample.sound, b"pomo/checkpoints") {
            lists[place.start / PAGE_BYTES * PAGE_BYTES..][..PAGE_BYTES].fill(0);
        }
        let pages = branches.chunks_mut(PAGE_BYTES);
        pages
            .filter(|page| page[0] == 2)
            .for_each(|page| page.fill(0));
        assert!(sample.repair(&lists, "lists"), "{state:?}");
        assert!(sample.repair(&branches, "branches"), "{state:?}");
    }
}

#[test]
#[ignore = "takes minutes"]
fn no_single_page_of_a_closed_file_is_needed() {
    for state in [State::Compacted, State::Closed] {
        let sample = Sample::new(state);
        for (number, page) in sample.sound.chunks(PAGE_BYTES).enumerate() {
            if page.iter().any(|byte| *byte != 0) {
                let mut bytes = sample.sound.clone();
                bytes[number * PAGE_BYTES..][..PAGE_BYTES].fill(0);
                assert!(sample.repair(&bytes, &format!("page {number}")), "{number}");
            }
        }
    }
}
