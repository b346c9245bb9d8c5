//! Keeps a clone's objects on a node from one job to the next. Only root writes there, and only
//! what a host has sent, so no agent can change what another run is given.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use super::privileges;
use crate::error::Result;
use crate::runtime::cluster::messages::ObjectOffer;
use crate::runtime::cluster::mirror::scan::{self, EntryKind};

pub struct ObjectCache {
    folder: PathBuf,
    offer: ObjectOffer,
    /// Every job that uses the folder has a shared lock on this.
    _in_use: File,
}

impl ObjectCache {
    /// Opens the cache. If no other job uses it, it first drops what the clone no longer has.
    pub fn open(folder: &Path, offer: ObjectOffer) -> Result<Self> {
        fs::create_dir_all(folder)?;
        for above in folder.ancestors().skip(1).take(2) {
            set_mode(above, 0o711)?;
        }

        let in_use = File::create(folder.with_added_extension("lock"))?;
        set_mode(&folder.with_added_extension("lock"), 0o600)?;
        if in_use.try_lock().is_ok() {
            let offered: HashSet<&Path> = offer.iter().map(|(name, _)| name.as_ref()).collect();
            for (path, stamp) in scan::scan(folder, |path| offered.contains(path))? {
                if stamp.kind != EntryKind::Folder {
                    fs::remove_file(folder.join(path))?;
                }
            }
        }
        in_use.lock_shared()?;
        Ok(Self {
            folder: folder.into(),
            offer,
            _in_use: in_use,
        })
    }

    /// The places in the offer of the files that the node lacks. A power cut can leave one short.
    pub fn missing(&self) -> Vec<usize> {
        let has = |(name, size): &(String, u64)| {
            self.folder
                .join(name)
                .metadata()
                .is_ok_and(|metadata| metadata.len() == *size)
        };
        (0..self.offer.len())
            .filter(|&at| !has(&self.offer[at]))
            .collect()
    }

    /// Fills the job's own folder of objects with links to the cached files.
    pub fn link_into(&self, objects: &Path) -> Result<()> {
        let mut made = HashSet::new();
        for (name, _) in &self.offer {
            let name = Path::new(name);
            // The host's git may have removed it before it was sent.
            if set_mode(&self.folder.join(name), 0o444).is_err() {
                continue;
            }

            for parent in name
                .ancestors()
                .skip(1)
                .filter(|parent| made.insert(*parent))
            {
                set_mode(&self.folder.join(parent), 0o755)?;
                privileges::give_folder(&objects.join(parent))?;
            }
            symlink(self.folder.join(name), objects.join(name))?;
        }
        Ok(())
    }
}

fn set_mode(path: &Path, mode: u32) -> std::io::Result<()> {
    fs::set_permissions(path, PermissionsExt::from_mode(mode))
}
