//! `crew logs`

use std::process::ExitCode;

use super::output::{self, say};
use crate::error::{Error, Result};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::find;
use crate::ops::status::logs::{self, FileTail, Level};
use crate::output::json;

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
    let path = match (&run, &args.service) {
        (None, _) => crew.config.log_file.clone(),
        (Some(run), None) => crew.machine.files(run).transcript(),
        (Some(run), Some(name)) => Some(crew.machine.files(run).service_log(name))
            .filter(|path| path.is_file() && !name.contains('/'))
            .ok_or_else(|| {
                Error::new(format!("{} has had no service {name:?}", run.ticket.id))
                    .hint("`crew doctor --ticket` lists its services")
            })?,
    };
    let mut tail = FileTail::new(&path, None);
    let mut seen = 0;
    loop {
        let lines = run.as_ref().map_or_else(
            || Ok(tail.lines()),
            |run| logs::events(&crew, run).map(|mut all| all.split_off(seen.min(all.len()))),
        )?;
        seen += lines.len();
        for line in lines.iter().filter(|line| line.level >= args.level) {
            say(if args.json {
                serde_json::to_string(&json::versioned(line))?
            } else {
                line.to_string()
            });
        }
        if run.is_some() && args.level <= Level::Info && !args.json {
            tail.read(!args.follow).lines().for_each(say);
        }
        if !args.follow || output::is_closed() {
            return Ok(ExitCode::SUCCESS);
        }
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}
