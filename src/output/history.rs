//! `history.csv`: one line for each time step.

use std::io::{self, Write};

use super::csv;
use crate::case::{Case, Physics};
use crate::simulation::{Readings, Step};

/// For each variable, what its columns begin with and the names of its fluxes.
pub type Headings = Vec<(String, Vec<String>)>;

pub fn headings(case: &Case) -> Headings {
    let of_one = |physics: &Physics| {
        let fluxes = physics.entries().map(|entry| entry.name.clone()).filter(|name| !name.is_empty());
        (physics.name.as_ref().map_or(String::new(), |name| format!("{name}.")), fluxes.collect())
    };
    case.variables.iter().map(of_one).collect()
}

/// Writes all digits.
pub fn write(out: &mut dyn Write, headings: &Headings, steps: &[Step]) -> io::Result<()> {
    let probes = steps.first().map_or(0, |step| step.first.probes.len());
    let columns = headings.iter().flat_map(|(prefix, fluxes)| {
        let names =
            (0..probes).map(|probe| format!("probe_{probe}")).chain(fluxes.iter().map(|name| format!("flux_{name}")));
        ["integral".to_owned()].into_iter().chain(names).map(move |name| format!("{prefix}{name}"))
    });
    csv::write_row(out, ["step", "time", "iterations"].map(String::from).into_iter().chain(columns))?;
    for step in steps {
        write!(out, "{},{:?},{}", step.number, step.time, step.iterations)?;
        for Readings { integral, probes, fluxes, .. } in step.variables() {
            [integral].into_iter().chain(probes).try_for_each(|value| write!(out, ",{value:?}"))?;
            for flux in fluxes {
                // The initial state has no fluxes, and a zero would pass for one.
                if step.number == 0 { write!(out, ",nan") } else { write!(out, ",{flux:?}") }?;
            }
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
        let readings = |fluxes| Readings { probes: vec![1.0], fluxes, ..Readings::default() };
        let first = Step { first: readings(vec![0.0; 2]), ..Step::default() };
        let second =
            Step { number: 1, time: 0.1 + 0.2, iterations: 7, first: readings(vec![-2.5, 1e-300]), ..Step::default() };
        let mut csv = Vec::new();
        write(&mut csv, &vec![(String::new(), vec!["inlet".into(), "a, \"b\"".into()])], &[first, second]).unwrap();
        let expected = "step,time,iterations,integral,probe_0,flux_inlet,\"flux_a, \"\"b\"\"\"\n\
                        0,0.0,0,0.0,1.0,nan,nan\n1,0.30000000000000004,7,0.0,1.0,-2.5,1e-300\n";
        assert_eq!(String::from_utf8(csv).unwrap(), expected);
    }
}
