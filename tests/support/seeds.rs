/// How many seeds a property test tries. `POMO_SEEDS=FROM..TO` tries others.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("POMO_SEEDS") else {
        return 0..count;
    };
    let (from, to) = range.split_once("..").unwrap();
    let seeds = from.parse().unwrap()..to.parse().unwrap();
    assert!(!seeds.is_empty(), "POMO_SEEDS={range} names no seed");
    seeds
}
