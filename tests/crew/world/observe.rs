//! What a test can see of a world, from outside crew.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use rustix::process::Pid;

use super::{World, eventually};

/// Programs that a test either stands in for or needs to be absent.
const STOOD_IN_FOR: [&str; 8] = [
    "gh",
    "codexbar",
    "claude",
    "codex",
    "sbx",
    "cmux",
    "safehouse",
    "crew",
];

pub struct Launch {
    pub agent: String,
    /// The arguments before the prompt, joined by spaces.
    pub flags: String,
    pub prompt: String,
    pub env: BTreeMap<String, String>,
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

/// The system's folders of programs. One that has a real `gh` or the like is replaced by links to
/// the rest of it.
pub fn system_path() -> String {
    let without_real_ones = |folder: &Path| {
        if !STOOD_IN_FOR.iter().any(|name| folder.join(name).exists()) {
            return folder.to_owned();
        }
        let shared =
            Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder.to_str().unwrap().replace('/', "-"));
        static LINKED: std::sync::Mutex<Vec<PathBuf>> = std::sync::Mutex::new(Vec::new());
        let mut linked = LINKED.lock().unwrap();
        if !linked.contains(&shared) {
            fs::create_dir_all(&shared).unwrap();
            for program in entries(folder)
                .iter()
                .filter(|path| !STOOD_IN_FOR.iter().any(|name| path.ends_with(name)))
            {
                let _ =
                    std::os::unix::fs::symlink(program, shared.join(program.file_name().unwrap()));
            }
            linked.push(shared.clone());
        }
        shared
    };
    let folders = ["/opt/homebrew/bin", "/usr/local/bin", "/usr/bin", "/bin"]
        .map(Path::new)
        .into_iter();
    let folders = folders
        .filter(|folder| folder.is_dir() && !folder.is_symlink())
        .map(without_real_ones);
    std::env::join_paths(folders)
        .unwrap()
        .into_string()
        .unwrap()
}

impl World {
    pub fn state_dir(&self) -> PathBuf {
        self.home.join(".local/state/groundcrew")
    }

    pub fn id(&self, number: u32) -> String {
        format!("{}-{number}", self.team)
    }

    pub fn worktree(&self, number: u32) -> PathBuf {
        self.dev
            .join(format!("acme/api-{}", self.id(number).to_lowercase()))
    }

    pub fn branch(&self, number: u32) -> String {
        format!(
            "{}-{}",
            self.said(self.command("id").arg("-un")).stdout.trim(),
            self.id(number).to_lowercase()
        )
    }

    pub fn worktrees(&self) -> Vec<u32> {
        let team = format!("-{}-", self.team.to_lowercase());
        let number = |path: &PathBuf| path.to_str()?.rsplit_once(&team)?.1.parse().ok();
        let mut numbers: Vec<u32> = entries(&self.dev.join("acme"))
            .iter()
            .filter_map(number)
            .collect();
        numbers.sort_unstable();
        numbers
    }

    /// The tickets that have a live window.
    pub fn windows(&self) -> Vec<u32> {
        let listing = self
            .tmux(&["list-windows", "-t", "=groundcrew", "-F", "#{pane_dead} #W"])
            .stdout;
        let start = format!("0 {}-", self.team.to_lowercase());
        let mut numbers: Vec<u32> = listing
            .lines()
            .filter_map(|line| line.strip_prefix(&start)?.parse().ok())
            .collect();
        numbers.sort_unstable();
        numbers
    }

    pub fn screen(&self, window: &str) -> String {
        self.tmux(&[
            "capture-pane",
            "-p",
            "-t",
            &format!("=groundcrew:={window}"),
        ])
        .stdout
    }

    pub fn launches_in(&self, worktree: &Path) -> Vec<Launch> {
        let read = |record: &Path, name: &str| {
            String::from_utf8_lossy(&fs::read(record.join(name)).unwrap()).into_owned()
        };
        let launch = |record: &PathBuf| Launch {
            agent: read(record, "name").trim().into(),
            flags: read(record, "flags").trim().replace('\n', " "),
            prompt: read(record, "prompt"),
            env: read(record, "env")
                .split('\0')
                .filter_map(|pair| pair.split_once('='))
                .map(|(a, b)| (a.into(), b.into()))
                .collect(),
        };
        entries(&worktree.join(".agent"))
            .iter()
            .filter(|path| path.extension().is_some_and(|it| it == "launch"))
            // From a cluster its files arrive one by one, with this one last.
            .filter(|path| path.join("prompt").exists())
            .map(launch)
            .collect()
    }

