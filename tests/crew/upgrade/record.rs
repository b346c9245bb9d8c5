//! Makes a release's samples: plays the story with its binary, and keeps what that wrote, printed
//! and sent.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use rusqlite::Connection;
use rustix::process::{Pid, Signal};
use serde_json::Value;

use super::{RELEASES, ROOT, fields, story};
use crate::world::{World, eventually, installed, write};

/// The strings among a system call's arguments.
type Call = Vec<Vec<u8>>;

#[test]
#[ignore = "needs a release's binary; scripts/record-release runs it"]
fn needs_release_record_its_samples() {
    let binary = PathBuf::from(std::env::var_os("CREW_RELEASE_BINARY").unwrap());
    let folder = Path::new(RELEASES).join(std::env::var("CREW_RELEASE").unwrap());
    let traces = tempfile::tempdir().unwrap();
    let tracer = trace_this_process(traces.path());

    let (world, _github) = story::play(Some(&binary));
    let save = |name: &str, text: &str| write(folder.join(name), without_local_paths(&world, text));
    for (name, report) in story::reports(&world) {
        save(&format!("reports/{name}.json"), &format!("{report:#}\n"));
    }
    for name in ["board.json", "watcher.json"] {
        save(
            &format!("state/{name}"),
            &fs::read_to_string(story::board_folder(&world).join(name)).unwrap(),
        );
    }

    cut_a_start_short(&world);
    save(
        "state/crew.sql",
        &dump(&Connection::open(world.state_dir().join("crew.db")).unwrap()),
    );
    // The rest is a line for each subprocess.
    let log = world.sh(
        &world.state_dir(),
        r#"grep -v '"level":"debug"' groundcrew.log"#,
    );
    save("state/groundcrew.log", &format!("{log}\n"));

    stop(tracer);
    let threads = read_traces(traces.path());
    save(
        "messages.jsonl",
        &one_of_each_shape(
            &world,
            threads.iter().flat_map(|calls| messages(calls)).collect(),
        ),
    );
    save("commands.txt", &hidden_commands(&world, &threads));
}

/// Leaves LOCAL-1 `provisioning`, by killing its dispatcher during the fetch.
fn cut_a_start_short(world: &World) {
    world.install(
        "stuck-upload-pack",
        "#!/bin/sh\ntouch ~/fetching; exec sleep 20\n",
    );
    world.sh(
        &world.clone,
        "git config remote.origin.uploadpack stuck-upload-pack",
    );
    let _dispatcher = world.spawn("run --ticket LOCAL-1");
    eventually("the fetch", || world.home.join("fetching").exists());
}

fn without_local_paths(world: &World, text: &str) -> String {
    text.replace(world.root.to_str().unwrap(), ROOT)
        .replace(env!("CARGO_TARGET_TMPDIR"), "/build")
}

/// The database as SQL: its schema, every row, and its format.
fn dump(database: &Connection) -> String {
    let column = |query: &str| -> Vec<String> {
        database
            .prepare(query)
            .unwrap()
            .query_map([], |row| row.get(0))
            .unwrap()
            .map(Result::unwrap)
            .collect()
    };
    let own = "FROM sqlite_schema WHERE name NOT LIKE 'sqlite_%'";
    let mut statements = column(&format!("SELECT sql {own}"));
    for table in column(&format!("SELECT name {own} AND type = 'table'")) {
        let values = column(&format!(
            "SELECT 'quote(' || name || ')' FROM pragma_table_info('{table}')"
        ));
        let rows = column(&format!(
            "SELECT {} FROM {table} ORDER BY rowid",
            values.join(" || ', ' || ")
        ));
        statements.extend(
            rows.iter()
                .map(|row| format!("INSERT INTO {table} VALUES ({row})")),
        );
    }
    statements.extend(column(
        "SELECT 'PRAGMA user_version = ' || user_version FROM pragma_user_version",
    ));
    statements.join(";\n") + ";\n"
}

/// Has strace write what each thread of each descendant sends and starts to a file in `folder`.
fn trace_this_process(folder: &Path) -> Child {
    let tracer = Command::new(installed("strace"))
        .args([
            "-ff",
            "-qq",
            "-xx",
            "-s",
            "8000000",
            "-e",
            "trace=sendmsg,sendto,execve",
            "-e",
            "signal=none",
            "-o",
        ])
        .arg(folder.join("thread"))
        .args(["-p", &std::process::id().to_string()])
        .spawn()
        .unwrap();
    eventually("strace", || {
        !fs::read_to_string("/proc/thread-self/status")
            .unwrap()
            .contains("TracerPid:\t0\n")
    });
    tracer
}

