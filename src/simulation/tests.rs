//! The Jacobian of each term against finite differences.
//!
//! If s solves J s = −R, then R changes along s at the rate −R. The state is rough, so that s has every mode in it.

use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::Actor;

use super::block::Block;
use super::clock::Clock;
use super::context::Context;
use super::discrete::Discrete;
use super::initial::initial_state;
use super::newton::{Newton, Task};
use super::operators::Stage;
use super::{Silent, transfer};
use crate::Result;
use crate::case::{Case, Model};
use crate::element::MacroElement;
use crate::planning::Domain;

/// How far the central difference is from −R, relative to R.
fn mismatch(actor: &mut Actor, case: Arc<Case>, shift: f64) -> Result<f64> {
    let model = &Model::new(actor, case)?;
    let element = &Arc::new(MacroElement::new(model.mesh().dimension(), 2, 2));
    let (clock, warnings) = (Clock::start(actor), Default::default());
    let (budget, total_iterations, setups, keeps_fields) = (f64::MAX, 0, 0, false);
    let context = &mut Context {
        model,
        element,
        observer: &Silent,
        budget,
        clock,
        total_iterations,
        setups,
        keeps_fields,
        warnings,
    };

    let mut all = Vec::new();
    for problem in &model.problems {
        let domain = Domain::new(actor, problem, element, Arc::clone(&problem.mesh), None)?;
        let mut discrete = Discrete::new(actor, domain)?;
        discrete.solution.u = initial_state(actor, &discrete.domain, problem.physics.guess.as_ref().unwrap())?;
        transfer::set_trace(actor, &mut discrete)?;
        let values = discrete.solution.u.iter_mut().chain(&mut discrete.solution.trace);
        values.enumerate().for_each(|(k, value)| *value += 0.02 * ((k * k) as f64).sin());
        discrete.forcing.find_details(actor, &discrete.domain, 0.0)?;
        all.push(discrete);
    }
    let block = Block::new(actor, context, &Vec::from_iter(all.iter().map(|one| &one.domain)), 0.0)?;
    let Block::Nonlinear(mut newton) = block else { panic!("it is linear") };
    let base =
        vec![
            0.5;
            if shift > 0.0 { model.mesh().cell_count() * element.volume.packs() * crate::algebra::LANES } else { 0 }
        ];
    let (bases, from) = (vec![&base[..]; all.len()], Vec::from_iter(all.iter().map(|one| one.solution.clone())));
    let (members, task) =
        (&mut Vec::from_iter(&mut all), Task { stage: Stage { time: 0.0, shift }, bases: &bases, tolerance: 0.0 });
    let rows = |newton: &Newton| -> Vec<f64> {
        newton.defects.iter().flat_map(|one| [&one.cells, &one.faces, &one.values]).flatten().copied().collect()
    };

    newton.evaluate(actor, context, members, task)?.unwrap();
    let defect = rows(&newton);
    newton.tangent.set_up(actor, context, members, (task.stage, &bases, false), &vec![1.0; bases.len()])?.unwrap();
    let (step, _) = newton.tangent.solve(actor, context, (members, &newton.defects), 1e-12)?;
    let (mut sum, h) = (defect.clone(), 1e-6);
    for share in [h, -h] {
        newton.go_to(actor, context, members, task, (&from, &step, share))?.unwrap();
        sum.iter_mut().zip(rows(&newton)).for_each(|(sum, row)| *sum += row / (2.0 * share));
    }
    let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
    Ok(norm(&sum) / norm(&defect))
}

/// What stands between two bars is left out in 2D.
#[track_caller]
fn assert_jacobian(physics: &str, shift: f64) {
    let meshes = [
        "box = [2, 2], refine = 1, refine_where = 'x + y < 0.6'",
        "box = [2, 2], axisymmetric = true",
        "box = [2, 1, 1]",
    ];
    for (mesh, step) in meshes.into_iter().zip([2, 2, 1]) {
        let physics: String = physics.split('|').step_by(step).collect();
        let text = format!(
            "mesh = {{ {mesh} }}\ndiscretization = {{ m = 2, p = 2 }}\nsolver.preconditioner = 'direct'\n\
             time = {{ end = 1, step = 1 }}\n{physics}"
        );
        let case = Arc::new(Case::parse(&text, "jacobian", Path::new(""), &[]).unwrap());
        let mismatch = crate::mesh::tests::alone(|actor| mismatch(actor, case.clone(), shift)).unwrap();
        assert!(mismatch < 2e-6, "{mismatch:e} in\n{text}");
    }
}

const GUESS: &str = "guess = '1 + 0.3 * x - 0.4 * y^2 + 0.2 * z'";
const FLOW: &str = "diffusivity = 0.05, velocity = ['x + 0.3', 0.7|, 0.4|]";

