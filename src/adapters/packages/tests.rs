use std::time::Duration;

use super::*;
use crate::config::{SecretSource, SetupConfig};

const TOKEN: &str = "made-up-marker";

/// Each file in which a package manager keeps a registry, with a token in every place that it has
/// for one.
const USERS_FILES: [(&str, &str); 8] = [
    (
        ".npmrc",
        "@auth0:registry=https://npm.test/\r\n//npm.test/:_authToken=\"made-up-marker\"\r\n_auth=made-up-marker\n\
         ; registry=https://comment.test\nhttps-proxy=http://me:made-up-marker@proxy.test\nlegacy-peer-deps=true\n\
         cache=/elsewhere\ndisturl=https://dist.test/${MY_TOKEN}/\n//env.test/:_authToken=${NPM_TOKEN}",
    ),
    (
        ".yarnrc",
        "registry \"https://me:made-up-marker@classic.test\"\nlastUpdateCheck 1",
    ),
    (
        ".yarnrc.yml",
        "npmScopes:\n  tokens:\n    npmRegistryServer: https://yarn.test\n    npmAuthToken: made-up-marker\n    \
         npmAlwaysAuth: true\nplugins:\n  - path: mine.cjs",
    ),
    (
        ".pip/pip.conf",
        "[global]\nindex_url = https://me:made-up-marker@pip.test/simple\nextra-index-url =\n  \
         https://netrc.test/simple\n  https://query.test/simple?token=made-up-marker\n",
    ),
    (
        ".netrc",
        "machine other.test login a password b\nmachine netrc.test\n login me\n password made-up-marker",
    ),
    (
        ".config/uv/uv.toml",
        "[[index]]\nurl = 'https://me:made-up-marker@uv.test:8443/simple'\ndefault = true\n\
         [[index]]\nurl = 'https://fury.test/A1b2C3d4E5f6G7h8made-up-marker/me/'",
    ),
    (
        ".cargo/config.toml",
        "[registries.my-corp]\nindex = 'sparse+https://cargo.test/index/'\n[build]\nrustc-wrapper = 'sccache'",
    ),
    (
        ".cargo/credentials.toml",
        "[registry]\ntoken = 'publishing'\n[registries.my-corp]\ntoken = 'made-up-marker'",
    ),
];

fn carried(files: &[(&str, &str)], has_registry_tokens: bool) -> PackageSettings {
    let home = tempfile::tempdir().unwrap();
    for (path, text) in files {
        files::write(&home.path().join(path), text).unwrap();
    }
    let shell = Variables::default().with([
        ("MY_TOKEN", TOKEN),
        (
            "GOPROXY",
            "https://me:made-up-marker@go.test|https://proxy.golang.org,direct",
        ),
        (
            "UV_INDEX",
            "corp=https://me:made/up-marker@slash.test/simple",
        ),
        ("COREPACK_NPM_TOKEN", TOKEN),
        ("npm_config_local_prefix", "/where/crew/was/started"),
    ]);
    let setup = SetupConfig {
        secrets: [(
            "NPM_TOKEN".to_owned(),
            SecretSource::Variable("NPM_TOKEN".into()),
        )]
        .into(),
        has_registry_tokens,
        time_limit: Duration::ZERO,
        default_hook: None,
    };
    PackageSettings::read(&PackageContext {
        shell: &shell,
        home: home.path(),
        run_home: home.path(),
        has_host_programs: false,
        setup: &setup,
        withheld: &[],
        untracked_npmrc: None,
    })
}

fn seen_by_the_agent(settings: &PackageSettings) -> String {
    format!("{:?} {:?}", settings.files, settings.variables)
}

#[test]
fn registries_carry_over_and_no_token_does() {
    for has_registry_tokens in [false, true] {
        let settings = carried(&USERS_FILES, has_registry_tokens);
        let seen = seen_by_the_agent(&settings);
        for kept in [
            "@auth0:registry=https://npm.test/",
            "legacy-peer-deps=true",
            "https://classic.test",
            "https://yarn.test",
            "index-url=https://pip.test/simple",
            "https://netrc.test/simple https://query.test/simple",
            "https://uv.test:8443/simple",
            "sparse+https://cargo.test/index/",
            "https://go.test|https://proxy.golang.org,direct",
        ] {
            assert!(seen.contains(kept), "{kept} is not in {seen}");
        }
        for dropped in [
            "up-marker",
            "proxy.test",
            "/elsewhere",
            "mine.cjs",
            "sccache",
            "started",
        ] {
            assert!(!seen.contains(dropped), "{dropped} is in {seen}");
        }
        assert_eq!(settings.has_withheld_token, !has_registry_tokens);
    }
}

