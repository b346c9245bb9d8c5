//! Finds the service that an agent's CLI is pointed at, such as Bedrock or a company's gateway, and
//! gives the run what that needs: its variables, its credentials and its hosts.

use std::path::{Path, PathBuf};

use super::login::{HostProgram, Login};
use super::{AgentSetup, PresetContext};
use crate::config::{Access, Mount};
use crate::error::Result;
use crate::model::host::Destination;
use crate::output::text;
use crate::sys::files;
use crate::sys::process::Command;
use crate::sys::variables::Variables;

const AWS_COPY: &str = ".aws/crew-credentials.json";
const GOOGLE_COPY: &str = ".config/gcloud/application_default_credentials.json";
const GOOGLE_KEY_FILE: &str = "GOOGLE_APPLICATION_CREDENTIALS";

/// A cloud that serves models under the user's account there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cloud {
    Bedrock,
    Vertex,
    Foundry,
}

impl Cloud {
    /// The cloud that these variables of an agent switch on.
    pub fn chosen_by(variables: &Variables) -> Option<Self> {
        let is_on = |name| {
            variables.get(name).is_some_and(|value| {
                !["0", "false", "no", "off"].contains(&value.to_lowercase().as_str())
            })
        };
        [
            ("CLAUDE_CODE_USE_BEDROCK", Self::Bedrock),
            ("CLAUDE_CODE_USE_VERTEX", Self::Vertex),
            ("GOOGLE_GENAI_USE_VERTEXAI", Self::Vertex),
            ("CLAUDE_CODE_USE_FOUNDRY", Self::Foundry),
        ]
        .into_iter()
        .find_map(|(switch, cloud)| is_on(switch).then_some(cloud))
    }

