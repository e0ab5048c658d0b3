//! What the runtime needs from the other processes of a job. MPI provides it, and nothing else here knows MPI.

use std::io::{self, Write};
use std::sync::atomic::AtomicU64;
use std::thread;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Failure;
use crate::clock::dial;

/// The ranks of a job.
pub(crate) trait World: Send {
    fn rank(&self) -> usize;

    /// For each rank, the lowest rank with which it shares memory.
    fn machines(&self) -> &[usize];

    /// Collective. Every rank's few bytes, on every rank.
    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Collective. Every rank's bytes, however many, on rank 0.
    fn gather(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>>;

    /// Collective within the machine, as is dropping the result. Adds this rank's segment of `words` zeros.
    /// There is no window if no rank of the machine asks for a word, or if the system gives none.
    fn share_memory(&self, words: usize) -> Option<Box<dyn Window + '_>>;

    /// Collective, as is dropping the result. Opens the post for one run, if there are other ranks.
    fn open_post(&self) -> Option<Box<dyn Post>>;

    /// Ends every process of the job.
    fn abort(&self, status: u8) -> !;
}

impl dyn World + '_ {
    /// Collective. Every rank's small value, on every rank.
    pub fn exchange<T: Serialize + DeserializeOwned>(&self, value: &T) -> Vec<T> {
        let _stop = dial::stop();
        let own = dial::with(|dial| (dial.time, dial.work)).unwrap_or_default();
        let all = self.all_gather(&serde_json::to_vec(&(own, value)).expect("plain data serialises"));
        let read =
            |bytes: &Vec<u8>| serde_json::from_slice::<((u64, u64), T)>(bytes).expect("all ranks run the same program");
        let (dials, values): (Vec<_>, Vec<_>) = all.iter().map(read).unzip();
        dial::with(|dial| {
            dials.iter().for_each(|&(time, _)| dial.wait_until(time));
            dial.time += dial.model.meeting(all.len(), all.iter().map(Vec::len).sum());
            dial.work_elsewhere = dials.iter().map(|&(_, work)| work).sum::<u64>() - own.1;
        });
        values
    }

    /// Ends every process, where there is no way left to return a failure that all ranks know of.
    pub fn end(&self, failure: &Failure) -> ! {
        // Rank 0 speaks and ends the others, unless it has died itself.
        if self.rank() != 0 {
            thread::sleep(Duration::from_secs(3));
        }
        io::stderr().write_all(format!("error: {failure}\n").as_bytes()).ok();
        self.abort(failure.status())
    }
}

/// The world of a job that is one process.
pub(crate) struct Alone;

impl World for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn machines(&self) -> &[usize] {
        &[0]
    }

    fn all_gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        vec![bytes.to_vec()]
    }

    fn gather(&self, bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
        Some(self.all_gather(bytes))
    }

    fn share_memory(&self, _: usize) -> Option<Box<dyn Window + '_>> {
        None
    }

    fn open_post(&self) -> Option<Box<dyn Post>> {
        None
    }

    fn abort(&self, status: u8) -> ! {
        std::process::exit(status.into())
    }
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
