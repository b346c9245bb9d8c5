//! Keeps track of secret values, and masks them in whatever is shown or stored.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Mutex, PoisonError, RwLock};

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::sys::printable;

const MASK: &str = "[redacted]";

/// Masking anything shorter would shred ordinary text and protect nothing.
const SHORTEST: usize = 6;

const LONGEST: usize = 8 << 10;
const MOST_SHORT_LIVED: usize = 128;

/// The lines of every [`Secret`] made so far, longest first, so that one which holds another is
/// masked whole.
static KNOWN: RwLock<Vec<String>> = RwLock::new(Vec::new());

/// Those of [`KNOWN`] that came through [`mask_short_lived`], oldest first.
static SHORT_LIVED: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

/// A value that never prints. Making one is enough for [`redact`] to know it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Secret(String);

impl Secret {
    /// Returns the variable's value, unless it is unset or blank.
    pub fn from_env(name: &str) -> Option<Self> {
        std::env::var(name)
            .ok()
            .filter(|value| !value.trim().is_empty())
            .map(Self::from)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(value: String) -> Self {
        let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
        // Line by line, because a terminal rewrites line endings.
        for line in value
            .lines()
            .map(str::trim)
            .filter(|line| (SHORTEST..=LONGEST).contains(&line.len()))
        {
            if !known.iter().any(|seen| seen == line) {
                known.push(line.to_owned());
            }
        }

        known.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self(value)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MASK)
    }
}

/// Masks a token that will soon be replaced by another. Only the newest such values are remembered,
/// so that they can neither fill the memory nor crowd out a lasting secret.
pub fn mask_short_lived(value: &str) {
    let mut short_lived = SHORT_LIVED.lock().unwrap_or_else(PoisonError::into_inner);
    let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
    if !(SHORTEST..=LONGEST).contains(&value.len()) || known.iter().any(|seen| seen == value) {
        return;
    }

    if short_lived.len() == MOST_SHORT_LIVED {
        let oldest = short_lived.pop_front();
        known.retain(|seen| Some(seen) != oldest.as_ref());
    }
    short_lived.push_back(value.into());
    let place = known.partition_point(|seen| seen.len() > value.len());
    known.insert(place, value.into());
}

/// Masks every known secret, and the credentials in any web address.
pub fn redact(text: &str) -> String {
    let known = KNOWN.read().unwrap_or_else(PoisonError::into_inner);
    let text = known
        .iter()
        .fold(text.to_owned(), |text, secret| text.replace(secret, MASK));
    redact_web_credentials(&text)
}

fn redact_web_credentials(text: &str) -> String {
    let mut parts = text.split("://");
    let mut shown = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let is_web = shown.ends_with("http") || shown.ends_with("https");
        let authority = part
            .split(|c: char| c == '/' || c.is_whitespace())
            .next()
            .unwrap_or_default();
        match authority.rfind('@').filter(|_| is_web) {
            Some(at) => shown.extend(["://", MASK, &part[at..]]),
            None => shown.extend(["://", part]),
        }
    }
    shown
}

impl Error {
    /// Returns the error with its secrets masked, for a process that does not know them.
    pub fn redacted(self) -> Self {
        self.map_text(redact)
    }
}

/// Returns text from anywhere as one line that is safe to show or to store.
pub fn safe_line(text: &str) -> String {
    printable::line(&redact(text))
}

/// Masks known secrets in a stream, even one that is split between chunks.
#[derive(Default)]
pub struct Redactor {
    held: Vec<u8>,
}

impl Redactor {
    /// Returns what can be let through. An ending that may be the start of a secret is held back.
    pub fn push(&mut self, chunk: &[u8]) -> Vec<u8> {
        let known = KNOWN.read().unwrap_or_else(PoisonError::into_inner);
        let mut bytes = std::mem::take(&mut self.held);
        bytes.extend_from_slice(chunk);
        if known.is_empty() {
            return bytes;
        }

        let mut passed = Vec::with_capacity(bytes.len());
        let mut rest = bytes.as_slice();
        while let Some((&first, after)) = rest.split_first() {
            let mut candidates = known
                .iter()
                .map(String::as_bytes)
                .filter(|secret| secret[0] == first);
            match candidates.find(|secret| rest.starts_with(secret) || secret.starts_with(rest)) {
                Some(secret) if secret.len() > rest.len() => break,
                Some(secret) => {
                    passed.extend_from_slice(MASK.as_bytes());
                    rest = &rest[secret.len()..];
                }
                None => {
                    passed.push(first);
                    rest = after;
                }
            }
        }

        self.held = rest.to_vec();
        passed
    }

    /// Returns what was held back, at the end of the stream.
    pub fn finish(&mut self) -> Vec<u8> {
        redact(&String::from_utf8_lossy(&std::mem::take(&mut self.held))).into_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_wherever_the_stream_is_cut() {
        let _secret = Secret::from("tok-123456".to_owned());
        let text = b"a tok-12 tok-123456 z tok";
        for cut in 0..text.len() {
            let mut redactor = Redactor::default();
            let shown = [
                redactor.push(&text[..cut]),
                redactor.push(&text[cut..]),
                redactor.finish(),
            ]
            .concat();
            assert_eq!(
                String::from_utf8(shown).unwrap(),
                "a tok-12 [redacted] z tok"
            );
        }
    }

    #[test]
    fn short_lived_values_crowd_out_no_secret() {
        let _before = Secret::from("real-before".to_owned());
        (0..200).for_each(|number| mask_short_lived(&format!("planted-{number:04}")));
        let _after = Secret::from("real-after".to_owned());
        assert_eq!(
            redact("real-before real-after planted-0199"),
            [MASK; 3].join(" ")
        );
        assert_eq!(redact("planted-0000"), "planted-0000");

        // The list is the process's, and a long one slows every other test that masks.
        KNOWN
            .write()
            .unwrap()
            .retain(|value| !value.starts_with("planted-"));
    }

    #[test]
    fn credentials_in_a_remote_are_masked() {
        assert_eq!(
            redact("https://me:pw@host/a@b and ssh://git@host/x"),
            "https://[redacted]@host/a@b and ssh://git@host/x"
        );
    }
}
