//! Quadrature for data that the usual rule could miss: a narrow source, a small heater, a sharp front.
//!
//! Sub-elements on which the formula may be rough are split until each piece is smooth or holds little of the whole. The
//! result is the formula's L2 projection on each such sub-element, which the usual rule then integrates exactly.

use std::array::from_fn;

use faer::Mat;
use rustc_hash::FxHashMap;

use crate::Result;
use crate::algebra::invert;
use crate::element::{Barycentric, Rule, Space, blend};
use crate::expression::{Enclosure, Expr, Interval, Patch, Points, Program};
use crate::mesh::vector::{cross, dot, norm, sub};
use crate::mesh::{CellMap, Point};
use crate::rendezvous::mix;

/// Corners are exact in single precision down to this level.
const DEEPEST: u8 = 23;
/// A piece is bounded without this share of its rim, so that a jump along a face of the mesh is none of its business.
const RIM: f64 = 1e-9;
/// Points in a piece that is left rough.
pub const SCATTERED_POINTS: usize = 32;
/// A cell is cheap to split into its sub-elements, and a sub-element to sample once more. So they are, down to this
/// share of the doubt for which a piece is split.
const CHEAP: f64 = 0.01;
/// Smooth supports count this much towards the whole. A background must not hide a feature, nor round-off pass for one.
const BACKGROUND: f64 = 1e-3;

/// A cell, or one of its sides.
pub struct Support {
    pub map: CellMap,
    pub corners: [Barycentric; 4],
    pub normal: Point,
    /// The same on any layout. It seeds the scattered points.
    pub name: u64,
}

/// A simplex on which the formula may be rough.
#[derive(Clone, Copy)]
struct Piece {
    support: u32,
    /// `None` for the whole support.
    sub: Option<u32>,
    level: u8,
    /// In the sub-element.
    corners: [[f32; 4]; 4],
    /// Its measure times the width of the formula's bound, and times the formula's size at one point.
    doubt: f64,
    size: f64,
}

/// Sums over one actor's pieces.
pub struct Totals {
    /// An estimate of ∫ |f| over the rough supports, with a little of the others.
    pub size: f64,
    pub doubt: f64,
    pub pieces: f64,
    /// The most of any that can still be split, and of any at all.
    pub open_doubt: f64,
    pub largest_doubt: f64,
}

/// For each support that has any, the sub-elements whose samples are to be corrected: for each formula, its projection
/// less its value at the quadrature points.
pub type Projections = FxHashMap<usize, Vec<(usize, Vec<f64>)>>;

pub struct Subdivision<'a> {
    space: &'a Space,
    rule: Rule,
    children: Vec<[Barycentric; 4]>,
    time: f64,
    /// The first formula decides what is split. The others are integrated on the same pieces.
    formulas: usize,
    program: Program,
    enclosure: Enclosure,
    /// The rough ones, each with its caller's key and its measure.
    supports: Vec<(usize, Support, f64)>,
    pieces: Vec<Piece>,
    /// ∫ |f| over what has turned out smooth.
    smooth_size: f64,
    /// Of each sub-element that is split, against the monomials λ^α, formula by formula.
    moments: FxHashMap<(u32, u32), Vec<f64>>,
}

impl Support {
    /// The simplex with these corners in the support.
    pub fn patch(&self, dimension: usize, corners: [Barycentric; 4], time: Interval, rules: f64) -> Patch {
        let corners = corners.map(|corner| blend(&self.corners, corner));
        let centre = blend(&corners[..=dimension], [1.0 / (dimension + 1) as f64; 4]);
        let spread = |i: usize| Interval::around(corners[..=dimension].iter().map(|corner| corner[i])).width();
        let bow = 1.5 * (0..4).map(spread).fold(0.0, f64::max).powi(2);
        let margin = |axis: usize| {
            let most = bow * self.map.bulges.iter().flatten().map(|bulge| bulge[axis].abs()).sum::<f64>();
            Interval { low: -most, high: most }
        };
        let place = |k: usize| {
            let corner = corners[k.min(dimension)];
            let [x, y, z] = self.map.point(from_fn(|i| corner[i] + RIM * (centre[i] - corner[i])));
            [x, y, z, time.low]
        };
        Patch {
            corners: from_fn(place),
            margins: [margin(0), margin(1), margin(2), Interval { low: 0.0, high: time.width() }],
            normal: self.normal.map(Interval::point),
            rules,
            samples_data: false,
        }
    }

