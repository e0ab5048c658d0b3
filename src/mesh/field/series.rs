//! The snapshots of a field, and which of them a time needs. A file that is no series has one.

use std::ops::RangeInclusive;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::listing::Listing;
use super::{msh, vtk};
use crate::Result;
use crate::expression::Lookup;
use crate::mesh::format::Format;
use crate::mesh::input::Input;
use crate::mesh::name::Support;
use crate::mesh::vtk::Document;

/// What a case asks of a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Wanted {
    pub name: String,
    pub support: Option<Support>,
    /// Otherwise a series gives its last snapshot alone.
    pub is_transient: bool,
}

pub struct Series {
    pub input: Arc<Input>,
    pub wanted: Wanted,
    pub components: usize,
    /// Ascending, and not empty.
    times: Vec<f64>,
    /// For each; none for a Gmsh file.
    documents: Vec<Arc<Document>>,
}

impl Series {
    /// Finds the field and its components, and reads no data.
    pub fn open(input: Arc<Input>, wanted: Wanted) -> Result<Self> {
        let Wanted { name, support, is_transient } = &wanted;
        if Format::of(&input)? == Format::Gmsh {
            let components = msh::components(&input, name, *support)?;
            return Ok(Self { input, wanted, components, times: vec![0.0], documents: Vec::new() });
        }
        let mut snapshots = Document::snapshots(&input).map_err(|message| input.error(message))?;
        snapshots.drain(..if *is_transient { 0 } else { snapshots.len().saturating_sub(1) });
        let (times, documents): (_, Vec<_>) = snapshots.into_iter().unzip();
        let first = documents.first().ok_or_else(|| "it lists no snapshot".to_owned()).and_then(Document::complete);
        let components = first.and_then(|first| vtk::components(&first, name, *support));
        Ok(Self { components: components.map_err(|message| input.error(message))?, input, wanted, times, documents })
    }

    /// Collective.
    pub fn read(&self, actor: &mut Actor, snapshot: usize) -> Result<Listing> {
        let Self { input, wanted: Wanted { name, support, .. }, .. } = self;
        let listing = match self.documents.get(snapshot) {
            Some(document) => {
                let document = actor.share(|| Ok(document.complete().map_err(|message| input.error(message))?))?;
                vtk::read(actor, &document, name, *support)?
            }
            None => msh::read(actor, input, name, *support)?,
        };
        if listing.components != self.components {
            return Err(
                input.error(format_args!("\"{name}\" is not the same kind of array in all pieces and snapshots"))
            );
        }
        Ok(listing)
    }

    pub fn varies(&self) -> bool {
        self.times.len() > 1
    }

    /// The number of the snapshot as a function of time.
    pub fn position(&self) -> Lookup {
        Lookup::new(&Vec::from_iter(self.times.iter().zip(0..).map(|(&time, k)| [time, f64::from(k)])), false)
    }

    /// The two snapshots around a time; one twice if the time is beyond them all.
    fn around(&self, time: f64) -> [usize; 2] {
        let passed = self.times.partition_point(|&own| own <= time);
        [passed.saturating_sub(1), passed.min(self.times.len() - 1)]
    }

    pub fn needed(&self, [from, to]: [f64; 2]) -> RangeInclusive<usize> {
        self.around(from)[0]..=self.around(to)[1]
    }

    /// The snapshots that make up the field at a time, or its rate of change, each with its weight.
    pub fn weights(&self, time: f64, is_rate: bool) -> impl Iterator<Item = (usize, f64)> {
        let [before, after] = self.around(time);
        let length = self.times[after] - self.times[before];
        let later =
            if before == after { 0.0 } else { (if is_rate { 1.0 } else { time - self.times[before] }) / length };
        [(before, f64::from(!is_rate) - later), (after, later)].into_iter().filter(|&(_, weight)| weight != 0.0)
    }
}
