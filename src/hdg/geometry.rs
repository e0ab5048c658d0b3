//! The map from a macro-element's Kuhn coordinates ξ, in which sub-elements have unit edges, to space.

use std::array::from_fn;
use std::f64::consts::TAU;

use crate::algebra::{Pack, dispatch};
use crate::element::{SECOND_DERIVATIVES, Sampling};
use crate::mesh::{CellMap, EDGES, Point};

/// A radius is at least this share of a sub-element. A face on the axis then keeps an equation, with no effect on u.
const LEAST_RADIUS: f64 = 1e-12;

pub type Vector = [Pack; 3];

/// x = origin + Σ ξₖ tangents[k] + ½ Σ ξₖ ξₗ curvature[k][l]. In 2D the third tangent is the unit normal to the plane.
#[derive(Clone, Copy, Default)]
pub struct Mapping {
    origin: Point,
    tangents: [Point; 3],
    curvature: Option<[[Point; 3]; 3]>,
    dimension: usize,
    /// If the cell revolves about the axis x = 0: the least radius, and that of its centroid.
    radii: Option<[f64; 2]>,
    /// The metric at the origin, which is that of every point if the cell is straight.
    pub straight: Metric,
}

/// The map's derivative at some points.
#[derive(Clone, Copy, Default)]
pub struct Metric {
    /// ∇ξₖ.
    pub gradients: [Vector; 3],
    /// The measure that a sub-element would have if this metric held all over it.
    pub volume: Pack,
}

