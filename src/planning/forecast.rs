//! The time of a whole run, from a rehearsal that was cut short.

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
    /// From reading the case to the last result. It is the sum of the next four.
    pub total: f64,
    /// Reading, connecting, refining and partitioning.
    pub mesh: f64,
    /// Operators, preconditioner and loads.
    pub setup: f64,
    pub solve: f64,
    /// Recovery, measures and files.
    pub results: f64,
    /// The rest are of one iteration, as means over the actors, and this is their sum.
    pub iteration: f64,
    pub work: f64,
    /// Waiting in products, for what the interior work does not hide.
    pub halo: f64,
    /// Waiting in the preconditioner, outside its coarse level.
    pub wavefront: f64,
    pub coarse: f64,
    pub reductions: f64,
    /// The part of `work` that is step 2.
    pub step_2: f64,
}

/// The iterations that GMRES will have taken at the residual `goal`, if it keeps the pace of its history's second half.
pub fn expected_iterations(history: &[f64], goal: f64) -> f64 {
    let (done, half) = (history.len() - 1, history.len() / 2);
    let pace = (history[half] / history[done]).ln() / (done - half) as f64;
    done as f64 + ((history[done] / goal).ln() / pace).ceil().max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quick_start_does_not_set_the_pace() {
        assert_eq!(expected_iterations(&[1.0, 1e-2, 1e-3, 0.5e-3, 0.25e-3], 1e-3 / 30.0), 7.0);
        assert_eq!(expected_iterations(&[1.0, 1e-2, 1e-4], 1e-3), 2.0);
        assert_eq!(expected_iterations(&[1.0, 1.0, 1.0, 1.0], 1e-3), f64::INFINITY);
    }
}
