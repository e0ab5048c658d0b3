//! What the runtime needs from the other processes of a job. MPI provides it, and nothing else here knows MPI.

use std::sync::atomic::AtomicU64;

/// The ranks of a job.
pub(crate) trait World: Send + Sync {
    fn rank(&self) -> usize;

    /// For each rank, the lowest rank with which it shares memory.
    fn machines(&self) -> &[usize];

    /// Collective. Every rank's few bytes, on every rank.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Collective. Every rank's bytes, however many, on rank 0.
    fn gather(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>>;

    /// Collective within the machine, as is dropping the result. Adds this rank's segment of `words` zeros.
    fn share_memory(&self, words: usize) -> Box<dyn Window + '_>;

    /// Collective, as is dropping the result. Opens the post for one run.
    fn open_post(&self) -> Box<dyn Post + '_>;

    /// Ends every process of the job.
    fn abort(&self, status: u8) -> !;
}

/// Memory that the ranks of a machine share.
pub(crate) trait Window: Sync {
    /// The segment of a rank of this machine, aligned to a cache line.
    fn segment(&self, rank: usize) -> &[AtomicU64];
}

/// Carries batches of words between ranks, in order for each pair. No call blocks. Dropping it discards what is
/// still on the way.
pub(crate) trait Post: Send {
    /// An empty batch, with the memory of an earlier one if there is any.
    fn blank(&mut self) -> Vec<f64>;

    fn recycle(&mut self, batch: Vec<f64>);

    fn send(&mut self, rank: usize, batch: Vec<f64>);

    /// Moves the traffic on, and gives a batch that has arrived.
    fn poll(&mut self) -> Option<Vec<f64>>;

    /// Declares that this rank has finished, and tells whether all have.
    fn all_finished(&mut self) -> bool;
}
