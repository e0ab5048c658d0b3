//! A weighted graph, and smaller graphs made from it.

const NONE: u32 = u32::MAX;

/// Caps the price of an edge, so that sums of prices stay in range.
const HIGHEST_PRICE: u32 = 100;

#[derive(Clone, Copy)]
pub struct Edge {
    pub to: u32,
    pub price: u32,
}

/// An undirected graph in compressed rows, without loops or repeated edges.
pub struct Graph {
    pub weights: Vec<u64>,
    pub starts: Vec<u32>,
    pub edges: Vec<Edge>,
}

impl Default for Graph {
    fn default() -> Self {
        Self::with_capacity(0, 0)
    }
}

impl Graph {
    fn with_capacity(vertices: usize, edges: usize) -> Self {
        let mut starts = Vec::with_capacity(vertices + 1);
        starts.push(0);
        Self { weights: Vec::with_capacity(vertices), starts, edges: Vec::with_capacity(edges) }
    }

    /// Adds a vertex with the edges pushed since the last one.
    fn end_vertex(&mut self, weight: u64) {
        self.weights.push(weight);
        self.starts.push(self.edges.len() as u32);
    }

    /// Adds a vertex, with the price of cutting the edge to each neighbour. Repeated edges add up.
    pub fn push(&mut self, weight: u32, neighbours: impl Iterator<Item = (u32, u32)>) {
        let start = self.edges.len();
        for (to, price) in neighbours.map(|(to, price)| (to, price.clamp(1, HIGHEST_PRICE))) {
            match self.edges[start..].iter_mut().find(|edge| edge.to == to) {
                Some(edge) => edge.price += price,
                None => self.edges.push(Edge { to, price }),
            }
        }
        self.end_vertex(weight.max(1).into());
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn edges_of(&self, vertex: usize) -> &[Edge] {
        &self.edges[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// The graph of the vertices on one side, in their order.
    pub fn half(&self, sides: &[u8], side: u8) -> Self {
        let kept = || (0..self.len()).filter(|&vertex| sides[vertex] == side);
        let mut numbers = vec![NONE; self.len()];
        kept().zip(0..).for_each(|(vertex, number)| numbers[vertex] = number);
        let mut graph = Self::with_capacity(self.len() / 2, self.edges.len() / 2);
        for vertex in kept() {
            let edges = self.edges_of(vertex).iter().map(|edge| Edge { to: numbers[edge.to as usize], ..*edge });
            graph.edges.extend(edges.filter(|edge| edge.to != NONE));
            graph.end_vertex(self.weights[vertex]);
        }
        graph
    }

    /// Merges the vertices into connected clusters of up to `size`. Gives their graph and the cluster of each vertex.
    pub fn contract(&self, size: usize) -> (Self, Vec<u32>) {
        let mut clusters = vec![NONE; self.len()];
        let mut members = Vec::with_capacity(self.len());
        let mut ends = Vec::new();
        for seed in 0..self.len() {
            if clusters[seed] != NONE {
                continue;
            }
            let (cluster, start) = (ends.len() as u32, members.len());
            clusters[seed] = cluster;
            members.push(seed as u32);
            let mut next = start;
            while next < members.len() && members.len() < start + size {
                // A cluster grows only over a vertex's dearer edges, which leaves the cheap ones free to be cut.
                let edges = self.edges_of(members[next] as usize);
                let dearest = edges.iter().map(|edge| edge.price).max().unwrap_or(0);
                for edge in edges.iter().filter(|edge| edge.price >= dearest / 3) {
                    if clusters[edge.to as usize] == NONE && members.len() < start + size {
                        clusters[edge.to as usize] = cluster;
                        members.push(edge.to);
                    }
                }
                next += 1;
            }
            ends.push(members.len());
        }

        let mut graph = Self::with_capacity(ends.len(), self.edges.len() / 2);
        // Where each cluster last appeared among the edges.
        let mut positions = vec![NONE; ends.len()];
        let mut start = 0;
        for (cluster, end) in (0..).zip(ends) {
            let members = &members[std::mem::replace(&mut start, end)..end];
            let first_edge = graph.edges.len();
            for edge in members.iter().flat_map(|&member| self.edges_of(member as usize)) {
                let to = clusters[edge.to as usize];
                let position = positions[to as usize] as usize;
                if (first_edge..graph.edges.len()).contains(&position) {
                    graph.edges[position].price += edge.price;
                } else if to != cluster {
                    positions[to as usize] = graph.edges.len() as u32;
                    graph.edges.push(Edge { to, price: edge.price });
                }
            }
            graph.end_vertex(members.iter().map(|&member| self.weights[member as usize]).sum());
        }
        (graph, clusters)
    }
}
