//! Many short lists in one allocation.

/// A list of lists.
#[derive(Clone, Debug)]
pub struct Lists<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T: Copy> Lists<T> {
    /// Sorts (list, item) pairs into `count` lists, and keeps their order within each.
    pub fn grouped(count: usize, pairs: &[(u32, T)]) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.iter().for_each(|&(list, _)| starts[list as usize] += 1);
        (0..count).for_each(|list| starts[list + 1] += starts[list]);
        let mut items: Vec<_> = pairs.iter().map(|&(_, item)| item).collect();
        for &(list, item) in pairs.iter().rev() {
            starts[list as usize] -= 1;
            items[starts[list as usize] as usize] = item;
        }
        Self { starts, items }
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(u32::try_from(self.items.len()).expect("larger problems are refused by their estimate"));
    }

    /// The same lists of other items.
    pub fn map<U>(&self, convert: impl FnMut(T) -> U) -> Lists<U> {
        Lists { starts: self.starts.clone(), items: self.items.iter().copied().map(convert).collect() }
    }

    /// The number of lists.
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a list begins among all the items.
    #[inline(always)]
    pub fn start(&self, list: usize) -> usize {
        self.starts[list] as usize
    }

    #[inline(always)]
    pub fn get(&self, list: usize) -> &[T] {
        self.joined(list..list + 1)
    }

    /// The items of several lists.
    #[inline(always)]
    pub fn joined(&self, lists: std::ops::Range<usize>) -> &[T] {
        &self.items[self.start(lists.start)..self.start(lists.end)]
    }

    /// The items of all lists.
    #[inline(always)]
    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}
