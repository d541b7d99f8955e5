//! One seeded scenario: a fleet works while everything goes wrong, and then the network heals.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::time::Duration;

use pomodb::replication::{self, History};
use pomodb::{Cid, Error, Role, Space};
use pomodb_core::model::{Commit, Digest};
use pomodb_sync::protocol::Goal;

use crate::live::{LiveQuery, QUERIES};
use crate::world::World;
use crate::{access, edits, mischief};

const YEAR_MICROS: i64 = 365 * 86_400 * 1_000_000;
const ACTIONS: usize = 50;
const MOST_DEVICES: usize = 7;

/// The device that creates both spaces.
pub const FOUNDER: usize = 0;
pub const SPACES: [&str; 2] = ["main", "scratch"];
pub const MAIN: usize = 0;
/// Devices come and go in this space, so what they write there is not promised to last.
const SCRATCH: usize = 1;

/// What some scenarios must come to, or else the checks that follow it would check nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Milestone {
    WriteAcknowledged,
    WriteRefused,
    RoleGranted,
    RoleRevoked,
    RoleChangeRefused,
    ForgeryRefused,
    MischiefStored,
    CommitVoided,
    SpaceDropped,
    PeerProgressChecked,
    LiveRowRemoved,
    MarksChecked,
}

impl Milestone {
    pub const ALL: [Milestone; 12] = [
        Milestone::WriteAcknowledged,
        Milestone::WriteRefused,
        Milestone::RoleGranted,
        Milestone::RoleRevoked,
        Milestone::RoleChangeRefused,
        Milestone::ForgeryRefused,
        Milestone::MischiefStored,
        Milestone::CommitVoided,
        Milestone::SpaceDropped,
        Milestone::PeerProgressChecked,
        Milestone::LiveRowRemoved,
        Milestone::MarksChecked,
    ];
}

/// Its methods take a device by its place in the world, and a space (`which`) by that in
/// [`SPACES`].
pub struct Scenario {
    pub world: World,
    ids: [Digest; 2],
    /// Commits in `main` whose writer was told that they are stored, each with that writer.
    pub acknowledged: BTreeSet<(usize, Cid)>,
    /// The marks of those commits, and how many marks have been tried. See [`edits`].
    pub marks: BTreeSet<u32>,
    marks_tried: u32,
    /// Whether devices are revoked and misbehave.
    pub has_distrust: bool,
    pub reached: BTreeSet<Milestone>,
}

pub struct Outcome {
    /// A hash of all that was sent.
    pub trace: u64,
    pub reached: BTreeSet<Milestone>,
}

/// Panics if an invariant is broken.
pub fn run(seed: u64) -> Outcome {
    let mut scenario = Scenario::new(seed);
    scenario.suffer();
    scenario.heal();
    for device in 0..scenario.world.devices.len() {
        scenario.check_live(device);
    }
    scenario.check_converged();
    scenario.check_nothing_is_lost();
    scenario.check_marks();
    scenario.check_queries_agree_with_get();
    scenario.check_keys();
    scenario.check_silent();
    if scenario.world.progress_checks > 0 {
        scenario.reached.insert(Milestone::PeerProgressChecked);
    }
    Outcome {
        trace: scenario.world.trace(),
        reached: scenario.reached,
    }
}

/// A random tree keeps the fleet connected, and further edges give it loops.
fn connect(world: &mut World) {
    let count = world.devices.len();
    for device in 1..count {
        let other = world.random.usize(..device);
        if world.random.bool() {
            world.keep_dialling(device, other);
        } else {
            world.keep_dialling(other, device);
        }
    }
    for _ in 0..world.random.usize(..count) {
        let from = world.random.usize(..count);
        let step = world.random.usize(1..count);
        world.keep_dialling(from, (from + step) % count);
    }
}

