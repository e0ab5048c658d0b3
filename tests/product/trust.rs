//! Steady cases that could go wrong in silence: narrow data, real flows, sharp fronts and thin layers.

use crate::cases::assert_near;
use crate::support::{Folder, REPOSITORY};

fn conduction(mesh: &str) -> Folder {
    Folder::with_case(&format!(
        "mesh = {{ {mesh} }}\ndiscretization.m = 2\nequation.diffusivity = 1\nboundary = [{{ value = 0 }}]\n\
         solver.tolerance = 1e-10\noutput.fields = false"
    ))
}

fn rod() -> String {
    format!("file = '{REPOSITORY}/tests/data/mesh/rod_v41_text.msh'")
}

#[test]
fn a_narrow_source_delivers_its_total_on_any_layout() {
    let (square, cube) = ("box = [3, 3], refine = 1, refine_where = 'x < 0.4'", "box = [2, 2, 2]");
    let sources = [
        (square, "exp(-((x - 0.3)^2 + (y - 0.71)^2) / 2e-8) / (2e-8 * pi)"),
        (square, "max(0, 1 - sqrt((x - 0.5)^2 + (y - 0.5)^2) / 1e-4) * 3 / (pi * 1e-8)"),
        (square, "0.5 + 5e3 * (abs(y - 0.61) < 5e-5)"),
        (cube, "((x - 0.2)^2 + (y - 0.7)^2 + (z - 0.4)^2 < 1e-8) / (4e-12 / 3 * pi)"),
        (cube, "((x - 0.2)^2 + (y - 0.7)^2 < 1e-6) / (1e-6 * pi)"),
        (cube, "1e3 * (abs(z - 0.37) < 5e-4)"),
    ];
    for (mesh, source) in sources {
        let (folder, source) = (conduction(mesh), format!("equation.source={source}"));
        let run = folder.solve_with(&[&source]).warns_of(&[]);
        assert_near(run.number("boundaries.0.flux"), 1.0, 0.01);
        let on_ranks = folder.solve_on_with(3, &[&source, "runtime.threads=1"]).succeeds();
        assert_near(on_ranks.number("budget.source"), run.number("budget.source"), 1e-9);
    }
}

#[test]
fn a_narrow_source_acts_at_its_own_place() {
    // Green's function of the unit square, by its series.
    let term = |n: f64| {
        let k = n * std::f64::consts::PI;
        2.0 * (k * 0.6).sin() * (k * 0.25).sin() * (k * 0.3).sinh() * (k * 0.2).sinh() / (k * k.sinh())
    };
    let source = "equation.source=exp(-((x - 0.6)^2 + (y - 0.3)^2) / 2e-6) / (2e-6 * pi)";
    let run = conduction("box = [6, 6]").solve_with(&[source, "output.probes=[[0.25, 0.8]]"]);
    assert_near(run.number("probes.0.value"), (1..40).map(|n| term(n.into())).sum(), 2e-3);
}

#[test]
fn narrow_boundary_data_deliver_their_totals() {
    let (folder, spot) = (conduction("box = [2, 2, 2]"), "define.spot=(x - 0.3)^2 + (y - 0.6)^2 < 1e-8");
    for condition in
        ["total_flux = '-spot / (1e-8 * pi)'", "transfer = '1e-3 * spot', ambient = '1e3 * spot / (1e-8 * pi)'"]
    {
        let entries = format!("boundary=[{{ on = 'zmax', {condition} }}, {{ value = 0 }}]");
        assert_near(folder.solve_with(&[spot, &entries]).number("boundaries.1.flux"), 1.0, 0.01);
    }
    let run = folder.solve_with(&[spot, "boundary.zmax.value=spot / (1e-8 * pi)"]);
    assert_near(run.number("boundaries.0.mean"), 1.0, 0.01);
}

#[test]
fn what_is_too_narrow_to_find_is_named() {
    let run = conduction("box = [1, 1]").solve_with(&["equation.source=1e12 * (abs(x - 0.3) < 5e-13)"]);
    run.warns_of(&["too narrow"]);
}

