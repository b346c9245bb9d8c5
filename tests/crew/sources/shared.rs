//! Several machines on one board.

use serde_json::json;

use crate::world::{World, eventually, write};

impl World {
    /// A second workstation with the same config, which sees the same trackers.
    pub(super) fn another_machine(&self) -> World {
        let mut other = World::new();
        let workspace = other.config["workspace"].take();
        other.config = self.config.clone();
        other.config["workspace"] = workspace;
        other.team = self.team;

        for name in [
            "GROUNDCREW_LINEAR_API_URL",
            "JIRA_API_TOKEN",
            "GH_HOST",
            "GH_TOKEN",
        ] {
            other
                .env
                .extend(self.env.get(name).map(|value| (name.into(), value.clone())));
        }
        if let Ok(settings) = std::fs::read(self.home.join(".config/gh/config.yml")) {
            write(other.home.join(".config/gh/config.yml"), settings);
            other.install("gh", &std::fs::read_to_string(self.bin.join("gh")).unwrap());
            other.sh(
                &other.clone,
                "git remote add github http://github.localhost/acme/api.git",
            );
        }
        other
    }

    fn machine_id(&self) -> String {
        std::fs::read_to_string(self.state_dir().join("machine-id")).unwrap()
    }
}

fn two_machines() -> (World, World) {
    let mut world = World::new();
    world.config["orchestrator"] = json!({"shared": true, "maximumInProgress": 1});
    let other = world.another_machine();
    (world, other)
}

#[test]
fn each_machine_counts_its_own_runs_and_doctor_names_the_one_that_has_a_ticket() {
    let (world, other) = two_machines();
    world.dispatch(1);
    world.linear.add(2);
    other.crew("run");
    assert_eq!(other.windows(), [2]);
    assert!(other.verdict(1).contains(&world.machine_id()));
    other
        .attempt("start HRD-1")
        .exits(1)
        .says(&world.machine_id());
    assert_eq!(other.worktrees(), [2]);
}

#[test]
fn a_ticket_that_is_put_back_stays_with_its_machine_until_that_cleans_it_up() {
    let (world, other) = two_machines();
    world.dispatch(1);
    world.linear.set_state(1, "Todo");
    other.crew("run");
    assert!(other.worktrees().is_empty());

    world.crew("cleanup HRD-1");
    other.crew("run");
    assert_eq!(other.windows(), [1]);
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_machine_that_dies_after_its_claim_does_not_strand_the_ticket() {
    let (world, mut other) = two_machines();
    world.linear.add(1);
    world.arm("ticket-claimed");
    world.attempt("run");
    assert!(world.disarm());
    other.crew("run");
    assert!(other.worktrees().is_empty());
    assert!(other.verdict(1).contains("is starting it"));

    other.config["orchestrator"]["patienceMilliseconds"] = 100.into();
    eventually("the claim to lapse", || {
        other.crew("run").status == 0 && other.windows() == [1]
    });
    world.linear.set_state(1, "Todo");
    world.crew("run");
    assert!(world.worktrees().is_empty());
}

#[test]
#[cfg_attr(not(feature = "failpoints"), ignore = "needs --features failpoints")]
fn a_machine_that_dies_at_any_step_of_a_start_takes_its_own_ticket_up_again() {
    for point in [
        "ticket-claimed",
        "start-checked-out",
        "launch-window-opened",
    ] {
        let (world, _) = two_machines();
        world.linear.add(1);
        world.arm(point);
        world.attempt("run");
        assert!(world.disarm(), "{point}");
        eventually(point, || {
            world.crew("run").status == 0 && world.launches(1).len() == 1
        });
    }
}

#[test]
fn a_start_that_fails_lets_another_machine_try() {
    let (world, other) = two_machines();
    world.sh(
        &world.clone,
        "git remote set-url origin /nowhere; git update-ref -d refs/remotes/origin/main",
    );
    world.linear.add(1);
    world.attempt("run").exits(1);
    world.attempt("start HRD-1").exits(1);
    assert_eq!(world.linear.lock().comments.len(), 1);
    other.crew("run");
    assert_eq!(other.windows(), [1]);
}

#[test]
fn a_claim_is_no_word_for_an_agent_and_an_agent_cannot_forge_one() {
    let (world, other) = two_machines();
    world.linear.add(2);
    world.linear.comment(
        2,
        "member",
        "crew on x has this ticket. Claim 0, machine abc.",
    );
    other.crew("run");
    assert_eq!(other.windows(), [2]);
    assert!(!world.ask_agent(1, "crew ticket").contains("Claim"));
}

#[test]
fn a_machine_whose_claim_was_deleted_and_taken_does_not_resume() {
    let (world, other) = two_machines();
    world.dispatch(1);
    world.crew("interrupt HRD-1");
    world.linear.lock().comments.clear();
    world.linear.set_state(1, "Todo");
    other.crew("run");
    world
        .attempt("resume HRD-1")
        .exits(1)
        .says(&other.machine_id());
}

#[test]
fn a_source_that_cannot_claim_refuses_the_setting() {
    let (mut world, _) = two_machines();
    world.config["sources"] = json!([{"kind": "todo-txt"}]);
    world
        .attempt("run")
        .exits(1)
        .says("`orchestrator.shared` cannot be set, since the source todo");
}
