//! Turns the repository's file into a run's ports, variables and services.

use std::path::PathBuf;

use crate::adapters::runner;
use crate::config::repository::{self, Database, Program, Ready, RepoFile, Service};
use crate::config::{Access, Mount, conform};
use crate::error::Result;
use crate::model::run::Run;
use crate::model::service::variable_name;
use crate::ops::crew::Crew;
use crate::runtime::sandbox::spec::{Probe, ServiceSpec};
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::variables::Variables;
use crate::sys::{files, paths, process};

/// A runner that wraps each command is started on the host with that command's variables, and these would steer it.
const STEERING: [&str; 6] = ["PATH", "HOME", "BASH_ENV", "ENV", "LD_", "DYLD_"];

/// The package caches that the repository's runs share.
pub fn caches(crew: &Crew, run: &Run) -> Result<Vec<Mount>> {
    let home = paths::home()?;
    let shared = crew.machine.state.cache(&run.place.clone);
    let mount = |target: &PathBuf| {
        let source = shared.join(
            target
                .strip_prefix(&home)
                .unwrap_or(target)
                .to_string_lossy()
                .replace('/', "%"),
        );
        files::private_dir(&source).map(|()| Mount {
            source,
            target: target.clone(),
            access: Access::Writable,
        })
    };
    let has_own_home = runner::of(run)?.capabilities().has_own_home;
    crew.config
        .sandbox
        .caches
        .iter()
        .filter(|_| has_own_home)
        .map(mount)
        .collect()
}

/// Adds the ports, the databases and `[env]` to `variables`, and works out the services. The run has its ports.
pub fn prepare_environment(
    crew: &Crew,
    run: &Run,
    file: &RepoFile,
    variables: Variables,
) -> Result<(Variables, Vec<ServiceSpec>)> {
    let mut variables = variables.with(run.environment.ports.iter().map(|port| {
        (
            format!("CREW_PORT_{}", variable_name(&port.name)),
            port.number.to_string(),
        )
    }));
    for service in &file.services {
        if let Program::Database(database) = service.program {
            variables =
                variables.with(address(run, &service.name, database, &password(crew, run)?));
        }
    }
    let is_wrapped = runner::of(run)?.capabilities().wraps_each_command;
    for (name, value) in &file.env {
        let key = format!("env.{name}");
        if is_wrapped
            && STEERING.iter().any(|steering| {
                name == steering || (steering.ends_with('_') && name.starts_with(steering))
            })
        {
            return Err(file.locate(conform::invalid(&key, "cannot be set under this runner")));
        }
        let value = expand(file, &key, value, &variables)?;
        variables = variables.with([(name, value)]);
    }
    let services = file
        .services
        .iter()
        .map(|service| spec(crew, run, file, service, &variables))
        .collect::<Result<_>>()?;
    Ok((variables, services))
}

fn expand(file: &RepoFile, key: &str, text: &str, variables: &Variables) -> Result<String> {
    repository::expand(key, text, |name| variables.get(name).map(str::to_owned))
        .map_err(|error| file.locate(error))
}

fn port(run: &Run, name: &str) -> u16 {
    run.environment
        .ports
        .iter()
        .find(|port| port.name == name)
        .map_or(0, |port| port.number)
}

/// Made once for a run, and gone with its data.
fn password(crew: &Crew, run: &Run) -> Result<String> {
    let path = crew.machine.files(run).sandbox().join("password");
    if !path.exists() {
        files::write(&path, uuid::Uuid::new_v4().simple().to_string())?;
    }
    files::read_text(&path)
}

fn address(run: &Run, name: &str, database: Database, password: &str) -> Vec<(String, String)> {
    let (scheme, user, schema) = match database {
        Database::Postgres => ("postgres", "crew", "crew"),
        Database::Mysql => ("mysql", "crew", "crew"),
        Database::Redis => ("redis", "default", "0"),
    };
    let port = port(run, name).to_string();
    let url = format!("{scheme}://{user}:{password}@127.0.0.1:{port}/{schema}");
    let parts = [
        ("URL", &*url),
        ("HOST", "127.0.0.1"),
        ("PORT", &port),
        ("USER", user),
        ("PASSWORD", password),
        ("DATABASE", schema),
    ];
    parts
        .map(|(part, value)| {
            (
                format!("CREW_{}_{part}", variable_name(name)),
                value.to_owned(),
            )
        })
        .into()
}

fn spec(
    crew: &Crew,
    run: &Run,
    file: &RepoFile,
    service: &Service,
    variables: &Variables,
) -> Result<ServiceSpec> {
    let shell = |words: &[&str]| {
        ["sh", "-c"]
            .iter()
            .chain(words)
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    };
    let Service {
        name,
        time_limit,
        wait,
        restart,
        ..
    } = service;
    let mut spec = ServiceSpec {
        name: name.clone(),
        time_limit: *time_limit,
        wait: *wait,
        restart: *restart,
        ..ServiceSpec::default()
    };
    match service.program {
        Program::Command(ref command) => spec.argv = shell(&[command]),
        Program::Database(database) => {
            let (script, package) = match database {
                Database::Postgres => (
                    include_str!("../../../../config/services/postgres.sh"),
                    "postgresql",
                ),
                Database::Redis => (
                    include_str!("../../../../config/services/redis.sh"),
                    "redis",
                ),
                Database::Mysql => (
                    include_str!("../../../../config/services/mysql.sh"),
                    "mariadb-server",
                ),
            };
            let data = crew.machine.files(run).data().join(name);
            UntrustedDir(&crew.machine.files(run).data()).write(format!("{name}/.crew"), "")?;
            let own = [
                ("DATA", data.to_string_lossy().into_owned()),
                ("PORT", port(run, name).to_string()),
                ("PASSWORD", password(crew, run)?),
            ];
            let install = if runner::of(run)?.capabilities().has_host_programs {
                format!("run `{}`", process::install_command(package))
            } else {
                format!("add {package} to the sandbox's image")
            };
            spec.argv = shell(&[script, "sh", "serve"]);
            spec.variables = Variables::default().with(own);
            spec.ready = Some(Probe::Command(shell(&[script, "sh", "ready"])));
            spec.database = Some((shell(&[script, "sh", "check"]), install));
        }
    }
    let key = format!("services.{name}.ready.http");
    let probe = |ready: &Ready| match ready {
        Ready::Port(name) => Ok(Probe::Port(port(run, name))),
        Ready::Command(command) => Ok(Probe::Command(shell(&[command]))),
        Ready::Http {
            port: Some(name),
            url,
        } if url.starts_with('/') => Ok(Probe::Http {
            port: port(run, name),
            path: url.clone(),
        }),
        Ready::Http { url, .. } => {
            Probe::of_url(&expand(file, &key, url, variables)?).ok_or_else(|| {
                file.locate(conform::invalid(
                    &key,
                    "must be an http:// URL on localhost, or a path beside `port`",
                ))
            })
        }
    };
    spec.ready = service
        .ready
        .as_ref()
        .map(probe)
        .transpose()?
        .or(spec.ready);
    Ok(spec)
}
