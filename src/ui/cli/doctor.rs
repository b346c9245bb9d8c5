//! `crew doctor`

use std::process::ExitCode;

use super::exit_code;
use super::output::{self, Style, paint, say};
use crate::config::Config;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::doctor::machine;
use crate::ops::doctor::ticket::{self, DoctorOptions};
use crate::output::report::{Mark, Section};
use crate::output::text;

/// Check this machine, or say where a ticket stands and what to do next
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew doctor\n  crew doctor --ticket HRD-446")]
pub struct Args {
    /// The ticket to examine
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Do not ask Linear
    #[arg(long, requires = "ticket")]
    no_linear: bool,
    /// Do not fetch the ticket's branch
    #[arg(long, requires = "ticket")]
    no_fetch: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let Some(id) = &args.ticket else {
        return examine_machine(Config::discover(), args.json);
    };
    let options = DoctorOptions {
        without_tracker: args.no_linear.then_some("--no-linear"),
        fetch: !args.no_fetch,
    };
    let report = ticket::examine(&Crew::open()?, id, options)?;
    let is_good = report.verdict.is_good();
    if args.json {
        output::json(&report)?;
    } else {
        let title = report
            .title
            .map(|title| format!(" ({})", text::shorten(&title, 120)))
            .unwrap_or_default();
        print(
            &format!("groundcrew doctor --ticket {id}{title}"),
            &report.sections,
        );
        say(paint(
            if is_good { Style::Green } else { Style::Yellow },
            &format!("→ {}", report.verdict),
        ));
    }
    Ok(exit_code(is_good))
}

pub fn examine_machine(config: Result<Config>, as_json: bool) -> Result<ExitCode> {
    let report = machine::examine(config);
    let failures = report.failures();
    if as_json {
        output::json(&report)?;
    } else {
        print("groundcrew doctor", &report.sections);
        match failures {
            0 => say(paint(Style::Green, "All required checks passed.")),
            _ => say(paint(
                Style::Red,
                &format!("{failures} required check(s) failed."),
            )),
        }
    }
    Ok(exit_code(failures == 0))
}

fn print(heading: &str, sections: &[Section]) {
    say(format!(
        "{}\n{}\n",
        paint(Style::Bold, heading),
        "─".repeat(heading.chars().count())
    ));
    for section in sections {
        for line in section.to_string().lines() {
            let marks = [
                (Mark::Ok, Style::Green),
                (Mark::Failed, Style::Red),
                (Mark::Unknown, Style::Yellow),
            ];
            let marked = |(mark, style): (Mark, Style)| {
                Some(format!(
                    "  {}{}",
                    paint(style, mark.sign()),
                    line.strip_prefix("  ")?.strip_prefix(mark.sign())?
                ))
            };
            say(marks.into_iter().find_map(marked).unwrap_or_else(|| {
                paint(
                    if line == section.title {
                        Style::Bold
                    } else {
                        Style::Plain
                    },
                    line,
                )
            }));
        }
        say("");
    }
}
