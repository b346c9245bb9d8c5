//! Turns the repository's config file into a run's environment: the variables for its ports and
//! databases, its services and its caches.

use crate::adapters::runner::{self, proxy_variables};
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

/// Variables that `[env]` may not set under a runner that wraps each command. Such a runner is
/// started on the host with the command's variables, and these would change what it runs. A name
/// that ends in `_` is a prefix.
const HOST_SENSITIVE: [&str; 6] = ["PATH", "HOME", "BASH_ENV", "ENV", "LD_", "DYLD_"];

const POSTGRES_SCRIPT: &str = include_str!("../../../../config/services/postgres.sh");
const REDIS_SCRIPT: &str = include_str!("../../../../config/services/redis.sh");
const MYSQL_SCRIPT: &str = include_str!("../../../../config/services/mysql.sh");

/// The package caches that the repository's runs share.
pub fn caches(crew: &Crew, run: &Run) -> Result<Vec<Mount>> {
    let home = paths::home()?;
    let shared = crew.machine.state.cache(&run.place.clone);
    if !runner::of(run)?.capabilities().has_own_home {
        return Ok(Vec::new());
    }

    let mut mounts = Vec::new();
    for target in &crew.config.sandbox.caches {
        let relative = target.strip_prefix(&home).unwrap_or(target);
        let source = shared.join(relative.to_string_lossy().replace('/', "%"));
        files::private_dir(&source)?;
        mounts.push(Mount {
            source,
            target: target.clone(),
            access: Access::Writable,
        });
    }
    Ok(mounts)
}

/// Adds the ports, the databases and `[env]` to `variables`, and works out the services. The run's
/// ports must be assigned already.
pub fn prepare_environment(
    crew: &Crew,
    run: &Run,
    file: &RepoFile,
    variables: Variables,
    has_proxy: bool,
) -> Result<(Variables, Vec<ServiceSpec>)> {
    let mut variables = variables.with(run.environment.ports.iter().map(|port| {
        (
            format!("CREW_PORT_{}", variable_name(&port.name)),
            port.number.to_string(),
        )
    }));
    for service in &file.services {
        if let Program::Database(database) = service.program {
            let password = password(crew, run)?;
            variables = variables.with(database_variables(run, &service.name, database, &password));
        }
    }

    let is_wrapped = runner::of(run)?.capabilities().wraps_each_command;
    for (name, value) in &file.env {
        let key = format!("env.{name}");
        if is_wrapped && is_host_sensitive(name) {
            return Err(file.locate(conform::invalid(&key, "cannot be set under this runner")));
        }
        let value_of = |name: &str| {
            let of_the_proxy = proxy_variables::placeholder(name).filter(|_| has_proxy);
            of_the_proxy.or_else(|| variables.get(name).map(str::to_owned))
        };
        let value =
            repository::expand(&key, value, value_of).map_err(|error| file.locate(error))?;
        variables = variables.with([(name, value)]);
    }

    let services = file
        .services
        .iter()
        .map(|service| service_spec(crew, run, file, service, &variables))
        .collect::<Result<_>>()?;
    Ok((variables, services))
}

fn is_host_sensitive(name: &str) -> bool {
    HOST_SENSITIVE
        .iter()
        .any(|&listed| name == listed || (listed.ends_with('_') && name.starts_with(listed)))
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

/// The password of the run's databases. It is made once for a run, and removed with the run's data.
fn password(crew: &Crew, run: &Run) -> Result<String> {
    let path = crew.machine.files(run).sandbox().join("password");
    if !path.exists() {
        files::write(&path, uuid::Uuid::new_v4().simple().to_string())?;
    }
    files::read_text(&path)
}

/// The `CREW_<NAME>_…` variables that say how to reach a database.
fn database_variables(
    run: &Run,
    name: &str,
    database: Database,
    password: &str,
) -> Vec<(String, String)> {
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

fn service_spec(
    crew: &Crew,
    run: &Run,
    file: &RepoFile,
    service: &Service,
    variables: &Variables,
) -> Result<ServiceSpec> {
    let mut spec = ServiceSpec {
        name: service.name.clone(),
        time_limit: service.time_limit,
        wait: service.wait,
        restart: service.restart,
        ..ServiceSpec::default()
    };

    match &service.program {
        Program::Command(command) => spec.argv = shell(&[command]),
        Program::Database(database) => set_up_database(crew, run, *database, &mut spec)?,
    }
    if let Some(ready) = &service.ready {
        spec.ready = Some(probe(run, file, &service.name, ready, variables)?);
    }
    Ok(spec)
}

/// Makes the database's data folder, and fills in `spec` from the built-in script for its kind.
fn set_up_database(
    crew: &Crew,
    run: &Run,
    database: Database,
    spec: &mut ServiceSpec,
) -> Result<()> {
    let (script, package) = match database {
        Database::Postgres => (POSTGRES_SCRIPT, "postgresql"),
        Database::Redis => (REDIS_SCRIPT, "redis"),
        Database::Mysql => (MYSQL_SCRIPT, "mariadb-server"),
    };

    let name = &spec.name;
    let data = crew.machine.files(run).data();
    UntrustedDir(&data).write(format!("{name}/.crew"), "")?;
    let variables = [
        ("DATA", data.join(name).to_string_lossy().into_owned()),
        ("PORT", port(run, name).to_string()),
        ("PASSWORD", password(crew, run)?),
    ];
    let install_hint = if runner::of(run)?.capabilities().has_host_programs {
        format!("run `{}`", process::install_command(package))
    } else {
        format!("add {package} to the sandbox's image")
    };

    spec.argv = shell(&[script, "sh", "serve"]);
    spec.variables = Variables::default().with(variables);
    spec.ready = Some(Probe::Command(shell(&[script, "sh", "ready"])));
    spec.database = Some((shell(&[script, "sh", "check"]), install_hint));
    Ok(())
}

/// Turns a service's `ready` setting into the probe that tests it.
fn probe(
    run: &Run,
    file: &RepoFile,
    service_name: &str,
    ready: &Ready,
    variables: &Variables,
) -> Result<Probe> {
    match ready {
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
            let key = format!("services.{service_name}.ready.http");
            let url = expand(file, &key, url, variables)?;
            let rule = "must be an http:// URL on localhost, or a path beside `port`";
            Probe::of_url(&url).ok_or_else(|| file.locate(conform::invalid(&key, rule)))
        }
    }
}

/// Returns `sh -c` followed by `words`.
fn shell(words: &[&str]) -> Vec<String> {
    ["sh", "-c"]
        .iter()
        .chain(words)
        .map(ToString::to_string)
        .collect()
}
