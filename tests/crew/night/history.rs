//! What is left of a run goes some time after its cleanup, and saved work never does.

use super::impatient;
use crate::world::{eventually, write};

#[test]
fn old_history_is_pruned_and_rescued_work_and_ticket_numbers_are_not() {
    let (mut world, _github) = impatient();
    world.config["sandbox"]["caches"] = serde_json::json!(["npm"]);
    for number in 1..=2 {
        world.crew("new Tidy");
        let worktree = world.dev.join(format!("acme/api-local-{number}"));
        eventually("its agent", || world.launches_in(&worktree).len() == 1);
        write(worktree.join("draft"), "work");
        world.sh(
            &worktree,
            "git init -q inner; git -C inner commit -qm Inner --allow-empty",
        );
        world.crew(&format!("cleanup LOCAL-{number} --force"));
    }
    world.sh(&world.home, "find . -name 'local-?.md' -delete");
    let count = |pattern: &str| {
        world.sh(
            &world.state_dir(),
            &format!("find . -path '{pattern}' | wc -l"),
        )
    };
    let kept = ["./run/*/transcript", "./cache/*npm", "./run/*/rescued"];
    let refs = world.sh(&world.clone, "git for-each-ref refs/crew");

    let age_by = |days: u32| {
        let update = "UPDATE events SET at = strftime('%Y-%m-%dT%H:%M:%SZ', at, ?1)";
        world
            .database()
            .execute(update, [format!("-{days} days")])
            .unwrap();
        world.crew("run");
    };
    age_by(29);
    assert_eq!(kept.map(count), ["2", "1", "2"]);
    age_by(2);
    assert_eq!(kept.map(count), ["0", "0", "2"]);

    let events: i64 = world
        .database()
        .query_row("SELECT count(*) FROM events", [], |row| row.get(0))
        .unwrap();
    assert_eq!(events, 1);
    assert!(!refs.is_empty() && refs == world.sh(&world.clone, "git for-each-ref refs/crew"));
    world.crew("new Tidy --queue").says("LOCAL-3");
}
