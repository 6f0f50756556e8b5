//! What each command does: a few calls into the rest of the crate.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::CommandFactory;

use super::arguments::{Arguments, Command, PlanFormat};
use super::progress::Bar;
use super::query_flags::WorkerFlags;
use super::{analyze, note, print, warn};
use crate::cluster::{BUILD, Daemon, serve_query};
use crate::config::{self, RunConfig};
use crate::error::{Error, Result};
use crate::experiment::{self, Experiment};
use crate::generate::{DataSet, Generated, create_folder};
use crate::report::Report;
use crate::session::{Session, Target};
use crate::store::StagedFile;
use crate::table::output::{Format, Syntax};

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Run(flags) => {
            let (config, session) = flags.resolve()?;
            let shown = Target::StandardOutput(if std::io::stdout().is_terminal() {
                Format::Table
            } else {
                Format::text(Syntax::Csv, None)
            });
            execute(&config, &session, config.output.as_deref().map_or(shown, Target::Path)).map(drop)
        }
        Command::Explain { query, analyze, format } => {
            let (config, session) = query.resolve()?;
            let report = execute(&config, &session, if analyze { Target::Discarded } else { Target::PlanOnly })?;
            print(&match format {
                PlanFormat::Text => report.to_string(),
                PlanFormat::Json => report.to_json(),
                PlanFormat::Dot => report.to_graphviz(),
            })
        }
        Command::Analyze { files, temp_dir, text } => {
            let session = text.session(&mut RunConfig { temp_dir, ..RunConfig::default() })?;
            files.iter().enumerate().try_for_each(|(number, path)| {
                let (text, warnings) = analyze::analyze(&session, path)?;
                warn(&warnings);
                print(&format!("{}{text}", if number == 0 { "" } else { "\n" }))
            })
        }
        Command::Calibrate { workers, output, data_folder, scale } => calibrate(workers, output, data_folder, scale),
        Command::Generate { data_set, output, rows, scale, seed, workers } => {
            let (size, format) = match (data_set, rows, scale) {
                (DataSet::Tpch, None, _) => (scale.unwrap_or(0.1), Format::of(&output).unwrap_or(Format::Parquet)),
                (DataSet::Tpch, Some(_), _) | (_, _, Some(_)) => {
                    return Err(Error::Query("tpch takes --scale, and the other data sets take --rows".into()));
                }
                _ => (rows.unwrap_or(100_000) as f64, Format::of(&output)?),
            };
            Generated { data_set, size, seed }.write(
                &output,
                format,
                crate::Settings { workers, ..Default::default() }.worker_count()?,
            )
        }
        Command::Worker { listen, data_root, cores } => {
            let cores = cores.map_or_else(crate::cluster::machine_cores, usize::from);
            let daemon = Daemon::bind(&listen, &config::secret()?, Some(&data_root), cores)?;
            note(&format!("thetaflow {BUILD} is listening on {}", daemon.address()?));
            daemon.serve(|message| note(&message));
            Ok(())
        }
        Command::Experiment { config, results, data_folder, fresh, dry_run } => {
            let experiment = Experiment::read(&config)?;
            print(&if dry_run {
                experiment.variant_names().join("\n") + "\n"
            } else {
                experiment.run(&results, &data_folder, fresh, &note)?
            })
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "thetaflow", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
        Command::ServeQuery => {
            serve_query().map_err(|_| Error::Query("only a thetaflow worker starts this command".into()))
        }
    }
}

/// The report's file is opened first, so that a bad path fails before the query runs.
fn execute(config: &RunConfig, session: &Session, target: Target) -> Result<Report> {
    let open = |path: &Path| match path.extension().and_then(|extension| extension.to_str()) {
        Some("json") => Ok((StagedFile::new(path)?, Report::to_json as fn(&Report) -> String)),
        Some("html") => Ok((StagedFile::new(path)?, Report::to_html as fn(&Report) -> String)),
        _ => Err(Error::Query(format!(
            "cannot tell the format of the report {}: end it in .json or .html",
            path.display()
        ))),
    };
    if let (Target::Path(output), Some(report)) = (&target, &config.report)
        && report.starts_with(output)
    {
        return Err(Error::Query(format!(
            "the report {} is inside the output, which is replaced whole; put it elsewhere",
            report.display()
        )));
    }
    let (sql, report_file, mut bar) = (config.sql()?, config.report.as_deref().map(open).transpose()?, Bar::new());
    let report = session.execute(&sql, target, &mut |progress| bar.show(progress))?;
    bar.show(None);
    bar.warn(report.warnings());
    if let Some((file, render)) = report_file {
        file.publish_with(render(&report).as_bytes())?;
    }
    Ok(report)
}

fn calibrate(workers: WorkerFlags, output: Option<PathBuf>, data_folder: Option<PathBuf>, scale: f64) -> Result<()> {
    let mut config = RunConfig::default();
    workers.apply(&mut config);
    if config.cluster.is_some() && data_folder.is_none() {
        return Err(Error::Query(
            "a cluster needs --data-folder: a folder that every host sees under its data root".into(),
        ));
    }
    let output =
        output.or_else(config::usual_profile).ok_or_else(|| Error::Query("HOME is not set; give --output".into()))?;
    output.parent().map_or(Ok(()), create_folder)?;
    StagedFile::new(&output)?;
    note("running test jobs; keep the machine otherwise idle");
    let fitted = experiment::calibrate(config, data_folder.as_deref(), scale)?;
    StagedFile::write(&output, fitted.profile.to_toml()?.as_bytes())?;
    let [before, after] = fitted.errors.map(|error| 100.0 * error);
    print(&format!(
        "Fitted to {} jobs: the median error went from {before:.0}% to {after:.0}%.\nSaved {}\n",
        fitted.jobs,
        output.display()
    ))
}
