//! A whole mesh from a Gmsh file.

use std::path::Path;

use macrohdg_runtime::{Actor, Job, Options};
use rustc_hash::FxHashMap;

use crate::Result;
use crate::mesh::assemble::facet_key;
use crate::mesh::roots::Roots;
use crate::mesh::{Cell, Mesh, NONE, Source};

/// A job of one actor. It starts from a new thread, which is on no other job's clock.
pub fn alone<T: Send>(read: impl Fn(&mut Actor) -> Result<T> + Sync) -> Result<T> {
    let run = || Job::local().run(&Options::with_threads(1), |actor| Ok(read(actor)?));
    Ok(std::thread::scope(|scope| scope.spawn(run).join()).expect("a job catches its panics")?.remove(0))
}

impl Mesh {
    /// Reads the triangles or tetrahedra of a Gmsh file, of first or second order, with their physical groups.
    pub fn read_gmsh(path: &Path) -> Result<Mesh> {
        Self::of_roots(path, alone(|actor| super::read(actor, path))?)
    }

    #[cfg(test)]
    pub(in crate::mesh) fn parse_gmsh(path: &Path, bytes: &[u8]) -> Result<Mesh> {
        let input = crate::mesh::input::Input::of_bytes(path, bytes);
        Self::of_roots(path, alone(|actor| super::read_input(actor, &input))?)
    }

    fn of_roots(path: &Path, roots: Roots) -> Result<Mesh> {
        let (dimension, mut numbers) = (roots.dimension, FxHashMap::default());
        let (mut vertices, mut cells, mut bulges) = (Vec::new(), Vec::new(), Vec::new());
        for (index, cell) in roots.cells.iter().enumerate() {
            let corners = std::array::from_fn(|i| {
                *numbers.entry(cell.vertices[i]).or_insert_with(|| {
                    vertices.push(cell.corners[i]);
                    vertices.len() as u32 - 1
                })
            });
            let curve = roots.bulges.get(index).copied().flatten();
            cells.push(Cell::root(index, corners, curve.map_or(NONE, |_| bulges.len() as u32)));
            bulges.extend(curve);
        }
        let key = |tags: [u64; 3]| facet_key(&tags.map(|tag| numbers.get(&tag).copied().unwrap_or(NONE))[..dimension]);
        let facets: FxHashMap<_, _> = roots.facets.iter().map(|&(tags, set)| (key(tags), set)).collect();
        let (elements, cell_groups) = roots.cells.into_iter().map(|cell| (cell.tag, cell.groups)).unzip();
        let source = Source { path: Some(path.to_owned()), elements, groups: roots.groups, cell_groups };
        let mesh = Mesh::unconnected(dimension, vertices, cells, bulges, source);
        mesh.check_cells()?;
        let mesh = mesh.connect(|facet| facets.get(&facet).copied().unwrap_or_default())?;
        if let touching @ [first, ..] = &mesh.check_contacts()?[..] {
            tracing::warn!(
                "{}: {} boundary faces coincide with other elements but share no nodes with them, the first near {}. \
                 They count as boundary, and nothing passes between the two sides. To join them in Gmsh, use Coherence or \
                 BooleanFragments",
                path.display(),
                touching.len(),
                mesh.describe_point(mesh.face_centroid(*first))
            );
        }
        Ok(mesh)
    }
}
