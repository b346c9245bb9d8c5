//! Holds what crew sends, and what the stand-ins answer, against the vendors' published schemas.

use serde_json::{Value, json};

use super::trackers::{self, Service};
use crate::world::github::Github;
use crate::world::{Exchange, World};

/// An OpenAPI description.
struct Description(Value);

impl Description {
    fn named_by(variable: &str) -> Self {
        let bytes = std::fs::read(std::env::var(variable).unwrap()).unwrap();
        Self(serde_json::from_slice(&bytes).unwrap())
    }

    fn resolve<'a>(&'a self, item: &'a Value) -> &'a Value {
        match item["$ref"].as_str() {
            Some(reference) => self.resolve(self.0.pointer(&reference[1..]).unwrap()),
            None => item,
        }
    }

    /// The operation whose path has the fewest placeholders, of those that match.
    fn operation(&self, method: &str, path: &str) -> Option<&Value> {
        let is_match = |template: &str| {
            let is_alike = |(wanted, part): (&str, &str)| wanted == part || wanted.starts_with('{');
            template.split('/').count() == path.split('/').count()
                && template.split('/').zip(path.split('/')).all(is_alike)
        };
        let paths = self.0["paths"]
            .as_object()?
            .iter()
            .filter(|(template, _)| is_match(template));
        let (_, item) = paths.min_by_key(|(template, _)| template.matches('{').count())?;
        item.get(method.to_lowercase())
    }

    /// Says what `value` has that `schema` does not allow. A field may be left out.
    fn fault(&self, value: &Value, schema: &Value) -> Option<String> {
        let schema = self.resolve(schema);
        if let Some(forms) = ["oneOf", "anyOf", "allOf"]
            .iter()
            .find_map(|key| schema[key].as_array())
        {
            let faults = forms.iter().map(|form| self.fault(value, form));
            return faults
                .collect::<Option<Vec<_>>>()
                .map(|all| all.join(" or "));
        }

        match (value, schema["type"].as_str()) {
            (Value::Null, _) | (_, None) => None,
            (Value::Array(items), Some("array")) => {
                items.iter().find_map(|it| self.fault(it, &schema["items"]))
            }
            (Value::Object(fields), Some("object")) => {
                let known = schema["properties"].as_object()?;
                fields
                    .iter()
                    .find_map(|(name, field)| match known.get(name) {
                        Some(inner) => Some(format!(".{name}{}", self.fault(field, inner)?)),
                        None => Some(format!(".{name} is unknown")),
                    })
            }
            (Value::String(_), Some("string")) => {
                let is_listed = schema["enum"]
                    .as_array()
                    .is_none_or(|all| all.contains(value));
                (!is_listed).then(|| format!(" cannot be {value}"))
            }
            (Value::Number(_), Some("integer" | "number")) | (Value::Bool(_), Some("boolean")) => {
                None
            }
            (_, Some(wanted)) => Some(format!(" is no {wanted}")),
        }
    }

    fn faults(&self, exchange: &Exchange) -> Vec<String> {
        let (path, query) = exchange
            .path
            .split_once('?')
            .unwrap_or((&exchange.path, ""));
        let Some(operation) = self.operation(&exchange.method, path) else {
            return vec![format!("{} {path} is unknown", exchange.method)];
        };
        let body = |of: &Value| self.resolve(of)["content"]["application/json"]["schema"].clone();
        let response = &operation["responses"][exchange.status.to_string()];
        let parameters = operation["parameters"].as_array().into_iter().flatten();
        let known: Vec<_> = parameters.map(|it| &self.resolve(it)["name"]).collect();

        let names = query
            .split('&')
            .filter_map(|pair| Some(pair.split_once('=')?.0));
        let unknown = names.filter(|name| !known.contains(&&json!(name)));
        let mut faults: Vec<_> = unknown.map(|name| format!("no parameter {name}")).collect();
        let is_undescribed = response.is_null() && exchange.status != 304;
        faults.extend(is_undescribed.then(|| format!("no status {}", exchange.status)));
        faults.extend(self.fault(&exchange.request, &body(&operation["requestBody"])));
        faults.extend(self.fault(&exchange.answer, &body(response)));
        faults
            .iter()
            .map(|fault| format!("{} {path}: {fault}", exchange.method))
            .collect()
    }

    #[track_caller]
    fn check(&self, exchanges: &[Exchange]) {
        assert!(exchanges.len() > 20);
        let mut faults: Vec<_> = exchanges.iter().flat_map(|it| self.faults(it)).collect();
        faults.sort();
        faults.dedup();
        assert_eq!(faults, [""; 0]);
    }
}

/// Takes a ticket through its life, with a blocker, a claim and comments.
fn play(world: &mut World, service: &impl Service) {
    world.config["orchestrator"]["shared"] = true.into();
    service.add(1, None);
    service.add(2, Some(1));
    service.comment(1, "Mind the cache");
    world.crew("run");
    world.commit(&world.worktree(1), "work.txt", "work");
    for command in ["finish", "ticket", "task done"] {
        world.crew(&format!("{command} {}", world.id(1)));
    }
}

#[test]
#[ignore = "needs GitHub's OpenAPI description; scripts/check-schema runs it"]
fn needs_github_rest_schema_the_requests_and_the_stand_ins_answers_are_valid() {
    let mut world = World::new();
    let github = Github::start(&mut world);
    trackers::github_issues(&mut world, &github);
    play(&mut world, &github);
    world.crew("task create Third --source github");
    Description::named_by("SCHEMA").check(&github.lock().exchanges);
}

#[test]
#[ignore = "needs Jira's OpenAPI description; scripts/check-schema runs it"]
fn needs_jira_schema_the_requests_and_the_stand_ins_answers_are_valid() {
    let mut world = World::new();
    let github = Github::start(&mut world);
    let jira = trackers::jira_cloud(&mut world, &github);
    play(&mut world, &jira);

    let description = Description::named_by("SCHEMA");
    let mut exchanges = jira.lock().exchanges.clone();
    // The copy on npm is older than this search.
    if description
        .operation("POST", "/rest/api/3/search/jql")
        .is_none()
    {
        exchanges.retain(|exchange| !exchange.path.contains("/search/jql"));
    }
    description.check(&exchanges);
}
