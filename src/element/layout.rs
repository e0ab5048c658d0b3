//! How the traces of a macro-element's faces meet its sub-elements, and the sparsity that follows.
//!
//! A cell numbers each face's unknowns in a canonical way, so one layout serves all cells with the same hanging faces.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::quadrature::Rule;
use super::sampling::Sampling;
use super::simplex::{Barycentric, blend};
use super::space::Space;
use crate::algebra::{Pattern, Sparse, Table};
use crate::mesh::Embedding;

/// One sub-face of one side. It lies in a single sub-element.
#[derive(Debug)]
pub struct SubFace {
    pub side: usize,
    /// Its number in the subdivision of the face.
    pub index: usize,
    pub sub: usize,
    /// The facet of the macro-element that it lies in.
    pub facet: usize,
    /// Its share of the sub-element's facet: less than one on a hanging face.
    pub share: f64,
    pub tables: Arc<SubFaceTables>,
    /// The nodes of u that do not vanish on it, and its trace unknowns.
    pub unknowns: [Vec<u32>; 2],
    /// Where the couplings of those go among the values of A, of B, of C and of D.
    pub targets: [Vec<u32>; 4],
}

/// The sub-element's bases at the quadrature points of a sub-face.
#[derive(Debug)]
pub struct SubFaceTables {
    pub values: Table,
    /// The same with the points along the lanes.
    pub lanes: Table,
    pub orthonormal: Table,
    /// The means of ψᵢ φⱼ and of ψᵢ μⱼ over the sub-face, which lift a jump into the sub-element.
    pub lifts: [Table; 2],
    /// The shape functions that do not vanish on it.
    nodes: Vec<usize>,
    /// Their values at the trace's nodes, with a row for each of those; `None` if that is the identity.
    pub restriction: Option<Table>,
}

/// The unknowns of a cell are u, then û side by side. Its matrix is [A B; C D], with the values in that order.
#[derive(Debug)]
pub struct Layout {
    pub sides: Vec<Embedding>,
    /// Sorted by sub-element.
    pub sub_faces: Vec<SubFace>,
    /// The quadrature points of the sub-faces.
    pub surface: Sampling,
    pub patterns: [Arc<Pattern>; 4],
    first_sub_faces: Vec<usize>,
    /// A row for each sub-element: its nodes, then the trace unknowns of each of its sub-faces.
    unknowns: Vec<Vec<u32>>,
    /// For each sub-element, where the entries of its matrix go among the values.
    targets: Vec<Vec<u32>>,
}

