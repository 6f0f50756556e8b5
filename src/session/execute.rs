//! The path of one query: bind it, lower it to stages, run those on the workers, and finish the output.
//!
//! A query runs again without a host that is lost, or without a rewrite that may have caused an error. It is bound only once, so
//! every attempt reads the same tables.

use std::sync::Arc;
use std::time::Instant;

use super::cancel::{Ticket, UntilCancelled};
use super::target::{Receiver, check_not_input};
use super::{Session, Target};
use crate::cluster::{Driver, HostPins, LocalHosts};
use crate::error::{Error, Result};
use crate::exchange::Network;
use crate::exec::Progress;
use crate::physical::replan::Rewrites;
use crate::physical::{ChoiceId, Task, describe_stages, lower};
use crate::plan::Profile;
use crate::query::Query;
use crate::report::{ProcessReport, Report};
use crate::rewrite::{RowChecking, rewrite};
use crate::runtime::{self, Broker, Event};
use crate::spill::{cpu_seconds, peak_memory};
use crate::sql::bind;
use crate::store::{Opener, Streams};
use crate::table::output::Format;
use crate::table::{Catalog, Surveyor, Table, Usage, expand_home};
use crate::topology::Topology;

const MAX_ATTEMPTS: u32 = 3;

/// Is shown the progress now and then, and `None` when rows are about to appear on the terminal.
pub type Watch<'a> = &'a mut dyn FnMut(Option<&Progress>);

struct Run<'a, 'target> {
    session: &'a Session,
    ticket: &'a Ticket,
    sql: &'a str,
    target: Target<'target>,
    watch: Watch<'a>,
    started: Instant,
    /// The process had used this much CPU time before the query.
    earlier_cpu_seconds: f64,
    profile: Profile,
    /// A host may be lost while the query is being bound, after a pipe has been read.
    streams: Streams,
    bound: Option<Arc<Bound>>,
    host_pins: HostPins,
    has_delivered: bool,
    rewrites: Rewrites,
}

/// A query that is ready to run.
pub struct Bound {
    pub query: Query,
    /// The same before it was rewritten.
    as_written: Query,
    pub tables: Vec<Table>,
    pub warnings: Vec<String>,
}

/// For a run on several processes.
pub fn check_on_disk(tables: &[Table]) -> Result<()> {
    let Some(table) = tables.iter().find(|table| !table.is_on_disk()) else { return Ok(()) };
    Err(Error::Query(format!(
        "other processes cannot read table \"{}\"; save it as a file first, or run in one process",
        table.name
    )))
}

impl Session {
    pub(crate) fn execute(&self, sql: &str, target: Target, watch: Watch) -> Result<Report> {
        self.execute_with(&self.cancels.ticket(), sql, target, watch)
    }

    /// Binds a query ahead of its runs, for which this session and its clones keep the copies of the pipes that it reads.
    #[cfg(feature = "python")]
    pub(crate) fn bind(&self, ticket: &Ticket, sql: &str, workers: usize, remote: Option<&Driver>) -> Result<Bound> {
        let streams = self.kept_streams.get_or_init(Streams::default);
        self.bind_with(ticket, sql, workers, remote, streams.clone())
    }

    /// Opens the query's tables, on this process's threads unless there is a driver.
    fn bind_with(
        &self,
        ticket: &Ticket,
        sql: &str,
        workers: usize,
        remote: Option<&Driver>,
        streams: Streams,
    ) -> Result<Bound> {
        let on_threads = UntilCancelled { threads: workers, ticket };
        let surveyor: &dyn Surveyor = remote.map_or(&on_threads, |driver| driver);
        let mut catalog = Catalog::new(&self.tables, &self.settings.text, workers, surveyor);
        catalog.opener = Opener::new(self.settings.absolute_temp_dir(), streams);
        let bound = bind(sql, &mut catalog);
        ticket.check()?;
        let as_written = bound?;
        let query = rewrite(as_written.clone(), RowChecking::Anywhere);
        Ok(Bound { query, as_written, tables: catalog.tables, warnings: catalog.warnings })
    }

