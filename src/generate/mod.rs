//! Writes generated tables. A table is made of chunks that each have their own seed, and chunks are written in order, so
//! the file is the same at any worker count and memory does not grow with it.

mod generator;
mod synthetic;
mod tpch;

use std::path::{Path, PathBuf};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use self::generator::Generator;
use crate::column::Batch;
use crate::error::{Error, Result};
use crate::query::{ColumnId, Type};
use crate::store::{StagedFile, write_fault};
use crate::table::output::{Assembler, Encoder, Format};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum DataSet {
    /// The paper's phone calls: id, d, bt, l, bsc
    Mobile,
    /// A year of flights between 24 airports: no, src, dst, dep, arr
    Flights,
    /// The eight tables of TPC-H, into a folder
    Tpch,
    /// Uniform integers: id, a, b, c, d
    Uniform,
    /// A trading day in which a few symbols have most rows: id, sym, ts, price
    Ticks,
    /// A month of visits to a shop, with text keys: id, visitor, ts, kind, cents
    Clicks,
    /// Ranges of long serial numbers, as texts: id, lo, hi
    Serials,
}

/// A data set of a given size: its rows, or for TPC-H its scale factor.
#[derive(Clone, Copy, Debug)]
pub struct Generated {
    pub data_set: DataSet,
    pub size: f64,
    pub seed: u64,
}

impl Generated {
    /// A TPC-H `path` is a folder, whose files have `format`.
    pub fn write(self, path: &Path, format: Format, workers: usize) -> Result<()> {
        let (rows, seed) = (self.size as u64, self.seed);
        if self.data_set == DataSet::Tpch && !(0.001..=100_000.0).contains(&self.size)
            || !(0.0..=1e12).contains(&self.size)
        {
            return Err(Error::Query(format!(
                "{} is not a usable size; rows go up to 1e12, and scale factors from 0.001 to 100000",
                self.size
            )));
        }
        let generator = match self.data_set {
            DataSet::Mobile => synthetic::mobile(rows, seed),
            DataSet::Flights => synthetic::flights(rows, seed),
            DataSet::Uniform => synthetic::uniform(rows, seed),
            DataSet::Ticks => synthetic::ticks(rows, seed),
            DataSet::Clicks => synthetic::clicks(rows, seed),
            DataSet::Serials => synthetic::serials(rows, seed),
            DataSet::Tpch => {
                create_folder(path)?;
                return tpch::TABLES.iter().try_for_each(|table| {
                    tpch::generator(table, self.size).write(
                        &path.join(format!("{table}.{}", format.extension())),
                        format,
                        workers,
                    )
                });
            }
        };
        generator.write(path, format, workers)
    }

    /// The path of one of its tables in `folder`, which is written now unless it is there already.
    pub fn cached(self, table: &str, folder: &Path, workers: usize) -> Result<PathBuf> {
        self.cached_as(Format::Parquet, table, folder, workers)
    }

    /// The same in any format.
    pub fn cached_as(self, format: Format, table: &str, folder: &Path, workers: usize) -> Result<PathBuf> {
        let extension = format.extension();
        let name = format!("{:?}-{}", self.data_set, self.size).to_lowercase();
        let (whole, file) = match self.data_set {
            DataSet::Tpch if tpch::TABLES.contains(&table) => {
                (folder.join(&name), folder.join(name).join(format!("{table}.{extension}")))
            }
            DataSet::Tpch => {
                return Err(Error::Query(format!(
                    "TPC-H has no table \"{table}\"{}",
                    crate::error::suggest(table, tpch::TABLES)
                )));
            }
            _ => std::array::repeat::<_, 2>(folder.join(format!("{name}-seed{}.{extension}", self.seed))).into(),
        };
        if !file.exists() {
            create_folder(folder)?;
            self.write(&whole, format, workers)?;
        }
        Ok(file)
    }
}

pub fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).map_err(|cause| write_fault(&path.display().to_string(), &cause))
}

impl Generator {
    fn write(&self, path: &Path, format: Format, workers: usize) -> Result<()> {
        let (file, (names, types)): (_, (Vec<String>, Vec<Type>)) =
            (StagedFile::new(path)?, self.columns.iter().cloned().unzip());
        let mut assembler = Assembler::new(format, names.clone(), path.display().to_string(), Box::new(file.writer()));
        let pieces = |chunk: u64| -> Result<Vec<Bytes>> {
            let (mut encoder, columns) = (Encoder::new(format, names.clone(), types.clone()), (self.chunk)(chunk));
            let batch = Batch {
                rows: columns[0].len(),
                columns: (0..).map(ColumnId).zip(columns.into_iter().map(Into::into)).collect(),
            };
            Ok(encoder.push(batch)?.into_iter().chain(encoder.finish()?).collect())
        };
        for first in (0..self.chunks).step_by(workers) {
            std::thread::scope(|scope| {
                let round: Vec<_> = (first..self.chunks.min(first + workers as u64))
                    .map(|chunk| scope.spawn(move || pieces(chunk)))
                    .collect();
                round.into_iter().try_for_each(|thread| {
                    let pieces =
                        thread.join().map_err(|payload| Error::Internal(Error::panic_message(&*payload)))??;
                    pieces.into_iter().try_for_each(|piece| assembler.push(piece))
                })
            })?;
        }
        assembler.finish().and_then(|()| file.publish())
    }
}
