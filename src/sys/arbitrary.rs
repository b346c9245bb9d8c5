//! Generates repeatable input for the parsers' property tests.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

const AWKWARD: [&str; 20] = [
    " ",
    "\n",
    "\r",
    "\0",
    "\x1b",
    "\u{9b}",
    "é",
    "İ",
    "題",
    "\u{202e}",
    "\"",
    "\\",
    "/",
    "..",
    ":",
    "-",
    "{",
    "}",
    "0",
    "99999999999999999999",
];

/// Checks a property of the samples with pieces cut out, repeated, or replaced by awkward ones.
/// Random text would hardly ever get past a parser's first check.
pub fn near(samples: &[&str], property: impl Fn(&str)) {
    let samples: Vec<String> = samples.iter().map(ToString::to_string).collect();
    let piece = prop_oneof![
        2 => Just(String::new()),
        4 => select(&AWKWARD[..]).prop_map(String::from),
        1 => any::<char>().prop_map(String::from),
        1 => select(samples.clone()),
    ];

    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..4_usize, piece), 0..4);
    let text = (select(samples), edits).prop_map(|(sample, edits)| {
        let mut text: Vec<char> = sample.chars().collect();
        for (at, length, piece) in edits {
            let at = at.index(text.len() + 1);
            text.splice(at..text.len().min(at + length), piece.chars());
        }
        String::from_iter(text)
    });

    let config = Config {
        cases: 1000,
        failure_persistence: None,
        ..Config::default()
    };
    let rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let checked = TestRunner::new_with_rng(config, rng).run(&text, |text| {
        property(&text);
        Ok(())
    });
    checked.unwrap();
}
