//! How queries run.

use std::path::PathBuf;

use crate::cluster::{Cluster, machine_cores};
use crate::column::BATCH_ROWS;
use crate::error::{Error, Result};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::spill::MemoryRules;
use crate::table::{TextOptions, expand_home};
use crate::topology::Topology;

/// Every worker has a channel to every other, so far more than this would only wait on each other.
const MAX_WORKERS: usize = 1024;

/// How queries run. No setting but [`Self::text`], [`Self::escape_formulas`] and [`Self::output_header`] changes a result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// Worker threads over all processes: the paper's k_P. By default this machine's cores; on a cluster, those of all
    /// the hosts. Hosts get shares in proportion to their cores.
    pub workers: Option<usize>,
    /// How joins are divided into jobs.
    pub planner: Planner,
    /// How a job's tuples are spread over its workers.
    pub partitioner: Partitioner,
    /// The bytes that a query may take in each process, whatever else the program holds. What does not fit goes to the
    /// disk. By default 80% of the memory that is free when the query starts.
    pub memory_limit: Option<u64>,
    /// Where that goes, and the copies of pipes and of converted inputs. By default the system's temporary folder, and on
    /// a cluster each host's data root.
    pub temp_dir: Option<PathBuf>,
    /// A cost profile from `thetaflow calibrate`. By default, built-in constants.
    pub profile: Option<PathBuf>,
    /// The most rows in a batch from a scan. The sizes at which tables get runtime filters, or stream, are multiples of it.
    pub batch_rows: usize,
    /// For every text file, where its table does not say otherwise.
    pub text: TextOptions,
    /// Puts an apostrophe before the texts in CSV and TSV output that a spreadsheet would run as formulas.
    pub escape_formulas: bool,
    /// Whether CSV, TSV and BED output starts with the names of the columns. By default CSV and TSV do, and BED does not.
    pub output_header: Option<bool>,
    /// Runs the workers on these hosts rather than in this process.
    pub cluster: Option<Cluster>,
    /// Local processes, which are copies of the running program; so only the command line and Python may ask for them.
    pub(crate) processes: usize,
    /// Whether the program runs nothing but the query, as the command line does.
    pub(crate) owns_process: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let (workers, planner, partitioner, memory_limit, profile, text, cluster) = Default::default();
        Self {
            workers,
            planner,
            partitioner,
            memory_limit,
            temp_dir: None,
            profile,
            batch_rows: BATCH_ROWS,
            text,
            escape_formulas: false,
            output_header: None,
            cluster,
            processes: 1,
            owns_process: false,
        }
    }
}

impl Settings {
    /// Whether the workers are in other processes.
    pub(crate) fn is_remote(&self) -> bool {
        self.cluster.is_some() || self.processes > 1 && self.workers != Some(1)
    }

    /// As an absolute path, since the workers of a cluster have other working folders.
    pub(crate) fn absolute_temp_dir(&self) -> Option<PathBuf> {
        let folder = expand_home(self.temp_dir.as_ref()?);
        Some(std::path::absolute(&folder).unwrap_or(folder))
    }

    pub(crate) fn memory_rules(&self) -> MemoryRules {
        MemoryRules {
            limit: self.memory_limit,
            temp_dir: self.absolute_temp_dir(),
            owns_process: self.owns_process || self.is_remote(),
            local_processes: self.processes.max(1),
            row_weight: 1,
            batch_divisor: 1,
        }
    }

    /// A worker for each core, as far as the memory limit has room for them.
    fn default_workers(&self) -> usize {
        let cores = machine_cores();
        let (processes, wanted) = match &self.cluster {
            Some(cluster) => (cluster.hosts.len(), cores * cluster.hosts.len()),
            None => (self.processes, cores.max(self.processes)),
        };
        wanted.min(self.memory_rules().fitting_threads(cores).saturating_mul(processes)).clamp(1, MAX_WORKERS)
    }

    /// Divides the workers among hosts that have these numbers of cores. There must be no more hosts than workers.
    pub(crate) fn topology_on(&self, cores: &[usize]) -> Result<Topology> {
        if self.workers.is_some() || self.cluster.is_none() {
            return Ok(Topology::in_proportion(self.worker_count()?, cores));
        }
        let rules = self.memory_rules();
        let fitting: Vec<usize> = cores.iter().map(|&cores| rules.fitting_threads(cores)).collect();
        Ok(Topology::in_proportion(fitting.iter().sum::<usize>().min(MAX_WORKERS), &fitting))
    }

    /// The rows of a batch within the memory limit, if the hosts are alike. An error if the limit is too small.
    #[cfg(feature = "python")]
    pub(crate) fn fitting_batch_rows(&self, workers: usize) -> Result<usize> {
        let processes = self.cluster.as_ref().map_or(self.processes, |cluster| cluster.hosts.len());
        self.memory_rules().fitting_batch_rows(workers.div_ceil(processes), self.batch_rows)
    }

    /// On a cluster, the default assumes that every host is like this machine; [`Self::topology_on`] knows better.
    pub(crate) fn worker_count(&self) -> Result<usize> {
        let workers = self.workers.unwrap_or_else(|| self.default_workers());
        let faults = [
            (
                self.cluster.as_ref().is_some_and(|cluster| cluster.hosts.is_empty()),
                "the cluster has no hosts".to_owned(),
            ),
            (!(1..=MAX_WORKERS).contains(&workers), format!("the number of workers must be from 1 to {MAX_WORKERS}")),
            (self.processes == 0, "the number of processes must be at least 1".to_owned()),
            (self.processes > 1 && self.cluster.is_some(), "use either --processes or --cluster, not both".to_owned()),
            (self.batch_rows == 0, "a batch must have at least one row".to_owned()),
        ];
        faults.into_iter().find(|(applies, _)| *applies).map_or(Ok(workers), |(_, message)| Err(Error::Query(message)))
    }
}
