//! The coefficients of the equation on one cell, at its quadrature points.

use std::array::from_fn;

use super::cell::{Cell, DiscreteFlow, State};
use super::geometry::{Mapping, Vector, apply, dot};
use super::sampler::{Points, Sampler};
use crate::Result;
use crate::algebra::{LANES, Pack, Table, dispatch};
use crate::case::{Coefficient, Diffusivity, Form, Material, Problem};
use crate::element::{MacroElement, SECOND_DERIVATIVES};
use crate::expression::{Expr, Variable};
use crate::mesh::Mesh;

/// What the kernels may skip for a material.
#[derive(Clone, Copy, Default)]
pub(super) struct Properties {
    pub isotropic: bool,
    pub uniform_diffusivity: bool,
    pub diffuses: bool,
    pub advects: bool,
    pub reacts: bool,
    /// Whether the velocity or the diffusivity follows a variable that Newton's method is after.
    pub has_nonlinear_flux: bool,
}

impl Properties {
    pub fn of(problem: &Problem, material: &Material) -> Self {
        let diffusivity = material.diffusivity.entries();
        Self {
            isotropic: diffusivity.len() == 1,
            uniform_diffusivity: !diffusivity.iter().any(|entry| entry.expr.varies_in_space()),
            diffuses: !material.diffusivity.is_zero(),
            advects: material.advects(),
            reacts: !material.reaction.expr.is_zero(),
            has_nonlinear_flux: material.flow_coefficients().any(|one| problem.is_implicit(one)),
        }
    }

    /// Rows of samples that the velocity and the diffusivity take.
    #[inline(always)]
    fn flow_rows(&self) -> usize {
        if self.isotropic { 4 } else { 12 }
    }
}

/// The velocity and the diffusivity at a pack of points.
#[derive(Clone, Copy)]
pub(super) struct FlowValues {
    pub velocity: Vector,
    /// Listed as [`SECOND_DERIVATIVES`].
    pub diffusivity: [Pack; 6],
}

/// The other coefficients of the operator at a pack of points.
pub(super) struct BulkValues {
    pub reaction: Pack,
    pub capacity: Pack,
    /// ∇·a in the conservative form, and zero in the others.
    pub velocity_divergence: Pack,
    pub diffusivity_divergence: Vector,
}

/// How the flow crosses a face, by its values at one point.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Flow {
    /// a·n.
    pub across: f64,
    /// |a|.
    pub speed: f64,
    /// n·κn.
    pub diffusivity: f64,
}

/// Holds the coefficients of the cell that it last evaluated.
pub struct Coefficients<'a> {
    pub(super) problem: &'a Problem,
    pub(super) element: &'a MacroElement,
    pub(super) mapping: Mapping,
    pub(super) properties: Properties,
    /// For each material: inside a cell, and on its surface.
    samplers: Vec<(Properties, Sampler, Sampler)>,
    pub(super) volume_points: Points,
    pub(super) surface_points: Points,
    /// A row for each output of the sampler, and a column for each point.
    volume: Table,
    surface: Table,
}

impl<'a> Coefficients<'a> {
    pub fn new(problem: &'a Problem, element: &'a MacroElement) -> Self {
        Self::with_samplers(problem, element, |given, derived| Sampler::new(element.dimension(), given, derived))
    }

    /// Holds the derivatives of all coefficients with respect to a variable instead; see [`Self::follow`].
    pub(super) fn derivatives(problem: &'a Problem, element: &'a MacroElement, variable: usize) -> Self {
        Self::with_samplers(problem, element, |given, derived| {
            Sampler::derivatives(given.iter().map(|one| &one.expr).chain(derived), variable)
        })
    }

    fn with_samplers(
        problem: &'a Problem,
        element: &'a MacroElement,
        sampler: impl Fn(&[&Coefficient], &[Expr]) -> Sampler,
    ) -> Self {
        let (dimension, revolves) = (element.dimension(), problem.mesh.revolves());
        let samplers = problem.materials.iter().map(|material| {
            let (properties, given) =
                (Properties::of(problem, material), Vec::from_iter(material.operator_coefficients()));
            let div_a = match problem.physics.form {
                Form::Conservative => material.velocity_divergence(dimension, revolves),
                Form::Advective | Form::Projected => Expr::constant(0.0),
            };
            let [x, y, z] = from_fn(|j| material.diffusivity.divergence(j, dimension, revolves));
            (properties, sampler(&given, &[div_a, x, y, z]), sampler(&given[..properties.flow_rows()], &[]))
        });
        let (mapping, properties, volume_points, surface_points, volume, surface) = Default::default();
        let samplers = samplers.collect();
        Self { problem, element, mapping, properties, samplers, volume_points, surface_points, volume, surface }
    }

