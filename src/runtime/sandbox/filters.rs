//! Runs a repository's clean and smudge filters, in the run's sandbox, and tells the host's index
//! what they found.

use std::path::PathBuf;
use std::time::Duration;

use super::JobStarter;
use crate::adapters::git::{FilterSwitches, Repo, Worktree};
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::output::text;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// A filter that is waiting for a passphrase or for the network must not hold up a start.
const TRIAL_LIMIT: Duration = Duration::from_secs(30);

const TRIAL_LIMIT_PER_FILE: Duration = Duration::from_secs(1);

/// This many paths fit on a command line, and an answer for each in what is kept of the output.
const BATCH: usize = 200;

/// Tries the filter `$1`, past the switches: it has to write each of the files that follow, and to
/// store the first. The sandbox's config has no command that holds a key.
const TRIAL: &str = r#"unset GIT_CONFIG_PARAMETERS; name=$1; shift
has() { git config "filter.$name.$1" || git config "filter.$name.process"; } > /dev/null
strictly() { git -c "filter.$name.required=true" "$@"; }
has smudge || has clean || { echo "its command seems to hold a key, and so stays on the host"; exit 1; }
test $# != 0 || exit 0
trial=$(mktemp -d) || exit; trap 'rm -rf "$trial"' EXIT
if has smudge; then strictly checkout-index --prefix="$trial/" -- "$@" || exit; file=$trial/$1; else file=$1; fi
! has clean || strictly hash-object --path "$1" -- "$file" > /dev/null"#;

/// Writes anew those of its arguments that are still exactly as they are stored. They are written
/// elsewhere first, so that a failure leaves no file missing.
const SMUDGE: &str = r#"new=$(mktemp -d) || exit; trap 'rm -rf "$new"' EXIT
git checkout-index --prefix="$new/" -- "$@" || exit
for path; do
  if cmp -s -- "$new/$path" "$path"; then continue; fi
  test "$(git hash-object --no-filters -- "$path")" = "$(git rev-parse ":0:$path")" || continue
  cat -- "$new/$path" > "$path" && git update-index -- "$path" || exit
done"#;

/// Prints, for each file after the commit `$1`, whether it is as that commit has it. One that git
/// has been told to overlook is not taken to be.
const COMPARE: &str = r#"export GIT_LITERAL_PATHSPECS=1; commit=$1; shift
for path; do
  case $(git ls-files -v -- "$path") in
    H*) git diff --quiet --no-ext-diff --no-textconv "$commit" -- "$path" && echo same || echo differs ;;
    *) echo differs ;;
  esac
done 2> /dev/null"#;

/// A filter that does not work in the sandbox.
pub struct LockedFilter {
    pub name: String,
    /// The files that stay as they are stored.
    pub paths: Vec<PathBuf>,
    pub why: String,
}

/// Switches on each filter that works in the sandbox by now, and has it write its files. Returns
/// the others.
pub fn switch_on(
    machine: &Machine,
    run: &Run,
    sandbox: &impl JobStarter,
) -> Result<Vec<LockedFilter>> {
    let switches = FilterSwitches::of(&machine.files(run));
    let mut off = switches.switched_off();
    if off.is_empty() {
        return Ok(Vec::new());
    }

    let worktree = Worktree::of(run);
    let mut by_filter = worktree.filtered_files()?;
    let mut locked = Vec::new();
    for name in off.clone() {
        let paths = by_filter.remove(&name).unwrap_or_default();
        if let Some(why) = failure_of(sandbox, &name, &paths)? {
            locked.push(LockedFilter { name, paths, why });
            continue;
        }

        off.retain(|other| *other != name);
        switches.set(&worktree, &off)?;
        for batch in paths.chunks(BATCH) {
            run_script(sandbox, SMUDGE, batch)?;
        }
    }

    resolve_doubts(machine, run, || Ok(sandbox))?;
    Ok(locked)
}

/// Returns why the filter does not work, unless it does for every one of its files. Each may have a
/// key of its own.
fn failure_of(sandbox: &impl JobStarter, name: &str, paths: &[PathBuf]) -> Result<Option<String>> {
    for batch in paths.chunks(BATCH).chain(paths.is_empty().then_some(paths)) {
        let arguments = [&[name.into()], batch].concat();
        let tried = sandbox.script(
            TRIAL,
            &arguments,
            TRIAL_LIMIT + TRIAL_LIMIT_PER_FILE * batch.len() as u32,
        )?;
        if tried.status != Some(0) {
            let why = tried.output.lines().next().unwrap_or("it gave no answer");
            return Ok(Some(text::shorten(why, 200).into()));
        }
    }
    Ok(None)
}

/// Has the filters say which of the files that look changed on the host are not. The sandbox is
/// opened only if there are any.
pub fn resolve_doubts<S: JobStarter>(
    machine: &Machine,
    run: &Run,
    open_sandbox: impl FnOnce() -> Result<S>,
) -> Result<()> {
    let worktree = Worktree::of(run);
    if worktree.doubtful_files()?.is_empty() {
        return Ok(());
    }
    let sandbox = open_sandbox()?;

    // Publishing changes the index too.
    let _turn = Lock::take_in_turn(&machine.files(run).publish_lock())?;
    let branch = format!("refs/heads/{}", run.place.branch);
    let is_checked_out = worktree.branch()?.as_ref() == Some(&run.place.branch);
    let Some(tip) = Repo::of(run).tip(&branch)?.filter(|_| is_checked_out) else {
        return Ok(());
    };

    worktree.resolve_doubts(&worktree.doubtful_files()?, |doubtful| {
        let mut unchanged = Vec::new();
        for batch in doubtful.chunks(BATCH) {
            let arguments = [&[tip.as_str().into()], batch].concat();
            let answers = run_script(&sandbox, COMPARE, &arguments)?;
            let answered = batch.iter().zip(answers.lines());
            unchanged.extend(
                answered
                    .filter(|(_, answer)| *answer == "same")
                    .map(|(path, _)| path.clone()),
            );
        }
        Ok(unchanged)
    })
}

fn run_script(sandbox: &impl JobStarter, script: &str, arguments: &[PathBuf]) -> Result<String> {
    let done = sandbox.script(script, arguments, TIME_LIMIT)?;
    match done.status {
        Some(0) => Ok(done.output),
        _ => Err(Error::new(text::line(&text::last_lines(&done.output, 3)))
            .within("a git filter failed")),
    }
}
