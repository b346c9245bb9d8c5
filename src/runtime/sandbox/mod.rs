//! Opens a run's sandbox and holds, on the host, what it needs while it lives: its keeper, its
//! proxy and its forwarded ports.

mod entering;
pub mod filters;
pub mod services;
pub mod spec;
pub mod submodules;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use self::spec::{JobRequest, SandboxSpec, ServiceSpec};
use crate::adapters::runner::{self, SandboxCommand, proxy_variables};
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::host::{Destination, HostPattern};
use crate::model::run::Run;
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::{JobSpec, Role};
use crate::runtime::keeper::task::{self, TaskResult};
use crate::runtime::keeper::transport::Keeper;
use crate::runtime::machine::Machine;
use crate::runtime::proxy::forward::{self, Forward};
use crate::runtime::proxy::{Proxy, Routes};
use crate::sys::shutdown;
use crate::sys::wait::locked;

/// A way to run commands in a run's sandbox: the sandbox itself, or the supervisor that has it.
pub trait JobStarter {
    fn start(&self, request: JobRequest) -> Result<Job>;

    /// Runs a shell script, with `arguments` as `$1` and so on.
    fn script(
        &self,
        script: &str,
        arguments: &[impl AsRef<OsStr>],
        limit: Duration,
    ) -> Result<TaskResult> {
        let shell = ["sh", "-c", script, "sh"].map(OsStr::new);
        let argv = shell.into_iter().chain(arguments.iter().map(AsRef::as_ref));
        let job = self.start(JobRequest::new(argv, Role::Task))?;

        let start = Instant::now();
        let done = task::run_to_end(job, limit, |_| {})?;
        if done.status.is_none() && start.elapsed() < limit {
            let error = Error::new("the sandbox was lost while a command ran in it");
            return Err(error.with_output(&done.output).hint("try again"));
        }
        Ok(done)
    }
}

impl<T: JobStarter> JobStarter for &T {
    fn start(&self, request: JobRequest) -> Result<Job> {
        T::start(self, request)
    }
}

impl JobStarter for Sandbox {
    fn start(&self, request: JobRequest) -> Result<Job> {
        self.keeper.start_job(self.job_spec(request))
    }
}

/// The host's handle on a live sandbox.
pub struct Sandbox {
    pub machine: Arc<Machine>,
    pub run: Run,
    pub keeper: Arc<Keeper>,
    spec: SandboxSpec,
    forwards: Mutex<Vec<Forward>>,
    /// The forwards from the repository's canonical ports, which only the focused run has.
    canonical: Mutex<Vec<Forward>>,
    /// What the agent should be told, by a key under which it is told once. The text becomes `None`
    /// once it is delivered.
    notices: Mutex<BTreeMap<String, Option<String>>>,
    is_closed: AtomicBool,
}

impl Sandbox {
    /// Opens the sandbox, unless it has to wait for a place on a cluster for longer than `patience`.
    pub fn open(
        machine: &Arc<Machine>,
        run: &Run,
        spec: SandboxSpec,
        patience: Duration,
    ) -> Result<Self> {
        let opened = Self::open_while(machine, run, spec, |waited| {
            waited < patience && !shutdown::requested()
        });
        opened.or_else(|error| shutdown::check().and(Err(error)))
    }

    /// Starts the keeper and the proxy, and forwards the ports. A port that cannot be forwarded is
    /// recorded, and does not fail the sandbox. One on a cluster is waited for while it `is_wanted`.
    pub fn open_while(
        machine: &Arc<Machine>,
        run: &Run,
        spec: SandboxSpec,
        is_wanted: impl FnMut(Duration) -> bool,
    ) -> Result<Self> {
        let keeper = Arc::new(entering::start_keeper(
            machine,
            run,
            &spec.entry,
            is_wanted,
        )?);

        let mut sandbox = Self {
            machine: Arc::clone(machine),
            run: run.clone(),
            keeper,
            spec,
            forwards: Mutex::default(),
            canonical: Mutex::default(),
            notices: Mutex::default(),
            is_closed: AtomicBool::new(false),
        };
        if let Some(allowed) = sandbox.spec.allow_hosts.take() {
            sandbox.start_proxy(allowed)?;
        }

        if let Err(error) = sandbox
            .forward_ports()
            .and_then(|()| sandbox.focus(run.environment.is_focused))
        {
            tracing::warn!(ticket = %run.ticket.id, "{error}");
            let _ = machine
                .store
                .note(run, &Event::new(EventKind::SetupFailed, error.to_string()));
        }
        Ok(sandbox)
    }

