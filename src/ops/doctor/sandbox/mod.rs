//! The "Local runner" section of doctor's report: whether a sandbox starts, holds, and reaches what
//! the user's own checkout does.

mod trial;

use crate::adapters::packages::{PackageContext, PackageSettings};
use crate::adapters::runner;
use crate::adapters::runner::swarm::{Cluster, nodes};
use crate::config::{Config, Model, Network};
use crate::error::Result;
use crate::model::backend::RunnerKind;
use crate::ops::crew::Crew;
use crate::output::report::Row;
use crate::output::text;
use crate::rules::company_proxy::CompanyProxies;
use crate::rules::network;
use crate::sys::paths;
use crate::sys::variables::Variables;

pub fn rows(crew: &Crew) -> Vec<Row> {
    let config = &crew.config;

    let mut tried: Vec<_> = config
        .models
        .enabled
        .iter()
        .map(|model| (runner::choose(config, model), model))
        .collect();
    let is_bare =
        |(kind, _): &mut (RunnerKind, &Model)| !runner::get(*kind).capabilities().is_sandbox;
    let bare: Vec<_> = tried
        .extract_if(.., is_bare)
        .map(|(_, model)| &model.name)
        .collect();
    if tried.is_empty() {
        return vec![no_sandbox_row("agents", "local.runner")];
    }

    let starts_its_own =
        |(kind, model): &mut (RunnerKind, &Model)| runner::get(*kind).is_started_by(model);
    let mut rows: Vec<_> = tried
        .extract_if(.., starts_its_own)
        .map(own_sandbox_row)
        .collect();
    for name in bare {
        rows.push(no_sandbox_row(
            &format!("the agents of {name}"),
            "that runner",
        ));
    }

    tried.sort_by_key(|(kind, _)| *kind as u8);
    tried.dedup_by(|(kind, _), (earlier, _)| {
        kind == earlier && !runner::get(*kind).capabilities().depends_on_model
    });

    for (kind, model) in tried {
        let trial = runner::trial(kind, config, model).and_then(|()| trial::run(crew, kind, model));
        if runner::get(kind).capabilities().is_remote {
            rows.push(Row::of(format!("cluster runner ({kind})"), trial));
            rows.extend(node_rows(config));
        } else {
            rows.push(Row::of(format!("local runner ({kind})"), trial));
        }
    }
    rows.push(network_row(config));
    rows.extend(company_proxy_row());
    rows.extend(registry_rows(config).unwrap_or_default());
    rows
}

fn no_sandbox_row(who: &str, key: &str) -> Row {
    Row::unknown("local runner (none)")
        .detail(format!(
            "WARNING: {who} run with your files, keys and network"
        ))
        .hint(format!("remove {key} from the config to sandbox them"))
}

/// If the nodes cannot be listed, the runner's own row says why.
fn node_rows(config: &Config) -> Vec<Row> {
    let nodes = nodes::list(&Cluster::new(&config.cluster.settings)).unwrap_or_default();
    let (usable, others): (Vec<_>, Vec<_>) = nodes.iter().partition(|node| node.obstacle.is_none());

    let mut rows = Vec::new();
    if !usable.is_empty() {
        rows.push(Row::ok("nodes").detail(text::list(usable.iter().map(|node| &node.name))));
    }
    for node in others {
        let why = node.obstacle.as_deref().unwrap_or_default();
        rows.push(
            Row::unknown(format!("node {}", node.name)).detail(format!("it takes no jobs: {why}")),
        );
    }
    rows
}

fn own_sandbox_row((kind, model): (RunnerKind, &Model)) -> Row {
    let name = &model.name;
    Row::unknown(format!("local runner ({kind})"))
        .detail(format!(
            "WARNING: {name} starts it itself, without crew's rules, so it may read your credentials and be unable to finish"
        ))
        .hint(format!("take {kind} out of models.definitions.{name}.cmd"))
}

fn network_row(config: &Config) -> Row {
    let sandbox = config.sandbox.with_clearance_hosts();
    let detail = sandbox.map(|sandbox| match sandbox.network {
        Network::Allowlist => format!(
            "allowlist of {}",
            text::count(sandbox.allow_hosts.len(), "host")
        ),
        Network::Open => "open".into(),
        Network::Off => "off".into(),
    });
    Row::of("network", detail)
}

/// Returns a row if the user's shell names a proxy.
fn company_proxy_row() -> Option<Row> {
    const LABEL: &str = "company proxy";
    match CompanyProxies::named_in(&Variables::of_this_process()) {
        Ok(proxies) => Some(Row::ok(LABEL).detail(format!(
            "sandboxes go out through {}",
            proxies.main()?.address
        ))),
        Err(error) => Some(Row::unknown(LABEL).because(&error)),
    }
}

/// Says which of the user's registries a run gets, and what it has to do without.
fn registry_rows(config: &Config) -> Result<Vec<Row>> {
    const LABEL: &str = "package registries";
    let home = paths::home()?;
    let mut settings = PackageSettings::read(&PackageContext {
        shell: &Variables::of_this_process(),
        home: &home,
        run_home: &home,
        has_host_programs: true,
        setup: &config.setup,
        withheld: &config.withheld_variables(),
        untracked_npmrc: None,
    });

    let mut rows: Vec<_> = settings
        .problems
        .iter()
        .map(|problem| Row::unknown(LABEL).because(problem))
        .collect();
    settings
        .hosts
        .retain(|host| !network::is_listed(&config.sandbox.allow_hosts, host));
    if !settings.hosts.is_empty() {
        rows.push(Row::ok(LABEL).detail(format!("also {}", text::list(&settings.hosts))));
    }
    if settings.has_withheld_token {
        rows.push(
            Row::unknown("registry tokens")
                .detail("no run gets those in your package managers' settings")
                .hint("for private packages, set setup.registryTokens to true, and the setup hook gets them"),
        );
    }
    Ok(rows)
}
