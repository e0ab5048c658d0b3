//! The runs of a study as one sheet of named columns, from which the table, the CSV and the plots are made.

use serde_json::Value;

use super::plan::Plan;
use super::rates::{Rates, Scaling};
use crate::cli::trial::{Record, is_error, within_variable};

pub const SPEEDUP: &str = "speedup";
pub const EFFICIENCY: &str = "efficiency";

/// How the keys of converging figures start and end.
const CONVERGING: [(&str, &[&str]); 7] = [
    ("error.", &[""]),
    ("solution.", &[""]),
    ("probes.", &[".value"]),
    ("boundaries.", &[".flux", ".mean", ".bulk"]),
    ("interfaces.", &[".flux", ".mean", ".bulk", ".jump"]),
    ("regions.", &[".min", ".max", ".mean"]),
    ("supplies.", &[".rate"]),
];

pub struct Findings<'a> {
    pub plan: &'a Plan,
    pub records: &'a [Record],
    pub rates: Rates<'a>,
    /// The reports' figures and then the rates. None is empty.
    pub columns: Vec<Column>,
}

pub struct Column {
    pub key: String,
    /// One for each record, null where it has none.
    pub values: Vec<Value>,
}

impl<'a> Findings<'a> {
    pub fn new(plan: &'a Plan, records: &'a [Record]) -> Self {
        let rates = Rates::new(plan, records);
        let mut columns: Vec<Column> = Vec::new();
        for (run, record) in records.iter().enumerate() {
            for (key, value) in &record.figures {
                let index = columns.iter().position(|column| column.key == *key).unwrap_or_else(|| {
                    columns.push(Column { key: key.clone(), values: vec![Value::Null; records.len()] });
                    columns.len() - 1
                });
                columns[index].values[run] = value.clone();
            }
        }
        let keys = columns.iter().map(|column| &column.key).filter(|key| converges(key));
        let orders: Vec<_> = keys.map(|key| Column::of_numbers(order_of(key), rates.orders(key))).collect();
        let scalings = rates.scalings();
        let scaling = |key: &str, part: fn(Scaling) -> f64| {
            Column::of_numbers(key.into(), scalings.iter().map(|scaling| scaling.map(part)))
        };
        columns.extend(orders);
        columns.extend([scaling(SPEEDUP, |run| run.speedup), scaling(EFFICIENCY, |run| run.efficiency)]);
        columns.retain(|column| !column.values.iter().all(Value::is_null));
        Self { plan, records, rates, columns }
    }

    pub fn column(&self, key: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.key == key)
    }

    /// What the table and the plots show of the answer: its errors, or else its integral, and then what was `asked`.
    pub fn measures(&self, asked: &[String]) -> Vec<&Column> {
        let all = || self.columns.iter().map(|column| column.key.as_str());
        let has_variables = all().any(|key| key.starts_with("variables."));
        let own = || all().filter(|key| key.starts_with("variables.") == has_variables);
        let prefix = |key: &'_ str| key.len() - within_variable(key).len();
        let has_error = |key: &str| self.column(&format!("{}error.l2", &key[..prefix(key)])).is_some();
        let is_shown =
            |key: &&str| if has_error(key) { is_error(key) } else { within_variable(key) == "solution.integral" };
        let mut keys = Vec::from_iter(own().filter(is_shown));
        keys.retain(|key| !asked.iter().any(|other| other == key));
        keys.into_iter().chain(asked.iter().map(String::as_str)).filter_map(|key| self.column(key)).collect()
    }
}

impl Column {
    fn of_numbers(key: String, numbers: impl IntoIterator<Item = Option<f64>>) -> Self {
        Self { key, values: numbers.into_iter().map(Value::from).collect() }
    }
}

/// Whether a figure approaches a limit as the discretisation is refined.
pub fn converges(key: &str) -> bool {
    CONVERGING
        .iter()
        .any(|(start, ends)| within_variable(key).starts_with(start) && ends.iter().any(|end| key.ends_with(end)))
}

/// The key of the column that holds a figure's observed order.
pub fn order_of(key: &str) -> String {
    format!("order.{key}")
}
