//! Opens a run's window, and hands its supervisor everything that it needs.

use std::ffi::OsString;
use std::path::Path;

use super::{attach_hint, with_window};
use crate::config::{Model, Network};
use crate::crew::Crew;
use crate::error::{Context, Error, Result};
use crate::event::{Event, EventKind};
use crate::git::{PrivateGit, Repo};
use crate::paths::{self, RunDir};
use crate::rules::prompt;
use crate::run::{RUN_VARIABLE, Run, Runner};
use crate::sandbox::{self, Enclosure, View};
use crate::secret::Secret;
use crate::supervisor::handoff::{Handoff, Hook, Launch};
use crate::terminal::{self, NewWindow};
use crate::ticket::Details;
use crate::{failpoint, files, publish, template, text};

const HOOK: &str = ".groundcrew/setup.sh";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Opening {
    First,
    Resume,
}

/// Returns once the supervisor has recorded the run as running. `todo` is the status to move the ticket out of.
pub fn launch(crew: &Crew, run: &Run, details: &Details, opening: Opening, todo: Option<String>) -> Result<Run> {
    let files = crew.machine.files(run);
    let launch = prepare(crew, run, details, opening, todo)?;
    let handoff = Handoff::offer(&files)?;
    let argv = [paths::this_program()?.into(), "supervise".into(), OsString::from(handoff.socket())];
    let (name, withheld) = (run.window_name(), &crew.config.setup.secrets);
    let window =
        terminal::get(run.terminal).open(&NewWindow { name: &name, folder: &run.worktree, argv: &argv, withheld });
    let window = window.context(|| format!("cannot open a {} window", run.terminal))?;
    failpoint::reach("launch-window-opened");
    let run = crew.store().change(&run.id, |run| {
        let event = Event::new(EventKind::Step, format!("opened the window {}", window.id));
        run.window = Some(window);
        Some(event)
    })?;
    handoff.deliver(&launch, || with_window(&run, |terminal, sought| terminal.is_alive(sought)).unwrap_or(true))?;
    crew.store().run(&run.id)
}

fn prepare(crew: &Crew, run: &Run, details: &Details, opening: Opening, todo: Option<String>) -> Result<Launch> {
    let (config, files) = (&crew.config, crew.machine.files(run));
    let (model, runner) =
        run.model.as_ref().zip(run.runner).ok_or_else(|| Error::new("the run has no model or runner"))?;
    let model = config.models.get(model.as_str())?;
    files::write(&files.description(), &details.description)?;
    files::private_dir(&files.bin())?;
    files::remove(&files.bin().join("crew"))?;
    std::os::unix::fs::symlink(paths::this_program()?, files.bin().join("crew"))?;

    let mut text = prompt::initial(&config.prompt, run, details, &attach_hint(run));
    if opening == Opening::Resume {
        text = prompt::continuation(run, &text);
    }
    let environment = sandbox::environment(runner, config, &MODEL_VARIABLES, &files.bin());
    let is_proxied = runner != Runner::None && config.sandbox.network == Network::Allowlist;
    Ok(Launch {
        enclosure: enclose(crew, run, runner, opening)?,
        environment: environment.with([("CREW_TICKET", run.ticket.as_str()), (RUN_VARIABLE, run.id.as_str())]),
        hook: hook(crew, run, opening)?,
        agent: agent_argv(model, run, fit(text, run, &files)?),
        allow_hosts: is_proxied
            .then(|| config.sandbox.with_clearance_hosts())
            .transpose()?
            .map(|sandbox| sandbox.allow_hosts),
        todo,
        log_file: config.log_file.clone(),
    })
}

/// What the shipped models' CLIs sign in with.
const MODEL_VARIABLES: [&str; 6] = [
    "ANTHROPIC_API_KEY",
    "ANTHROPIC_AUTH_TOKEN",
    "ANTHROPIC_BASE_URL",
    "CLAUDE_CODE_OAUTH_TOKEN",
    "OPENAI_API_KEY",
    "OPENAI_BASE_URL",
];

fn enclose(crew: &Crew, run: &Run, runner: Runner, opening: Opening) -> Result<Enclosure> {
    if !runner.has_private_git() {
        return Ok(Enclosure::new());
    }
    let (config, machine, files) = (&crew.config, &crew.machine, crew.machine.files(run));
    let private = PrivateGit::of(run, &files);
    if opening == Opening::Resume && private.exists() {
        publish::publish(machine, run)?;
        private.catch_up(&publish::git_enclosure(machine, run)?)?;
    }
    let base = run.base.as_ref().map(|base| base.branch.clone()).or(Repo::of(run).known_default_branch()?);
    private.prepare(base.as_deref(), &files.home()).context(|| "cannot make the sandbox's git directory".into())?;
    let hidden = [
        &config.project_dir,
        &run.clone,
        machine.state.path(),
        &config.local_tickets.dir,
        &config.path,
        &config.log_file,
    ];
    let view = View {
        git: publish::git_view(run, &files)?,
        settings: &config.sandbox,
        hidden: hidden.map(Path::to_owned).into(),
    };
    sandbox::enclose(runner, &view)
}

/// The prompt is the shell's `$1`, so the shell never reads it as code.
fn agent_argv(model: &Model, run: &Run, prompt: String) -> Vec<OsString> {
    let command = template::fill(&model.command, &[("worktree", &text::quoted(&run.worktree))]);
    ["/bin/sh".into(), "-c".into(), format!("{command} \"$@\"").into(), "sh".into(), prompt.into()].into()
}

/// Puts a prompt that is too long for an argument in a file, and returns one that names the file.
fn fit(text: String, run: &Run, files: &RunDir) -> Result<String> {
    if text.len() <= prompt::LONGEST_ARGUMENT {
        return Ok(text);
    }
    let file = files.given().join("prompt.md");
    files::write(&file, text)?;
    Ok(prompt::pointer(run, &file))
}

fn hook(crew: &Crew, run: &Run, opening: Opening) -> Result<Option<Hook>> {
    if !run.worktree.join(HOOK).is_file() {
        return Ok(None);
    }
    let setup = &crew.config.setup;
    let mut secrets: Vec<_> =
        setup.secrets.iter().filter_map(|name| Some((name.clone(), Secret::from_env(name)?))).collect();
    let is_from_the_base = opening == Opening::First && run.branch_origin == crate::run::BranchOrigin::Made;
    if !secrets.is_empty() && !is_from_the_base && !is_hook_unchanged(crew, run)? {
        tracing::warn!(ticket = %run.ticket, "{HOOK} differs from the base branch's, so it runs without the build secrets");
        secrets.clear();
    }
    Ok(Some(Hook {
        argv: ["bash", HOOK, "--deps-only"].map(OsString::from).into(),
        secrets,
        time_limit: setup.time_limit,
    }))
}

/// An agent could otherwise edit the hook, and be handed the secrets when it is resumed.
fn is_hook_unchanged(crew: &Crew, run: &Run) -> Result<bool> {
    let repo = Repo::of(run);
    let base = match &run.base {
        Some(base) => base.commit.clone(),
        None => repo.tracking_ref(crew.config.default_branch.as_deref().unwrap_or("HEAD")),
    };
    let Ok(content) = files::read_text(&run.worktree.join(HOOK)) else { return Ok(false) };
    Ok(repo.blob_at(&base, HOOK)? == Some(repo.hash(content.into_bytes())?))
}