impl Layout {
    /// All but `sides` are the macro-element's fields of these names.
    pub(super) fn new(
        [cell, face]: [&Space; 2],
        face_rule: &Rule,
        to_nodal: &Table,
        couplings: &Arc<Pattern>,
        sides: &[Embedding],
    ) -> Self {
        let mut tables = FxHashMap::default();
        let mut placed = Vec::new();
        for (side, embedding) in sides.iter().enumerate() {
            let face_corners = embedding.corners.map(|corner| corner.map(|halves| f64::from(halves) / 2.0));
            let hangs = embedding.corners.as_flattened().contains(&1);
            let share = if hangs { 0.5_f64.powi(face.dimension() as i32) } else { 1.0 };
            for index in 0..face.subs.len() {
                let corners = face.sub_corners(index).map(|corner| blend(&face_corners, corner));
                let sub = cell.locate(just_inside(&corners[..cell.dimension()], embedding.facet.into()));
                let halves: [[u8; 4]; 3] = from_fn(|k| match k < cell.dimension() {
                    true => cell.within(sub, corners[k]).map(|weight| (2.0 * weight).round() as u8),
                    false => [0; 4],
                });
                let tabulate = || SubFaceTables::new([cell, face], face_rule, to_nodal, halves);
                let tables = Arc::clone(tables.entry(halves).or_insert_with(tabulate));
                let unknowns = [
                    tables.nodes.iter().map(|&node| cell.sub_nodes(sub)[node]).collect(),
                    face.sub_nodes(index).iter().map(|node| (side * face.size()) as u32 + node).collect(),
                ];
                let (facet, targets) = (embedding.facet.into(), Default::default());
                placed.push((SubFace { side, index, sub, facet, share, tables, unknowns, targets }, corners));
            }
        }
        placed.sort_by_key(|(sub_face, _)| sub_face.sub);
        let surface = Sampling::new(cell, face_rule, placed.iter().map(|&(_, corners)| corners));
        let mut sub_faces: Vec<_> = placed.into_iter().map(|(sub_face, _)| sub_face).collect();

        let mut unknowns: Vec<_> = (0..cell.subs.len()).map(|sub| cell.sub_nodes(sub).to_vec()).collect();
        for sub_face in &sub_faces {
            unknowns[sub_face.sub].extend(sub_face.unknowns[1].iter().map(|trace| cell.size() as u32 + trace));
        }
        let patterns = patterns(cell, couplings, &unknowns, sides.len() * face.size());
        for sub_face in &mut sub_faces {
            let [nodes, traces] = &sub_face.unknowns;
            let both = [nodes.clone(), traces.iter().map(|trace| cell.size() as u32 + trace).collect()];
            sub_face.targets = from_fn(|block| {
                let first: usize = patterns[..block].iter().map(|pattern| pattern.entries()).sum();
                targets(&patterns, &both[block / 2], &both[block % 2])
                    .iter()
                    .map(|target| target - first as u32)
                    .collect()
            });
        }
        Self {
            sides: sides.to_vec(),
            first_sub_faces: (0..=cell.subs.len())
                .map(|sub| sub_faces.partition_point(|sub_face| sub_face.sub < sub))
                .collect(),
            targets: unknowns.iter().map(|unknowns| targets(&patterns, unknowns, unknowns)).collect(),
            sub_faces,
            surface,
            patterns,
            unknowns,
        }
    }

    /// Trace unknowns on all sides.
    pub fn trace_size(&self) -> usize {
        self.patterns[3].rows()
    }

    /// Values in the whole matrix.
    pub fn entries(&self) -> usize {
        self.patterns.iter().map(|pattern| pattern.entries()).sum()
    }

    /// Where those of one block lie.
    pub fn span(&self, block: usize) -> Range<usize> {
        let start = self.patterns[..block].iter().map(|pattern| pattern.entries()).sum();
        start..start + self.patterns[block].entries()
    }

    /// The numbers of a sub-element's sub-faces.
    #[inline(always)]
    pub fn sub_faces_of(&self, sub: usize) -> Range<usize> {
        self.first_sub_faces[sub]..self.first_sub_faces[sub + 1]
    }

    /// The unknowns that a sub-element couples: its nodes, then the trace unknowns of each of its sub-faces.
    #[inline(always)]
    pub fn unknowns(&self, sub: usize) -> &[u32] {
        &self.unknowns[sub]
    }

    /// Adds the top left corner of a sub-element's matrix, as much as `matrix` has, to the values.
    #[inline(always)]
    pub fn scatter(&self, sub: usize, matrix: &Table, values: &mut [f64]) {
        for (i, targets) in self.targets[sub].chunks_exact(self.unknowns[sub].len()).take(matrix.rows()).enumerate() {
            for (&target, entry) in targets.iter().zip(matrix.values(i)) {
                values[target as usize] += entry;
            }
        }
    }

    /// A, B, C and D.
    pub fn blocks<'a>(&'a self, mut values: &'a [f64]) -> [Sparse<'a>; 4] {
        self.patterns.each_ref().map(|pattern| {
            let values = values.split_off(..pattern.entries()).expect("the values are those of this layout");
            Sparse { pattern, values }
        })
    }
}

