//! A quota error that comes only at `fsync` or `close` fails the run, and costs no earlier file.

use std::process::Command;

use crate::support::{Folder, REPOSITORY, command};

const CASE: &str = "
    mesh.box = [3, 3]
    equation = { diffusivity = 1, source = 1 }
    boundary = [{ value = 0 }]
    runtime.threads = 1";

/// Runs a command, then again for each file with the quota full when that one is written.
fn assert_files_survive(ranks: usize, [first, again]: [&[&str]; 2], files: &[&str]) {
    let folder = Folder::with_case(CASE);
    let source = format!("{REPOSITORY}/tests/data/late_quota.c");
    folder.start(Command::new("cc").args(["-shared", "-fPIC", "-o", "quota.so", &source])).wait().succeeds();
    for (file, call) in files.iter().flat_map(|file| [(file, "sync"), (file, "close")]) {
        folder.start(command(ranks).args(first)).wait().succeeds();
        let (earlier, name) = (folder.read(file), file.rsplit('/').next().unwrap());
        let mut run = command(ranks);
        run.args(again).env("LD_PRELOAD", folder.path("quota.so")).env("QUOTA_CALL", call).env("QUOTA_FILE", name);
        folder.start(&mut run).wait().fails(1, &[name, "quota"]);
        assert!(folder.read(file) == earlier, "{file} has changed after an error in {call}");
    }
}

#[test]
fn the_results_of_a_steady_run_survive() {
    let run = ["run", "case.toml", "--trace", "trace.json"];
    let files = ["case.out/solution.vtu", "case.out/report.html", "case.out/report.json", "trace.json"];
    assert_files_survive(1, [&run; 2], &files);
}

#[test]
fn the_results_of_a_transient_run_survive() {
    let first = ["run", "case.toml", "--set", "time={ step = 0.1, end = 0.2 }"];
    let again = ["run", "case.toml", "--set", "time={ step = 0.1, end = 0.3 }", "--resume"];
    let files = ["case.out/solution.checkpoint", "case.out/history.csv", "case.out/solution.pvd"];
    assert_files_survive(1, [&first, &again], &files);
}

#[test]
fn a_run_that_fails_before_its_first_checkpoint_brings_the_earlier_one_back() {
    let run = ["run", "case.toml", "--set", "time={ step = 0.1, end = 0.2 }", "--set", "output.every=1"];
    assert_files_survive(1, [&run; 2], &["case.out/solution.steps/step-000000.vtu", "case.out/solution.checkpoint"]);
}

#[cfg(feature = "mpi")]
#[test]
fn the_files_of_every_rank_survive() {
    let files = ["case.out/solution.pieces/rank-1.vtu", "case.out/solution.pvtu"];
    assert_files_survive(2, [&["run", "case.toml"]; 2], &files);
    let run = ["run", "case.toml", "--set", "time={ step = 0.1, end = 0.2 }", "--resume"];
    assert_files_survive(2, [&run; 2], &["case.out/solution.checkpoint"]);
}

#[test]
fn a_lost_trace_is_reported_beside_another_failure() {
    let run = ["run", "case.toml", "--trace", "trace.json", "--set", "solver.max_iterations=1"];
    assert_files_survive(1, [&run[..4], &run], &["trace.json"]);
}

#[test]
fn a_timeline_survives() {
    let trace = format!("{REPOSITORY}/tests/data/format-1/trace.json");
    assert_files_survive(1, [&["profile", &trace, "--svg", "timeline.svg"]; 2], &["timeline.svg"]);
}

#[test]
fn the_table_and_plot_of_a_study_survive() {
    let study = ["study", "case.toml", "--vary", "discretization.p=1,2", "--out", "study"];
    assert_files_survive(1, [&study; 2], &["study/study.csv", "study/study-solution.integral.svg"]);
}
