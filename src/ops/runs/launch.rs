//! Opens a run's window, and hands its supervisor everything that it needs.

use std::ffi::OsString;

use super::briefing::{self, Opening};
use super::{environment, equip, with_window};
use crate::adapters::git::Repo;
use crate::adapters::notify::Notifier;
use crate::adapters::terminal::{self, NewWindow};
use crate::config::SecretSource;
use crate::error::{Context, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{BranchOrigin, Run};
use crate::model::ticket::Details;
use crate::ops::crew::Crew;
use crate::output::{template, text};
use crate::runtime::supervisor::handoff::{Agent, Duties, Handoff, Hook, Launch};
use crate::sys::secret::{LINEAR_KEY_VARIABLES, Secret};
use crate::sys::variables::Variables;
use crate::sys::{failpoint, files, paths};

const HOOK: &str = ".groundcrew/setup.sh";

/// Returns once the supervisor has recorded the run as running. `todo` is the status to move the ticket out of.
pub fn launch(crew: &Crew, run: &Run, details: &Details, opening: &Opening, todo: Option<String>) -> Result<Run> {
    let (files, model) = (crew.machine.files(run), crew.model_of(run)?);
    let launch = prepare(crew, run, details, opening, todo)?;
    let handoff = Handoff::offer(&files)?;
    let window = terminal::get(run.terminal).open(&NewWindow {
        name: &run.window_name(),
        folder: &run.worktree,
        argv: &[paths::this_program()?.into(), "supervise".into(), OsString::from(handoff.socket())],
        withheld: &crew.config.withheld_variables(),
        scratch: files.path(),
        model: model.name.as_str(),
        color: model.color.as_deref(),
    });
    let window = window.context(|| format!("cannot open a {} window", run.terminal))?;
    failpoint::reach("launch-window-opened");
    let run = crew.store().change(&run.id, |run| {
        let event = Event::new(EventKind::Step, format!("opened the window {}", window.id));
        run.window = Some(window);
        Some(event)
    })?;
    files::write(&files.spare_record(), serde_json::to_vec(&run)?)?;
    handoff.deliver(&launch, || with_window(&run, |terminal, sought| terminal.is_alive(sought)).unwrap_or(true))?;
    add_panes(crew, &run);
    crew.store().run(&run.id)
}

/// A pane that cannot be opened is no reason to stop an agent that is running.
fn add_panes(crew: &Crew, run: &Run) {
    let add = || {
        environment::repo_file(crew, run)?.panes.iter().try_for_each(|pane| {
            let argv =
                [paths::this_program()?.into(), "pane".into(), crew.machine.files(run).path().into(), "--".into()];
            let argv: Vec<OsString> = argv.into_iter().chain(pane.command.iter().map(OsString::from)).collect();
            with_window(run, |terminal, sought| terminal.add_pane(sought, pane.name.as_deref(), &argv))
        })
    };
    if let Err(error) = add() {
        tracing::warn!(ticket = %run.ticket, "cannot open its panes: {error}");
    }
}

fn prepare(crew: &Crew, run: &Run, details: &Details, opening: &Opening, todo: Option<String>) -> Result<Launch> {
    let (config, model) = (&crew.config, crew.model_of(run)?);
    let (outfit, variables) = equip::outfit(crew, run, model)?;
    let (_, mut cell) = equip::cell(crew, run, &outfit.mounts)?;
    cell.secrets.extend(equip::secrets_among(
        &variables,
        &config.mcp_servers.iter().flat_map(|server| &server.env).chain(&model.env).cloned().collect::<Vec<_>>(),
    ));
    let sandbox = run.sdx_sandbox.as_deref().unwrap_or_default();
    let command = template::fill(&model.command, &[("worktree", &text::quoted(&run.worktree)), ("sandbox", sandbox)]);
    // The arguments and the prompt are the shell's "$@", so the shell never reads them as code.
    let argv = ["/bin/sh".into(), "-c".into(), format!("{command} \"$@\""), "sh".into()]
        .into_iter()
        .chain(outfit.arguments)
        .collect();
    let prompt = briefing::prompt(crew, run, details, opening, outfit.continues)?;
    // The key may have come from a vault, which must not have to be unlocked again in the night.
    let key = config
        .linear
        .as_ref()
        .and_then(|_| crew.linear_key().ok())
        .map(|(key, _)| (LINEAR_KEY_VARIABLES[0], key.expose().to_owned()));
    let shell =
        Variables::of_this_process().with(key).with([("GROUNDCREW_CONFIG", std::path::absolute(&config.path)?)]);
    Ok(Launch {
        cell,
        hook: hook(crew, run, opening)?,
        agent: Agent { argv, prompt, variables },
        duties: Duties {
            shell,
            notifier: Notifier::new(config),
            logins: outfit.logins,
            stall_after: config.orchestrator.stall_after,
            auto_finish: config.delivery.auto_finish,
        },
        todo,
        log_file: config.log_file.clone(),
    })
}

fn hook(crew: &Crew, run: &Run, opening: &Opening) -> Result<Option<Hook>> {
    let own_command = crew.model_of(run)?.sandbox.as_ref().and_then(|sandbox| sandbox.setup_command.as_deref());
    let own_command = own_command.filter(|_| run.sdx_sandbox.is_some());
    if own_command.is_none() && !run.worktree.join(HOOK).is_file() {
        return Ok(None);
    }
    let mut secrets = Vec::new();
    for (name, source) in &crew.config.setup.secrets {
        let secret = match source {
            SecretSource::Variable(own) if own == name => Secret::from_env(name),
            source => Some(crew.secrets.get(&format!("setup.secrets.{name}"), source)?),
        };
        secrets.extend(secret.map(|secret| (name.clone(), secret)));
    }
    let is_from_the_base = *opening == Opening::First && run.branch_origin == BranchOrigin::Made;
    if !secrets.is_empty() && !is_from_the_base && own_command.is_none() && !is_hook_unchanged(crew, run)? {
        tracing::warn!(ticket = %run.ticket, "{HOOK} differs from the base branch's, so it runs without the build secrets");
        secrets.clear();
    }
    let argv = own_command.map_or(["bash", HOOK, "--deps-only"], |command| ["sh", "-c", command]);
    Ok(Some(Hook { argv: argv.map(String::from).into(), secrets, time_limit: crew.config.setup.time_limit }))
}

/// An agent could otherwise edit the hook, and be handed the secrets when it is resumed.
fn is_hook_unchanged(crew: &Crew, run: &Run) -> Result<bool> {
    let Ok(content) = files::read_text(&run.worktree.join(HOOK)) else { return Ok(false) };
    let repo = Repo::of(run);
    Ok(repo.blob_at(&super::work::base_revision(crew, run)?, HOOK)? == Some(repo.hash(content.into_bytes())?))
}
