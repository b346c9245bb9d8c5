//! Defines newtypes for names, so that one kind cannot be passed for another.

macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name(String);

        impl $name {
            pub fn new(name: impl Into<String>) -> Self {
                Self(name.into())
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

name! {
    /// A key of `models.definitions`.
    ModelName
}

name! {
    /// An entry of `workspace.knownRepositories`: `owner/name`, or a bare name.
    RepoName
}

name! {
    /// Which source a ticket is from. Runs record it, so a source never changes its name.
    SourceName
}

name! {
    /// What its source knows a ticket by for life, even if the ticket's id changes.
    TicketKey
}

name! {
    /// One run. A ticket that is cleaned up and started again gets a new one.
    RunId
}

impl RepoName {
    pub fn owner(&self) -> Option<&str> {
        self.0.rsplit_once('/').map(|(owner, _)| owner)
    }

    /// The name without its owner.
    pub fn bare(&self) -> &str {
        self.0.rsplit_once('/').map_or(&self.0, |(_, name)| name)
    }
}
