//! The "Local runner" section of doctor's report: whether a sandbox starts, holds, and reaches what
//! the user's own checkout does.

mod trial;

use crate::adapters::packages::{PackageContext, PackageSettings};
use crate::adapters::runner;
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
    if !runner::is_sandboxed(config) {
        let row = Row::unknown("local runner (none)")
            .detail("WARNING: agents run with your files, keys and network");
        return vec![row.hint("remove local.runner from the config to sandbox them")];
    }

    let mut tried: Vec<_> = config
        .models
        .enabled
        .iter()
        .map(|model| (runner::choose(config, model), model))
        .collect();
    let starts_its_own =
        |(kind, model): &mut (RunnerKind, &Model)| runner::get(*kind).is_started_by(model);
    let mut rows: Vec<_> = tried
        .extract_if(.., starts_its_own)
        .map(own_sandbox_row)
        .collect();
    tried.dedup_by(|(kind, _), (earlier, _)| {
        kind == earlier && !runner::get(*kind).capabilities().depends_on_model
    });

    for (kind, model) in tried {
        let trial = runner::trial(kind, config, model).and_then(|()| trial::run(crew, kind, model));
        rows.push(Row::of(format!("local runner ({kind})"), trial));
    }
    rows.push(network_row(config));
    rows.extend(company_proxy_row());
    rows.extend(registry_rows(config).unwrap_or_default());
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
