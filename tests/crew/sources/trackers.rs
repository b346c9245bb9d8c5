//! Each kind of source behind one face, so that a test can be run against them all.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::world::github::issues::WRITER;
use crate::world::github::{Github, USERS_TOKEN};
use crate::world::jira::{self, Jira};
use crate::world::linear::{API_KEY, Fault, Linear};
use crate::world::{World, write};

/// The words of a shell source and of a todo.txt, which the tests use too.
const STATUSES: [&str; 4] = ["todo", "in-progress", "in-review", "done"];

const NAMES: [&str; 4] = ["Todo", "In Progress", "In Review", "Done"];
const JIRA_NAMES: [&str; 4] = ["To Do", "In Progress", "In Review", "Done"];

/// Looks `word` up in `from`, and returns what `to` has in its place.
fn translate(word: &str, from: [&str; 4], to: [&'static str; 4]) -> &'static str {
    to[from.iter().position(|known| *known == word).unwrap()]
}

/// What a person does at a source.
pub trait Tracker {
    /// Adds a ticket that is ready for claude in acme/api, but for its `blocker`.
    fn add(&self, number: u32, blocker: Option<u32>);
    fn status(&self, number: u32) -> &'static str;
    fn set_status(&self, number: u32, status: &'static str);
    fn delete(&self, number: u32);
    fn set_down(&self, is_down: bool);
    /// Writes as a member of the team.
    fn comment(&self, number: u32, text: &str);
    /// Whether any comment on the ticket has these words.
    fn has_comment(&self, number: u32, words: &str) -> bool;
}

/// What else can happen at a source on the network.
pub trait Service: Tracker {
    fn limit_rate(&self, time: Duration);
    /// Returns the credential.
    fn revoke_credential(&self) -> &'static str;
    /// Moves a ticket to another team, project or repository.
    fn move_away(&self, number: u32);
    fn requests(&self) -> usize;
}

pub fn linear_projects(world: &mut World, _: &Github) -> Linear {
    world.linear.clone()
}

pub fn linear_everywhere(world: &mut World, _: &Github) -> Linear {
    world.use_sources(json!([{"kind": "linear"}]));
    world.linear.clone()
}

impl Tracker for Linear {
    fn add(&self, number: u32, blocker: Option<u32>) {
        self.add_with(number, |issue| {
            issue.relations.extend(blocker.map(|it| ("blocks", it)))
        });
    }

    fn status(&self, number: u32) -> &'static str {
        translate(self.state(number), NAMES, STATUSES)
    }

    fn set_status(&self, number: u32, status: &'static str) {
        self.set_state(number, translate(status, STATUSES, NAMES));
    }

    fn delete(&self, number: u32) {
        Linear::delete(self, number);
    }

    fn set_down(&self, is_down: bool) {
        self.fail(move |_, _| is_down.then_some(Fault::Status(503)));
    }

    fn comment(&self, number: u32, text: &str) {
        Linear::comment(self, number, "member", text);
    }

    fn has_comment(&self, _: u32, words: &str) -> bool {
        self.lock()
            .comments
            .iter()
            .any(|(_, it)| it["body"].to_string().contains(words))
    }
}

impl Service for Linear {
    fn limit_rate(&self, time: Duration) {
        let until = Instant::now() + time;
        self.fail(move |_, _| {
            until
                .checked_duration_since(Instant::now())
                .map(Fault::RateLimited)
        });
    }

    fn revoke_credential(&self) -> &'static str {
        self.lock().has_revoked_the_key = true;
        API_KEY
    }

    fn move_away(&self, number: u32) {
        self.edit(number, |issue| issue.team = "OPS");
    }

    fn requests(&self) -> usize {
        self.lock().asked.len()
    }
}

pub fn github_issues(world: &mut World, github: &Github) -> Github {
    world.use_sources(json!([{"kind": "github"}]));
    world.team = "API";
    github.clone()
}

impl Tracker for Github {
    fn add(&self, number: u32, blocker: Option<u32>) {
        let issues = &mut self.lock().issues;
        issues.open(number, WRITER, "Retry on a 503.");
        issues.change(number, |issue| issue.blockers.extend(blocker));
        issues.label(number, WRITER, "agent-claude");
    }

    fn status(&self, number: u32) -> &'static str {
        let issue = &self.lock().issues.by_number[&number];
        let own: Vec<_> = issue
            .labels
            .iter()
            .filter_map(|it| it.strip_prefix("crew:"))
            .collect();
        match own[..] {
            _ if issue.is_closed => "done",
            [] => "todo",
            [word] => translate(word, STATUSES, STATUSES),
            _ => "two at once",
        }
    }

    fn set_status(&self, number: u32, status: &'static str) {
        let issues = &mut self.lock().issues;
        issues.change(number, |issue| {
            issue.is_closed = status == "done";
            issue.labels.retain(|label| !label.starts_with("crew:"));
        });
        if status.starts_with("in-") {
            issues.label(number, WRITER, &format!("crew:{status}"));
        }
    }

    fn delete(&self, number: u32) {
        self.lock().issues.by_number.remove(&number);
    }

    fn set_down(&self, is_down: bool) {
        self.lock().is_down = is_down;
    }

    fn comment(&self, number: u32, text: &str) {
        self.lock().issues.comment(number, WRITER, text);
    }

    fn has_comment(&self, number: u32, words: &str) -> bool {
        has_words(&self.lock().issues.comments, number, words)
    }
}

