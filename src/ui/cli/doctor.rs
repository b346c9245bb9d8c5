//! `crew doctor`: prints the checks of this machine or of one ticket.

use std::process::ExitCode;

use super::exit_code;
use super::output::{self, Style, paint, say};
use crate::config::Config;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::doctor::machine;
use crate::ops::doctor::ticket::{self, DoctorOptions, TicketReport};
use crate::output::report::{Mark, Section};
use crate::output::text;

/// Check this machine, or say where a ticket stands and what to do next
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew doctor\n  crew doctor --ticket HRD-446")]
pub struct Args {
    /// The ticket to examine
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Ask no tracker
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

    if args.json {
        output::json(&report)?;
    } else {
        print_ticket_report(id, &report);
    }
    Ok(exit_code(report.verdict.is_good()))
}

/// Checks this machine and prints the report. A config that did not load is a failed check.
pub fn examine_machine(config: Result<Config>, as_json: bool) -> Result<ExitCode> {
    let report = machine::examine(config);
    let failures = report.failures();

    if as_json {
        output::json(&report)?;
    } else {
        print_sections("groundcrew doctor", &report.sections);
        if failures == 0 {
            say(paint(Style::Green, "All required checks passed."));
        } else {
            let summary = format!("{failures} required check(s) failed.");
            say(paint(Style::Red, &summary));
        }
    }
    Ok(exit_code(failures == 0))
}

fn print_ticket_report(id: &TicketId, report: &TicketReport) {
    let mut heading = format!("groundcrew doctor --ticket {id}");
    if let Some(title) = &report.title {
        heading += &format!(" ({})", text::shorten(title, 120));
    }
    print_sections(&heading, &report.sections);

    let style = if report.verdict.is_good() {
        Style::Green
    } else {
        Style::Yellow
    };
    say(paint(style, &format!("→ {}", report.verdict)));
}

fn print_sections(heading: &str, sections: &[Section]) {
    let underline = "─".repeat(heading.chars().count());
    say(format!("{}\n{underline}\n", paint(Style::Bold, heading)));

    for section in sections {
        for line in section.to_string().lines() {
            say(paint_line(line, section.title));
        }
        say("");
    }
}

/// Styles one line of a section: a row's mark is coloured, and the title is bold.
fn paint_line(line: &str, title: &str) -> String {
    let marks = [
        (Mark::Ok, Style::Green),
        (Mark::Failed, Style::Red),
        (Mark::Unknown, Style::Yellow),
    ];
    for (mark, style) in marks {
        if let Some(rest) = line.strip_prefix(&format!("  {}", mark.sign())) {
            return format!("  {}{rest}", paint(style, mark.sign()));
        }
    }

    let style = if line == title {
        Style::Bold
    } else {
        Style::Plain
    };
    paint(style, line)
}
