//! Reading as of a time, after the clock has been wrong.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use pomodb::{AsOf, Options, Value};

use crate::support::{Device, devices, set};

const SECOND: i64 = 1_000_000;
const HOUR: i64 = 3600 * SECOND;
const DAY: i64 = 24 * HOUR;
/// The start of 2026.
const START: i64 = 1_767_225_600 * SECOND;
const FUTURE: i64 = START + 74 * 365 * DAY;
const YEARS_AGO: i64 = START - 5 * 365 * DAY;

/// A device that has written 1, 2, 3 and so on, with its clock at these readings.
fn written_at(readings: &[i64]) -> Device {
    let [device] = devices();
    for (count, reading) in (1..).zip(readings) {
        set(device.at(*reading), "e", "n", count);
    }
    device
}

/// The last write that is seen as of each of the `times`, or 0, when the clock reads `now`.
fn seen<const N: usize>(device: &Device, now: i64, times: [i64; N]) -> [i64; N] {
    let snapshot = device.at(now).snapshot().unwrap();
    times.map(|time| {
        let then = snapshot.as_of(AsOf::Time(time)).unwrap();
        let value = then.get("e", "n").unwrap();
        value.as_ref().and_then(Value::as_i64).unwrap_or(0)
    })
}

fn day(number: i64) -> i64 {
    START + number * DAY
}

#[test]
fn writes_under_a_wrong_clock_count_from_the_next_right_reading() {
    for wrong in [FUTURE, day(40), YEARS_AGO, 5 * SECOND, -SECOND] {
        let mut readings = vec![day(1), day(2)];
        readings.extend((0..30).map(|seconds| wrong + seconds * SECOND));
        readings.extend([day(4), day(5)]);
        let device = written_at(&readings);
        // The answers stay when the wrong date has come and gone.
        for now in [day(6), day(60), FUTURE + DAY] {
            let times = [day(0), day(1), day(2), day(3), day(4), day(5), FUTURE];
            assert_eq!(
                seen(&device, now, times),
                [0, 1, 2, 2, 33, 34, 34],
                "{wrong}"
            );
        }
    }
}

#[test]
fn with_no_right_reading_after_them_they_count_from_the_present() {
    for wrong in [FUTURE, YEARS_AGO, 5 * SECOND] {
        let device = written_at(&[day(1), day(2), wrong]);
        let times = [day(1), day(3), day(4) - SECOND, day(9)];
        assert_eq!(seen(&device, day(4), times), [1, 2, 3, 3], "{wrong}");
    }
}

#[test]
fn a_replica_may_begin_under_a_wrong_clock() {
    for wrong in [FUTURE, 5 * SECOND] {
        let device = written_at(&[wrong, wrong + 1, day(2), day(3)]);
        assert_eq!(seen(&device, day(4), [day(2), day(3)]), [3, 4]);
    }
}

#[test]
fn the_clock_may_be_wrong_again_and_again() {
    for [first, second] in [
        [SECOND, SECOND],
        [FUTURE, FUTURE + DAY],
        [YEARS_AGO, YEARS_AGO],
        [FUTURE, SECOND],
        [YEARS_AGO, FUTURE],
    ] {
        let device = written_at(&[day(1), first, day(2), second, day(3), day(4)]);
        let times = [day(0), day(1), day(2), day(3), day(4)];
        assert_eq!(seen(&device, day(5), times), [0, 1, 3, 5, 6]);
    }
}

#[test]
fn a_clock_that_is_never_set_dates_the_present_boot() {
    let device = written_at(&[10, 90, 20, 30].map(|seconds| seconds * SECOND));
    let times = [20, 25, 30].map(|seconds| seconds * SECOND);
    assert_eq!(seen(&device, 40 * SECOND, times), [3, 3, 4]);
}

