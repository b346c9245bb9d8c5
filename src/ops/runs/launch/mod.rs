//! Opens a run's window, and hands its supervisor everything that it needs.

pub mod agent;
pub mod assign;
pub mod environment;
pub mod first_message;
pub mod hook;
pub mod host_commands;
pub mod packages;
pub mod reviewer;
pub mod sandbox;
mod ssh;

use self::first_message::LaunchReason;
use self::hook::{hook, in_workdir};
use super::window::with_window;
use super::worktree::{base, submodules};
use crate::adapters::agent::{AgentSetup, preset_of};
use crate::adapters::notify::Notifier;
use crate::adapters::runner;
use crate::adapters::source::Source;
use crate::adapters::terminal::{self, NewWindow};
use crate::config::Model;
use crate::error::{Context, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::model::ticket::Details;
use crate::ops::crew::Crew;
use crate::output::{template, text};
use crate::runtime::link::launch::{AgentSpec, LaunchSpec, SupervisorSettings};
use crate::runtime::sandbox::submodules::Wanted;
use crate::sys::variables::Variables;
use crate::sys::{failpoint, files};

/// Launches the run's agent, and returns once the supervisor has recorded the run as running.
/// `todo` is the status to move the ticket out of.
pub fn launch(
    crew: &Crew,
    run: &Run,
    details: &Details,
    reason: &LaunchReason,
    todo: Option<String>,
) -> Result<Run> {
    hand_over(crew, run, &prepare(crew, run, details, reason, todo)?)
}

/// The second half of [`launch`], which opens the window.
pub fn hand_over(crew: &Crew, run: &Run, spec: &LaunchSpec) -> Result<Run> {
    let files = crew.machine.files(run);
    let model = crew.model_of(run)?;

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
        run.oversight.awaits_setup &= spec.hook.is_some();
        run.oversight.config = Some(files::real(&crew.config.path));
        Some(event)
    })?;
    files::write(&files.spare_record(), serde_json::to_vec(&run)?)?;

    handoff.deliver(spec, || {
        with_window(&run, |terminal, query| terminal.is_alive(query)).unwrap_or(true)
    })?;

    // A pane that cannot be opened is no reason to stop an agent that is running.
    if let Err(error) = add_panes(crew, &run) {
        tracing::warn!(ticket = %run.ticket.id, "cannot open its panes: {error}");
    }
    crew.store().run(&run.id)
}

/// Opens the extra panes that the repository's config file asks for.
fn add_panes(crew: &Crew, run: &Run) -> Result<()> {
    for pane in base::repo_file(crew, run)?.panes {
        let argv = crew.link(run).pane_command(pane.command.as_deref())?;
        with_window(run, |terminal, query| {
            terminal.add_pane(query, pane.name.as_deref(), &argv)
        })?;
    }
    Ok(())
}

/// The first half of [`launch`], which starts nothing.
pub fn prepare(
    crew: &Crew,
    run: &Run,
    details: &Details,
    reason: &LaunchReason,
    todo: Option<String>,
) -> Result<LaunchSpec> {
    let config = &crew.config;
    let model = crew.model_of(run)?;
    let (mut setup, variables) = agent::prepare(crew, run, model)?;
    let submodules =
        submodules::update_commands(crew, run, &base::base_revision(crew, run)?, Wanted::Missing)?;
    let (_, mut sandbox) = sandbox::prepare(crew, run, &setup.mounts)?;
    sandbox::open_way_to_model(&mut sandbox, &setup);

    let server_settings = config.mcp_servers.iter().flat_map(|server| &server.env);
    let settings: Vec<_> = server_settings.chain(&model.env).cloned().collect();
    sandbox
        .secrets
        .extend(sandbox::secrets_among(&variables, &settings));

    sandbox.secrets.extend(
        model
            .pre_launch_env
            .iter()
            .filter_map(|name| Some(variables.get(name)?.to_owned().into())),
    );

    let model = &resuming(run, model, &mut setup);
    let argv = in_workdir(crew, run, agent_argv(run, model, setup.arguments)?)?;
    let prompt = first_message::compose(crew, run, details, reason, setup.continues)?;
    let shell = shell_variables(crew, run)?;

    Ok(LaunchSpec {
        sandbox,
        submodules,
        hook: hook(crew, run, reason)?,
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
            interrupt_key: setup.interrupt_key,
            token_files: setup.token_files,
        },
        todo,
        log_file: config.log_file.clone(),
    })
}

/// Adds the model's `resumeArgs` to its command where they apply. A preset does better, by naming
/// the run's own conversation.
fn resuming(run: &Run, model: &Model, setup: &mut AgentSetup) -> Model {
    let mut model = model.clone();
    if let Some(arguments) = model
        .resume_args
        .as_ref()
        .filter(|_| run.oversight.may_continue && preset_of(&model).is_none())
    {
        model.command = format!("{} {arguments}", model.command);
        setup.continues = true;
    }
    model
}

/// Returns the model's command as a shell invocation. The arguments and the prompt are the shell's
/// `"$@"`, so the shell never reads them as code.
fn agent_argv(run: &Run, model: &Model, arguments: Vec<String>) -> Result<Vec<String>> {
    let sandbox_name = runner::of(run)?.sandbox_name(run).unwrap_or_default();
    let command = template::fill(
        &model.command,
        &[
            ("worktree", &text::quoted(&run.place.worktree)),
            ("sandbox", sandbox_name),
        ],
    );

    let script = format!("{command} \"$@\"");
    let mut argv = vec!["/bin/sh".into(), "-c".into(), script, "sh".into()];
    argv.extend(arguments);
    Ok(argv)
}

/// Returns this process's variables, with its source's credential and the config's path, for the
/// supervisor.
fn shell_variables(crew: &Crew, run: &Run) -> Result<Variables> {
    // A credential may have come from a vault, which must not have to be unlocked again in the
    // night.
    let credentials = crew
        .sources
        .get(&run.ticket.source)
        .ok()
        .and_then(Source::credential)
        .map(|(name, secret)| (name, secret.expose().to_owned()));
    Ok(Variables::of_this_process()
        .with(credentials)
        .with([("GROUNDCREW_CONFIG", std::path::absolute(&crew.config.path)?)]))
}