    /// Samples the inside of a cell, and refuses values that the equation cannot have.
    pub fn evaluate(&mut self, cell: Cell, state: State) -> Result<()> {
        let (properties, sampler, _) = &mut self.samplers[cell.material()];
        (self.properties, self.mapping) = (*properties, cell.mapping(self.element));
        let points = self.volume_points.place_inside(self.element, (cell, &self.mapping), state);
        sampler.sample(points, state.time, &mut self.volume)?;
        self.check_signs(cell)
    }

    /// Samples the surface of the cell that was last evaluated.
    pub(super) fn evaluate_surface(&mut self, cell: Cell, state: State) -> Result<()> {
        self.surface_points.clear();
        self.surface_points.add_sub_faces(self.element, (cell, &self.mapping), 0..cell.layout.sub_faces.len(), state);
        self.samplers[cell.material()].2.sample(&self.surface_points, state.time, &mut self.surface)
    }

    /// Samples where `other` has, inside its cell and on the surface.
    pub(super) fn follow(&mut self, other: &Self, cell: Cell, time: f64) -> Result<()> {
        let (properties, inside, surface) = &mut self.samplers[cell.material()];
        (self.properties, self.mapping) = (*properties, other.mapping);
        inside.sample_leniently(&other.volume_points, time, &mut self.volume)?;
        surface.sample_leniently(&other.surface_points, time, &mut self.surface)
    }

    /// The flow at the centre of each face, out of its inner cell. A carrier's `flux` counts with its mean in that cell.
    pub fn flow_across_faces(&mut self, mesh: &Mesh, time: f64, flux: Option<&DiscreteFlow>) -> Result<Vec<Flow>> {
        /// Few enough for their samples to stay in the cache.
        const FACES_AT_ONCE: usize = 64 * LANES;
        let mut flows = vec![Flow::default(); mesh.face_count()];
        let mut by_material = vec![Vec::new(); self.samplers.len()];
        mesh.faces().for_each(|face| {
            mesh.inner(face).into_iter().for_each(|cell| by_material[mesh.cell_label(cell)].push(face))
        });
        for (material, faces) in by_material.iter().enumerate() {
            self.properties = self.samplers[material].0;
            for faces in faces.chunks(FACES_AT_ONCE) {
                self.surface_points.clear();
                for faces in faces.chunks(LANES) {
                    let centres: [_; LANES] = from_fn(|lane| mesh.face_centroid(faces[lane % faces.len()]));
                    (0..3).for_each(|c| self.surface_points.x[c].push(Pack(centres.map(|centre| centre[c]))));
                    for (axis, flux) in flux.iter().flat_map(|flux| (0..mesh.dimension()).map(move |axis| (axis, flux)))
                    {
                        let mean =
                            |lane: usize| flux.mean(mesh.own_cell(faces[lane % faces.len()]), mesh.dimension(), axis);
                        self.surface_points.row(Variable::flux(axis)).push(Pack(from_fn(mean)));
                    }
                }
                // These values only order the faces, so one that is not finite is no error.
                self.samplers[material].2.sample_leniently(&self.surface_points, time, &mut self.surface)?;
                for (pack, faces) in faces.chunks(LANES).enumerate() {
                    let normals: [_; LANES] = from_fn(|lane| mesh.face_normal(faces[lane % faces.len()]));
                    let normal = from_fn(|c| Pack(normals.map(|normal| normal[c])));
                    let FlowValues { velocity, diffusivity } = self.on_surface(pack);
                    let (across, speed) = (dot(&velocity, &normal), dot(&velocity, &velocity).sqrt());
                    let diffusivity = dot(&normal, &apply(&diffusivity, &normal));
                    for (lane, face) in faces.iter().enumerate() {
                        flows[face.index()] =
                            Flow { across: across.0[lane], speed: speed.0[lane], diffusivity: diffusivity.0[lane] };
                    }
                }
            }
        }
        Ok(flows)
    }

