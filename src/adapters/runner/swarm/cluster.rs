//! Names what crew keeps on a Swarm, and holds the options that all of its services there share.

use super::docker::Docker;
use crate::error::Result;
use crate::model::backend::ClusterSettings;
use crate::sys::process::Command;

/// Where every service of crew's has the volume of its node.
pub(super) const VOLUME_PATH: &str = "/crew-cache";

/// The part of a Swarm that is crew's, under one `cluster.name`.
#[derive(Clone)]
pub struct Cluster {
    pub settings: ClusterSettings,
    pub(super) docker: Docker,
}

/// What an object of crew's is for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Job,
    Relay,
    Binary,
}

impl Purpose {
    pub fn label(self) -> &'static str {
        match self {
            Self::Job => "dev.crew.purpose=job",
            Self::Relay => "dev.crew.purpose=relay",
            Self::Binary => "dev.crew.purpose=binary",
        }
    }
}

impl Cluster {
    /// The user and group of everything in a job that an agent can reach.
    pub const AGENT_ID: u32 = 1000;

    pub fn new(settings: &ClusterSettings) -> Self {
        Self {
            settings: settings.clone(),
            docker: Docker::in_context(settings.context.as_deref()),
        }
    }

    /// Returns the cluster with the manager that it has now, whatever Docker's current context
    /// later becomes.
    pub fn pinned(self) -> Self {
        Self {
            docker: self.docker.pinned(),
            ..self
        }
    }

    /// Fails as `Unavailable` unless a manager answers.
    pub fn require_manager(&self) -> Result<()> {
        self.docker.require_manager()
    }

    /// The full name of one of crew's objects.
    pub(super) fn name(&self, part: &str) -> String {
        format!("{}-{part}", self.settings.name)
    }

    /// The network of the jobs, which has no route out.
    pub(super) fn inner_network(&self) -> String {
        self.name("jobs")
    }

    /// A service that is on no other network than an internal one publishes no port.
    pub(super) fn outer_network(&self) -> String {
        self.name("edge")
    }

    /// The volume on each node, which holds crew's binary and the repositories' objects.
    pub fn volume(&self) -> String {
        self.name("cache")
    }

    /// The label of everything but the volume.
    pub fn label(&self) -> String {
        format!("dev.crew.cluster={}", self.settings.name)
    }

    pub(super) fn label_options(&self, purpose: Purpose) -> [String; 2] {
        [&self.label(), purpose.label()].map(|label| format!("--label={label}"))
    }

    /// Builds the command that starts `script` as a service, in the user's image and with no
    /// capability. The words that are added to it become the script's arguments.
    pub(super) fn create_service(
        &self,
        name: &str,
        purpose: Purpose,
        options: impl IntoIterator<Item = String>,
        script: &str,
    ) -> Command {
        let settings = &self.settings;
        let platform = [
            "node.platform.os==linux".into(),
            format!("node.platform.arch=={}", std::env::consts::ARCH),
        ];
        let constraints = platform.iter().chain(&settings.constraints);
        let volume = format!("type=volume,source={},target={VOLUME_PATH}", self.volume());

        // For a bare name, Docker would send the Swarm a login to Docker Hub that nothing needs.
        let may_need_login = settings.image.contains('/');

        self.docker
            .command(&["service", "create", "--detach", "--quiet", "--name", name])
            .args(["--no-resolve-image", "--no-healthcheck"])
            // A virtual address would halve the number of jobs that fit on their network.
            .arg("--endpoint-mode=dnsrr")
            .args(may_need_login.then_some("--with-registry-auth"))
            .args(["--entrypoint=/bin/sh", "--workdir=/", "--cap-drop=ALL"])
            .arg("--stop-grace-period=1s")
            .arg(format!("--mount={volume},volume-nocopy=true"))
            .args(self.label_options(purpose))
            .arg(format!("--container-label={}", self.label()))
            .args(constraints.map(|constraint| format!("--constraint={constraint}")))
            .args(options)
            .args([&settings.image, "-c", script, "sh"])
    }

    /// The options that leave a service no route out. Docker's resolver would otherwise pass on any
    /// name that it is asked, and a name can carry data.
    pub(super) fn isolation_options(&self) -> [String; 2] {
        [
            format!("--network={}", self.inner_network()),
            "--dns=127.0.0.1".into(),
        ]
    }
}
