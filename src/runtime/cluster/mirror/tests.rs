//! Tests of mirroring, between two folders that stand for the host and the job.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::TempDir;

use super::batch::{self, Change};

use super::*;
use crate::adapters::runner::swarm::layout::TreeKind;
use crate::sys::files;

struct Sides {
    root: TempDir,
    host: Mirror,
    job: Mirror,
    left_out: BTreeSet<PathBuf>,
}

impl Sides {
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let [host, job] = ["host", "job"].map(|name| root.path().join(name));
        for folder in [&host, &job] {
            fs::create_dir(folder).unwrap();
        }
        files::write(&root.path().join("outside/key"), "private").unwrap();

        let tree = Tree {
            nested: vec![".git".into()],
            ..Tree::new(&host, &job, TreeKind::Worktree)
        };
        Self {
            host: Mirror::new(&tree, &host),
            job: Mirror::new(&tree, &job)
                .appending()
                .saving_edits_in(root.path().join("saved")),
            left_out: BTreeSet::new(),
            root,
        }
    }

    fn path(&self, path: &str) -> PathBuf {
        self.root.path().join(path)
    }

    fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    fn push(&mut self) -> Vec<u8> {
        let mut batch = Vec::new();
        let updates = self
            .host
            .updates(&self.host.scan(|_| false).unwrap(), &BTreeSet::new());
        let sent = self.host.send(updates, &mut batch).unwrap();
        self.job
            .apply(&mut batch.as_slice(), OnConflict::Replace)
            .unwrap();
        self.host.settle(sent);
        batch
    }

    /// Returns the batch, unless the host has kept a change of its own.
    fn pull(&mut self) -> Option<Vec<u8>> {
        let mut batch = Vec::new();
        let listing = self.job.scan(|path| self.left_out.contains(path)).unwrap();
        let sent = self
            .job
            .send(self.job.updates(&listing, &self.left_out), &mut batch)
            .unwrap();
        self.take_in(&batch).unwrap().is_none().then(|| {
            self.job.settle(sent);
            batch
        })
    }

    fn take_in(&mut self, batch: &[u8]) -> Result<Option<PathBuf>> {
        self.host.check(&mut &*batch)?;
        self.host.apply(&mut &*batch, OnConflict::Keep)
    }

    fn contents(&self, side: &str) -> Vec<(PathBuf, bool, Vec<u8>)> {
        let top = self.path(side);
        let describe = |(path, stamp): (PathBuf, Stamp)| {
            let content = match stamp.kind {
                EntryKind::Folder => b"folder".into(),
                EntryKind::File => fs::read(top.join(&path)).unwrap(),
                EntryKind::Link => fs::read_link(top.join(&path))
                    .unwrap()
                    .into_os_string()
                    .into_encoded_bytes(),
            };
            (path, stamp.mode & 0o100 != 0, content)
        };
        scan::scan(&top, |_| false)
            .unwrap()
            .into_iter()
            .map(describe)
            .collect()
    }

    /// Does one of five things at a path, after making the way there.
    fn edit(&self, path: &str, what: u8) {
        let path = self.path(path);
        for above in path
            .ancestors()
            .skip(1)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
        {
            if above.is_symlink() || !above.is_dir() {
                files::remove(above).unwrap();
                fs::create_dir(above).unwrap();
            }
        }

        files::remove(&path).unwrap();
        match what % 5 {
            0 => fs::create_dir(path).unwrap(),
            1 => symlink(self.path("outside"), path).unwrap(),
            2 => {}
            _ => {
                fs::write(&path, vec![what; what.into()]).unwrap();
                fs::set_permissions(
                    path,
                    PermissionsExt::from_mode(0o600 | u32::from(what % 2) << 6),
                )
                .unwrap();
            }
        }
    }
}

fn batch_of(changes: &[(&str, Change)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (path, change) in changes {
        batch::write_change(&mut bytes, path.as_ref(), change).unwrap();
        if let Change::File { .. } = change {
            batch::write_content(&mut bytes, &b"planted"[..], |_| {}).unwrap();
        }
    }
    batch::write_end(&mut bytes).unwrap();
    bytes
}

const FILE: Change = Change::File {
    mode: 0o4755,
    modified: u64::MAX,
    offset: 0,
};

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_sides_end_up_alike_whatever_both_do(
        steps in prop::collection::vec(("(host|job)(/[ab]){1,3}", any::<u8>(), 0..6), 1..14),
    ) {
        let mut sides = Sides::new();
        for (path, what, then) in steps {
            sides.edit(&path, what);
            match then {
                0 => drop(sides.push()),
                1 => drop(sides.pull()),
                _ => {}
            }
        }

        for _ in 0..3 {
            sides.push();
            sides.pull();
        }
        prop_assert_eq!(sides.contents("host"), sides.contents("job"));
        prop_assert_eq!(sides.contents("outside"), [("key".into(), false, b"private".into())]);
    }

    #[test]
    fn no_bytes_from_a_job_cause_a_panic(start in 0..6_u8, rest in prop::collection::vec(0..4_u8, 0..60)) {
        let mut sides = Sides::new();
        let _ = sides.take_in(&[&[start, 0, 1, b'a'], &rest[..]].concat());
        prop_assert_eq!(sides.read("outside/key"), "private");
    }
}

#[test]
fn the_hosts_edit_stands_and_the_jobs_other_work_still_comes_back() {
    let mut sides = Sides::new();
    sides.write("host/both", "first");
    sides.write("host/dropped/old", "old");
    sides.push();

    sides.write("host/both", "a person's");
    files::remove(&sides.path("host/dropped")).unwrap();
    sides.write("job/both", "the agent's");
    sides.write("job/dropped/new", "new");
    assert!(sides.pull().is_none());

    sides.push();
    assert!(sides.pull().is_some());
    assert_eq!(
        [sides.read("job/both"), sides.read("host/dropped/new")],
        ["a person's", "new"]
    );
    assert_eq!(sides.read("saved/both"), "the agent's");
    assert_eq!(sides.contents("saved").len(), 1);
    assert_eq!(sides.contents("host"), sides.contents("job"));
}

