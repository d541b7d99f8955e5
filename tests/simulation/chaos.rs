//! One seeded run: a fleet works while everything goes wrong, and then the network heals.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use pomodb::replication::{
    History, space_id, {self},
};
use pomodb::{Cid, Role, Space};
use pomodb_core::model::{Body, Commit, Digest};
use pomodb_sync::protocol::Goal;

use crate::mischief;
use crate::world::World;

const YEAR: i64 = 365 * 86_400 * 1_000_000;
/// Devices come and go in the second, so what they write there is not promised to last.
const SPACES: [&str; 2] = ["main", "scratch"];

struct Run {
    world: World,
    ids: [Digest; 2],
    /// Commits in `main` whose writer was told that they are stored, each with that writer.
    acknowledged: BTreeSet<(usize, Cid)>,
    /// Whether devices are revoked and misbehave in this run.
    has_politics: bool,
}

/// Returns a hash of all that was sent.
pub fn run(seed: u64) -> u64 {
    let mut world = World::new(seed);
    world.excuses = |error| {
        error.to_string().contains("error://store/not-found") || error.is("error://store/exists")
    };
    let count = world.random.usize(2..=5);
    (0..count).for_each(|_| _ = world.add_device());
    let ids = SPACES.map(|name| {
        space_id(
            &world.devices[0]
                .replica()
                .unwrap()
                .create_space(name)
                .unwrap(),
        )
    });
    world.after_work(0);
    // A random tree keeps the fleet connected, and further edges give it loops.
    for device in 1..count {
        let other = world.random.usize(..device);
        if world.random.bool() {
            world.keep_dialling(device, other)
        } else {
            world.keep_dialling(other, device)
        }
    }
    for _ in 0..world.random.usize(..count) {
        let (from, step) = (world.random.usize(..count), world.random.usize(1..count));
        world.keep_dialling(from, (from + step) % count);
    }
    let mut run = Run {
        world,
        ids,
        acknowledged: BTreeSet::new(),
        has_politics: seed % 2 == 1,
    };
    for device in 1..count {
        if run.world.random.u8(..4) > 0 {
            run.admit(device, 0);
        }
    }
    run.world.loss = run.world.random.choice([0.0, 0.01, 0.1]).unwrap();
    run.world.stalls = run.world.random.choice([0.0, 0.05]).unwrap();
    for _ in 0..50 {
        run.act();
        let longest = run.world.random.choice([1, 100, 5000]).unwrap();
        let pause = Duration::from_millis(run.world.random.u64(..longest));
        run.world.run_for(pause);
    }
    run.heal();
    run.check_converged();
    run.check_keys();
    run.check_silent();
    run.world.trace()
}

impl Run {
    fn space(&self, device: usize, which: usize) -> Option<Space> {
        self.world.devices[device]
            .replica()?
            .space(SPACES[which])
            .ok()
    }

    fn act(&mut self) {
        let count = self.world.devices.len();
        let random = &mut self.world.random;
        let (device, other, which) = (
            random.usize(..count),
            random.usize(..count),
            usize::from(random.u8(..4) == 0),
        );
        match random.u8(..if self.has_politics { 52 } else { 40 }) {
            40..46 => self.change_role(device, other),
            46..52 => self.misbehave(device, other),
            0..20 => self.write(device, which),
            20..25 => self.admit(device, which),
            25..28 => self.world.cut(),
            28 => self.world.crash(device),
            29..31 if self.world.devices[device].running.is_some() => {
                self.world.devices[device].disk.fail_after(random.u64(..40))
            }
            31..33 => self.world.island = (0..count).filter(|_| random.bool()).collect(),
            33..35 => self.world.island.clear(),
            35 => self.world.devices[device]
                .skew
                .store(random.i64(-57 * YEAR..YEAR), Ordering::Relaxed),
            36 if count < 7 => {
                let copy = self.world.copy_device(device);
                self.world.keep_dialling(copy, other);
            }
            37 if device > 0 && self.space(device, 1).is_some() => {
                let _ = self.world.devices[device]
                    .replica()
                    .unwrap()
                    .drop_space(SPACES[1]);
                self.world.after_work(device);
            }
            _ if device != other => _ = self.world.dial(device, other, Goal::Sync, None),
            _ => {}
        }
    }