    /// Whether an agent that uses this cloud needs the variable. No other agent gets the user's
    /// credentials for it.
    pub fn needs_variable(self, name: &str) -> bool {
        let (names, prefixes): (&[&str], &[&str]) = match self {
            Self::Bedrock => (
                &[
                    "AWS_REGION",
                    "AWS_DEFAULT_REGION",
                    "AWS_ACCESS_KEY_ID",
                    "AWS_SECRET_ACCESS_KEY",
                    "AWS_SESSION_TOKEN",
                    "AWS_BEARER_TOKEN_BEDROCK",
                    "ANTHROPIC_SMALL_FAST_MODEL_AWS_REGION",
                    "CLAUDE_CODE_SKIP_BEDROCK_AUTH",
                ],
                &["ANTHROPIC_BEDROCK_", "AWS_ENDPOINT_URL_BEDROCK"],
            ),
            Self::Vertex => (
                &[
                    "CLOUD_ML_REGION",
                    "GOOGLE_CLOUD_PROJECT",
                    "GCLOUD_PROJECT",
                    "CLAUDE_CODE_SKIP_VERTEX_AUTH",
                ],
                &["ANTHROPIC_VERTEX_", "VERTEX_REGION_"],
            ),
            Self::Foundry => (&["CLAUDE_CODE_SKIP_FOUNDRY_AUTH"], &["ANTHROPIC_FOUNDRY_"]),
        };
        names.contains(&name) || prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    fn host_names(self, variables: &Variables) -> Vec<String> {
        let values = |is_wanted: fn(&str) -> bool| -> Vec<String> {
            let wanted = variables.clone().only(is_wanted);
            wanted
                .iter()
                .map(|(_, value)| value.to_string_lossy().into_owned())
                .collect()
        };

        match self {
            Self::Bedrock => {
                let mut regions = values(|name| name.contains("AWS_") && name.ends_with("REGION"));
                if regions.is_empty() {
                    regions.push("us-east-1".into());
                }
                let hosts_in = |region| {
                    ["bedrock-runtime", "bedrock", "sts"]
                        .map(|service| format!("{service}.{region}.amazonaws.com"))
                };
                regions.iter().flat_map(hosts_in).collect()
            }
            Self::Vertex => {
                let mut regions = values(|name| {
                    ["CLOUD_ML_REGION", "GOOGLE_CLOUD_LOCATION"].contains(&name)
                        || name.starts_with("VERTEX_REGION_")
                });
                if regions.is_empty() {
                    regions.push("us-east5".into());
                }
                regions.iter().map(|region| vertex_host(region)).collect()
            }
            Self::Foundry => values(|name| name == "ANTHROPIC_FOUNDRY_RESOURCE")
                .iter()
                .map(|resource| format!("{resource}.services.ai.azure.com"))
                .collect(),
        }
    }
}

fn vertex_host(region: &str) -> String {
    match region {
        "global" => "aiplatform.googleapis.com".into(),
        "us" | "eu" => format!("aiplatform.{region}.rep.googleapis.com"),
        _ => format!("{region}-aiplatform.googleapis.com"),
    }
}

/// The agent's variables may have other services' addresses too.
fn names_a_model_service(variable: &str) -> bool {
    let vendors = [
        "ANTHROPIC_",
        "OPENAI_",
        "OPENROUTER_",
        "GOOGLE_GEMINI_",
        "GOOGLE_VERTEX_",
    ];
    let is_a_vendors = vendors.iter().any(|vendor| variable.starts_with(vendor));
    (is_a_vendors && variable.ends_with("_BASE_URL"))
        || variable.starts_with("AWS_ENDPOINT_URL_BEDROCK")
}

/// The hosts that an agent with these variables calls for its model.
pub fn model_hosts(variables: &Variables) -> Vec<Destination> {
    let names = Cloud::chosen_by(variables).map(|cloud| cloud.host_names(variables));
    let of_cloud = names
        .into_iter()
        .flatten()
        .filter_map(|name| Destination::parse(&name, 443));

    let urls = variables.clone().only(names_a_model_service);
    let named = urls
        .iter()
        .filter_map(|(_, url)| Destination::of_url(url.to_str()?));
    of_cloud.chain(named).collect()
}

/// Lends a sandbox the credentials that the user has in files for the agent's cloud, unless the
/// agent gets some in variables.
pub fn lend_credentials(context: &PresetContext<'_>, setup: &mut AgentSetup) -> Result<()> {
    const AWS_CREDENTIALS: [&str; 3] = [
        "AWS_ACCESS_KEY_ID",
        "AWS_BEARER_TOKEN_BEDROCK",
        "CLAUDE_CODE_SKIP_BEDROCK_AUTH",
    ];
    let agents_own = setup.all_variables(context.variables);
    let variables = context.host_variables.clone().with(agents_own.iter());
    let has_any = |names: &[&str]| names.iter().any(|name| variables.get(name).is_some());

    match Cloud::chosen_by(&agents_own) {
        Some(Cloud::Bedrock) if !has_any(&AWS_CREDENTIALS) => {
            let on_host = context.host_variables.clone().with(
                variables
                    .get("AWS_PROFILE")
                    .map(|name| ("AWS_PROFILE", name)),
            );
            if !has_any(&["AWS_REGION", "AWS_DEFAULT_REGION"]) {
                take_aws_region(&on_host, setup);
            }
            lend_aws_profile(context, on_host, setup)?;
        }
        Some(Cloud::Vertex) if !has_any(&["CLAUDE_CODE_SKIP_VERTEX_AUTH"]) => {
            lend_google_login(context, variables.get(GOOGLE_KEY_FILE), setup);
        }
        _ => {}
    }
    Ok(())
}

/// The AWS CLI resolves the profile on the host, whether it has keys, a role or single sign-on. The
/// run gets the resulting credentials and not `~/.aws`, which has every other profile too.
fn lend_aws_profile(
    context: &PresetContext<'_>,
    on_host: Variables,
    setup: &mut AgentSetup,
) -> Result<()> {
    let profile = text::line(on_host.get("AWS_PROFILE").unwrap_or("default"));
    setup.logins.push(Login {
        command: Some(HostProgram {
            argv: [
                "aws",
                "configure",
                "export-credentials",
                "--format",
                "process",
            ]
            .map(String::from)
            .into(),
            variables: on_host,
        }),
        ..Login::new(PathBuf::new(), AWS_COPY, &[])
    });

    let process = format!(
        "credential_process = cat {}",
        text::quoted(context.agent_path(AWS_COPY))
    );
    let config = format!("[default]\n{process}\n[profile {profile}]\n{process}\n");
    files::private_dir(context.run_home)?;
    context.files().write(".aws/config", config)?;
    setup.set("AWS_CONFIG_FILE", context.agent_path(".aws/config"));
    Ok(())
}

fn take_aws_region(on_host: &Variables, setup: &mut AgentSetup) {
    let asked = Command::new("aws")
        .args(["configure", "get", "region"])
        .only_env(on_host.iter());
    if let Ok(region) = asked.text() {
        setup.set("AWS_REGION", region.trim());
    }
}

/// Google's refresh tokens can be used any number of times, so the copy keeps its own.
fn lend_google_login(context: &PresetContext<'_>, key_file: Option<&str>, setup: &mut AgentSetup) {
    let Some(named) = key_file else {
        let usual = context
            .user_dir("CLOUDSDK_CONFIG", ".config/gcloud")
            .join("application_default_credentials.json");
        if usual.is_file() {
            setup.logins.push(Login::new(usual, GOOGLE_COPY, &[]));
            setup.set(GOOGLE_KEY_FILE, context.agent_path(GOOGLE_COPY));
        }
        return;
    };

    // The CLI's own settings may name the file too, so it has to be where they say.
    if Path::new(named).is_file() {
        setup.mounts.push(Mount::in_place(named, Access::ReadOnly));
    }
    setup.set(GOOGLE_KEY_FILE, named);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_service_has_its_hosts() {
        for (variables, expected) in [
            (
                "AWS_REGION=eu-west-1 API_BASE_URL=http://localhost:3000",
                "",
            ),
            ("CLAUDE_CODE_USE_BEDROCK=0 AWS_REGION=eu-west-1", ""),
            (
                "CLAUDE_CODE_USE_BEDROCK=1 AWS_REGION=eu-west-1",
                "bedrock-runtime.eu-west-1.amazonaws.com:443 bedrock.eu-west-1.amazonaws.com:443 sts.eu-west-1.amazonaws.com:443",
            ),
            (
                "CLAUDE_CODE_USE_VERTEX=1 CLOUD_ML_REGION=global VERTEX_REGION_HAIKU=europe-west1",
                "aiplatform.googleapis.com:443 europe-west1-aiplatform.googleapis.com:443",
            ),
            (
                "CLAUDE_CODE_USE_FOUNDRY=1 ANTHROPIC_FOUNDRY_RESOURCE=mine",
                "mine.services.ai.azure.com:443",
            ),
            (
                "OPENAI_BASE_URL=http://me:pw@gateway.test:4000/v1",
                "gateway.test:4000",
            ),
        ] {
            let pairs = variables.split(' ').filter_map(|pair| pair.split_once('='));
            let hosts = model_hosts(&Variables::default().with(pairs));
            assert_eq!(text::list(hosts).replace(',', ""), expected);
        }
    }
}
