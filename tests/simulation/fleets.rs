//! What forwarding costs on a sound network.

use std::time::Duration;

use pomodb::replication::{History, space_id};
use pomodb::{Role, Space};
use pomodb_sync::protocol::Goal;

use crate::world::{Traffic, World};

/// Writers in step, with these edges between them, and the count of traffic set back to nothing.
fn fleet(count: usize, edges: impl Iterator<Item = (usize, usize)>) -> World {
    let mut world = World::new(1);
    for _ in 0..count {
        world.add_device();
    }
    let founded = world.devices[0]
        .replica()
        .unwrap()
        .create_space("main")
        .unwrap();
    for device in &world.devices[1..] {
        founded.grant(device.id, Role::Writer).unwrap();
    }
    for device in 1..count {
        assert!(world.dial(
            device,
            0,
            Goal::Join(space_id(&founded), "main".to_owned(), None),
            None
        ));
    }
    world.run_for(Duration::from_secs(5));
    for (from, to) in edges {
        world.keep_dialling(from, to);
    }
    world.run_for(Duration::from_secs(5));
    world.traffic = Traffic::default();
    world
}

fn space(world: &World, device: usize) -> Space {
    world.devices[device]
        .replica()
        .unwrap()
        .space("main")
        .unwrap()
}

fn write(world: &mut World, device: usize, reading: i64) {
    space(world, device)
        .transact(|tx| tx.set(format!("sensor/{device}"), "reading", reading))
        .unwrap();
    world.after_work(device);
}

fn is_in_step(world: &World) -> bool {
    let heads = |device| space(world, device).snapshot().unwrap().heads().unwrap();
    (1..world.devices.len()).all(|device| heads(device) == heads(0))
}

fn mesh(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|from| (0..from).map(move |to| (from, to)))
}

#[test]
fn a_full_mesh_gets_each_commit_at_most_twice_and_then_only_pulses() {
    let count = 10;
    let commits = 150;
    let mut world = fleet(count, mesh(count));
    for reading in 0..commits {
        let device = world.random.usize(..count);
        write(&mut world, device, reading);
        world.run_for(Duration::from_millis(100));
    }
    world.run_for(Duration::from_secs(5));
    assert!(is_in_step(&world));
    // Flooding would send nine copies to each device. Here it gets the author's own, and at most
    // one more by a route that is quicker than that.
    let copies = world.traffic.commits as f64 / (commits as f64 * (count - 1) as f64);
    println!(
        "{copies:.2} copies of a commit for each device; {:?}",
        world.traffic
    );
    assert!((1.0..2.0).contains(&copies), "{copies}");

    world.traffic = Traffic::default();
    world.run_for(Duration::from_secs(270));
    assert_eq!(world.traffic.messages, 0);
    assert!(
        (1..=2 * 11 * mesh(count).count() as u64).contains(&world.traffic.pulses),
        "{:?}",
        world.traffic
    );
}

#[test]
fn along_a_line_a_commit_waits_for_nothing() {
    let mut world = fleet(6, (1..6).map(|device| (device, device - 1)));
    write(&mut world, 0, 0);
    world.run_for(Duration::from_secs(2));
    world.traffic = Traffic::default();
    write(&mut world, 0, 1);
    // A wire takes at most 75 ms.
    world.run_for(Duration::from_millis(5 * 75));
    assert!(is_in_step(&world));
    world.run_for(Duration::from_secs(2));
    assert_eq!((world.traffic.commits, world.traffic.messages), (5, 10));
}

#[test]
fn a_device_that_returns_to_several_peers_is_not_filled_by_each() {
    let mut world = fleet(5, mesh(4));
    let mut noise = world.random.fork();
    for _ in 0..160 {
        let blob: Vec<u8> = std::iter::repeat_with(|| noise.u8(..))
            .take(50_000)
            .collect();
        space(&world, 0)
            .transact(|tx| tx.set(tx.new_id()?, "blob", blob))
            .unwrap();
    }
    world.after_work(0);
    world.run_for(Duration::from_secs(60));
    world.traffic = Traffic::default();
    for peer in 0..4 {
        world.keep_dialling(4, peer);
    }
    world.run_for(Duration::from_secs(60));
    assert!(is_in_step(&world));
    assert!(
        (160..2 * 160).contains(&world.traffic.commits),
        "{:?}",
        world.traffic
    );
}

#[test]
#[ignore = "takes minutes"]
fn two_hundred_writers_share_a_space() {
    let count = 200;
    let hubs = 4;
    let mut world = fleet(
        count,
        mesh(hubs).chain((hubs..count).map(|device| (device, device % hubs))),
    );
    let history = |world: &World| History::of(&space(world, 0)).unwrap();
    // First one after another, and then all at once, which makes 200 heads.
    for (name, pause) in [
        ("in turn", 500),
        ("all at once", 0),
        ("all at once again", 0),
    ] {
        let first = history(&world).commits();
        world.traffic = Traffic::default();
        for device in 0..count {
            write(&mut world, device, first as i64);
            world.run_for(Duration::from_millis(pause));
        }
        world.run_for(Duration::from_secs(10));
        assert!(is_in_step(&world));
        let history = history(&world);
        let stored = (first..history.commits())
            .map(|number| history.block(number).unwrap().1.len())
            .sum::<usize>()
            / count;
        let sent = world.traffic.bytes as usize / (count * (count - 1));
        println!(
            "200 writers, {name}: a commit is {stored} bytes, \
             and takes {sent} bytes to reach each device"
        );
        assert!(stored < 1024 && sent < 2048);
    }
}
