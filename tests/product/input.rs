//! Input as people make it, bad input, and `macrohdg init`.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{BINARY, Folder, REPOSITORY};

/// Conduction along a rod of radius 1 and length 2, whose flux is π.
const ROD: &str = "\
# 20 °C
[mesh]
file = 'rod.msh'
[discretization]
m = 1
[[region]]
on = 'Tige Entière'
diffusivity = 2
[[boundary]]
on = 'bottom'
value = 1
[[boundary]]
on = 'top'
value = 0
[[boundary]]
diffusive_flux = 0
";

fn sample(name: &str) -> Vec<u8> {
    fs::read(Path::new(REPOSITORY).join("tests/data/mesh").join(name)).unwrap()
}

fn rod() -> Folder {
    let folder = Folder::with_case(ROD);
    folder.write("rod.msh", sample("rod_v41_text.msh"));
    folder
}

#[test]
fn every_encoding_gives_the_same_result() {
    let folder = rod();
    let flux = || folder.solve(&["--threads", "1"]).succeeds().number("boundaries.1.flux");
    let clean = flux();
    assert!((clean / std::f64::consts::PI - 1.0).abs() < 5e-3, "{clean}");
    let windows = ROD.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [marked.into_bytes(), wide, windows.chars().map(|letter| letter as u8).collect()] {
        folder.write("case.toml", bytes);
        assert_eq!(flux(), clean);
    }
}

#[test]
fn a_wrong_kind_of_file_is_named() {
    let folder = rod();
    folder.write("rod.msh.gz", b"\x1f\x8b\x08");
    folder.write("pointer.msh", "version https://git-lfs.github.com/spec/v1\n");
    folder.write("rod.geo", sample("rod.geo"));
    folder.write("short.msh", &sample("rod_v41_binary.msh")[..9000]);
    for (mesh, cause) in [
        ("rod.msh.gz", "unpack"),
        ("pointer.msh", "git lfs pull"),
        ("rod.geo", "not a Gmsh mesh"),
        ("short.msh", "ends inside"),
        ("absent.msh", "No such file"),
        ("/dev/null", "a device"),
        (".", "directory"),
    ] {
        folder.solve(&["--set", &format!("mesh.file={mesh}")]).fails(2, &[mesh, cause]);
        assert_eq!(folder.run(&["init", mesh]).fails(2, &[mesh, cause]).stdout, "");
    }
    folder.run(&["run", "rod.msh"]).fails(2, &["macrohdg init rod.msh"]);
    folder.run(&["run", "absent.toml"]).fails(2, &["absent.toml"]);
}

#[test]
fn a_fault_that_shows_only_where_it_is_sampled_names_its_key() {
    let folder = rod();
    for (key, value) in [
        ("region.0.source", "if(z > 1.5, log(-z), 0)"),
        ("region.0.diffusivity", "1.5 - z"),
        ("region.0.diffusivity", "[[1, 2, 0], [2, 1, 0], [0, 0, 1]]"),
        ("region.0.velocity", "[0, 'sqrt(x)', 0]"),
        ("boundary.top.value", "1 / floor(abs(x))"),
    ] {
        folder.solve(&["--set", &format!("{key}={value}")]).fails(2, &[key]);
    }
}

#[test]
fn a_field_must_cover_the_mesh() {
    let folder = rod();
    folder.write("row.vtu", sample("row_text.vtu"));
    folder
        .solve(&["--set", "region.0.velocity={ file = 'row.vtu', field = 'U' }"])
        .fails(2, &["row.vtu", "far outside"]);
    let flat = format!("region.0.velocity={{ file = '{REPOSITORY}/configs/fields/mixer_flow.vtu', field = 'U' }}");
    folder.solve(&["--set", &flat]).fails(2, &["region.0.velocity", "no volume cells"]);
}

#[cfg(feature = "mpi")]
#[test]
fn several_ranks_give_one_message() {
    for set in ["boundary.0.on=botom", "region.0.source=if(z > 1.9, log(-z), 0)"] {
        let stderr = rod().solve_on(3, &["--set", set]).fails(2, &[set]).stderr;
        assert_eq!(stderr.matches("error:").count(), 1, "{stderr}");
    }
}

#[test]
fn init_prints_cases_that_run_as_they_are() {
    let folder = rod();
    folder.write("case.toml", folder.run(&["init"]).succeeds().stdout);
    // The peak of −Δu = 1 on the unit square, from its Fourier series.
    assert!((folder.solve(&[]).succeeds().number("solution.max") - 0.073_671_353).abs() < 1e-6);

    fs::create_dir(folder.path("my parts")).unwrap();
    folder.write("my parts/\"tige\" é.msh", sample("rod_v22_binary.msh"));
    for case in ["case.toml", "my parts/case.toml"] {
        let script = "\"$0\" init 'my parts'/*.msh > \"$1\" && \"$0\" run \"$1\"";
        let run = folder.start(Command::new("sh").args(["-c", script, BINARY, case])).wait().succeeds();
        let outflow: f64 = (0..3).map(|entry| run.number(&format!("boundaries.{entry}.flux"))).sum();
        assert!((outflow / run.number("mesh.measure") - 1.0).abs() < 1e-6);
        assert!(folder.read(case).contains("on = \"lower half\"") && !folder.read(case).contains("file = \"/"));
    }
}

#[test]
fn the_comments_that_init_prints_can_be_taken_up() {
    let folder = Folder::empty();
    let text = folder.run(&["init"]).succeeds().stdout;
    let is_setting = |line: &&str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let lines: Vec<_> = text.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line)).collect();
    // A case is either transient or adaptive, an axis has no condition, and the probe is in the unscaled mesh.
    let kept = lines
        .into_iter()
        .filter(|line| !["[adapt]", "levels", "scale", "axisym"].iter().any(|key| line.starts_with(key)));
    folder.write("case.toml", kept.collect::<Vec<_>>().join("\n"));
    assert_eq!(folder.solve(&["--set", "discretization.m=1"]).succeeds().number("time.steps"), 100.0);
}
