//! Cold water in a channel with a hot wall, with closures for the coefficients.

use macrohdg::{Case, Value};

fn main() -> macrohdg::Result<()> {
    let parabola = Value::function(|[_, y, _]| 6.0 * y * (1.0 - y));
    let solution = Case::new()
        .set("mesh.box", [16, 4])
        .set("mesh.upper", [4, 1])
        .set("equation.diffusivity", 0.02)
        .set("equation.velocity", [parabola, 0.into()])
        .set("boundary.xmin.value", 0)
        .set("boundary.ymin.value", Value::function(|[x, _, _]| (4.0 * x).tanh()))
        .set("boundary.2.diffusive_flux", 0)
        .solve()?;
    println!("heat taken up: {:.4}", -solution.report().boundaries[1].flux);
    for y in [0.1, 0.3, 0.5] {
        println!("u(4, {y}) = {:.4}", solution.value([4.0, y, 0.0]).expect("the point is in the mesh"));
    }
    Ok(())
}