fn has_words(comments: &[(u32, Value)], number: u32, words: &str) -> bool {
    comments
        .iter()
        .any(|(on, it)| *on == number && it["body"].to_string().contains(words))
}

impl Service for Github {
    fn limit_rate(&self, time: Duration) {
        self.lock().limited_until = Some(chrono::Utc::now() + time);
    }

    fn revoke_credential(&self) -> &'static str {
        self.lock().has_revoked_the_token = true;
        USERS_TOKEN
    }

    fn move_away(&self, number: u32) {
        self.lock()
            .issues
            .change(number, |issue| issue.is_transferred = true);
    }

    fn requests(&self) -> usize {
        let is_for_issues = |name: &str| name.starts_with('/') || name == "IssueHistory";
        self.lock()
            .asked
            .iter()
            .filter(|it| is_for_issues(&it.name))
            .count()
    }
}

pub fn jira_cloud(world: &mut World, _: &Github) -> Jira {
    let jira = Jira::start(true);
    world.use_sources(json!([{"kind": "jira", "url": jira.address(), "email": jira::EMAIL}]));
    world.set_env("JIRA_API_TOKEN", jira::TOKEN);
    jira
}

pub fn jira_datacenter(world: &mut World, _: &Github) -> Jira {
    let jira = Jira::start(false);
    world.use_sources(json!([{"kind": "jira", "url": jira.address()}]));
    world.set_env("JIRA_API_TOKEN", jira::TOKEN);
    jira
}

impl Tracker for Jira {
    fn add(&self, number: u32, blocker: Option<u32>) {
        self.lock().add(number).blockers.extend(blocker);
    }

    fn status(&self, number: u32) -> &'static str {
        translate(self.lock().issues[&number].status, JIRA_NAMES, STATUSES)
    }

    fn set_status(&self, number: u32, status: &'static str) {
        self.lock().change(number).status = translate(status, STATUSES, JIRA_NAMES);
    }

    fn delete(&self, number: u32) {
        self.lock().issues.remove(&number);
    }

    fn set_down(&self, is_down: bool) {
        self.lock().is_down = is_down;
    }

    fn comment(&self, number: u32, text: &str) {
        let mut site = self.lock();
        let body = site.rich_text(text);
        site.comment(number, "atlassian", body);
    }

    fn has_comment(&self, number: u32, words: &str) -> bool {
        has_words(&self.lock().comments, number, words)
    }
}

