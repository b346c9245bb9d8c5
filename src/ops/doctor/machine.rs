//! `crew doctor`: tries, for real, everything that a run depends on.

use super::{github, models, sandbox};
use crate::adapters::git::{self, Repo};

use crate::adapters::{awake, runner, terminal};
use crate::config::{Config, GithubAccess};
use crate::error::{Error, Result};
use crate::model::name::RepoName;
use crate::model::run::RunState;
use crate::ops::crew::Crew;
use crate::ops::delivery::claims;
use crate::ops::dispatch::observe;
use crate::ops::runs::ticket_claim;
use crate::output::report::{Mark, Row, Section};
use crate::output::text;
use crate::rules::facts::Board;
use crate::rules::gates;
use crate::sys::{process, trash, wait};

#[derive(serde::Serialize)]
pub struct MachineReport {
    ok: bool,
    pub sections: Vec<Section>,
}

impl MachineReport {
    /// Counts the rows that failed.
    pub fn failures(&self) -> usize {
        self.sections
            .iter()
            .flat_map(|section| &section.rows)
            .filter(|row| row.status == Mark::Failed)
            .count()
    }
}

/// Checks this machine. A config that failed to load is reported like any other failure.
pub fn examine(config: Result<Config>) -> MachineReport {
    let report = MachineReport {
        ok: false,
        sections: sections(config),
    };
    MachineReport {
        ok: report.failures() == 0,
        ..report
    }
}

fn sections(config: Result<Config>) -> Vec<Section> {
    let config = match config {
        Ok(config) => config,
        Err(error) => {
            return vec![Section::new(
                "Config",
                vec![Row::failed("config loaded").because(&error)],
            )];
        }
    };

    let loaded = Row::ok("config loaded").detail(config.path.display());
    let crew = match Crew::with(config) {
        Ok(crew) => crew,
        Err(error) => {
            let rows = vec![loaded, Row::failed("state").because(&error)];
            return vec![Section::new("Config", rows)];
        }
    };
    let mut config_rows = vec![loaded, state_row(&crew)];
    config_rows.extend(
        crew.config
            .warnings
            .iter()
            .map(|warning| Row::unknown("config key").because(warning)),
    );
    if crew.config.orchestrator.is_shared {
        let name = ticket_claim::this_machine(&crew)
            .map(|name| format!("{}, machine {}", name.host, name.id));
        config_rows.push(Row::of("claims tickets as", name));
    }
    config_rows.extend(dispatch_rows(&crew));
    config_rows.extend(
        trash::stuck_folders(&crew.machine.state)
            .iter()
            .map(|folder| {
                Row::unknown("a removed run's files")
                    .detail("crew cannot delete them")
                    .hint(format!("run `sudo rm -rf {}`", text::quoted(folder)))
            }),
    );

    let (tickets, models) = wait::both(|| crew.sources.checks(), || models::rows(&crew));
    vec![
        Section::new("Config", config_rows),
        Section::new("Tickets", tickets),
        Section::new("Repositories", repository_rows(&crew.config)),
        Section::new("Delivery", delivery_rows(&crew)),
        Section::new("Local runner", sandbox::rows(&crew)),
        Section::new("Workspace", vec![terminal_row(&crew.config)]),
        Section::new("Models", models),
    ]
}

fn state_row(crew: &Crew) -> Row {
    let folder = crew.machine.state.path();
    let detail = crew.store().open_runs().map(|runs| {
        let count = text::count(runs.len(), "open run");
        format!("{}, {count}", folder.display())
    });
    Row::of("state", detail)
}

/// Says what keeps every ticket from starting just now, and whether the machine can be kept awake.
fn dispatch_rows(crew: &Crew) -> Vec<Row> {
    let facts = observe::recorded_facts(crew, Board::default());
    let checks = facts
        .map(|facts| gates::machine_checks(&facts))
        .unwrap_or_default();
    let mut rows: Vec<Row> = checks
        .into_iter()
        .map(|check| Row::unknown(check.label).detail(check.detail.unwrap_or_default()))
        .collect();

    if crew.config.orchestrator.keeps_awake && process::find_program(awake::program()).is_none() {
        let detail = "not installed, so this machine may go to sleep while agents work";
        rows.push(Row::unknown(awake::program()).detail(detail));
    }
    rows
}

fn repository_rows(config: &Config) -> Vec<Row> {
    let folder = &config.project_dir;
    let mut project_dir =
        Row::passing_if(folder.is_dir(), "workspace.projectDir").detail(folder.display());
    if !folder.is_dir() {
        project_dir = project_dir.hint(format!("run `mkdir -p {}`", text::quoted(folder)));
    }

    let mut rows = vec![
        Row::of("git", git::version()),
        github::program_row(),
        project_dir,
    ];
    for name in &config.repositories {
        rows.push(Row::of(name.as_str(), check_clone(config, name)));
    }
    rows
}

fn check_clone(config: &Config, name: &RepoName) -> Result<String> {
    let folder = config.clone_dir(name);
    if !Repo::exists_at(&folder) {
        return Err(
            Error::new(format!("no clone at {}", folder.display())).hint(config.how_to_clone(name))
        );
    }

    let repo = Repo::new(&folder, &config.remote);
    if !repo.has_any_remote()? {
        return Ok(format!(
            "{}, with no remote; deliver with `crew finish --local`",
            folder.display()
        ));
    }
    if !repo.has_remote()? {
        return Err(
            Error::new(format!("it has no remote called {}", config.remote)).hint(format!(
                "set git.remote to a name from `git -C {} remote`",
                text::quoted(&folder)
            )),
        );
    }
    Ok(folder.display().to_string())
}

fn delivery_rows(crew: &Crew) -> Vec<Row> {
    let mut rows = github::repository_rows(crew);
    rows.push(github_access_row(&crew.config));
    rows.extend(overlap_rows(crew));
    rows
}

/// Says whose credentials push, and which of them an agent can use.
fn github_access_row(config: &Config) -> Row {
    let has_app = config.github_app.is_some();
    let is_sandboxed = runner::is_sandboxed(config);

    match config.sandbox.github {
        GithubAccess::None if !is_sandboxed => {
            Row::ok("finish").detail("with no sandbox, an agent can also push by itself")
        }
        GithubAccess::None => {
            let who = if has_app { "the app" } else { "you" };
            Row::ok("finish").detail(format!("it pushes as {who}; agents get no GitHub token"))
        }
        GithubAccess::Token if has_app => {
            Row::ok("agents' token").detail("the app's, for one repository and one hour")
        }
        GithubAccess::Token => Row::unknown("agents' token")
            .detail("WARNING: it is your own, and reaches every repository that you can")
            .hint("set github.app, or remove sandbox.github"),
    }
}

/// Warns of runs that change the same files, once for each pair.
fn overlap_rows(crew: &Crew) -> Vec<Row> {
    let runs = crew.store().open_runs().unwrap_or_default();
    let mut rows = Vec::new();

    for run in runs.iter().filter(|run| run.state == RunState::Running) {
        for (other, paths) in claims::overlaps(crew, run).unwrap_or_default() {
            if other.id > run.id {
                let label = format!(
                    "WARNING: {} and {} change the same files",
                    run.ticket.id, other.ticket.id
                );
                rows.push(Row::unknown(label).detail(text::shorten(&text::list(paths), 300)));
            }
        }
    }
    rows
}

fn terminal_row(config: &Config) -> Row {
    match terminal::choose(config.terminal) {
        Ok(kind) => Row::of(kind.to_string(), terminal::get(kind).version()),
        Err(error) => Row::failed("terminal").because(&error),
    }
}
