//! Words a pull request's text, which ends with what crew itself saw of the work.

use crate::model::run::Run;
use crate::model::run::review::{Review, ReviewOutcome};
use crate::model::spend;
use crate::output::text;

const START: &str = "<!-- crew:evidence -->";
const END: &str = "<!-- /crew:evidence -->";
const HEADING: &str = "What crew saw";

/// With the evidence, this stays under the 65,536 characters that GitHub takes.
const LONGEST_WORDS: usize = 55_000;
const LONGEST_FINDINGS: usize = 3000;

/// What a finish has established about one commit.
pub struct FinishFacts<'a> {
    pub commit: &'a str,
    /// The verify command that the commit passed, if the repository has one.
    pub verify: Option<&'a str>,
    pub review: Option<&'a Review>,
}

/// The text of a new pull request. `words` are the agent's, or a person's.
pub fn compose(run: &Run, words: &str, facts: &FinishFacts<'_>) -> String {
    let words = without_imitations(&text::plain(words));
    let words = text::shorten(words.trim(), LONGEST_WORDS);
    let closers = closers(&words);
    let ticket = run
        .oversight
        .ticket_reference
        .as_deref()
        .unwrap_or(run.ticket.id.as_str());
    format!(
        "{words}{closers}\n\nCloses {ticket}\n\n{}",
        evidence(run, facts)
    )
}

/// The text of an open pull request, with new evidence in place of the old.
pub fn refresh(run: &Run, body: &str, facts: &FinishFacts<'_>) -> String {
    let words = match body.split_once(START) {
        Some((before, rest)) => {
            let after = rest.split_once(END).map_or("", |(_, after)| after);
            format!("{}\n\n{}", before.trim_end(), after.trim())
        }
        None => format!("{body}{}", closers(body)),
    };
    format!("{}\n\n{}", words.trim_end(), evidence(run, facts))
}

/// Keeps the words from passing for the evidence.
fn without_imitations(words: &str) -> String {
    words
        .replace("crew:evidence", "crew evidence")
        .replace(HEADING, "What the agent says")
}

/// What has to follow the words so that no block which they leave open swallows the evidence.
fn closers(words: &str) -> String {
    let mut fence: Option<&str> = None;
    let mut outside_fences = String::new();
    for line in words
        .lines()
        .filter(|line| !line.starts_with("    "))
        .map(str::trim)
    {
        let mark = line.chars().next().filter(|c| "`~".contains(*c));
        let rest = mark.map_or(line, |mark| line.trim_start_matches(mark));
        let marks = &line[..line.len() - rest.len()];
        match fence {
            Some(open) if marks.starts_with(open) && rest.is_empty() => fence = None,
            None if marks.len() >= 3 && !rest.contains('`') => fence = Some(marks),
            None => outside_fences += &line.to_lowercase(),
            Some(_) => {}
        }
    }

    let mut closers = fence.map(|open| format!("\n{open}")).unwrap_or_default();
    if outside_fences.rfind("<!--") > outside_fences.rfind("-->") {
        closers += "\n-->";
    }
    let count = |tag| outside_fences.matches(tag).count();
    let open_details = count("<details").saturating_sub(count("</details>"));
    closers + &"\n</details>".repeat(open_details.min(100))
}

fn evidence(run: &Run, facts: &FinishFacts<'_>) -> String {
    let literal = |words: &str| text::markdown(&text::shorten(&text::line(words), 300));
    let verify = match facts.verify {
        Some(command) => format!("{} passed", literal(command)),
        None => "the repository has no verify command".into(),
    };
    let model = run
        .launch
        .model
        .as_ref()
        .map_or("not known", |name| name.as_str());
    let spent = run.oversight.spend;
    let tokens = match spent.tokens {
        0 => "not counted".into(),
        tokens => spend::amount(tokens),
    };

    let lines = [
        format!("Commit: {}", facts.commit),
        format!("Verify: {verify}"),
        format!("Review: {}", facts.review.map_or("none".into(), review)),
        format!("Model: {}", literal(model)),
        format!(
            "Working time: {}",
            spend::duration(spent.working_milliseconds)
        ),
        format!("Tokens: {tokens}"),
    ];
    format!(
        "{START}\n\n---\n\n**{HEADING}**\n\n- {}\n\n{END}\n",
        lines.join("\n- ")
    )
}

/// Says how a review ended, in one line with no quotes from the reviewer.
pub fn review_in_words(review: &Review) -> String {
    let model = &review.model;
    match &review.outcome {
        ReviewOutcome::Approved => format!("{model} approved this commit"),
        ReviewOutcome::Changes { .. } => format!("{model} asks for changes"),
        ReviewOutcome::OutOfRounds { rounds, .. } => {
            let rounds = text::count(*rounds as usize, "round");
            format!("{model} had not approved the work after {rounds}")
        }
        ReviewOutcome::Failed { why } => format!("{model} failed to review this commit: {why}"),
    }
}

fn review(review: &Review) -> String {
    let words = text::markdown(&review_in_words(review));
    let findings = match &review.outcome {
        ReviewOutcome::Approved => return words,
        ReviewOutcome::Failed { .. } => return format!("{words}. That is why this is a draft."),
        ReviewOutcome::Changes { findings } | ReviewOutcome::OutOfRounds { findings, .. } => {
            findings
        }
    };

    let findings = without_imitations(&text::shorten(findings, LONGEST_FINDINGS));
    let quoted: String = findings
        .lines()
        .map(|line| format!("\n  > {}", text::markdown(line)))
        .collect();
    format!("{words}. That is why this is a draft. Its last findings:{quoted}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_is_left_open_is_closed() {
        for (words, expected) in [
            ("```sh\nls\n```\n<!-- note -->", ""),
            ("````\n```\n", "\n````"),
            ("~~~\n<!--\n~~~\nuse ``` inline", ""),
            ("<!-- a --> <!-- hidden", "\n-->"),
            ("<DETAILS open><details></details>", "\n</details>"),
        ] {
            assert_eq!(closers(words), expected, "{words}");
        }
    }
}
