//! Makes a mesh of a Gmsh file.

mod cursor;
mod curves;
mod file;
mod view;

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::path::Path;

use rustc_hash::FxHashMap;

pub use file::{Element, MshFile};
pub use view::{Support, View};

use super::assemble::facet_key;
use super::groups::{Group, GroupSet, Groups};
use super::subdivision::best_order;
use super::tree::Bounds;
use super::{Cell, Mesh, NONE, Point, Source, input, vector};
use crate::{Error, Result};
use curves::Curves;
use file::Key;

impl Mesh {
    /// Reads the triangles or tetrahedra of a Gmsh file, of first or second order, with their physical groups.
    pub fn read_gmsh(path: &Path) -> Result<Mesh> {
        Self::parse_gmsh(path, &input::read(path, "mesh")?)
    }

    pub(super) fn parse_gmsh(path: &Path, bytes: &[u8]) -> Result<Mesh> {
        let mut file = MshFile::parse(path, bytes, |_| false)?;
        let in_file = |message: String| Error::input(format!("{}: {message}", path.display()));
        let dimension = file.dimension();
        check_elements(&file, dimension).map_err(in_file)?;
        if dimension == 2 {
            flatten(&mut file).map_err(in_file)?;
            if file.entities.keys().any(|&(dimension, _)| dimension == 3) {
                tracing::warn!(
                    "{} has volumes but no tetrahedra, so the problem is 2D. For 3D, add a Physical Volume and mesh with -3",
                    path.display()
                );
            }
        }

        let (mut groups, sets) = physical_groups(&file);
        let set_of =
            |element: &Element| sets.get(&(element.shape.dimension(), element.entity)).copied().unwrap_or_default();
        let mut elements = distinct_cells(&file, dimension, set_of, &mut groups);
        sort_in_space(&file, &mut elements);

        let curves = Curves::new(&file, elements.iter().map(|&(element, _)| element)).map_err(in_file)?;
        let mut numbers = vec![NONE; file.points.len()];
        let (mut vertices, mut cells, mut bulges) = (Vec::new(), Vec::with_capacity(elements.len()), Vec::new());
        for (element, _) in &elements {
            let nodes: [u32; 4] = std::array::from_fn(|i| file.nodes(element)[i.min(dimension)]);
            let nodes = best_order(&nodes.map(|node| file.points[node as usize])[..=dimension]).map(|i| nodes[i]);
            let corners = nodes.map(|node| {
                if numbers[node as usize] == NONE {
                    numbers[node as usize] = vertices.len() as u32;
                    vertices.push(file.points[node as usize]);
                }
                numbers[node as usize]
            });
            let curve = curves.bulges(&nodes[..=dimension]);
            cells.push(Cell::root(cells.len(), corners, curve.map_or(NONE, |_| bulges.len() as u32)));
            bulges.extend(curve);
        }

        let mut facet_groups: FxHashMap<_, GroupSet> = FxHashMap::default();
        for element in file.elements.iter().filter(|element| element.shape.dimension() + 1 == dimension) {
            let corners: [u32; 3] =
                std::array::from_fn(|i| numbers[file.nodes(element)[i.min(dimension - 1)] as usize]);
            if element.shape.corners() == dimension {
                let set = facet_groups.entry(facet_key(&corners[..dimension])).or_default();
                *set = groups.union(*set, set_of(element));
            }
        }

        let (elements, cell_groups) = elements.iter().map(|&(element, set)| (element.tag, set)).unzip();
        let source = Source { path: Some(path.to_owned()), elements, groups, cell_groups };
        drop(file);
        let mesh = Mesh::unconnected(dimension, vertices, cells, bulges, source);
        mesh.check_cells()?;
        let mesh = mesh.connect(|facet| facet_groups.get(&facet).copied().unwrap_or_default())?;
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

fn check_elements(file: &MshFile, dimension: usize) -> std::result::Result<(), String> {
    if dimension < 2 {
        return Err("it holds no triangles or tetrahedra. Once a model has physical groups, Gmsh saves only their \
                    elements: add a Physical Surface (2D) or a Physical Volume (3D), and mesh with -2 or -3"
            .into());
    }
    let cells = || file.elements.iter().filter(|element| element.shape.dimension() == dimension);
    if let Some(element) = cells().find(|element| element.shape.corners() != dimension + 1) {
        return Err(format!(
            "element {} is a {}, and only triangles and tetrahedra can be macro-elements. \
             In Gmsh, remove Recombine and set Mesh.RecombineAll = 0",
            element.tag,
            element.shape.name()
        ));
    }
    if cells().count() > Mesh::MAX_CELLS {
        return Err(format!("it has more than {} elements: use a coarser mesh and a larger m", Mesh::MAX_CELLS));
    }
    Ok(())
}

/// Removes the noise from the z of a mesh of triangles, or refuses it if it does not lie in one plane z = constant.
fn flatten(file: &mut MshFile) -> std::result::Result<(), String> {
    let triangles = file.elements.iter().filter(|element| element.shape.dimension() == 2);
    let bounds = Bounds::around(triangles.flat_map(|element| file.nodes(element)).map(|&n| file.points[n as usize]));
    if !bounds.is_level() {
        return Err(format!(
            "it has only triangles, and they do not lie in a plane z = constant: z runs from {} to {}. \
             For a 2D problem, draw it in the xy-plane. For a 3D one, add a Physical Volume and mesh with -3",
            bounds.lower[2], bounds.upper[2]
        ));
    }
    file.points.iter_mut().for_each(|point| point[2] = bounds.centre()[2]);
    Ok(())
}

/// All groups, by dimension and tag, and the set of them that each entity is in.
fn physical_groups(file: &MshFile) -> (Groups, FxHashMap<Key, GroupSet>) {
    let used = file.entities.iter().flat_map(|(&(dimension, _), tags)| tags.iter().map(move |&tag| (dimension, tag)));
    let keys: Vec<Key> = used.chain(file.names.keys().copied()).collect::<BTreeSet<_>>().into_iter().collect();
    let group = |key: &Key| Group {
        dimension: key.0,
        tag: key.1,
        name: file.names.get(key).filter(|name| !name.is_empty()).cloned(),
    };
    let mut groups = Groups::new(keys.iter().map(group).collect());
    let sets = file.entities.iter().map(|(&entity, tags)| {
        let members = tags.iter().map(|&tag| keys.partition_point(|&key| key < (entity.0, tag)) as u32);
        (entity, groups.set_of(members.collect()))
    });
    let sets = sets.collect();
    (groups, sets)
}

/// The cells with their groups. Version 2 repeats an element for each group that it is in.
fn distinct_cells<'a>(
    file: &'a MshFile,
    dimension: usize,
    set_of: impl Fn(&Element) -> GroupSet,
    groups: &mut Groups,
) -> Vec<(&'a Element, GroupSet)> {
    let mut cells: Vec<(&Element, GroupSet)> = Vec::new();
    let mut seen = FxHashMap::with_capacity_and_hasher(file.elements.len(), Default::default());
    for element in file.elements.iter().filter(|element| element.shape.dimension() == dimension) {
        let mut corners = [NONE; 4];
        corners[..=dimension].copy_from_slice(&file.nodes(element)[..=dimension]);
        corners.sort_unstable();
        match seen.entry(corners) {
            Entry::Vacant(entry) => {
                entry.insert(cells.len() as u32);
                cells.push((element, set_of(element)));
            }
            Entry::Occupied(entry) => {
                let (_, set) = &mut cells[*entry.get() as usize];
                *set = groups.union(*set, set_of(element));
            }
        }
    }
    cells
}

/// Orders cells along Morton's curve. Gmsh's own order scatters neighbours all over memory.
fn sort_in_space(file: &MshFile, cells: &mut [(&Element, GroupSet)]) {
    const BITS: u32 = 21;
    let centre = |element: &Element| {
        let corners = &file.nodes(element)[..element.shape.corners()];
        corners.iter().fold([0.0; 3], |sum: Point, &node| vector::add(sum, file.points[node as usize]))
    };
    let bounds = Bounds::around(cells.iter().map(|(element, _)| centre(element)));
    let factor = f64::from((1 << BITS) - 1) / bounds.extent().into_iter().fold(0.0, f64::max);
    cells.sort_by_cached_key(|(element, _)| {
        let [x, y, z] = vector::sub(centre(element), bounds.lower).map(|offset| (offset * factor) as u64);
        (0..BITS).fold(0, |key, bit| key | ((x >> bit & 1) | (y >> bit & 1) << 1 | (z >> bit & 1) << 2) << (3 * bit))
    });
}
