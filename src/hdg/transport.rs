//! All terms but diffusion: advection, reaction, storage and SUPG inside a sub-element, and upwinding on its faces.

use pulp::Simd;

use super::geometry::{Vector, apply, dot};
use super::medium::{BulkValues, FlowValues, Medium};
use crate::algebra::{LANES, Pack, Table, dispatch, flat};
use crate::case::Form;
use crate::element::{Layout, MacroElement, Piece, SECOND_DERIVATIVES};

/// τ is at least this share of the cell's speed, so that a face that nothing crosses keeps an equation.
const LEAST_PENALTY: f64 = 1e-12;

/// The equation at a pack of points, in a sub-element's own Kuhn coordinates.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms {
    /// Quadrature weights, measure included.
    pub weight: Pack,
    pub velocity: Vector,
    /// |a|².
    pub speed_squared: Pack,
    /// p Σ|a·∇λᵢ| = 2|a|/h.
    pub crossing_rate: Pack,
    /// τₛ.
    pub supg: Pack,
    /// The steady operator in strong form: the factors of u and of its derivatives.
    pub strong: [Pack; 10],
    pub reaction: Pack,
    pub capacity: Pack,
}

impl Terms {
    /// At pack `k` of a sub-element of the medium's cell.
    #[inline(always)]
    pub fn at(medium: &Medium, sub: usize, k: usize) -> Self {
        let MacroElement { cell, volume, .. } = medium.element;
        let (pack, axes) = (sub * volume.weights.len() + k, cell.subs[sub].axes);
        let metric = medium.mapping.metric(volume, pack);
        let gradients = metric.along(axes);
        let FlowValues { velocity: a, diffusivity } = medium.inside(pack);
        let BulkValues { reaction, capacity, expansion, drift } = medium.bulk(pack);

        let velocity = [dot(&gradients[0], &a), dot(&gradients[1], &a), dot(&gradients[2], &a)];
        let mut strong = [Pack::ZERO; 10];
        strong[0] = reaction + expansion;
        for (entry, [i, j]) in SECOND_DERIVATIVES.into_iter().enumerate() {
            let repeats = if i == j { -1.0 } else { -2.0 };
            strong[4 + entry] = dot(&gradients[i], &apply(&diffusivity, &gradients[j])) * repeats;
        }
        let mut carried = [a[0] - drift[0], a[1] - drift[1], a[2] - drift[2]];
        if let Some(bend) = medium.mapping.bend(&strong[4..], axes) {
            carried = [carried[0] - bend[0], carried[1] - bend[1], carried[2] - bend[2]];
        }
        for i in 0..3 {
            strong[1 + i] = dot(&gradients[i], &carried);
        }

        let (p, [b0, b1, b2]) = (cell.degree() as f64, velocity);
        let crossing_rate = (b0.abs() + (b0 - b1).abs() + (b1 - b2).abs() + b2.abs()) * p;
        let speed_squared = dot(&a, &a);
        let mut supg = Pack::ZERO;
        if medium.problem.case.discretization.supg {
            let along_flow = dot(&a, &apply(&diffusivity, &a)).over(speed_squared).max(Pack::ZERO);
            let peclet = speed_squared / (crossing_rate * along_flow);
            // Σ ∇λᵢ·κ∇λᵢ, which the shortest direction dominates.
            let diffusion_rate = (strong[4] + strong[5] + strong[6]) * -2.0 + strong[7] + strong[9];
            let inverse_estimate = Pack::splat(1.5 / p.powi(4)) / diffusion_rate.max(Pack::ZERO);
            supg = langevin(peclet.max(Pack::ZERO)).over(crossing_rate).min(inverse_estimate);
        }
        let weight = volume.weights[k] * metric.volume;
        Self { weight, velocity, speed_squared, crossing_rate, supg, strong, reaction, capacity }
    }
}

