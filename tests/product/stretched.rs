//! SUPG stays stable on cells that are long along the flow.

use std::f64::consts::PI;

use crate::support::Folder;

/// A channel of unit width, in cells of this aspect ratio. The flow is fast along a cell, and slow across one.
fn channel(dimension: usize, aspect: f64, p: usize, rest: &str) -> Folder {
    // Just enough to resolve the profile, since high degrees are dear in 3D.
    let rows = (18 / (p * p)).max(1);
    let width = 1.0 / rows as f64;
    let (length, speed) = (3.0 * aspect * width, 24.0 * aspect.sqrt() / width);
    let [cubes, upper, velocity] = [[3.0, rows as f64, 1.0], [length, 1.0, width], [speed, 0.0, 0.0]]
        .map(|vector| vector[..dimension].iter().map(f64::to_string).collect::<Vec<_>>().join(", "));
    Folder::with_case(&format!(
        r#"
        mesh = {{ box = [{cubes}], upper = [{upper}], periodic = [["xmin", "xmax"]] }}
        discretization = {{ m = 2, p = {p} }}
        equation = {{ diffusivity = 1, velocity = [{velocity}] }}
        boundary = [{{ on = ["ymin", "ymax"], value = 0 }}{}]
        solver = {{ tolerance = 1e-10, preconditioner = "direct" }}
        runtime.threads = 1
        output.fields = false
        {rest}
        "#,
        if dimension == 2 { "" } else { ", { diffusive_flux = 0 }" },
    ))
}

/// Solves for every degree, both flux spaces and three aspect ratios. The solution must lie between 0 and `peak`.
fn assert_peak(rest: &str, settings: &[&str], peak: f64) {
    for (dimension, p) in (1..=8).map(|p| (2, p)).chain((1..=6).map(|p| (3, p))) {
        let aspects: &[f64] = if dimension == 3 && p > 4 { &[1000.0] } else { &[10.0, 100.0, 1000.0] };
        for (&aspect, flux) in aspects.iter().flat_map(|aspect| [(aspect, "broken"), (aspect, "continuous")]) {
            let space = format!("discretization.flux={flux}");
            let run = channel(dimension, aspect, p, rest).solve_with(&[settings, &[&space]].concat());
            let (least, greatest) = (run.number("solution.min"), run.number("solution.max"));
            assert!(
                least > -0.02 * peak && (greatest / peak - 1.0).abs() < 0.02,
                "{dimension}D, {aspect}:1, p = {p}, {flux} flux: u is from {least} to {greatest}"
            );
        }
    }
}

#[test]
fn a_steady_profile_is_kept() {
    assert_peak("", &["equation.source=pi^2 * sin(pi*y)"], 1.0);
}

#[test]
fn a_smooth_start_decays() {
    assert_peak("time = { end = 0.02, step = 5e-4, initial = 'sin(pi*y)' }", &[], (-0.02 * PI * PI).exp());
}
