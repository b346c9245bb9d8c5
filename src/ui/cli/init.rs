//! `crew init`

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::doctor;
use super::output::{print_note, say};
use crate::adapters::runner;
use crate::adapters::source::{self, Interview};
use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::ops::setup::init::{self, ConfigDraft};
use crate::output::text;
use crate::sys::paths;

/// Find your clones, agent CLIs and Linear projects, and write a first config
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  crew init\n  crew init --yes --project-dir ~/dev --repo acme/api --project ai-strategy-5152195762f3"
)]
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
    /// A Linear project's URL or slug
    #[arg(long = "project", value_name = "PROJECT")]
    projects: Vec<String>,
    /// The default model
    #[arg(long, value_parser = config::shipped_models())]
    model: Option<String>,
    /// The runner
    #[arg(long)]
    runner: Option<String>,
    /// Where to write it; without this, where crew will find it
    #[arg(long, value_name = "FILE")]
    path: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let here = std::env::current_dir()?;
    let may_ask = !args.yes && io::stdin().is_terminal();
    let chosen = args.path.clone().or(std::env::var_os("GROUNDCREW_CONFIG")
        .filter(|path| !path.is_empty())
        .map(PathBuf::from));
    let path = chosen.as_ref().map_or_else(
        || paths::config_dir().map(|it| it.join("crew.config.toml")),
        |it| paths::expand(&it.to_string_lossy(), &here),
    )?;
    init::check_free(&path, chosen.is_some())?;
    let likely = init::likely_project_dir()?.display().to_string();
    let project_dir = match &args.project_dir {
        Some(folder) => folder.clone(),
        None if may_ask => ask("Which folder holds your clones?", &likely)?,
        None => likely,
    };
    let project_dir = paths::expand(&project_dir, &here)?;
    let repositories = if args.repositories.is_empty() {
        repositories(&project_dir, may_ask)?
    } else {
        args.repositories.clone()
    };
    let runner = args
        .runner
        .clone()
        .or_else(|| runner::suggest().map(|kind| kind.to_string()));
    let interview = Interview {
        projects: &args.projects,
        pick: may_ask.then_some(pick),
        print_note,
    };
    let sources = source::draft_config(&interview)?;
    ConfigDraft {
        project_dir,
        repositories,
        sources,
        default_model: args.model.clone(),
        runner,
    }
    .write(&path)?;
    say(format!("Wrote {}\n", path.display()));
    // The config is written either way, and the report says what is left to do.
    doctor::examine_machine(Config::load(&path), false)?;
    Ok(ExitCode::SUCCESS)
}

fn ask(question: &str, default: &str) -> Result<String> {
    write!(io::stderr(), "{question} [{default}] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(if answer.trim().is_empty() {
        default
    } else {
        answer.trim()
    }
    .into())
}

/// Lets a person pick some of `options` by number.
fn pick<T>(question: &str, options: Vec<(String, T)>, default: &str) -> Result<Vec<T>> {
    (1..)
        .zip(&options)
        .for_each(|(number, (label, _))| print_note(&format!("{number:4}  {}", text::line(label))));
    loop {
        let answer = ask(
            &format!("{question} Give numbers, `all` or `none`."),
            default,
        )?
        .to_lowercase();
        let numbers: Option<Vec<usize>> = match answer.as_str() {
            "all" => Some((1..=options.len()).collect()),
            "none" => Some(Vec::new()),
            _ => answer
                .split([' ', ','])
                .filter(|word| !word.is_empty())
                .map(|word| {
                    word.parse()
                        .ok()
                        .filter(|it| (1..=options.len()).contains(it))
                })
                .collect(),
        };
        if let Some(numbers) = numbers {
            return Ok((1..)
                .zip(options)
                .filter(|(number, _)| numbers.contains(number))
                .map(|(_, (_, value))| value)
                .collect());
        }
    }
}

fn repositories(folder: &std::path::Path, may_ask: bool) -> Result<Vec<String>> {
    match init::clones_in(folder) {
        found if found.is_empty() => Err(Error::new(format!("there are no clones in {}", folder.display()))
            .hint("run `crew init --project-dir DIR`, and add `--repo owner/name` for one that `crew setup repos` should clone")),
        found if may_ask && found.len() > 1 => pick("Which repositories may agents work in?", found.into_iter().map(|it| (it.clone(), it)).collect(), "all"),
        found => Ok(found),
    }
}
