//! The time of a run on a cluster.

use serde::Serialize;

/// A link between actors.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Link {
    /// Seconds.
    pub latency: f64,
    /// Bytes a second.
    pub bandwidth: f64,
}

/// Predicted seconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Forecast {
    /// Operators, preconditioner and loads, once.
    pub setup: f64,
    /// The rest are of one iteration, and this is their sum.
    pub iteration: f64,
    /// The busiest actor's kernels.
    pub work: f64,
    /// What of the product's messages the interior work does not hide.
    pub halo: f64,
    /// Waiting for the sweeps' wavefront.
    pub wavefront: f64,
    /// The coarse solve, which every actor repeats.
    pub coarse: f64,
    pub reductions: f64,
    /// The part of `work` that is step 2.
    pub step_2: f64,
}
