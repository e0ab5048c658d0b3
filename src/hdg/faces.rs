//! The terms on a cell's sub-faces, from their factors at the quadrature points: as matrices, or applied to vectors.
//!
//! On a sub-face u is a polynomial of the trace's own degree, so all four blocks are weighted mass matrices of μ.

use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::element::{Layout, MacroElement};

/// Adds the terms of A, B, C or D to that `block`'s values. `factors` has a row for each sub-face, and a column for each point.
pub(super) fn add_block(
    element: &MacroElement,
    layout: &Layout,
    block: usize,
    (factors, masses): (&Table, &mut Table),
    values: &mut [f64],
) {
    masses.reset(layout.sub_faces.len(), element.face_products.columns());
    masses.add_product(1.0, factors, &element.face_products);
    for (number, sub_face) in layout.sub_faces.iter().enumerate() {
        let (targets, mass) = (&sub_face.targets[block], masses.values(number));
        match &sub_face.tables.restriction {
            Some(restriction) if block < 3 => add_restricted(restriction, block, mass, targets, values),
            _ => targets.iter().zip(mass).for_each(|(&target, entry)| values[target as usize] += entry),
        }
    }
}

fn add_restricted(restriction: &Table, block: usize, mass: &[f64], targets: &[u32], values: &mut [f64]) {
    let size = restriction.rows();
    let (mut matrix, mut product) = (Table::from_fn(size, size, |i, j| mass[i * size + j]), Table::default());
    if block.is_multiple_of(2) {
        product.reset(size, size);
        product.add_product(1.0, &matrix, restriction);
        std::mem::swap(&mut matrix, &mut product);
    }
    if block < 2 {
        product.reset(size, size);
        product.add_transposed_product(1.0, restriction, &matrix);
        matrix = product;
    }
    let entries = (0..size).flat_map(|i| matrix.values(i));
    targets.iter().zip(entries).for_each(|(&target, entry)| values[target as usize] += entry);
}

/// [`add_block`] for B, C or D of a cell in each lane. The factors go by point and then by sub-face, and have a sign.
pub(super) fn add_block_lanewise(
    element: &MacroElement,
    layout: &Layout,
    block: usize,
    ((factors, sign), [at_points, masses]): ((&[Pack], f64), &mut [Table; 2]),
    values: &mut [Pack],
) {
    let (count, size) = (layout.sub_faces.len(), element.face.basis.size());
    at_points.reshape(element.face_values.rows(), LANES);
    for (number, sub_face) in layout.sub_faces.iter().enumerate() {
        dispatch!(|_simd| {
            at_points.packs_mut().iter_mut().enumerate().for_each(|(k, factor)| *factor = factors[k * count + number]);
            masses.reset(size * size, LANES);
        });
        masses.add_transposed_product(sign, &element.face_products, at_points);
        let (targets, mass) = (&sub_face.targets[block], masses.packs());
        dispatch!(|simd| match sub_face.tables.restriction.as_ref().filter(|_| block < 3) {
            None => targets.iter().zip(mass).for_each(|(&target, &entry)| values[target as usize] += entry),
            Some(restriction) => {
                for (entry, &target) in targets.iter().enumerate() {
                    // The mass matrix is symmetric, so C is the transpose of B.
                    let [node, trace] =
                        if block == 1 { [entry / size, entry % size] } else { [entry % size, entry / size] };
                    for k in 0..size {
                        values[target as usize].add_scaled(simd, restriction[(k, node)], mass[k * size + trace]);
                    }
                }
            }
        });
    }
}

/// Which unknowns of a cell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unknowns {
    Interior,
    Trace,
}

/// The values at the points, for a cell in each lane: a row for each point, with a pack for each sub-face.
pub(super) fn interpolate(
    element: &MacroElement,
    layout: &Layout,
    (kind, x): (Unknowns, &[Pack]),
    [nodal, at_points]: [&mut Table; 2],
) {
    let count = layout.sub_faces.len();
    nodal.reshape(element.face.basis.size(), count * LANES);
    dispatch!(|simd| for (number, sub_face) in layout.sub_faces.iter().enumerate() {
        let (unknowns, nodal) = (&sub_face.unknowns[kind as usize], &mut nodal.packs_mut()[number..]);
        match sub_face.tables.restriction.as_ref().filter(|_| kind == Unknowns::Interior) {
            None => unknowns.iter().enumerate().for_each(|(j, &k)| nodal[j * count] = x[k as usize]),
            Some(restriction) => (0..unknowns.len()).for_each(|j| {
                nodal[j * count] = Pack::ZERO;
                for (&k, &weight) in unknowns.iter().zip(restriction.values(j)) {
                    nodal[j * count].add_scaled(simd, weight, x[k as usize]);
                }
            }),
        }
    });
    at_points.reset(element.face_values.rows(), count * LANES);
    at_points.add_product(1.0, &element.face_values, nodal);
}

/// The transpose: adds the moments of such a table to `out`.
pub(super) fn add_moments(
    element: &MacroElement,
    layout: &Layout,
    (at_points, nodal): (&Table, &mut Table),
    (kind, out): (Unknowns, &mut [Pack]),
) {
    let count = layout.sub_faces.len();
    nodal.reset(element.face.basis.size(), count * LANES);
    nodal.add_transposed_product(1.0, &element.face_values, at_points);
    dispatch!(|simd| for (number, sub_face) in layout.sub_faces.iter().enumerate() {
        let (unknowns, nodal) = (&sub_face.unknowns[kind as usize], &nodal.packs()[number..]);
        match sub_face.tables.restriction.as_ref().filter(|_| kind == Unknowns::Interior) {
            None => unknowns.iter().enumerate().for_each(|(j, &k)| out[k as usize] += nodal[j * count]),
            Some(restriction) => (0..unknowns.len()).for_each(|j| {
                for (&k, &weight) in unknowns.iter().zip(restriction.values(j)) {
                    out[k as usize].add_scaled(simd, weight, nodal[j * count]);
                }
            }),
        }
    });
}
