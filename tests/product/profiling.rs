//! `--trace`, `RUST_LOG` and `macrohdg profile`. Traces are read here as a viewer would, as plain JSON.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use crate::support::{Folder, command, python};

const CASE: &str = r#"
mesh.box = [12, 12]
discretization.m = 2
equation = { diffusivity = 0.1, velocity = [1, "x"], source = 1 }
boundary = [{ value = 0 }]
solver.operator = "factored"
output.fields = false
"#;

fn traced(ranks: usize, arguments: &[&str]) -> Folder {
    let folder = Folder::with_case(CASE);
    folder.solve_on(ranks, &[&["--trace", "trace.json"], arguments].concat()).succeeds();
    folder
}

fn events(folder: &Folder, kind: &str) -> Vec<Value> {
    let trace: Value = serde_json::from_str(&folder.read("trace.json")).unwrap();
    trace["traceEvents"].as_array().unwrap().iter().filter(|event| event["ph"] == kind).cloned().collect()
}

fn profile(folder: &Folder) -> Value {
    serde_json::from_str(&folder.run(&["profile", "trace.json", "--json"]).succeeds().stdout).unwrap()
}

/// In whole nanoseconds.
fn time(event: &Value, key: &str) -> i64 {
    (event[key].as_f64().unwrap() * 1e3).round() as i64
}

#[test]
fn the_spans_of_every_actor_nest_and_cover_the_method() {
    let mut tracks: BTreeMap<_, Vec<Value>> = BTreeMap::new();
    for span in events(&traced(1, &["--threads", "2"]), "X") {
        tracks.entry(span["tid"].as_u64()).or_default().push(span);
    }
    assert_eq!(tracks.len(), 3);
    for spans in tracks.values().skip(1) {
        let names: BTreeSet<_> = spans.iter().map(|span| span["name"].as_str().unwrap()).collect();
        for name in ["setup", "step1", "step2", "step3", "step4", "send", "reduce", "preconditioner", "recover"] {
            assert!(names.contains(name), "no {name} in {names:?}");
        }
        let mut open = Vec::new();
        for span in spans {
            let (start, end) = (time(span, "ts"), time(span, "ts") + time(span, "dur"));
            open.retain(|&outer_end| outer_end > start);
            assert!(open.iter().all(|&outer_end| end <= outer_end), "{span}");
            open.push(end);
        }
    }
}