impl Scenario {
    /// A connected fleet, of which most devices are about to join `main`.
    fn new(seed: u64) -> Scenario {
        let mut world = World::new(seed);
        // A space can be dropped, or joined twice at once, in the middle of an exchange.
        world.excuses = |error| {
            error.to_string().contains("error://store/not-found")
                || error.is("error://store/exists")
        };
        let count = world.random.usize(2..=5);
        for _ in 0..count {
            world.add_device();
        }
        let founder = world.devices[FOUNDER].replica().unwrap();
        let ids = SPACES.map(|name| replication::space_id(&founder.create_space(name).unwrap()));
        world.after_work(FOUNDER);
        connect(&mut world);
        let mut scenario = Scenario {
            world,
            ids,
            acknowledged: BTreeSet::new(),
            marks: BTreeSet::new(),
            marks_tried: 0,
            has_distrust: seed % 2 == 1,
            reached: BTreeSet::new(),
        };
        for device in 1..count {
            if scenario.world.random.u8(..4) > 0 {
                scenario.admit(device, MAIN);
            }
        }
        scenario
    }

    /// `None` if the device has no power, or lacks the space.
    pub fn space(&self, device: usize, which: usize) -> Option<Space> {
        match self.world.devices[device].replica()?.space(SPACES[which]) {
            Ok(space) => Some(space),
            Err(error) if error.is("error://store/not-found") => None,
            Err(error) => panic!("{error}"),
        }
    }

    /// A device's role, as the founder sees it.
    pub fn role(&self, device: usize, which: usize) -> Option<Role> {
        let space = self.space(FOUNDER, which).expect("the founder is running");
        let history = History::of(&space).unwrap();
        history.roster().role(self.world.devices[device].id)
    }

    /// Whether an error is the one for a disk that has failed, and the device's disk has.
    pub fn is_disk_failure(&self, device: usize, error: &Error) -> bool {
        error.is("error://store/io") && self.world.devices[device].disk.platter().has_failed
    }

    /// The part in which things go wrong.
    fn suffer(&mut self) {
        self.world.loss = self.world.random.choice([0.0, 0.01, 0.1]).unwrap();
        self.world.stalls = self.world.random.choice([0.0, 0.05]).unwrap();
        for _ in 0..ACTIONS {
            self.act();
            let longest = self.world.random.choice([1, 100, 5000]).unwrap();
            let pause = Duration::from_millis(self.world.random.u64(..longest));
            self.world.run_for(pause);
            let device = self.world.random.usize(..self.world.devices.len());
            self.check_live(device);
        }
    }

    /// Compares a device's live query with a fresh one, and starts it if there is none.
    fn check_live(&mut self, device: usize) {
        let Some(space) = self.space(device, MAIN) else {
            return;
        };
        let live = match self.world.devices[device].live.take() {
            Some(live) => Ok(live),
            None => LiveQuery::start(&space, self.world.random.choice(QUERIES).unwrap()),
        };
        match live.and_then(|mut live| Ok((live.check(&space)?, live))) {
            Ok((has_lost_rows, live)) => {
                self.world.devices[device].live = Some(live);
                if has_lost_rows {
                    self.reached.insert(Milestone::LiveRowRemoved);
                }
            }
            Err(error) => assert!(self.is_disk_failure(device, &error), "{error}"),
        }
        drop(space);
        self.world.after_work(device);
    }

