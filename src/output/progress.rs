//! Shows that long work is going on: with a spinner on a terminal, and a plain log line anywhere
//! else.

use std::fmt::Display;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::output::spinners::SPINNERS;
use crate::output::{log, text};

/// A sign of work in progress. Its spinner, if it has one, is shown until this is dropped.
pub struct Progress(Option<ProgressBar>);

impl Progress {
    pub fn start(subject: impl Display, doing: impl AsRef<str>) -> Self {
        let doing = doing.as_ref();
        if !log::is_on_a_terminal() {
            tracing::info!("{subject}: {doing}");
            return Self(None);
        }

        tracing::debug!("{subject}: {doing}");
        let style = ProgressStyle::with_template("{spinner} {wide_msg} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        let spinner = SPINNERS.add(
            ProgressBar::new_spinner()
                .with_style(style)
                .with_message(text::line(&format!("{subject}: {doing}"))),
        );
        spinner.enable_steady_tick(Duration::from_millis(100));
        Self(Some(spinner))
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(spinner) = &self.0 {
            spinner.finish_and_clear();
            SPINNERS.remove(spinner);
        }
    }
}
