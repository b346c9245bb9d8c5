//! Composes git config files for the repositories that crew writes without running git.

/// Git settings in order, each a full key such as `core.bare` with its value.
pub(super) type Settings = Vec<(String, String)>;

pub(super) fn setting(key: &str, value: &str) -> (String, String) {
    (key.to_owned(), value.to_owned())
}

/// The settings that give a new repository the same object format as the `host` has.
pub(super) fn format_settings(host: &Settings) -> Settings {
    let object_format = host
        .iter()
        .filter(|(key, _)| key == "extensions.objectformat");
    let mut settings = vec![setting("core.repositoryformatversion", "1")];
    settings.extend(object_format.cloned());
    settings
}

/// Returns the text of a config file that has `settings`.
pub(super) fn render(settings: &Settings) -> String {
    let mut text = String::new();
    for (key, value) in settings {
        let Some((section, name)) = key.rsplit_once('.') else {
            continue;
        };
        let header = match section.split_once('.') {
            Some((section, subsection)) => format!("{section} {}", quoted(subsection)),
            None => section.to_owned(),
        };
        text += &format!("[{header}]\n\t{name} = {}\n", quoted(value));
    }
    text
}

fn quoted(text: &str) -> String {
    let escaped = text
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n");
    format!("\"{escaped}\"")
}
