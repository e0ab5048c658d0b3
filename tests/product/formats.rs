//! Files that the first version of each format wrote still open whole.

use macrohdg::report::Report;
use serde_json::Value;

use crate::cases::assert_near;
use crate::support::Folder;

const CASE: &str = include_str!("../data/format-1/case.toml");
const REPORT: &str = include_str!("../data/format-1/report.json");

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
    let stored: Value = serde_json::from_str(REPORT).unwrap();
    let read = serde_json::to_value(serde_json::from_str::<Report>(REPORT).unwrap()).unwrap();
    let new = Folder::with_case(CASE).solve_with(&["equation.exact=x"]);
    for key in keys(&stored, "") {
        assert_eq!(read.pointer(&key), stored.pointer(&key), "{key}");
        assert!(new.report.pointer(&key).is_some(), "{key}");
    }
}

/// Its state differs from today's by what the SUPG parameter changed, and later steps can only damp that.
#[test]
fn a_checkpoint_resumes() {
    let (folder, later) = (Folder::with_case(CASE), ["--set", "time.end=0.4"]);
    std::fs::create_dir_all(folder.path("case.out")).unwrap();
    folder.write("case.out/solution.checkpoint", include_bytes!("../data/format-1/solution.checkpoint"));
    let resumed = folder.solve(&[&later[..], &["--resume"]].concat()).succeeds();
    assert!(resumed.stderr.contains("resuming"));
    let whole = Folder::with_case(CASE).solve(&later).succeeds();
    let (same, stored) = (Folder::with_case(CASE).solve_with(&[]), serde_json::from_str::<Value>(REPORT).unwrap());
    for key in ["probes.0.value", "solution.integral", "time.steps"] {
        let earlier = stored.pointer(&format!("/{}", key.replace('.', "/"))).and_then(Value::as_f64).unwrap();
        assert!((resumed.number(key) - whole.number(key)).abs() <= (same.number(key) - earlier).abs(), "{key}");
    }
}

#[test]
fn a_trace_keeps_its_times_and_messages() {
    let folder = Folder::empty();
    folder.write("trace.json", include_bytes!("../data/format-1/trace.json"));
    let profile: Value =
        serde_json::from_str(&folder.run(&["profile", "trace.json", "--json"]).succeeds().stdout).unwrap();
    assert_near(profile["seconds"]["actors"].as_f64().unwrap(), 0.057_367_021, 1e-9);
    let messages = profile["messages"].as_array().unwrap().iter();
    assert_eq!(messages.map(|phase| phase["bytes"].as_u64().unwrap()).sum::<u64>(), 816);
}