    #[inline(always)]
    pub(super) fn inside(&self, pack: usize) -> FlowValues {
        self.flow(&self.volume, pack)
    }

    #[inline(always)]
    pub(super) fn on_surface(&self, pack: usize) -> FlowValues {
        self.flow(&self.surface, pack)
    }

    #[inline(always)]
    pub(super) fn bulk(&self, pack: usize) -> BulkValues {
        let (width, packs) = (self.volume.width(), self.volume.packs());
        let rows = &packs[self.properties.flow_rows() * width + pack..];
        BulkValues {
            reaction: rows[0],
            capacity: rows[width],
            velocity_divergence: rows[2 * width],
            diffusivity_divergence: [rows[3 * width], rows[4 * width], rows[5 * width]],
        }
    }

    #[inline(always)]
    fn flow(&self, samples: &Table, pack: usize) -> FlowValues {
        let (width, rows) = (samples.width(), &samples.packs()[pack..]);
        let mut diffusivity = [Pack::ZERO; 6];
        if self.properties.isotropic {
            diffusivity[..3].fill(rows[3 * width]);
        } else {
            for (entry, [i, j]) in diffusivity.iter_mut().zip(SECOND_DERIVATIVES) {
                *entry = rows[(3 + 3 * i + j) * width];
            }
        }
        FlowValues { velocity: [rows[0], rows[width], rows[2 * width]], diffusivity }
    }

    /// Refuses a diffusivity that is negative, indefinite or not symmetric, and a negative capacity.
    fn check_signs(&self, cell: Cell) -> Result<()> {
        let material = &self.problem.materials[cell.material()];
        let fault = |coefficient: &Coefficient, point: usize, what: String| {
            let place = self.volume_points.describe(point, self.element.dimension());
            Err(coefficient.error(format_args!("at {place}, in {}, {what}", cell.mesh.describe_cell(cell.id))))
        };
        let negative = |row: usize| {
            let values = self.volume.values(row);
            let any = dispatch!(|_simd| values.iter().fold(false, |any, &value| any | (value < 0.0)));
            values.iter().position(|&value| !any || value < 0.0).filter(|_| any).map(|point| (point, values[point]))
        };
        if let Some((point, value)) = negative(self.properties.flow_rows() + 1) {
            return fault(
                &material.capacity,
                point,
                format!("the capacity is negative: {value:e}. Make it zero or more"),
            );
        }
        let entries = material.diffusivity.entries();
        if self.properties.isotropic {
            return negative(3).map_or(Ok(()), |(point, value)| {
                fault(&entries[0], point, format!("the diffusivity is negative: {value:e}. Make it zero or more"))
            });
        }
        for point in 0..if self.properties.uniform_diffusivity { 1 } else { self.volume.columns() } {
            if let Some(what) = tensor_fault(from_fn(|i| from_fn(|j| self.volume[(3 + 3 * i + j, point)]))) {
                return fault(&entries[0], point, format!("the diffusivity tensor is {what}"));
            }
        }
        Ok(())
    }
}

/// Why a tensor cannot be a diffusivity: all its principal minors must be at least zero, to round-off.
fn tensor_fault(tensor: [[f64; 3]; 3]) -> Option<&'static str> {
    /// What cancellation leaves of a minor that is zero.
    const ROUND_OFF: f64 = 1e-12;
    let size = tensor.as_flattened().iter().fold(f64::MIN_POSITIVE, |size, entry| size.max(entry.abs()));
    let mut k = tensor;
    k.as_flattened_mut().iter_mut().for_each(|entry| *entry *= size.recip());
    if (0..3).any(|i| (0..i).any(|j| (k[i][j] - k[j][i]).abs() > Diffusivity::ASYMMETRY)) {
        return Some("not symmetric. Give the same entry on both sides of the diagonal");
    }
    let cofactor = |i: usize, j: usize| {
        let ([a, b], [c, d]) = ([(i + 1) % 3, (i + 2) % 3], [(j + 1) % 3, (j + 2) % 3]);
        k[a][c] * k[b][d] - k[a][d] * k[b][c]
    };
    let determinant: f64 = (0..3).map(|j| k[0][j] * cofactor(0, j)).sum();
    let least = (0..3).flat_map(|i| [k[i][i], cofactor(i, i)]).fold(determinant, f64::min);
    (least < -ROUND_OFF).then_some("indefinite: it has a negative eigenvalue. Make it positive semi-definite")
}
