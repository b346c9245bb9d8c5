//! Composes the first message that an agent is given when it starts or resumes.

use std::path::PathBuf;

use crate::adapters::git::{Repo, Worktree};
use crate::adapters::runner;
use crate::adapters::source::Download;
use crate::error::Result;
use crate::model::run::Run;
use crate::model::ticket::Details;
use crate::ops::crew::Crew;
use crate::ops::runs::window::attach_hint;
use crate::ops::runs::worktree::base;
use crate::rules::prompt;
use crate::sys::files;

#[derive(Clone, PartialEq, Eq)]
pub enum LaunchReason {
    First,
    /// A person ran `crew resume`. There may be a message, such as a review's comments.
    Resume(Option<String>),
    /// Like `Resume`, but nobody has looked at what the agent did to the worktree.
    Wake(Option<String>),
}

/// Returns the message, or a pointer to a file that holds it if it is too long for an argument.
/// `continues` says that the agent has its earlier conversation, and so knows the ticket already.
pub fn compose(
    crew: &Crew,
    run: &Run,
    details: &Details,
    reason: &LaunchReason,
    continues: bool,
) -> Result<String> {
    let files = crew.machine.files(run);
    files::write(&files.description(), &details.description)?;

    let initial = || {
        prompt::initial(&crew.config.prompt, run, details, &attach_hint(run))
            + &downloads(crew, run, details)
            + &prompt::delivery_notes(run, pull_template(crew, run).as_deref())
    };
    let text = match reason {
        LaunchReason::First => initial(),
        LaunchReason::Resume(message) | LaunchReason::Wake(message) if continues => {
            prompt::continuation(run, message.as_deref(), None)
        }
        LaunchReason::Resume(message) | LaunchReason::Wake(message) => prompt::continuation(
            run,
            message.as_deref(),
            Some((&progress(crew, run), &initial())),
        ),
    };
    if text.len() <= prompt::LONGEST_ARGUMENT {
        return Ok(text);
    }

    let file = readable_folder(crew, run)?.join("prompt.md");
    files::write(&file, text)?;
    Ok(prompt::read_from_file(run, &file))
}

fn pull_template(crew: &Crew, run: &Run) -> Option<String> {
    let revision = base::trusted_revision(crew, run).ok()?;
    Repo::of(run).pull_template(&revision).ok()?
}

/// A folder that the agent can read. An agent that cannot see the run's files can still see its
/// worktree's git folder.
fn readable_folder(crew: &Crew, run: &Run) -> Result<PathBuf> {
    if runner::of(run)?.capabilities().sees_run_files {
        Ok(crew.machine.files(run).read_only_share())
    } else {
        Ok(Worktree::of(run).linked_admin_dir()?.join("crew"))
    }
}

/// Downloads the files that the ticket links to, and returns a paragraph that says where they are.
fn downloads(crew: &Crew, run: &Run, details: &Details) -> String {
    let download = || {
        let folder = readable_folder(crew, run)?.join("files");
        crew.sources
            .get(&run.ticket.source)?
            .download(&details.description, &folder)
    };

    let line = |download: &Download| match &download.file {
        Ok(path) => format!("\n- {} is at {}", download.url, path.display()),
        Err(error) => {
            tracing::warn!(ticket = %run.ticket.id, "cannot download {}: {error}", download.url);
            format!("\n- {} could not be downloaded: {error}", download.url)
        }
    };

    let lines: String = download().unwrap_or_default().iter().map(line).collect();
    if lines.is_empty() {
        lines
    } else {
        format!("\n\nThe files that the ticket links to:{lines}\n")
    }
}

/// Describes the work so far, for an agent that does not have the earlier conversation.
fn progress(crew: &Crew, run: &Run) -> String {
    let worktree = Worktree::of(run);
    let commits = base::base_revision(crew, run)
        .and_then(|base| worktree.log_since(&base))
        .unwrap_or_default();
    let changes = worktree
        .changes()
        .map(|changes| changes.to_string())
        .unwrap_or_else(|_| "unknown".into());
    prompt::progress(&commits, &changes, run.agent.last_output.as_deref())
}