impl Service for Jira {
    fn limit_rate(&self, time: Duration) {
        self.lock().limited_until = Some(Instant::now() + time);
    }

    fn revoke_credential(&self) -> &'static str {
        self.lock().has_revoked_the_token = true;
        jira::TOKEN
    }

    fn move_away(&self, number: u32) {
        self.lock().change(number).key = format!("OPS-{number}");
    }

    fn requests(&self) -> usize {
        self.lock().exchanges.len()
    }
}

/// Prints a task for each file in the folder. A file has a status, and then the id of any blocker.
const LIST_TASKS: &str = r#"test ! -e ../down || { echo 'the tracker is down' >&2; exit 1; }
printf '['
for id in hrd-*; do
    test -e "$id" || continue
    { read -r status; read -r blocker; } < "$id"
    test -z "$blocker" || { read -r its < "$blocker"; blocker="{\"id\": \"$blocker\", \"title\": \"\", \"status\": \"$its\"}"; }
    printf '%s{"id": "%s", "title": "A task", "description": "Retry.", "status": "%s", "repository": "acme/api",
        "agent": "claude", "assignee": "dev", "updatedAt": "2026-01-01T00:00:00Z", "blockers": [%s], "sourceRef": {}}' \
        "$comma" "$id" "$status" "$blocker"
    comma=,
done
echo ']'"#;

/// The folder of a shell source's tasks.
pub struct Scripted(PathBuf);

pub fn shell(world: &mut World, _: &Github) -> Scripted {
    let folder = world.root.join("tracker/tasks");
    fs::create_dir_all(&folder).unwrap();
    let mark = |status: &str| format!("sed -i '1s/.*/{status}/' ${{id}}");
    let commands = json!({
        "listTasks": LIST_TASKS,
        "markInProgress": mark("in-progress"),
        "markInReview": mark("in-review"),
        "markDone": mark("done"),
    });
    world.use_sources(
        json!([{"kind": "shell", "name": "ops", "cwd": folder, "commands": commands}]),
    );
    Scripted(folder)
}

impl Scripted {
    fn file(&self, number: u32) -> PathBuf {
        self.0.join(format!("hrd-{number}"))
    }
}

impl Tracker for Scripted {
    fn add(&self, number: u32, blocker: Option<u32>) {
        let blocker = blocker.map(|it| format!("hrd-{it}")).unwrap_or_default();
        write(self.file(number), format!("todo\n{blocker}\n"));
    }

    fn status(&self, number: u32) -> &'static str {
        translate(
            read(self.file(number)).lines().next().unwrap(),
            STATUSES,
            STATUSES,
        )
    }

    fn set_status(&self, number: u32, status: &'static str) {
        let text = read(self.file(number)).replacen(self.status(number), status, 1);
        write(self.file(number), text);
    }

    fn delete(&self, number: u32) {
        fs::remove_file(self.file(number)).unwrap();
    }

    fn set_down(&self, is_down: bool) {
        let mark = self.0.with_file_name("down");
        if is_down {
            write(mark, "")
        } else {
            fs::remove_file(mark).unwrap()
        }
    }

    fn comment(&self, _: u32, _: &str) {
        panic!("a shell source has no comments");
    }

    fn has_comment(&self, _: u32, _: &str) -> bool {
        panic!("a shell source has no comments");
    }
}

fn read(path: PathBuf) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

fn append(path: PathBuf, line: &str) {
    write(&path, read(path.clone()) + line + "\n");
}

/// Puts a link to itself in the place of `path`, which no account can read, or takes that away.
fn set_unreadable(path: &std::path::Path, is_unreadable: bool) {
    let aside = path.with_added_extension("aside");
    if is_unreadable {
        fs::rename(path, aside).unwrap();
        std::os::unix::fs::symlink(path, path).unwrap();
    } else {
        fs::remove_file(path).unwrap();
        fs::rename(aside, path).unwrap();
    }
}

