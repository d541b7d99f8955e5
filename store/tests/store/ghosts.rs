//! Which void facts are ghosts, when a writer has named them before committing them.

use pomodb::{AsOf, Cid, Role, Space};
use pomodb_core::model::Fact;

use crate::revocation::mix;
use crate::support::{Device, ask, devices, seeds, set};

/// A fact of the entity `e` that has not been committed yet.
#[derive(Clone)]
struct Planned {
    attribute: &'static str,
    value: i64,
    causes: Vec<Cid>,
}

impl Planned {
    fn new(attribute: &'static str, value: i64, causes: &[&Planned]) -> Planned {
        Planned {
            attribute,
            value,
            causes: causes.iter().map(|cause| cause.cid()).collect(),
        }
    }

    fn cid(&self) -> Cid {
        let causes = self.causes.iter().map(|cause| Fact::cause(cause).unwrap());
        let fact = Fact::new(
            "e".into(),
            self.attribute.into(),
            self.value.into(),
            causes.collect(),
        );
        fact.unwrap().digest().cid()
    }

    fn commit(&self, space: &Space) {
        let written = space.transact(|tx| tx.fact("e", self.attribute, self.value, &self.causes));
        assert_eq!(written.unwrap(), self.cid());
    }
}

#[track_caller]
fn assert_everywhere(fleet: &[&Device], attribute: &str, value: i64) {
    mix(fleet);
    for device in fleet {
        if device.space.role().unwrap().is_some() {
            assert_eq!(
                device.space.get("e", attribute).unwrap(),
                Some(value.into())
            );
        }
        device.space.check(|_| {}).unwrap();
    }
}

#[test]
fn a_cause_named_in_advance_blanks_nothing() {
    for revocation_comes_first in [false, true] {
        let [ann, bob, cat] = devices();
        let price = Planned::new("price", 100, &[]);
        let blank = Planned::new("price", 0, &[&price]);
        price.commit(&ann.space);
        bob.pull(&ann);
        Planned::new("note", 1, &[&blank]).commit(&bob.space);
        ann.pull(&bob);
        ann.space.revoke(bob.replica.device()).unwrap();
        blank.commit(&bob.space);

        if revocation_comes_first {
            cat.pull(&ann);
        }
        cat.pull(&bob);
        assert_everywhere(&[&ann, &cat], "price", 100);
        assert_eq!(ask(&cat.space, "?- ghost(fact: F)."), "");
    }
}

#[test]
fn nor_does_one_that_a_ghost_named_even_if_that_is_committed_again() {
    let [ann, bob, cat] = devices();
    let price = Planned::new("price", 100, &[]);
    let blank = Planned::new("price", 0, &[&price]);
    let bait = Planned::new("note", 1, &[&blank]);
    price.commit(&ann.space);
    bob.pull(&ann);
    bait.commit(&bob.space);
    cat.pull(&bob);
    set(&cat.space, "e", "note", 2);
    ann.space.revoke(bob.replica.device()).unwrap();

    blank.commit(&bob.space);
    bait.commit(&bob.space);
    assert_everywhere(&[&ann, &cat, &bob], "price", 100);
    assert_eq!(ask(&ann.space, "?- ghost(value: V)."), "1");
}

#[test]
fn facts_in_any_order_and_any_number_of_commits_give_every_replica_the_same_ghosts() {
    let mut ghosts = 0;
    for seed in seeds(20) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut planned: Vec<Planned> = Vec::new();
        for value in 0..7 {
            let causes: Vec<&Planned> = planned.iter().filter(|_| random.u8(..3) == 0).collect();
            planned.push(Planned::new(["a", "b"][random.usize(..2)], value, &causes));
        }
        let fleet = devices::<4>();
        let mut moments = Vec::new();
        for step in 0..24 {
            let device = &fleet[random.usize(..4)];
            if step == 4 {
                for demoted in &fleet[2..] {
                    let id = demoted.replica.device();
                    fleet[0].space.grant(id, Role::Reader).unwrap();
                }
            } else if random.u8(..3) == 0 {
                device.pull(&fleet[random.usize(1..4)]);
            } else if device.space.role().unwrap() >= Some(Role::Writer) {
                planned[random.usize(..planned.len())].commit(&device.space);
            }
            let heads = device.space.snapshot().unwrap().heads().unwrap();
            moments.push((heads, ask(&device.space, "?- ghost(value: V).")));
        }
        mix(&fleet.each_ref());
        crate::voiding::assert_as_defined(&fleet[0]);
        let last = ask(&fleet[0].space, "?- ghost(value: V).");
        ghosts += last.len();
        for device in &fleet {
            assert_eq!(
                ask(&device.space, "?- ghost(value: V)."),
                last,
                "seed {seed}"
            );
            device.space.check(|_| {}).unwrap();
            for (heads, then) in &moments {
                let snapshot = device.space.snapshot().unwrap();
                let past = snapshot.as_of(AsOf::Commits(heads.clone())).unwrap();
                let rows = past.query("?- ghost(value: V).").unwrap();
                assert_eq!(&crate::support::show(&rows), then, "seed {seed}");
            }
        }
    }
    assert!(ghosts > 0, "the runs are too dull");
}
