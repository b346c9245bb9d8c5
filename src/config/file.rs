//! Declares the keys of the config file, as they are written. The doc comments here become the JSON
//! Schema's descriptions.

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::choice::Choice;
use super::sources::entries;
use super::sources::linear::LinearTable;
use super::sources::local::LocalTicketsTable;
use super::tables::tables;
use crate::model::backend::{Engine, RunnerKind, TerminalKind};

tables! {
    /// The config of crew.
    struct ConfigFile {
        linear: LinearTable,
        /// Where tickets come from. Each entry has a `kind`.
        #[serde(default)]
        #[schemars(schema_with = "entries::schema")]
        sources: Vec<Value>,
        local_tickets: LocalTicketsTable,
        git: GitTable,
        workspace: WorkspaceTable,
        orchestrator: OrchestratorTable,
        models: ModelsTable,
        /// groundcrew 4's form of `models`, in which only those that are listed are enabled.
        agents: ModelsTable,
        defaults: DefaultsTable,
        prompts: PromptsTable,
        /// The terminal that holds the agents' windows.
        workspace_kind: Choice<TerminalKind>,
        local: LocalTable,
        sandbox: SandboxTable,
        cluster: ClusterTable,
        setup: SetupTable,
        delivery: DeliveryTable,
        github: GithubTable,
        mcp: McpTable,
        notify: NotifyTable,
        logging: LoggingTable,
        history: HistoryTable,
    }

    #[schemars(rename = "Git")]
    struct GitTable {
        /// Default: origin.
        remote: String,
        /// The branch that worktrees start from. Default: the remote's HEAD, else main.
        default_branch: String,
        /// What each branch's name starts with. Default: your user name.
        branch_prefix: String,
    }

    #[schemars(rename = "Workspace")]
    struct WorkspaceTable {
        /// The folder that holds the clones and, beside them, the worktrees.
        project_dir: String,
        /// Another folder for the worktrees.
        worktree_dir: String,
        /// The repositories that tickets may name, each as `owner/name`, a bare name or a table.
        #[serde(default)]
        #[schemars(schema_with = "known_repositories_schema")]
        known_repositories: Vec<Value>,
        /// groundcrew's; not used.
        use_task_title_for_panel_name: bool,
    }

    #[schemars(rename = "KnownRepository")]
    struct KnownRepositoryTable {
        name: String,
        /// The folder that this clone is under, in place of projectDir.
        project_dir_override: String,
        /// The folder in the worktree in which the agent and the hook start.
        workdir: String,
        hooks: HooksTable,
        /// Run on the host, before the others, and only in a worktree that no agent has touched.
        unsandboxed_hooks: HooksTable,
        /// groundcrew's; not used.
        provision: Value,
    }

    #[schemars(rename = "Hooks")]
    struct HooksTable {
        /// A shell command that sets a new worktree up.
        prepare_worktree: String,
    }

    /// For the repositories that have none of their own.
    #[schemars(rename = "Defaults")]
    struct DefaultsTable {
        hooks: HooksTable,
    }

    #[schemars(rename = "Orchestrator")]
    struct OrchestratorTable {
        /// The cap on tickets in progress. Default: 4.
        maximum_in_progress: u64,
        /// The time between full ticks. Default: 120000.
        poll_interval_milliseconds: u64,
        /// The time between small checks for a change; 0 turns them off. Default: 5000.
        probe_interval_milliseconds: u64,
        /// A model whose session usage is above this waits. Default: 85.
        session_limit_percentage: f64,
        /// Cron expressions, in local time, for the minutes in which tickets may start. Default: always.
        schedule: Vec<String>,
        /// What to do when an agent hits its usage limit.
        on_usage_limit: OnUsageLimit,
        /// A working agent that prints nothing for this long is stalled. Default: 600000.
        stall_after_milliseconds: u64,
        /// Nudge idle agents, wake crashed ones, and park those that wait. Default: true.
        unattended: bool,
        /// How long crew waits before it nudges, wakes or parks. Default: 120000.
        patience_milliseconds: u64,
        /// A run is parked after this many nudges with no new commit between. Default: 2.
        maximum_nudges: u64,
        budget: BudgetTable,
        /// Keep the machine from sleeping while a watcher has work. Default: true.
                keep_awake: bool,
        /// Start a blocked ticket on top of its blocker's open pull request. Default: false.
                stack: bool,
        /// Other machines watch the same sources, so claim each ticket there first. Default: false.
        shared: bool,
    }

    /// Tokens are input, output and cache writes. A limit that is not given does not apply.
    #[schemars(rename = "Budget")]
    struct BudgetTable {
        /// A run is parked when it has used this many tokens.
        tokens: u64,
        /// A run is parked when its agent has worked for this long.
        working_milliseconds: u64,
        /// Nothing starts or wakes while all runs have used this many tokens in 24 hours.
        daily_tokens: u64,
    }

    #[schemars(rename = "Models")]
    struct ModelsTable {
        /// The model for a ticket whose label names none. Default: claude.
        default: String,
        /// Added to, or merged over, the shipped `claude` and `codex`.
        definitions: IndexMap<String, ModelTable>,
    }

    #[schemars(rename = "Model")]
    struct ModelTable {
        /// A shell command. The prompt is added as its last argument.
        cmd: String,
        /// The colour of the status pill, in terminals that have one.
        color: String,
        usage: UsageTable,
        /// Variables for this agent: each a value, an op:// reference, or `env`, `file` or `command`.
        env: IndexMap<String, Value>,
        /// The sandbox that this model runs in. Default: `local.runner`.
        runner: Choice<RunnerKind>,
        sandbox: ModelSandboxTable,
        /// Added to `cmd` on a resume, for a CLI whose conversations crew does not know.
        resume_args: String,
        /// Shell code that runs on the host before each launch.
        pre_launch: String,
        /// The variables that the agent gets from `preLaunch`, or else from your shell.
        pre_launch_env: Vec<String>,
        /// Exactly `true`, to drop a shipped model.
        disabled: bool,
    }

    #[schemars(rename = "Usage")]
    struct UsageTable {
        codexbar: CodexbarTable,
        /// Exactly `true`, to start this model whatever its usage.
        disabled: bool,
    }

    #[schemars(rename = "Codexbar")]
    struct CodexbarTable {
        provider: String,
        source: String,
    }

    /// How the `sdx` runner starts this model.
    #[schemars(rename = "ModelSandbox")]
    struct ModelSandboxTable {
        agent: String,
        template: String,
        kits: Vec<String>,
        setup_command: String,
    }

    #[schemars(rename = "Prompts")]
    struct PromptsTable {
        /// The agent's first message.
        initial: String,
        /// A file that holds the agent's first message.
        initial_file: String,
        /// groundcrew 4's name for `initialFile`.
        prompt_file: String,
    }

    #[schemars(rename = "Local")]
    struct LocalTable {
        /// The sandbox that agents run in.
        runner: Choice<RunnerKind>,
        /// groundcrew 4's name for `sandbox.network`.
        network_egress: NetworkEgress,
        /// Added to `sandbox.mounts`, where they exist.
        read_only_dirs: Vec<String>,
        /// groundcrew's; not used.
        safehouse: SafehouseTable,
    }

    #[schemars(rename = "Safehouse")]
    struct SafehouseTable {
        enable: Vec<String>,
    }

    #[schemars(rename = "Sandbox")]
    struct SandboxTable {
        network: Network,
        /// Added to the shipped allowlist: `host`, `*.suffix` or `host:port`.
        allow_hosts: Vec<String>,
        /// More of the host to show: `source[:target][:ro|rw]`.
        mounts: Vec<String>,
        /// More variables to pass to the agent.
        pass_env: Vec<String>,
        /// Package caches that one repository's runs share: npm, pnpm, yarn, bun, pip, uv, cargo, go, maven, gradle, or a path.
        caches: Vec<String>,
        /// Ports of the host's loopback that appear on the sandbox's.
        host_ports: Vec<u64>,
        /// `token` gives the agent a GitHub token and the real remote.
        github: GithubAccess,
        container: ContainerTable,
    }

    #[schemars(rename = "Container")]
    struct ContainerTable {
        /// Default: podman if it is installed, else docker.
        engine: Engine,
        /// Default: crew-agent.
        image: String,
        /// Default: 8g.
        memory: String,
        /// Default: 4, or as many as there are.
        cpus: f64,
        /// Default: 2048.
        processes: u64,
        /// More arguments for the engine's `run`.
        args: Vec<String>,
    }

    /// The Docker Swarm on which the `swarm` runner starts its jobs.
    #[schemars(rename = "Cluster")]
    struct ClusterTable {
        /// An image with sh, tar, git, your toolchain and the agent's CLI. Default: crew-agent.
        image: String,
        /// The cap on runs on the cluster. Default: `orchestrator.maximumInProgress`.
        maximum_in_progress: u64,
        /// The Docker context that reaches a manager. Default: the current one.
        context: String,
        /// What the names of crew's networks and services start with. Default: crew.
        name: String,
        /// The most that a job may use. Default: 8g.
        memory: String,
        /// What a node must have free for a job to be placed there. Default: nothing.
        reserve_memory: String,
        /// The most that a job may use. Default: no limit.
        cpus: f64,
        /// Default: 2048.
        processes: u64,
        /// Swarm's placement constraints, such as `node.labels.crew==yes`.
        constraints: Vec<String>,
        /// More arguments for a job's `docker service create`.
        args: Vec<String>,
        /// The port on which this machine reaches the relay. Default: 7433.
        relay_port: u64,
        /// By host name, where this machine reaches a node, if not at its address in the Swarm.
        node_addresses: IndexMap<String, String>,
        /// How long a job may be out of reach before its run is woken elsewhere. Default: 60000.
        lost_after_milliseconds: u64,
    }

    #[schemars(rename = "Delivery")]
    struct DeliveryTable {
        /// Changes to these need a person. Default: .github/workflows/** and .groundcrew/**.
        protected_paths: Vec<String>,
        /// Branches, or globs, that crew never pushes to, beside main, master, dev and the base.
        protected_branches: Vec<String>,
        /// Finish for an agent that exits cleanly with commits. Default: false.
        auto_finish: bool,
        /// How many times an agent is given feedback before a person is asked. Default: 3.
        maximum_rounds: u64,
        /// Move a ticket when its pull request opens. Default: true.
        move_to_review: bool,
        /// Move a ticket when its work merges. Default: true.
        move_to_done: bool,
        /// How `crew finish --merge` merges.
        merge_method: MergeMethod,
        /// Default: 1800000.
                verify_timeout_milliseconds: u64,
        /// The review bots whose words reach the agent, by login, such as coderabbitai.
        trusted_reviewers: Vec<String>,
        review: ReviewTable,
    }

    /// A second model that reads the work before it is pushed.
    #[schemars(rename = "Review")]
    struct ReviewTable {
        /// One of models.definitions. Without it there is no review.
        model: String,
        /// How many times its findings refuse a finish before a draft is opened. Default: 2.
        rounds: u64,
        /// Default: 900000.
        timeout_milliseconds: u64,
    }

    #[schemars(rename = "Github")]
    struct GithubTable {
        /// Push and open pull requests as this app, and not as you.
        app: GithubAppTable,
    }

    #[schemars(rename = "GithubApp")]
    struct GithubAppTable {
        id: u64,
        /// Where the app's PEM key is: an op:// reference, or `env`, `file` or `command`.
        private_key: Value,
    }

    #[schemars(rename = "Mcp")]
    struct McpTable {
        /// More MCP servers for the agents, by name.
        servers: IndexMap<String, McpServerTable>,
    }

    #[schemars(rename = "McpServer")]
    struct McpServerTable {
        command: String,
        args: Vec<String>,
        /// Each a value, an op:// reference, or `env`, `file` or `command`.
        env: IndexMap<String, Value>,
        /// Run it on the host and relay it, so that its tokens stay outside. Default: false.
        host: bool,
    }

    #[schemars(rename = "Notify")]
    struct NotifyTable {
        /// A shell command that is run, with the event as JSON on its input, when a run needs a person.
        command: String,
    }

    #[schemars(rename = "Setup")]
    struct SetupTable {
        /// More variables that only the setup hook gets, beside NPM_TOKEN and BUF_TOKEN: a list of names, or a table
        /// of names and where to find each.
        secrets: Value,
                /// Whether the setup hook gets the registries' tokens from your package managers' settings. Default: false.
        registry_tokens: bool,
        /// How long the setup hook may take. Default: 900000.
        timeout_milliseconds: u64,
    }

    #[schemars(rename = "History")]
    struct HistoryTable {
        /// How long a run's events, transcript and caches outlast its cleanup. Default: 30.
        keep_days: u64,
    }

    #[schemars(rename = "Logging")]
    struct LoggingTable {
        /// Default: ~/.local/state/groundcrew/groundcrew.log.
        file: String,
    }
}

fn known_repositories_schema(generator: &mut SchemaGenerator) -> Schema {
    let table = generator.subschema_for::<KnownRepositoryTable>();
    json_schema!({"type": ["array", "null"], "items": {"anyOf": [{"type": "string"}, table]}})
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum NetworkEgress {
    Allowlisted,
    Open,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Network {
    #[default]
    Allowlist,
    Open,
    Off,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnUsageLimit {
    #[default]
    Notify,
    Wait,
    Handoff,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum GithubAccess {
    #[default]
    None,
    Token,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MergeMethod {
    #[default]
    Squash,
    Merge,
    Rebase,
}
