//! Large arrays on huge pages, which spare a first pass its page faults and every later one its TLB misses.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

/// A smaller array may hold no whole huge page.
const LEAST_BYTES: usize = 4 << 20;
/// From this size, one call for all its pages costs less than a fault for each.
const LEAST_POPULATED: usize = 256 << 10;

/// An array that starts as zeros. Those of its huge pages that are never touched cost no memory.
pub enum Pages<T> {
    Small(Vec<T>),
    Mapped(MmapMut),
}

impl<T: Pod> Pages<T> {
    pub fn zeros(length: usize) -> Self {
        let bytes = length * size_of::<T>();
        if (LEAST_POPULATED..LEAST_BYTES).contains(&bytes) {
            let pages = Self::sparse_zeros(length);
            pages.populate(0..length);
            return pages;
        }
        let Some(Ok(map)) = (bytes >= LEAST_BYTES).then(|| MmapMut::map_anon(bytes)) else {
            return Self::Small(vec![T::zeroed(); length]);
        };
        // A system that declines gives ordinary pages.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Self::Mapped(map)
    }

    /// On ordinary pages, for an array that is taken into use a little at a time.
    pub fn sparse_zeros(length: usize) -> Self {
        MmapMut::map_anon(length * size_of::<T>()).map_or_else(|_| Self::Small(vec![T::zeroed(); length]), Self::Mapped)
    }

    /// Fetches the pages of a range in one call, where the system can, and not with a fault for each.
    pub fn populate(&self, _range: Range<usize>) {
        #[cfg(target_os = "linux")]
        if let Self::Mapped(map) = self {
            let _ = map.advise_range(
                memmap2::Advice::PopulateWrite,
                _range.start * size_of::<T>(),
                _range.len() * size_of::<T>(),
            );
        }
    }
}

impl<T: Pod> Deref for Pages<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::Small(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl<T: Pod> DerefMut for Pages<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Small(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_of_any_size_have_just_their_zeros() {
        for length in [0, 3, LEAST_BYTES / 8 + 1] {
            let mut values = Pages::<f64>::zeros(length);
            values.iter_mut().for_each(|value| *value += 1.0);
            assert_eq!(values.iter().sum::<f64>(), length as f64);
        }
    }
}
