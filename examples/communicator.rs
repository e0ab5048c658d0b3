//! An application that runs MPI itself, and solves two cases at once on the halves of its ranks.
//!
//!     cargo build --release --example communicator && mpirun -n 4 target/release/examples/communicator

use macrohdg::Case;
use macrohdg::mpi::topology::Color;
use macrohdg::mpi::traits::Communicator;
use macrohdg::mpi::{self, Threading};

fn main() -> macrohdg::Result<()> {
    let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).expect("MPI starts once");
    let half = universe.world().rank() % 2;
    let team = universe.world().split_by_color(Color::with_value(half)).expect("every rank has a colour");
    let solution = Case::new()
        .set("mesh.box", [4, 4])
        .set("equation.diffusivity", 1 + half)
        .set("equation.source", 8)
        .set("boundary.0.on", ["xmin", "xmax"])
        .set("boundary.0.value", 0)
        .set("boundary.1.diffusive_flux", 0)
        .set("runtime.threads", 1)
        .solve_on(&team)?;
    if let Some(value) = solution.value([0.5, 0.3, 0.0]) {
        println!("diffusivity {}: u = {value:.4} in the middle", 1 + half);
    }
    Ok(())
}
