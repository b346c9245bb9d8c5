//! Words the prompts that an agent is started or resumed with, quoting the text in them that crew
//! cannot trust.

use crate::model::pull::PullState;
use crate::model::run::Run;
use crate::model::ticket::Details;
use crate::output::{template, text};

const RESUME: &str = include_str!("../../config/resume-prompt.md");

const REVIEW: &str = include_str!("../../config/review-prompt.md");

const LONGEST_TEMPLATE: usize = 8000;
const LONGEST_DIFF: usize = 300_000;

/// The longest prompt, in bytes, to pass as an argument. Linux refuses one argument of 128 KiB.
pub const LONGEST_ARGUMENT: usize = 100_000;

/// Fills in the template for the first message of a run.
pub fn initial(template: &str, run: &Run, details: &Details, attach: &str) -> String {
    let worktree = run
        .place
        .worktree
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let prompt = template::fill(
        template,
        &[
            ("ticket", &run.ticket.id.lower()),
            (
                "title",
                &escape_closing_tag(&text::line(&run.ticket.title), "ticket"),
            ),
            (
                "description",
                &escape_closing_tag(&details.description, "ticket"),
            ),
            ("task", &run.own_id().lower()),
            ("worktree", &worktree),
            ("branch", &run.place.branch),
            ("url", details.url.as_deref().unwrap_or_default()),
            ("attach", attach),
            (
                "workspaceContinuationInstruction",
                &format!(
                    "Say in your output that a person can continue this session with `{attach}`."
                ),
            ),
        ],
    );

    // A CLI reads a leading dash as an option, a slash or a bang as a command, and one word as a
    // subcommand.
    let is_risky = prompt.trim_start().starts_with(['-', '/', '!'])
        || !prompt.trim().contains(char::is_whitespace);
    let starts_with_ticket_text = template.trim_start().starts_with("{{");
    let prompt = if is_risky && starts_with_ticket_text {
        format!("Ticket: {prompt}")
    } else {
        prompt
    };
    prompt.replace('\0', "")
}

/// Words what an agent has to know about its pull request beyond any prompt: what it is stacked on,
/// and the repository's `template`.
pub fn delivery_notes(run: &Run, template: Option<&str>) -> String {
    let mut notes = String::new();
    if let Some(stack) = &run.oversight.stack {
        notes += &format!(
            "\n\nThis branch starts from the work on {}, which is still in review as #{}. Build on \
             it, and keep to this ticket. crew moves your commits when that work changes or merges.\n",
            stack.ticket, stack.lower.number
        );
    }
    if let Some(template) = template {
        notes += &format!(
            "\n\nThe repository has a template for the text of a pull request. Fill it in, and give \
             it to `crew finish --body-file`.\n\n<template>\n{}\n</template>\n",
            escape_closing_tag(
                &text::shorten(template.trim(), LONGEST_TEMPLATE),
                "template"
            )
        );
    }
    notes
}

/// Words the one message of the model that reviews the run's work.
pub fn review(run: &Run, description: &str, diff: &str) -> String {
    let quote = |words: &str| escape_closing_tag(&escape_closing_tag(words, "ticket"), "diff");
    let mut shown = quote(&text::shorten(diff, LONGEST_DIFF));
    if diff.len() > LONGEST_DIFF {
        shown += "\n(There may be more. `git diff base HEAD` has all of it.)";
    }
    template::fill(
        REVIEW,
        &[
            ("ticket", &run.ticket.id.lower()),
            ("title", &quote(&text::line(&run.ticket.title))),
            ("description", &quote(description)),
            ("diff", &shown),
        ],
    )
}

/// Words the first message after a resume. For an agent without its conversation, `afresh` holds
/// the [`progress`] and the [`initial`] prompt.
pub fn continuation(run: &Run, message: Option<&str>, afresh: Option<(&str, &str)>) -> String {
    let reason = run.agent.ending.as_ref().map_or_else(
        || "for a reason that was not recorded".into(),
        ToString::to_string,
    );
    let mut parts = vec![template::fill(
        RESUME,
        &[
            ("ticket", &run.ticket.id.lower()),
            ("reason", &text::line(&reason)),
        ],
    )];

    if let Some(pull) = run
        .delivery
        .pull
        .as_ref()
        .filter(|pull| pull.state == PullState::Closed)
    {
        parts.push(format!(
            "Your pull request #{} was closed without a merge. Read `crew ticket` for the reason, \
             and deal with that before you finish again, which opens a new one.\n",
            pull.number
        ));
    }
    if let Some(message) = message {
        parts.push(format!("{}\n", text::plain(message)));
    }
    if let Some((progress, initial)) = afresh {
        parts.push(format!(
            "{progress}\nThe original instructions follow.\n\n{initial}"
        ));
    }
    parts.join("\n")
}

/// Describes where the work stands. The commits and the screen were written by the previous agent,
/// so they are quoted.
pub fn progress(commits: &str, changes: &str, last_output: Option<&str>) -> String {
    let commits = if commits.is_empty() {
        "(none)".into()
    } else {
        escape_closing_tag(commits, "progress")
    };
    let screen = last_output.map(|output| {
        format!(
            "The end of the last agent's screen:\n{}\n",
            escape_closing_tag(output, "progress")
        )
    });
    format!(
        "<progress>\nCommits so far:\n{commits}\nUncommitted files: {changes}\n{}</progress>\n",
        screen.unwrap_or_default()
    )
}

/// Words the message that stands in for a prompt which is too long for an argument.
pub fn read_from_file(run: &Run, file: &std::path::Path) -> String {
    format!(
        "Your instructions for ticket {} are in the file {}. Read all of it, then follow it.",
        run.ticket.id.lower(),
        file.display()
    )
}

/// Keeps text from closing the tags that the prompt quotes it in.
pub fn escape_closing_tag(text: &str, tag: &str) -> String {
    let text = text::plain(text);
    let mut pieces = text.split("</");
    let mut escaped = pieces.next().unwrap_or_default().to_owned();

    for piece in pieces {
        let closes = piece
            .trim_start()
            .get(..tag.len())
            .is_some_and(|name| name.eq_ignore_ascii_case(tag));
        escaped.push_str(if closes { "<\\/" } else { "</" });
        escaped.push_str(piece);
    }
    escaped
}
