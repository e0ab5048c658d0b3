//! The order of the nodes in VTK's Lagrange triangles and tetrahedra.

/// Barycentric coordinates of a node, times the degree.
pub type Node = [usize; 4];

/// VTK's number for the cell type.
pub fn cell_type(dimension: usize) -> u8 {
    if dimension == 2 { 69 } else { 71 }
}

/// The nodes of a cell: corners, then edges, then faces, then the interior as a smaller cell of the same kind.
pub fn nodes(dimension: usize, degree: usize) -> Vec<Node> {
    let mut nodes = Vec::new();
    push_simplex(&mut nodes, &[0, 1, 2, 3][..=dimension], degree, [0; 4]);
    nodes
}

fn push_simplex(nodes: &mut Vec<Node>, corners: &[usize], degree: usize, base: Node) {
    const EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]];
    const FACES: [[usize; 3]; 4] = [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]];
    if degree == 0 {
        return nodes.push(base);
    }
    nodes.extend(corners.iter().map(|&corner| moved(base, &[corner], degree)));
    for &[from, to] in EDGES.iter().filter(|edge| edge.iter().all(|&end| end < corners.len())) {
        let between = |step| moved(moved(base, &[corners[from]], degree - step), &[corners[to]], step);
        nodes.extend((1..degree).map(between));
    }
    let faces = if corners.len() == 4 { &FACES[..] } else { &[] };
    for part in faces.iter().map(|face| &face[..]).chain([corners]) {
        if let Some(inner_degree) = degree.checked_sub(part.len()) {
            push_simplex(nodes, part, inner_degree, moved(base, part, 1));
        }
    }
}

fn moved(mut node: Node, toward: &[usize], steps: usize) -> Node {
    for &corner in toward {
        node[corner] += steps;
    }
    node
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_lattice_point_appears_once() {
        for p in 1..=9 {
            for (dimension, count) in [(2, (p + 1) * (p + 2) / 2), (3, (p + 1) * (p + 2) * (p + 3) / 6)] {
                let nodes = nodes(dimension, p);
                assert_eq!([nodes.len(), nodes.iter().collect::<HashSet<_>>().len()], [count; 2]);
                assert!(nodes.iter().all(|node| node[..=dimension].iter().sum::<usize>() == p));
            }
        }
    }
}
