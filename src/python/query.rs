//! A query that has been checked against its tables, and the ways to run it.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;

use super::origins::{Expected, Original, origins, restored};
use super::report::Report;
use super::rows::Rows;
use super::settings::{Settings, text_options};
use super::stream::Stream;
use super::waiting::outcome;
use crate::error::Result;
use crate::session::background::{Background, Outlet};
use crate::session::{Session, Target, check_on_disk};
use crate::table::output::TextLayout;
use crate::table::{Origin, TableSource};

#[pyclass(frozen, module = "thetaflow._native")]
pub struct Query {
    session: Session,
    sql: String,
    output: Output,
}

/// By column.
#[derive(Default)]
struct Output {
    /// For one that comes straight from a frame: the frame's name.
    frames: Vec<Option<String>>,
    columns: Arc<[Expected]>,
}

fn checked(session: &Session, sql: &str, outlet: &Outlet<Output>) -> Result<Output> {
    let bound = session.bind(&outlet.ticket, sql, session.settings.worker_count()?, None)?;
    if session.settings.is_remote() {
        check_on_disk(&bound.tables)?;
    }
    let in_frame = |Origin { table, column }| {
        let table = &bound.tables[table];
        match session.tables.iter().find(|(name, _)| *name == table.name && !table.is_on_disk())? {
            (name, TableSource::Memory(schema, batches)) => {
                Some((name.clone(), Original::new(schema, batches, column)))
            }
            (_, TableSource::Path(..)) => None,
        }
    };
    let (frames, originals): (Vec<_>, Vec<_>) =
        origins(&bound.query).into_iter().map(|origin| origin.and_then(in_frame).unzip()).unzip();
    let mut columns = Vec::new();
    for (name, original) in bound.query.names().into_iter().zip(originals) {
        columns.push(Expected { name, original: original.transpose()? });
    }
    Ok(Output { frames, columns: columns.into() })
}

impl Query {
    /// Runs `work` with the session and the SQL on another thread.
    fn run<T: Send + 'static>(
        &self,
        py: Python,
        watch: Option<&Bound<PyAny>>,
        work: impl FnOnce(&Session, &str, &Outlet<T>) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (session, sql) = (self.session.clone(), self.sql.clone());
        outcome(py, Background::start(session.cancels.ticket(), move |outlet| work(&session, &sql, outlet))?, watch)
    }
}

fn execute<T>(session: &Session, sql: &str, target: Target, outlet: &Outlet<T>) -> Result<Report> {
    session.execute_with(&outlet.ticket, sql, target, &mut |progress| outlet.show(progress)).map(Report)
}

#[pymethods]
impl Query {
    /// `paths` has each table's name, its path and its text options.
    #[new]
    fn new(
        py: Python,
        settings: &Settings,
        sql: String,
        paths: Vec<(String, PathBuf, String)>,
        frames: Vec<(String, PyRef<Rows>)>,
    ) -> PyResult<Self> {
        let mut session = Session::new();
        session.settings = settings.0.clone();
        for (name, path, options) in paths {
            session.register_text(&name, path, text_options(&options)?);
        }
        for (name, rows) in frames {
            session.register_batches(&name, rows.schema.clone(), rows.batches.clone());
        }
        let mut query = Self { session, sql, output: Output::default() };
        query.output = query.run(py, None, checked)?;
        Ok(query)
    }

    fn names(&self) -> Vec<String> {
        self.output.columns.iter().map(|column| column.name.clone()).collect()
    }

    /// For each column that comes straight from a frame: the names of the frame and of its column.
    fn origins(&self) -> Vec<Option<(String, String)>> {
        let columns = self.output.columns.iter().map(|column| Some(column.original.as_ref()?.field.name().clone()));
        self.output.frames.iter().cloned().zip(columns).map(|(frame, column)| frame.zip(column)).collect()
    }

    fn collect(&self, py: Python, has_text_views: bool, watch: &Bound<PyAny>) -> PyResult<(Rows, Report)> {
        let expected = self.output.columns.clone();
        let layout = if has_text_views { TextLayout::Views } else { TextLayout::Offsets };
        self.run(py, Some(watch), move |session, sql, outlet| {
            let mut batches = Vec::new();
            let report = execute(session, sql, Target::Collected(&mut batches, layout), outlet)?;
            let batches = batches.into_iter().map(|batch| restored(&batch, &expected)).collect::<Result<_>>()?;
            Ok((Rows::of(batches), report))
        })
    }

    fn write(&self, py: Python, path: PathBuf, watch: &Bound<PyAny>) -> PyResult<Report> {
        self.run(py, Some(watch), move |session, sql, outlet| execute(session, sql, Target::Path(&path), outlet))
    }

    fn explain(&self, py: Python, analyze: bool, watch: &Bound<PyAny>) -> PyResult<Report> {
        self.run(py, Some(watch), move |session, sql, outlet| {
            execute(session, sql, if analyze { Target::Discarded } else { Target::PlanOnly }, outlet)
        })
    }

    fn stream(&self) -> PyResult<Stream> {
        Ok(Stream::new(self.session.start_stream(&self.sql)?, self.output.columns.clone()))
    }
}
