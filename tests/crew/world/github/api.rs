//! Answers gh's requests as GitHub's documentation says, for a repository with no required checks.

use serde_json::{Value, json};

use super::forge::{Afterwards, Forge, MergeWay};

/// The most items that GitHub gives at once.
const PAGE: usize = 100;

fn refusal(message: &str) -> Value {
    json!({"data": null, "errors": [{"message": message}]})
}

/// A connection with the `items` from `start` on.
fn page(items: &[Value], start: usize) -> Value {
    let end = items.len().min(start + PAGE);
    json!({"nodes": items[start..end], "totalCount": items.len(),
        "pageInfo": {"hasNextPage": end < items.len(), "endCursor": end.to_string()}})
}

impl Forge {
    /// Answers a GraphQL operation. `None` is a 502.
    pub(super) fn respond(&mut self, name: &str, query: &str, variables: &Value) -> Option<Value> {
        if self.hides_checks && query.contains("statusCheckRollup") {
            return Some(refusal("Resource not accessible by integration"));
        }
        let is_list = ["PullRequestList", "PullRequestSearch"].contains(&name);
        if self.times_out && is_list && query.contains("reviews") {
            return None;
        }

        let numbered = || {
            self.pulls.get(
                variables["pr_number"]
                    .as_u64()
                    .or(variables["number"].as_u64())? as usize
                    - 1,
            )
        };
        let data = match name {
            "RepositoryInfo" => json!({"repository": self.repository(variables)}),
            "RepositoryNetwork" | "" => {
                json!({"viewer": {"login": "dev"}, "repo_000": self.repository(variables)})
            }
            "PullRequestSearch" => {
                json!({"search": {"nodes": self.search(variables["q"].as_str()?)}})
            }
            "PullRequestList" | "PullRequestForBranch" => {
                json!({"repository": {"pullRequests": {"nodes": self.list(variables)}, "defaultBranchRef": {"name": "main"}}})
            }
            "PullRequestByNumber" => {
                json!({"repository": {"pullRequest": self.render(numbered()?)}})
            }
            "Authors" => json!({"repository": {"pullRequest": numbered()?}}),
            "CommentsForIssue" | "CommentsForPullRequest" => self.more_comments(variables)?,
            "PullRequest_fields" => json!({"PullRequest": {"fields": []}}),
            "PullRequestCreate" => return Some(self.create_pull(&variables["input"])),
            _ => return self.change_pull(name, &variables["input"]),
        };
        Some(json!({"data": data}))
    }

    fn repository(&self, variables: &Value) -> Value {
        let owner = variables["owner"].as_str().unwrap_or("acme");
        json!({"id": format!("{owner}/api"), "name": "api", "owner": {"login": owner}, "defaultBranchRef": {"name": "main"},
            "viewerPermission": if self.is_read_only { "READ" } else { "WRITE" }})
    }

    fn list(&self, variables: &Value) -> Vec<Value> {
        let head = ["headBranch", "headRefName"]
            .iter()
            .find_map(|key| variables[key].as_str());
        let head = head
            .filter(|name| !name.is_empty())
            .and_then(|name| name.rsplit(':').next());
        let states = ["state", "states"]
            .iter()
            .find_map(|key| variables[key].as_array());
        let is_wanted = |pull: &&Value| {
            head.map_or(!self.is_busy, |name| pull["headRefName"] == name)
                && states.is_none_or(|states| states.contains(&pull["state"]))
                && pull["repositoryId"] == self.repository(variables)["id"]
        };

        let limit = variables["limit"]
            .as_u64()
            .map_or(PAGE, |limit| limit as usize);
        self.pulls
            .iter()
            .rev()
            .filter(is_wanted)
            .take(limit)
            .map(|pull| self.render(pull))
            .collect()
    }

    fn search(&self, query: &str) -> Vec<Value> {
        let names: Vec<_> = query
            .split(' ')
            .filter_map(|term| term.strip_prefix("head:"))
            .collect();
        let is_found = |pull: &&Value| {
            !self.is_unindexed && names.iter().any(|name| pull["headRefName"] == *name)
        };
        self.pulls
            .iter()
            .filter(is_found)
            .map(|pull| self.render(pull))
            .collect()
    }

    fn render(&self, pull: &Value) -> Value {
        let mut shown = pull.clone();
        let head = self.head(pull);
        let checks = self.checks.get(&head).cloned().unwrap_or_default();
        let is_green = checks.iter().all(|check| check["conclusion"] == "SUCCESS");

        shown["statusCheckRollup"] =
            json!({"nodes": [{"commit": {"statusCheckRollup": {"contexts": {"nodes": checks}}}}]});
        shown["mergeStateStatus"] = json!(if is_green { "CLEAN" } else { "UNSTABLE" });
        shown["comments"] = page(pull["comments"]["nodes"].as_array().unwrap(), 0);
        shown["headRefOid"] = head.into();
        shown
    }

