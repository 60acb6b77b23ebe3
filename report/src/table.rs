//! Typed columns, as CSV and Parquet.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use netlr_loadgen::Bounds;
use polars::io::parquet::write::BatchedWriter;
use polars::prelude::{Column, DataFrame, ParquetWriter};
use serde_json::{Value, json};

use crate::files::{write, write_with};

/// The cells of one column. A column has a type even when it has no rows or no values.
enum Cells {
    Text(Vec<Option<String>>),
    Count(Vec<i64>),
    Bool(Vec<Option<bool>>),
    Number(Vec<Option<f64>>),
}

#[derive(Default)]
pub(crate) struct Table {
    height: usize,
    columns: Vec<(String, Cells)>,
}

/// Returns the factor that converts a metric's own unit to the unit of the column `name`.
pub(crate) fn column_factor(name: &str) -> f64 {
    [("_us", 1e6), ("_ms", 1e3)]
        .into_iter()
        .find(|(end, _)| name.ends_with(end))
        .map_or(1.0, |(_, factor)| factor)
}

/// Puts a quote before text that a spreadsheet would otherwise run as a formula.
fn escape_formula(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula {
        format!("'{text}")
    } else {
        text.into()
    }
}

impl Table {
    /// Adds the rows of a table with the same columns. An empty table takes those columns.
    pub fn append(&mut self, more: Table) {
        if self.columns.is_empty() {
            *self = more;
            return;
        }
        self.height += more.height;
        for ((name, cells), (_, more)) in self.columns.iter_mut().zip(more.columns) {
            match (cells, more) {
                (Cells::Text(cells), Cells::Text(more)) => cells.extend(more),
                (Cells::Count(cells), Cells::Count(more)) => cells.extend(more),
                (Cells::Bool(cells), Cells::Bool(more)) => cells.extend(more),
                (Cells::Number(cells), Cells::Number(more)) => cells.extend(more),
                _ => unreachable!("the column `{name}` has one type in all parts of its table"),
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.height == 0
    }

    pub fn write_csv(&self, path: &Path) -> Result<()> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.columns.iter().map(|(name, _)| escape_formula(name)))?;
        for row in 0..self.height {
            let cells = self.columns.iter().map(|(_, cells)| match cells {
                Cells::Text(cells) => cells[row].as_deref().map(escape_formula),
                Cells::Count(cells) => Some(cells[row].to_string()),
                Cells::Bool(cells) => cells[row].map(|cell| cell.to_string()),
                Cells::Number(cells) => cells[row].map(|cell| cell.to_string()),
            });
            writer.write_record(cells.map(Option::unwrap_or_default))?;
        }
        write(path, writer.into_inner()?)
    }

    /// Returns an array with an object for each row.
    pub fn json(&self) -> Value {
        let cell = |cells: &Cells, row: usize| match cells {
            Cells::Text(cells) => json!(cells[row]),
            Cells::Count(cells) => json!(cells[row]),
            Cells::Bool(cells) => json!(cells[row]),
            Cells::Number(cells) => json!(cells[row]),
        };
        let row = |row| {
            self.columns
                .iter()
                .map(|(name, cells)| (name, cell(cells, row)))
                .collect::<Value>()
        };
        (0..self.height).map(row).collect()
    }

    fn frame(&self) -> Result<DataFrame> {
        let columns = self.columns.iter().map(|(name, cells)| match cells {
            Cells::Text(cells) => Column::new(name.into(), cells),
            Cells::Count(cells) => Column::new(name.into(), cells),
            Cells::Bool(cells) => Column::new(name.into(), cells),
            Cells::Number(cells) => Column::new(name.into(), cells),
        });
        Ok(DataFrame::new(self.height, columns.collect())?)
    }

    pub fn write_parquet(&self, path: &Path) -> Result<()> {
        write_with(path, |file| {
            Ok(ParquetWriter::new(file)
                .finish(&mut self.frame()?)
                .map(drop)?)
        })
    }
}

/// A Parquet file that is written a table at a time, for rows that would not fit in memory together.
pub(crate) struct ParquetStream<'a>(BatchedWriter<&'a mut File>);

impl ParquetStream<'_> {
    /// Writes the file, with the columns of `header` and the rows that `fill` adds.
    pub fn write<T>(
        path: &Path,
        header: &Table,
        fill: impl FnOnce(&mut ParquetStream<'_>) -> Result<T>,
    ) -> Result<T> {
        write_with(path, |file| {
            let mut stream =
                ParquetStream(ParquetWriter::new(file).batched(header.frame()?.schema())?);
            let filled = fill(&mut stream)?;
            stream.0.finish()?;
            Ok(filled)
        })
    }

    pub fn add(&mut self, rows: &Table) -> Result<()> {
        Ok(self.0.write_batch(&rows.frame()?)?)
    }
}

/// Makes a table from rows, a column at a time.
pub(crate) struct Columns<'a, R> {
    rows: &'a [R],
    columns: Vec<(String, Cells)>,
}

impl<'a, R> Columns<'a, R> {
    pub fn of(rows: &'a [R]) -> Self {
        Self {
            rows,
            columns: Vec::new(),
        }
    }

    fn add<T>(&mut self, name: &str, kind: fn(Vec<T>) -> Cells, cell: impl Fn(&'a R) -> T) {
        self.columns
            .push((name.into(), kind(self.rows.iter().map(cell).collect())));
    }

    pub fn text(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<String>) {
        self.add(name, Cells::Text, cell);
    }

    pub fn count(&mut self, name: &str, cell: impl Fn(&'a R) -> u64) {
        self.add(name, Cells::Count, |row| cell(row) as i64);
    }

    pub fn flag(&mut self, name: &str, cell: impl Fn(&'a R) -> bool) {
        self.optional_flag(name, |row| Some(cell(row)));
    }

    /// Adds a column of booleans that may be missing.
    pub fn optional_flag(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<bool>) {
        self.add(name, Cells::Bool, cell);
    }

    /// Adds a column of unrounded numbers. A value that is not finite is left empty.
    pub fn exact(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.add(name, Cells::Number, |row| {
            cell(row).filter(|value| value.is_finite())
        });
    }

    /// Adds a column rounded to three decimals, which is a nanosecond in a column of microseconds.
    pub fn number(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.exact(name, |row| {
            cell(row).map(|value| (value * 1e3).round() / 1e3)
        });
    }

    /// Adds a column rounded to nine significant digits.
    pub fn significant(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.exact(name, |row| format!("{:.8e}", cell(row)?).parse().ok());
    }

    /// Adds the columns `name_low` and `name_high` for an interval. An end that the data do not
    /// limit is empty.
    pub fn bounds(&mut self, name: &str, scale: f64, cell: impl Fn(&'a R) -> Option<Bounds>) {
        self.number(&format!("{name}_low"), |row| Some(cell(row)?.low * scale));
        self.number(&format!("{name}_high"), |row| Some(cell(row)?.high * scale));
    }

    /// Adds an interval's columns for small values, such as shares, to nine significant digits.
    pub fn significant_bounds(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<Bounds>) {
        self.significant(&format!("{name}_low"), |row| Some(cell(row)?.low));
        self.significant(&format!("{name}_high"), |row| Some(cell(row)?.high));
    }

    pub fn finish(self) -> Table {
        Table {
            height: self.rows.len(),
            columns: self.columns,
        }
    }
}
