//! How queries run.

use std::path::PathBuf;

use crate::cluster::Cluster;
use crate::column::BATCH_ROWS;
use crate::error::{Error, Result};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::table::TextOptions;

/// Every worker has a channel to every other, so far more than this would only wait on each other.
const MOST_WORKERS: usize = 1024;

/// How queries run. No setting but [`Self::text`] and [`Self::escape_formulas`] changes a result's rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Worker threads over all processes: the paper's k_P. By default this machine's cores; on a cluster, that many on
    /// each host.
    pub workers: Option<usize>,
    /// How joins are divided into jobs.
    pub planner: Planner,
    /// How a job's tuples are spread over its workers.
    pub partitioner: Partitioner,
    /// Bytes for each process, counting all that it holds besides the query. By default 80% of what is available.
    pub memory_limit: Option<u64>,
    /// A cost profile from `thetaflow calibrate`. By default, built-in constants.
    pub profile: Option<PathBuf>,
    /// The most rows in a batch from a scan. The sizes at which tables are sieved and streamed are multiples of it.
    pub batch_rows: usize,
    /// For every text file, where its table does not say otherwise.
    pub text: TextOptions,
    /// Puts an apostrophe before the texts in CSV and TSV output that a spreadsheet would run as formulas.
    pub escape_formulas: bool,
    /// Runs the workers on these hosts rather than in this process.
    pub cluster: Option<Cluster>,
    /// Local processes, which are copies of the running program; so only the command line may ask for them.
    pub(crate) processes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        let (workers, planner, partitioner, memory_limit, profile, text, cluster) = Default::default();
        Self {
            workers,
            planner,
            partitioner,
            memory_limit,
            profile,
            batch_rows: BATCH_ROWS,
            text,
            escape_formulas: false,
            cluster,
            processes: 1,
        }
    }
}

impl Settings {
    pub(crate) fn worker_count(&self) -> Result<usize> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let default = || {
            self.cluster
                .as_ref()
                .map_or_else(|| cores().max(self.processes), |cluster| cores() * cluster.hosts.len())
                .min(MOST_WORKERS)
        };
        let workers = self.workers.unwrap_or_else(default);
        let faults = [
            (
                self.cluster.as_ref().is_some_and(|cluster| cluster.hosts.is_empty()),
                "the cluster has no hosts".to_owned(),
            ),
            (!(1..=MOST_WORKERS).contains(&workers), format!("the number of workers must be from 1 to {MOST_WORKERS}")),
            (self.processes == 0, "the number of processes must be at least 1".to_owned()),
            (self.processes > 1 && self.cluster.is_some(), "use either --processes or --cluster, not both".to_owned()),
            (self.batch_rows == 0, "a batch must have at least one row".to_owned()),
        ];
        faults.into_iter().find(|(applies, _)| *applies).map_or(Ok(workers), |(_, message)| Err(Error::Query(message)))
    }
}
