//! `crew --help`: lists the commands in groups, so that they fit a screen. A test here makes the
//! reference page from the help.

/// Every command that is not hidden, in groups: each has a title, a purpose and its commands.
const GROUPS: [(&str, &str, &[&str]); 9] = [
    (
        "Set up",
        "write and check the config",
        &["init", "doctor", "setup", "config", "demo"],
    ),
    (
        "Start",
        "give tickets to agents",
        &["run", "start", "new", "open", "service"],
    ),
    ("Tickets", "what the sources have", &["task", "source"]),
    (
        "Watch",
        "see what needs you",
        &["recap", "status", "cockpit", "serve", "logs", "diff"],
    ),
    (
        "Steer",
        "step in on one run",
        &["attach", "send", "exec", "focus", "allow"],
    ),
    (
        "Rescue",
        "stop, continue, remove",
        &["interrupt", "resume", "cleanup"],
    ),
    (
        "Deliver",
        "also for the agent",
        &["finish", "sync", "claim", "review"],
    ),
    (
        "Discuss",
        "a run and its ticket",
        &["ticket", "comment", "ask"],
    ),
    (
        "Connect",
        "editors, shells, machines",
        &["mcp", "completions", "cluster"],
    ),
];

/// Returns clap's template for the top-level help.
pub fn template() -> String {
    let groups: String = GROUPS
        .iter()
        .map(|(title, purpose, names)| format!("  {title:9}{:43}{purpose}\n", names.join(", ")))
        .collect();
    format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{groups}\n{{options}}\n\n\
         Start with `crew init`. `crew <command> --help` explains each, with an example.\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ui::cli::command;

    fn page(command: &mut clap::Command, name: &str) -> String {
        let help = command.render_help().to_string();
        assert!(help.contains("Example"), "{name} has no example");

        let help: Vec<_> = help
            .lines()
            .filter(|line| !line.contains("--verbose") && !line.contains("--help"))
            .map(str::trim_end)
            .collect();
        let mut text = format!(
            "\n### {name}\n\n```text\n{}\n```\n",
            help.join("\n").replace("Options:\n\n", "")
        );

        for inner in command.get_subcommands_mut() {
            if !inner.is_hide_set() && inner.get_name() != "help" {
                let inner_name = format!("{name} {}", inner.get_name());
                text += &page(inner, &inner_name);
            }
        }
        text
    }

    #[test]
    fn the_help_lists_every_command_and_fits_a_screen() {
        let mut listed: Vec<_> = GROUPS
            .iter()
            .flat_map(|(.., names)| *names)
            .map(ToString::to_string)
            .collect();
        let mut real: Vec<_> = command()
            .get_subcommands()
            .filter(|subcommand| !subcommand.is_hide_set())
            .map(|subcommand| subcommand.get_name().to_owned())
            .collect();

        listed.sort();
        real.sort();
        assert_eq!(listed, real);

        let help = command().render_help().to_string();
        assert!(
            help.lines().count() <= 23 && help.lines().all(|line| line.chars().count() <= 80),
            "{help}"
        );
    }

    #[test]
    fn the_reference_is_current() {
        let mut root = command();
        root.build();
        let mut reference = "# Commands\n\n\
            This page is made from `crew --help`. Every command also takes `--verbose`, \
            and exits with 0 for success, 1 for a\n\
            failure or a bad verdict, and 2 for bad usage. \
            An `ID` may be in any case, `<source>:<id>`, or a ticket's URL.\n"
            .to_owned();
        for (title, _, names) in GROUPS {
            reference += &format!("\n## {title}\n");
            for name in names {
                let subcommand = root.find_subcommand_mut(name).unwrap();
                reference += &page(subcommand, &format!("crew {name}"));
            }
        }

        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");
        if std::env::var_os("INSTA_UPDATE").is_some_and(|mode| mode == "always") {
            std::fs::write(path, &reference).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == reference,
            "run `INSTA_UPDATE=always cargo test reference`"
        );
    }
}
