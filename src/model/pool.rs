//! Defines the pools among which runs take their slots: this machine, and the cluster.

use std::ops::{Index, IndexMut};

use serde::Serialize;

use crate::model::backend::RunnerKind;

/// Where a run's agent works. Each pool has a cap of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pool {
    Local,
    Cluster,
}

/// A number of slots in each pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerPool([usize; 2]);

impl Pool {
    pub const ALL: [Self; 2] = [Self::Local, Self::Cluster];

    pub fn of(runner: Option<RunnerKind>) -> Self {
        match runner {
            Some(RunnerKind::Swarm) => Self::Cluster,
            _ => Self::Local,
        }
    }
}

impl PerPool {
    pub fn from_fn(count: impl Fn(Pool) -> usize) -> Self {
        Self(Pool::ALL.map(count))
    }

    /// Counts how often each pool occurs.
    pub fn counting(pools: impl IntoIterator<Item = Pool>) -> Self {
        let mut counts = Self::default();
        for pool in pools {
            counts[pool] += 1;
        }
        counts
    }

    pub fn total(self) -> usize {
        self.0.into_iter().fold(0, usize::saturating_add)
    }

    /// Returns what is left in each pool, which is never less than nothing.
    pub fn less(self, taken: Self) -> Self {
        Self::from_fn(|pool| self[pool].saturating_sub(taken[pool]))
    }
}

impl Index<Pool> for PerPool {
    type Output = usize;

    fn index(&self, pool: Pool) -> &usize {
        &self.0[pool as usize]
    }
}

impl IndexMut<Pool> for PerPool {
    fn index_mut(&mut self, pool: Pool) -> &mut usize {
        &mut self.0[pool as usize]
    }
}
