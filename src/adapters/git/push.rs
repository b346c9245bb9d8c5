//! Pushes a run's commit from the clone to the remote.

use std::time::Duration;

use super::{LONG, Oid, Repo, git_with};
use crate::error::Result;
use crate::sys::process::Command;
use crate::sys::secret::Secret;

/// A server may be silent for a while as it checks a push.
const PUSH_SILENCE: Duration = Duration::from_secs(120);

/// Makes git sign in with the token in the environment, and with nothing of the user's.
const WITH_TOKEN: [&str; 2] = [
    "credential.helper=",
    "credential.helper=!f() { test \"$1\" != get || \
     printf 'username=x-access-token\\npassword=%s\\n' \"$GH_TOKEN\"; }; f",
];

/// What a push needs in order to be made as a GitHub App.
pub struct AppLogin {
    pub token: Secret,
    /// The URL to use in place of the remote's, if that one is ssh's and so would use the user's
    /// key.
    pub web_url: Option<String>,
}

impl Repo {
    /// Pushes one commit to one branch, and no other ref whatever the clone's config says.
    /// `replacing` is a lease: the commit that may be overwritten.
    pub fn push(
        &self,
        commit: &Oid,
        branch: &str,
        replacing: Option<&Oid>,
        login: Option<&AppLogin>,
    ) -> Result<()> {
        // Hooks are off, so what LFS's own hook would do is done here.
        if self.common_dir()?.join("lfs/objects").is_dir() {
            let arguments = ["lfs", "push", self.remote(), commit.as_str()];
            self.git_for_push(&arguments, login).run()?;
        }

        let options = [
            "push",
            "--progress",
            "--no-follow-tags",
            "--recurse-submodules=no",
        ];
        let lease = replacing.map(|old| format!("--force-with-lease=refs/heads/{branch}:{old}"));
        let refspec = format!("{commit}:refs/heads/{branch}");
        self.git_for_push(&options, login)
            .args(lease)
            .args(["--", self.remote(), &refspec])
            .silence(PUSH_SILENCE)
            .run()
            .map(drop)
    }

    /// Builds a git command that signs in with `login` if there is one, and otherwise as the user.
    fn git_for_push(&self, arguments: &[&str], login: Option<&AppLogin>) -> Command {
        let mut settings = vec![format!("remote.{}.mirror=false", self.remote())];
        if let Some(login) = login {
            settings.extend(WITH_TOKEN.map(String::from));
            if let Some(web_url) = &login.web_url
                && let Some(written) = self.remote_urls(true).pop()
            {
                for rule in ["insteadOf", "pushInsteadOf"] {
                    settings.push(format!("url.{web_url}.{rule}={written}"));
                }
            }
        }

        let command = git_with(self.dir(), &settings, arguments).slow(LONG);
        match login {
            Some(login) => command.env("GH_TOKEN", login.token.expose()),
            None => command,
        }
    }
}