const CHANNEL: &str = r#"
    mesh = { box = [6, 3], upper = [2, 1] }
    discretization.m = 3
    equation = { diffusivity = 1e-3, velocity = ["1 + 0.3 * sin(3 * x) * y", "0.2 * cos(x + y)"], form = "projected" }
    boundary = [{ on = "xmin", value = 1 }, { on = "xmax", diffusive_flux = 0 }, { diffusive_flux = 0, impermeable = true }]
    solver.tolerance = 1e-11
    output.fields = false
"#;

#[test]
fn a_projected_velocity_keeps_a_constant_and_the_mass() {
    let solid = "region=[{ where = '0.7 < x < 1.3 && y < 0.34', velocity = [0, 0], diffusivity = 1 }]";
    let variants: [&[&str]; 7] = [
        &[],
        &["discretization.flux=continuous"],
        &[solid, "mesh.refine=1", "mesh.refine_where=0.7 < x < 1.3 && y < 0.34"],
        &[solid, "mesh.refine=1", "mesh.refine_where=y > 0.34"],
        &[
            "mesh={ box = [3, 2, 2], upper = [2, 1, 1] }",
            "equation.velocity=['1 + z * x', 'x / 5', 'y / 9']",
            "discretization.m=2",
        ],
        &["adapt.levels=1"],
        &["time={ end = 0.2, step = 0.1, initial = 1 }", "equation.velocity.1=t * x"],
    ];
    for (settings, ranks) in variants.into_iter().zip([1, 2].into_iter().cycle()) {
        let run = Folder::with_case(CHANNEL).solve_on_with(ranks, settings).succeeds().warns_of(&[]);
        ["solution.min", "solution.max", "boundaries.1.flux"]
            .iter()
            .for_each(|key| assert_near(run.number(key), 1.0, 1e-6));
        assert!(run.number("boundaries.2.flux").abs() < 1e-8, "{settings:?}");
    }
}

#[test]
fn a_closed_flow_on_curved_cells_is_projected_too() {
    let settings = [
        "equation={ diffusivity = 1e-3, velocity = ['-y + x', 'x', 'z * y'], form = 'projected' }",
        "boundary=[{ value = 3, impermeable = true }]",
    ];
    let run = conduction(&rod()).solve_with(&settings).warns_of(&[]);
    ["solution.min", "solution.max"].iter().for_each(|key| assert_near(run.number(key), 3.0, 1e-6));
    assert!(run.number("balance") < 1e-8);
    Folder::with_case(CHANNEL).solve(&["--set", "boundary.xmax.impermeable=true"]).fails(2, &["no way out"]);
}

#[test]
fn the_other_forms_say_what_they_lose() {
    let folder = Folder::with_case(&CHANNEL.replace("0.2 * cos(x + y)", "0"));
    folder.solve_with(&["equation.form=conservative"]).warns_of(&["projected"]);
    let run = folder.solve_with(&["equation.form=advective"]).warns_of(&["projected"]);
    assert_near(run.number("budget.divergence"), 0.15 * 6.0_f64.sin(), 1e-4);
    assert_near(run.number("budget.outflow"), run.number("budget.divergence"), 1e-8);
}

#[test]
fn backflow_brings_the_inflow_value() {
    // Two streams run against each other, and each enters at the other's outlet.
    let folder = Folder::with_case(&CHANNEL.replace("projected", "conservative"));
    let streams = [
        "equation.velocity=['y - 1 / 3', 0]",
        "equation.diffusivity=1e-7",
        "output.probes=[[1, 0.1]]",
        "equation.bounds=[-9, 9]",
    ];
    let unsaid = folder.solve_with(&streams);
    assert!(unsaid.stderr.contains("inflow = ") && unsaid.stdout.contains("lets the flow in"));
    for condition in ["diffusive_flux = 0", "transfer = 1e-9, ambient = 5"] {
        let entry = format!("boundary.1={{ on = 'xmax', inflow = 0.25, {condition} }}");
        let run = folder.solve_with(&[&streams[..], &[&entry]].concat());
        assert_near(run.number("probes.0.value"), 0.25, 1e-3);
        assert_near(run.number("boundaries.1.flux"), 2.0 / 9.0 - 0.25 / 18.0, 1e-3);
    }
}

