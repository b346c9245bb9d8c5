//! Tests of how a repository's config is read.

use super::*;

#[test]
fn a_mistake_names_its_line_and_its_key() {
    for (text, words) in [
        (
            "verify = 'x'\ncopy = [\n'.env',\n'../a']",
            "line 4: `copy[1]`: \"../a\" leads outside",
        ),
        (
            "[ports]\nweb = {}\n[services.web]\ncomand = 'x'",
            "line 4: `services.web.comand` is not a known key",
        ),
        (
            "[services.web]\ncommand = 'x'\nready = { port = 'api' }",
            "line 3: `services.web.ready.port` names \"api\"",
        ),
        (
            "\n[services.db]\npreset = 'postgress'",
            "line 3: `services.db.preset` must be one of",
        ),
        (
            "[ports]\nweb = { canonical = 70000 }",
            "line 2: `ports.web.canonical`",
        ),
        (
            "[sandbox]\nnetwork = 'open'",
            "line 1: `sandbox` is not a known key",
        ),
        ("[env]\nCREW_SOCKET = 'x'", "line 2: `env.CREW_SOCKET`"),
        ("a = 1\nverify = ", "line 2"),
    ] {
        let said = RepoFile::parse(text).unwrap_err().to_string();
        assert!(said.starts_with(PATH) && said.contains(words), "{said}");
    }
}

#[test]
fn expansion_is_one_pass() {
    let value_of = |name: &str| (name == "A").then(|| "${B}".to_owned());
    assert_eq!(
        expand("k", "${A} ${B:-b} $$A $A $", value_of).unwrap(),
        "${B} b $A $A $"
    );
    assert!(expand("k", "${B}", value_of).is_err() && expand("k", "${A", value_of).is_err());
}

#[test]
fn any_file_is_read_or_refused_in_words() {
    crate::sys::arbitrary::near(
        &[
            "copy = ['.env*']\n[ports]\nweb = { canonical = 3000 }\n\
             [env]\nURL = 'localhost:${CREW_PORT_WEB}'\n",
            "[services.db]\npreset = 'redis'\n\
             [services.web]\ncommand = 'web'\nready = { command = 'true' }\n",
            "${A:-b} $$",
        ],
        |text| {
            assert!(
                RepoFile::parse(text)
                    .err()
                    .is_none_or(|error| !error.to_string().is_empty())
            );
            assert!(text.contains('$') || expand("env.A", text, |_| None).unwrap() == text);
        },
    );
}
