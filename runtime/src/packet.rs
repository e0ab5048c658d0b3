//! Messages that hold more than one kind of thing.

use bytemuck::Pod;

/// A message made of slices of plain data, which are read in the order in which they were put.
#[derive(Clone, Debug, Default)]
pub struct Packet {
    /// Each slice is its length in bytes, then its bytes up to a whole word. The words are only ever copied.
    pub(crate) words: Vec<f64>,
}

/// What is left to read of a [`Packet`].
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(pub(crate) &'a [f64]);

impl Packet {
    /// A packet of one slice.
    pub fn of<T: Pod>(items: &[T]) -> Self {
        let mut packet = Self::default();
        packet.put(items);
        packet
    }

    /// Appends a slice, whose items are aligned to at most eight bytes.
    pub fn put<T: Pod>(&mut self, items: &[T]) -> &mut Self {
        let (bytes, first) = (bytemuck::cast_slice::<_, u8>(items), self.words.len() + 1);
        self.words.push(f64::from_bits(bytes.len() as u64));
        self.words.resize(first + bytes.len().div_ceil(size_of::<f64>()), 0.0);
        bytemuck::cast_slice_mut(&mut self.words[first..])[..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// Starts at the first slice.
    pub fn read(&self) -> Reader<'_> {
        Reader(&self.words)
    }
}

impl<'a> Reader<'a> {
    /// The next slice; an empty one after the last.
    ///
    /// # Panics
    /// If it does not hold a whole number of such items.
    pub fn take<T: Pod>(&mut self) -> &'a [T] {
        let Some((length, rest)) = self.0.split_first() else { return &[] };
        let length = length.to_bits() as usize;
        self.0 = &rest[length.div_ceil(size_of::<f64>())..];
        bytemuck::cast_slice(&bytemuck::cast_slice::<_, u8>(rest)[..length])
    }

    /// Whether every slice has been taken.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_come_back_bit_for_bit() {
        let mut packet = Packet::of(&[1_u8, 2, 3]);
        packet.put::<u32>(&[]).put(&[u64::MAX, 0x7ff0_0000_0000_0001]).put(&[-0.5]);
        let mut reader = packet.read();
        assert_eq!((reader.take::<u8>(), reader.take::<u32>()), (&[1, 2, 3][..], &[][..]));
        assert_eq!((reader.take::<u64>(), reader.is_empty()), (&[u64::MAX, 0x7ff0_0000_0000_0001][..], false));
        assert_eq!((reader.take::<f64>(), reader.is_empty()), (&[-0.5][..], true));
    }
}