#[test]
fn tracing_changes_no_bit_of_the_answer() {
    let folder = Folder::with_case(CASE);
    let [plain, traced] = [&[][..], &["--trace", "new/trace.json"]].map(|flag| folder.solve(flag).succeeds().report);
    assert_eq!(plain["solver"]["history"], traced["solver"]["history"]);
    assert!(folder.path("new/trace.json").exists());
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_share_one_file_and_one_clock() {
    const DELAY_NANOSECONDS: i64 = 2_000_000;
    let folder =
        traced(2, &["--threads", "2", "--set", "runtime.ranks_per_node=1", "--set", "runtime.link_delay=2e-3"]);
    let names: BTreeSet<_> = events(&folder, "M").iter().map(|event| event["args"]["name"].to_string()).collect();
    for name in ["rank 0", "rank 1", "actor 0", "actor 3"] {
        assert!(names.iter().any(|found| found.contains(name)), "no {name} in {names:?}");
    }
    let (starts, finishes) = (events(&folder, "s"), events(&folder, "f"));
    assert_eq!(starts.len(), finishes.len());
    let mut crossings = BTreeSet::new();
    for (start, finish) in starts.iter().zip(&finishes) {
        assert_eq!(start["id"], finish["id"]);
        let least = if start["pid"] == finish["pid"] { 0 } else { DELAY_NANOSECONDS };
        assert!(time(finish, "ts") - time(start, "ts") >= least, "{start} {finish}");
        crossings.insert([start, finish].map(|end| end["pid"].as_u64()));
    }
    assert_eq!(crossings.len(), 4);
    assert_eq!(profile(&folder)["ranks"], 2);
}

#[test]
fn a_profile_agrees_with_the_events_and_draws_them() {
    let folder = traced(1, &["--threads", "2"]);
    let (findings, spans) = (profile(&folder), events(&folder, "X"));
    let solves = spans.iter().filter(|span| span["name"] == "solve").map(|span| time(span, "dur") as f64 / 1e9);
    let solve = findings["phases"].as_array().unwrap().iter().find(|phase| phase["path"] == Value::from(["solve"]));
    assert!((solve.unwrap()["seconds"].as_f64().unwrap() - solves.sum::<f64>() / 2.0).abs() < 1e-8);
    let messages = findings["messages"].as_array().unwrap().iter().map(|phase| phase["count"].as_u64().unwrap());
    assert_eq!(messages.sum::<u64>() as usize, events(&folder, "f").len());

    let printed = folder.run(&["profile", "trace.json", "--svg", "picture.svg"]).succeeds().stdout;
    for words in ["1 rank, 2 actors", "solve", "POP efficiency", "Load-balance factor", "hidden", "What limits"] {
        assert!(printed.contains(words), "no {words:?} in:\n{printed}");
    }
    let read = "import xml.etree.ElementTree as xml; print(*xml.parse('picture.svg').getroot().itertext())";
    let labels = folder.start(python().args(["-c", read])).wait().succeeds().stdout;
    assert!(labels.contains("actor 1") && labels.contains("Close-up"), "{labels}");
}

const POSE: [&str; 4] =
    ["--set=runtime.clock=virtual", "--set=runtime.nodes=2", "--set=runtime.ranks=4", "--threads=2"];

#[test]
fn a_posed_cluster_is_predicted_and_its_critical_path_is_the_whole_run() {
    let folder = Folder::with_case(CASE);
    let run = folder.solve(&[&POSE[..], &["--set=runtime.latency=1", "--trace=trace.json"]].concat()).succeeds();
    assert!(
        run.stdout.contains("predicted") && run.stdout.contains("8 actors in 4 ranks on 2 nodes"),
        "{}",
        run.stdout
    );
    let (findings, number) = (profile(&folder), |value: &Value| value.as_f64().unwrap());
    assert_eq!((&findings["predicted"], &findings["ranks"]), (&true.into(), &4.into()));
    let path = &findings["critical_path"];
    assert!((number(&path["seconds"]) - number(&findings["seconds"]["total"])).abs() < 1e-6, "{path}");
    let solve =
        path["phases"].as_array().unwrap().iter().find(|phase| phase["path"] == Value::from(["solve"])).unwrap();
    // Each iteration has a reduction, which crosses the network.
    assert!(number(&solve["flight_seconds"]) >= number(&run.report["solver"]["iterations"]), "{solve}");
    assert!(number(&run.report["virtual"]["seconds"]) > number(&solve["seconds"]));
    let printed = folder.run(&["profile", "trace.json"]).succeeds().stdout;
    assert!(printed.contains("Critical path") && printed.contains("predictions"), "{printed}");
}

#[test]
fn a_pose_needs_the_virtual_clock_and_a_whole_number_of_ranks_on_a_node() {
    let folder = Folder::with_case(CASE);
    folder.solve(&POSE[1..]).fails(2, &["runtime.ranks", "virtual"]);
    for (setting, word) in [("ranks=3", "runtime.nodes"), ("threads=1024", "at most"), ("bandwidth=0", "bandwidth")] {
        let setting = format!("--set=runtime.{setting}");
        folder.solve(&[POSE[0], POSE[1], "--set=runtime.ranks=16", &setting]).fails(2, &[word]);
    }
}

#[test]
fn a_study_and_a_tuning_pose_and_say_that_they_predict() {
    let folder = Folder::with_case(CASE);
    let study =
        folder.run(&["study", "case.toml", POSE[0], "--threads=2", "--vary=runtime.ranks=1,3"]).succeeds().stdout;
    assert!(study.contains("speed-up") && study.contains("predictions"), "{study}");
    assert!(folder.path("case.out/study-virtual.seconds.svg").exists());
    let tuning = folder.run(&["tune", "case.toml", POSE[0], POSE[1], "--threads=2", "--repeat=1"]).succeeds().stdout;
    assert!(tuning.contains("2 × 1") && tuning.contains("for 2 nodes") && !tuning.contains("mpirun"), "{tuning}");
}

#[test]
fn a_run_that_fails_leaves_its_trace_and_a_bad_path_stops_it_early() {
    let folder = Folder::with_case(CASE);
    folder.solve(&["--trace", "."]).fails(2, &["--trace"]);
    folder.solve(&["--trace", "case.toml/trace.json"]).fails(1, &["case.toml"]);
    for precious in ["case.toml", "case.out/report.json"] {
        folder.solve(&["--trace", precious]).fails(2, &["would replace", precious]);
    }
    assert!(!folder.path("case.out").exists());
    folder.solve(&["--trace", "trace.json", "--set", "solver.max_iterations=1"]).fails(3, &["converge"]);
    assert_eq!(profile(&folder)["format"], 1);
    folder.solve(&["--trace", "trace.json"]).succeeds();
    folder.run(&["profile", "trace.json", "--svg", "case.toml"]).fails(2, &["would replace"]);
}

#[test]
fn what_is_no_trace_is_refused() {
    let folder = traced(1, &[]);
    let text = folder.read("trace.json");
    folder.write("cut.json", &text[..text.len() / 2]);
    folder.write("newer.json", text.replace(r#""format":1"#, r#""format":7"#));
    folder.write("empty.json", r#"{"traceEvents":[],"otherData":{"format":1,"tracks":[]}}"#);
    for (file, reason) in [
        ("absent.json", "cannot read"),
        ("cut.json", "line 1"),
        ("newer.json", "format is 7"),
        ("empty.json", "no actors"),
        ("case.out/report.json", "traceEvents"),
    ] {
        folder.run(&["profile", file]).fails(2, &[file, reason]);
    }
    folder.run(&["profile", "trace.json", "--svg", "./trace.json"]).fails(2, &["--svg"]);
    assert_eq!(folder.read("trace.json"), text);
}

#[test]
fn rust_log_filters_the_log_and_not_the_trace() {
    let folder = Folder::with_case(CASE);
    let log = |filter| {
        let arguments = ["run", "case.toml", "--trace", "trace.json"];
        folder.start(command(1).args(arguments).env("RUST_LOG", filter)).wait().succeeds().stderr
    };
    assert!(log("macrohdg_runtime=debug").contains("[rank 0] macrohdg_runtime"));
    assert!(!log("another_program=debug").contains("[rank 0]"));
    assert_eq!(log("off"), "");
    assert!(events(&folder, "X").iter().any(|span| span["name"] == "product"));
}