/// coth x − 1/x for x in [0, ∞]. Lambert's fraction x/(3 + x²/(5 + …)) cancels nothing at small x.
#[inline(always)]
fn langevin(x: Pack) -> Pack {
    const TERMS: usize = 14;
    const COTH_IS_ONE: f64 = 18.0;
    const FRACTION: [[f64; TERMS]; 2] = {
        let (mut denominator, mut numerator) = ([0.0; TERMS], [0.0; TERMS]);
        denominator[0] = 1.0;
        let mut level = 2 * TERMS - 1;
        while level > 0 {
            let mut next = [0.0; TERMS];
            let mut k = 0;
            while k < TERMS {
                next[k] = (2 * level + 1) as f64 * denominator[k] + if k > 0 { numerator[k - 1] } else { 0.0 };
                k += 1;
            }
            (numerator, denominator) = (denominator, next);
            level -= 1;
        }
        [numerator, denominator]
    };
    let near = x.min(Pack::splat(COTH_IS_ONE));
    let (mut numerator, mut denominator) = (Pack::ZERO, Pack::ZERO);
    for k in (0..TERMS).rev() {
        numerator = numerator * (near * near) + FRACTION[0][k];
        denominator = denominator * (near * near) + FRACTION[1][k];
    }
    // Each of the two is below the true value where the other is exact.
    (near * numerator / denominator).max(Pack::splat(1.0) - Pack::splat(1.0) / x)
}

/// The upwind flux at a pack of points on a piece, times the quadrature weights.
pub(super) struct FaceTerms {
    /// a·n.
    pub outflow: Pack,
    /// τ.
    pub penalty: Pack,
}

/// Sums over the cell that was last assembled.
#[derive(Default)]
pub(super) struct Totals {
    /// What the reaction takes out, as a weight for each node; empty if nothing.
    pub reaction: Vec<f64>,
    pub anchors: bool,
    /// ⟨a·n, μ⟩ for each trace unknown.
    pub carried: Vec<f64>,
    /// ∫ |a|.
    pub speed: f64,
    /// The largest speed, or what diffusion, reaction and storage amount to as one.
    fastest: f64,
}

/// Workspace for the transport terms.
#[derive(Default)]
pub(super) struct Transport {
    pub totals: Totals,
    terms: Vec<Terms>,
    factors: Vec<[Pack; 10]>,
    /// a·∇φ.
    streamwise: Table,
    trial: Table,
    test: Table,
    faces: Vec<FaceTerms>,
}

impl Transport {
    /// Starts on the medium's cell.
    pub fn begin(&mut self, medium: &Medium, layout: &Layout, shift: f64) {
        let mut reaction = Vec::new();
        if medium.traits.reacts || medium.problem.case.form == Form::Advective {
            reaction.resize(medium.element.cell.size(), 0.0);
        }
        let size = medium.mapping.straight.volume.0[0].powf(1.0 / medium.element.dimension() as f64);
        let (speed, rate, conduction) = dispatch!(|_simd| {
            let [mut speed, mut rate, mut conduction] = [Pack::ZERO; 3];
            for pack in 0..medium.element.volume.packs() {
                let (FlowValues { velocity, diffusivity }, bulk) = (medium.inside(pack), medium.bulk(pack));
                speed = speed.max(dot(&velocity, &velocity));
                rate = rate.max(bulk.reaction.abs() + bulk.capacity * shift);
                conduction = conduction.max(diffusivity[0] + diffusivity[1] + diffusivity[2]);
            }
            (speed, rate, conduction)
        });
        let largest = |values: Pack| values.0.into_iter().fold(0.0, f64::max);
        let fastest = largest(speed.sqrt() + rate * size + conduction / medium.problem.mesh.length_scale());
        self.totals = Totals {
            reaction,
            anchors: largest(rate) > 0.0,
            fastest,
            carried: vec![0.0; layout.trace_size()],
            ..Totals::default()
        };
    }

