//! Prepares the sandbox in which a second model reviews one commit. It shares nothing with the
//! run's own: it has its own home folder, its own copy of the commit and its own socket.

use super::{agent, agent_argv, assign, sandbox};
use crate::adapters::agent::{self as presets, AgentSetup};
use crate::adapters::git::{Oid, PrivateGit, Repo};
use crate::adapters::runner;
use crate::config::Model;
use crate::error::{Error, Result};

use crate::model::run::{BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::rules::prompt;
use crate::runtime::keeper::messages::Role;

use crate::runtime::sandbox::spec::{JobRequest, SandboxSpec};
use crate::sys::files;

pub struct ReviewerLaunch {
    /// Stands for the reviewer wherever a run is needed. It is never stored.
    pub run: Run,
    pub sandbox: SandboxSpec,
    pub job: JobRequest,
    pub setup: AgentSetup,
    /// The command is known to exit when its model has ended its turn.
    pub ends_by_itself: bool,
}

/// Prepares `model` to review the changes from `base` to `tip`. The copy's files are not checked
/// out yet, since that is done in the sandbox.
pub fn prepare(
    crew: &Crew,
    run: &Run,
    model: &Model,
    base: &Oid,
    tip: &Oid,
) -> Result<ReviewerLaunch> {
    let files = crew.machine.reviewers_files(run);
    files::remove(files.path())?;

    let mut place = run.place.clone();
    place.worktree = files.sandbox().join("work");
    let ticket = &run.ticket;
    let mut reviewer = Run::new(
        ticket.id.clone(),
        ticket.source.clone(),
        place,
        run.launch.terminal,
        run.created_at,
    );
    reviewer.id = run.reviewer_id();
    // Its copy is an agent's work.
    reviewer.place.branch_origin = BranchOrigin::Foreign;
    assign::assign(
        crew,
        &mut reviewer,
        model,
        runner::choose(&crew.config, model),
    );
    if !runner::of(&reviewer)?.capabilities().sees_run_files {
        return Err(Error::new("its runner has no `crew` to answer with"));
    }

    let folder = &reviewer.place.worktree;
    PrivateGit::of(&reviewer, &files).prepare_review_copy(
        folder,
        base,
        tip,
        &presets::REPOSITORY_FILES,
    )?;

    let headless = presets::headless(model);
    let model = headless.as_ref().unwrap_or(model);
    let (setup, variables) = agent::prepare_without_servers(crew, &reviewer, model)?;
    let mut spec = sandbox::prepare_bare(crew, &reviewer, &setup.mounts)?;
    sandbox::open_way_to_model(&mut spec, &setup);
    spec.secrets
        .extend(sandbox::secrets_among(&variables, &model.env));

    let mut argv = agent_argv(&reviewer, model, setup.arguments.clone())?;
    argv.push(first_message(crew, run, base, tip)?);
    Ok(ReviewerLaunch {
        run: reviewer,
        sandbox: spec,
        job: JobRequest {
            variables,
            is_agent: true,
            ..JobRequest::new(argv, Role::Task)
        },
        setup,
        ends_by_itself: headless.is_some(),
    })
}

fn first_message(crew: &Crew, run: &Run, base: &Oid, tip: &Oid) -> Result<String> {
    let description = match crew.ticket_of(run) {
        Ok(ticket) => ticket.details.unwrap_or_default().description,
        Err(_) => files::read_text(&crew.machine.files(run).description()).unwrap_or_default(),
    };
    let text = prompt::review(run, &description, &Repo::of(run).patch(base, tip)?);
    if text.len() <= prompt::LONGEST_ARGUMENT {
        return Ok(text);
    }

    let file = crew
        .machine
        .reviewers_files(run)
        .read_only_share()
        .join("prompt.md");
    files::write(&file, text)?;
    Ok(prompt::read_from_file(run, &file))
}
