//! The database presets, on the real servers.

use std::net::TcpStream;

use rustix::process::{Signal, kill_process};

use crate::environments::describe;
use crate::supervisor::on_each_runner;
use crate::world::eventually;

const DATABASES: [(&str, &str, &str); 3] = [
    (
        "postgres",
        r#"psql -qAt $CREW_DB_URL -c "create table if not exists t (v text); insert into t values ('$CREW_TICKET')""#,
        "psql -qAt $CREW_DB_URL -c 'select v from t'",
    ),
    (
        "redis",
        "redis-cli --no-auth-warning -u $CREW_DB_URL rpush t $CREW_TICKET",
        "redis-cli --no-auth-warning -u $CREW_DB_URL lrange t 0 -1",
    ),
    (
        "mysql",
        r#"MYSQL_PWD=$CREW_DB_PASSWORD mariadb -h $CREW_DB_HOST -P $CREW_DB_PORT -u $CREW_DB_USER $CREW_DB_DATABASE -e "create table if not exists t (v text); insert into t values ('$CREW_TICKET')""#,
        "MYSQL_PWD=$CREW_DB_PASSWORD mariadb -N -h $CREW_DB_HOST -P $CREW_DB_PORT -u $CREW_DB_USER $CREW_DB_DATABASE -e 'select v from t'",
    ),
];

fn two_tickets_have_their_own((preset, insert, select): (&str, &str, &str)) {
    on_each_runner(|world| {
        world.land(".groundcrew/setup.sh", insert);
        describe(&world, &format!("[services.db]\npreset = '{preset}'"));
        assert_eq!(
            [1, 2].map(|number| world.ask_agent(number, select)),
            ["HRD-1", "HRD-2"]
        );
        let [first, second] = [1, 2].map(|number| world.launched(number, 1).env);
        assert_ne!(first["CREW_DB_PASSWORD"], second["CREW_DB_PASSWORD"]);
        world.crew("interrupt HRD-1");
        world.crew("resume HRD-1");
        world.launched(1, 2);
        assert_eq!(
            world
                .crew_in(&world.home, &["exec", "HRD-1", "--", "sh", "-c", select])
                .exits(0)
                .stdout,
            "HRD-1\nHRD-1\n"
        );

        let is_listening = |env: &std::collections::BTreeMap<String, String>| {
            TcpStream::connect(format!("127.0.0.1:{}", env["CREW_DB_PORT"])).is_ok()
        };
        assert!(is_listening(&first));
        world
            .supervisors()
            .into_iter()
            .for_each(|pid| kill_process(pid, Signal::KILL).unwrap());
        eventually("everything to end", || {
            [1, 2]
                .iter()
                .all(|&number| world.processes(number, "") == 0)
                && !is_listening(&first)
                && !is_listening(&second)
        });
        world.crew("cleanup --all");
        assert_eq!(world.sh(&world.state_dir(), "find run -name data"), "");
    });
}

#[test]
fn postgres() {
    two_tickets_have_their_own(DATABASES[0]);
}

#[test]
fn redis() {
    two_tickets_have_their_own(DATABASES[1]);
}

#[test]
fn mysql() {
    two_tickets_have_their_own(DATABASES[2]);
}
