//! The paper's matrix-free product.

use macrohdg_runtime::{Actor, Failure, clock};
use tracing::trace_span;

use crate::solver::halo::Part;
use crate::solver::local::Panels;
use crate::solver::system::System;

/// Collective. w = (D − C A⁻¹ B) û, for a w that starts as zero. Gives the seconds that step 2 took.
pub fn four_steps(
    actor: &mut Actor,
    system: &System,
    trace: &[f64],
    w: &mut [f64],
    panels: &mut Panels,
) -> Result<f64, Failure> {
    let (halo, face_size, mut step_2_seconds) = (&system.space.halo, system.space.face_size(), 0.0);
    let mut on_elements = |actor: &mut Actor, part: Part, w: &mut [f64]| -> Result<(), Failure> {
        for (_, operator, elements) in system.panels(Some(part)) {
            actor.progress()?;
            system.gather(elements.clone(), trace, &mut panels.trace);
            operator.clear_load(elements.len(), panels);
            // Step 1: x = −B û.
            trace_span!("step1").in_scope(|| operator.apply_b(panels));
            // Step 2: y = A⁻¹ x.
            let started = clock::now();
            trace_span!("step2").in_scope(|| operator.solve_a(panels));
            step_2_seconds += started.elapsed().as_secs_f64();
            // Step 3: v = C y + D û.
            trace_span!("step3").in_scope(|| operator.apply_c_and_d(panels));
            // Step 4: w = v₁ + v₂ on each face. Here are the terms that this actor has.
            system.scatter(elements, &panels.flux, w);
        }
        Ok(())
    };

    trace_span!("border").in_scope(|| on_elements(actor, Part::Border, w))?;
    // The border's terms travel while the interior is at work.
    halo.start_sum(actor, face_size, w);
    trace_span!("interior").in_scope(|| on_elements(actor, Part::Interior, w))?;
    // Step 4 ends with the neighbours' terms.
    trace_span!("step4").in_scope(|| halo.finish_sum(actor, face_size, w))?;
    Ok(step_2_seconds)
}
