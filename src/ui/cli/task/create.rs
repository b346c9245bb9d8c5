//! `crew task create`: creates a ticket in a source.

use std::path::PathBuf;

use crate::adapters::source::TicketDraft;
use crate::error::{Error, Kind, Result};
use crate::ops::crew::Crew;
use crate::ops::dispatch::by_name;
use crate::ops::tickets;
use crate::sys::files;
use crate::sys::process::Command;
use crate::ui::cli::output::{self, say};

/// Create a ticket that is ready to start
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  crew task create \"Bump the SDK\" --source todo --repo acme/api --rec 1w"
)]
pub struct Args {
    /// One line
    title: String,
    /// The source's name
    #[arg(long)]
    source: String,
    /// The model, or `any`
    #[arg(long, visible_alias = "model", default_value = "any")]
    agent: String,
    /// The repository, unless the current folder tells
    #[arg(long)]
    repo: Option<String>,
    /// What to do
    #[arg(long, allow_hyphen_values = true, conflicts_with = "prompt_file")]
    description: Option<String>,
    /// A file that says what to do
    #[arg(long, value_name = "FILE")]
    prompt_file: Option<PathBuf>,
    /// Write the description in your editor first
    #[arg(long)]
    edit: bool,
    /// The team, in a source that has teams
    #[arg(long)]
    team: Option<String>,
    /// Its id, in a source that lets you choose
    #[arg(long)]
    id: Option<String>,
    /// A letter in a todo.txt, else 0 to 4
    #[arg(long)]
    priority: Option<String>,
    /// A project; may be repeated
    #[arg(long)]
    project: Vec<String>,
    /// A context; may be repeated
    #[arg(long)]
    context: Vec<String>,
    /// A ticket that blocks it; may be repeated
    #[arg(long, value_name = "ID")]
    dep: Vec<String>,
    /// When it is due, as 2026-01-31
    #[arg(long, value_name = "DATE")]
    due: Option<String>,
    /// How often it recurs, as 2h, 1d, 1w, +1m or 1y
    #[arg(long)]
    rec: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let crew = Crew::open()?;
    tickets::sources(&crew, Some(&args.source))?;
    let mut draft = draft(&crew, args)?;

    let mut edited = None;
    if args.edit {
        let path = edit(draft.description.as_deref().unwrap_or(&draft.title))?;
        draft.description = Some(files::read_text(&path)?);
        draft.description_file = Some(path.clone());
        edited = Some(path);
    }

    let created = tickets::create(&crew, &args.source, &draft);
    let id = created.map_err(|error| match &edited {
        Some(path) => error.hint(format!(
            "your text is in {}, for --prompt-file",
            path.display()
        )),
        None => error,
    })?;
    edited.as_deref().map_or(Ok(()), files::remove)?;
    if args.json {
        return output::json(&serde_json::json!({"id": id}));
    }
    say(id);
    Ok(())
}

fn draft(crew: &Crew, args: &Args) -> Result<TicketDraft> {
    let title = args.title.trim();
    if title.is_empty() || title.contains(char::is_control) {
        return Err(Error::of(Kind::Usage, "the title must be one line of text")
            .hint("put the rest in --description"));
    }
    let repository = match by_name::repository_for(crew, "", args.repo.as_deref()) {
        Err(error) if args.repo.is_some() => return Err(error),
        found => found.ok(),
    };
    let file = args.prompt_file.as_deref();
    let from_file = file.map(files::read_text).transpose()?;

    Ok(TicketDraft {
        title: title.into(),
        description: from_file.or(args.description.clone()),
        description_file: file.map(std::path::absolute).transpose()?,
        model: by_name::model_for(crew, Some(&args.agent))?,
        repository,
        team: args.team.clone(),
        id: args.id.clone(),
        priority: args.priority.clone(),
        due: args.due.clone(),
        recurrence: args.rec.clone(),
        projects: args.project.clone(),
        contexts: args.context.clone(),
        blockers: args.dep.clone(),
    })
}

/// Opens the user's editor on `text`, and returns the file that they saved.
fn edit(text: &str) -> Result<PathBuf> {
    let named = ["VISUAL", "EDITOR"].into_iter().find_map(|name| {
        std::env::var(name)
            .ok()
            .filter(|editor| !editor.trim().is_empty())
    });
    let editor = named.ok_or_else(|| {
        Error::of(Kind::Usage, "--edit needs an editor").hint("set VISUAL or EDITOR")
    })?;
    let (_, path) = tempfile::Builder::new()
        .prefix("crew-ticket-")
        .suffix(".md")
        .tempfile()?
        .keep()?;
    files::write(&path, text)?;

    Command::new("/bin/sh")
        .named("the editor")
        .args(["-c", &format!("{editor} \"$1\""), "sh"])
        .arg(&path)
        .interactive()?;
    Ok(path)
}
