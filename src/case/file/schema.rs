//! The keys that each table of a case file may have.

use super::item::{Item, Value};
use crate::{Error, Result, text};

const FIELD: &str = "field";
const LOOKUP: &str = "table";
/// The lists of entries that the top level, or each variable, may have.
pub const ENTRY_LISTS: [&str; 4] = ["boundary", "region", "interface", "supply"];

#[rustfmt::skip]
const TABLES: [(&str, &[&str]); 17] = [
    ("", &["format", "define", "mesh", "discretization", "equation", "variable", "region", "boundary", "interface", "supply",
           "solver", "runtime", "adapt", "time", "output"]),
    ("mesh", &["file", "box", "lower", "upper", "scale", "refine", "refine_where", "periodic", "axisymmetric"]),
    ("discretization", &["m", "p", "flux", "supg"]),
    ("equation", &["diffusivity", "velocity", "reaction", "capacity", "storage", "source", "exact", "form", "bounds", "guess"]),
    ("boundary", &["name", "on", "where", "value", "total_flux", "diffusive_flux", "transfer", "ambient", "supply", "inflow",
                   "impermeable"]),
    ("region", &["name", "on", "where", "diffusivity", "velocity", "reaction", "capacity", "storage", "source", "exact"]),
    ("interface", &["name", "on", "where", "conductance", "value", "direction"]),
    ("supply", &["name", "at", "to", "on", "where", "rate"]),
    ("solver", &["tolerance", "max_iterations", "restart", "preconditioner", "operator", "local", "share"]),
    ("runtime", &["threads", "placement", "overlap", "ranks_per_node", "link_delay", "clock", "latency", "bandwidth", "nodes", "ranks"]),
    ("adapt", &["levels", "indicator", "fraction", "max_elements"]),
    ("time", &["end", "step", "tolerance", "order", "initial"]),
    ("output", &["fields", "probes", "every", "times", "postprocess"]),
    ("variable", &["diffusivity", "velocity", "reaction", "capacity", "storage", "source", "exact", "form", "bounds", "guess",
                   "initial", "region", "boundary", "interface", "supply"]),
    (FIELD, &["file", "field", "component", "scale", "data"]),
    (LOOKUP, &["table", "file", "column", "by", "decimal", "of", "between"]),
    ("carrier", &["flux", "times"]),
];

/// What other programs call our keys.
const SYNONYMS: [(&str, &[&str]); 8] = [
    ("diffusivity", &["kappa", "k", "conductivity", "diffusion"]),
    ("velocity", &["advection", "convection", "wind"]),
    ("source", &["f", "rhs", "forcing"]),
    ("value", &["dirichlet", "temperature"]),
    ("diffusive_flux", &["neumann", "flux"]),
    ("transfer", &["robin", "h"]),
    ("p", &["degree", "order"]),
    ("step", &["dt"]),
];

/// A table all of whose keys are known.
pub struct Table<'a> {
    pub item: &'a Item,
}

impl<'a> Table<'a> {
    /// Checks `item` against the keys of the table called `kind`.
    pub fn new(item: &'a Item, kind: &str) -> Result<Self> {
        let keys = TABLES.iter().find(|(name, _)| *name == kind).map_or(&[][..], |(_, keys)| keys);
        let Value::Table(entries) = &item.value else {
            return Err(item.expected(&format!("a table {}", header(kind))));
        };
        match entries.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            Some((key, unknown)) => Err(unknown_key(key, unknown, keys)),
            None => Ok(Self { item }),
        }
    }

    /// A coefficient's `{ file = ..., field = ... }`.
    pub fn field(item: &'a Item) -> Result<Self> {
        Self::new(item, FIELD)
    }

    /// A table of values.
    pub fn lookup(item: &'a Item) -> Result<Self> {
        Self::new(item, LOOKUP)
    }

    pub fn get(&self, key: &str) -> Option<&'a Item> {
        self.item.get(key)
    }

    pub fn read<T>(&self, key: &str, read: impl FnOnce(&'a Item) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// Replaces the default in `setting` if the table has `key`.
    pub fn update<T>(&self, key: &str, setting: &mut T, read: impl FnOnce(&'a Item) -> Result<T>) -> Result<()> {
        if let Some(value) = self.read(key, read)? {
            *setting = value;
        }
        Ok(())
    }

    pub fn required(&self, key: &str, example: &str) -> Result<&'a Item> {
        self.get(key).ok_or_else(|| self.item.origin.error(format_args!("needs `{key}`, as in {key} = {example}")))
    }

    pub fn table(&self, name: &str) -> Result<Option<Self>> {
        self.read(name, |item| Self::new(item, name))
    }

    pub fn read_table<T>(&self, name: &str, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.table(name)?.as_ref().map(read).transpose()
    }

    pub fn required_table(&self, name: &str) -> Result<Self> {
        let missing = format!("the case has no [{name}] table; `macrohdg init` prints a case to start from");
        self.table(name)?.ok_or_else(|| self.item.origin.error(missing))
    }

    pub fn entries(&self, name: &str) -> Result<Vec<Self>> {
        self.get(name).map_or(&[][..], Item::one_or_many).iter().map(|item| Self::new(item, name)).collect()
    }
}

fn header(kind: &str) -> String {
    if ENTRY_LISTS.contains(&kind) { format!("[[{kind}]]") } else { format!("[{kind}]") }
}

fn unknown_key(key: &str, item: &Item, keys: &[&str]) -> Error {
    let folded = text::fold(key);
    let synonym = SYNONYMS.iter().find(|(ours, theirs)| keys.contains(ours) && theirs.contains(&folded.as_str()));
    let home = TABLES
        .iter()
        .find(|(_, keys)| keys.contains(&key))
        .map(|&(home, _)| home)
        .filter(|home| ![FIELD, LOOKUP, "carrier"].contains(home));
    let advice = match (synonym, home, text::nearest(key, keys.iter().copied())) {
        (Some(&(ours, _)), _, _) | (None, None, Some(ours)) => format!("did you mean `{ours}`?"),
        (None, Some(""), _) => format!("`{key}` belongs at the top level, before any table"),
        (None, Some(home), _) => format!("`{key}` belongs in {}", header(home)),
        (None, None, None) => format!("the keys here are {}", keys.join(", ")),
    };
    item.origin.at(item.key_span.clone()).error(format_args!("unknown key; {advice}"))
}