#[test]
fn bounds_keep_the_range_and_the_integral_of_a_front() {
    for (mesh, velocity) in
        [("box = [5, 5], refine = 1, refine_where = 'y < 0.3'", "[2, 1]"), ("box = [3, 3, 2]", "[2, 1, 0]")]
    {
        let (folder, velocity) = (conduction(mesh), format!("equation.velocity={velocity}"));
        let front = [
            "define.u=2 * y > x + 0.5",
            "boundary.0.value=u",
            "equation.exact=u",
            "equation.diffusivity=1e-8",
            &velocity,
        ];
        let free = folder.solve_with(&front).warns_of(&["equation.bounds = [0, 1]"]);
        for ranks in [1, 3] {
            let run = folder
                .solve_on_with(ranks, &[&front[..], &["equation.bounds=[0, 1]"]].concat())
                .succeeds()
                .warns_of(&[]);
            assert_eq!((run.number("solution.min"), run.number("solution.max")), (0.0, 1.0));
            assert_near(run.number("solution.integral"), free.number("solution.integral"), 1e-9);
            assert!(run.number("error.l2") < 1.1 * free.number("error.l2"));
        }
    }
}

#[test]
fn bounds_that_fight_the_equation_are_named() {
    let folder = conduction("box = [4, 4]");
    folder.solve_with(&["equation.source=100", "equation.bounds=[0, inf]"]).warns_of(&[]);
    folder.solve_with(&["equation.source=100", "equation.bounds=[0, 1]"]).warns_of(&["widen the bounds"]);
    folder.solve(&["--set", "equation.bounds=[1, 0]"]).fails(2, &["equation.bounds"]);
}

#[test]
fn a_layer_is_named_only_while_the_mesh_cannot_hold_it() {
    let folder = conduction("box = [4, 1], upper = [1, 0.25]");
    let wall = [
        "boundary=[{ on = 'xmin', value = 1 }, { diffusive_flux = 0 }]",
        "equation.reaction=4e4",
        "equation.bounds=[0, 1]",
    ];
    folder.solve_with(&wall).warns_of(&["[adapt]"]);
    let run = folder.solve_with(&[&wall[..], &["adapt={ levels = 6, fraction = 0.95 }"]].concat()).warns_of(&[]);
    assert_near(run.number("budget.reaction"), 50.0, 0.01);
}

#[test]
fn a_group_that_an_entry_cannot_use_is_named() {
    let settings = ["mesh.periodic=[['xmin', 'xmax']]", "boundary=[{ on = ['ymin', 'xmin', 'ymax'], value = 1 }]"];
    let run =
        conduction("box = [3, 3]").solve_with(&[&settings[..], &["output.fields=true"]].concat()).warns_of(&["`xmin`"]);
    assert!(run.number("balance") < 1e-8, "a state at rest balances");
}

#[test]
fn a_source_on_closed_streamlines_is_named_in_three_dimensions() {
    let folder = conduction("box = [3, 3, 3]");
    let eddy = [
        "equation.diffusivity=0",
        "equation.source=1",
        "equation.velocity=['sin(pi*x) * cos(pi*y)', '-cos(pi*x) * sin(pi*y)', 0]",
    ];
    let run = folder.solve_on_with(1, &eddy);
    assert!(run.stderr.contains("closed streamline"), "{}", run.stderr);
}

#[test]
fn post_processing_gains_its_order_in_a_flow() {
    let folder = crate::cases::manufactured(2, crate::cases::SMOOTH);
    let error = |refine: &str| {
        let settings = ["discretization={ m = 1, p = 1 }", "equation.diffusivity=1", "output.postprocess=true", refine];
        folder.solve_with(&settings).number("error.postprocessed_l2")
    };
    assert!(error("mesh.refine=2") > 7.0 * error("mesh.refine=3"));
}
