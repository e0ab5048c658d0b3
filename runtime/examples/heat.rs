//! Explicit steps of the heat equation on a ring, with the halo travelling while the interior is updated:
//!
//!     cargo run --release -p macrohdg-runtime --example heat
//!     mpirun --map-by ppr:1:socket --bind-to socket target/release/examples/heat

use std::f64::consts::TAU;

use macrohdg_runtime::{Actor, Failure, Job, Options};

const POINTS_PER_ACTOR: usize = 100;
const STEPS: i32 = 1000;

fn main() -> Result<(), Failure> {
    let job = Job::start()?;
    let errors = job.run(&Options::default(), diffuse)?;
    if job.rank() == 0 {
        println!("largest difference from the exact decay: {:.1e}", errors[0]);
    }
    assert!(errors[0] < 1e-12);
    Ok(())
}

fn diffuse(actor: &mut Actor) -> Result<f64, Failure> {
    let (id, count, last) = (actor.id(), actor.count(), POINTS_PER_ACTOR - 1);
    let (left, right) = ((id + count - 1) % count, (id + 1) % count);
    let angle = TAU / (count * POINTS_PER_ACTOR) as f64;
    let wave: Vec<f64> = (0..=last).map(|i| (angle * (id * POINTS_PER_ACTOR + i) as f64).sin()).collect();
    let smooth = |before: f64, here: f64, after: f64| (before + 2.0 * here + after) / 4.0;

    let (mut u, mut next) = (wave.clone(), wave.clone());
    for _ in 0..STEPS {
        actor.send(left, &u[..1]);
        actor.send(right, &u[last..]);
        actor.flush();
        (1..last).for_each(|i| next[i] = smooth(u[i - 1], u[i], u[i + 1]));
        next[last] = actor.receive(right, |halo| smooth(u[last - 1], u[last], halo[0]))?;
        next[0] = actor.receive(left, |halo| smooth(halo[0], u[0], u[1]))?;
        std::mem::swap(&mut u, &mut next);
    }

    let decay = (angle / 2.0).cos().powi(2 * STEPS);
    let mut error = [u.iter().zip(&wave).map(|(u, wave)| (u - decay * wave).abs()).fold(0.0, f64::max)];
    actor.max(&mut error)?;
    Ok(error[0])
}