    fn write(&mut self, device: usize, which: usize) {
        let Some(space) = self.space(device, which) else {
            return;
        };
        let random = &mut self.world.random;
        // Now and then enough for several pages.
        let (commits, bytes) = if random.u8(..25) == 0 {
            (6, 20_000)
        } else {
            (1, random.usize(..8))
        };
        let written = space.transaction().and_then(|mut tx| {
            for _ in 0..commits {
                tx.split()?;
                tx.set(
                    format!("e{}", random.u8(..4)),
                    "a",
                    std::iter::repeat_with(|| random.u8(..))
                        .take(bytes)
                        .collect::<Vec<u8>>(),
                )?;
            }
            tx.commit()
        });
        match written {
            Ok(commit) => self
                .acknowledged
                .extend(commit.filter(|_| which == 0).map(|commit| (device, commit))),
            Err(error) => assert!(
                error.is("error://access") || self.world.devices[device].disk.platter().has_failed,
                "{error}"
            ),
        }
        drop(space);
        self.world.after_work(device);
    }

    fn change_role(&mut self, admin: usize, device: usize) {
        // Most devices are no admins, so the founder steps in half of the time.
        let (admin, id) = (
            if self.world.random.bool() { 0 } else { admin },
            self.world.devices[device].id,
        );
        let role = self
            .world
            .random
            .choice([
                None,
                None,
                Some(Role::Admin),
                Some(Role::Admin),
                Some(Role::Reader),
            ])
            .unwrap();
        self.space(admin, 0).inspect(|space| {
            _ = role.map_or_else(|| space.revoke(id), |role| space.grant(id, role))
        });
        self.world.after_work(admin);
    }

    fn misbehave(&mut self, cheat: usize, other: usize) {
        let (Some(space), other) = (self.space(cheat, 0), self.world.devices[other].id) else {
            return;
        };
        let commits = mischief::commits(
            self.world.devices[cheat].replica().unwrap(),
            &space,
            other,
            &mut self.world.random,
        );
        for block in commits.into_iter().flatten() {
            let (victim, is_forged) = (
                self.world.random.usize(..self.world.devices.len()),
                Commit::decode(block.clone()).unwrap().header.author
                    != self.world.devices[cheat].id,
            );
            if let Some(replica) = self
                .space(victim, 0)
                .and(self.world.devices[victim].replica())
            {
                assert!(
                    replication::receive(replica, self.ids[0], SPACES[0], &[], vec![block], None)
                        .is_err()
                        || !is_forged
                );
            }
            self.world.after_work(victim);
        }
    }

    /// Grants a device a role if it has none, and has it join if it lacks the space.
    fn admit(&mut self, device: usize, which: usize) {
        let id = self.world.devices[device].id;
        let role = self
            .world
            .random
            .choice([Role::Writer, Role::Writer, Role::Admin, Role::Relay])
            .unwrap();
        let is_new = |space: &Space| {
            space
                .snapshot()
                .unwrap()
                .members()
                .unwrap()
                .iter()
                .all(|member| member.device != id)
        };
        if let Some(space) = self.space(0, which).filter(is_new) {
            let _ = space.grant(id, role);
        }
        self.world.after_work(0);
        if self.space(device, which).is_none() {
            self.world.dial(
                device,
                0,
                Goal::Join(self.ids[which], SPACES[which].to_owned(), None),
                None,
            );
        }
    }

