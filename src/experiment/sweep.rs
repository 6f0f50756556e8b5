//! `thetaflow experiment`: runs every variant that has no samples yet, checks that their rows agree, and summarises.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::design::{Design, Variant, spelled};
use super::results::{PROFILE, Results};
use super::summary::{self, Point};
use super::trial::{self, Outcome, Sample};
use super::{calibrate, plots};
use crate::config::{RunConfig, TableConfig, absolute};
use crate::error::{Error, Result};
use crate::generate::Generated;
use crate::plan::Profile;
use crate::report::duration;
use crate::session::Settings;
use crate::store::{StagedFile, write_fault};

pub struct Experiment {
    design: Design,
    config: PathBuf,
    cores: usize,
}

impl Experiment {
    pub fn read(config: &Path) -> Result<Self> {
        let cores = Settings::default().worker_count()?;
        Ok(Self { design: Design::read(config, cores)?, config: config.to_owned(), cores })
    }

    pub fn variant_names(&self) -> Vec<String> {
        self.design.variants().iter().map(Variant::tag).collect()
    }

    /// Returns the summary. Generated tables are kept in `data`.
    pub fn run(&self, results: &Path, data: &Path, is_fresh: bool, log: &dyn Fn(&str)) -> Result<String> {
        let (design, variants) = (&self.design, self.design.variants());
        let mut results = Results::open(results.join(&design.name), design, &self.config, self.cores, is_fresh)?;
        let scratch = tempfile::tempdir().map_err(|cause| write_fault("a folder in TMPDIR", &cause))?;
        let profile = self.profile(&results, scratch.path(), data, log)?;
        let timeout = Duration::from_secs_f64(design.timeout_seconds);
        for (number, variant) in (1..).zip(&variants) {
            let earlier = Point::new(variant.clone(), &results.samples);
            let missing =
                if earlier.failure().is_some() { 0 } else { design.repeats.saturating_sub(earlier.samples.len()) };
            let trials = if missing == 0 { 0 } else { design.warm_ups + missing };
            if trials == 0 {
                continue;
            }
            let config = self.run_config(variant, &profile, data)?;
            for trial in 0..trials {
                let (sample, report) =
                    trial::run(variant, config.clone(), design.output_folder, scratch.path(), timeout)?;
                let outcome = sample.measured.outcome;
                check_rows(&sample, &results.samples)?;
                if trial >= design.warm_ups || outcome != Outcome::Ok {
                    let shown =
                        if outcome == Outcome::Ok { duration(sample.measured.seconds) } else { spelled(outcome) };
                    log(&format!("[{number}/{}] {}: {shown}", variants.len(), variant.tag()));
                    results.add(sample, report.as_ref())?;
                }
                if outcome != Outcome::Ok {
                    break;
                }
            }
        }
        let points: Vec<Point> = variants.into_iter().map(|variant| Point::new(variant, &results.samples)).collect();
        let cores = design.cluster.is_none().then_some(self.cores);
        plots::charts(design, &points, cores)
            .iter()
            .try_for_each(|(name, chart)| results.write(name, &chart.svg()?))?;
        let summary = summary::table(design, &points, &results.machine, cores);
        results.write_percentiles().and_then(|()| results.write("summary.md", &summary)).map(|()| summary)
    }

    /// The user's own profile is never used, so that a config means the same for everyone.
    fn profile(&self, results: &Results, scratch: &Path, data: &Path, log: &dyn Fn(&str)) -> Result<PathBuf> {
        let path = if self.design.calibrate { &results.folder } else { scratch }.join(PROFILE);
        if !path.exists() {
            let mut profile = Profile::default();
            if self.design.calibrate {
                log("calibrating");
                let place = RunConfig { cluster: self.design.cluster.clone(), ..RunConfig::default() };
                profile = calibrate(place, Some(data), 1.0)?.profile;
            }
            StagedFile::write(&path, profile.to_toml()?.as_bytes())?;
        }
        absolute(&path)
    }

    fn run_config(&self, variant: &Variant, profile: &Path, data: &Path) -> Result<RunConfig> {
        let located = |(name, table): (&String, &TableConfig)| {
            let size = table.size.or(Some(variant.size).filter(|&size| size > 0.0 && table.generate.is_some()));
            let format = self.design.format_of(name).map_err(Error::Query)?;
            let paths = match (table.generate, size, table.seed) {
                (Some(data_set), Some(size), Some(seed)) if table.path.is_empty() => {
                    vec![Generated { data_set, size, seed }.cached_as(format, name, data, self.cores)?]
                }
                _ => TableConfig { size, ..table.clone() }.locate(name, data, self.cores)?,
            };
            let path = paths.iter().map(|path| absolute(path)).collect::<Result<_>>()?;
            Ok((name.clone(), TableConfig { path, generate: None, size: None, ..table.clone() }))
        };
        Ok(RunConfig {
            sql: Some(self.design.queries[&variant.query].clone()),
            workers: Some(variant.workers),
            processes: Some(variant.processes),
            cluster: self.design.cluster.clone(),
            planner: Some(variant.planner),
            partitioner: Some(variant.partitioner),
            memory_limit: self.design.memory_limit.clone(),
            profile: Some(profile.to_owned()),
            tables: self.design.tables.iter().map(located).collect::<Result<_>>()?,
            ..RunConfig::default()
        })
    }
}

fn check_rows(new: &Sample, earlier: &[Sample]) -> Result<()> {
    let is_comparable = |other: &&Sample| {
        [new, other].iter().all(|sample| sample.measured.outcome == Outcome::Ok)
            && (&other.variant.query, other.variant.size) == (&new.variant.query, new.variant.size)
    };
    match earlier
        .iter()
        .filter(is_comparable)
        .find(|other| (other.measured.rows, &other.measured.digest) != (new.measured.rows, &new.measured.digest))
    {
        Some(other) => Err(Error::System(format!(
            "{} and {} gave different rows ({} and {} of them); unless the query has a LIMIT without a full ORDER BY, this is a bug",
            other.variant.tag(),
            new.variant.tag(),
            other.measured.rows,
            new.measured.rows
        ))),
        None => Ok(()),
    }
}
