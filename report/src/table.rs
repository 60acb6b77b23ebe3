//! Typed columns, as CSV and Parquet.

use std::path::Path;

use anyhow::Result;
use netlr_loadgen::Bounds;
use polars::prelude::{Column, DataFrame, ParquetWriter};
use serde_json::{Value, json};

use crate::files::write;

/// A column has its type even when there is no row, or no value.
enum Cells {
    Text(Vec<Option<String>>),
    Count(Vec<i64>),
    Answer(Vec<Option<bool>>),
    Number(Vec<Option<f64>>),
}

pub(crate) struct Table {
    height: usize,
    columns: Vec<(String, Cells)>,
}

/// A spreadsheet would run such a cell as a formula.
fn defused(text: &str) -> String {
    let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}") } else { text.into() }
}

impl Table {
    pub fn write_csv(&self, path: &Path) -> Result<()> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.columns.iter().map(|(name, _)| defused(name)))?;
        for row in 0..self.height {
            let cells = self.columns.iter().map(|(_, cells)| match cells {
                Cells::Text(cells) => cells[row].as_deref().map(defused),
                Cells::Count(cells) => Some(cells[row].to_string()),
                Cells::Answer(cells) => cells[row].map(|cell| cell.to_string()),
                Cells::Number(cells) => cells[row].map(|cell| cell.to_string()),
            });
            writer.write_record(cells.map(Option::unwrap_or_default))?;
        }
        write(path, writer.into_inner()?)
    }

    /// An object for each row.
    pub fn json(&self) -> Value {
        let cell = |cells: &Cells, row: usize| match cells {
            Cells::Text(cells) => json!(cells[row]),
            Cells::Count(cells) => json!(cells[row]),
            Cells::Answer(cells) => json!(cells[row]),
            Cells::Number(cells) => json!(cells[row]),
        };
        let row = |row| self.columns.iter().map(|(name, cells)| (name, cell(cells, row))).collect::<Value>();
        (0..self.height).map(row).collect()
    }

    pub fn write_parquet(&self, path: &Path) -> Result<()> {
        let columns = self.columns.iter().map(|(name, cells)| match cells {
            Cells::Text(cells) => Column::new(name.into(), cells),
            Cells::Count(cells) => Column::new(name.into(), cells),
            Cells::Answer(cells) => Column::new(name.into(), cells),
            Cells::Number(cells) => Column::new(name.into(), cells),
        });
        let mut bytes = Vec::new();
        ParquetWriter::new(&mut bytes).finish(&mut DataFrame::new(self.height, columns.collect())?)?;
        write(path, bytes)
    }
}

/// Makes a table from rows, a column at a time.
pub(crate) struct Columns<'a, R> {
    rows: &'a [R],
    columns: Vec<(String, Cells)>,
}

impl<'a, R> Columns<'a, R> {
    pub fn of(rows: &'a [R]) -> Self {
        Self { rows, columns: Vec::new() }
    }

    fn add<T>(&mut self, name: &str, kind: fn(Vec<T>) -> Cells, cell: impl Fn(&'a R) -> T) {
        self.columns.push((name.into(), kind(self.rows.iter().map(cell).collect())));
    }

    pub fn text(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<String>) {
        self.add(name, Cells::Text, cell);
    }

    pub fn count(&mut self, name: &str, cell: impl Fn(&'a R) -> u64) {
        self.add(name, Cells::Count, |row| cell(row) as i64);
    }

    pub fn flag(&mut self, name: &str, cell: impl Fn(&'a R) -> bool) {
        self.answer(name, |row| Some(cell(row)));
    }

    pub fn answer(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<bool>) {
        self.add(name, Cells::Answer, cell);
    }

    pub fn exact(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.add(name, Cells::Number, |row| cell(row).filter(|value| value.is_finite()));
    }

    /// To three decimals, which is a nanosecond in the columns of microseconds.
    pub fn number(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.exact(name, |row| cell(row).map(|value| (value * 1e3).round() / 1e3));
    }

    /// To nine significant digits.
    pub fn fine(&mut self, name: &str, cell: impl Fn(&'a R) -> Option<f64>) {
        self.exact(name, |row| format!("{:.8e}", cell(row)?).parse().ok());
    }

    /// Two columns. An end that the data do not set is empty.
    pub fn bounds(&mut self, name: &str, scale: f64, cell: impl Fn(&'a R) -> Option<Bounds>) {
        self.number(&format!("{name}_low"), |row| Some(cell(row)?.low * scale));
        self.number(&format!("{name}_high"), |row| Some(cell(row)?.high * scale));
    }

    pub fn finish(self) -> Table {
        Table { height: self.rows.len(), columns: self.columns }
    }
}
