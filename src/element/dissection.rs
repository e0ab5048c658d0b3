//! Nested dissection of a macro-element's nodes, which keeps the LU factors of its matrices sparse.

/// Reorders nodes so that each separator comes after the parts that it separates.
///
/// Freudenthal's subdivision is cut by the planes on which a run of consecutive barycentric indices sums to a multiple
/// of the degree, and no sub-element crosses one.
pub fn dissect(nodes: &mut [[usize; 4]], dimension: usize, degree: usize) {
    let height = |node: &[usize; 4], run: [usize; 2]| node[run[0]..=run[1]].iter().sum::<usize>();
    let mut best: Option<(f64, [usize; 2], usize)> = None;
    for run in (1..=dimension).flat_map(|first| (first..=dimension).map(move |last| [first, last])) {
        let mut counts = Vec::new();
        for height in nodes.iter().map(|node| height(node, run)) {
            counts.resize(counts.len().max(height + 1), 0);
            counts[height] += 1;
        }
        let mut below = 0;
        for (plane, &on) in counts.iter().enumerate() {
            let above = nodes.len() - below - on;
            let cost = on as f64 / (below * above) as f64;
            if plane % degree == 0 && below * above > 0 && best.is_none_or(|(least, ..)| cost < least) {
                best = Some((cost, run, plane));
            }
            below += on;
        }
    }
    let Some((_, run, plane)) = best else {
        // Within one sub-element, the nodes with the fewest neighbours go first.
        return nodes.sort_by_key(|node| node.iter().filter(|&&index| index > 0 && index % degree == 0).count());
    };
    nodes.sort_by_key(|node| (height(node, run) == plane, height(node, run) > plane));
    let separated = nodes.partition_point(|node| height(node, run) != plane);
    let (parts, separator) = nodes.split_at_mut(separated);
    let (lower, upper) = parts.split_at_mut(parts.partition_point(|node| height(node, run) < plane));
    for part in [lower, upper, separator] {
        dissect(part, dimension, degree);
    }
}