impl SubFaceTables {
    fn new([cell, face]: [&Space; 2], face_rule: &Rule, to_nodal: &Table, halves: [[u8; 4]; 3]) -> Arc<Self> {
        let corners = halves.map(|corner| corner.map(|halves| f64::from(halves) / 2.0));
        let points: Vec<_> = face_rule.points.iter().map(|&point| blend(&corners, point)).collect();
        let values = cell.basis.tabulate(&points, &[]);
        let orthonormal = Table::from_matrix((values.view() * to_nodal.view()).as_ref());
        let mut weighted = Table::default();
        weighted.scale_rows(&orthonormal, |point| face_rule.weights[point]);
        let lift = |trial: &Table| Table::from_matrix((weighted.view().transpose() * trial.view()).as_ref());
        let at_nodes = Vec::from_iter(face.basis.nodes.iter().map(|&node| blend(&corners, node)));
        let at_nodes = cell.basis.tabulate(&at_nodes, &[]);
        let opposite = (0..4).position(|k| halves.iter().all(|corner| corner[k] == 0)).expect("it lies in a facet");
        let on_facet = (0..cell.basis.size()).filter(|&i| cell.basis.indices[i][opposite] == 0);
        let matching = |j: usize| {
            on_facet
                .clone()
                .find(|&i| (0..at_nodes.rows()).all(|k| (at_nodes[(k, i)] - f64::from(k == j)).abs() < 1e-10))
        };
        let matches: Option<Vec<_>> = (0..at_nodes.rows()).map(matching).collect();
        let nodes = matches.clone().unwrap_or_else(|| on_facet.collect());
        Arc::new(Self {
            restriction: matches
                .is_none()
                .then(|| Table::from_fn(nodes.len(), nodes.len(), |j, i| at_nodes[(j, nodes[i])])),
            nodes,
            lifts: [lift(&values), lift(&face.basis.tabulate(&face_rule.points, &[]))],
            lanes: values.along_lanes(),
            values,
            orthonormal,
        })
    }
}

/// A point a little off the centre of a simplex in a facet, towards the opposite vertex.
fn just_inside(corners: &[Barycentric], facet: usize) -> Barycentric {
    /// Far above round-off, and far below the size of a sub-element.
    const STEP: f64 = 1e-6;
    let centre = blend(corners, [1.0 / corners.len() as f64; 4]);
    from_fn(|i| if i == facet { STEP } else { (1.0 - STEP) * centre[i] })
}

fn patterns(cell: &Space, couplings: &Arc<Pattern>, unknowns: &[Vec<u32>], trace_size: usize) -> [Arc<Pattern>; 4] {
    let size = cell.size();
    let [mut b, mut c, mut d] = [size, trace_size, trace_size].map(|rows| vec![Vec::new(); rows]);
    for unknowns in unknowns {
        let (nodes, traces) = unknowns.split_at(cell.basis.size());
        let traces = || traces.iter().map(|trace| trace - size as u32);
        nodes.iter().for_each(|&node| b[node as usize].extend(traces()));
        for trace in traces() {
            c[trace as usize].extend(nodes);
            d[trace as usize].extend(traces());
        }
    }
    let [b, c, d] = [b, c, d].map(|rows| Arc::new(Pattern::from_rows(rows)));
    [Arc::clone(couplings), b, c, d]
}

fn targets(patterns: &[Arc<Pattern>; 4], rows: &[u32], columns: &[u32]) -> Vec<u32> {
    let size = patterns[0].rows() as u32;
    let split = |unknown: u32| unknown.checked_sub(size).map_or((0, unknown), |trace| (1, trace));
    let offsets: [usize; 4] = from_fn(|block| patterns[..block].iter().map(|pattern| pattern.entries()).sum());
    let target = |(lower, row): (usize, u32), (right, column): (usize, u32)| {
        let block = 2 * lower + right;
        (offsets[block] + patterns[block].position(row as usize, column)) as u32
    };
    rows.iter().flat_map(|&i| columns.iter().map(move |&j| target(split(i), split(j)))).collect()
}