fn stop(mut tracer: Child) {
    rustix::process::kill_process(Pid::from_child(&tracer), Signal::INT).unwrap();
    tracer.wait().unwrap();
}

/// For each thread, the strings that it gave to each system call.
fn read_traces(folder: &Path) -> Vec<Vec<Call>> {
    let bytes = |text: &str| {
        text.split("\\x")
            .skip(1)
            .map(|hex| u8::from_str_radix(hex, 16).unwrap())
            .collect()
    };
    let call = |line: &str| line.split('"').skip(1).step_by(2).map(bytes).collect();
    let traces = fs::read_dir(folder)
        .unwrap()
        .map(|trace| fs::read_to_string(trace.unwrap().path()).unwrap());
    traces
        .map(|trace| trace.lines().map(call).collect())
        .collect()
}

/// A message is sent as four bytes of length, and then that much JSON.
fn messages(calls: &[Call]) -> Vec<Value> {
    let sent: Vec<_> = calls.iter().filter_map(|call| call.first()).collect();
    let framed = sent
        .windows(2)
        .filter(|pair| *pair[0] == u32::try_from(pair[1].len()).unwrap().to_be_bytes());
    framed
        .filter_map(|pair| serde_json::from_slice(pair[1]).ok())
        .collect()
}

/// The arguments with which crew started itself, a line for each kind.
fn hidden_commands(world: &World, threads: &[Vec<Call>]) -> String {
    const HIDDEN: [&str; 7] = [
        "supervise",
        "keep",
        "publish",
        "attend",
        "pane",
        "token",
        "report",
    ];
    let mut lines = BTreeMap::new();
    for call in threads
        .iter()
        .flatten()
        .filter(|call| call.len() > 2 && call[0].ends_with(b"/crew"))
    {
        let words: Vec<_> = call[2..]
            .iter()
            .map(|word| String::from_utf8_lossy(word))
            .collect();
        if HIDDEN.contains(&&*words[0]) {
            let kind: Vec<_> = words.iter().filter(|word| !word.contains("hrd-")).collect();
            lines.insert(
                format!("{kind:?}"),
                without_local_paths(world, &shell_words::join(&words)) + "\n",
            );
        }
    }
    lines.into_values().collect()
}

/// Keeps the shortest of the messages that have the same fields and name the same variants.
fn one_of_each_shape(world: &World, mut messages: Vec<Value>) -> String {
    messages
        .iter_mut()
        .for_each(|message| clean_os_strings(world, message));
    messages.sort_by_cached_key(|message| message.to_string().len());
    let mut shapes = HashSet::new();
    let is_variant = |word: &&str| word.chars().all(|c| c.is_ascii_alphabetic());
    messages.retain(|message| {
        let variants: String = message.to_string().split('"').filter(is_variant).collect();
        let is_launch = message.get("cell").is_some() || message.get("Start").is_some();
        shapes.insert((fields(message, ""), (!is_launch).then_some(variants)))
    });
    let lines: BTreeSet<_> = messages
        .iter()
        .map(|message| format!("{message}\n"))
        .collect();
    lines.into_iter().collect()
}

/// An `OsString` is sent as its bytes, where [`without_local_paths`] cannot see it.
fn clean_os_strings(world: &World, value: &mut Value) {
    match value {
        Value::Object(table) if table.contains_key("Unix") => {
            let text =
                String::from_utf8(serde_json::from_value(table["Unix"].take()).unwrap()).unwrap();
            // Which files of `/etc` a sandbox hides differs from one machine to the next.
            let text = if text.starts_with("/etc/") {
                "/etc/file"
            } else {
                &text
            };
            table["Unix"] = without_local_paths(world, text).into_bytes().into();
        }
        Value::Object(table) => table
            .values_mut()
            .for_each(|inner| clean_os_strings(world, inner)),
        Value::Array(items) => items
            .iter_mut()
            .for_each(|inner| clean_os_strings(world, inner)),
        _ => {}
    }
}
