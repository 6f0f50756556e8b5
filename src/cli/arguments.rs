//! The commands and their flags, as clap sees them.

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};

use super::query_flags::{QueryFlags, TextFlags, WorkerFlags, path};
use crate::cluster::{BUILD, CHILD_COMMAND};
use crate::config::DATA_FOLDER;
use crate::generate::DataSet;

/// Exact, fast joins on inequalities, in SQL over CSV and Parquet files
#[derive(Parser)]
#[command(name = "thetaflow", version = BUILD, after_help = "Example:\n  thetaflow run \"SELECT a.no, b.no FROM f a JOIN f b ON b.dep > a.arr\" --table f=flights.csv")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a query
    #[command(
        after_help = "Examples:\n  thetaflow run \"SELECT count(*) FROM 'calls.csv' a, 'calls.csv' b WHERE a.bt < b.bt\"\n  thetaflow run --file query.sql --table f=flights/ --output result.parquet"
    )]
    Run(QueryFlags),
    /// Show how a query would be run
    #[command(after_help = "Example:\n  thetaflow explain --config configs/itinerary.toml --planner paper --analyze")]
    Explain {
        #[command(flatten)]
        query: QueryFlags,
        /// Run the query too, and put the actual rows and times beside the estimates
        #[arg(long)]
        analyze: bool,
        /// How to print the plan
        #[arg(long, value_enum, default_value = "text")]
        format: PlanFormat,
    },
    /// Show the columns of files, and statistics from a sample of their rows
    #[command(after_help = "Example:\n  thetaflow analyze flights.csv weather.parquet")]
    Analyze {
        /// Files, folders or globs
        #[arg(required = true, value_name = "FILE")]
        files: Vec<String>,
        /// Where the copies of pipes and of converted files go [default: the system's]
        #[arg(long, value_name = "DIR", value_parser = path())]
        temp_dir: Option<PathBuf>,
        #[command(flatten)]
        text: TextFlags,
    },
    /// Fit the cost model to this machine or cluster, and save the profile that later runs use
    #[command(after_help = "Example:\n  thetaflow calibrate --processes 2")]
    Calibrate {
        #[command(flatten)]
        workers: WorkerFlags,
        /// Where to save the profile [default: $THETAFLOW_PROFILE, or ~/.config/thetaflow/profile.toml]
        #[arg(short, long, value_name = "PATH", value_parser = path())]
        output: Option<PathBuf>,
        /// Keep the test tables here; a cluster needs a folder that every host sees under its data root
        #[arg(long, value_name = "DIR", value_parser = path())]
        data_folder: Option<PathBuf>,
        /// Multiply the sizes of the test tables
        #[arg(long, default_value_t = 1.0)]
        scale: f64,
    },
    /// Write seeded test data
    #[command(
        after_help = "Examples:\n  thetaflow generate flights --rows 100000 --output flights.csv\n  thetaflow generate tpch --scale 0.1 --output tpch"
    )]
    Generate {
        data_set: DataSet,
        /// A file, whose extension sets the format; for tpch a folder, such as tpch or tpch.csv
        #[arg(short, long, value_name = "PATH", value_parser = path())]
        output: PathBuf,
        /// Rows to write (not for tpch) [default: 100000]
        #[arg(long, conflicts_with = "scale")]
        rows: Option<u64>,
        /// The scale factor (only for tpch) [default: 0.1]
        #[arg(long)]
        scale: Option<f64>,
        /// The same seed gives the same data; TPC-H's is fixed by its specification
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// Threads [default: the cores]
        #[arg(short, long, value_name = "N")]
        workers: Option<usize>,
    },
    /// Serve queries as one host of a cluster. The secret comes from THETAFLOW_TOKEN
    #[command(
        after_help = "Example:\n  THETAFLOW_TOKEN=... thetaflow worker --listen 0.0.0.0:7070 --data-root /srv/data"
    )]
    Worker {
        /// The address and port. Traffic is authenticated but not encrypted
        #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7070")]
        listen: String,
        /// Queries may read and write only under this folder
        #[arg(long, value_name = "DIR", value_parser = path())]
        data_root: PathBuf,
        /// Hosts get a query's workers in proportion to this [default: the cores of the machine or its cgroup]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
        cores: Option<u16>,
    },
    /// Run a reproducible sweep, or carry on with one that was interrupted
    #[command(after_help = "Example:\n  thetaflow experiment configs/experiments/partitioners.toml --fresh")]
    Experiment {
        /// A TOML file that names the data, the queries and the sweep
        #[arg(value_parser = path())]
        config: PathBuf,
        /// The results go into a folder of the experiment's name under this
        #[arg(long, value_name = "DIR", default_value = "results", value_parser = path())]
        results: PathBuf,
        /// Where generated tables are kept
        #[arg(long, value_name = "DIR", default_value = DATA_FOLDER, value_parser = path())]
        data_folder: PathBuf,
        /// Replace the earlier results rather than carry on from them
        #[arg(long)]
        fresh: bool,
        /// Only check the config and list its variants
        #[arg(long)]
        dry_run: bool,
    },
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(thetaflow completions bash)")]
    Completions { shell: clap_complete::Shell },
    #[command(name = CHILD_COMMAND, hide = true)]
    ServeQuery,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum PlanFormat {
    Text,
    Json,
    /// Graphviz
    #[value(alias = "graphviz")]
    Dot,
}