    /// That of the straight simplex, times the factorial of its dimension.
    fn measure(&self, dimension: usize) -> f64 {
        let [a, b, c] = [1, 2, 3].map(|k| sub(self.map.point(self.corners[k]), self.map.point(self.corners[0])));
        match dimension {
            1 => norm(a),
            2 => norm(cross(a, b)),
            _ => dot(cross(a, b), c).abs(),
        }
    }
}

/// The corners of a simplex in itself.
pub const WHOLE: [Barycentric; 4] =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]];

impl<'a> Subdivision<'a> {
    /// `space` is that of a cell or of a face.
    pub fn new(space: &'a Space, formulas: &[Expr], time: f64) -> Self {
        let halves = Space::new(space.dimension(), 2, 1);
        Self {
            rule: Rule::new(space.dimension(), 2 * space.degree() + 1),
            children: (0..halves.subs.len()).map(|child| halves.sub_corners(child)).collect(),
            formulas: formulas.len(),
            program: Program::compile(formulas),
            enclosure: Enclosure::compile(&formulas[..1]),
            supports: Vec::new(),
            pieces: Vec::new(),
            smooth_size: 0.0,
            moments: FxHashMap::default(),
            space,
            time,
        }
    }

    /// Keeps a support, under this key, if the formula may be rough on it.
    pub fn add(&mut self, key: usize, support: Support) -> Result<()> {
        let measure = support.measure(self.space.dimension());
        self.supports.push((key, support, measure));
        let count = self.pieces.len();
        self.examine(Piece::whole(self.supports.len() as u32 - 1, None))?;
        self.supports.pop_if(|_| self.pieces.len() == count);
        Ok(())
    }

    pub fn totals(&self) -> Totals {
        let doubts = self.pieces.iter().map(|piece| (piece.doubt, piece.level < DEEPEST));
        let most = |most: f64, (doubt, _)| most.max(doubt);
        Totals {
            size: self.smooth_size + self.pieces.iter().map(|piece| piece.size).sum::<f64>(),
            doubt: self.pieces.iter().map(|piece| piece.doubt).sum(),
            pieces: self.pieces.len() as f64,
            open_doubt: doubts.clone().filter(|&(_, is_open)| is_open).fold(0.0, most),
            largest_doubt: doubts.fold(0.0, most),
        }
    }

    /// Splits each piece once that has more than this doubt.
    pub fn split(&mut self, doubt: f64) -> Result<()> {
        for piece in std::mem::take(&mut self.pieces) {
            match piece.sub {
                None if piece.doubt > CHEAP * doubt => (0..self.space.subs.len() as u32)
                    .try_for_each(|sub| self.examine(Piece { sub: Some(sub), ..piece }))?,
                Some(sub) if piece.doubt > doubt && piece.level < DEEPEST => {
                    self.moments.entry((piece.support, sub)).or_default();
                    for child in 0..self.children.len() {
                        let corners =
                            self.children[child].map(|corner| blend(&piece.place(), corner).map(|x| x as f32));
                        self.examine(Piece { corners, level: piece.level + 1, ..piece })?;
                    }
                }
                _ => self.pieces.push(piece),
            }
        }
        Ok(())
    }

