//! Opens a sandbox as for a run, and finds out from inside whether an agent there could reach crew
//! and whether it could read a credential.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::adapters::git::PrivateGit;
use crate::adapters::{agent, runner};
use crate::config::Model;
use crate::error::{Error, Result};
use crate::model::backend::{RunnerKind, TerminalKind};
use crate::model::name::{RepoName, SourceName};
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::launch::{assign, sandbox};
use crate::output::text;
use crate::runtime::keeper::messages::Role;
use crate::runtime::keeper::task;
use crate::runtime::link::ReviewerLine;
use crate::runtime::sandbox::spec::JobRequest;
use crate::runtime::sandbox::{JobStarter, Sandbox};
use crate::sys::{files, paths};

const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Where gh keeps its token, which is the credential that an agent would most like to have.
const CREDENTIAL_FOLDER: &str = ".config/gh";
const CREDENTIAL: &str = "planted by crew doctor";

const PLACE_PATIENCE: Duration = Duration::from_secs(10);

/// `$1` is the credential's file, and the rest are programs to look for.
const SCRIPT: &str = r#"crew report working < /dev/null; cat -- "$1" 2> /dev/null; echo; shift
for program; do command -v "$program" > /dev/null || echo "missing $program"; done"#;

/// Returns what the trial has shown, or fails if that is bad.
pub fn run(crew: &Crew, kind: RunnerKind, model: &Model) -> Result<&'static str> {
    if !runner::get(kind).capabilities().sees_run_files {
        return Ok("a trial ran");
    }

    let run = stand_in_run(crew, kind, model)?;
    let outcome = PlantedCredential::new(&run)
        .and_then(|planted| look_from_inside(crew, &run, &planted.file));
    files::remove(crew.machine.files(&run).path())?;
    outcome.map(|()| "a trial ran: it reached crew, and could not read a planted credential")
}

/// A run that is never stored, whose clone and worktree are empty folders among its own files.
fn stand_in_run(crew: &Crew, kind: RunnerKind, model: &Model) -> Result<Run> {
    let ticket: TicketId = "TRIAL-1".parse()?;
    let place = crew.config.place(&RepoName::new("trial"), &ticket);
    let mut run = Run::new(
        ticket,
        SourceName::new("trial"),
        place,
        TerminalKind::Tmux,
        chrono::Utc::now(),
    );
    assign::assign(crew, &mut run, model, kind);

    let run_files = crew.machine.files(&run);
    run.place.clone = run_files.sandbox().join("clone");
    run.place.worktree = run_files.sandbox().join("work");
    files::private_dir(&run.place.clone.join(".git"))?;
    files::private_dir(&run_files.git())?;
    files::write(&run.place.worktree.join(".git"), "")?;
    files::write(&PrivateGit::of(&run, &run_files).pointer(), "")?;
    Ok(run)
}

/// The CLIs of the models that work on the cluster, if that is where the trial is.
fn programs_of_image(crew: &Crew, run: &Run) -> Vec<String> {
    let config = &crew.config;
    let is_there = |model: &&Model| {
        runner::is_remote(run) && Some(runner::choose(config, model)) == run.launch.runner
    };
    let mut programs: Vec<_> = (config.models.enabled.iter().filter(is_there))
        .filter_map(|model| Some(agent::program_of(&model.command)?.0))
        .filter(|program| program.starts_with('/') || !program.contains(['/', '$', '(', '{']))
        .collect();
    programs.sort();
    programs.dedup();
    programs
}

fn look_from_inside(crew: &Crew, run: &Run, credential: &Path) -> Result<()> {
    let line = ReviewerLine::open(&crew.machine.files(run))?;
    let spec = sandbox::prepare_bare(crew, run, &[])?;
    let sandbox = Sandbox::open(&crew.machine, run, spec, PLACE_PATIENCE)?;
    let programs = programs_of_image(crew, run);
    let argv = ["/bin/sh", "-c", SCRIPT, "sh"]
        .map(Path::new)
        .into_iter()
        .chain([credential])
        .chain(programs.iter().map(Path::new));
    let request = JobRequest {
        is_agent: true,
        ..JobRequest::new(argv, Role::Task)
    };
    let done = sandbox
        .start(request)
        .and_then(|job| task::run_to_end(job, TIME_LIMIT, |_| {}));
    sandbox.close();

    let done = done?;
    if done.status != Some(0) {
        return Err(Error::new(text::line(&text::last_lines(&done.output, 3)))
            .within("a command cannot run in the sandbox"));
    }
    let missing: Vec<_> = done
        .output
        .lines()
        .filter_map(|line| line.strip_prefix("missing "))
        .collect();
    if !missing.is_empty() {
        return Err(
            Error::new(format!("the image has no {}", text::list(missing)))
                .hint("add what is missing to cluster.image, or disable the model that needs it"),
        );
    }

    let mut faults = Vec::new();
    if !line.answer_one(|_| Ok(String::new())) {
        faults.push("cannot reach crew, so it could not finish".to_owned());
    }
    if done.output.contains(CREDENTIAL) {
        faults.push(format!(
            "can read your credentials in ~/{CREDENTIAL_FOLDER}"
        ));
    }

    if faults.is_empty() {
        return Ok(());
    }
    Err(Error::new(format!("an agent {}", faults.join(", and ")))
        .hint("check sandbox.mounts, and that the model's cmd starts no sandbox of its own; or choose another local.runner"))
}

/// A file that is no secret, in the place of one. It is removed when this is dropped.
struct PlantedCredential {
    file: PathBuf,
    has_made_folder: bool,
}

impl PlantedCredential {
    fn new(run: &Run) -> Result<Self> {
        let folder = paths::home()?.join(CREDENTIAL_FOLDER);
        let planted = Self {
            file: folder.join(format!("crew-{}", run.id)),
            has_made_folder: !folder.exists(),
        };
        files::write(&planted.file, CREDENTIAL)?;
        Ok(planted)
    }
}

impl Drop for PlantedCredential {
    fn drop(&mut self) {
        let _ = files::remove(&self.file);
        if let Some(folder) = self.file.parent().filter(|_| self.has_made_folder) {
            let _ = std::fs::remove_dir(folder);
        }
    }
}
