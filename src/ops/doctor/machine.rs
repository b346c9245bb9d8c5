//! `crew doctor`: tries, for real, everything that a run depends on.

use crate::adapters::git::{self, Repo};
use crate::adapters::source::Source;
use crate::adapters::{agent, runner, terminal, usage};
use crate::config::{Config, GithubAccess, Model, Network};
use crate::error::{Error, Result};
use crate::model::name::RepoName;
use crate::model::run::RunState;
use crate::ops::crew::Crew;
use crate::ops::delivery::claims;
use crate::output::report::{Mark, Row, Section};
use crate::output::text;
use crate::rules::facts::{Board, Facts};
use crate::rules::gates::{self, CheckOutcome};
use crate::rules::usage::Usage;
use crate::sys::{process, wait};

#[derive(serde::Serialize)]
pub struct MachineReport {
    ok: bool,
    pub sections: Vec<Section>,
}

impl MachineReport {
    pub fn failures(&self) -> usize {
        self.sections
            .iter()
            .flat_map(|section| &section.rows)
            .filter(|row| row.status == Mark::Failed)
            .count()
    }
}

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
    let mut basics = vec![Row::ok("config loaded").detail(config.path.display())];
    let crew = match Crew::with(config) {
        Ok(crew) => crew,
        Err(error) => {
            basics.push(Row::failed("state").because(&error));
            return vec![Section::new("Config", basics)];
        }
    };
    basics.push(Row::of(
        "state",
        crew.store().open_runs().map(|runs| {
            format!(
                "{}, {}",
                crew.machine.state.path().display(),
                text::count(runs.len(), "open run")
            )
        }),
    ));
    let closed = gates::closed_schedule(&Facts::new(
        &crew.config,
        Board::default(),
        chrono::Local::now(),
    ));
    basics.extend(closed.map(|reason| Row::unknown("schedule").detail(reason)));
    let (tickets, models) = wait::both(|| tickets(&crew), || models(&crew));
    vec![
        Section::new("Config", basics),
        Section::new("Tickets", tickets),
        Section::new("Repositories", repositories(&crew.config)),
        Section::new("Delivery", delivery(&crew)),
        Section::new("Local runner", runner(&crew.config)),
        Section::new("Workspace", vec![terminal_row(&crew.config)]),
        Section::new("Models", models),
    ]
}

/// The trackers come before the local tickets, since more can be wrong with them.
fn tickets(crew: &Crew) -> Vec<Row> {
    crew.sources
        .configured()
        .rev()
        .flat_map(Source::checks)
        .collect()
}

fn repositories(config: &Config) -> Vec<Row> {
    let folder = &config.project_dir;
    let exists = Row::passing_if(folder.is_dir(), "workspace.projectDir").detail(folder.display());
    let exists = if folder.is_dir() {
        exists
    } else {
        exists.hint(format!("run `mkdir -p {}`", text::quoted(folder)))
    };
    let clones = config
        .repositories
        .iter()
        .map(|name| Row::of(name.as_str(), clone(config, name)));
    let gh = match process::find_program("gh") {
        Some(path) => Row::ok("gh").detail(path.display()),
        None => Row::unknown("gh")
            .detail("not installed, so pull requests cannot be looked up")
            .hint(format!("run `{}`", process::install_command("gh"))),
    };
    [Row::of("git", git::version()), gh, exists]
        .into_iter()
        .chain(clones)
        .collect()
}

