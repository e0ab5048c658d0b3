//! A bounding-volume hierarchy, which stays quick on strongly graded meshes.

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;

use super::{Point, vector};
use crate::Result;

/// An axis-aligned box.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Bounds {
    pub lower: Point,
    pub upper: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { lower: [f64::INFINITY; 3], upper: [f64::NEG_INFINITY; 3] };

    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        points.into_iter().fold(Self::EMPTY, |bounds, point| bounds.union(Self { lower: point, upper: point }))
    }

    pub fn union(self, other: Self) -> Self {
        // Plain comparisons compile to single instructions, which `f64::min` does not.
        let lower =
            std::array::from_fn(|i| if other.lower[i] < self.lower[i] { other.lower[i] } else { self.lower[i] });
        let upper =
            std::array::from_fn(|i| if other.upper[i] > self.upper[i] { other.upper[i] } else { self.upper[i] });
        Self { lower, upper }
    }

    /// Collective. The box around those of all actors.
    pub fn over_actors(self, actor: &mut Actor) -> Result<Self> {
        let mut extremes = [self.lower.map(|x| -x), self.upper];
        actor.max(extremes.as_flattened_mut())?;
        Ok(Self { lower: extremes[0].map(|x| -x), upper: extremes[1] })
    }

    pub fn widened(self, margin: f64) -> Self {
        Self { lower: self.lower.map(|x| x - margin), upper: self.upper.map(|x| x + margin) }
    }

    pub fn centre(&self) -> Point {
        vector::middle(self.lower, self.upper)
    }

    pub fn extent(&self) -> Point {
        vector::sub(self.upper, self.lower)
    }

    pub fn diagonal(&self) -> f64 {
        vector::norm(self.extent())
    }

    /// Whether the box lies in a plane z = constant, but for noise.
    pub fn is_level(&self) -> bool {
        self.extent()[2] <= 1e-8 * self.diagonal() + vector::rounding(&self.upper[2..])
    }

    pub fn contains(&self, point: Point) -> bool {
        (0..3).fold(true, |inside, i| inside & (self.lower[i] <= point[i]) & (point[i] <= self.upper[i]))
    }

    pub fn meets(&self, other: Self) -> bool {
        (0..3).all(|i| self.lower[i] <= other.upper[i] && other.lower[i] <= self.upper[i])
    }

    pub fn distance(&self, point: Point) -> f64 {
        vector::norm(std::array::from_fn(|i| (self.lower[i] - point[i]).max(point[i] - self.upper[i]).max(0.0)))
    }
}

/// A complete binary tree over numbered items: node k has the children 2k and 2k + 1, and the root is 1.
#[derive(Clone, Debug)]
pub struct Tree {
    nodes: Vec<Bounds>,
    /// The items of the leaves, one leaf after the other.
    items: Vec<(u32, Bounds)>,
}

impl Tree {
    const ITEMS_PER_LEAF: usize = 4;

    pub fn new(boxes: &[Bounds]) -> Self {
        let leaves = boxes.len().div_ceil(Self::ITEMS_PER_LEAF).next_power_of_two();
        let mut tree = Self { nodes: vec![Bounds::EMPTY; 2 * leaves], items: Vec::new() };
        // Single precision is enough to sort by, once the centres are relative to the whole.
        let whole = boxes.iter().copied().fold(Bounds::EMPTY, Bounds::union);
        let (origin, factor) = (whole.centre(), 1.0 / whole.diagonal().max(f64::MIN_POSITIVE));
        let centre = |bounds: &Bounds| vector::sub(bounds.centre(), origin).map(|x| (x * factor) as f32);
        let mut centres: Vec<([f32; 3], u32)> = boxes.iter().map(centre).zip(0..).collect();
        for node in 1..leaves {
            let (range, half) = (range(node, boxes.len()), range(2 * node, boxes.len()).len());
            halve(&mut centres[range], half);
        }
        tree.items = centres.into_iter().map(|(_, item)| (item, boxes[item as usize])).collect();
        for node in (1..2 * leaves).rev() {
            tree.nodes[node] = match tree.leaf(node) {
                Some(items) => items.iter().map(|&(_, bounds)| bounds).fold(Bounds::EMPTY, Bounds::union),
                None => tree.nodes[2 * node].union(tree.nodes[2 * node + 1]),
            };
        }
        tree
    }

