//! Files that the first version of each format wrote still open whole.

use macrohdg::report::Report;
use serde_json::Value;

use crate::cases::assert_near;
use crate::support::{Finished, Folder, REPOSITORY};

/// A run of the first release, by its folder in `tests/data/format-1`.
struct Sample(&'static str);

/// It has SUPG, whose parameter has been corrected since. The others have none, so their values must still hold.
const WITH_SUPG: Sample = Sample(".");
const ON_RANKS: Sample = Sample("ranks");
const ADAPTIVE: Sample = Sample("adaptive");

impl Sample {
    fn file(&self, name: &str) -> Vec<u8> {
        std::fs::read(format!("{REPOSITORY}/tests/data/format-1/{}/{name}", self.0)).unwrap()
    }

    fn folder(&self) -> Folder {
        Folder::with_case(&String::from_utf8(self.file("case.toml")).unwrap())
    }

    fn report(&self) -> Value {
        serde_json::from_slice(&self.file("report.json")).unwrap()
    }

    fn number(&self, key: &str) -> f64 {
        self.report().pointer(&format!("/{}", key.replace('.', "/"))).and_then(Value::as_f64).unwrap()
    }

    /// Checks that the report is read with nothing lost, and that `new` has all its keys.
    fn assert_report_is_like(&self, new: &Finished) {
        let stored = self.report();
        let read = serde_json::to_value(serde_json::from_value::<Report>(stored.clone()).unwrap()).unwrap();
        for key in keys(&stored, "") {
            assert_eq!(read.pointer(&key), stored.pointer(&key), "{key}");
            assert!(new.report.pointer(&key).is_some(), "{key}");
        }
    }

    fn resume(&self, settings: &[&str]) -> Finished {
        let folder = self.folder();
        std::fs::create_dir_all(folder.path("case.out")).unwrap();
        folder.write("case.out/solution.checkpoint", self.file("solution.checkpoint"));
        let arguments: Vec<_> = settings.iter().flat_map(|setting| ["--set", setting]).chain(["--resume"]).collect();
        let resumed = folder.solve(&arguments).succeeds();
        assert!(resumed.stderr.contains("resuming"));
        resumed
    }

    /// Checks the actors' time and the bytes of all messages, and gives the profile.
    fn assert_trace_has(&self, seconds: f64, bytes: u64) -> Value {
        let folder = Folder::empty();
        folder.write("trace.json", self.file("trace.json"));
        let profile: Value =
            serde_json::from_str(&folder.run(&["profile", "trace.json", "--json"]).succeeds().stdout).unwrap();
        assert_near(profile["seconds"]["actors"].as_f64().unwrap(), seconds, 1e-9);
        let messages = profile["messages"].as_array().unwrap().iter();
        assert_eq!(messages.map(|phase| phase["bytes"].as_u64().unwrap()).sum::<u64>(), bytes);
        profile
    }
}

/// The JSON pointers to all plain values, with the first item standing for each list.
fn keys(value: &Value, path: &str) -> Vec<String> {
    match value {
        Value::Object(fields) => fields.iter().flat_map(|(key, item)| keys(item, &format!("{path}/{key}"))).collect(),
        Value::Array(items) => items.iter().take(1).flat_map(|item| keys(item, &format!("{path}/0"))).collect(),
        _ => vec![path.to_owned()],
    }
}

#[test]
fn a_report_is_read_and_a_new_one_has_all_its_keys() {
    WITH_SUPG.assert_report_is_like(&WITH_SUPG.folder().solve_with(&["equation.exact=x"]));
}

/// A first step that does not fit the boundary is damped today, so the transient one goes on from its checkpoint.
#[test]
fn reports_without_supg_keep_their_values_too() {
    let adaptive = ["error.l2", "error.flux_l2", "levels.1.estimate", "levels.2.l2_error", "levels.2.trace_dofs"];
    let runs = [ON_RANKS.resume(&["runtime.threads=3"]), ADAPTIVE.folder().solve_with(&[])];
    for ((sample, more), new) in [(ON_RANKS, &["time.steps"][..]), (ADAPTIVE, &adaptive)].into_iter().zip(runs) {
        sample.assert_report_is_like(&new);
        for key in ["probes.0.value", "solution.integral", "boundaries.0.flux"].iter().chain(more) {
            assert_near(new.number(key), sample.number(key), 1e-8);
        }
    }
}

/// Their states differ from today's by what the SUPG parameter and a damped start have changed, and later steps can only
/// damp that. A damped start leaves a difference that the flow carries past the probe, so there only its integral shrinks.
#[test]
fn checkpoints_resume_to_a_later_end() {
    for (sample, more) in [(WITH_SUPG, &["probes.0.value"][..]), (ON_RANKS, &[])] {
        let (later, folder) = (["time.end=0.4"], sample.folder());
        let (resumed, whole, same) = (sample.resume(&later), folder.solve_with(&later), folder.solve_with(&[]));
        for key in ["solution.integral", "time.steps"].iter().chain(more) {
            let changed = (same.number(key) - sample.number(key)).abs();
            assert!((resumed.number(key) - whole.number(key)).abs() <= changed, "{key}");
        }
    }
}

#[test]
fn a_trace_keeps_its_times_and_messages() {
    WITH_SUPG.assert_trace_has(0.057_367_021, 816);
    assert_eq!(ON_RANKS.assert_trace_has(0.010_098_697, 7168)["ranks"], 2);
}