    /// Integrates the pieces that are left, from `scattered_above` this doubt by scattered points. Those cannot all miss
    /// a thin sheet, as the points of a rule may if the sheet runs along the mesh.
    ///
    /// With `are_means` the projection is on the constants, which keeps a sign.
    pub fn finish(mut self, scattered_above: f64, are_means: bool) -> Result<Projections> {
        for piece in std::mem::take(&mut self.pieces).into_iter().filter(|piece| piece.sub.is_some()) {
            match piece.doubt > CHEAP * scattered_above {
                true => self.integrate_scattered(&piece)?,
                false if piece.level > 0 => drop(self.integrate(&piece)?),
                false => {}
            }
        }
        let (points, size) = (&self.rule.points, self.space.basis.size());
        let rows = Vec::from_iter(points.iter().map(|&point| Vec::from_iter(self.monomials(point))));
        let at_points = Mat::from_fn(points.len(), size, |i, j| rows[i][j]);
        let weighted = Mat::from_fn(size, points.len(), |j, i| self.rule.weights[i] * rows[i][j]);
        let mut projection = &at_points * invert((&weighted * &at_points).as_ref()).expect("a mass matrix is definite");
        if are_means {
            let mean = faer::RowRef::from_slice(&self.rule.weights) * &projection;
            projection = Mat::from_fn(points.len(), size, |_, j| mean[j]);
        }
        let mut projections = Projections::default();
        let points = points.clone();
        for ((support, sub), mut moments) in std::mem::take(&mut self.moments) {
            let plain = self.sample(&Piece::whole(support, Some(sub)), &points)?;
            moments.resize(self.formulas * size, 0.0);
            let values = moments.chunks(size).flat_map(|moments| {
                projection.row_iter().map(move |row| row.iter().zip(moments).map(|(a, b)| a * b).sum::<f64>())
            });
            projections
                .entry(self.supports[support as usize].0)
                .or_default()
                .push((sub as usize, values.zip(plain).map(|(value, plain)| value - plain).collect()));
        }
        Ok(projections)
    }

    /// Keeps a piece that may be rough, and integrates one that is not.
    fn examine(&mut self, piece: Piece) -> Result<()> {
        let (dimension, (_, support, measure)) = (self.space.dimension(), &self.supports[piece.support as usize]);
        let (rules, measure) = match piece.sub {
            None => (self.space.m as f64, *measure),
            Some(_) => (1.0, measure * piece.share(dimension) / self.space.subs.len() as f64),
        };
        let patch = support.patch(dimension, self.in_support(&piece), Interval::point(self.time), rules);
        let bound = self.enclosure.bound(&Patch { samples_data: true, ..patch })?;
        if !bound.is_smooth() {
            let value = self.sample(&piece, &self.scatter(&piece, 1))?[0];
            self.pieces.push(Piece {
                doubt: measure * bound.range.width().min(1e250),
                size: measure * value.abs(),
                ..piece
            });
        } else if piece.level > 0 && (bound.range != Interval::ZERO || self.formulas > 1) {
            self.smooth_size += measure * self.integrate(&piece)?.abs();
        } else {
            let weight = if piece.sub.is_some() { 1.0 } else { BACKGROUND };
            self.smooth_size += weight * measure * bound.range.low.midpoint(bound.range.high).abs();
        }
        Ok(())
    }

    /// Gives the mean of the first formula.
    fn integrate(&mut self, piece: &Piece) -> Result<f64> {
        let Rule { points, weights } = self.rule.clone();
        let values = self.sample(piece, &points)?;
        self.add_moments(piece, &points, |formula, k| weights[k] * values[formula * points.len() + k]);
        Ok(weights.iter().zip(&values).map(|(weight, value)| weight * value).sum())
    }

    /// The median goes by the rule, so that a background adds no noise.
    fn integrate_scattered(&mut self, piece: &Piece) -> Result<()> {
        let (Rule { points, weights }, scattered) = (self.rule.clone(), self.scatter(piece, SCATTERED_POINTS));
        let values = self.sample(piece, &scattered)?;
        let median = |values: &[f64]| *values.to_vec().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1;
        let medians = Vec::from_iter(values.chunks(SCATTERED_POINTS).map(median));
        self.add_moments(piece, &points, |formula, k| weights[k] * medians[formula]);
        let excess = |formula: usize, k: usize| values[formula * SCATTERED_POINTS + k] - medians[formula];
        self.add_moments(piece, &scattered, |formula, k| excess(formula, k) / SCATTERED_POINTS as f64);
        Ok(())
    }