    pub fn launches(&self, number: u32) -> Vec<Launch> {
        self.launches_in(&self.worktree(number))
    }

    /// Waits for a ticket's `nth` launch, counting from one.
    #[track_caller]
    pub fn launched(&self, number: u32, nth: usize) -> Launch {
        eventually(&format!("launch {nth} of {}", self.id(number)), || {
            self.launches(number).len() >= nth
        });
        self.launches(number).swap_remove(nth - 1)
    }

    /// Waits for the agent or the hook to finish a line in `.agent/<name>`.
    #[track_caller]
    pub fn note(&self, number: u32, name: &str) -> String {
        let read = || {
            fs::read_to_string(self.worktree(number).join(".agent").join(name)).unwrap_or_default()
        };
        eventually(&format!("the note {name}"), || read().ends_with('\n'));
        read().trim().into()
    }

    /// Doctor's last line, without its arrow. Its exit status is checked against it.
    #[track_caller]
    pub fn verdict_of(&self, arguments: &str) -> String {
        let said = self.attempt(&format!("doctor --ticket {arguments}"));
        let verdict = said
            .stdout
            .lines()
            .last()
            .and_then(|line| line.strip_prefix("→ "))
            .unwrap_or_else(|| panic!("{}", said.all()));
        let is_good = ["would be", "pr-open", "pr-merged"]
            .iter()
            .any(|start| verdict.starts_with(start));
        assert_eq!(said.status, i32::from(!is_good), "{}", said.all());
        verdict.into()
    }

    #[track_caller]
    pub fn verdict(&self, number: u32) -> String {
        self.verdict_of(&self.id(number))
    }

    #[track_caller]
    pub fn assert_verdict(&self, number: u32, start: &str) {
        let verdict = self.verdict(number);
        assert!(verdict.starts_with(start), "{verdict}");
    }

    #[track_caller]
    pub fn await_verdict(&self, number: u32, start: &str) {
        eventually(start, || self.verdict(number).starts_with(start));
    }

    /// Waits until doctor's report has these words.
    #[track_caller]
    pub fn await_report(&self, number: u32, words: &str) {
        eventually(words, || {
            self.attempt(&format!("doctor --ticket {}", self.id(number)))
                .stdout
                .contains(words)
        });
    }

    /// The files outside `.agent/` that hold `text`.
    pub fn files_holding(&self, text: &str) -> Vec<String> {
        let said = self.said(
            self.command("grep")
                .args(["-rlaF", "-D", "skip", "--exclude-dir=.agent", "--", text])
                .arg(&self.root),
        );
        assert!(
            said.status < 2
                || said
                    .stderr
                    .lines()
                    .all(|line| line.contains("No such file")),
            "{}",
            said.stderr
        );
        said.stdout.lines().map(str::to_owned).collect()
    }

    /// This world's supervisors, which are found by the folder in their arguments.
    pub fn supervisors(&self) -> Vec<Pid> {
        let listing = self
            .said(self.command("ps").args(["-axww", "-o", "pid=,args="]))
            .stdout;
        let mine = format!(" supervise {}/", self.root.display());
        let is_supervisor = |line: &&str| line.contains(&mine) && !line.contains("tmux");
        listing
            .lines()
            .filter(is_supervisor)
            .filter_map(|line| Pid::from_raw(line.split_whitespace().next()?.parse().ok()?))
            .collect()
    }

    /// How many processes carry the mark of one of a ticket's runs, with the given command line.
    pub fn processes(&self, number: u32, command: &str) -> usize {
        let runs = entries(&self.state_dir().join("run"))
            .into_iter()
            .map(|path| path.file_name().unwrap().to_str().unwrap().to_owned());
        let marks: Vec<_> = runs
            .filter(|id| id.starts_with(&format!("{}-", self.id(number).to_lowercase())))
            .map(|id| format!("CREW_RUN={id}"))
            .collect();
        let flags = if cfg!(target_os = "linux") {
            "axwwe"
        } else {
            "-axwwE"
        };
        let listing = self
            .said(self.command("ps").args([flags, "-o", "args="]))
            .stdout;
        listing
            .lines()
            .filter(|line| {
                line.starts_with(command) && marks.iter().any(|mark| line.contains(mark))
            })
            .count()
    }

    /// How many agents of a ticket are alive and have finished what they were told to do.
    pub fn agents(&self, number: u32) -> usize {
        self.processes(number, "sleep 600")
    }
}
