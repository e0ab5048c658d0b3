//! Reads a Gmsh file with all actors together.
//!
//! One actor of each rank outlines the file from the heads of its sections and blocks. Each actor then parses the
//! records in its share of the bytes. What belongs together, such as a node and its users, meets at the home of its
//! key.

mod cursor;
mod fault;
mod outline;
mod physical;
mod record;
mod runs;
mod slice;
mod view;
mod words;

use macrohdg_runtime::Actor;

pub use record::Element;
pub use slice::{Slice, views};
pub use view::{Support, View};

use super::import::Import;
use super::input::Input;
use super::roots::Roots;
use crate::Result;

/// Collective. Reads the cells of the highest dimension, with their physical groups.
pub fn read(actor: &mut Actor, input: &Input) -> Result<Roots> {
    let slice = Slice::read(actor, input, |_| false)?;
    let dimension = slice.dimension(actor)?;
    if dimension < 2 {
        return Err(input.error(
            "it holds no surface or volume elements. Once a model has physical groups, Gmsh saves only their \
             elements: add a Physical Surface (2D) or a Physical Volume (3D), and mesh with -2 or -3",
        ));
    }
    let ((groups, sets), mut import, mut nodes) =
        (physical::of_entities(actor, &slice)?, Import::new(dimension), Vec::new());
    for element in &slice.records.elements {
        let set = sets.get(&(element.kind.shape.dimension(), element.entity)).copied().unwrap_or_default();
        nodes.clear();
        nodes.extend(slice.nodes(element).map(|node| (node.tag, node.point)));
        import.add(element.tag, element.kind, set, &nodes);
    }
    let has_volumes = slice.outline.entities.keys().any(|&(dimension, _)| dimension == 3);
    drop(slice);
    let roots = import.finish(actor, input, groups)?;
    if actor.id() == 0 && dimension == 2 && has_volumes {
        crate::warnings::say(format_args!(
            "{} has volumes but no elements in them, so the problem is 2D. For 3D, add a Physical Volume and mesh with -3",
            input.path().display()
        ));
    }
    Ok(roots)
}
