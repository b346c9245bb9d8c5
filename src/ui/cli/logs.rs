//! `crew logs`: prints a run's events and transcript, or crew's own log.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::output::{self, say};
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::find;
use crate::ops::status::logs::{self, FileTail, Level, LogLine};
use crate::ops::status::playback::Playback;
use crate::output::json;

const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);

/// Show a run's events and transcript, also after cleanup, or crew's own log
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew logs HRD-442 -f\n  crew logs --level warn")]
pub struct Args {
    /// The ticket; with none, the log of everything
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Keep printing as more comes
    #[arg(short, long)]
    follow: bool,
    /// The least level to show; above info the transcript is left out
    #[arg(long, default_value = "info", ignore_case = true)]
    level: Level,
    /// Show this service's output in place of the agent's
    #[arg(long, value_name = "NAME", requires = "ticket")]
    service: Option<String>,
    /// Print each event as a line of JSON, and no transcript
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    let run = args
        .ticket
        .as_ref()
        .map(|id| find::last_run(&crew, id))
        .transpose()?;
    let path = match &run {
        Some(run) => output_file(&crew, run, args.service.as_deref())?,
        None => crew.config.log_file.clone(),
    };
    let shows_output = run.is_some() && args.level <= Level::Info && !args.json;

    let mut tail = FileTail::new(&path, None);
    let mut playback = Playback::default();
    let mut seen = 0;
    loop {
        let lines = match &run {
            Some(run) => logs::events(&crew, run)?.into_iter().skip(seen).collect(),
            None => tail.lines(),
        };
        seen += lines.len();
        print_lines(&lines, args)?;
        if shows_output && args.service.is_some() {
            tail.read(!args.follow).lines().for_each(say);
        } else if shows_output {
            transcript_lines(&mut tail, &mut playback, args.follow)
                .into_iter()
                .for_each(say);
        }

        if !args.follow || output::is_closed() {
            return Ok(ExitCode::SUCCESS);
        }
        std::thread::sleep(FOLLOW_INTERVAL);
    }
}

/// Returns the transcript's next lines. While it is followed, a line that is still on the screen
/// comes once the agent has paused, since it may yet be drawn over.
fn transcript_lines(
    tail: &mut FileTail,
    playback: &mut Playback,
    is_following: bool,
) -> Vec<String> {
    let output = tail.read_raw();
    let mut lines = playback.play(&output);
    if !is_following {
        lines.extend(std::mem::take(playback).last_lines());
    } else if output.is_empty() {
        lines.extend(playback.settled_lines());
    }
    lines
}

/// Returns the file with the named service's output, or else the agent's transcript.
fn output_file(crew: &Crew, run: &Run, service: Option<&str>) -> Result<PathBuf> {
    let files = crew.machine.files(run);
    let Some(name) = service else {
        return Ok(files.transcript());
    };

    let path = files.service_log(name);
    if !path.is_file() || name.contains('/') {
        return Err(
            Error::new(format!("{} has had no service {name:?}", run.ticket.id))
                .hint("`crew doctor --ticket` lists its services"),
        );
    }
    Ok(path)
}

fn print_lines(lines: &[LogLine], args: &Args) -> Result<()> {
    for line in lines.iter().filter(|line| line.level >= args.level) {
        if args.json {
            say(serde_json::to_string(&json::versioned(line))?);
        } else {
            say(line.to_string());
        }
    }
    Ok(())
}
