//! Opens a run's window, and hands its supervisor everything that it needs.

pub mod agent;
pub mod assign;
pub mod environment;
pub mod first_message;
mod hook;
pub mod sandbox;

use self::first_message::LaunchReason;
use self::hook::hook;
use super::window::with_window;
use super::worktree::base;
use crate::adapters::notify::Notifier;
use crate::adapters::runner;
use crate::adapters::source::Source;
use crate::adapters::terminal::{self, NewWindow};
use crate::error::{Context, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::ticket::Details;
use crate::ops::crew::Crew;
use crate::output::{template, text};
use crate::runtime::link::launch::{AgentSpec, LaunchSpec, SupervisorSettings};
use crate::sys::variables::Variables;
use crate::sys::{failpoint, files};

/// Returns once the supervisor has recorded the run as running. `todo` is the status to move the ticket out of.
pub fn launch(
    crew: &Crew,
    run: &Run,
    details: &Details,
    opening: &LaunchReason,
    todo: Option<String>,
) -> Result<Run> {
    let files = crew.machine.files(run);
    let model = crew.model_of(run)?;
    let launch = prepare(crew, run, details, opening, todo)?;
    let handoff = crew.link(run).offer_launch()?;
    let window = terminal::get(run.launch.terminal).open(&NewWindow {
        name: &run.window_name(),
        folder: &run.place.worktree,
        argv: &handoff.supervisor_command()?,
        withheld: &crew.config.withheld_variables(),
        scratch: files.path(),
        model: model.name.as_str(),
        color: model.color.as_deref(),
    });
    let window = window.context(|| format!("cannot open a {} window", run.launch.terminal))?;
    failpoint::reach("launch-window-opened");
    let run = crew.store().change(&run.id, |run| {
        let event = Event::new(EventKind::Step, format!("opened the window {}", window.id));
        run.launch.window = Some(window);
        Some(event)
    })?;
    files::write(&files.spare_record(), serde_json::to_vec(&run)?)?;
    handoff.deliver(&launch, || {
        with_window(&run, |terminal, query| terminal.is_alive(query)).unwrap_or(true)
    })?;
    add_panes(crew, &run);
    crew.store().run(&run.id)
}

/// A pane that cannot be opened is no reason to stop an agent that is running.
fn add_panes(crew: &Crew, run: &Run) {
    let add = || {
        base::repo_file(crew, run)?
            .panes
            .iter()
            .try_for_each(|pane| {
                let argv = crew.link(run).pane_command(pane.command.as_deref())?;
                with_window(run, |terminal, query| {
                    terminal.add_pane(query, pane.name.as_deref(), &argv)
                })
            })
    };
    if let Err(error) = add() {
        tracing::warn!(ticket = %run.ticket.id, "cannot open its panes: {error}");
    }
}

fn prepare(
    crew: &Crew,
    run: &Run,
    details: &Details,
    opening: &LaunchReason,
    todo: Option<String>,
) -> Result<LaunchSpec> {
    let config = &crew.config;
    let model = crew.model_of(run)?;
    let (setup, variables) = agent::prepare(crew, run, model)?;
    let (_, mut sandbox) = sandbox::prepare(crew, run, &setup.mounts)?;
    sandbox.secrets.extend(sandbox::secrets_among(
        &variables,
        &config
            .mcp_servers
            .iter()
            .flat_map(|server| &server.env)
            .chain(&model.env)
            .cloned()
            .collect::<Vec<_>>(),
    ));
    let sandbox_name = runner::of(run)?.sandbox_name(run).unwrap_or_default();
    let command = template::fill(
        &model.command,
        &[
            ("worktree", &text::quoted(&run.place.worktree)),
            ("sandbox", sandbox_name),
        ],
    );
    // The arguments and the prompt are the shell's "$@", so the shell never reads them as code.
    let argv = [
        "/bin/sh".into(),
        "-c".into(),
        format!("{command} \"$@\""),
        "sh".into(),
    ]
    .into_iter()
    .chain(setup.arguments)
    .collect();
    let prompt = first_message::compose(crew, run, details, opening, setup.continues)?;
    // A credential may have come from a vault, which must not have to be unlocked again in the night.
    let credentials = crew.sources.configured().filter_map(Source::credential);
    let credentials = credentials.map(|(name, secret)| (name, secret.expose().to_owned()));
    let shell = Variables::of_this_process()
        .with(credentials)
        .with([("GROUNDCREW_CONFIG", std::path::absolute(&config.path)?)]);
    Ok(LaunchSpec {
        sandbox,
        hook: hook(crew, run, opening)?,
        agent: AgentSpec {
            argv,
            prompt,
            variables,
        },
        settings: SupervisorSettings {
            shell,
            notifier: Notifier::new(config),
            logins: setup.logins,
            stall_after: config.orchestrator.stall_after,
            auto_finish: config.delivery.auto_finish,
        },
        todo,
        log_file: config.log_file.clone(),
    })
}
