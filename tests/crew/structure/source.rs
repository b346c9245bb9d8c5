//! Reads crew's own source: which modules there are, and what each of them names.

use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A module or an item, as its path from the crate's root.
pub type ItemPath = Vec<String>;

/// One file under `src/`, without its unit tests.
pub struct Module {
    pub path: ItemPath,
    /// Every path into this crate that it names.
    pub imports: Vec<ItemPath>,
    /// Its identifiers, literals, doc comments and punctuation, in order.
    pub words: Vec<String>,
}

impl Module {
    /// `file` is relative to `src/`.
    pub fn parse(file: &str, text: &str) -> Self {
        let parts = file.trim_end_matches(".rs").split('/');
        let path = parts
            .filter(|part| !["mod", "main"].contains(part))
            .map(String::from)
            .collect();
        let mut module = Self {
            path,
            imports: Vec::new(),
            words: Vec::new(),
        };
        module.read(text.parse().unwrap());
        module
    }

    pub fn name(&self) -> String {
        self.path.join("/")
    }

    /// Whether it is the module `folder`, or inside it.
    pub fn is_in(&self, folder: &str) -> bool {
        Path::new(&self.name()).starts_with(folder)
    }

    fn read(&mut self, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        for (index, token) in tokens.iter().enumerate() {
            let follows_a_path = self.words.ends_with(&[":".into(), ":".into()]);
            match token {
                TokenTree::Group(_) if self.words.ends_with(&["mod".into(), "tests".into()]) => {}
                TokenTree::Group(group) => self.read(group.stream()),
                _ => self.words.push(token.to_string()),
            }
            let is_root = matches!(token, TokenTree::Ident(word) if word == "crate" || word == "super" || word == "self");
            if is_root && !follows_a_path && after_separator(&tokens[index + 1..]).is_some() {
                self.imports
                    .extend(paths(self.path.clone(), &tokens[index..]));
            }
        }
    }
}

/// The tokens after a leading `::`.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    match tokens {
        [TokenTree::Punct(a), TokenTree::Punct(b), rest @ ..]
            if [a.as_char(), b.as_char()] == [':'; 2] =>
        {
            Some(rest)
        }
        _ => None,
    }
}

/// The paths that `tokens` spell from `start` on, such as `super::{a, b::C}`.
fn paths(mut start: ItemPath, tokens: &[TokenTree]) -> Vec<ItemPath> {
    match tokens.first() {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
            let inner: Vec<_> = group.stream().into_iter().collect();
            let branches = inner
                .split(|token| token.to_string() == ",")
                .filter(|branch| !branch.is_empty());
            return branches
                .flat_map(|branch| paths(start.clone(), branch))
                .collect();
        }
        Some(TokenTree::Ident(word)) if word == "crate" => start.clear(),
        Some(TokenTree::Ident(word)) if word == "super" => _ = start.pop(),
        Some(TokenTree::Ident(word)) if word == "self" => {}
        Some(TokenTree::Ident(word)) => start.push(word.to_string()),
        _ => return vec![start],
    }
    match after_separator(&tokens[1..]) {
        Some(rest) => paths(start, rest),
        None => vec![start],
    }
}

/// Every module under `src/`, less the files that hold only unit tests.
pub fn modules() -> Vec<Module> {
    const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/");
    let files = glob::glob(&format!("{SOURCE}**/*.rs"))
        .unwrap()
        .map(Result::unwrap);
    let parse = |file: std::path::PathBuf| {
        let name = file.strip_prefix(SOURCE).unwrap().to_str().unwrap();
        Module::parse(name, &std::fs::read_to_string(&file).unwrap())
    };
    files
        .filter(|file| !file.ends_with("tests.rs"))
        .map(parse)
        .collect()
}

#[test]
fn imports_are_read_in_every_spelling_and_not_from_comments_strings_or_tests() {
    let module = Module::parse(
        "ops/runs/stop.rs",
        r#"use crate::{sys::{self, files}, model::run::Run};
           use super::super::crew::Crew;
           /// See crate::ui.
           pub(crate) fn stop(&self) { println!("crate::ui {}", super::find::run(self.id)) }
           mod tests { use crate::ui; }"#,
    );
    let imports: Vec<_> = module.imports.iter().map(|path| path.join("/")).collect();
    assert_eq!(
        imports,
        [
            "sys",
            "sys/files",
            "model/run/Run",
            "ops/crew/Crew",
            "ops/runs/find/run"
        ]
    );
}