#[inline(always)]
pub fn dot(a: &Vector, b: &Vector) -> Pack {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
fn cross(a: &Vector, b: &Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
fn scaled(a: &Vector, factor: Pack) -> Vector {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

#[inline(always)]
fn splat(point: Point) -> Vector {
    [Pack::splat(point[0]), Pack::splat(point[1]), Pack::splat(point[2])]
}

/// `base + Σ ξₖ directions[k]`.
#[inline(always)]
fn advance(mut base: Vector, directions: &[Point; 3], xi: &Vector) -> Vector {
    for c in 0..3 {
        base[c] += xi[0] * directions[0][c] + xi[1] * directions[1][c] + xi[2] * directions[2][c];
    }
    base
}

/// A symmetric tensor, listed as [`SECOND_DERIVATIVES`], times a vector.
#[inline(always)]
pub fn apply(tensor: &[Pack; 6], vector: &Vector) -> Vector {
    let [xx, yy, zz, xy, xz, yz] = *tensor;
    [dot(&[xx, xy, xz], vector), dot(&[xy, yy, yz], vector), dot(&[xz, yz, zz], vector)]
}

impl Mapping {
    pub fn new(map: &CellMap, m: usize, revolves: bool) -> Self {
        let (dimension, step) = (map.dimension, 1.0 / m as f64);
        // ∂λᵢ/∂ξₖ
        let slope =
            |i: usize, k: usize| if k < dimension { step * (f64::from(i == k + 1) - f64::from(i == k)) } else { 0.0 };
        let bulge = |weight: &dyn Fn(usize, usize) -> f64| -> Point {
            let edges = map.bulges.iter().flatten().zip(EDGES).filter(|(_, [_, j])| *j <= dimension);
            edges.fold([0.0; 3], |sum, (bulge, [i, j])| from_fn(|c| sum[c] + 4.0 * weight(i, j) * bulge[c]))
        };
        let tangents = from_fn(|k| {
            if k == dimension {
                return [0.0, 0.0, 1.0];
            }
            let bend = bulge(&|i, j| if i == 0 { slope(j, k) } else { 0.0 });
            from_fn(|c| step * (map.corners[k + 1][c] - map.corners[k][c]) + bend[c])
        });
        let second = |k, l| bulge(&|i, j| slope(i, k) * slope(j, l) + slope(i, l) * slope(j, k));
        let curvature = (map.bulges.is_some() || revolves).then(|| from_fn(|k| from_fn(|l| second(k, l))));
        let straight = Metric::new(&tangents.map(splat), dimension);
        let radii = revolves.then(|| [LEAST_RADIUS * step * map.size(), map.centroid()[0]]);
        Self { origin: map.corners[0], tangents, curvature, dimension, radii, straight }
    }

    /// x = ξ.
    pub fn identity(dimension: usize) -> Self {
        let tangents = from_fn(|k| from_fn(|c| f64::from(k == c)));
        Self { tangents, dimension, straight: Metric::new(&tangents.map(splat), dimension), ..Self::default() }
    }

    /// About the mean measure of a sub-element.
    pub fn sub_measure(&self) -> f64 {
        self.straight.volume.0[0] * self.radii.map_or(1.0, |[_, radius]| TAU * radius)
    }

    /// Whether all points have one metric.
    #[inline(always)]
    pub fn is_straight(&self) -> bool {
        self.curvature.is_none()
    }

    /// Appends where these packs of a sampling's points lie.
    pub fn place(&self, sampling: &Sampling, packs: std::ops::Range<usize>, x: &mut [Vec<Pack>; 3]) {
        x.iter_mut().for_each(|x| x.reserve(packs.len()));
        dispatch!(|_simd| for pack in packs {
            let xi = coordinates(sampling, pack);
            let mut point = advance(splat(self.origin), &self.tangents, &xi);
            if let Some(curvature) = &self.curvature {
                for k in 0..3 {
                    point = advance(point, &curvature[k], &scaled(&xi, xi[k] * 0.5));
                }
            }
            for c in 0..3 {
                x[c].push(point[c]);
            }
        });
    }

    #[inline(always)]
    pub fn metric(&self, sampling: &Sampling, pack: usize) -> Metric {
        let Some(curvature) = &self.curvature else { return self.straight };
        let xi = coordinates(sampling, pack);
        let mut tangents = [[Pack::ZERO; 3]; 3];
        for k in 0..3 {
            tangents[k] = advance(splat(self.tangents[k]), &curvature[k], &xi);
        }
        let mut metric = Metric::new(&tangents, self.dimension);
        if let Some([least, _]) = self.radii {
            // The trapezoidal rule is exact for the tangents of a quadratic map.
            let radius =
                (xi[0] * (tangents[0][0] + self.tangents[0][0]) + xi[1] * (tangents[1][0] + self.tangents[1][0])) * 0.5;
            metric.volume = metric.volume * (radius + self.origin[0]).max(Pack::splat(least)) * TAU;
        }
        metric
    }

    /// The outward normal times the measure that a sub-element's facet would have, within the cell's facet `facet`.
    #[inline(always)]
    pub fn area_normal(&self, metric: &Metric, facet: usize) -> Vector {
        let mut normal = [Pack::ZERO; 3];
        for (c, normal) in normal.iter_mut().enumerate() {
            let rising = if facet > 0 { metric.gradients[facet - 1][c] } else { Pack::ZERO };
            let falling = if facet < self.dimension { metric.gradients[facet][c] } else { Pack::ZERO };
            *normal = (falling - rising) * metric.volume * self.dimension as f64;
        }
        normal
    }

    /// The length and the direction of [`Self::area_normal`].
    #[inline(always)]
    pub fn area_and_normal(&self, metric: &Metric, facet: usize) -> (Pack, Vector) {
        let normal = self.area_normal(metric, facet);
        let area = dot(&normal, &normal).sqrt();
        (area, scaled(&normal, Pack::splat(1.0) / area))
    }

    /// Σ tensor[kl] ∂ₖ∂ₗx over all k and l along `axes`, for a symmetric tensor; `None` on a straight cell.
    #[inline(always)]
    pub fn contract_curvature(&self, tensor: &[Pack; 6], axes: [usize; 3]) -> Option<Vector> {
        let curvature = self.curvature.as_ref()?;
        let mut sum = [Pack::ZERO; 3];
        for (&entry, [k, l]) in tensor.iter().zip(SECOND_DERIVATIVES) {
            for c in 0..3 {
                sum[c] += entry * (curvature[axes[k]][axes[l]][c] * if k == l { 1.0 } else { 2.0 });
            }
        }
        Some(sum)
    }
}

impl Metric {
    #[inline(always)]
    fn new([a, b, c]: &[Vector; 3], dimension: usize) -> Self {
        let determinant = dot(a, &cross(b, c));
        let inverse = Pack::splat(1.0) / determinant;
        let third = if dimension == 3 { scaled(&cross(a, b), inverse) } else { [Pack::ZERO; 3] };
        Self {
            gradients: [scaled(&cross(b, c), inverse), scaled(&cross(c, a), inverse), third],
            volume: determinant.abs() * if dimension == 3 { 1.0 / 6.0 } else { 0.5 },
        }
    }

    /// The gradients of a sub-element's own Kuhn coordinates.
    #[inline(always)]
    pub fn along(&self, axes: [usize; 3]) -> [Vector; 3] {
        [self.gradients[axes[0]], self.gradients[axes[1]], self.gradients[axes[2]]]
    }
}

#[inline(always)]
fn coordinates(sampling: &Sampling, pack: usize) -> Vector {
    let [first, second, third] = &sampling.coordinates;
    [first[pack], second[pack], third[pack]]
}
