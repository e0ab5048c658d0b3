//! Arithmetic on points and directions.

/// A position in space. In 2D, z is the constant of the mesh's plane.
pub type Point = [f64; 3];

pub fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

pub fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn scale(a: Point, factor: f64) -> Point {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

/// a + factor · b
pub fn add_scaled(a: Point, factor: f64, b: Point) -> Point {
    add(a, scale(b, factor))
}

pub fn middle(a: Point, b: Point) -> Point {
    scale(add(a, b), 0.5)
}

pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

pub fn distance(a: Point, b: Point) -> f64 {
    norm(sub(a, b))
}

pub fn determinant([a, b, c]: [Point; 3]) -> f64 {
    dot(a, cross(b, c))
}

/// The rows of the inverse of the matrix with these columns. Not finite if it is singular.
pub fn inverse([a, b, c]: [Point; 3]) -> [Point; 3] {
    let factor = 1.0 / determinant([a, b, c]);
    [scale(cross(b, c), factor), scale(cross(c, a), factor), scale(cross(a, b), factor)]
}

/// How far rounding may have moved a point with these coordinates, on its way through a text file too.
pub fn rounding(coordinates: &[f64]) -> f64 {
    8.0 * f64::EPSILON * coordinates.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()))
}

/// The weights of the point of the segment ab that is nearest to `point`.
pub fn nearest_on_segment([a, b]: [Point; 2], point: Point) -> [f64; 2] {
    let edge = sub(b, a);
    let along = dot(sub(point, a), edge) / dot(edge, edge);
    let along = if along > 0.0 { along.min(1.0) } else { 0.0 };
    [1.0 - along, along]
}

/// The weights of the point of a triangle in space that is nearest to `point`, and its distance.
pub fn nearest_on_triangle(corners: [Point; 3], point: Point) -> ([f64; 3], f64) {
    let [u, v, offset] = [corners[1], corners[2], point].map(|to| sub(to, corners[0]));
    let with_distance = |w: [f64; 3]| (w, distance(add_scaled(scale(u, w[1]), w[2], v), offset));
    let [s, t, _] = inverse([u, v, cross(u, v)]).map(|row| dot(row, offset));
    if s >= 0.0 && t >= 0.0 && s + t <= 1.0 {
        return with_distance([1.0 - s - t, s, t]);
    }
    let [a, b, c] = [[0, 1], [1, 2], [2, 0]].map(|[i, j]| {
        let mut weights = [0.0; 3];
        [weights[i], weights[j]] = nearest_on_segment([corners[i], corners[j]], point);
        with_distance(weights)
    });
    [b, c].into_iter().fold(a, |best, next| if next.1 < best.1 { next } else { best })
}

/// Coordinates for a message, with enough digits to find the place in a region of the given size.
pub fn describe(coordinates: &[f64], size: f64) -> String {
    let size = if size.is_normal() { size } else { 1.0 };
    let texts = coordinates.iter().map(|&x| {
        if x.abs() < 1e-12 * size {
            return "0".to_owned();
        }
        let digits = ((x.abs() / size).log10().clamp(0.0, 11.0) as usize) + 4;
        let rounded: f64 = format!("{x:.digits$e}").parse().unwrap_or(x);
        if (1e-4..1e9).contains(&x.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
    });
    format!("({})", texts.collect::<Vec<_>>().join(", "))
}
