//! An experiment's config: the data, the queries, and the variants to run each under.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::{TableConfig, VERSION, absolute, beside, parse_size, paths_or_tables, read_sql, read_toml};
use crate::error::{Error, Result};
use crate::partition::Partitioner;
use crate::plan::Planner;
use crate::table::output::Format;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Design {
    pub version: i64,
    /// The folder under `results`; by default the file's own name.
    pub name: String,
    pub description: String,
    pub seed: u64,
    pub warm_ups: usize,
    pub repeats: usize,
    pub timeout_seconds: f64,
    pub memory_limit: Option<String>,
    pub cluster: Option<PathBuf>,
    /// Whether to fit the cost model first, rather than use the built-in constants.
    pub calibrate: bool,
    /// Whether a trial writes a folder, so that each host writes its own rows and none pass through the driver.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub output_folder: bool,
    pub plots: Vec<Figure>,
    pub x: Option<Dimension>,
    #[serde(deserialize_with = "paths_or_tables")]
    pub tables: BTreeMap<String, TableConfig>,
    /// The extensions of the generated tables that are not Parquet.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub formats: BTreeMap<String, String>,
    /// SQL, or the path of a `.sql` file.
    pub queries: BTreeMap<String, String>,
    pub sweep: Sweep,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sweep {
    pub size: Vec<f64>,
    pub workers: Vec<usize>,
    pub processes: Vec<usize>,
    pub planner: Vec<Planner>,
    pub partitioner: Vec<Partitioner>,
    /// Chosen pairs of planner and partitioner, in place of all their combinations.
    pub systems: Vec<(Planner, Partitioner)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Figure {
    Seconds,
    JobSeconds,
    Copies,
    Imbalance,
    BytesSent,
    BusiestHost,
    /// Reading, sampling and planning.
    Preparation,
    /// Predicted against measured job times.
    Prediction,
    /// These three are each the most that any one process took or sent.
    HostCpu,
    HostMemory,
    HostBytes,
    /// The CPU time of one process over that of the busiest.
    Gain,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Dimension {
    Size,
    Workers,
    Processes,
}

/// One point of the sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variant {
    pub query: String,
    /// Zero where no size is swept.
    pub size: f64,
    pub workers: usize,
    pub processes: usize,
    pub planner: Planner,
    pub partitioner: Partitioner,
}

impl Default for Design {
    fn default() -> Self {
        let (name, description, memory_limit, cluster, x, tables, formats, queries, sweep) = Default::default();
        let plots = vec![Figure::Seconds];
        Self {
            version: VERSION,
            name,
            description,
            seed: 1,
            warm_ups: 1,
            repeats: 3,
            timeout_seconds: 60.0,
            memory_limit,
            cluster,
            calibrate: false,
            output_folder: false,
            plots,
            x,
            tables,
            formats,
            queries,
            sweep,
        }
    }
}

/// How a config spells a value.
pub fn spelled(value: impl Serialize) -> String {
    toml::Value::try_from(value).ok().and_then(|value| value.as_str().map(String::from)).unwrap_or_default()
}

impl Design {
    /// With its SQL read in, its paths made absolute and its seeds and defaults filled in, so that it stands alone.
    pub fn read(path: &Path, cores: usize) -> Result<Self> {
        let mut design: Self = read_toml(path)?;
        if design.name.is_empty() {
            design.name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        }
        for sql in design.queries.values_mut().filter(|sql| sql.ends_with(".sql")) {
            *sql = read_sql(&beside(path, Path::new(sql)))?;
        }
        for relative in design.tables.values_mut().flat_map(|table| &mut table.path).chain(&mut design.cluster) {
            *relative = absolute(&beside(path, relative))?;
        }
        for (seed, table) in
            (design.seed..).zip(design.tables.values_mut()).filter(|(_, table)| table.generate.is_some())
        {
            table.seed.get_or_insert(seed);
        }
        if let Some(fault) = design.fault() {
            return Err(Error::in_file(path, fault));
        }
        let sweep = &mut design.sweep;
        let or_default = |values: &mut Vec<usize>, default: usize| values.extend(values.is_empty().then_some(default));
        or_default(&mut sweep.workers, cores);
        or_default(&mut sweep.processes, 1);
        let (planners, partitioners) = (std::mem::take(&mut sweep.planner), std::mem::take(&mut sweep.partitioner));
        if sweep.systems.is_empty() {
            let pairs = or_auto(planners).into_iter().flat_map(|planner| {
                or_auto(partitioners.clone()).into_iter().map(move |partitioner| (planner, partitioner))
            });
            sweep.systems = pairs.collect();
        }
        let swept = [(Dimension::Size, sweep.size.len()), (Dimension::Processes, sweep.processes.len())]
            .into_iter()
            .find(|(_, count)| *count > 1);
        design.x.get_or_insert(swept.map_or(Dimension::Workers, |(dimension, _)| dimension));
        Ok(design)
    }

    fn fault(&self) -> Option<String> {
        let is_plain = |name: &String| {
            !name.is_empty()
                && name.chars().all(|character| character.is_ascii_alphanumeric() || "-_".contains(character))
        };
        let is_generated = |table: &TableConfig| table.generate.is_some() && table.path.is_empty();
        let sweep = &self.sweep;
        let faults = [
            (self.queries.is_empty(), "it has no [queries]"),
            (
                !self.queries.keys().chain([&self.name]).all(is_plain),
                "names of experiments and queries become file names, so use only letters, digits, - and _",
            ),
            (
                !self.formats.keys().all(|name| self.tables.get(name).is_some_and(is_generated)),
                "[formats] may name only tables that are generated",
            ),
            (self.repeats == 0, "repeats must be at least 1"),
            (!(self.timeout_seconds > 0.0 && self.timeout_seconds < 1e9), "timeout-seconds must be a positive number"),
            (sweep.workers.contains(&0) || sweep.processes.contains(&0), "workers and processes must be at least 1"),
            (
                self.cluster.is_some() && sweep.processes.iter().any(|&count| count > 1),
                "use either a cluster or a sweep over processes",
            ),
            (
                !sweep.systems.is_empty() && sweep.planner.len() + sweep.partitioner.len() > 0,
                "use either systems, or planner and partitioner",
            ),
        ];
        faults
            .iter()
            .find(|(applies, _)| *applies)
            .map(|(_, fault)| (*fault).to_owned())
            .or_else(|| parse_size(self.memory_limit.as_deref()?).err())
            .or_else(|| self.formats.keys().find_map(|name| self.format_of(name).err()))
    }

    /// The format in which a table is generated.
    pub fn format_of(&self, table: &str) -> Result<Format, String> {
        let Some(extension) = self.formats.get(table) else { return Ok(Format::Parquet) };
        let unknown = |_| format!("table \"{table}\" has the unknown format \"{extension}\"; try csv, csv.gz or arrow");
        Format::of(Path::new(&format!("table.{extension}"))).map_err(unknown)
    }

    pub fn variants(&self) -> Vec<Variant> {
        let sweep = &self.sweep;
        let sizes = if sweep.size.is_empty() { &[0.0] } else { &sweep.size[..] };
        let mut places = Vec::new();
        for &workers in &sweep.workers {
            // A process has at least one worker.
            for place in sweep.processes.iter().map(|&processes| (workers, processes.min(workers))) {
                if !places.contains(&place) {
                    places.push(place);
                }
            }
        }
        let mut variants = Vec::new();
        for (query, &size) in self.queries.keys().flat_map(|query| sizes.iter().map(move |size| (query, size))) {
            for &(workers, processes) in &places {
                for &(planner, partitioner) in &sweep.systems {
                    variants.push(Variant { query: query.clone(), size, workers, processes, planner, partitioner });
                }
            }
        }
        variants
    }
}

fn or_auto<T: Default>(values: Vec<T>) -> Vec<T> {
    if values.is_empty() { vec![T::default()] } else { values }
}

impl Variant {
    pub fn system(&self) -> String {
        format!("{}+{}", spelled(self.planner), spelled(self.partitioner))
    }

    /// With no spaces or commas, as a histogram log wants its tags.
    pub fn tag(&self) -> String {
        format!(
            "{}/size={}/workers={}/processes={}/{}",
            self.query,
            self.size,
            self.workers,
            self.processes,
            self.system()
        )
    }
}
