//! A live sandbox: its keeper, its variables, its ports and its way out.

pub mod services;
pub mod spec;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use self::spec::{JobRequest, SandboxSpec, ServiceSpec};
use crate::adapters::runner::{self, SandboxCommand};
use crate::error::Result;
use crate::model::event::{Event, EventKind};
use crate::model::host::HostPattern;
use crate::model::run::Run;
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::{JobSpec, Role};
use crate::runtime::keeper::transport::Keeper;
use crate::runtime::machine::Machine;
use crate::runtime::proxy::Proxy;
use crate::runtime::proxy::forward::{self, Forward};
use crate::sys::wait::locked;

pub struct Sandbox {
    pub machine: Arc<Machine>,
    pub run: Run,
    pub keeper: Arc<Keeper>,
    spec: SandboxSpec,
    forwards: Mutex<Vec<Forward>>,
    canonical: Mutex<Vec<Forward>>,
    /// What the agent should be told, by a key under which it is told once. The words go when it has been.
    notices: Mutex<BTreeMap<String, Option<String>>>,
    is_closed: AtomicBool,
}

impl Sandbox {
    pub fn open(machine: &Arc<Machine>, run: &Run, spec: SandboxSpec) -> Result<Self> {
        let keeper = Arc::new(Keeper::start(&spec.entry, run, &machine.files(run))?);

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
            let listener = sandbox.keeper.listen(0)?;
            let reaches_host =
                sandbox.spec.entry.has_own_network && allowed.iter().any(HostPattern::is_loopback);
            sandbox.spec.variables = std::mem::take(&mut sandbox.spec.variables).with(
                runner::proxy_variables(listener.local_addr()?.port(), reaches_host),
            );
            Proxy::serve(
                listener,
                machine,
                run,
                allowed,
                reaches_host.then(|| Arc::clone(&sandbox.keeper)),
            );
        }
        if let Err(error) = sandbox
            .join_loopbacks()
            .and_then(|()| sandbox.focus(run.environment.is_focused))
        {
            tracing::warn!(ticket = %run.ticket.id, "{error}");
            let _ = machine
                .store
                .note(run, &Event::new(EventKind::SetupFailed, error.to_string()));
        }
        Ok(sandbox)
    }

    /// Brings the host's listed ports in, and the run's own ports out. One that is taken does not stop the others.
    fn join_loopbacks(&self) -> Result<()> {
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
        let (joined, failed): (Vec<_>, Vec<_>) = inward.chain(outward).partition(Result::is_ok);
        locked(&self.forwards).extend(joined.into_iter().flatten());
        failed.into_iter().try_for_each(|failed| failed.map(drop))
    }

    /// Leads a port of the host's to one of the sandbox's.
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
        let ports = self
            .run
            .environment
            .ports
            .iter()
            .filter(|_| is_focused)
            .filter_map(|port| Some(self.forward_port(port.canonical?, port.number)));
        *canonical = ports
            .collect::<Result<_>>()
            .map_err(|error| error.hint("stop whatever else uses that port"))?;
        Ok(())
    }

    pub fn services(&self) -> &[ServiceSpec] {
        &self.spec.services
    }

    pub fn add_notice(&self, key: String, words: String) {
        locked(&self.notices).entry(key).or_insert(Some(words));
    }

    /// Hands over the news, which is kept unless `tell` succeeds.
    pub fn deliver_notices(&self, tell: impl FnOnce(&str) -> Result<()>) {
        let mut notices = locked(&self.notices);
        let words: Vec<&str> = notices.values().flatten().map(String::as_str).collect();
        if !words.is_empty() && tell(&words.join("\n\n")).is_ok() {
            notices.values_mut().for_each(|words| *words = None);
        }
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Ordering::SeqCst)
    }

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

    pub fn start(&self, request: JobRequest) -> Result<Job> {
        self.keeper.start_job(self.job_spec(request))
    }

    /// Returns once none of the cell's processes is left.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
        [&self.forwards, &self.canonical]
            .iter()
            .for_each(|forwards| locked(forwards).clear());
        self.keeper.end();
        if let Err(error) = runner::end_leftovers(&self.run) {
            tracing::warn!(ticket = %self.run.ticket.id, "{}", error.with_hints());
        }
    }
}
