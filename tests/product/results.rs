//! What a run prints and leaves in its folder, also when things go wrong.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{BINARY, Finished, Folder, REPOSITORY};

const CASE: &str = r#"
mesh.box = [4, 4]
discretization = { m = 2, p = 2 }
equation = { diffusivity = 1, exact = "x + 2*y" }
output.probes = [[0.5, 0.25]]
boundary = [{ name = "<b>&\"", on = "xmin", value = "x + 2*y" }, { name = "rest", value = "x + 2*y" }]
"#;
const TRANSIENT: [&str; 4] = ["--set", "time={ end = 1, step = 0.25 }", "--set", "output.every=2"];
const TOO_FEW_ITERATIONS: [&str; 4] = ["--set", "solver.preconditioner=face", "--set", "solver.max_iterations=2"];

/// Every file under a folder, by its relative path.
fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if path.is_dir() {
            files.extend(contents(&path).into_iter().map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)));
        } else {
            files.insert(name.to_owned(), fs::read(&path).unwrap());
        }
    }
    files
}

fn names(folder: &Folder) -> Vec<String> {
    contents(&folder.path("case.out")).into_keys().collect()
}

#[test]
fn the_summary_and_the_report_hold_the_answer() {
    let run = Folder::with_case(CASE).solve(&["--set", "solver.tolerance=1e-12"]).succeeds();
    assert_eq!(run.report["format"], 1);
    assert!((run.number("probes.0.value") - 1.0).abs() < 1e-9 && (run.number("boundaries.0.flux") - 1.0).abs() < 1e-9);
    for line in ["32 macro-elements, 128 elements", "(0.5, 0.25)   1\n", "outflow -1 ", "case.out: report.html"] {
        assert!(run.stdout.contains(line), "no {line:?} in:\n{}", run.stdout);
    }
    assert!(run.stderr.contains("solving\n") && !run.stderr.contains(['\r', '\x1b']), "{:?}", run.stderr);
}

#[test]
fn the_manual_names_every_key_of_the_report() {
    let manual = fs::read_to_string(format!("{REPOSITORY}/docs/results.md")).unwrap();
    let folder = Folder::with_case(CASE);
    for kind in [&["--set", "adapt.levels=1"], &TRANSIENT[..]] {
        folder.solve(kind).succeeds();
        let report = folder.read("case.out/report.json");
        for (key, _) in report.lines().filter_map(|line| line.trim().strip_prefix('"')?.split_once("\": ")) {
            let forms = [
                format!("`{key}`"),
                format!("`{key}."),
                format!("`{key}["),
                format!(".{key}`"),
                format!(".{key}."),
                format!(".{key}["),
            ];
            assert!(forms.iter().any(|form| manual.contains(form)), "docs/results.md does not explain `{key}`");
        }
    }
}

#[test]
fn a_quiet_run_prints_nothing() {
    let run = Folder::with_case(CASE).solve(&["--quiet", "--threads", "1"]).succeeds();
    assert_eq!(run.stdout + &run.stderr, "");
}

#[test]
fn a_solve_that_does_not_converge_says_what_to_try_and_leaves_its_report() {
    let folder = Folder::with_case(CASE);
    let run = folder.solve(&TOO_FEW_ITERATIONS).fails(3, &["did not converge", "--set solver.max_iterations="]);
    assert_eq!(run.report["solver"]["converged"], false);
    assert!(folder.read("case.out/report.html").contains("Not converged"));
}

#[cfg(feature = "mpi")]
#[test]
fn under_a_launcher_each_message_appears_once() {
    let folder = Folder::with_case(CASE);
    let failures: [(&[&str], _, _); 4] = [
        (&TOO_FEW_ITERATIONS, 3, "did not converge"),
        (&["--set", "discretization.p=0"], 2, "error:"),
        (&["--no-such-option"], 2, "error:"),
        (&["--out", "case.toml/out"], 1, "error:"),
    ];
    for (arguments, status, message) in failures {
        let run = folder.solve_on(3, arguments).fails(status, &[]);
        assert_eq!(run.stderr.matches(message).count(), 1, "{}", run.stderr);
    }
    assert_eq!(folder.solve_on(3, &[]).succeeds().stdout.matches("converged").count(), 1);
}

