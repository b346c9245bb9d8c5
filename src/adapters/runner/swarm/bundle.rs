//! Gets this machine's `crew` to every node, with no registry. The binary is packed into Swarm
//! configs, and a global job unpacks those into each node's volume, on nodes that join later too.
//!
//! A bundle is named by its hash, so a job always runs the very binary that started it.

use std::io::Read;

use aws_lc_rs::digest;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::cluster::{Cluster, Purpose, VOLUME_PATH};
use super::docker::{Object, TaskStage};
use super::nodes::{self, Node};
use super::removal::remove_global_job;
use crate::adapters::runner::binary::{self, PortableBinary};
use crate::error::{Context, Result};
use crate::sys::hex;
use crate::sys::lock::Lock;
use crate::sys::paths::StateDir;

/// Swarm takes up to 500 KB in a config.
const PART_BYTES: usize = 490_000;

/// `$1` is the bundle's folder, which gets its name last, so that one which exists is whole.
const UNPACK: &str = r#"test -d "$1" && exit
mkdir -p "${1%/*}" && draft=$(mktemp -d "$1.XXXXXX") || exit
cat /crew-parts/* | tar -xzf - -C "$draft" && chmod 755 "$draft" && sync &&
  { test -d "$1" || mv "$draft" "$1"; }
status=$?; rm -rf "$draft"; exit $status"#;

/// Waits for the bundle's folder `$1`, and runs the other arguments. Giving up is no failure, since
/// the next attempt has the bundle sent again.
pub(super) const RUN_WHEN_UNPACKED: &str = r#"waited=0
until test -d "$1"; do
  waited=$((waited + 1))
  test $waited -lt 60 || { echo "crew's binary has not reached this node: run crew cluster init"; exit 0; }
  sleep 1
done
shift; exec "$@""#;

pub struct BinaryBundle {
    binary: PortableBinary,
    hash: String,
}

impl BinaryBundle {
    pub fn of_this_program() -> Result<Self> {
        let binary = PortableBinary::find()?;
        let mut hasher = digest::Context::new(&digest::SHA256);
        let mut buffer = vec![0; 1 << 16];
        for (_, path) in &binary.0 {
            let mut file = std::fs::File::open(path)?;
            while let read @ 1.. = file.read(&mut buffer)? {
                hasher.update(&buffer[..read]);
            }
        }

        let hash = hex::encode(&hasher.finish().as_ref()[..8]);
        Ok(Self { binary, hash })
    }

    pub(super) fn folder(&self) -> String {
        format!("{VOLUME_PATH}/bin/{}", self.hash)
    }

    /// The words that start crew in a job.
    pub fn argv(&self) -> Vec<String> {
        self.binary.argv(&self.folder())
    }

    /// A script that does so.
    pub fn script(&self) -> String {
        binary::script_running(&self.argv())
    }

    /// What the names of the bundle's configs and installers start with.
    fn prefix(&self, cluster: &Cluster) -> String {
        cluster.name(&format!("bin-{}", self.hash))
    }

    /// Other constraints mean other nodes, and so another installer.
    fn installer(&self, cluster: &Cluster) -> String {
        let settings = &cluster.settings;
        let reach = format!("{:?} {:?}", settings.image, settings.constraints);
        let hash = digest::digest(&digest::SHA256, reach.as_bytes());
        format!(
            "{}-{}",
            self.prefix(cluster),
            hex::encode(&hash.as_ref()[..4])
        )
    }

    /// Has the Swarm unpack the bundle on every node, unless it has been told to. It does not wait.
    pub fn install(&self, cluster: &Cluster, state: &StateDir) -> Result<()> {
        let name = self.installer(cluster);
        let exists = || cluster.docker.tasks(&name).map(|tasks| tasks.is_some());
        if exists()? {
            return Ok(());
        }

        let _turn = Lock::take_in_turn(&state.lock("cluster-binary"))?;
        if exists()? {
            return Ok(());
        }
        // Another machine may be at the same thing.
        match self.create_installer(cluster, &name) {
            Err(_) if exists()? => Ok(()),
            created => created.context(|| "cannot send crew's binary to the nodes".into()),
        }
    }

    /// Has every node look for the bundle again, as after its volume was removed.
    pub(super) fn reinstall(&self, cluster: &Cluster, state: &StateDir) -> Result<()> {
        remove_global_job(&cluster.docker, &self.installer(cluster))?;
        self.install(cluster, state)
    }

    fn create_installer(&self, cluster: &Cluster, name: &str) -> Result<()> {
        let mut options = vec![
            "--mode=global-job".into(),
            "--user=0".into(),
            "--restart-condition=on-failure".into(),
            "--restart-delay=30s".into(),
        ];
        options.extend(cluster.isolation_options());
        for (number, part) in self.upload(cluster)?.into_iter().enumerate() {
            options.push(format!(
                "--config=source={part},target=/crew-parts/{number:04}"
            ));
        }

        let create = cluster.create_service(name, Purpose::Binary, options, UNPACK);
        create.arg(self.folder()).run().map(drop)
    }

    /// Stores the parts that the Swarm lacks, and returns the names of all.
    fn upload(&self, cluster: &Cluster) -> Result<Vec<String>> {
        let docker = &cluster.docker;
        let stored = || docker.names(Object::Config, &[&cluster.label()]);
        let known = stored()?;

        let mut names = Vec::new();
        for (number, part) in self.pack()?.chunks(PART_BYTES).enumerate() {
            let name = format!("{}-{number:04}", self.prefix(cluster));
            if !known.contains(&name) {
                let create = docker.command(&["config", "create"]);
                let create = create.args(cluster.label_options(Purpose::Binary));
                let created = create.args([&name, "-"]).input(part).run();
                if created.is_err() && !stored()?.contains(&name) {
                    created?;
                }
            }
            names.push(name);
        }
        Ok(names)
    }

    /// Every machine with this binary packs it alike, so any of them may upload any part.
    fn pack(&self) -> Result<Vec<u8>> {
        let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
        for (name, path) in &self.binary.0 {
            let file = std::fs::File::open(path)?;
            let mut header = tar::Header::new_gnu();
            header.set_size(file.metadata()?.len());
            header.set_mode(0o755);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(1);
            archive.append_data(&mut header, name, file)?;
        }
        Ok(archive.into_inner()?.finish()?)
    }

    /// Waits until none of the usable `nodes` is unpacking the bundle any more, and notes the obstacle
    /// of each that has not got it.
    pub(super) fn await_nodes(&self, cluster: &Cluster, nodes: &mut [Node]) -> Result<()> {
        let tasks = cluster
            .docker
            .await_global_job(&self.installer(cluster), &nodes::usable(nodes))?;

        for node in nodes.iter_mut().filter(|node| node.obstacle.is_none()) {
            node.obstacle = match tasks.iter().find(|task| task.node == node.name) {
                Some(task) if task.stage() == TaskStage::Complete => None,
                Some(task) => task
                    .reason()
                    .or(Some("crew's binary did not get there".into())),
                None => Some("it does not meet cluster.constraints".into()),
            };
        }
        Ok(())
    }

    /// The last thing that an installer printed.
    pub(super) fn last_words(&self, cluster: &Cluster) -> Option<String> {
        cluster.docker.last_words(&self.installer(cluster))
    }

    /// Removes the other bundles and installers from the Swarm's own store, from where a launch that
    /// needs one makes it again. Their files stay on the nodes, for the jobs that run them.
    pub(super) fn remove_others(&self, cluster: &Cluster) -> Result<()> {
        let docker = &cluster.docker;
        let labels = [&cluster.label(), Purpose::Binary.label()];
        for installer in docker.names(Object::Service, &labels)? {
            if installer != self.installer(cluster) {
                remove_global_job(docker, &installer)?;
            }
        }

        let mut parts = docker.names(Object::Config, &labels)?;
        parts.retain(|name| !name.starts_with(&self.prefix(cluster)));
        docker.remove(Object::Config, &parts)
    }
}
