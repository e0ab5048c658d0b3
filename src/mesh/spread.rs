//! An array of which each actor holds one stretch, in the order of the actors.

use std::collections::BTreeMap;
use std::ops::Range;

use crc32fast::Hasher;
use macrohdg_runtime::{Actor, Packet};

use crate::Result;
use crate::mesh::together::joined;

pub struct Spread {
    pub own: Vec<f64>,
    /// Where each actor's stretch begins, and the end of the last.
    starts: Vec<usize>,
}

/// Collective. Where each actor's `count` items begin among those of all, and the end of the last.
pub fn starts(actor: &mut Actor, count: usize) -> Result<Vec<usize>> {
    let mut starts = [vec![0], joined(actor, &[count])?].concat();
    (1..starts.len()).for_each(|actor| starts[actor] += starts[actor - 1]);
    Ok(starts)
}

/// Collective. Carries a checksum on over the bytes of all actors, in their order.
pub fn hash(actor: &mut Actor, hasher: &mut Hasher, bytes: &[u8]) -> Result<()> {
    let parts = joined(actor, &[[crc32fast::hash(bytes).into(), bytes.len() as u64]])?;
    // Joining two checksums takes about a microsecond, so one actor of each rank does it.
    let join = || {
        let mut hasher = hasher.clone();
        parts.iter().for_each(|&[sum, length]| hasher.combine(&Hasher::new_with_initial_len(sum as u32, length)));
        Ok(hasher)
    };
    *hasher = Hasher::clone(&*actor.share(join)?);
    Ok(())
}

impl Spread {
    /// Collective.
    pub fn new(actor: &mut Actor, own: Vec<f64>) -> Result<Self> {
        Ok(Self { starts: starts(actor, own.len())?, own })
    }

    pub fn stretch(&self, actor: usize) -> Range<usize> {
        self.starts[actor]..self.starts[actor + 1]
    }

    /// Collective. The entries in these ranges, one range after the other.
    pub fn fetch(&self, actor: &mut Actor, ranges: impl IntoIterator<Item = Range<usize>>) -> Result<Vec<f64>> {
        let mut wanted = Vec::<(usize, [usize; 2])>::new();
        for Range { mut start, end } in ranges {
            while start < end {
                let holder = self.starts.partition_point(|&first| first <= start) - 1;
                let stop = end.min(self.starts[holder + 1]);
                match wanted.last_mut() {
                    Some((last, [_, last_stop])) if (*last, *last_stop) == (holder, start) => *last_stop = stop,
                    _ => wanted.push((holder, [start, stop])),
                }
                start = stop;
            }
        }
        let (id, first) = (actor.id(), self.starts[actor.id()]);
        let held = |&[start, stop]: &[usize; 2]| &self.own[start - first..stop - first];
        let mut requests = BTreeMap::<_, Vec<_>>::new();
        for &(holder, range) in wanted.iter().filter(|(holder, _)| *holder != id) {
            requests.entry(holder).or_default().push(range);
        }
        for (peer, request) in actor.deliver(requests.iter().map(|(&holder, ranges)| (holder, Packet::of(ranges))))? {
            actor.send(peer, &Vec::from_iter(request.read().take().iter().map(held)).concat());
        }
        actor.flush();
        let mut replies = BTreeMap::new();
        for holder in requests.into_keys() {
            replies.insert(holder, actor.receive(holder, <[f64]>::to_vec)?.into_iter());
        }
        let mut entries = Vec::with_capacity(wanted.iter().map(|(_, [start, stop])| stop - start).sum());
        for (holder, range) in wanted {
            match replies.get_mut(&holder) {
                Some(reply) => entries.extend(reply.take(range[1] - range[0])),
                None => entries.extend_from_slice(held(&range)),
            }
        }
        Ok(entries)
    }

    /// Collective. [`fetch`](Self::fetch) for tuples of `width` entries, by their numbers.
    pub fn tuples(&self, actor: &mut Actor, width: usize, numbers: impl Iterator<Item = usize>) -> Result<Vec<f64>> {
        self.fetch(actor, numbers.map(|number| number * width..(number + 1) * width))
    }
}