#[test]
fn a_batch_with_a_path_that_is_not_allowed_is_refused_whole() {
    let long = "a/".repeat(3000) + "a";
    for path in [
        "../outside/key",
        "/etc/passwd",
        "a/../../outside/key",
        "",
        "a//b",
        ".",
        ".git",
        ".GIT/config",
        "a\0b",
        &long,
    ] {
        let mut sides = Sides::new();
        let refused = sides.take_in(&batch_of(&[("harmless", FILE), (path, FILE)]));
        assert!(
            refused.unwrap_err().to_string().contains("not allowed"),
            "{path}"
        );
        assert_eq!(sides.contents("host"), []);
    }

    let whole = batch_of(&[("first", FILE), ("second", FILE)]);
    let mut sides = Sides::new();
    assert!(sides.take_in(&whole[..whole.len() - 1]).is_err());
    assert_eq!(sides.contents("host"), []);
}

#[test]
fn nothing_is_written_read_or_removed_through_a_link() {
    let mut sides = Sides::new();
    let link = |target: &str| Change::Link {
        target: sides.path(target),
    };
    let append = Change::File {
        mode: 0o644,
        modified: 0,
        offset: 1,
    };
    let changes = [
        ("out", link("outside")),
        ("key", link("outside/key")),
        ("out/key", FILE),
        ("out/new", FILE),
        ("out/key", Change::Removed),
        ("key", append),
        ("plain", FILE),
    ];
    sides.take_in(&batch_of(&changes)).unwrap();
    assert_eq!(
        sides.contents("outside"),
        [("key".into(), false, b"private".into())]
    );
    assert_eq!(
        sides
            .path("host/plain")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o7777,
        0o755
    );

    // A folder becomes a link between the listing and the reading.
    sides.write("host/swapped/key", "public");
    let updates = sides
        .host
        .updates(&sides.host.scan(|_| false).unwrap(), &BTreeSet::new());
    sides.edit("host/swapped", 1);
    let mut batch = Vec::new();
    sides.host.send(updates, &mut batch).unwrap();
    assert!(!String::from_utf8_lossy(&batch).contains("private"));
}

#[test]
fn only_the_end_of_a_file_that_has_grown_is_sent() {
    let mut sides = Sides::new();
    let start = "said\n".repeat(50_000);
    for (content, is_sent_whole) in [
        (start.clone(), true),
        (format!("{start}more\n"), false),
        (format!("SAID\n{start}more\n"), true),
    ] {
        sides.write("job/talk", &content);
        assert_eq!(sides.pull().unwrap().len() > 1000, is_sent_whole);
        assert!(sides.read("host/talk") == content);
    }
}

#[test]
fn a_folder_that_comes_to_stay_in_the_job_is_taken_back_but_for_what_the_host_gave() {
    let mut sides = Sides::new();
    sides.write("host/data/copied", "a person's");
    sides.push();
    sides.write("job/data/made", "");
    sides.write("job/node_modules/half", "");
    sides.pull();

    sides.left_out = ["data".into(), "node_modules".into()].into();
    sides.pull();
    let paths: Vec<_> = sides
        .contents("host")
        .into_iter()
        .map(|(path, ..)| path)
        .collect();
    assert_eq!(paths, ["data", "data/copied"].map(PathBuf::from));
    sides.push();
    assert!(sides.path("job/node_modules/half").exists());
}

#[test]
fn what_is_locked_is_not_taken_for_removed_and_holds_up_nothing_else() {
    let mut sides = Sides::new();
    sides.write("job/docs/old", "old");
    sides.pull();

    sides.write("job/docs/deep/new", "new");
    sides.write("job/other", "other");
    for (path, mode) in [("docs/deep/new", 0), ("docs/deep", 0), ("docs", 0o644)] {
        let path = sides.path("job").join(path);
        fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }
    sides.pull();
    assert_eq!(sides.read("host/docs/old"), "old");
    assert_eq!(sides.read("host/other"), "other");
    assert!(!sides.path("host/docs/deep").exists());

    sides.job.unlock(|_| false);
    sides.pull();
    assert_eq!(sides.read("host/docs/deep/new"), "new");
}

#[test]
fn paths_that_would_fill_the_hosts_memory_are_refused() {
    let deep = ["a".repeat(199).as_str(); 19].join("/");
    let count = batch::MOST_PATH_BYTES / deep.len();
    let mut bytes = Vec::new();
    for number in 0..count {
        let path = format!("{deep}/{number}");
        batch::write_change(&mut bytes, path.as_ref(), &Change::Folder { mode: 0o700 }).unwrap();
    }
    batch::write_end(&mut bytes).unwrap();

    let error = Sides::new().take_in(&bytes).unwrap_err();
    assert_eq!(error.to_string(), "it has too many files");
}

#[test]
fn what_was_applied_of_a_batch_that_was_never_confirmed_can_still_be_undone() {
    let mut sides = Sides::new();
    sides.edit("job/folder", 0);
    sides.pull();

    sides.write("host/both", "a person's");
    sides.write("job/both", "the agent's");
    sides.write("job/fleeting", "");
    sides.edit("job/folder", 2);
    assert!(sides.pull().is_none());

    sides.edit("job/fleeting", 2);
    sides.edit("job/folder", 0);
    sides.push();
    sides.pull();
    assert_eq!(sides.contents("host"), sides.contents("job"));
}