#[test]
fn a_clock_that_is_wrong_now_leaves_the_past_alone() {
    let device = written_at(&[day(1), day(2), day(3)]);
    for now in [SECOND, YEARS_AGO, FUTURE] {
        assert_eq!(seen(&device, now, [day(1), day(2), day(3)]), [1, 2, 3]);
    }
}

#[test]
fn a_small_step_back_hides_no_write() {
    let at = |seconds: i64| START + seconds * SECOND;
    let device = written_at(&[at(0), at(9), at(10), at(7)]);
    assert_eq!(seen(&device, at(8), [at(0), at(8)]), [1, 4]);
    set(device.at(day(1)), "e", "n", 5);
    assert_eq!(seen(&device, day(2), [at(0), at(10), day(1)]), [1, 4, 5]);
}

#[test]
fn a_clock_that_was_long_ahead_is_believed_once_it_is_put_right() {
    let minutes = (0..200).chain(140..260);
    let readings: Vec<i64> = minutes.map(|minute| START + minute * HOUR / 60).collect();
    let device = written_at(&readings);
    let times = [START + HOUR, START + 3 * HOUR];
    assert_eq!(seen(&device, day(1), times), [61, 241]);
}

#[test]
fn a_sync_under_a_wrong_clock_or_from_one_spoils_nothing() {
    let [ours, theirs] = devices();
    set(ours.at(day(1)), "e", "n", 1);
    theirs.pull(&ours);
    set(theirs.at(day(2)), "e", "n", 2);
    ours.at(FUTURE);
    ours.pull(&theirs);
    set(theirs.at(FUTURE), "e", "n", 3);
    ours.at(day(3));
    ours.pull(&theirs);
    set(ours.at(day(4)), "e", "n", 4);
    assert_eq!(seen(&ours, day(5), [day(1), day(3), day(4)]), [1, 3, 4]);
}

/// The first release gave every later arrival the stamp of the one under a future clock.
#[test]
fn arrivals_whose_stamps_only_repeat_are_dated_by_their_authors() {
    let [ours, theirs] = devices();
    set(ours.at(day(0)), "other", "n", 0);
    ours.at(FUTURE);
    for number in 1..=4 {
        set(theirs.at(day(number)), "e", "n", number);
        ours.pull(&theirs);
    }
    let times = [day(0), day(2), day(3), day(4)];
    assert_eq!(seen(&ours, day(9), times), [0, 2, 3, 4]);
}

#[test]
fn later_commits_and_conflicts_do_not_inherit_a_wrong_time() {
    let [first, second] = devices();
    set(first.at(FUTURE), "e", "n", 1);
    second.pull(&first);
    set(first.at(day(1)), "e", "n", 2);
    set(second.at(day(2)), "e", "n", 3);
    first.pull(&second);
    assert_eq!(first.space.get("e", "n").unwrap(), Some(3.into()));
    let history = first.space.snapshot().unwrap().history("e", "n").unwrap();
    let times: Vec<i64> = history.iter().map(|revision| revision.time).collect();
    assert_eq!(times, [FUTURE, day(1), day(2)]);
}

#[test]
fn a_clock_that_has_been_steady_gives_the_same_answers_until_it_goes_wrong() {
    let clock = Arc::new(AtomicI64::new(day(0)));
    let read = clock.clone();
    let options = Options::new().clock(move || read.load(Ordering::Relaxed));
    let replica = options.in_memory().unwrap();
    let space = replica.create_space("main").unwrap();
    let device = Device {
        replica,
        space,
        clock,
    };
    let times = [day(0), day(1) - 1, day(1), day(2) + 1, day(3), day(4)];
    for (count, reading, expected) in [
        (1, day(1), [0, 0, 1, 1, 1, 1]),
        (2, day(2), [0, 0, 1, 2, 2, 2]),
        (3, FUTURE, [0, 0, 1, 2, 2, 3]),
        (4, day(3), [0, 0, 1, 2, 4, 4]),
    ] {
        set(device.at(reading), "e", "n", count);
        assert_eq!(seen(&device, day(4), times), expected, "{count}");
    }
}
