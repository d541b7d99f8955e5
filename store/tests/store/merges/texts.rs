//! Texts that are written whole, with `put`.

use fastrand::Rng;
use serde_json::json;

use super::{Pair, edit, put};
use crate::support::seeds;

fn with_text(start: &str) -> Pair {
    let pair = Pair::new();
    edit(pair.a(), |tx| tx.splice("e", "t", 0, 0, start));
    pair.exchange();
    pair
}

#[test]
fn edits_to_different_words_survive_where_they_were_made() {
    for [start, ours, theirs, expected] in [
        [
            "Teh van comes Monday at the gaet",
            "The van comes Monday at the gate",
            "Teh van comes Friday at the gaet",
            "The van comes Friday at the gate",
        ],
        ["I go", "We go", "Now I go", "Now We go"],
        ["at the gaet", "at the gate", "at the gaet!", "at the gate!"],
        ["a gate", "a gates", "a Gate", "a Gates"],
        ["helo", "Helo", "hello", "Hello"],
        ["recieved", "received", "Recieved", "Received"],
        [
            "- [ ] milk\n- [ ] eggs\n",
            "- [ ] tea\n- [ ] milk\n- [ ] eggs\n",
            "- [x] milk\n- [ ] eggs\n",
            "- [ ] tea\n- [x] milk\n- [ ] eggs\n",
        ],
        ["teh end", "the end", "the end.", "the end."],
        ["a\nb\nc\n", "A\nb\nC\n", "a\nb\nx\nc\n", "A\nb\nx\nC\n"],
        ["👍 ok 👨‍👩‍👧", "👍🏽 ok 👨‍👩‍👦", "👍 fine 👨‍👩‍👧", "👍🏽 fine 👨‍👩‍👦"],
        ["明天去北京", "后天去南京", "明天我去北京", "后天我去南京"],
    ] {
        let pair = with_text(start);
        put(pair.a(), json!({"t": ours}));
        put(pair.b(), json!({"t": theirs}));
        assert_eq!(pair.sync()["t"], expected);
    }
}

/// Each device replaces, removes and adds words in the sentences that are its own.
#[test]
fn edits_to_different_sentences_all_survive() {
    const WORDS: [&str; 8] = ["the", "van", "gate", "at", "über", "🚚", "comes", "a"];
    for seed in seeds(25) {
        let mut random = Rng::with_seed(seed);
        let mut sentences: Vec<Vec<&str>> = (0..8)
            .map(|_| (0..6).map(|_| WORDS[random.usize(..8)]).collect())
            .collect();
        let join = |sentences: &[Vec<&str>]| -> String {
            let numbered = sentences.iter().enumerate();
            numbered
                .map(|(number, words)| {
                    format!("Item{number}: {} (end{number}).\n", words.join(" "))
                })
                .collect()
        };
        let pair = with_text(&join(&sentences));
        for _ in 0..2 {
            let start = sentences.clone();
            for (own, space) in [pair.a(), pair.b()].into_iter().enumerate() {
                let mut seen = start.clone();
                for _ in 0..4 {
                    let number = 2 * random.usize(..4) + own;
                    let words = &mut seen[number];
                    let at = random.usize(..words.len());
                    match random.u8(..3) {
                        0 if words.len() > 1 => _ = words.remove(at),
                        1 => words.insert(at, WORDS[random.usize(..8)]),
                        _ => words[at] = WORDS[random.usize(..8)],
                    }
                    sentences[number] = words.clone();
                }
                put(space, json!({"t": join(&seen)}));
            }
            assert_eq!(pair.exchange()["t"], join(&sentences), "seed {seed}");
        }
    }
}