    /// No edit follows, so whatever is still to arrive must do so by itself.
    fn heal(&mut self) {
        (self.world.loss, self.world.stalls) = (0.0, 0.0);
        self.world.island.clear();
        self.world
            .devices
            .iter()
            .for_each(|device| device.disk.platter().fails_from = None);
        self.world.run_for(Duration::from_secs(60));
        for device in 1..self.world.devices.len() {
            // Revoked devices forward nothing, so the others need another way. Some of them stay revoked.
            if self.has_politics {
                self.world.keep_dialling(device, 0);
            }
            let is_left_out =
                self.has_politics && self.space(device, 0).is_some() && self.world.random.bool();
            (usize::from(is_left_out)..SPACES.len()).for_each(|which| self.admit(device, which));
            self.world.run_for(Duration::from_secs(1));
        }
        self.world.run_for(Duration::from_secs(400));
    }

    fn check_converged(&mut self) {
        let count = self.world.devices.len();
        for (which, name) in SPACES.iter().enumerate() {
            let members = (0..count).filter(|device| self.role(*device, which).is_some());
            let spaces: Vec<Space> = members
                .map(|device| self.space(device, which).unwrap())
                .collect();
            assert!(self.has_politics || spaces.len() == count);
            let heads = |space: &Space| space.snapshot().unwrap().heads().unwrap();
            let state = |space: &Space| {
                let program = "?- current(entity: E, attribute: A, fact: F), value(entity: E, attribute: A, value: V).";
                space
                    .query(program)
                    .unwrap()
                    .iter()
                    .map(|row| row.values().flatten().cloned().collect::<Vec<_>>())
                    .collect::<Vec<_>>()
            };
            for space in &spaces[1..] {
                assert_eq!(heads(space), heads(&spaces[0]), "{name} has not converged");
                assert!(
                    space.role().unwrap() == Some(Role::Relay) || state(space) == state(&spaces[0]),
                    "the states differ"
                );
            }
            spaces[self.world.random.usize(..spaces.len())]
                .check(|_| {})
                .unwrap();
        }
        let log: BTreeSet<Cid> = self
            .space(0, 0)
            .unwrap()
            .snapshot()
            .unwrap()
            .log()
            .map(|entry| entry.unwrap().commit)
            .collect();
        let is_kept = |(writer, commit): &(usize, Cid)| {
            log.contains(commit) || self.role(*writer, 0).is_none()
        };
        assert!(
            self.acknowledged.iter().all(is_kept),
            "an acknowledged commit is lost"
        );
    }

    /// A device's role, as the founder sees it.
    fn role(&self, device: usize, which: usize) -> Option<Role> {
        History::of(&self.space(0, which)?)
            .unwrap()
            .roster()
            .role(self.world.devices[device].id)
    }

    /// Whoever writes next uses a key that just those have who may read.
    fn check_keys(&mut self) {
        let writers: Vec<usize> = (0..self.world.devices.len())
            .filter(|device| self.role(*device, 0) >= Some(Role::Writer))
            .collect();
        let writer = self.world.random.choice(writers).unwrap();
        self.write(writer, 0);
        self.world.run_for(Duration::from_secs(30));
        let history = History::of(&self.space(writer, 0).unwrap()).unwrap();
        let Body::Facts(key) = Commit::decode(history.block(history.commits() - 1).unwrap().1)
            .unwrap()
            .body
        else {
            panic!("nothing was written")
        };
        for (number, device) in self.world.devices.iter().enumerate() {
            let has_key = history
                .roster()
                .wraps_for(device.id)
                .any(|(_, wrap)| wrap.key == key);
            assert_eq!(has_key, self.role(number, 0) >= Some(Role::Reader));
            assert!(
                !has_key
                    || self
                        .space(number, 0)
                        .unwrap()
                        .snapshot()
                        .unwrap()
                        .stats()
                        .pending
                        == 0,
                "a member cannot read"
            );
        }
    }

    fn check_silent(&mut self) {
        let before = self.world.traffic;
        self.world.run_for(Duration::from_secs(600));
        assert_eq!(
            (self.world.traffic.messages, self.world.traffic.dials),
            (before.messages, before.dials),
            "it has not fallen silent"
        );
    }
}
