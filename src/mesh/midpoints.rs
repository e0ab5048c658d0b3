//! The vertices that refinement adds.

use super::NONE;

/// The vertex in the middle of each edge that has ever been split, so that neighbours share it, also levels later.
#[derive(Clone, Debug, Default)]
pub struct Midpoints {
    links: Vec<Link>,
}

/// Per vertex. The midpoints of the edges with one higher end form a linked list, which is short.
#[derive(Clone, Copy, Debug)]
struct Link {
    first_midpoint: u32,
    /// For a midpoint: the lower end of its edge, and the next midpoint in its list.
    lower_end: u32,
    next: u32,
}

impl Midpoints {
    pub fn grow(&mut self, vertex_count: usize) {
        self.links.resize(vertex_count, Link { first_midpoint: NONE, lower_end: NONE, next: NONE });
    }

    /// The vertex between `a` and `b`. If there is none, it gets the next free number.
    pub fn between(&mut self, a: u32, b: u32) -> u32 {
        let (lower_end, higher_end) = (a.min(b), a.max(b) as usize);
        let next = self.links[higher_end].first_midpoint;
        let mut midpoint = next;
        while let Some(link) = self.links.get(midpoint as usize) {
            if link.lower_end == lower_end {
                return midpoint;
            }
            midpoint = link.next;
        }
        self.links[higher_end].first_midpoint = self.links.len() as u32;
        self.links.push(Link { first_midpoint: NONE, lower_end, next });
        self.links[higher_end].first_midpoint
    }
}
