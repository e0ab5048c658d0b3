//! The tables and reference matrices of one (d, m, p), computed once.

use std::array::from_fn;
use std::sync::Arc;

use faer::Side;
use rustc_hash::FxHashMap;

use super::derivatives::Derivatives;
use super::layout::Layout;
use super::orientation::Orientation;
use super::quadrature::Rule;
use super::sampling::Sampling;
use super::space::Space;
use crate::algebra::{Elimination, Pattern, Table, invert};
use crate::mesh::Embedding;

/// The reference macro-element. Tables have a row for each quadrature point and a column for each basis function.
pub struct MacroElement {
    /// The space of u.
    pub cell: Arc<Space>,
    /// The space of û on one face.
    pub face: Space,
    pub volume: Sampling,
    /// The shape functions φ on a sub-element.
    pub shape: Derivatives<Table>,
    /// φ, and the basis μ on a sub-face, with a row for each function and the points along its lanes.
    pub shape_lanes: Table,
    pub face_lanes: Table,
    /// The same for the derivatives of φ, and for ψ.
    pub gradient_lanes: [Table; 3],
    pub orthonormal_lanes: Table,
    /// The same polynomials in a basis ψ that is orthonormal under the mean. Fluxes are expanded in it.
    pub orthonormal: Table,
    /// The means of ψᵢ ∂ₖφⱼ: each derivative of φ, expanded in ψ.
    pub gradients: [Table; 3],
    /// Takes coefficients of ψ to values at the nodes.
    pub to_nodal: Table,
    /// Takes moments against ψ to moments against φ.
    pub to_nodal_moments: Table,
    pub face_rule: Rule,
    /// The basis μ on a sub-face.
    pub face_values: Table,
    /// μᵢ μⱼ, with a column for each pair.
    pub face_products: Table,
    /// The stencil of u.
    pub couplings: Arc<Pattern>,
    /// The fill of matrices with that stencil.
    pub elimination: Arc<Elimination>,
    face_permutations: Vec<Vec<u32>>,
}

impl MacroElement {
    pub fn new(dimension: usize, m: usize, p: usize) -> Self {
        let (cell, face) = (Space::new(dimension, m, p), Space::new(dimension - 1, m, p));
        let (rule, face_rule) = (Rule::new(dimension, 2 * p + 1), Rule::new(dimension - 1, 2 * p + 1));
        let shape = Derivatives::from_fn(|axes| cell.basis.tabulate(&rule.points, axes));
        let means = |left: &Table, right: &Table| {
            let mut weighted = Table::default();
            weighted.scale_rows(right, |point| rule.weights[point]);
            left.view().transpose() * weighted.view()
        };
        let mass = means(&shape.value, &shape.value).llt(Side::Lower).expect("a mass matrix is definite");
        let to_nodal = invert(mass.L().transpose()).expect("a mass matrix is definite");
        let orthonormal = Table::from_matrix((shape.value.view() * &to_nodal).as_ref());

        let numbers: FxHashMap<_, _> = face.lattice.iter().copied().zip(0_u32..).collect();
        let permutation = |orientation: Orientation| {
            let own_number = |index: &[usize; 4]| {
                let mut own = [0; 4];
                (0..dimension).for_each(|vertex| own[orientation.vertices()[vertex] as usize] = index[vertex]);
                numbers[&own]
            };
            face.lattice.iter().map(own_number).collect()
        };
        let couplings = Arc::new(cell.couplings());
        let (face_values, size) = (face.basis.tabulate(&face_rule.points, &[]), face.basis.size());
        Self {
            volume: Sampling::of_subs(&cell, &rule),
            gradients: from_fn(|k| Table::from_matrix(means(&orthonormal, &shape.gradient[k]).as_ref())),
            to_nodal: Table::from_matrix(to_nodal.as_ref()),
            to_nodal_moments: Table::from_matrix(mass.L()),
            face_products: Table::from_fn(face_values.rows(), size * size, |point, k| {
                face_values[(point, k / size)] * face_values[(point, k % size)]
            }),
            shape_lanes: shape.value.along_lanes(),
            gradient_lanes: shape.gradient.each_ref().map(Table::along_lanes),
            orthonormal_lanes: orthonormal.along_lanes(),
            face_lanes: face_values.along_lanes(),
            face_values,
            face_permutations: Orientation::all(dimension).map(permutation).collect(),
            cell: Arc::new(cell),
            elimination: Arc::new(Elimination::new(&couplings)),
            couplings,
            face,
            face_rule,
            shape,
            orthonormal,
        }
    }

    #[inline(always)]
    pub fn dimension(&self) -> usize {
        self.cell.basis.dimension
    }

    /// For each trace unknown as a cell numbers it, its number on the face.
    #[inline(always)]
    pub fn face_permutation(&self, orientation: Orientation) -> &[u32] {
        &self.face_permutations[orientation.index()]
    }

    /// Builds the layout of a cell with these canonical sides.
    pub fn layout(&self, sides: &[Embedding]) -> Layout {
        Layout::new([&self.cell, &self.face], &self.face_rule, &self.to_nodal, &self.couplings, sides)
    }
}
