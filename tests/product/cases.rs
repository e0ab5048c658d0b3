//! Cases with known solutions, which several tests share.

use crate::support::{Finished, Folder};

/// A small, uneven box on which `u` is exact: its source is manufactured, and its value is given all round.
pub fn manufactured(dimension: usize, u: &str) -> Folder {
    let (cubes, upper, velocity) = match dimension {
        2 => ("[3, 2]", "[1.2, 0.9]", "[1, 0.4]"),
        _ => ("[2, 1, 2]", "[1.2, 0.7, 0.9]", "[1, 0.4, -0.3]"),
    };
    Folder::with_case(&format!(
        r#"
        define.u = "{u}"
        mesh = {{ box = {cubes}, upper = {upper} }}
        discretization = {{ m = 2, p = 2 }}
        equation = {{ diffusivity = 0.07, velocity = {velocity}, source = "manufactured", exact = "u" }}
        boundary = [{{ value = "u" }}]
        solver.tolerance = 1e-12
        runtime.threads = 1
        output.fields = false
        "#
    ))
}

/// A polynomial of degree two that no symmetry of the box keeps.
pub const QUADRATIC: &str = "1 + x - 2*y + z/2 + x^2 - x*y + 3*y^2/4 + y*z - z^2";
pub const SMOOTH: &str = "sin(2*x + y) * exp(z - y/2)";

impl Folder {
    /// Solves with `--set` for each of the settings, which must succeed.
    #[track_caller]
    pub fn solve_with(&self, settings: &[&str]) -> Finished {
        self.solve_on_with(1, settings).succeeds()
    }

    pub fn solve_on_with(&self, ranks: usize, settings: &[&str]) -> Finished {
        self.solve_on(ranks, &settings.iter().flat_map(|setting| ["--set", setting]).collect::<Vec<_>>())
    }
}

impl Finished {
    /// The error and the balance are round-off.
    #[track_caller]
    pub fn assert_exact(self) -> Self {
        let run = self.succeeds();
        assert!(run.number("error.l2") < 2e-9 && run.number("balance") < 1e-9, "{}", run.stdout);
        run
    }
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, relative: f64) {
    assert!((value - expected).abs() <= relative * expected.abs(), "{value} is not within {relative} of {expected}");
}
