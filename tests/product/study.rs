//! `macrohdg study`: its rates against known orders, and what it keeps when runs fail.

use std::collections::HashMap;

use crate::support::{Finished, Folder, python};

const CASE: &str = r#"
define.u = "exp(x) * sin(2*y)"
mesh.box = [4, 4]
discretization = { m = 2, p = 1 }
solver.tolerance = 1e-12
runtime.threads = 1
equation = { diffusivity = 1, exact = "u", source = "manufactured" }
boundary = [{ value = "u" }]
"#;

type Row = HashMap<String, String>;

fn study(folder: &Folder, line: &str, more: &[&str]) -> Finished {
    folder.run(&[&["study", "case.toml"], &line.split(' ').collect::<Vec<_>>()[..], more].concat())
}

/// What an independent program makes of a file.
fn read_with_python<T: serde::de::DeserializeOwned>(folder: &Folder, expression: &str) -> T {
    let script = format!("import csv, json, xml.etree.ElementTree as xml; print(json.dumps({expression}))");
    serde_json::from_str(&folder.start(python().args(["-c", &script])).wait().succeeds().stdout).unwrap()
}

fn rows(folder: &Folder) -> Vec<Row> {
    read_with_python(folder, "list(csv.DictReader(open('case.out/study.csv')))")
}

fn plot_texts(folder: &Folder, key: &str) -> Vec<String> {
    read_with_python(folder, &format!("list(xml.parse('case.out/study-{key}.svg').getroot().itertext())"))
}

fn column<'a>(rows: &'a [Row], key: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row[key].as_str()).collect()
}

#[track_caller]
fn assert_near(row: &Row, key: &str, expected: f64, tolerance: f64) {
    assert!((number(row, key) - expected).abs() <= tolerance, "{key} is {}, not {expected}", row[key]);
}

fn number(row: &Row, key: &str) -> f64 {
    row[key].parse().unwrap()
}

#[test]
fn errors_fall_with_order_p_plus_one() {
    let folder = Folder::with_case(CASE);
    let run = study(&folder, "--vary mesh.box=[4,4],[8,8],[12,12] --vary discretization.p=1,2", &[]).succeeds();
    let rows = rows(&folder);
    assert_eq!(column(&rows, "mesh.box")[1..3], ["[4,4]", "[8,8]"]);
    assert_eq!(column(&rows, "order.error.l2")[..2], ["", ""]);
    assert_near(&rows[4], "order.error.l2", 2.0, 0.2);
    assert_near(&rows[5], "order.error.l2", 3.0, 0.2);
    assert!(run.stdout.contains(&format!("  {:.2}  ", number(&rows[5], "order.error.l2"))), "{}", run.stdout);
    assert!(!rows[0].contains_key("speedup") && !run.stdout.contains("speed-up"));
    let texts = plot_texts(&folder, "error.l2");
    assert!(["p = 1", "p = 2", "element size h"].iter().all(|&text| texts.contains(&text.into())), "{texts:?}");
}

#[test]
fn the_order_in_time_needs_no_exact_solution() {
    let folder = Folder::with_case(
        "mesh.box = [1, 1]\nequation = { diffusivity = 1, reaction = 1 }\nboundary = [{ total_flux = 0 }]\n\
         time = { end = 1, step = 1, initial = 1 }\nsolver.tolerance = 1e-13\noutput.probes = [[0.3, 0.4]]\n",
    );
    study(&folder, "--vary time.order=1,2,3 --vary time.step=0.05,0.04,0.02 --show probes.0.value", &[]).succeeds();
    for (order, runs) in (1..).zip(rows(&folder).chunks(3)) {
        assert_near(&runs[2], "order.probes.0.value", f64::from(order), 0.1);
        assert_near(&runs[2], "order.solution.integral", f64::from(order), 0.1);
    }
    assert!(plot_texts(&folder, "probes.0.value").contains(&"time step".into()));
}

#[test]
fn keys_in_step_keep_the_elements_and_so_have_no_order() {
    let folder = Folder::with_case(CASE);
    let run = study(&folder, "--vary discretization.m=1,2,4 --with mesh.box=[4,4],[2,2],[1,1]", &[]).succeeds();
    let rows = rows(&folder);
    assert_eq!(column(&rows, "mesh.elements"), ["32"; 3]);
    assert_eq!(column(&rows, "mesh.macro_elements"), ["32", "8", "2"]);
    assert!(!rows[0].contains_key("order.error.l2") && !run.stdout.contains("order"));
}

fn scales_to_two_actors(folder: &Folder) {
    let rows = rows(folder);
    assert_eq!(column(&rows, "runtime.actors"), ["1", "2"]);
    let speedup = number(&rows[0], "seconds.total") / number(&rows[1], "seconds.total");
    assert_near(&rows[1], "speedup", speedup, 1e-12 * speedup);
    assert_near(&rows[1], "efficiency", speedup / 2.0, 1e-12 * speedup);
    assert!(plot_texts(folder, "speedup").contains(&"ideal".into()));
}

