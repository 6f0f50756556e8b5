//! A task is a physical plan together with everything else that a worker needs to run it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::join::PhysicalJoin;
use super::plan::PhysicalPlan;
use crate::partition::Partitioner;
use crate::plan::{Planner, Profile};
use crate::query::{Alias, AliasSet};
use crate::spill::MemoryRules;
use crate::table::Table;
use crate::table::output::Format;
use crate::topology::Topology;

/// The driver sends the same task to every process.
#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    pub plan: PhysicalPlan,
    pub tables: Arc<[Table]>,
    pub topology: Topology,
    pub planner: Planner,
    pub partitioner: Partitioner,
    pub profile: Profile,
    pub batch_rows: usize,
    pub memory: MemoryRules,
    /// The result is encoded in this format, which is `None` for `explain`.
    pub format: Option<Format>,
    /// Whether the result is a folder, in which each worker has a part of its own.
    pub writes_parts: bool,
    /// The driver had already spent this many seconds on the query when the task began.
    pub elapsed: f64,
}

impl Task {
    /// Returns true if the task is an `explain`, in which the joins read their inputs and are planned, but output no
    /// rows.
    pub fn only_plans(&self) -> bool {
        self.format.is_none()
    }

    /// Returns the aliases of `join` whose rows the planner never sees. There are some only in `explain`, which runs no
    /// join or best match, and so gets no rows from a stage that depends on one.
    pub fn unseen_aliases(&self, join: &PhysicalJoin) -> AliasSet {
        if !self.only_plans() {
            return AliasSet::default();
        }
        let follows_join = self.plan.stages_after_joins();
        let is_unseen = |&alias: &Alias| join.operands[alias].stage().is_some_and(|stage| follows_join[stage.0]);
        join.all_aliases().iter().filter(is_unseen).collect()
    }
}
