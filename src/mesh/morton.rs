//! Numbers cells along Morton's curve. A file's own order scatters neighbours all over memory.

use macrohdg_runtime::Actor;

use crate::Result;
use crate::mesh::tree::Bounds;
use crate::mesh::{Point, together, vector};
use crate::rendezvous::{ask, mix};

const BITS: u32 = 21;

/// Collective. The number of each of this actor's points among those of all, and the total. Ties go by actor, then by
/// index.
pub fn numbers(actor: &mut Actor, points: impl Iterator<Item = Point> + Clone) -> Result<(Vec<u32>, usize)> {
    let bounds = Bounds::around(points.clone()).over_actors(actor)?;
    let factor = f64::from((1 << BITS) - 1) / bounds.extent().into_iter().fold(0.0, f64::max);
    let key = |(point, tie)| {
        let [x, y, z] = vector::sub(point, bounds.lower).map(|offset| spread((offset * factor) as u64));
        [x | y << 1 | z << 2, tie]
    };
    let keys = Vec::from_iter(points.zip((actor.id() as u64) << 32..).map(key));
    places(actor, &keys)
}

/// Puts two zeros after each of the lowest 21 bits.
fn spread(x: u64) -> u64 {
    const STEPS: [(u32, u64); 5] = [
        (32, 0x001F_0000_0000_FFFF),
        (16, 0x001F_0000_FF00_00FF),
        (8, 0x100F_00F0_0F00_F00F),
        (4, 0x10C3_0C30_C30C_30C3),
        (2, 0x1249_2492_4924_9249),
    ];
    STEPS.iter().fold(x & ((1 << BITS) - 1), |x, (shift, mask)| (x | x << shift) & mask)
}

/// Collective. The place of each of these distinct keys in the order of all, and their total, by a sample sort.
pub fn places(actor: &mut Actor, keys: &[[u64; 2]]) -> Result<(Vec<u32>, usize)> {
    let (actors, mut total) = (actor.count(), [keys.len() as f64]);
    actor.sum(&mut total)?;
    // The samples only share out the sorting, so a few for each actor are enough.
    let chance = (8 * actors).max(512) as f64 / total[0];
    let is_sample = |key: &[u64; 2]| (mix(key[1]) as f64) < chance * u64::MAX as f64;
    let mut samples = together::joined(actor, &Vec::from_iter(keys.iter().copied().filter(is_sample)))?;
    samples.sort_unstable();
    let splitters = Vec::from_iter((1..actors).filter_map(|k| samples.get(k * samples.len() / actors)));
    let sorter = |key: &[u64; 2]| splitters.partition_point(|&splitter| splitter <= key);

    let mut counts = vec![0.0; actors];
    keys.iter().for_each(|key| counts[sorter(key)] += 1.0);
    actor.sum(&mut counts)?;
    let first = counts[..actor.id()].iter().sum::<f64>() as u32;
    let places = ask(actor, keys.iter().map(|key| (sorter(key), key[0])), |keys| {
        // They come in the order of their ties.
        let mut order =
            Vec::from_iter(keys.iter().zip(0_u32..).map(|(&key, index)| u128::from(key) << 32 | u128::from(index)));
        order.sort_unstable();
        let mut places = vec![0; keys.len()];
        order.into_iter().zip(first..).for_each(|(key, place)| places[key as u32 as usize] = place);
        Ok(places)
    })?;
    Ok((places, total[0] as usize))
}