#[test]
fn threads_give_speedups() {
    let folder = Folder::with_case(CASE);
    let run = study(&folder, "--vary runtime.threads=1,2 --threads 3 --repeat 2", &[]).succeeds();
    assert!(run.stdout.contains("efficiency") && run.stdout.contains("100%"), "{}", run.stdout);
    scales_to_two_actors(&folder);
}

#[cfg(feature = "mpi")]
#[test]
fn a_study_launches_ranks_and_refuses_to_be_launched() {
    let folder = Folder::with_case(CASE);
    let launcher = format!("{} -n {{ranks}}", crate::support::launcher().join(" "));
    study(&folder, "--vary runtime.ranks=1,2 --launcher", &[&launcher]).succeeds();
    assert_eq!(column(&rows(&folder), "report.runtime.ranks"), ["1", "2"]);
    scales_to_two_actors(&folder);

    let mut launched = crate::support::command(2);
    let run = folder.start(launched.args(["study", "case.toml", "--vary", "discretization.p=1"])).wait();
    assert_eq!(run.fails(2, &[]).stderr.matches("--launcher").count(), 1);
}

#[test]
fn failed_runs_lose_no_others() {
    let folder = Folder::with_case(CASE);
    let line = "--vary mesh.box=[2,2],[3,3],[0,0],[5,5],[8,8] --with solver.max_iterations=900,1,900,900,900 \
                --with equation.diffusivity=1,1,1,x-0.5,1 --set solver.preconditioner=face";
    let run = study(&folder, line, &[]).fails(3, &["3 of 5 runs", "did not converge", "diffusivity"]);
    assert!(run.stdout.contains("NOT CONVERGED"));
    let rows = rows(&folder);
    assert_eq!(column(&rows, "status"), ["solved", "not converged", "refused", "refused", "solved"]);
    assert_eq!(
        column(&rows, "message").iter().map(|text| text.is_empty()).collect::<Vec<_>>(),
        [true, false, false, false, true]
    );
    assert_near(&rows[4], "order.error.l2", 2.0, 0.3);
    assert_eq!(folder.read("case.out/study-error.l2.svg").matches("<circle").count(), 2);
}

#[test]
fn a_run_that_is_killed_loses_no_others() {
    let folder = Folder::with_case(CASE);
    folder.write("launch.sh", "case \"$*\" in *p=2*) kill -KILL $$ ;; esac; exec \"$@\"\n");
    study(&folder, "--vary discretization.p=1,2,3 --launcher", &["sh launch.sh"]).fails(1, &["SIGKILL"]);
    assert_eq!(column(&rows(&folder), "status"), ["solved", "failed", "solved"]);
}

#[test]
fn text_stays_text() {
    let folder = Folder::with_case(CASE);
    let (sources, names) = ("equation.source=-x,if(x<y && y>0, 1, 0)", r#"boundary.0.name==a,'<b>"&'"#);
    study(&folder, "--quiet", &["--vary", names, "--vary", sources]).succeeds();
    let rows = rows(&folder);
    assert_eq!(column(&rows, "equation.source")[..2], ["'-x", "if(x<y && y>0, 1, 0)"]);
    assert_eq!(column(&rows, "boundaries.0.name")[1..3], ["'=a", "<b>\"&"]);
    let texts = plot_texts(&folder, "error.l2");
    assert!(["name = '<b>\"&'", "if(x<y && y>0, 1, 0)"].iter().all(|&text| texts.contains(&text.into())), "{texts:?}");
}

#[test]
fn a_study_replaces_an_earlier_one_unless_it_cannot_start() {
    let folder = Folder::with_case(CASE);
    folder.solve(&[]).succeeds();
    study(&folder, "--vary discretization.p=1,2 --show balance --show balanse", &[])
        .fails(0, &["did you mean `balance`"]);
    study(&folder, "--vary discretization.q=1,2", &[]).fails(2, &["discretization.q: unknown key"]);
    study(&folder, "--vary runtime.ranks=1,2 --launcher mpirun", &[]).fails(2, &["{ranks}"]);
    study(&folder, "--vary region.nowhere.diffusivity=1,2", &[]).fails(2, &["nowhere", "an earlier study"]);
    let exists = |name: &str| folder.path("case.out").join(name).exists();
    assert!(exists("study-balance.svg") && exists("study.runs/2/report.json") && !exists("study.runs/2/solution.vtu"));

    study(&folder, "--vary boundary.all.value=3 --set output.fields=true --show boundaries.all.flux", &[]).succeeds();
    assert!(exists("study-boundaries.0.flux.svg"));
    assert!(!exists("study-balance.svg") && !exists("study.runs/2") && exists("study.runs/1/solution.vtu"));
    assert!(exists("report.json") && rows(&folder).len() == 1);
}