    /// gh refuses a field that this query of its own did not ask for.
    fn more_comments(&self, variables: &Value) -> Option<Value> {
        let pull = self
            .pulls
            .iter()
            .find(|pull| pull["id"] == variables["id"])?;
        let asked_for = |comment: &Value| {
            json!({"id": comment["id"], "author": {"login": comment["author"]["login"]},
                "body": comment["body"], "createdAt": comment["createdAt"]})
        };
        let comments: Vec<_> = pull["comments"]["nodes"]
            .as_array()?
            .iter()
            .map(asked_for)
            .collect();
        let start = variables["endCursor"]
            .as_str()
            .map_or(Some(0), |cursor| cursor.parse().ok())?;
        Some(json!({"node": {"comments": page(&comments, start)}}))
    }

    fn create_pull(&mut self, input: &Value) -> Value {
        let from = input["headRefName"].as_str().unwrap();
        let (owner, branch) = from.split_once(':').unwrap_or(("acme", from));
        let branches = [from, input["baseRefName"].as_str().unwrap()];
        if input["repositoryId"] != "acme/api"
            || branches.iter().any(|name| self.tip(name).is_none())
        {
            return refusal("Head sha can't be blank, Base sha can't be blank");
        }
        if input["body"]
            .as_str()
            .is_some_and(|body| body.chars().count() > 65_536)
        {
            return refusal("Body is too long (maximum is 65536 characters)");
        }

        let number = self.pulls.len() + 1;
        let mut pull = json!({
            "id": format!("P{number}"), "number": number, "state": "OPEN", "isDraft": input["draft"],
            "url": format!("http://github.localhost/acme/api/pull/{number}"),
            "from": from, "headRefName": branch, "headRepositoryOwner": {"login": owner},
            "isCrossRepository": owner != "acme", "reviews": {"nodes": []}, "comments": {"nodes": []},
        });
        for key in ["title", "body", "draft", "baseRefName", "repositoryId"] {
            pull[key] = input[key].clone();
        }
        self.pulls.push(pull.clone());
        json!({"data": {"createPullRequest": {"pullRequest": {"id": pull["id"], "url": pull["url"]}}}})
    }

    fn change_pull(&mut self, name: &str, input: &Value) -> Option<Value> {
        let index = self
            .pulls
            .iter()
            .position(|pull| pull["id"] == input["pullRequestId"])?;
        match name {
            "PullRequestMerge" => {
                let expected = input["expectedHeadOid"].as_str();
                if expected.is_some_and(|commit| commit != self.head(&self.pulls[index])) {
                    return Some(refusal(
                        "Head branch was modified. Review and try the merge again.",
                    ));
                }
                self.pulls[index]["mergedWith"] = input.clone();
                self.merge(index, MergeWay::Squash, Afterwards::AutoDeleted);
            }
            "PullRequestReadyForReview" => self.pulls[index]["isDraft"] = false.into(),
            "ConvertPullRequestToDraft" => self.pulls[index]["isDraft"] = true.into(),
            _ => return None,
        }
        Some(json!({"data": {}}))
    }

    /// Answers a request to the REST API.
    pub(super) fn respond_to_path(&mut self, path: &str, body: &Value) -> Option<Value> {
        if path.ends_with("/permission") {
            let permission = if path.contains("/maintainer/") {
                "write"
            } else {
                "read"
            };
            Some(json!({"permission": permission}))
        } else if path.ends_with("/jobs/2/logs") {
            let line = |words: &str| format!("2026-01-01T00:00:00.0000000Z {words}\n");
            let failure =
                line("\x1b[31massertion failed: 1 == 2\x1b[0m") + &line("##[error]Exit code 1");
            Some(json!(
                line("noise").repeat(500) + &failure + &line("Post job cleanup").repeat(60)
            ))
        } else if path.contains("/comments?") {
            Some(json!(
                self.line_comments
                    .chunks(PAGE)
                    .nth(page_number(path) - 1)
                    .unwrap_or_default()
            ))
        } else {
            let number: usize = path.rsplit_once("/pulls/")?.1.parse().ok()?;
            for (key, field) in [("base", "baseRefName"), ("body", "body")] {
                if body[key].is_string() {
                    self.pulls[number - 1][field] = body[key].clone();
                }
            }
            Some(json!({"number": number}))
        }
    }

    /// The path of the page after the one at `path`, if there is one.
    pub(super) fn next_page(&self, path: &str) -> Option<String> {
        let (start, _) = path.split_once("/comments?")?;
        let number = page_number(path);
        (self.line_comments.len() > number * PAGE)
            .then(|| format!("{start}/comments?per_page=100&page={}", number + 1))
    }
}

fn page_number(path: &str) -> usize {
    path.split_once("&page=")
        .and_then(|(_, number)| number.parse().ok())
        .unwrap_or(1)
}
