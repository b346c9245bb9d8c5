//! Fills in the `${name}` placeholders of a shell source's command.
//!
//! A value that could mean something to a shell never becomes part of the command. It goes in a
//! variable, and the command refers to that.

use crate::error::{Error, Result};

/// A script for `sh -c`, and the variables that it refers to.
#[derive(Default)]
pub struct FilledCommand {
    pub script: String,
    pub variables: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Quoting {
    None,
    Single,
    Double,
}

/// Any `${…}` that is not among `values` is left to the shell.
pub fn fill(template: &str, values: &[(&str, &str)]) -> Result<FilledCommand> {
    let mut filled = FilledCommand::default();
    let mut rest = template;
    while let Some(start) = rest.find("${") {
        filled.script += &rest[..start];
        let named = rest[start + 2..].split_once('}').and_then(|(name, after)| {
            Some((values.iter().find(|(known, _)| *known == name)?, after))
        });
        let Some(((name, value), after)) = named else {
            filled.script += "${";
            rest = &rest[start + 2..];
            continue;
        };

        filled.add(name, value, after)?;
        rest = after;
    }
    filled.script += rest;
    Ok(filled)
}

impl FilledCommand {
    /// Adds a value where the script ends so far. `after` is the rest of the template.
    fn add(&mut self, name: &str, value: &str, after: &str) -> Result<()> {
        let quoting = quoting_at_end(&self.script);
        let is_alone_in = |quote: char| self.script.ends_with(quote) && after.starts_with(quote);
        let is_alone = (quoting == Quoting::Single && is_alone_in('\''))
            || (quoting == Quoting::Double && is_alone_in('"'));
        if !is_alone
            && value
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_./:,@+=".contains(c))
        {
            self.script += &format!("'{value}'");
            return Ok(());
        }

        let variable = format!("CREW_VALUE_{}", self.variables.len());
        let (reference, content) = match quoting {
            Quoting::None => (format!("\"${{{variable}}}\""), value.to_owned()),
            Quoting::Single if is_alone => (format!("'\"${{{variable}}}\"'"), value.to_owned()),
            Quoting::Double if is_alone => (format!("${{{variable}}}"), value.to_owned()),
            // The string may be for another shell, as with ssh, which then gets the value in
            // quotes.
            Quoting::Double => (
                format!("${{{variable}}}"),
                format!("'{}'", value.replace('\'', r"'\''")),
            ),
            Quoting::Single => {
                return Err(Error::new(format!(
                    "${{{name}}} is inside single quotes, where its text could be taken for code"
                ))
                .hint("pass it as an argument of its own, with no quotes"));
            }
        };
        self.script += &reference;
        self.variables.push((variable, content));
        Ok(())
    }
}

fn quoting_at_end(script: &str) -> Quoting {
    let mut quoting = Quoting::None;
    // The quoting outside each `(` that is open. Inside `$(` it starts afresh.
    let mut outer = Vec::new();
    let mut characters = script.chars().peekable();
    while let Some(c) = characters.next() {
        match (quoting, c) {
            (Quoting::Single, '\'') | (Quoting::Double, '"') => quoting = Quoting::None,
            (Quoting::Single, _) => {}
            (_, '\\') => drop(characters.next()),
            (Quoting::None, '\'') => quoting = Quoting::Single,
            (Quoting::None, '"') => quoting = Quoting::Double,
            (Quoting::None, '(') => outer.push(quoting),
            (Quoting::None, ')') => quoting = outer.pop().unwrap_or(quoting),
            (Quoting::Double, '$') if characters.next_if_eq(&'(').is_some() => {
                outer.push(std::mem::replace(&mut quoting, Quoting::None))
            }
            _ => {}
        }
    }
    quoting
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::process::Command;

    fn printed(template: &str, title: &str) -> Result<String> {
        let filled = fill(template, &[("title", title), ("id", "ops-1")])?;
        let shell = Command::new("/bin/sh").args(["-c", &filled.script]);
        shell.only_env(filled.variables).text()
    }

    #[test]
    fn text_stays_text_however_the_placeholder_is_quoted() {
        let title = "it's \"$(echo run)\" `echo run`; ${id} * \\";
        for template in [
            "printf %s ${title}",
            "printf %s \"${title}\"",
            "printf %s '${title}'",
            "printf %s \"$(printf %s ${title})\"",
            "/bin/sh -c \"printf %s ${title}\"",
        ] {
            assert_eq!(printed(template, title).unwrap(), title, "{template}");
        }
        assert!(printed("/bin/sh -c 'printf %s ${title}'", title).is_err());
    }

    #[test]
    fn an_id_goes_anywhere_and_other_names_are_the_shells() {
        assert_eq!(
            printed("printf %s '[${id}]' ${other:-x} ${title} ${id}", "").unwrap(),
            "[ops-1]xops-1"
        );
    }

    #[test]
    fn any_template_keeps_free_text_out_of_the_script() {
        crate::sys::arbitrary::near(
            &["a \"${title}\" '${title}' $(b ${title}) ${x}"],
            |template| {
                assert!(
                    fill(template, &[("title", "\u{1f4a3} ;")])
                        .ok()
                        .is_none_or(|filled| !filled.script.contains("\u{1f4a3} ;"))
                );
            },
        );
    }
}
