//! Runs the manual's examples, taken from its pages.
//!
//! A block whose first line is a comment with a file's name is saved under that name, and a `sh` block is run. A case that
//! no command mentions is solved.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::{BINARY, Folder, REPOSITORY};

fn page(name: &str) -> String {
    std::fs::read_to_string(Path::new(REPOSITORY).join("docs").join(name)).unwrap()
}

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Does what the page says, in order, and returns the folder in which that happened.
fn follow(page: &str) -> Folder {
    let folder = Folder::empty();
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
    for (language, text) in blocks(page) {
        match language {
            "toml" | "geo" => {
                let name = text.lines().next().unwrap().trim_start_matches(['#', '/', ' ']);
                folder.write(name, text);
                if language == "toml" && !page.contains(&format!("macrohdg run {name}")) {
                    folder.run(&["run", name]).succeeds();
                }
            }
            "sh" => drop(folder.start(Command::new("sh").args(["-ec", text]).env("PATH", &path)).wait().succeeds()),
            other => assert_eq!(other, "text"),
        }
    }
    folder
}

fn number(folder: &Folder, out: &str, pointer: &str) -> f64 {
    let report: Value = serde_json::from_str(&folder.read(&format!("{out}/report.json"))).unwrap();
    report.pointer(pointer).and_then(Value::as_f64).unwrap()
}

#[test]
fn the_tutorial_finds_the_textbook_heat_loss() {
    let page = page("tutorial.md");
    let folder = follow(&page);
    let resistance = 1.0 / 12.5 + 1.2_f64.ln() / 45.0 + 2.0_f64.ln() / 0.04 + 1.0 / 0.6;
    let textbook = std::f64::consts::TAU * 130.0 / resistance;
    for loss in
        [textbook, number(&folder, "pipe.out", "/boundaries/1/flux"), -number(&folder, "cubic", "/boundaries/0/flux")]
    {
        assert!(page.contains(&format!("{loss:.2} W")), "{loss}");
    }
    assert!((number(&folder, "warming", "/boundaries/1/flux") / textbook - 1.0).abs() < 0.01);
    assert!(
        ["pipe.out/solution.vtu", "pipe.out/report.html", "warming/solution.pvd"]
            .iter()
            .all(|name| folder.path(name).exists())
    );
}

#[test]
fn the_case_reference_runs_and_shows_a_real_message() {
    let page = page("case.md");
    let folder = follow(&page);
    assert!((number(&folder, "channel.out", "/boundaries/1/flux") + 1.0).abs() < 1e-6);
    assert!(number(&folder, "verify.out", "/error/l2") < 1e-3);
    assert!((number(&folder, "pulse.out", "/solution/integral") / std::f64::consts::PI * 50.0 - 1.0).abs() < 1e-3);

    folder.write("channel.toml", folder.read("channel.toml").replace("diffusivity", "difusivity"));
    let (_, message) = blocks(&page).find(|&(language, _)| language == "text").unwrap();
    folder.run(&["run", "channel.toml"]).fails(2, &[message]);
}

#[test]
fn the_page_on_meshes_runs() {
    let folder = follow(&page("meshes.md"));
    assert!((number(&folder, "plate.out", "/mesh/measure") / (16.0 - std::f64::consts::PI) - 1.0).abs() < 1e-3);
    let [before, after] = ["plate.out", "cooling.out"].map(|out| number(&folder, out, "/solution/integral"));
    assert!(before < after && after < 2.0 * before, "{before} {after}");
}

#[test]
fn the_page_on_tuning_runs() {
    assert!(follow(&page("tuning.md")).path("duct.out/report.json").exists());
}

#[test]
fn the_study_finds_the_errors_that_its_page_shows() {
    let page = page("studies.md");
    let folder = follow(&page);
    for run in 1..=6 {
        let error = format!("{:.3e}", number(&folder, &format!("wave.out/study.runs/{run}"), "/error/l2"));
        assert!(page.contains(&error), "run {run} has the error {error}");
    }
}

#[cfg(feature = "hwloc")]
#[test]
fn the_page_on_clusters_shows_a_real_plan() {
    let page = page("clusters.md");
    let printed = follow(&page).run(&["topology", "--synthetic", "package:2 core:2 pu:2"]).succeeds().stdout;
    assert!(page.contains(&printed), "{printed}");
}

#[test]
fn the_page_on_the_virtual_clock_runs() {
    assert!(number(&follow(&page("virtual-clock.md")), "block.out", "/virtual/seconds") > 0.0);
}

#[test]
fn the_page_on_profiling_runs() {
    assert!(follow(&page("profiling.md")).path("cube.svg").exists());
}

#[test]
fn the_page_on_coupled_cases_melts_what_its_heat_can() {
    let folder = follow(&page("coupled.md"));
    assert!((number(&folder, "ice.out", "/budget/storage") - 5.0).abs() < 1e-4);
    assert!(number(&folder, "ice.out", "/solution/min") < 0.0 && number(&folder, "ice.out", "/solution/max") > 0.0);
}
