//! Keeps a run's copies of the user's logins current for as long as its agent lives.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::Value;

use super::Login;
use crate::error::{Error, Result};
use crate::output::log;
use crate::sys::paths::{self, RunDir};
use crate::sys::process::{Command, tree};
use crate::sys::untrusted_dir::UntrustedDir;
use crate::sys::wait;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);

/// How long an agent's start waits for a renewal. After that it takes the new token when it comes.
const START_PATIENCE: Duration = Duration::from_secs(5);

/// How long the answer of a login's command is used. A file is read at every look.
const ANSWER_LIFETIME: TimeDelta = TimeDelta::minutes(2);

const PAUSE_AFTER_FAILED_RENEWAL: TimeDelta = TimeDelta::seconds(30);

pub struct LoginLender {
    loans: Vec<Loan>,
    run_home: PathBuf,
}

/// The times are the calendar's, so that they pass while the machine sleeps.
struct Loan {
    login: Login,
    /// The user's login as it was last read.
    known: Option<Value>,
    read_at: DateTime<Utc>,
    /// The `crew renew-login` that is under way.
    renewer: Option<Child>,
    renewal_failed_at: DateTime<Utc>,
}

impl LoginLender {
    pub fn new(logins: &[Login], run_files: &RunDir) -> Self {
        let loan = |login: &Login| Loan {
            login: login.clone(),
            known: None,
            read_at: DateTime::UNIX_EPOCH,
            renewer: None,
            renewal_failed_at: DateTime::UNIX_EPOCH,
        };
        Self {
            loans: logins.iter().map(loan).collect(),
            run_home: run_files.home(),
        }
    }

    /// Lends the logins, keeps them current while `work` runs, and leaves no token in crew's state.
    pub fn lend_during<T>(mut self, work: impl FnOnce() -> T) -> T {
        wait::until(START_PATIENCE, || {
            self.look();
            self.loans.iter().all(|loan| loan.renewer.is_none())
        });

        std::thread::scope(|scope| {
            let (_keep_lending, until) = mpsc::channel::<()>();
            scope.spawn(move || {
                while until.recv_timeout(LOOK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    self.look();
                }
                for loan in self.loans.iter().filter(|loan| loan.known.is_some()) {
                    UntrustedDir(&self.run_home).remove(&loan.login.copy);
                }
            });
            work()
        })
    }

    /// A failure is only a warning, since the agent may have another way to sign in.
    fn look(&mut self) {
        for loan in &mut self.loans {
            let followed = loan.follow_the_users_login();
            if let Err(error) = loan.write_copy(&self.run_home).and(followed) {
                let warning = error.within("an agent may be unable to sign in").to_line();
                log::warn_once(&loan.login.copy, &warning);
            }
        }
    }
}

impl Loan {
    /// Reads the login, and has it renewed if that is due.
    fn follow_the_users_login(&mut self) -> Result<()> {
        let now = Utc::now();
        let has_ended = |renewer: &mut Child| !matches!(renewer.try_wait(), Ok(None));
        let was_being_renewed = self.renewer.take_if(has_ended).is_some();
        if was_being_renewed || self.login.command.is_none() || now - self.read_at > ANSWER_LIFETIME
        {
            self.read_at = now;
            self.known = self.login.read()?.or(self.known.take());
        }

        let Some(renewal) = self.login.due_renewal(self.known.as_ref()) else {
            return Ok(());
        };
        if was_being_renewed {
            self.renewal_failed_at = now;
            let hint = format!("if that lasts, run `{}`", renewal.sign_in_command());
            return Err(Error::new("its CLI did not renew your login").hint(hint));
        }
        if self.renewer.is_none() && now - self.renewal_failed_at > PAUSE_AFTER_FAILED_RENEWAL {
            self.renewer = Some(start_renewer(&self.login)?);
        }
        Ok(())
    }

    /// This also mends a copy that the CLI has emptied, or an agent has changed.
    fn write_copy(&self, run_home: &Path) -> Result<()> {
        let Some(known) = &self.known else {
            return Ok(());
        };
        let home = UntrustedDir(run_home);
        let lent = self.login.lent_part(known).to_string();
        match home.read(&self.login.copy) {
            Some((copy, _)) if copy == lent.as_bytes() => Ok(()),
            _ => home.write(&self.login.copy, lent),
        }
    }
}

/// A renewal that was cut short would lose the new token, with the old one spent. So it has a
/// process of its own, which outlives the run however that ends.
fn start_renewer(login: &Login) -> Result<Child> {
    let (input, mut to_renewer) = std::io::pipe()?;
    let renewer = Command::new(paths::this_program()?)
        .arg("renew-login")
        .in_dir("/".as_ref())
        .spawn(input.into(), Stdio::null(), Stdio::null())?;
    tree::spare(&renewer);
    to_renewer.write_all(&serde_json::to_vec(login)?)?;
    Ok(renewer)
}
