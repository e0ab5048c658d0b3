//! From the cells of a file to a mesh that has passed every check.

use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::Actor;
use rustc_hash::FxHashMap;

use super::format::Format;
use super::input::Input;
use super::roots::{RootCell, Roots};
use super::{Cell, Mesh, NONE, Source, gmsh, vtk};
use crate::Result;
use crate::rendezvous::{first_words, home, route};

impl Mesh {
    /// Collective. Reads the cells of a Gmsh or VTK file, with their groups.
    pub fn read(actor: &mut Actor, path: &Path) -> Result<Mesh> {
        let input = actor.share(|| Ok(Input::open(path, "mesh")?))?;
        let roots = roots(actor, &input)?;
        Self::of_roots(actor, path, roots)
    }

    pub(super) fn of_roots(actor: &mut Actor, path: &Path, roots: Roots) -> Result<Mesh> {
        let Roots { dimension, cells, bulges, facets, groups, conversion } = roots;
        let mut curves = Vec::new();
        let cell = |(k, RootCell { corners, vertices, tag, number, groups }): (usize, RootCell)| {
            let bulges = bulges.get(k).copied().flatten();
            let curve = bulges.map_or(NONE, |_| curves.len() as u32);
            curves.extend(bulges);
            Cell { corners, vertices, tag, number, groups, curve, label: 0, level: 0 }
        };
        let cells = cells.into_iter().enumerate().map(cell).collect();
        let mesh = Mesh::unconnected(
            actor,
            dimension,
            cells,
            curves,
            Source { path: Some(path.to_owned()), groups, conversion },
        )?;
        mesh.check_cells()?;

        let actors = actor.count();
        let facets = facets.into_iter().map(|(key, groups)| (home(key[0], actors), Tagged { key, groups, unused: 0 }));
        let facets: FxHashMap<_, _> =
            route(actor, facets)?.into_iter().map(|facet| (facet.key, facet.groups)).collect();
        let (home, groups_of) = (|vertex| home(vertex, actors), |key| facets.get(&key).copied().unwrap_or_default());
        let mut mesh = mesh.connect(actor, home, groups_of)?;
        let found = mesh.boundary_faces().filter(|&face| !mesh.face_groups(face).is_empty()).count();
        let mut left = [facets.len() as f64 - found as f64];
        actor.sum(&mut left)?;
        if left[0] > 0.0 {
            mesh.group_interior_faces(actor, home, groups_of)?;
        }

        let touching = mesh.check_contacts(actor)?;
        let mut count = [touching.len() as f64];
        actor.sum(&mut count)?;
        let place = touching.first().map(|&face| mesh.describe_point(mesh.face_centroid(face)));
        if count[0] > 0.0
            && let Some(place) = first_words(actor, place)?
            && actor.id() == 0
        {
            crate::warnings::say(format_args!(
                "{}: {} boundary faces coincide with other elements but share no nodes with them, the first near {place}. \
                 They count as boundary, and nothing passes between the two sides. To join them in Gmsh, use Coherence or \
                 BooleanFragments; in ParaView, Clean to Grid",
                path.display(),
                count[0],
            ));
        }
        Ok(mesh)
    }
}

/// Collective.
pub(super) fn roots(actor: &mut Actor, input: &Arc<Input>) -> Result<Roots> {
    match *actor.share(|| Ok(Format::of(input)?))? {
        Format::Gmsh => gmsh::read(actor, input),
        Format::Vtk => vtk::read_mesh(actor, input),
    }
}

/// A facet that the file puts in some groups.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Tagged {
    key: super::connect::FacetKey,
    groups: super::groups::GroupSet,
    unused: u32,
}
