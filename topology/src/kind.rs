//! How fast the cores of a hybrid processor are, from what the system says of their kinds.

use crate::Cpu;

/// The work of an Intel efficiency core in a cycle, against a performance core's. It is an estimate: such a core does
/// nearly as much scalar work, and half as much vector work.
const ATOM_WORK: f64 = 0.7;
/// A core within this factor of the next faster one is its equal. Processors of one kind still favour some cores with
/// a higher peak frequency, which they do not reach while all are busy.
const ALIKE: f64 = 0.9;

/// What the system says of one CPU.
#[derive(Clone, Copy, Default)]
pub(crate) struct Kind {
    /// Linux's own rating.
    pub capacity: Option<u32>,
    /// The highest, in any unit.
    pub frequency: Option<u32>,
    pub is_atom: bool,
}

/// Sets the speed of each CPU from its kind.
pub(crate) fn rate(cpus: &mut [Cpu], kinds: &[Kind]) {
    let of_all = |measure: fn(&Kind) -> Option<u32>| -> Option<Vec<f64>> {
        kinds.iter().map(|kind| measure(kind).filter(|&value| value > 0).map(f64::from)).collect()
    };
    // On most of Intel's hybrids, Linux gives all cores one capacity.
    let capacities = of_all(|kind| kind.capacity).filter(|all| all.iter().any(|&capacity| capacity != all[0]));
    let ratings = capacities.unwrap_or_else(|| {
        let frequencies = of_all(|kind| kind.frequency).unwrap_or_else(|| vec![1.0; kinds.len()]);
        frequencies.iter().zip(kinds).map(|(rate, kind)| rate * if kind.is_atom { ATOM_WORK } else { 1.0 }).collect()
    });

    let mut rated: Vec<_> = ratings.into_iter().zip(cpus).collect();
    rated.sort_by(|a, b| b.0.total_cmp(&a.0));
    let best = rated.first().map_or(1.0, |&(rating, _)| rating);
    for equals in rated.chunk_by_mut(|faster, slower| slower.0 >= ALIKE * faster.0) {
        let speed = (f64::from(Cpu::FULL_SPEED) * equals[0].0 / best).round().max(1.0) as u32;
        equals.iter_mut().for_each(|(_, cpu)| cpu.speed = speed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A measure of 0 is one that the system does not give.
    fn speeds<const N: usize>(kinds: [(u32, u32, bool); N]) -> [u32; N] {
        let mut cpus = [Cpu::lone(0); N];
        let kind =
            |(capacity, frequency, is_atom)| Kind { capacity: Some(capacity), frequency: Some(frequency), is_atom };
        rate(&mut cpus, &kinds.map(kind));
        cpus.map(|cpu| cpu.speed)
    }

    #[test]
    fn capacity_counts_where_it_differs_and_frequency_elsewhere() {
        assert_eq!(speeds([(256, 1800, false), (1024, 2400, false)]), [25, 100]);
        assert_eq!(speeds([(1024, 4000, true), (1024, 5000, false)]), [56, 100]);
        assert_eq!(speeds([(0, 0, true), (512, 5000, false)]), [70, 100]);
    }

    #[test]
    fn favoured_cores_are_no_kind_of_their_own() {
        assert_eq!(speeds([(0, 4900, false), (0, 5600, false), (0, 5250, false)]), [100; 3]);
    }
}
