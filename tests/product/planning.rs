//! `check` and `tune`.

use std::process::Command;

use serde_json::Value;

use crate::cases::{SMOOTH, assert_near, manufactured};
use crate::support::{BINARY, Folder};

fn check(folder: &Folder, arguments: &[&str]) -> Value {
    serde_json::from_str(&folder.run(&[&["check", "case.toml", "--json"], arguments].concat()).succeeds().stdout)
        .unwrap()
}

#[test]
fn a_case_beyond_the_address_space_is_refused() {
    let folder = manufactured(3, SMOOTH);
    for size in ["mesh.box=[120, 120, 120]", "mesh.box=[24, 24, 24]", "mesh.box=[10, 10, 10]"] {
        let mut shell = Command::new("sh");
        shell.args(["-c", "ulimit -v 600000 && exec \"$@\"", "sh", BINARY, "run", "case.toml", "--threads", "2"]);
        shell.args(["--set", size, "--set", "discretization.m=4", "--set", "solver.share=false"]);
        folder.start(&mut shell).wait().fails(2, &["of memory", "is free"]);
    }
}

#[test]
fn check_counts_the_papers_unknowns_and_solves_nothing() {
    let folder = manufactured(3, SMOOTH);
    let published =
        [(16, [97_920, 38_880, 18_360]), (32, [760_320, 293_760, 132_192]), (64, [5_990_400, 2_280_960, 998_784])];
    for (edge, counts) in published {
        for (m, count) in [2, 4, 8].into_iter().zip(counts) {
            let (cubes, m) = (format!("mesh.box={:?}", [edge / m; 3]), format!("discretization.m={m}"));
            let found = check(&folder, &["--set", &cubes, "--set", &m, "--set", "equation.source=0", "--memory", "64"]);
            assert_eq!(found["macro_element_hdg"]["trace_unknowns"], count);
        }
    }
    let text = folder.run(&["check", "case.toml"]).succeeds().stdout;
    assert!(["xmin", "standard HDG", "step 4", "total"].iter().all(|word| text.contains(word)), "{text}");
    assert!(!folder.path("case.out").exists());
    folder.run(&["check", "case.toml", "--set", "equation.diffusivity=x - 1"]).fails(2, &["negative"]);
    folder
        .run(&["check", "case.toml", "--set", "time={ end = 1, step = 1, initial = 'log(x - 1)' }"])
        .fails(2, &["time.initial"]);
    folder.run(&["check", "case.toml", "--memory", "0.001"]).fails(2, &["What would make it fit"]);
}

#[test]
fn check_knows_the_memory_of_a_run() {
    let folder = manufactured(3, SMOOTH);
    let size = [
        "--set",
        "mesh.box=[6, 6, 6]",
        "--set",
        "discretization.m=4",
        "--set",
        "solver.share=false",
        "--set",
        "solver.tolerance=1e-6",
    ];
    let degree = ["--set", "mesh.box=[1, 1, 1]", "--set", "discretization={ m = 1, p = 8 }", "--threads", "6"];
    let floating = [
        "--set=mesh={ box = [16, 16, 16] }",
        "--set=discretization={ m = 1, p = 2 }",
        "--set=equation={ diffusivity = 1, source = 'x - 0.5' }",
        "--set=boundary=[{ diffusive_flux = 0 }]",
        "--set=solver.tolerance=1e-8",
        "--set=output.fields=false",
    ];
    for arguments in [&size[..], &degree, &floating] {
        let estimate = check(&folder, arguments)["bytes_per_node"].as_f64().unwrap();
        assert_near(estimate, folder.solve(arguments).succeeds().number("memory.peak_bytes"), 0.25);
    }
}

