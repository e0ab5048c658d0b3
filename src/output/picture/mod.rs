//! Pictures of the solution and of the mesh. Each rank draws its own cells, and the first merges the images, so
//! neither the data sent nor the page grows with the mesh.

mod camera;
mod canvas;
mod colour;
mod figure;
mod image;
mod patches;
mod png;
mod raster;

use macrohdg_runtime::Job;
use rayon::prelude::*;

use self::camera::Camera;
use self::image::Image;
use super::plot::Scale;
use crate::format::significant;
use crate::simulation::{Fields, Report};

/// Everything that is drawn from the fields, as SVG.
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

/// Collective. Gives the pictures on the first rank.
pub fn draw(job: &Job, fields: &Fields, report: &Report) -> Option<Pictures> {
    let camera = Camera::new(&fields.mesh);
    let scale = Scale::linear(report.solution.min, report.solution.max);
    let mut canvases = Vec::new();
    for cut in [None].into_iter().chain(camera.cut.as_ref().map(Some)) {
        let canvas = raster::draw(fields, &camera, &scale, cut);
        let sent = if job.rank() == 0 { Vec::new() } else { canvas.to_bytes() };
        job.gather(&sent).into_iter().flatten().for_each(|bytes| canvas.merge(&bytes));
        canvases.push((canvas, cut));
    }
    if job.rank() != 0 {
        return None;
    }
    let views = canvases.par_iter().map(|(canvas, cut)| {
        let (caption, image) = (caption(&camera, *cut), Image::new(canvas));
        let (solution, partition) = rayon::join(
            || figure::frame("The solution", &camera, &image.solution()),
            || figure::frame("The mesh and its partition", &camera, &image.partition()),
        );
        View { caption, solution, partition }
    });
    Some(Pictures {
        views: views.collect(),
        colour_bar: figure::colour_bar(&scale),
        actor_legend: figure::actor_legend(report.runtime.actors.len()),
        wide: camera.is_wide(),
    })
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
