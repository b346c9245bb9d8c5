//! `crew recap`: the first thing to read in the morning.

use std::process::ExitCode;
use std::time::Duration;

use chrono::Local;

use super::output::{self, Style, paint, say};
use crate::error::Result;
use crate::model::spend;
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::status::recap::Recap;
use crate::ops::status::{self, RunView};
use crate::output::text;
use crate::rules::since;

const WIDTH: usize = 80;

/// How many of the tickets that never started are listed.
const MOST_WAITING: usize = 10;

/// Sum up the night: what to review, what to answer, what was parked, and what it cost
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew recap\n  crew recap --since 22:00 --markdown")]
pub struct Args {
    /// From when: an age such as 8h, a time such as 22:00, or a date
    #[arg(long, value_name = "WHEN", default_value = since::DEFAULT)]
    since: String,
    /// Make no network call, and show the queue as it was last read
    #[arg(long)]
    local: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print Markdown
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
}

/// A part of the recap, as both the text and the Markdown have it.
struct RecapSection {
    heading: String,
    items: Vec<RecapItem>,
    /// How many more items there are.
    left_out: usize,
}

struct RecapItem {
    ticket: String,
    title: String,
    /// Where it stands, or what its agent asks.
    words: String,
    details: Vec<String>,
    link: Option<String>,
    command: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let since = since::parse(&args.since, Local::now())?;
    let crew = Crew::open()?;
    if !args.local {
        status::refresh(&crew, &mut UsageMeter::default());
    }
    let snapshot = status::snapshot(&crew, Duration::from_secs(5))?;
    let recap = Recap::of(&crew, &snapshot, since)?;

    if args.json {
        output::json(&recap)?;
    } else if args.markdown {
        print_markdown(&recap, snapshot.board_warning());
    } else {
        print_text(&recap, snapshot.board_warning());
    }
    Ok(ExitCode::SUCCESS)
}

fn sections(recap: &Recap) -> Vec<RecapSection> {
    let mut sections = Vec::new();
    for (title, runs) in recap.sections() {
        sections.push(RecapSection {
            heading: format!("{title} ({})", runs.len()),
            items: runs.iter().map(item).collect(),
            left_out: 0,
        });
    }

    let waiting = recap
        .never_started
        .iter()
        .take(MOST_WAITING)
        .map(|waiting| RecapItem {
            ticket: waiting.ticket.to_string(),
            title: waiting.title.clone(),
            words: waiting.reason.clone(),
            details: Vec::new(),
            link: None,
            command: None,
        });
    sections.push(RecapSection {
        heading: format!("Never started ({})", recap.never_started.len()),
        items: waiting.collect(),
        left_out: recap.never_started.len().saturating_sub(MOST_WAITING),
    });

    sections.retain(|section| !section.items.is_empty());
    sections
}

fn item(run: &RunView) -> RecapItem {
    let words = match &run.question {
        Some(question) => text::line(question),
        None => run.summary.trim_start_matches("parked: ").into(),
    };
    RecapItem {
        ticket: run.ticket.to_string(),
        title: run.title.clone(),
        words,
        details: run
            .details()
            .into_iter()
            .chain(run.setup_failure.clone())
            .collect(),
        link: run.pull_request.as_ref().map(|pull| text::line(&pull.url)),
        command: run.next_step.clone(),
    }
}

fn title(recap: &Recap) -> String {
    format!(
        "Since {}",
        recap.since.with_timezone(&Local).format("%a %-d %b %H:%M")
    )
}

/// The lines at the end: the time and the tokens, what crew did, and what is not shown.
fn totals(recap: &Recap) -> Vec<String> {
    let spent = recap.spend;
    let mut spend = format!(
        "Agents worked for {}",
        spend::duration(spent.working_milliseconds)
    );
    if spent.tokens > 0 {
        let tokens = spend::amount(spent.tokens);
        let cache_reads = spend::amount(spent.cache_read_tokens);
        spend += &format!(" and used {tokens} tokens, beside {cache_reads} of cache reads");
    }

    let retries = if recap.retries == 1 {
        "retry"
    } else {
        "retries"
    };
    let mut lines = vec![
        format!("{spend}."),
        format!(
            "crew gave {}, {} {retries} and {}.",
            text::count(recap.nudges, "nudge"),
            recap.retries,
            text::count(recap.wakes, "wake")
        ),
    ];
    if recap.older > 0 {
        let older = text::count(recap.older, "older open run");
        lines.push(format!("`crew status` also shows {older}."));
    }
    lines
}