#[test]
fn the_hosts_are_those_of_the_registries() {
    let mut hosts: Vec<_> = carried(&USERS_FILES, false)
        .hosts
        .iter()
        .map(ToString::to_string)
        .collect();
    hosts.sort();
    assert_eq!(
        hosts.join(" ").replace(":443", "").replace(".test", ""),
        "cargo classic dist fury go netrc npm pip proxy.golang.org query uv:8443 yarn"
    );
}

#[test]
fn the_hook_gets_a_build_secret_always_and_the_users_tokens_when_they_say_so() {
    let tokens = carried(&USERS_FILES, false).hook_tokens;
    assert!(matches!(&tokens[..], [(_, HookToken::BuildSecret(name))] if name == "NPM_TOKEN"));

    let tokens = carried(&USERS_FILES, true).hook_tokens;
    let value_of = |variable: &str| match tokens.iter().find(|(name, _)| name == variable) {
        Some((_, HookToken::Own(secret))) => secret.expose(),
        _ => panic!("no {variable}"),
    };
    for variable in [
        "CARGO_REGISTRIES_MY_CORP_TOKEN",
        "UV_INDEX_INDEX_0_PASSWORD",
        "COREPACK_NPM_TOKEN",
    ] {
        assert_eq!(value_of(variable), TOKEN);
    }
    assert_eq!(
        value_of("PIP_INDEX_URL"),
        "https://me:made-up-marker@pip.test/simple"
    );
    assert!(
        value_of("PIP_EXTRA_INDEX_URL").starts_with("https://me:made%2Dup%2Dmarker@netrc.test/")
    );
}

#[test]
fn an_address_with_a_token_in_its_path_is_left_out_and_named() {
    for (segment, is_token) in [
        ("A1b2C3d4E5f6G7h8", true),
        ("qWeRtYuIoPaSdFgH", true),
        ("0f3a9c1d0f3a9c1d0f3a9c1d", true),
        ("3f2504e0-4f89-41d3-9a0c-0305e82c3301", true),
        ("npm-virtual-releases-2024", false),
        ("MyCompanyPackages", false),
    ] {
        let settings = carried(
            &[(
                ".npmrc",
                &format!("registry=https://npm.test/{segment}/npm/"),
            )],
            false,
        );
        assert_eq!(
            seen_by_the_agent(&settings).contains(segment),
            !is_token,
            "{segment}"
        );
        let problems = format!("{:?}", settings.problems);
        assert!(problems.contains("npm.test") == is_token && !problems.contains(segment));
    }
}

#[test]
fn a_broken_file_is_named_and_holds_up_no_other() {
    let settings = carried(&[(".yarnrc.yml", "a: ["), USERS_FILES[0]], false);
    assert!(format!("{:?}", settings.problems).contains(".yarnrc.yml"));
    assert!(seen_by_the_agent(&settings).contains("npm.test"));
}

#[test]
fn any_file_is_read_without_a_panic() {
    let samples = USERS_FILES.map(|(_, text)| text);
    crate::sys::arbitrary::near(&samples, |text| {
        let _ = (ini::parse(text), urls::without_credentials(text));
        for name in PROJECT_FILES {
            ProjectNeeds::default().add(name, text);
        }
    });
}

#[test]
fn a_project_needs_its_registries_and_not_its_home_page() {
    let mut needs = ProjectNeeds::default();
    needs.add(".npmrc", "registry=https://npm.test\n@me:registry=http://localhost:4873\n//npm.test/:_authToken=${CI_TOKEN}");
    needs.add(
        ".yarnrc.yml",
        "npmRegistryServer: \"https://yarn.test\"\nnpmAuthToken: ${OPTIONAL:-}",
    );
    needs.add(
        "requirements.txt",
        "--extra-index-url https://pip.test/simple\nx @ https://file.test/x.whl",
    );
    needs.add("pyproject.toml", "[project.urls]\nhome = 'https://home.test'\n[[tool.uv.index]]\nurl = 'https://uv.test/simple'");

    let hosts: Vec<_> = needs
        .hosts
        .iter()
        .map(|host| host.host.to_string())
        .collect();
    assert_eq!(hosts, ["npm.test", "yarn.test", "pip.test", "uv.test"]);
    assert_eq!(needs.variables, ["CI_TOKEN"]);
}
