//! The result of one check before dispatch, in a form that both the plan and doctor can use.

use crate::rules::facts::MissingFact;

/// The section of doctor's report that a check belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckGroup {
    /// What the ticket asks for.
    Resolution,
    /// Whether the ticket can have that now.
    Eligibility,
}

#[derive(Clone, Debug, PartialEq)]
pub enum CheckOutcome {
    Passed,
    /// The check holds the ticket back, for this reason.
    Failed(String),
    /// Like `Failed`, but time alone will put it right.
    NotYet(String),
    /// Like `Failed`, but the fault is this machine's and would stop any ticket.
    Broken(String),
    /// The check cannot be made until this fact has been observed.
    Unknown(MissingFact),
}

/// One check's outcome, with the label and the detail that doctor prints for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub group: CheckGroup,
    pub label: String,
    pub detail: Option<String>,
    pub outcome: CheckOutcome,
}

impl Check {
    /// A check of eligibility that holds tickets back, with its reason as its detail.
    pub(super) fn refusing(
        label: impl Into<String>,
        outcome: fn(String) -> CheckOutcome,
        reason: String,
    ) -> Self {
        Self {
            group: CheckGroup::Eligibility,
            label: label.into(),
            detail: Some(reason.clone()),
            outcome: outcome(reason),
        }
    }

    pub fn is_a_matter_of_time(&self) -> bool {
        matches!(self.outcome, CheckOutcome::NotYet(_))
    }
}

/// Returns the reason of the first check that holds a ticket back.
pub fn first_refusal(checks: &[Check]) -> Option<&str> {
    checks.iter().find_map(|check| match &check.outcome {
        CheckOutcome::Failed(reason)
        | CheckOutcome::NotYet(reason)
        | CheckOutcome::Broken(reason) => Some(reason.as_str()),
        _ => None,
    })
}