    /// Adds the steady terms inside a sub-element to the top left of its matrix.
    pub fn add_volume(&mut self, medium: &Medium, sub: usize, matrix: &mut Table) {
        let MacroElement { derivatives, volume, cell, .. } = medium.element;
        let Self { terms, factors, streamwise, trial, totals, .. } = self;
        let conservative = f64::from(medium.problem.case.form == Form::Conservative);
        terms.resize(volume.weights.len(), Terms::default());
        factors.resize(volume.weights.len(), [Pack::ZERO; 10]);
        dispatch!(|simd| {
            for (k, (terms, factors)) in terms.iter_mut().zip(factors.iter_mut()).enumerate() {
                *terms = Terms::at(medium, sub, k);
                totals.speed += (terms.weight * terms.speed_squared.sqrt()).sum();
                factors[..3].copy_from_slice(&terms.velocity);
            }
            combine::<_, 3>(simd, &derivatives[1..], factors, streamwise);
            // (τₛ L u − u, a·∇w)
            for (terms, factors) in terms.iter().zip(factors.iter_mut()) {
                for (factor, &strong) in factors.iter_mut().zip(&terms.strong) {
                    *factor = terms.weight * terms.supg * strong;
                }
                factors[0] += terms.weight * -conservative;
            }
            combine::<_, 10>(simd, derivatives, factors, trial);
        });
        if medium.traits.advects {
            matrix.add_transposed_product(1.0, streamwise, trial);
        }
        if totals.reaction.is_empty() {
            return;
        }
        // (r u, w), and (a·∇u, w) in the advective form
        for (terms, factors) in terms.iter().zip(factors.iter_mut()) {
            factors[0] = terms.weight * terms.reaction;
            (0..3).for_each(|i| factors[1 + i] = terms.weight * terms.velocity[i] * (1.0 - conservative));
        }
        dispatch!(|simd| combine::<_, 4>(simd, derivatives, factors, trial));
        matrix.add_transposed_product(1.0, &derivatives[0], trial);
        add_column_sums(trial, cell.sub_nodes(sub), &mut totals.reaction);
    }

    /// (c u, w + τₛ a·∇w) on the sub-element of the last [`Self::add_volume`].
    pub fn mass(&mut self, element: &MacroElement, matrix: &mut Table) {
        for (terms, factors) in self.terms.iter().zip(&mut self.factors) {
            factors[0] = terms.weight * terms.capacity;
            (0..3).for_each(|i| factors[1 + i] = factors[0] * terms.supg * terms.velocity[i]);
        }
        dispatch!(|simd| combine::<_, 4>(simd, &element.derivatives, &self.factors, &mut self.test));
        matrix.reset(element.cell.basis.size(), element.cell.basis.size());
        matrix.add_transposed_product(1.0, &self.test, &element.derivatives[0]);
    }

    /// a·n and τ on a piece.
    pub fn face_terms(&mut self, medium: &Medium, layout: &Layout, piece: usize) -> &[FaceTerms] {
        let (surface, facet, share) = (&layout.surface, layout.pieces[piece].facet, layout.pieces[piece].share);
        let (length, least) = (medium.problem.mesh.length_scale(), LEAST_PENALTY * self.totals.fastest);
        self.faces.clear();
        dispatch!(|_simd| for (k, &weight) in surface.weights.iter().enumerate() {
            let pack = piece * surface.weights.len() + k;
            let normal = medium.mapping.area_normal(&medium.mapping.metric(surface, pack), facet);
            let FlowValues { velocity, diffusivity } = medium.on_surface(pack);
            let (area, outflow) = (dot(&normal, &normal).sqrt(), dot(&velocity, &normal));
            let diffusive = (dot(&normal, &apply(&diffusivity, &normal)) / (area * length)).max(area * least);
            let weight = weight * share;
            self.faces
                .push(FaceTerms { outflow: outflow * weight, penalty: (diffusive + outflow.max(Pack::ZERO)) * weight });
        });
        &self.faces
    }

