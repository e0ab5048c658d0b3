//! Pictures of the solution and of the mesh. Each actor draws its own cells on an image of fixed size, so
//! neither the data sent nor the page grows with the mesh.

mod camera;
mod canvas;
mod colour;
mod composite;
mod figure;
mod image;
mod patches;
mod png;
mod raster;

use macrohdg_runtime::Actor;

use self::camera::Camera;
use super::plot::Scale;
use crate::Result;
use crate::format::significant;
use crate::simulation::{Fields, Report};

/// Everything that is drawn from one variable, as SVG.
pub struct Pictures {
    pub views: Vec<View>,
    pub colour_bar: String,
    pub actor_legend: String,
    /// Whether each picture wants the page's whole width.
    pub wide: bool,
}

/// A flat domain, or the surface of a solid, or a solid cut open.
pub struct View {
    pub caption: String,
    pub solution: String,
    pub partition: String,
}

/// Collective. Gives the pictures of each variable, or of the first few, on the first actor.
pub fn draw(actor: &mut Actor, fields: &Fields, report: &Report) -> Result<Option<Vec<Pictures>>> {
    /// More would make the page too large to mail.
    const MOST_VARIABLES: usize = 8;
    let (camera, mut all) = (Camera::new(actor, fields)?, Vec::new());
    let cuts: Vec<_> = [None].into_iter().chain(camera.cut.as_ref().map(Some)).collect();
    for (variable, name) in fields.variables.iter().map(|field| field.name.as_ref()).enumerate().take(MOST_VARIABLES) {
        let range = report.variable(name).solution;
        let scale = Scale::linear(range.min, range.max);
        let canvases = cuts.iter().map(|&cut| raster::draw((fields, variable), &camera, &scale, cut));
        let Some(images) = composite::develop(actor, camera.size, canvases)? else { continue };
        let views = images.iter().zip(&cuts).map(|([solution, partition], &cut)| View {
            caption: caption(&camera, cut),
            solution: figure::frame("The solution", &camera, solution),
            partition: figure::frame("The mesh and its partition", &camera, partition),
        });
        all.push(Pictures {
            views: views.collect(),
            colour_bar: figure::colour_bar(&scale, name.map_or("u", String::as_str)),
            actor_legend: figure::actor_legend(actor.count()),
            wide: camera.is_wide(),
        });
    }
    Ok(Some(all).filter(|all| !all.is_empty()))
}

fn caption(camera: &Camera, cut: Option<&camera::Cut>) -> String {
    let [lower, upper] = camera.bounds;
    match cut {
        Some(cut) => {
            // Round-off in the bounds is no part of the plane's name.
            let at = if cut.at.abs() < 1e-4 * (upper[cut.axis] - lower[cut.axis]) { 0.0 } else { cut.at };
            format!("Cut at {} = {}", figure::AXES[cut.axis], significant(at, 4))
        }
        None if camera.cut.is_some() => {
            format!("Surface, {}", [0, 1, 2].map(|axis| significant(upper[axis] - lower[axis], 3)).join(" × "))
        }
        None if camera.stretched => "The axes have different scales".into(),
        None => String::new(),
    }
}
