//! The shipped examples, against what physics demands of them.

use std::path::Path;

use crate::cases::assert_near;
use crate::support::{Finished, Folder, REPOSITORY};

fn solve(name: &str) -> Finished {
    let case = Path::new(REPOSITORY).join("configs").join(name);
    let run = Folder::empty().run(&["run", case.to_str().unwrap(), "--out", "case.out"]).succeeds();
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
    run
}

#[test]
fn the_piston_passes_on_the_heat_of_the_gas() {
    let run = solve("cooled-part.toml");
    let [gas, rings, liner, underside, inlet, outlet, symmetry] =
        std::array::from_fn(|entry| run.number(&format!("boundaries.{entry}.flux")));
    assert!(gas < -1000.0 && [rings, liner, underside].iter().all(|&flux| flux > 0.0));
    assert!((gas + rings + liner + underside + inlet + outlet + symmetry).abs() < 1e-6 * gas.abs());
    // Two galleries, whose mean speed is a third of their peak, at 90 °C.
    let supply = 2.0 * 1.9e6 * 0.1 * std::f64::consts::PI * 0.0055_f64.powi(2) * 90.0;
    assert!((inlet / supply + 1.0).abs() < 0.005 && outlet > supply, "{inlet} {outlet}");
    assert!(run.number("solution.min") > 80.0 && run.number("solution.max") < 450.0);
    assert!(run.number("probes.0.value") > run.number("probes.1.value") + 100.0);
}

#[test]
fn the_plume_keeps_the_mass_that_has_not_decayed() {
    let run = solve("plume.toml");
    // The leak is symmetric about day 10.
    let left = 50.0 * 0.5_f64.powf(110.0 / 200.0);
    assert!((run.number("solution.integral") * 0.25 * 10.0 / left - 1.0).abs() < 5e-3);
    assert!(run.number("solution.min") > -0.01 * run.number("solution.max"));
}

#[test]
fn the_mixer_lets_out_the_dye_that_enters_and_mixes_it_in_part() {
    let run = solve("mixer.toml");
    // Half of a channel of 1 mm at 0.2 mm/s.
    assert!((run.number("boundaries.2.flux") / 1e-7 - 1.0).abs() < 0.03);
    let [upper, lower] = ["probes.0.value", "probes.1.value"].map(|key| run.number(key));
    assert!(0.55 < upper && upper < 0.95 && (upper + lower - 1.0).abs() < 0.03, "{upper} {lower}");
}

#[test]
fn the_heat_sink_passes_on_the_power_of_the_chip() {
    let run = solve("heat-sink.toml");
    assert_near(run.number("boundaries.2.flux"), 2.0, 1e-6);
    // A little leaves through the sides of the die.
    assert_near(run.number("interfaces.0.jump"), 2.0 / (1e4 * 36e-6), 0.01);
    let (area, skin) = (run.number("boundaries.2.measure"), run.number("boundaries.2.mean"));
    let radiated = 0.34 * 5.67e-8 * ((skin + 273.15).powi(4) - 298.15_f64.powi(4));
    assert_near(area * (6.0 * (skin - 25.0) + radiated), 2.0, 1e-3);
}

#[test]
fn the_well_captures_all_that_is_spilled() {
    let run = solve("well.toml");
    let [solvent, product] =
        ["tce.supplies.1", "dce.supplies.0"].map(|key| -run.number(&format!("variables.{key}.rate")));
    assert_near(solvent + product / 0.738, 100.0, 2e-3);
    // The water takes 300 m / (0.2 to 0.4 m/day): between 1.5 and 3 half-lives.
    assert!(12.5 < solvent && solvent < 35.0, "{solvent}");
}