#[test]
fn the_page_stands_alone_and_names_stay_text() {
    let folder = Folder::empty();
    folder.write("<u>&.toml", CASE);
    folder.run(&[&["run", "<u>&.toml"], &TRANSIENT[..]].concat()).succeeds();
    let page = folder.read("<u>&.out/report.html");
    assert!(page.contains("<h1>&lt;u&gt;&amp;</h1>") && page.contains("<td>&lt;b&gt;&amp;&quot;</td>"));
    assert!(page.contains("&lt;b&gt;&amp;&quot;</text>"));
    assert!(!page.contains("<u>") && !page.contains("<b>&") && !page.contains("<script") && !page.contains("src="));
    assert_eq!(page.matches("href=").count(), page.matches("href=\"data:image/png").count());
    assert!(folder.read("<u>&.out/history.csv").contains(",\"flux_<b>&\"\"\",flux_rest\n"));
}

/// The pictures of the solution, which come before those of the partition.
fn pictures(folder: &Folder, count: usize) -> Vec<String> {
    let page = folder.read("case.out/report.html");
    page.split("base64,").skip(1).take(count).map(|rest| rest.split('"').next().unwrap().to_owned()).collect()
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_draw_the_same_pictures_as_threads() {
    let folder = Folder::with_case(CASE);
    let solid = ["--set", "mesh.box=[2, 2, 2]", "--set", "output.probes=[]", "--set", "solver.tolerance=1e-13"];
    // Irrational slopes keep the edges of the colour bands off the pixels' centres.
    let values = ["--set", "boundary.0.value=pi*x + y - sqrt(2)*z", "--set", "boundary.1.value=pi*x + y - sqrt(2)*z"];
    let [threads, ranks] = [(1, "2"), (2, "1")].map(|(ranks, threads)| {
        folder.solve_on(ranks, &[&solid[..], &values, &["--threads", threads]].concat()).succeeds();
        pictures(&folder, 2)
    });
    assert!(threads.len() == 2 && threads[0] != threads[1] && threads == ranks);
}

#[test]
fn the_page_stays_small_on_a_fine_mesh() {
    let folder = Folder::with_case(CASE);
    folder.solve(&["--set", "mesh.box=[160, 160]", "--set", "discretization={ m = 1, p = 1 }"]).succeeds();
    assert_eq!(pictures(&folder, 9).len(), 2);
    assert!(folder.read("case.out/report.html").len() < 2_000_000);
}

#[test]
fn a_run_replaces_all_earlier_results_and_nothing_else() {
    let folder = Folder::with_case(CASE);
    folder.solve(&[]).succeeds();
    folder.write("case.out/notes.txt", "mine");
    folder.write("case.out/.solution.vtu.1.partial", "left by a killed run");
    assert!(folder.path("case.out/solution.vtu").exists());

    folder.solve(&[&TRANSIENT[..], &["--set", "output.every=1"]].concat()).succeeds();
    folder.solve(&TRANSIENT).succeeds();
    let mut found = names(&folder);
    found.retain(|name| name != "solution.checkpoint");
    let steps = [0, 2, 4].map(|step| format!("solution.steps/step-00000{step}.vtu"));
    assert_eq!(found[..5], ["history.csv", "notes.txt", "report.html", "report.json", "solution.pvd"]);
    assert_eq!(found[5..], steps);

    if cfg!(feature = "mpi") {
        folder.solve_on(3, &[]).succeeds();
        folder.solve_on(2, &[]).succeeds();
        assert_eq!(names(&folder)[3..], ["solution.pieces/rank-0.vtu", "solution.pieces/rank-1.vtu", "solution.pvtu"]);
    }
    folder.solve(&["--set", "output.fields=false"]).succeeds();
    assert_eq!(names(&folder), ["notes.txt", "report.json"]);
}

#[test]
fn a_run_that_fails_early_leaves_the_earlier_results_and_says_whose_they_are() {
    for kind in [&[], &TRANSIENT[..]] {
        let folder = Folder::with_case(CASE);
        folder.solve(kind).succeeds();
        let earlier = contents(&folder.path("case.out"));
        let negative = [kind, &["--set", "equation.diffusivity=abs(x - 0.5) - 0.1"]].concat();
        folder.solve(&negative).fails(2, &["diffusivity", "case.out are those of an earlier run"]);
        assert!(contents(&folder.path("case.out")) == earlier);
    }
}

#[test]
fn a_folder_that_cannot_be_written_is_found_before_the_solve() {
    let folder = Folder::with_case(CASE);
    // Not even the superuser may write to either.
    for out in ["case.toml", "/proc/self"] {
        let run = folder.solve(&["--out", out]).fails(1, &["cannot", out]);
        assert!(!run.stderr.contains("setting up"), "{}", run.stderr);
    }
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_that_see_different_folders_are_found_before_the_solve() {
    let (folder, launcher) = (Folder::with_case(CASE), crate::support::launcher());
    let rank = |out| ["-n", "1", BINARY, "run", "case.toml", "--out", out];
    let mut run = Command::new(&launcher[0]);
    run.args(&launcher[1..]).args(rank("here")).arg(":").args(rank("there"));
    let run = folder.start(&mut run).wait().fails(1, &["not the same folder for all ranks"]);
    assert!(!run.stderr.contains("setting up") && contents(&folder.path("here")).is_empty());
}

#[test]
fn a_second_run_keeps_out_of_a_folder_in_use() {
    let folder = Folder::with_case(CASE);
    fs::create_dir(folder.path("case.out")).unwrap();
    let first_run = fs::File::create(folder.path("case.out/.lock")).unwrap();
    first_run.lock().unwrap();
    folder.solve(&[]).fails(1, &["another run is writing to case.out"]);

    // A run that is killed leaves the file, but not the lock.
    drop(first_run);
    folder.solve(&[]).succeeds();
    assert!(!folder.path("case.out/.lock").exists());
}

/// Solves the case on a small disk of its own and copies the results to `before`. Then runs `script` there, and
/// copies them to `after`. Gives `None` without the right to mount, which a namespace confines to this process.
fn on_small_disk(folder: &Folder, script: &str) -> Option<Finished> {
    let shell = |script: &str| {
        let mounted = format!("mkdir -p disk && mount -t tmpfs -o size=600k none disk && {script}");
        let arguments = ["--map-root-user", "--mount", "sh", "-c", &mounted, BINARY];
        folder.start(Command::new("unshare").args(arguments)).wait()
    };
    if shell("true").status != Some(0) {
        eprintln!("skipped: this user may not mount a tmpfs");
        return None;
    }
    Some(shell(&format!(
        "solve() {{ \"$0\" run case.toml --out disk/out \"$@\"; }} && solve --quiet && cp -r disk/out before && \
         {{ {script}; status=$?; cp -r disk/out after; exit $status; }}"
    )))
}

#[test]
fn a_full_disk_is_found_before_the_solve_and_earlier_results_survive() {
    let scripts = [
        ("cat /dev/zero > disk/filler 2> /dev/null; solve", "the disk is full"),
        ("solve --set mesh.box=[128,128]", "the disk is too full"),
        ("mount -o remount,ro,bind disk; solve", "read-only"),
    ];
    for (script, message) in scripts {
        let folder = Folder::with_case(CASE);
        let Some(run) = on_small_disk(&folder, script) else { return };
        assert!(!run.fails(1, &[message]).stderr.contains("setting up"));
        assert!(contents(&folder.path("before")) == contents(&folder.path("after")));
    }
}

#[test]
fn a_disk_that_fills_after_the_solve_costs_neither_the_summary_nor_earlier_results() {
    let folder = Folder::with_case(CASE);
    let Some(run) = on_small_disk(&folder, "solve --set mesh.box=[40,40] --set 'equation.source=sin(9*x)'") else {
        return;
    };
    assert!(
        run.fails(1, &["warning: the disk may fill up", "the disk is full", "earlier run"])
            .stdout
            .contains("converged")
    );
    assert!(contents(&folder.path("before")) == contents(&folder.path("after")));
}
