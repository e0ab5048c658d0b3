//! `history.csv`: one line for each time step.

use std::io::{self, Write};

use super::csv;
use crate::simulation::Step;

/// Writes all digits. `boundaries` are the names of the steps' fluxes.
pub fn write(out: &mut dyn Write, boundaries: &[String], steps: &[Step]) -> io::Result<()> {
    let probes = (0..steps.first().map_or(0, |step| step.probes.len())).map(|probe| format!("probe_{probe}"));
    let fluxes = boundaries.iter().map(|name| format!("flux_{name}"));
    let first = ["step", "time", "iterations", "integral"].map(String::from);
    csv::write_row(out, first.into_iter().chain(probes).chain(fluxes))?;
    for step in steps {
        write!(out, "{},{:?},{},{:?}", step.number, step.time, step.iterations, step.integral)?;
        step.probes.iter().try_for_each(|value| write!(out, ",{value:?}"))?;
        for flux in &step.fluxes {
            // The initial state has no fluxes, and a zero would pass for one.
            if step.number == 0 { write!(out, ",nan") } else { write!(out, ",{flux:?}") }?;
        }
        writeln!(out)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_quoted_and_numbers_are_exact() {
        let first = Step { probes: vec![1.0], fluxes: vec![0.0; 2], ..Step::default() };
        let second = Step { number: 1, time: 0.1 + 0.2, iterations: 7, fluxes: vec![-2.5, 1e-300], ..first.clone() };
        let mut csv = Vec::new();
        write(&mut csv, &["inlet".into(), "a, \"b\"".into()], &[first, second]).unwrap();
        let expected = "step,time,iterations,integral,probe_0,flux_inlet,\"flux_a, \"\"b\"\"\"\n\
                        0,0.0,0,0.0,1.0,nan,nan\n1,0.30000000000000004,7,0.0,1.0,-2.5,1e-300\n";
        assert_eq!(String::from_utf8(csv).unwrap(), expected);
    }
}
