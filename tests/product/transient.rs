//! Time stepping, checkpoints and resuming.

use std::time::{Duration, Instant};

use crate::cases::{QUADRATIC, assert_near, manufactured};
use crate::support::{Finished, Folder, command};

const PULSE: &str = r#"
    mesh.box = [6, 6]
    discretization.m = 3
    equation = { diffusivity = 0.004, velocity = ["0.5 - y", "x - 0.5"], capacity = "1 + x" }
    boundary = [{ on = "xmin", value = "sin(t)^2" }, { value = 0 }]
    solver.tolerance = 1e-11
    time = { end = 6.005, step = 0.01, initial = "exp(-60 * ((x - 0.7)^2 + (y - 0.5)^2))" }
    output = { every = 20, probes = [[0.4, 0.6]], fields = false }
"#;

#[test]
fn each_scheme_has_its_order() {
    // Space is exact, and the boundary values stay, so that no order is lost to them.
    let folder = manufactured(2, "x * (1.2 - x) * y * (0.9 - y) * cos(3*t)");
    for order in 1..=3 {
        let error = |step: f64| {
            let time = format!("time={{ end = 1, step = {step}, order = {order}, initial = 'u' }}");
            folder.solve_with(&[&time, "discretization.p=4", "discretization.m=1"]).number("error.l2")
        };
        let observed = (error(0.02) / error(0.01)).log2();
        assert!((observed - f64::from(order)).abs() < 0.15, "order {order}: {observed}");
    }
}

#[test]
fn a_solution_that_is_linear_in_time_is_exact_and_builds_no_needless_operator() {
    let folder = manufactured(3, &format!("(1 + t) * ({QUADRATIC})"));
    for (setting, setups) in [("time.end=0.5", 1.0), ("time.end=0.53", 2.0), ("equation.velocity=[1, 't', 0]", 10.0)] {
        let run = folder.solve_on_with(2, &["time={ end = 0.5, step = 0.1, initial = 'u' }", setting]).assert_exact();
        assert_eq!(run.number("solver.setups"), setups);
    }
    let run = folder.solve_with(&["time={ end = 0.53, step = 0.1, order = 3, initial = 'u' }"]).assert_exact();
    assert_eq!((run.number("time.steps"), run.number("time.end")), (6.0, 0.53));
}

#[test]
fn slow_heating_on_top_of_a_large_offset_is_not_lost() {
    let run = Folder::with_case(
        "mesh.box = [2, 2]
        equation = { diffusivity = 1, source = 0.01 }
        boundary = [{ diffusive_flux = 0 }]
        time = { end = 0.05, step = 1e-4, initial = 300 }
        output.fields = false",
    );
    assert_near(run.solve_with(&[]).number("solution.integral") - 300.0, 5e-4, 1e-3);
}

#[track_caller]
fn assert_same_end(run: &Finished, uninterrupted: &Finished) {
    for key in ["steps", "end"] {
        assert_eq!(run.report["time"][key], uninterrupted.report["time"][key]);
    }
    for key in ["time.min", "time.max", "probes.0.value", "solution.integral", "boundaries.0.flux"] {
        assert_near(run.number(key), uninterrupted.number(key), 1e-7);
    }
}

#[test]
fn a_killed_run_resumes_to_the_uninterrupted_answer_on_any_layout() {
    let uninterrupted = Folder::with_case(PULSE).solve_with(&[]);
    for (signal, ranks) in [("KILL", 1), ("TERM", 3), ("KILL", 2)] {
        let folder = Folder::with_case(PULSE);
        // Without an end in sight, the signal cannot come too late.
        let running = folder.start(command(1).args(["run", "case.toml", "--threads", "2", "--set", "time.end=1e4"]));
        let (checkpoint, started) = (folder.path("case.out/solution.checkpoint"), Instant::now());
        while !checkpoint.exists() && started.elapsed() < Duration::from_secs(100) {
            std::thread::sleep(Duration::from_micros(300));
        }
        running.signal(signal);
        let stopped = running.wait();
        if signal == "TERM" {
            stopped.fails(1, &["--resume"]);
        }
        let resumed = folder.solve_on(ranks, &["--resume", "--threads", "1"]).succeeds();
        assert!(resumed.stderr.contains("resuming"), "{}", resumed.stderr);
        assert_same_end(&resumed, &uninterrupted);
        assert_eq!(folder.read("case.out/history.csv").lines().count(), 603);
    }
}