#[test]
fn check_partitions_for_a_cluster_and_labels_its_prediction() {
    let folder = manufactured(3, SMOOTH);
    let cluster =
        ["--set", "mesh.box=[6, 6, 6]", "--threads", "3", "--nodes", "4", "--synthetic", "package:2 core:4 pu:2"];
    let found = check(&folder, &cluster);
    assert_eq!([&found["layout"]["ranks"], &found["layout"]["actors"]], [8, 24]);
    assert_eq!(found["solver"]["kept_operators"], 8 * 6);
    assert!(found["layout"]["imbalance"].as_f64().unwrap() < 1.05);
    assert!(["queue", "shared_memory", "mpi"].iter().all(|link| found["layout"]["bytes"][link].as_u64() > Some(0)));
    let slow = check(&folder, &[&cluster[..], &["--latency", "10"]].concat());
    // A sum over four nodes takes two hops.
    assert!(slow["prediction"]["seconds"]["reductions"].as_f64() > Some(20.0));
    assert!(folder.run(&[&["check", "case.toml"], &cluster[..]].concat()).succeeds().stdout.contains("Prediction"));
    folder.run(&["check", "case.toml", "--synthetic", "lots of cores"]).fails(2, &["lots of cores"]);
}

/// With a latency of a second, the time is a count of messages, whatever this machine does.
#[test]
fn check_predicts_the_virtual_clock_beyond_its_rehearsal() {
    let folder = manufactured(3, SMOOTH);
    let transient = "time={ end = 1.2, step = 0.1, initial = 'u + x' }";
    for change in ["solver.tolerance=1e-12", transient] {
        let case = ["--set", "mesh.box=[6, 6, 6]", "--set", "solver.tolerance=1e-8", "--set", change, "--threads", "2"];
        let cluster = ["--nodes", "3", "--latency", "1", "--synthetic", "package:1 core:2 pu:1"];
        let predicted = check(&folder, &[&case[..], &cluster].concat())["prediction"].take();
        let pose = ["--set", "runtime.clock=virtual", "--set", "runtime.nodes=3", "--set", "runtime.latency=1"];
        let run = folder.solve(&[&case[..], &pose].concat()).succeeds();
        assert!(run.number("solver.total_iterations") > 20.0);
        assert_near(predicted["seconds"]["total"].as_f64().unwrap(), run.number("virtual.seconds"), 0.33);
    }
}

#[test]
fn check_rehearses_a_part_of_what_does_not_fit_here() {
    let folder = manufactured(3, SMOOTH);
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        "ulimit -d 500000 && exec \"$@\"",
        "sh",
        BINARY,
        "check",
        "case.toml",
        "--json",
        "--nodes",
        "12",
    ]);
    shell.args(["--synthetic", "package:1 core:1 pu:1", "--set", "solver.share=false", "--set", "discretization.m=4"]);
    shell.args(["--set", "mesh={ box = [5, 5, 5], refine = 1, refine_where = 'x + y < 0.8' }"]);
    let found: Value = serde_json::from_str(&folder.start(&mut shell).wait().succeeds().stdout).unwrap();
    assert!((1..12).contains(&found["prediction"]["rehearsed_actors"].as_u64().unwrap()), "{found}");
}

#[test]
fn tune_ranks_its_candidates_and_its_advice_runs() {
    let folder = manufactured(2, SMOOTH);
    let launcher = format!("{} -n {{ranks}}", crate::support::launcher().join(" "));
    let text = folder
        .run(&["tune", "case.toml", "--threads", "2", "--repeat", "1", "--launcher", &launcher])
        .succeeds()
        .stdout;
    assert!(["condensed", "assembled", "scatter", "1 × 1"].iter().all(|word| text.contains(word)), "{text}");
    assert!(!text.contains("failed"), "{text}");
    let advice = text.lines().last().unwrap().split_once("macrohdg run").unwrap().1.replace('\'', "");
    let tuned = folder.run(&[&["run"], &advice.split_whitespace().collect::<Vec<_>>()[..]].concat()).succeeds();
    assert_eq!(tuned.number("mesh.elements"), 48.0);
    let region = "region=[{ where = 'x < 0.5', diffusivity = 1 }]";
    let picky = folder.run(&["tune", "case.toml", "--repeat", "1", "--set", region]).succeeds();
    assert!(!picky.stderr.contains("mesh.box"), "{}", picky.stderr);
    folder.run(&["tune", "case.toml", "--set", "equation.diffusivity=x - 1"]).fails(2, &["negative"]);
}