/// The path of a todo.txt.
pub struct TodoFile(pub PathBuf);

pub fn todo_txt(world: &mut World, _: &Github) -> TodoFile {
    world.use_sources(json!([{"kind": "todo-txt", "defaultRepository": "acme/api"}]));
    TodoFile(world.root.join("todo.txt"))
}

impl TodoFile {
    fn line(&self, number: u32) -> String {
        let text = read(self.0.clone());
        let id = format!(" id:hrd-{number} ");
        format!(
            "{}\n",
            text.lines().find(|line| line.contains(&id)).unwrap()
        )
    }

    fn replace_line(&self, number: u32, new: &str) {
        write(
            &self.0,
            read(self.0.clone()).replace(&self.line(number), new),
        );
    }

    fn comments_file(&self, number: u32) -> PathBuf {
        self.0
            .with_file_name(format!(".tasks/hrd-{number}.comments.md"))
    }
}

impl Tracker for TodoFile {
    fn add(&self, number: u32, blocker: Option<u32>) {
        let blocker = blocker
            .map(|it| format!("dep:hrd-{it} "))
            .unwrap_or_default();
        append(
            self.0.clone(),
            &format!("Retry id:hrd-{number} agent:claude {blocker}status:todo"),
        );
    }

    fn status(&self, number: u32) -> &'static str {
        translate(
            self.line(number).trim().rsplit(':').next().unwrap(),
            STATUSES,
            STATUSES,
        )
    }

    fn set_status(&self, number: u32, status: &'static str) {
        self.replace_line(
            number,
            &self.line(number).replace(self.status(number), status),
        );
    }

    fn delete(&self, number: u32) {
        self.replace_line(number, "");
    }

    fn set_down(&self, is_down: bool) {
        set_unreadable(&self.0, is_down);
    }

    fn comment(&self, number: u32, text: &str) {
        append(self.comments_file(number), text);
    }

    fn has_comment(&self, number: u32, words: &str) -> bool {
        read(self.comments_file(number)).contains(words)
    }
}

/// The folder of the local tickets.
pub struct LocalFolder(PathBuf);

pub fn local(world: &mut World, _: &Github) -> LocalFolder {
    let folder = world.root.join("tickets");
    world.use_sources(json!([]));
    world.config["localTickets"]["dir"] = json!(folder);
    world.team = "LOCAL";
    LocalFolder(folder)
}

impl LocalFolder {
    fn file(&self, number: u32) -> PathBuf {
        self.0.join(format!("local-{number}.md"))
    }
}

impl Tracker for LocalFolder {
    fn add(&self, number: u32, blocker: Option<u32>) {
        let blocker = blocker.map(|it| format!("LOCAL-{it}")).unwrap_or_default();
        let front = format!("status: Todo\nlabels: [agent-claude]\nblockers: [{blocker}]");
        write(
            self.file(number),
            format!("---\n{front}\n---\nRetry in acme/api\n"),
        );
    }

    fn status(&self, number: u32) -> &'static str {
        let text = read(self.file(number));
        let name = text.lines().find_map(|line| line.strip_prefix("status: "));
        translate(name.unwrap(), NAMES, STATUSES)
    }

    fn set_status(&self, number: u32, status: &'static str) {
        let name = |word| translate(word, STATUSES, NAMES);
        let text = read(self.file(number)).replacen(name(self.status(number)), name(status), 1);
        write(self.file(number), text);
    }

    fn delete(&self, number: u32) {
        fs::remove_file(self.file(number)).unwrap();
    }

    fn set_down(&self, is_down: bool) {
        set_unreadable(&self.0, is_down);
    }

    fn comment(&self, number: u32, text: &str) {
        append(self.file(number), text);
    }

    fn has_comment(&self, number: u32, words: &str) -> bool {
        read(self.file(number)).contains(words)
    }
}