    /// Starts the proxy, and adds the variables that send every later job's traffic to it.
    fn start_proxy(&mut self, allowed: Vec<HostPattern>) -> Result<()> {
        let listener = self.keeper.listen(0)?;
        let own_hosts = self.spec.own_hosts.clone();
        let allows_loopback = allowed.iter().any(HostPattern::is_loopback)
            || own_hosts.iter().any(Destination::is_loopback);
        let reaches_host = self.spec.entry.has_own_network && allows_loopback;
        let variables = std::mem::take(&mut self.spec.variables);
        self.spec.variables =
            proxy_variables::announce(variables, listener.local_addr()?.port(), reaches_host);

        let routes = Routes {
            allowed,
            own_hosts,
            company: self.spec.company_proxies.clone(),
            inside: reaches_host.then(|| Arc::clone(&self.keeper)),
        };
        Proxy::serve(listener, &self.machine, &self.run, routes);
        Ok(())
    }

    /// Brings the host's listed ports in, and the run's own ports out. A port that is taken does
    /// not stop the others; the first error is returned.
    fn forward_ports(&self) -> Result<()> {
        if !self.spec.entry.has_own_network {
            return Ok(());
        }

        let inward = self.spec.host_ports.iter().map(|&port| {
            Forward::new(self.keeper.listen(port)?, move || {
                forward::connect_on_host(port)
            })
        });
        let outward = self
            .run
            .environment
            .ports
            .iter()
            .map(|port| self.forward_port(port.number, port.number));

        let (opened, failed): (Vec<_>, Vec<_>) = inward.chain(outward).partition(Result::is_ok);
        locked(&self.forwards).extend(opened.into_iter().flatten());
        for result in failed {
            result?;
        }
        Ok(())
    }

    /// Forwards a port of the host's to one of the sandbox's.
    fn forward_port(&self, outside: u16, inside: u16) -> Result<Forward> {
        let keeper = Arc::clone(&self.keeper);
        Forward::new(forward::listen_on_host(outside)?, move || {
            keeper.connect(inside)
        })
    }

    /// Takes the canonical ports, or gives them up.
    pub fn focus(&self, is_focused: bool) -> Result<()> {
        let mut canonical = locked(&self.canonical);
        canonical.clear();
        if !is_focused {
            return Ok(());
        }

        let ports = self.run.environment.ports.iter();
        *canonical = ports
            .filter_map(|port| Some(self.forward_port(port.canonical?, port.number)))
            .collect::<Result<_>>()
            .map_err(|error| error.hint("stop whatever else uses that port"))?;
        Ok(())
    }

    pub fn services(&self) -> &[ServiceSpec] {
        &self.spec.services
    }

    /// Queues something to tell the agent, unless a notice with this key was ever queued.
    pub fn add_notice(&self, key: String, words: String) {
        locked(&self.notices).entry(key).or_insert(Some(words));
    }

    /// Gives the waiting notices to `tell` as one text. They stay queued unless it succeeds.
    pub fn deliver_notices(&self, tell: impl FnOnce(&str) -> Result<()>) {
        let mut notices = locked(&self.notices);
        let words: Vec<&str> = notices.values().flatten().map(String::as_str).collect();
        if !words.is_empty() && tell(&words.join("\n\n")).is_ok() {
            for notice in notices.values_mut() {
                *notice = None;
            }
        }
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

    /// Completes a request with the sandbox's variables, the worktree and the runner's wrapper.
    pub fn job_spec(&self, request: JobRequest) -> JobSpec {
        let folder = self.run.place.worktree.clone();
        let role = request.role;
        let variables = self
            .spec
            .variables
            .clone()
            .with([("PWD", &folder)])
            .with(request.variables.iter());

        let has_terminal = matches!(role, Role::Interactive(_));
        let command = SandboxCommand {
            argv: request.argv,
            variables,
            folder: &folder,
            is_agent: request.is_agent,
            has_terminal,
        };
        let (argv, variables) = self.spec.entry.wrapper.wrap(command);

        JobSpec {
            argv,
            variables,
            bin: self.machine.files(&self.run).bin(),
            folder,
            role,
        }
    }

    /// Ends the sandbox, and returns once none of its processes is left.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
        locked(&self.forwards).clear();
        locked(&self.canonical).clear();

        self.keeper.end();
        if let Err(error) = runner::end_leftovers(&self.machine.state, &self.run) {
            tracing::warn!(ticket = %self.run.ticket.id, "{}", error.to_line());
        }
    }
}