    /// Around all items.
    pub fn bounds(&self) -> Bounds {
        self.nodes[1]
    }

    fn leaf(&self, node: usize) -> Option<&[(u32, Bounds)]> {
        (2 * node >= self.nodes.len()).then(|| &self.items[range(node, self.items.len())])
    }

    /// The first answer of `test` among the items whose box holds the point.
    pub fn find<T>(&self, point: Point, test: impl FnMut(u32) -> Option<T>) -> Option<T> {
        self.search(|bounds| bounds.contains(point), test)
    }

    /// The items whose box, widened by `margin`, holds the point.
    pub fn near(&self, point: Point, margin: f64) -> Vec<u32> {
        let mut items = Vec::new();
        self.search(
            |bounds| bounds.widened(margin).contains(point),
            |item| {
                items.push(item);
                None::<()>
            },
        );
        items
    }

    fn search<T>(&self, is_wanted: impl Fn(&Bounds) -> bool, mut test: impl FnMut(u32) -> Option<T>) -> Option<T> {
        let mut node = 1;
        loop {
            if is_wanted(&self.nodes[node]) {
                let Some(items) = self.leaf(node) else {
                    node *= 2;
                    continue;
                };
                let mut candidates = items.iter().filter(|(_, bounds)| is_wanted(bounds));
                if let Some(found) = candidates.find_map(|&(item, _)| test(item)) {
                    return Some(found);
                }
            }
            // Climb while this is a second child, then step to the sibling.
            node >>= node.trailing_ones();
            if node == 0 {
                return None;
            }
            node += 1;
        }
    }

    /// The nearest item within `limit` and its distance. `measure` gives an item's, which is at least that of its box.
    pub fn nearest<T>(
        &self,
        point: Point,
        limit: f64,
        mut measure: impl FnMut(u32) -> Option<(T, f64)>,
    ) -> Option<(T, f64)> {
        let (mut best, mut limit) = (None, limit);
        let mut pending = [(1, 0.0); usize::BITS as usize];
        let mut count = 1;
        while count > 0 && limit > 0.0 {
            count -= 1;
            let (node, distance) = pending[count];
            if distance > limit {
                continue;
            }
            if let Some(items) = self.leaf(node) {
                for (item, bounds) in items {
                    if bounds.distance(point) <= limit
                        && let Some(found) = measure(*item)
                        && found.1 < limit
                    {
                        limit = found.1;
                        best = Some(found);
                    }
                }
            } else {
                let [a, b] = [2 * node, 2 * node + 1].map(|child| (child, self.nodes[child].distance(point)));
                [pending[count], pending[count + 1]] = if a.1 <= b.1 { [b, a] } else { [a, b] };
                count += 2;
            }
        }
        best
    }
}

/// The items below a node, in a tree of `count`.
fn range(node: usize, count: usize) -> std::ops::Range<usize> {
    let depth = node.ilog2();
    let start = |position: usize| ((position as u64 * count as u64) >> depth) as usize;
    start(node - (1 << depth))..start(node + 1 - (1 << depth))
}

/// Moves the `half` lowest centres along the axis of their widest spread to the front.
fn halve(centres: &mut [([f32; 3], u32)], half: usize) {
    let sample = centres.iter().step_by((centres.len() / 32) | 1);
    let spread = Bounds::around(sample.map(|(centre, _)| centre.map(f64::from))).extent();
    let axis = (1..3).fold(0, |best, axis| if spread[axis] > spread[best] { axis } else { best });
    if half < centres.len() {
        centres.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    }
}
