//! Records what the second model has made of a run's work.

use serde::{Deserialize, Serialize};

use crate::model::name::ModelName;
use crate::model::spend::Spend;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ReviewRecord {
    pub last: Option<Review>,
    /// How many finishes in a row the reviewer's findings have refused.
    pub refusals: u32,
    /// The pull request is a draft because of the review, and not by anyone's wish.
    pub has_made_a_draft: bool,
    /// The reviewer's part of the run's spend.
    pub spend: Spend,
}

/// How the review of one commit ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Review {
    pub commit: String,
    pub model: ModelName,
    pub outcome: ReviewOutcome,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ReviewOutcome {
    Approved,
    Changes {
        findings: String,
    },
    /// The rounds are used up. The findings are the last ones, and may be of an earlier commit.
    OutOfRounds {
        rounds: u32,
        findings: String,
    },
    /// The reviewer gave no answer.
    Failed {
        why: String,
    },
}

impl Review {
    pub fn is_approval(&self) -> bool {
        self.outcome == ReviewOutcome::Approved
    }
}
