//! Plans one rank per socket, for this machine or for a described one:
//!
//!     cargo run -p macrohdg-topology --example plan -- "package:2 core:48 pu:2"

use macrohdg_topology::{Error, Machine, Placement, Request, format_cpus};

fn main() -> Result<(), Error> {
    let machine = match std::env::args().nth(1) {
        Some(description) => Machine::synthetic(&description)?,
        None => Machine::current().clone(),
    };
    let all: Vec<usize> = machine.cpus().iter().map(|cpu| cpu.index).collect();
    let plan = machine.plan(&Request::new(vec![all; machine.packages()], None, Placement::Compact))?;
    for (rank, actors) in plan.ranks.iter().enumerate() {
        let cpus: Vec<usize> = actors.iter().flatten().copied().collect();
        println!("rank {rank}: CPUs {}", format_cpus(&cpus));
    }
    println!("{}", machine.mpirun_line(plan.ranks.len()));
    Ok(())
}
