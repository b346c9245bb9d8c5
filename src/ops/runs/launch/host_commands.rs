//! Runs the two commands of a groundcrew 4 config that run on the host before an agent does: a
//! repository's `unsandboxedHooks`, and a model's `preLaunch`.
//!
//! Both come from the user's own config. Neither is pointed at a worktree that an agent has written
//! in, where it could be led to run the agent's code.

use std::time::Duration;

use crate::adapters::git::Repo;
use crate::config::Model;
use crate::error::{Context, Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::{BranchOrigin, Run};
use crate::ops::crew::Crew;
use crate::output::progress::Progress;
use crate::output::{template, text};
use crate::sys::process::Command;
use crate::sys::secret::{self, Secret};

/// Long enough for a person to unlock a vault.
const PRE_LAUNCH_LIMIT: Duration = Duration::from_secs(60);

/// Follows `preLaunch`, and prints the variables that it is given the names of.
const PRINT_VARIABLES: &str = r#"for name; do eval "printf '%s\\0' \"\${$name-}\""; done"#;

/// Whether the worktree has nothing but what the default branch has. A branch that a ticket names
/// as its base may be any agent's.
fn is_untouched(crew: &Crew, run: &Run) -> bool {
    let configured = crew.config.default_branch.clone();
    let default = configured.or_else(|| Repo::of(run).known_default_branch().ok().flatten());
    let base = run.place.base.as_ref().map(|base| base.branch.as_str());
    run.agent.launches == 0
        && run.place.branch_origin == BranchOrigin::Made
        && base == Some(default.as_deref().unwrap_or("main"))
}

/// Runs the repository's hook for the host in a new worktree. As with any hook, a failure is
/// recorded and the agent starts all the same.
pub fn run_host_hook(crew: &Crew, run: &Run) -> Result<()> {
    let options = crew.config.options_of(&run.place.repository);
    let Some(command) = options.host_hook.filter(|_| !run.oversight.skips_setup) else {
        return Ok(());
    };

    let _progress = Progress::start(&run.ticket.id, "running unsandboxedHooks.prepareWorktree");
    let folder = run.place.worktree.join(options.workdir.unwrap_or_default());
    let done = if is_untouched(crew, run) {
        shell(run, &command)
            .in_dir(&folder)
            .slow(crew.config.setup.time_limit)
            .run()
            .map(drop)
    } else {
        Err(Error::new("it does not run on what may be an agent's work")
            .hint("move what is needed to hooks.prepareWorktree"))
    };

    if let Err(error) = done {
        let failure = secret::safe_line(&format!(
            "unsandboxedHooks.prepareWorktree failed: {}",
            error.to_line()
        ));
        tracing::warn!(ticket = %run.ticket.id, "{failure}");
        crew.store()
            .note(run, &Event::new(EventKind::SetupFailed, failure))?;
    }
    Ok(())
}

/// Runs the model's `preLaunch` in the config's folder, and returns the variables of
/// `preLaunchEnv`.
pub fn pre_launch_variables(
    crew: &Crew,
    run: &Run,
    model: &Model,
) -> Result<Vec<(String, Secret)>> {
    let Some(code) = &model.pre_launch else {
        return Ok(model
            .pre_launch_env
            .iter()
            .filter_map(|name| Some((name.clone(), Secret::from_env(name)?)))
            .collect());
    };
    if template::placeholders(code).any(|name| name == "worktree") && !is_untouched(crew, run) {
        tracing::warn!(
            ticket = %run.ticket.id,
            "preLaunch of {} names the worktree, so it does not run once an agent has worked there; use `env` with a `command`",
            model.name
        );
        return Ok(Vec::new());
    }

    let code = template::fill(code, &[("worktree", &text::quoted(&run.place.worktree))]);
    let mut output = shell(
        run,
        &format!("{{ {code}\n}} >&2 || exit\n{PRINT_VARIABLES}"),
    )
    .args(&model.pre_launch_env)
    .in_dir(crew.config.path.parent().unwrap_or(&run.place.clone))
    .slow(PRE_LAUNCH_LIMIT)
    .output()?;

    // The values are taken first, so that an error masks them.
    let printed = String::from_utf8_lossy(&std::mem::take(&mut output.stdout)).into_owned();
    let named = model
        .pre_launch_env
        .iter()
        .zip(printed.split('\0'))
        .filter(|(_, value)| !value.is_empty());
    let variables = named
        .map(|(name, value)| (name.clone(), value.to_owned().into()))
        .collect();
    match output.status {
        0 => Ok(variables),
        _ => Err(output.failure()).context(|| format!("preLaunch of {} failed", model.name)),
    }
}

fn shell(run: &Run, script: &str) -> Command {
    Command::new("/bin/sh")
        .named("the command")
        .args(["-c", script, "sh"])
        .env("GROUNDCREW_TASK_ID", run.id_with_source())
        .unlogged()
}
