//! `crew init`: writes a first config from flags, from what it finds on this machine, and from the
//! user's answers.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::doctor;
use super::output::{print_note, say};
use crate::adapters::runner;
use crate::adapters::source::{self, InitOptions};
use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::ops::setup::init::{self, ConfigDraft};
use crate::output::text;
use crate::sys::paths;

/// Find your clones, agent CLIs and tickets, and write a first config
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        crew init\n  \
        crew init --source github\n  \
        crew init --yes --project-dir ~/dev --repo acme/api --project ai-strategy-5152195762f3")]
pub struct Args {
    /// Ask nothing, as when there is no terminal
    #[arg(short, long)]
    yes: bool,
    /// The folder that holds your clones
    #[arg(long, value_name = "DIR")]
    project_dir: Option<String>,
    /// A repository, as owner/name; without this, every clone that is found
    #[arg(long = "repo", value_name = "REPO")]
    repositories: Vec<String>,
    /// Where tickets come from; may be repeated
    #[arg(long = "source", value_name = "KIND", value_parser = source::source_kinds())]
    sources: Vec<String>,
    /// Your Jira's address
    #[arg(long, value_name = "URL")]
    jira_url: Option<String>,
    /// The address that you sign in to Jira Cloud with
    #[arg(long, value_name = "EMAIL")]
    jira_email: Option<String>,
    /// A Linear project's URL or slug
    #[arg(long = "project", value_name = "PROJECT")]
    projects: Vec<String>,
    /// The default model
    #[arg(long, visible_alias = "agent", value_parser = config::shipped_models())]
    model: Option<String>,
    /// The runner
    #[arg(long)]
    runner: Option<String>,
    /// Where to write it; without this, where crew will find it
    #[arg(long, value_name = "FILE")]
    path: Option<PathBuf>,
    /// Write it in your config folder, whatever other config there is
    #[arg(long, conflicts_with_all = ["path", "local"])]
    global: bool,
    /// Write it in the current folder
    #[arg(long, conflicts_with = "path")]
    local: bool,
    /// Replace a config that is there, keeping a copy
    #[arg(long)]
    force: bool,
    /// Print it, and write nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let here = std::env::current_dir()?;
    let may_ask = !args.yes && io::stdin().is_terminal();
    let path = free_config_path(args, &here)?;

    let project_dir = choose_project_dir(args, &here, may_ask)?;
    let repositories = if args.repositories.is_empty() {
        choose_repositories(&project_dir, may_ask)?
    } else {
        args.repositories.clone()
    };
    let runner = args
        .runner
        .clone()
        .or_else(|| runner::suggest().map(|kind| kind.to_string()));
    let options = InitOptions {
        kinds: &args.sources,
        projects: &args.projects,
        jira_url: args.jira_url.as_deref(),
        jira_email: args.jira_email.as_deref(),
        is_on_github: &|| init::are_on_github(&project_dir, &repositories),
        pick: may_ask.then_some(pick),
        ask: may_ask.then_some(ask),
        print_note,
    };
    let sources = source::draft_config(&options)?;

    let draft = ConfigDraft {
        project_dir,
        repositories,
        sources,
        default_model: args.model.clone(),
        runner,
    };
    let text = draft.text_for(&path)?;
    if args.dry_run {
        print_note(&format!("This would be written to {}:", path.display()));
        say(text.trim_end());
        return Ok(ExitCode::SUCCESS);
    }
    if args.force && path.exists() {
        say(format!(
            "Kept the old config as {}",
            init::set_aside(&path)?.display()
        ));
    }
    draft.write(&path)?;
    say(format!("Wrote {}\n", path.display()));

    // The config is written either way, and the report says what is left to do.
    doctor::examine_machine(Config::load(&path), false)?;
    Ok(ExitCode::SUCCESS)
}

/// Returns where to write the config, or fails if there is a config already.
fn free_config_path(args: &Args, here: &Path) -> Result<PathBuf> {
    let from_environment = std::env::var_os("GROUNDCREW_CONFIG")
        .filter(|path| !path.is_empty())
        .map(PathBuf::from);
    let personal = paths::config_dir()?.join("crew.config.toml");
    let by_flag = args
        .local
        .then(|| here.join("crew.config.toml"))
        .or(args.global.then(|| personal.clone()));
    let chosen = args.path.clone().or(by_flag).or(from_environment);

    let path = match &chosen {
        Some(path) => paths::expand(&path.to_string_lossy(), here)?,
        None => personal,
    };
    if !args.force && !args.dry_run {
        init::refuse_existing_config(&path, chosen.is_some())?;
    }
    Ok(path)
}

fn choose_project_dir(args: &Args, here: &Path, may_ask: bool) -> Result<PathBuf> {
    let likely = init::likely_project_dir()?.display().to_string();
    let folder = match &args.project_dir {
        Some(folder) => folder.clone(),
        None if may_ask => ask("Which folder holds your clones?", &likely)?,
        None => likely,
    };
    paths::expand(&folder, here)
}

/// Returns the clones in `folder` that the user picks, or all of them if nobody may be asked.
fn choose_repositories(folder: &Path, may_ask: bool) -> Result<Vec<String>> {
    let found = init::clones_in(folder);
    if found.is_empty() {
        let message = format!("there are no clones in {}", folder.display());
        return Err(Error::new(message).hint(
            "run `crew init --project-dir DIR`, \
             and add `--repo owner/name` for one that `crew setup repos` should clone",
        ));
    }

    if may_ask && found.len() > 1 {
        let options = found.into_iter().map(|name| (name.clone(), name)).collect();
        return pick("Which repositories may agents work in?", options, "all");
    }
    Ok(found)
}

/// Asks on stderr and returns the answer, or `default` for an empty one.
fn ask(question: &str, default: &str) -> Result<String> {
    write!(io::stderr(), "{question} [{default}] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    match answer.trim() {
        "" => Ok(default.into()),
        answer => Ok(answer.into()),
    }
}

/// Lets a person pick some of `options`, each a label and a value, by number.
fn pick<T>(question: &str, options: Vec<(String, T)>, default: &str) -> Result<Vec<T>> {
    for (number, (label, _)) in (1..).zip(&options) {
        print_note(&format!("{number:4}  {}", text::line(label)));
    }

    let question = format!("{question} Give numbers, `all` or `none`.");
    let numbers = loop {
        let answer = ask(&question, default)?.to_lowercase();
        if let Some(numbers) = parse_numbers(&answer, options.len()) {
            break numbers;
        }
    };

    let mut picked = Vec::new();
    for (number, (_, value)) in (1..).zip(options) {
        if numbers.contains(&number) {
            picked.push(value);
        }
    }
    Ok(picked)
}

/// Reads `all`, `none`, or a list of numbers from 1 to `count`. Returns `None` for anything else.
fn parse_numbers(answer: &str, count: usize) -> Option<Vec<usize>> {
    let valid = 1..=count;
    match answer {
        "all" => Some(valid.collect()),
        "none" => Some(Vec::new()),
        _ => answer
            .split([' ', ','])
            .filter(|word| !word.is_empty())
            .map(|word| word.parse().ok().filter(|number| valid.contains(number)))
            .collect(),
    }
}
