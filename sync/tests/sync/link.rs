//! Links whose bytes the test carries.

use std::time::{Duration, Instant};

use pomodb::{Role, Space};
use pomodb_sync::{Link, Ticket};

use crate::{heads, replica, write};

/// Carries bytes in odd pieces until `is_done`. `meddle` may change each piece.
fn carry(
    ends: &mut [Link; 2],
    mut meddle: impl FnMut(&mut Vec<u8>),
    is_done: impl Fn(&[Link; 2]) -> bool,
) -> pomodb::Result<()> {
    let started = Instant::now();
    let mut random = fastrand::Rng::with_seed(1);
    while !is_done(ends) {
        let mut is_quiet = true;
        for from in 0..2 {
            let mut bytes = vec![0; random.usize(1..300)];
            let count = ends[from].send(&mut bytes)?;
            bytes.truncate(count);
            is_quiet &= count == 0;
            meddle(&mut bytes);
            ends[1 - from].receive(&bytes);
        }
        if is_quiet && !is_done(ends) {
            std::thread::sleep(ends.iter().filter_map(Link::timeout).min().unwrap());
        }
        assert!(
            started.elapsed() < Duration::from_secs(120),
            "{:?}",
            ends.each_ref().map(Link::status)
        );
    }
    Ok(())
}

fn in_step(ends: &[Link; 2]) -> bool {
    ends.iter()
        .flat_map(Link::status)
        .all(|row| row.connected && row.last_success.is_some() && row.commits_behind == 0)
}

fn ticket(space: &Space) -> Ticket {
    Ticket::issue(space, Role::Writer, Duration::MAX, &[]).unwrap()
}

#[test]
fn a_ticket_pairs_over_a_link_that_shows_nothing_and_then_keeps_in_step() {
    let a = replica();
    let b = replica();
    let on_a = a.create_space("main").unwrap();
    write(&on_a, 30);
    let ticket = ticket(&on_a);
    let mut seen = Vec::new();
    let mut ends = [
        Link::redeem(&b, "main", &ticket).unwrap(),
        Link::accept(&a).unwrap(),
    ];
    carry(&mut ends, |bytes| seen.extend_from_slice(bytes), in_step).unwrap();
    let on_b = b.space("main").unwrap();
    for space in [&on_a, &on_b] {
        write(space, 3);
    }
    carry(&mut ends, |bytes| seen.extend_from_slice(bytes), in_step).unwrap();
    assert_eq!(
        (heads(&on_a), ends[0].status()[0].peer),
        (heads(&on_b), Some(a.device()))
    );
    for secret in [
        &on_a.id().as_bytes()[8..16],
        &a.device().as_bytes()[..8],
        &b.device().as_bytes()[..8],
        b"commits",
    ] {
        assert!(!seen.windows(secret.len()).any(|window| window == secret));
    }

    let late = replica();
    for (ticket, inviter) in [(&ticket, &a), (&self::ticket(&on_a), &b)] {
        let mut ends = [
            Link::redeem(&late, "main", ticket).unwrap(),
            Link::accept(inviter).unwrap(),
        ];
        assert!(
            carry(&mut ends, |_| {}, in_step)
                .unwrap_err()
                .is("error://access/invitation")
        );
    }
    assert!(late.spaces().unwrap().is_empty());
}

#[test]
fn a_line_that_loses_and_garbles_bytes_or_whose_peer_restarts_recovers_by_itself() {
    let a = replica();
    let b = replica();
    let on_a = a.create_space("main").unwrap();
    on_a.grant(b.device(), Role::Writer).unwrap();
    write(&on_a, 600);
    let mut ends = [
        Link::join(&b, "main", &on_a.id()).unwrap(),
        Link::accept(&a).unwrap(),
    ];
    let mut carried = 0;
    let mut faults = 0;
    let meddle = |bytes: &mut Vec<u8>| {
        carried += bytes.len();
        if carried > 50_000 && faults < 3 {
            carried = 0;
            faults += 1;
            match faults {
                1 => bytes[0] ^= 0x10,
                2 => bytes.clear(),
                _ => bytes.extend(b"\x02\x04\0 noise"),
            }
        }
    };
    carry(&mut ends, meddle, in_step).unwrap();
    assert_eq!(
        (faults, heads(&on_a)),
        (3, heads(&b.space("main").unwrap()))
    );
    for side in 0..2 {
        ends[side] = if side == 0 {
            Link::dial(&b)
        } else {
            Link::accept(&a)
        }
        .unwrap();
        write(&b.space("main").unwrap(), 1);
        carry(&mut ends, |_| {}, in_step).unwrap();
        assert_eq!(heads(&on_a), heads(&b.space("main").unwrap()));
    }
}