    fn act(&mut self) {
        let count = self.world.devices.len();
        let random = &mut self.world.random;
        let device = random.usize(..count);
        let other = random.usize(..count);
        let which = if random.u8(..4) == 0 { SCRATCH } else { MAIN };
        match random.u8(..if self.has_distrust { 52 } else { 40 }) {
            0..20 => _ = self.write(device, which),
            20..25 => self.admit(device, which),
            25..28 => self.world.cut(),
            28 => self.world.crash(device),
            29..31 if self.world.devices[device].running.is_some() => {
                self.world.devices[device].disk.fail_after(random.u64(..40));
            }
            31..33 => self.world.island = (0..count).filter(|_| random.bool()).collect(),
            33..35 => self.world.island.clear(),
            35 => {
                // As far back as 1970, where a clock without a battery starts.
                let skew = random.i64(-57 * YEAR_MICROS..YEAR_MICROS);
                self.world.devices[device]
                    .skew
                    .store(skew, Ordering::Relaxed);
            }
            36 if count < MOST_DEVICES => {
                let copy = self.world.copy_device(device);
                self.world.keep_dialling(copy, other);
            }
            37 if device != FOUNDER && self.space(device, SCRATCH).is_some() => {
                self.drop_scratch(device);
            }
            40..46 => self.change_role(device, other),
            46..51 => self.misbehave(device, other),
            51 => self.restore(device),
            _ if device != other => {
                self.world.dial(device, other, Goal::Sync, None);
            }
            _ => {}
        }
    }

    /// Says whether the write was stored. Only a lack of the role, or the disk, may stop it.
    pub fn write(&mut self, device: usize, which: usize) -> bool {
        let Some(space) = self.space(device, which) else {
            return false;
        };
        let may_write = space.role().unwrap() >= Some(Role::Writer);
        self.marks_tried += 1;
        let written = edits::write(&space, self.marks_tried, &mut self.world.random);
        match &written {
            Ok(commit) => {
                assert!(may_write, "a device has written without the role");
                let commit = commit.clone().expect("a write makes a commit");
                if which == MAIN {
                    self.acknowledged.insert((device, commit));
                    self.marks.insert(self.marks_tried);
                    self.reached.insert(Milestone::WriteAcknowledged);
                }
            }
            Err(error) if error.is("error://access") && !may_write => {
                self.reached.insert(Milestone::WriteRefused);
            }
            Err(error) => assert!(self.is_disk_failure(device, error), "{error}"),
        }
        // If the disk has failed, the device crashes next, and nothing may keep its replica open.
        drop(space);
        self.world.after_work(device);
        written.is_ok()
    }

    fn drop_scratch(&mut self, device: usize) {
        let replica = self.world.devices[device].replica().unwrap();
        match replica.drop_space(SPACES[SCRATCH]) {
            Ok(()) => {
                assert!(self.space(device, SCRATCH).is_none());
                self.reached.insert(Milestone::SpaceDropped);
            }
            Err(error) => assert!(self.is_disk_failure(device, &error), "{error}"),
        }
        self.world.after_work(device);
    }

    fn change_role(&mut self, device: usize, member: usize) {
        const ROLES: [Option<Role>; 5] = [
            None,
            None,
            Some(Role::Admin),
            Some(Role::Admin),
            Some(Role::Reader),
        ];
        // Most devices are no admins, so the founder steps in half of the time.
        let admin = if self.world.random.bool() {
            FOUNDER
        } else {
            device
        };
        let role = self.world.random.choice(ROLES).unwrap();
        if let Some(space) = self.space(admin, MAIN) {
            self.set_role(admin, &space, member, role);
        }
        self.world.after_work(admin);
    }

    /// Restores all that is void on a device, which must leave none of it missing there.
    fn restore(&mut self, device: usize) {
        if let Some(space) = self.space(device, MAIN)
            && space.role().unwrap() >= Some(Role::Writer)
        {
            let voided = || space.snapshot()?.voided();
            let restored = voided().and_then(|before| {
                for author in before {
                    space.restore(author.device)?;
                }
                voided()
            });
            match restored {
                Ok(left) => assert!(left.iter().all(|author| author.edits == 0)),
                Err(error) => assert!(self.is_disk_failure(device, &error), "{error}"),
            }
        }
        self.world.after_work(device);
    }