    /// Adds ⟨(a·n) û + τ (u − û), w − μ⟩ on a piece, given the table of u − û there.
    pub fn add_face(&mut self, medium: &Medium, layout: &Layout, piece: usize, jump: &Table, matrix: &mut Table) {
        self.face_terms(medium, layout, piece);
        let Self { faces, trial, test, totals, .. } = self;
        let values = &layout.pieces[piece].tables.values;
        let outflow = |point: usize| faces[point / LANES].outflow.0[point % LANES];
        let (MacroElement { face, face_values, .. }, Piece { side, sub_face, .. }) =
            (medium.element, &layout.pieces[piece]);
        for (j, &node) in face.sub_nodes(*sub_face).iter().enumerate() {
            let terms = face_values.column(j).enumerate().map(|(point, value)| outflow(point) * value);
            totals.carried[side * face.size() + node as usize] += terms.sum::<f64>();
        }
        // The flux is (τ − a·n)(u − û) + (a·n) u; its factor of u is written as τ, to cancel nothing.
        dispatch!(|_simd| {
            let penalty = |point: usize| faces[point / LANES].penalty.0[point % LANES];
            trial.scale_rows(jump, |point| penalty(point) - outflow(point));
            for point in 0..jump.rows() {
                for (entry, value) in trial.values_mut(point).iter_mut().zip(values.values(point)) {
                    *entry = penalty(point) * value;
                }
            }
        });
        matrix.add_transposed_product(1.0, jump, trial);
        if medium.problem.case.form == Form::Advective {
            // (a·∇u, w) has already carried u up to the face.
            trial.scale_rows(values, |point| -outflow(point));
            matrix.add_transposed_product(1.0, values, trial);
            add_column_sums(trial, medium.element.cell.sub_nodes(layout.pieces[piece].sub), &mut totals.reaction);
            // The faces balance F − (a·n) û, so that a constant stays one where a·n differs between their sides.
            test.scale_rows(jump, |_| 1.0);
            (0..jump.rows()).for_each(|point| test.values_mut(point)[..values.columns()].fill(0.0));
            trial.scale_rows(test, outflow);
            matrix.add_transposed_product(1.0, test, trial);
        }
    }
}

/// `out = Σ factors[α] * tables[α]`, with a factor for each row.
#[inline(always)]
pub(super) fn combine<S: Simd, const N: usize>(simd: S, tables: &[Table], factors: &[[Pack; 10]], out: &mut Table) {
    out.reshape(tables[0].rows(), tables[0].columns());
    let (width, count) = (out.width(), out.packs().len());
    let tables: [&[Pack]; N] = std::array::from_fn(|k| &tables[k].packs()[..count]);
    for (point, row) in out.packs_mut().chunks_exact_mut(width).enumerate() {
        let factors = &flat(&factors[point / LANES])[point % LANES..][..(N - 1) * LANES + 1];
        for (w, out) in row.iter_mut().enumerate() {
            let mut sum = Pack::ZERO;
            for k in 0..N {
                sum.add_scaled(simd, factors[k * LANES], tables[k][point * width + w]);
            }
            *out = sum;
        }
    }
}

fn add_column_sums(table: &Table, nodes: &[u32], sums: &mut [f64]) {
    for (j, &node) in nodes.iter().enumerate() {
        sums[node as usize] += table.column(j).sum::<f64>();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn langevin_is_right_from_zero_to_infinity() {
        let at = |x: f64| langevin(Pack::splat(x)).0[0];
        for x in [0.5, 1.0, 3.0, 10.0, 17.9, 18.1, 40.0, 1e9] {
            assert!((at(x) - (1.0 / x.tanh() - 1.0 / x)).abs() < 2e-15, "{x}");
        }
        assert_eq!((at(0.0), at(f64::INFINITY)), (0.0, 1.0));
        assert!((at(1e-9) * 3e9 - 1.0).abs() < 1e-15);
    }
}