fn clone(config: &Config, name: &RepoName) -> Result<String> {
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

fn delivery(crew: &Crew) -> Vec<Row> {
    let config = &crew.config;
    let has_app = crew.config.github_app.is_some();
    let app = |name: &RepoName| {
        Row::of(
            format!("GitHub App for {name}"),
            crew.app_token(name).map(|_| "it gives a token"),
        )
    };
    let mut rows: Vec<Row> = config
        .repositories
        .iter()
        .filter(|_| has_app)
        .map(app)
        .collect();
    rows.push(match config.sandbox.github {
        GithubAccess::None => Row::ok("finish").detail(format!(
            "it pushes as {}; agents get no GitHub token",
            if has_app { "the app" } else { "you" }
        )),
        GithubAccess::Token if has_app => {
            Row::ok("agents' token").detail("the app's, for one repository and one hour")
        }
        GithubAccess::Token => Row::unknown("agents' token")
            .detail("WARNING: it is your own, and reaches every repository that you can")
            .hint("set github.app, or remove sandbox.github"),
    });
    if !runner::is_sandboxed(config) && config.sandbox.github == GithubAccess::None {
        rows.pop();
        rows.push(Row::ok("finish").detail("with no sandbox, an agent can also push by itself"));
    }
    let live = crew
        .store()
        .open_runs()
        .unwrap_or_default()
        .into_iter()
        .filter(|run| run.state == RunState::Running);
    for run in live {
        let later = claims::overlaps(crew, &run)
            .unwrap_or_default()
            .into_iter()
            .filter(|(other, _)| other.id > run.id);
        rows.extend(later.map(|(other, paths)| {
            Row::unknown(format!(
                "WARNING: {} and {} change the same files",
                run.ticket.id, other.ticket.id
            ))
            .detail(text::shorten(&text::list(paths), 300))
        }));
    }
    rows
}

fn runner(config: &Config) -> Vec<Row> {
    if !runner::is_sandboxed(config) {
        let row = Row::unknown("local runner (none)")
            .detail("WARNING: agents run with your files, keys and network");
        return vec![row.hint("remove local.runner from the config to sandbox them")];
    }
    let mut tried: Vec<_> = config
        .models
        .enabled
        .iter()
        .map(|model| (runner::choose(config, model), model))
        .collect();
    tried.dedup_by(|(kind, _), (earlier, _)| {
        kind == earlier && !runner::get(*kind).capabilities().depends_on_model
    });
    let trial = |(runner, model)| {
        Row::of(
            format!("local runner ({runner})"),
            runner::trial(runner, config, model).map(|()| "a trial ran"),
        )
    };
    let network = config
        .sandbox
        .with_clearance_hosts()
        .map(|sandbox| match sandbox.network {
            Network::Allowlist => format!(
                "allowlist of {}",
                text::count(sandbox.allow_hosts.len(), "host")
            ),
            Network::Open => "open".into(),
            Network::Off => "off".into(),
        });
    tried
        .into_iter()
        .map(trial)
        .chain([Row::of("network", network)])
        .collect()
}

fn terminal_row(config: &Config) -> Row {
    match terminal::choose(config.terminal) {
        Ok(kind) => Row::of(kind.to_string(), terminal::get(kind).version()),
        Err(error) => Row::failed("terminal").because(&error),
    }
}

/// Each model's CLI, and what the dispatcher's own gates say of it.
fn models(crew: &Crew) -> Vec<Row> {
    let models = &crew.config.models.enabled;
    let mut facts = Facts::new(&crew.config, Board::default(), chrono::Local::now());
    facts.runs = crew.store().open_runs().unwrap_or_default();
    facts.healthy_at = crew.store().healthy_at().unwrap_or_default();
    facts.usage = std::thread::scope(|scope| {
        let probes: Vec<_> = models
            .iter()
            .map(|model| scope.spawn(move || (model.name.clone(), usage::probe(model))))
            .collect();
        probes.into_iter().map(wait::joined).collect()
    });
    let mut rows = Vec::new();
    for model in models {
        let secrets = crew.secrets.values(
            &format!("models.definitions.{}.env", model.name),
            &model.env,
        );
        rows.push(Row::of(
            format!("model \"{}\"", model.name),
            secrets.and_then(|_| command(&crew.config, model)),
        ));
        let is_unreadable = matches!(facts.usage.get(&model.name), Some(Usage::Failed(_)));
        for check in gates::model_checks(&facts, &model.name) {
            let row = |mark| {
                Row::new(mark, &check.label).detail(check.detail.as_deref().unwrap_or_default())
            };
            rows.extend(match check.outcome {
                CheckOutcome::Failed(_) if is_unreadable => Some(row(Mark::Failed).hint(format!(
                    "make `codexbar usage` work, or set models.definitions.{}.usage.disabled to true",
                    model.name
                ))),
                CheckOutcome::Failed(_) => Some(row(Mark::Unknown)),
                CheckOutcome::Passed if facts.usage.get(&model.name) != Some(&Usage::Ungated) => Some(row(Mark::Ok)),
                _ => None,
            });
        }
    }
    if !usage::is_installed()
        && models
            .iter()
            .any(|model| model.usage.as_ref().is_some_and(|usage| !usage.required))
    {
        rows.push(
            Row::unknown("codexbar")
                .detail("not installed, so tickets start whatever the usage")
                .hint(usage::INSTALL),
        );
    }
    rows
}

/// Finds the program that a model's command starts with. What a shell does after that is beyond a check.
fn command(config: &Config, model: &Model) -> Result<String> {
    let runner = runner::get(runner::choose(config, model));
    if !runner.capabilities().has_host_programs {
        return Ok("its CLI is the sandbox's own".into());
    }
    shell_words::split(&model.command)
        .map_err(|error| Error::from(error).hint("correct the quotes in its cmd"))?;
    let program = agent::program_of(&model.command).map(|(program, _)| program);
    let Some(program) = &program
        .filter(|program| program.starts_with('/') || !program.contains(['/', '$', '(', '{']))
    else {
        return Ok("its command is left to the shell".into());
    };
    match process::find_program(program) {
        Some(path) if !runner.shows_program(config, &path) => Err(Error::new(format!(
            "{} is out of the sandbox's sight",
            path.display()
        ))
        .hint("add it to sandbox.mounts")),
        Some(path) => Ok(path.display().to_string()),
        None if ["claude", "codex"].contains(&model.name.as_str()) => Err(Error::new(format!(
            "{program} is not on PATH"
        ))
        .hint(format!(
            "install it, or set models.definitions.{}.disabled to true",
            model.name
        ))),
        None => Err(
            Error::new(format!("{program} is not on PATH")).hint(format!(
                "install it, or correct models.definitions.{}.cmd",
                model.name
            )),
        ),
    }
}