    /// Grants a role, or with `None` revokes. It must be refused just when the model says so.
    fn set_role(&mut self, admin: usize, space: &Space, member: usize, role: Option<Role>) {
        let id = self.world.devices[member].id;
        let holder = self.world.devices[admin].replica().unwrap();
        let founder = self.world.devices[FOUNDER].id;
        let refusal = access::refusal(holder, space, founder, id, role);
        let changed = match role {
            Some(role) => space.grant(id, role),
            None => space.revoke(id),
        };
        match (changed, refusal) {
            (Ok(()), None) => {
                assert_eq!(History::of(space).unwrap().roster().role(id), role);
                self.reached.insert(match role {
                    Some(_) => Milestone::RoleGranted,
                    None => Milestone::RoleRevoked,
                });
            }
            (Ok(()), Some(uri)) => panic!("a change of role to {role:?} should give {uri}"),
            (Err(error), Some(uri)) if error.is(uri) => {
                self.reached.insert(Milestone::RoleChangeRefused);
            }
            (Err(error), _) => assert!(self.is_disk_failure(admin, &error), "{error}"),
        }
    }

    /// A member hands each of two victims a commit of its own making.
    fn misbehave(&mut self, cheat: usize, other: usize) {
        let Some(space) = self.space(cheat, MAIN) else {
            return;
        };
        let replica = self.world.devices[cheat].replica().unwrap();
        let other = self.world.devices[other].id;
        let Some(blocks) = mischief::commits(replica, &space, other, &mut self.world.random) else {
            return;
        };
        for block in blocks {
            let victim = self.world.random.usize(..self.world.devices.len());
            if self.space(victim, MAIN).is_some() {
                self.hand_over(cheat, victim, block);
            }
            self.world.after_work(victim);
        }
    }

    /// The victim may refuse any of a cheat's commits, and must refuse one in another's name.
    fn hand_over(&mut self, cheat: usize, victim: usize, block: Vec<u8>) {
        let author = Commit::decode(block.clone()).unwrap().header.author;
        let is_forged = author != self.world.devices[cheat].id;
        let replica = self.world.devices[victim].replica().unwrap();
        match replication::receive(
            replica,
            self.ids[MAIN],
            SPACES[MAIN],
            &[],
            vec![block],
            None,
        ) {
            Ok(_) => {
                assert!(!is_forged, "a forged commit is stored");
                self.reached.insert(Milestone::MischiefStored);
            }
            Err(error) if error.is("error://sync/commit") => {
                if is_forged {
                    self.reached.insert(Milestone::ForgeryRefused);
                }
            }
            Err(error) => assert!(self.is_disk_failure(victim, &error), "{error}"),
        }
    }

    /// Grants a device a role if it has none, and has it join if it lacks the space.
    fn admit(&mut self, device: usize, which: usize) {
        let roles = [Role::Writer, Role::Writer, Role::Admin, Role::Relay];
        let role = self.world.random.choice(roles).unwrap();
        if let Some(space) = self.space(FOUNDER, which)
            && self.role(device, which).is_none()
        {
            self.set_role(FOUNDER, &space, device, Some(role));
        }
        self.world.after_work(FOUNDER);
        if self.space(device, which).is_none() {
            let goal = Goal::Join(self.ids[which], SPACES[which].to_owned(), None);
            self.world.dial(device, FOUNDER, goal, None);
        }
    }

    /// No edit follows, so whatever is still to arrive must do so by itself.
    fn heal(&mut self) {
        self.world.loss = 0.0;
        self.world.stalls = 0.0;
        self.world.island.clear();
        for device in &self.world.devices {
            device.disk.platter().fails_from = None;
        }
        self.world.run_for(Duration::from_secs(60));
        for device in 1..self.world.devices.len() {
            // Revoked devices forward nothing, so the others need another way.
            if self.has_distrust {
                self.world.keep_dialling(device, FOUNDER);
            }
            // Some of them stay revoked.
            let is_left_out =
                self.has_distrust && self.space(device, MAIN).is_some() && self.world.random.bool();
            if !is_left_out {
                self.admit(device, MAIN);
            }
            self.admit(device, SCRATCH);
            self.world.run_for(Duration::from_secs(1));
        }
        self.world.run_for(Duration::from_secs(400));
    }
}
