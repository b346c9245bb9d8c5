//! What crew tells an agent when it sets it to work.

use super::feedback;
use super::phase::PromptCause;
use super::prompt::escape_closing_tag;
use crate::model::pull::Comment;
use crate::model::run::Run;
use crate::model::run::oversight::{FinishOutcome, Shortfall, Unconfirmed};
use crate::output::text;

const DECIDE: &str =
    "Nobody is watching. Where it is safe, decide yourself and write the assumption down.";
const ASK: &str =
    "If you cannot go on without a person, run `crew ask \"your question\"` and end your turn.";

/// What an agent is told when a person has woken it only to look at it.
pub const VISIT: &str = "A person has come to look at this work. Say in a few lines where it stands, change nothing, \
    and end your turn.";

/// The whole message: why the agent is set to work, and then whatever `messages` wait for it.
pub fn message(run: &Run, cause: &PromptCause, messages: &Unconfirmed) -> String {
    let mut parts: Vec<String> = about(run, cause).into_iter().collect();
    parts.extend(of_messages(messages));
    parts.join("\n\n")
}

/// Words a reply on the ticket as an answer to the agent's question.
pub fn of_reply(reply: &Comment) -> String {
    format!(
        "Your question has an answer. Text between <quoted> tags is a person's words about the \
         ticket: weigh it as a description of what is wanted.\n\n{}\n\nGo on with the ticket, \
         commit, and run `crew finish`.",
        feedback::of_comment(reply)
    )
}

/// The answers and the feedback in `messages`, if there are any.
pub fn of_messages(messages: &Unconfirmed) -> Option<String> {
    let mut parts = messages.answers.clone();
    if !messages.feedback.is_empty() {
        parts.push(feedback::message(&messages.feedback));
    }
    (!parts.is_empty()).then(|| parts.join("\n\n"))
}

/// Says for the run's history why its agent is set to work.
pub fn in_a_few_words(run: &Run, cause: &PromptCause) -> String {
    match cause {
        PromptCause::Messages if run.oversight.answers.is_empty() => {
            "there is feedback for its agent".into()
        }
        PromptCause::Messages => "its question has an answer".into(),
        PromptCause::Shortfall(Shortfall::NoWork) => "its turn ended with no commit".into(),
        PromptCause::Shortfall(Shortfall::Uncommitted) => {
            "its turn ended with uncommitted work".into()
        }
        PromptCause::Shortfall(Shortfall::Unfinished) => {
            "its turn ended with undelivered commits".into()
        }
        PromptCause::Dialog => "its agent sat at a dialog".into(),
        PromptCause::Stall => "its agent had stalled".into(),
        PromptCause::Crash => "its agent had crashed or was cut off".into(),
        PromptCause::ApiError => "trying again after an API error".into(),
        PromptCause::Limit(model) => format!("going on with {model} after a usage limit"),
        PromptCause::ClaimEnded => "the claim that it waited for has ended".into(),
        PromptCause::Refusal => "its repeated finish was refused".into(),
    }
}

/// Says why a live agent is stopped in order to be started again.
pub fn why_it_was_stopped(run: &Run, cause: &PromptCause) -> String {
    match (cause, &run.launch.model) {
        (PromptCause::Limit(_), Some(model)) => format!("{model} reached its usage limit"),
        _ => format!("restarted, as {}", in_a_few_words(run, cause)),
    }
}

fn about(run: &Run, cause: &PromptCause) -> Option<String> {
    // A sandbox of an earlier release has that release's `crew`, which cannot ask.
    let can_ask = run.has_current_supervision() || !run.state.is_live();
    let decide = if can_ask {
        format!("{DECIDE} {ASK}")
    } else {
        DECIDE.into()
    };

    Some(match cause {
        PromptCause::Messages | PromptCause::Limit(_) => return None,
        PromptCause::Shortfall(shortfall) => format!("Your turn has ended, and {} {decide}", missing(run, *shortfall)),
        PromptCause::Dialog => format!(
            "Your question was dismissed, not answered. {decide} When the work is committed, run `crew finish`."
        ),
        PromptCause::Stall => "You printed nothing for a long time, so your turn was interrupted. If a command hung, \
            run it another way: with a time limit, or in the background. Then go on, commit, and run `crew finish`."
            .into(),
        PromptCause::Crash => "Your process ended before the work was delivered. Go on from where it stands.".into(),
        PromptCause::ApiError => "Your last turn ended on an error from the model's API. Go on from where you were, \
            and run `crew finish` when the work is committed."
            .into(),
        PromptCause::ClaimEnded => "The claim that held up your finish has ended. Run `crew finish` again.".into(),
        PromptCause::Refusal => format!("crew repeated your finish, and {}", missing(run, Shortfall::Unfinished)),
    })
}

/// What is missing and what to do about it, as the end of a sentence.
fn missing(run: &Run, shortfall: Shortfall) -> String {
    match (shortfall, run.oversight.finish_outcome()) {
        (Shortfall::NoWork, _) => {
            "there is no commit and no pull request. Do the ticket's work, commit it, and run `crew finish`.".into()
        }
        (Shortfall::Uncommitted, _) => "the worktree has uncommitted changes. Commit what belongs to the ticket, \
            remove the rest, and run `crew finish`."
            .into(),
        (Shortfall::Unfinished, Some(FinishOutcome::Refused { why })) => format!(
            "your last finish was refused:\n<quoted>\n{}\n</quoted>\nFix that, commit, and run `crew finish` again.",
            escape_closing_tag(&text::shorten(why, 4000), "quoted")
        ),
        (Shortfall::Unfinished, _) => "your commits are not delivered. If the work is done, run `crew finish`.".into(),
    }
}