#[test]
fn a_signal_between_output_steps_keeps_its_checkpoint_over_an_earlier_run() {
    let folder = Folder::with_case(PULSE);
    folder.solve_with(&["time.end=0.02"]);
    let endless = ["run", "case.toml", "--set", "time.end=1e4", "--set", "output.every=10000000", "--threads", "2"];
    let running = folder.start(command(1).args(endless));
    let started = Instant::now();
    while !(folder.path("case.out/earlier-run-1/history.csv").exists() && folder.path("case.out/history.csv").exists())
    {
        assert!(started.elapsed() < Duration::from_secs(100), "the run did not start");
        std::thread::sleep(Duration::from_millis(1));
    }
    std::thread::sleep(Duration::from_millis(300));
    // `timeout` signals the process, and then its group. The handler must outlive the first, and the partitioning.
    (0..2).for_each(|_| running.signal("TERM"));
    let stopped = running.wait().fails(1, &["--resume"]);
    let steps = folder.read("case.out/history.csv").lines().count() - 2;
    assert!(stopped.stderr.contains(&format!("after step {steps}.")), "{}", stopped.stderr);
    let resumed = folder.solve(&["--resume", "--set", &format!("time.end={}", 0.01 * (steps + 1) as f64)]).succeeds();
    assert!(resumed.stderr.contains(&format!("checkpoint of step {steps},")), "{}", resumed.stderr);
}

#[test]
fn unbounded_growth_is_named() {
    let growth = ["--set", "equation.reaction=-150", "--set", "time.end=100"];
    let run = Folder::with_case(PULSE).solve(&growth);
    assert!(["without bound", "overflow"].iter().any(|words| run.stderr.contains(words)), "{}", run.stderr);
}

#[test]
fn a_short_last_step_leaves_no_mark_on_a_later_end() {
    let (folder, later) = (Folder::with_case(PULSE), ["--set", "time.end=0.5"]);
    let uninterrupted = Folder::with_case(PULSE).solve(&later).succeeds();
    assert!(folder.solve(&["--resume", "--set", "time.end=0.234"]).succeeds().stderr.contains("no checkpoint"));
    for _ in 0..2 {
        assert_same_end(&folder.solve(&[&later[..], &["--resume"]].concat()).succeeds(), &uninterrupted);
    }
}

#[test]
fn a_foreign_or_damaged_checkpoint_is_refused() {
    let folder = Folder::with_case(&PULSE.replace("6.005", "0.1"));
    folder.solve_with(&[]);
    for (setting, words) in [
        ("equation.diffusivity=0.005", "equation.diffusivity"),
        ("mesh.box=[6, 7]", "another case"),
        ("time.end=0.05", "time.end"),
    ] {
        folder.solve_on(2, &["--resume", "--set", setting]).fails(2, &["checkpoint", words]);
    }
    let name = "case.out/solution.checkpoint";
    let mut bytes = std::fs::read(folder.path(name)).unwrap();
    *bytes.iter_mut().nth_back(100).unwrap() ^= 1;
    folder.write(name, bytes);
    folder.solve(&["--resume"]).fails(2, &["damaged"]);
}

#[test]
fn a_state_may_decay_to_nothing() {
    let case = "mesh.box = [2, 2]\nequation.diffusivity = 1\nboundary = [{ value = 0 }]\noutput.fields = false\n\
                time = { end = 2000, step = 10, order = 1, initial = 1 }";
    assert_eq!(crate::support::Folder::with_case(case).solve_with(&[]).number("solution.max"), 0.0);
}