    pub(crate) fn execute_with(&self, ticket: &Ticket, sql: &str, target: Target, watch: Watch) -> Result<Report> {
        let profile = self.settings.profile.as_ref().map(|path| Profile::read(&expand_home(path))).transpose()?;
        let mut run = Run {
            session: self,
            ticket,
            sql,
            target,
            watch,
            started: Instant::now(),
            earlier_cpu_seconds: cpu_seconds(),
            profile: profile.unwrap_or_default(),
            streams: self.kept_streams.get().cloned().unwrap_or_default(),
            bound: None,
            host_pins: HostPins::default(),
            has_delivered: false,
            rewrites: Rewrites::All,
        };
        loop {
            let outcome = self.on_hosts(&mut run);
            let (Err(error @ Error::Input(_)), Some(bound)) = (&outcome, &run.bound) else { return outcome };
            // To its reader, a file that has changed may only look damaged.
            bound.tables.iter().try_for_each(Table::check_unchanged)?;
            if run.has_delivered && !run.target.can_start_over() {
                return outcome;
            }
            match run.rewrites.after_failure(error, &bound.query) {
                Some(fewer) => run.rewrites = fewer,
                None => return outcome,
            }
        }
    }

    fn on_hosts(&self, run: &mut Run) -> Result<Report> {
        let workers = self.settings.worker_count()?;
        let local = (self.settings.processes.min(workers) > 1)
            .then(|| LocalHosts::start(self.settings.processes.min(workers)))
            .transpose()?;
        let Some(mut cluster) = self.settings.cluster.clone().or(local.as_ref().map(|local| local.cluster.clone()))
        else {
            return run.attempt(Topology::even(workers, 1), None).map(|report| Report { attempts: 1, ..report });
        };
        cluster.hosts.truncate(workers);
        let first_driver = Driver::connect(&cluster).map_err(|(_, error)| error)?;
        let mut topology = self.settings.topology_on(&first_driver.cores())?;
        let mut connected = Ok(first_driver);
        let (mut attempts, mut warnings) = (1, Vec::new());
        loop {
            let (lost, error) = match connected {
                Err(failure) => failure,
                Ok(driver) => match (run.attempt(topology, Some(&driver)), driver.lost()) {
                    (Ok(report), _) => {
                        return Ok(Report { attempts, warnings: [warnings, report.warnings].concat(), ..report });
                    }
                    (Err(error), None) => return Err(error),
                    (Err(error), Some(lost)) => {
                        attempts += 1;
                        (lost, error)
                    }
                },
            };
            let obstacles = [
                (
                    run.has_delivered && !run.target.can_start_over(),
                    "rows have already been written and would be repeated; with --output the query can start over",
                ),
                (cluster.hosts.len() == 1, "no host is left"),
                (attempts > MAX_ATTEMPTS, "giving up after three attempts"),
            ];
            if let Some((_, obstacle)) = obstacles.iter().find(|(applies, _)| *applies) {
                return Err(Error::System(format!("{error}; {obstacle}")));
            }
            topology = topology.without(lost);
            cluster.hosts.remove(lost.0);
            warnings.push(format!("{error}; ran again on the {} workers that remained", topology.workers));
            connected = Driver::connect(&cluster);
        }
    }
}

impl Run<'_, '_> {
    fn bind_once(&mut self, workers: usize, remote: Option<&Driver>) -> Result<Arc<Bound>> {
        if let Some(bound) = &self.bound {
            return Ok(bound.clone());
        }
        let bound = self.session.bind_with(self.ticket, self.sql, workers, remote, self.streams.clone())?;
        Ok(self.bound.insert(bound.into()).clone())
    }

