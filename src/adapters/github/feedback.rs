//! Reads the checks, reviews and comments on open pull requests. These requests are the ones that
//! time out or lack a permission, so nothing else depends on them.

use std::collections::HashSet;

use serde_json::Value;

use super::pulls::{STATE_FIELDS, unlisted};
use super::{Github, ListedPull, checked, listing, output};
use crate::error::{Context, Error, Result};
use crate::model::pull::Comment;

const WITH_CHECKS: &str = "mergeable,reviews,comments,statusCheckRollup";
const WITHOUT_CHECKS: &str = "mergeable,reviews,comments";

/// The newest reviews and comments, with the kind of account that wrote each.
const AUTHORS: &str = "query Authors($owner: String!, $name: String!, $number: Int!) {
  repository(owner: $owner, name: $name) { pullRequest(number: $number) {
    reviews(last: 100) { nodes { author { __typename login } } }
    comments(last: 100) { nodes { author { __typename login } } }
  } }
}";

/// What could be read of some open pull requests.
#[derive(Default)]
pub struct FeedbackListing {
    pub pulls: Vec<ListedPull>,
    /// Why something is missing, if anything is.
    pub error: Option<Error>,
}

impl Github {
    /// Reads the feedback on the `open` pull requests, in one request if all goes well.
    pub fn feedback(&self, open: &[&ListedPull]) -> FeedbackListing {
        let mut listing = FeedbackListing::default();
        if open.is_empty() {
            return listing;
        }

        let mut fields = WITH_CHECKS;
        let mut listed = self.list_feedback(open, fields);
        if let Err(error) = &listed
            && is_forbidden(error)
        {
            listing.error = Some(error.clone().hint(CHECKS_PERMISSIONS));
            fields = WITHOUT_CHECKS;
            listed = self.list_feedback(open, fields);
        }
        listing.pulls = listed.unwrap_or_default();
        listing.pulls.retain(|pull| !pull.may_be_cut_off());

        // One by one, gh reads every page, and each request is small enough not to time out.
        let mut failures = 0;
        for wanted in open {
            if failures < 3
                && !listing
                    .pulls
                    .iter()
                    .any(|pull| pull.number == wanted.number)
            {
                match self.view_feedback(wanted.number, fields) {
                    Ok(pull) => listing.pulls.push(pull),
                    Err(error) => {
                        failures += 1;
                        listing.error = Some(error);
                    }
                }
            }
        }
        listing
    }

    fn list_feedback(&self, open: &[&ListedPull], fields: &str) -> Result<Vec<ListedPull>> {
        let fields = format!("{STATE_FIELDS},{fields}");
        let limit = open.len().max(30).to_string();
        let filter = ["--state", "open", "--limit", &limit];
        let mut listed = self.list(&fields, &filter)?;

        let branches: Vec<&str> = open
            .iter()
            .filter_map(|pull| pull.head_ref_name.as_deref())
            .collect();
        let missing = unlisted(&branches, &listed);
        if missing.len() > 1 {
            listed.extend(self.search(&fields, &filter, &missing).unwrap_or_default());
        }
        Ok(listed)
    }

    fn view_feedback(&self, number: u64, fields: &str) -> Result<ListedPull> {
        let fields = format!("{STATE_FIELDS},{fields}");
        self.json(&["pr", "view", &number.to_string(), "--json", &fields])
    }

    /// One pull request with all of its checks, as it is at this moment.
    pub fn with_checks(&self, number: u64) -> Result<ListedPull> {
        self.view_feedback(number, "mergeable,statusCheckRollup")
    }

    /// Fails if the token may not read checks, as far as the newest pull request shows.
    pub fn try_reading_checks(&self) -> Result<()> {
        let fields = format!("{STATE_FIELDS},statusCheckRollup");
        match self.list(&fields, &["--state", "all", "--limit", "1"]) {
            Err(error) if is_forbidden(&error) => Err(error.hint(CHECKS_PERMISSIONS)),
            listed => listed.map(drop),
        }
    }

    /// Whether a user may push to the repository. A comment's "association" says only that they
    /// belong to it.
    pub fn can_write(&self, login: &str) -> Result<bool> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        if login.is_empty() || !login.chars().all(is_allowed) {
            return Ok(false);
        }

        let response = output(self.api(&format!("collaborators/{login}/permission")))?;
        // A bot is "not a user".
        if response.stderr.contains("HTTP 404") {
            return Ok(false);
        }

        let answer: Value = serde_json::from_str(&checked(response)?)?;
        Ok(matches!(
            answer["permission"].as_str(),
            Some("admin" | "maintain" | "write")
        ))
    }

    /// The logins on a pull request that only bots have written under. gh prints a bot's login
    /// without its `[bot]`, and a person can have the same name.
    pub fn bots_on(&self, number: u64) -> Result<HashSet<String>> {
        let request = self
            .gh(&["api", "graphql"])
            .args(["-f", &format!("query={AUTHORS}")])
            .args(["-F", "owner={owner}", "-F", "name={repo}"])
            .args(["-F", &format!("number={number}")]);
        let answer: Value = serde_json::from_str(&checked(output(request)?)?)?;

        let pull = &answer["data"]["repository"]["pullRequest"];
        let logins = |is_bot: bool| -> HashSet<String> {
            ["reviews", "comments"]
                .iter()
                .flat_map(|key| pull[key]["nodes"].as_array().into_iter().flatten())
                .filter(|node| (node["author"]["__typename"] == "Bot") == is_bot)
                .filter_map(|node| node["author"]["login"].as_str().map(str::to_owned))
                .collect()
        };
        Ok(&logins(true) - &logins(false))
    }

    /// Every comment on a line of the diff, oldest first.
    pub fn line_comments(&self, number: u64) -> Result<Vec<Comment>> {
        let request = self.api(&format!("pulls/{number}/comments?per_page=100"));
        let printed = checked(output(request.arg("--paginate"))?)?;

        // gh prints one array for each page.
        let mut comments = Vec::new();
        for page in serde_json::Deserializer::from_str(&printed).into_iter::<Vec<Value>>() {
            let page = page.context(|| "gh did not print the JSON that was asked for".into())?;
            comments.extend(page.iter().map(listing::line_comment));
        }
        comments.sort_by_key(|comment| comment.at);
        Ok(comments)
    }

    /// The log of the GitHub Actions job that a check's URL leads to.
    pub fn log(&self, check_url: &str) -> Option<String> {
        let (_, rest) = check_url
            .rsplit_once("/job/")
            .or(check_url.rsplit_once("/jobs/"))?;
        let job: u64 = rest.split(['?', '#']).next()?.parse().ok()?;

        // A recent gh prints no log that has colours without the flag, which an older one refuses.
        let request = || self.api(&format!("actions/jobs/{job}/logs"));
        let mut response = output(request().arg("--allow-escape-sequences")).ok()?;
        if response.stderr.contains("unknown flag") {
            response = output(request()).ok()?;
        }
        checked(response).ok()
    }
}

const CHECKS_PERMISSIONS: &str = "let the token read Checks, Commit statuses and Actions";

/// gh has one exit status for every failure, so GitHub's own words are all that tell this one.
fn is_forbidden(error: &Error) -> bool {
    error.to_line().contains("Resource not accessible")
}
