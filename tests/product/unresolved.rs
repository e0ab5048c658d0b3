//! What the mesh is too coarse for gets a warning: layers inside the domain, and films in a coefficient.

use crate::cases::assert_near;
use crate::support::Folder;

const SLAB: &str = "
    mesh.box = [4, 4]
    equation.diffusivity = 1
    boundary = [{ on = 'xmin', value = 1 }, { on = 'xmax', value = 0 }, { diffusive_flux = 0 }]
    output.fields = false
";

#[test]
fn a_film_that_quadrature_misses_is_named_and_a_plain_jump_is_not() {
    let folder = Folder::with_case(SLAB);
    for film in ["reaction=1e4 * (abs(x - 0.37) < 5e-5)", "source=-u * 1e4 * exp(-((x - 0.37) / 1e-4)^2)"] {
        let key = format!("equation.{}: it has a film", film.split('=').next().unwrap());
        folder.solve_on_with(2, &[&format!("equation.{film}")]).succeeds().warns_of(&[&key]);
    }
    for plain in ["reaction=if(x < 0.37, 10, 0)", "reaction=abs(y - 0.3)", "reaction=exp(-100 * (x - 0.4)^2)"] {
        folder.solve_with(&[&format!("equation.{plain}")]).warns_of(&[]);
    }
}

#[test]
fn a_layer_inside_the_domain_is_named() {
    let folder = Folder::with_case(SLAB);
    let catalyst =
        |kappa| format!("region=[{{ name = 'bed', where = 'x > 0.5', diffusivity = {kappa}, reaction = 1e3 }}]");
    for ranks in [1, 3] {
        folder.solve_on_with(ranks, &[&catalyst(1e-4)]).succeeds().warns_of(&["\"bed\" has a boundary layer"]);
    }
    folder.solve_with(&[&catalyst(1.0)]).warns_of(&[]);
    let held = "interface=[{ name = 'wire', where = 'abs(x - 0.5) < 1e-6', value = 1 }]";
    folder
        .solve_with(&[held, "equation={ diffusivity = 1e-8, reaction = 1 }", "boundary=[{ diffusive_flux = 0 }]"])
        .warns_of(&["\"wire\" has a boundary layer"]);
}

#[test]
fn a_narrow_source_may_be_multiplied_out() {
    let disc = "equation.source=(x*x - 0.6*x + 0.09 + y*y - 0.8*y + 0.16 < 1e-6) / (1e-6 * pi)";
    assert_near(Folder::with_case(SLAB).solve_with(&[disc]).warns_of(&[]).number("budget.source"), 1.0, 0.01);
}
