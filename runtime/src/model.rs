//! The machine whose time a virtual clock tells: its layout, and what its messages cost.

use crate::Failure;

/// A machine on which each actor has a core like those of this one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// The seconds that a message takes from one node to another.
    pub latency: f64,
    /// The bytes that a node can send in a second.
    pub bandwidth: f64,
    /// Makes one process pose as a whole job: for each node, the number of actors of each of its ranks. This takes the
    /// place of the layout in the [`Options`](crate::Options) of a run, and the actors are not pinned.
    pub pose: Option<Vec<Vec<usize>>>,
}

/// A network of 100 Gbit/s, and the job's own layout.
impl Default for Model {
    fn default() -> Self {
        Self { latency: 2e-6, bandwidth: 12.5e9, pose: None }
    }
}

/// How far apart two actors are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Rank,
    Node,
    Network,
}

/// The LogGP costs of a message, in nanoseconds.
pub(crate) struct Link {
    /// From the end of sending until the receiver can see it.
    pub latency: u64,
    /// What each end spends on any message.
    overhead: u64,
    /// The bytes that each end copies in a nanosecond.
    rate: u64,
}

impl Link {
    /// What each end spends on a message of this size.
    pub fn handling(&self, bytes: usize) -> u64 {
        self.overhead + bytes as u64 / self.rate
    }
}

/// From the call that starts a thread until it runs on an idle core, and from its end until its waiter runs.
pub(crate) const WAKING: u64 = 50_000;

impl Model {
    pub(crate) fn check(&self, ranks: usize) -> Result<(), Failure> {
        let Self { latency, bandwidth, pose } = self;
        let is_hollow =
            |shape: &Vec<Vec<usize>>| shape.is_empty() || shape.iter().any(|node| node.is_empty() || node.contains(&0));
        let refusal = if !(0.0..=60.0).contains(latency) {
            format!("latency is {latency}, but must be from 0 to 60 seconds")
        } else if !(1e3..).contains(bandwidth) {
            format!("bandwidth is {bandwidth}, but must be at least 1000 bytes a second")
        } else if pose.as_ref().is_some_and(is_hollow) {
            "a pose needs a node, each node a rank, and each rank an actor".into()
        } else if pose.is_some() && ranks > 1 {
            format!(
                "only one process can pose as other ranks and nodes, and this job has {ranks}. Run it without a launcher"
            )
        } else {
            return Ok(());
        };
        Err(Failure::refused(refusal))
    }

    pub(crate) fn link(&self, reach: Reach) -> Link {
        match reach {
            Reach::Rank => Link { latency: 200, overhead: 150, rate: 16 },
            Reach::Node => Link { latency: 500, overhead: 250, rate: 8 },
            Reach::Network => Link { latency: (self.latency * 1e9) as u64, overhead: 500, rate: 8 },
        }
    }

    /// The nanoseconds for which a message fills a node's link.
    pub(crate) fn transfer(&self, bytes: usize) -> u64 {
        (bytes as f64 / self.bandwidth * 1e9) as u64
    }

    /// The nanoseconds of a collective call of the job, in which a rank gets `bytes` from the others.
    pub(crate) fn meeting(&self, ranks: usize, bytes: usize) -> u64 {
        let ranks = self.pose.as_ref().map_or(ranks, |shape| shape.iter().flatten().count());
        let is_one_node = self.pose.as_ref().is_some_and(|shape| shape.len() == 1);
        let link = self.link(if is_one_node { Reach::Node } else { Reach::Network });
        // A barrier, the lengths, and then the bytes, each by recursive doubling.
        let steps = 3 * u64::from(ranks.next_power_of_two().ilog2());
        steps * (link.latency + 2 * link.handling(0)) + if ranks > 1 { self.transfer(bytes) } else { 0 }
    }
}