    fn add_moments(&mut self, piece: &Piece, points: &[Barycentric], weighted: impl Fn(usize, usize) -> f64) {
        let (key, size) = ((piece.support, piece.sub.expect("it lies in a sub-element")), self.space.basis.size());
        let (mut moments, share) = (self.moments.remove(&key).unwrap_or_default(), piece.share(self.space.dimension()));
        moments.resize(self.formulas * size, 0.0);
        for (formula, moments) in moments.chunks_mut(size).enumerate() {
            for (k, &point) in points.iter().enumerate().filter(|&(k, _)| weighted(formula, k) != 0.0) {
                let (weight, monomials) = (share * weighted(formula, k), self.monomials(blend(&piece.place(), point)));
                moments.iter_mut().zip(monomials).for_each(|(moment, monomial)| *moment += weight * monomial);
            }
        }
        self.moments.insert(key, moments);
    }

    fn monomials(&self, point: Barycentric) -> impl Iterator<Item = f64> + use<'a> {
        self.space.basis.indices.iter().map(move |index| (0..4).map(|i| point[i].powi(index[i] as i32)).product())
    }

    /// Formula by formula. A value that is not finite is an error only at the points of the usual rule.
    fn sample(&mut self, piece: &Piece, points: &[Barycentric]) -> Result<Vec<f64>> {
        let support = &self.supports[piece.support as usize].1;
        let corners = self.in_support(piece).map(|corner| blend(&support.corners, corner));
        let (x, y, z): (Vec<_>, Vec<_>, Vec<_>) =
            points.iter().map(|&point| <(f64, f64, f64)>::from(support.map.point(blend(&corners, point)))).collect();
        let (normal, mut values) =
            (support.normal.map(|n| vec![n; points.len()]), vec![0.0; self.formulas * points.len()]);
        let points = Points { normal: normal.each_ref().map(Vec::as_slice), ..Points::new([&x, &y, &z], self.time) };
        self.program.evaluate(&points, &mut values)?;
        values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        Ok(values)
    }

    /// Roberts's sequence with a random shift: evenly spread, and each point equally likely anywhere.
    fn scatter(&self, piece: &Piece, count: usize) -> Vec<Barycentric> {
        let dimension = self.space.dimension();
        let ratio: f64 = [1.618_033_988_749_895, 1.324_717_957_244_746, 1.220_744_084_605_759_5][dimension - 1];
        let words = piece.corners.as_flattened().iter().map(|x| x.to_bits()).chain(piece.sub);
        let seed = words
            .fold(self.supports[piece.support as usize].1.name, |seed, word| mix(seed.wrapping_add(word.into()) ^ 1));
        let shifts = [1, 2, 3].map(|axis| mix(seed.wrapping_add(axis)) as f64 / u64::MAX as f64);
        let strides = [1, 2, 3].map(|axis| ratio.powi(-axis));
        let point = |k: usize| {
            let mut cuts =
                [0, 1, 2].map(|i| if i < dimension { (shifts[i] + k as f64 * strides[i]).fract() } else { 1.0 });
            cuts.sort_unstable_by(f64::total_cmp);
            [cuts[0], cuts[1] - cuts[0], cuts[2] - cuts[1], 1.0 - cuts[2]]
        };
        (0..count).map(point).collect()
    }

    fn in_support(&self, piece: &Piece) -> [Barycentric; 4] {
        let around = piece.sub.map_or(WHOLE, |sub| self.space.sub_corners(sub as usize));
        piece.place().map(|corner| blend(&around, corner))
    }
}

impl Piece {
    fn whole(support: u32, sub: Option<u32>) -> Self {
        Self { support, sub, level: 0, corners: WHOLE.map(|corner| corner.map(|x| x as f32)), doubt: 0.0, size: 0.0 }
    }

    fn place(&self) -> [Barycentric; 4] {
        self.corners.map(|corner| corner.map(f64::from))
    }

    /// Of its sub-element.
    fn share(&self, dimension: usize) -> f64 {
        0.5_f64.powi(dimension as i32 * i32::from(self.level))
    }
}
