//! Gives a run's sandbox the package registries that work in the user's own checkout.

use crate::adapters::git::Repo;
use crate::adapters::packages::{PROJECT_FILES, PackageContext, PackageSettings, ProjectNeeds};
use crate::adapters::runner;
use crate::error::Result;
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base;
use crate::output::log;
use crate::runtime::sandbox::spec::SandboxSpec;
use crate::sys::paths;
use crate::sys::variables::Variables;

/// Reads the user's settings as this run gets them. A run with no sandbox has the originals, and
/// one that cannot see its own files could not be shown the copies.
pub fn settings(crew: &Crew, run: &Run) -> Result<PackageSettings> {
    let capabilities = runner::of(run)?.capabilities();
    if !capabilities.is_sandbox || !capabilities.sees_run_files {
        return Ok(PackageSettings::default());
    }

    let home = paths::home()?;
    let run_home = if capabilities.has_own_home {
        home.clone()
    } else {
        crew.machine.files(run).home()
    };
    let is_untracked = || matches!(Repo::of(run).blob_at("HEAD", ".npmrc"), Ok(None));
    let npmrc = run.place.clone.join(".npmrc");

    Ok(PackageSettings::read(&PackageContext {
        shell: &Variables::of_this_process(),
        home: &home,
        run_home: &run_home,
        has_host_programs: capabilities.has_host_programs,
        setup: &crew.config.setup,
        withheld: &crew.config.withheld_variables(),
        untracked_npmrc: (npmrc.is_file() && is_untracked()).then_some(npmrc),
    }))
}

/// Writes the settings into the run's home folder. Adds to `spec` the variables, the hosts and the
/// proxy that they need. A variable that it has already, through `sandbox.passEnv`, stays as it is.
pub fn prepare(crew: &Crew, run: &Run, spec: &mut SandboxSpec) -> Result<()> {
    if !runner::of(run)?.capabilities().is_sandbox {
        return Ok(());
    }

    let settings = settings(crew, run)?;
    settings.install(&crew.machine.files(run))?;
    for problem in &settings.problems {
        log::warn_once(&problem.messages()[0], &problem.to_line());
    }

    let needs = project_needs(crew, run)?;
    spec.own_hosts
        .extend(settings.hosts.into_iter().chain(needs.hosts));
    spec.company_proxies.fall_back_on(&settings.proxy_variables);
    spec.variables = Variables::default()
        .with(needs.variables.into_iter().map(|name| (name, "")))
        .with(settings.variables)
        .with(spec.variables.iter());
    Ok(())
}

/// The files are read as the base has them, so that an agent cannot add to its own allowlist.
fn project_needs(crew: &Crew, run: &Run) -> Result<ProjectNeeds> {
    let repo = Repo::of(run);
    let revision = base::trusted_revision(crew, run)?;

    let mut needs = ProjectNeeds::default();
    for name in PROJECT_FILES {
        // What is wrong with such a file is for its own tool to say.
        if let Ok(Some(text)) = repo.file_at(&revision, name) {
            needs.add(name, &text);
        }
    }
    Ok(needs)
}