#[test]
fn terms_in_a_cell() {
    let terms = [
        "diffusivity = '1 + u^2'".to_owned(),
        "diffusivity = [['1 + u^2', '0.2 * u'|, 0|], ['0.2 * u', 'exp(x * u)'|, 0.1|]|, [0, 0.1, 'u']|]".to_owned(),
        "diffusivity = '0.05 * u^2', velocity = ['x + 0.3', 0.7|, 0.4|]".to_owned(),
        "diffusivity = 0.05, velocity = ['x * u + 0.3', 'u^2'|, '0.4 * u'|]".to_owned(),
        "diffusivity = 0, velocity = ['u', '0.3 * u'|, '0.4 * u'|]".to_owned(),
        "diffusivity = '0.05 * (ax^2 + ay^2)', velocity = ['u', 0.6|, 0.4|]".to_owned(),
        "diffusivity = { table = [[-9, 1], [9, 30]], of = 'u^2' }".to_owned(),
        format!("{FLOW}, reaction = 'exp(u)'"),
        format!("{FLOW}, source = 'x - u^3'"),
        format!("{FLOW}, capacity = '1 + u^2'"),
        format!("{FLOW}, storage = 'u + u^3'"),
    ];
    for (terms, form) in terms.iter().flat_map(|terms| ["conservative", "advective"].map(|form| (terms, form))) {
        let case = format!(
            "equation = {{ {terms}, {GUESS}, form = '{form}' }}\nboundary = [{{ on = 'xmax', diffusive_flux = 0 }}, {{ value = 1 }}]"
        );
        [0.0, 3.0].into_iter().for_each(|shift| assert_jacobian(&case, shift));
    }
}

#[test]
fn conditions_and_supplies() {
    let on_sides = [
        "value = '1 + 0.2 * u^2'",
        "diffusive_flux = 'u^4 - 1'",
        "total_flux = 'u^2'",
        "supply = '1 - u^2'",
        "transfer = '1 + u^2', ambient = '0.1 * u^2'",
        "transfer = 2, ambient = 1, inflow = '0.3 * u^2'",
    ];
    let boundaries =
        on_sides.map(|condition| format!("boundary = [{{ on = ['ymin', 'xmax'], {condition} }}, {{ value = 1 }}]"));
    let inside = [
        "interface = [{ where = 'abs(x - 0.5) < 1e-9', conductance = '1 + u^2' }]",
        "interface = [{ where = 'abs(x - 0.5) < 1e-9', value = '1 + 0.2 * u^2' }]",
        "supply = [{ at = [0.6, 0.3|, 0.2|], rate = '-u^2' }]",
        "supply = [{ at = [0.2, 0.3|, 0.2|], to = [0.9, 0.8|, 0.6|], rate = '-u^2' }]",
        "supply = [{ where = 'x > 0.5', rate = '-u^2' }]",
    ];
    for entries in boundaries.into_iter().chain(inside.map(|entry| format!("{entry}\nboundary = [{{ value = 1 }}]"))) {
        for velocity in ["['x', 0.7|, 0.4|]", "['x * u', 'u'|, 0.4|]", "['x * u', 'u'|, 0.4|], form = 'advective'"] {
            assert_jacobian(
                &format!("equation = {{ diffusivity = 0.3, velocity = {velocity}, {GUESS} }}\n{entries}"),
                0.0,
            );
        }
    }
}

#[test]
fn variables_in_a_cycle() {
    let case = format!(
        "[variable.a]\n{GUESS}\ndiffusivity = '0.1 * (1 + a * b)'\nvelocity = ['x * b', 'a'|, 0.4|]\nstorage = 'a + a * b'\n\
         source = '30 * (b - a^2)'\nboundary = [{{ on = 'xmax', transfer = 'b', ambient = 'b^2' }}, {{ value = '1 + 0.1 * b' }}]\n\
         interface = [{{ where = 'abs(x - 0.5) < 1e-9', conductance = 'a * b' }}]\n\
         [variable.b]\nguess = '2 - x * y'\ndiffusivity = 'exp(a)'\nreaction = 'a * b'\ncapacity = 'a'\n\
         boundary = [{{ on = 'ymin', value = 2 }}, {{ diffusive_flux = 'a * b - 2' }}]\n\
         interface = [{{ where = 'abs(x - 0.5) < 1e-9', conductance = 'a + 2' }}]\n\
         supply = [{{ at = [0.6, 0.3|, 0.2|], rate = '-a * b' }}]"
    );
    [0.0, 3.0].into_iter().for_each(|shift| assert_jacobian(&case, shift));
}