fn print_text(recap: &Recap, warning: Option<String>) {
    say(paint(Style::Bold, &title(recap)));
    for line in text::wrap(&warning.unwrap_or_default(), WIDTH, usize::MAX) {
        say(paint(Style::Yellow, &line));
    }

    let sections = sections(recap);
    let items = sections.iter().flat_map(|section| &section.items);
    let id_width = items.map(|item| item.ticket.len()).max().unwrap_or(0);
    for section in &sections {
        say(format!("\n{}", paint(Style::Bold, &section.heading)));
        for item in &section.items {
            print_item(item, id_width);
        }
        if section.left_out > 0 {
            say(format!(
                "  and {} more; `crew run --dry-run` lists them all",
                section.left_out
            ));
        }
    }

    output::print_stacks(&recap.stacks, WIDTH);
    if sections.is_empty() {
        say("\nNothing has happened.");
    }
    say(format!("\n{}", totals(recap).join("\n")));
}

fn print_item(item: &RecapItem, id_width: usize) {
    let indent = id_width + 4;
    let width = WIDTH.saturating_sub(indent).max(WIDTH / 2);
    let id = paint(Style::Bold, &format!("{:id_width$}", item.ticket));
    say(format!("  {id}  {}", text::shorten(&item.title, width)).trim_end());

    let print = |style, line: &str| say(format!("{:indent$}{}", "", paint(style, line)));
    for line in text::wrap(&item.words, width, 12) {
        print(Style::Plain, &line);
    }
    for line in text::wrap(&item.details.join(" · "), width, 2) {
        print(Style::Dim, &line);
    }
    if let Some(link) = &item.link {
        print(Style::Plain, link);
    }
    if let Some(command) = &item.command {
        print(Style::Green, command);
    }
}

fn print_markdown(recap: &Recap, warning: Option<String>) {
    say(format!("# {}", title(recap)));
    if let Some(warning) = warning {
        // A halt is told in crew's own words, with its commands marked.
        let is_own = recap.halt.is_some();
        say(format!(
            "\n> {}",
            if is_own {
                warning
            } else {
                text::markdown(&warning)
            }
        ));
    }

    for section in sections(recap) {
        say(format!("\n## {}\n", section.heading));
        for item in &section.items {
            let mut parts = vec![text::markdown(&item.words)];
            parts.extend(item.details.iter().map(|detail| text::markdown(detail)));
            parts.extend(
                item.link
                    .iter()
                    .map(|link| format!("<{}>", link.replace(['<', '>'], ""))),
            );
            say(format!(
                "- **{}** {}: {}",
                item.ticket,
                text::markdown(&item.title),
                parts.join(" · ")
            ));
            if let Some(command) = &item.command {
                say(format!("  - `{command}`"));
            }
        }
        if section.left_out > 0 {
            say(format!("- and {} more", section.left_out));
        }
    }
    print_markdown_stacks(recap);
    say(format!("\n{}", totals(recap).join(" ")));
}

fn print_markdown_stacks(recap: &Recap) {
    if !recap.stacks.is_empty() {
        say(format!("\n## Stacks ({})\n", recap.stacks.len()));
    }
    for stack in &recap.stacks {
        say(format!(
            "- {} of {}",
            text::markdown(&stack.base),
            stack.repository
        ));
        for run in &stack.runs {
            let indent = "  ".repeat(run.level + 1);
            say(format!(
                "{indent}- **{}** {}",
                run.ticket,
                text::markdown(&run.summary)
            ));
        }
    }
}