    fn attempt(&mut self, topology: Topology, remote: Option<&Driver>) -> Result<Report> {
        let settings = &self.session.settings;
        let (workers, processes, threads) = (topology.workers, topology.processes, topology.threads_per_process());
        let batch_rows = settings.memory_rules().fitting_batch_rows(threads, settings.batch_rows)?;
        let format = self.target.format(settings)?;
        let bound = self.bind_once(workers, remote)?;
        let query = self.rewrites.apply(&bound.as_written, &bound.query);
        let tables: Vec<Table> = bound.tables.iter().map(|table| table.on_processes(processes)).collect();
        let mut warnings = bound.warnings.clone();
        warnings.extend(Usage::of(&query).warnings(&tables));
        if remote.is_some() {
            check_on_disk(&tables)?;
        }
        self.target
            .path()
            .iter()
            .chain(&self.session.protected)
            .try_for_each(|path| check_not_input(path, &tables, &self.session.tables))?;
        let mut receiver = self.target.open(format, query.names(), remote.is_some())?;
        let folder = if let Receiver::RemoteParts(folder) = &receiver { Some(folder.clone()) } else { None };
        let columns = query.root.all().into_iter().map(|node| node.columns().len()).max().unwrap_or(0);
        let memory = settings.memory_rules().for_columns(columns, threads, batch_rows)?;
        let task = Arc::new(Task {
            plan: lower(&query, processes),
            tables: tables.into(),
            topology,
            planner: settings.planner,
            partitioner: settings.partitioner,
            profile: self.profile.clone(),
            batch_rows: batch_rows / memory.batch_divisor,
            memory,
            format,
            writes_parts: matches!(receiver, Receiver::Parts(_) | Receiver::RemoteParts(_)),
            elapsed: self.started.elapsed().as_secs_f64(),
        });
        let mut broker = Broker::new(topology);
        let mut on_event = |event: Event| match event {
            _ if self.ticket.check().is_err() => Err(Error::Cancelled),
            Event::Piece(piece) => {
                for piece in broker.due(piece) {
                    if !std::mem::replace(&mut self.has_delivered, true) && format == Some(Format::Table) {
                        (self.watch)(None);
                    }
                    self.target.push(&mut receiver, piece.worker, piece.bytes)?;
                }
                Ok(())
            }
            Event::Question(question, answerer) => {
                broker.ask(question, answerer);
                Ok(())
            }
            Event::Tick(progress) => {
                broker.tick();
                (self.watch)(Some(&progress));
                Ok(())
            }
        };
        let (logs, processes) = match remote {
            Some(driver) => driver.run(&task, folder.as_ref(), &mut self.host_pins, &mut on_event)?,
            None => {
                let logs = runtime::run(&task, Network::local(workers), &mut on_event)?;
                task.tables.iter().try_for_each(Table::check_unchanged)?;
                (
                    logs,
                    vec![ProcessReport {
                        host: "local".into(),
                        workers,
                        cpu_seconds: cpu_seconds() - self.earlier_cpu_seconds,
                        peak_memory_bytes: peak_memory(),
                        ..ProcessReport::default()
                    }],
                )
            }
        };
        self.ticket.check()?;
        receiver.finish()?;
        for warning in logs.iter().flat_map(|log| &log.report.warnings) {
            if !warnings.contains(warning) {
                warnings.push(warning.clone());
            }
        }
        let seconds = self.started.elapsed().as_secs_f64();
        let switched = logs.iter().flat_map(|log| &log.alternatives_taken).copied().map(ChoiceId).collect();
        let mut report = Report {
            sql: self.sql.into(),
            has_run: format.is_some(),
            seconds,
            workers,
            warnings,
            ..Report::from_logs(logs, processes)
        };
        for placed in report.jobs.iter_mut().flat_map(|job| &mut job.workers) {
            placed.process = topology.process_of(placed.worker);
        }
        describe_stages(&task, &switched, &mut report);
        Ok(report)
    }
}
