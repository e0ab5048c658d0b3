//! Case files as people write them. `PROPTEST_CASES` asks for a longer run of the random tests.

use std::path::{Path, PathBuf};

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::selection::Centroids;
use super::*;
use crate::mesh::Mesh;
use crate::{ErrorKind, Result};

const PLAIN: &str = r#"[mesh]
box = [2, 2]

[equation]
diffusivity = 1

[[boundary]]
on = "xmin"
value = 1

[[boundary]]
diffusive_flux = 0
"#;

const FULL: &str = r#"format = 1
[define]
k = 0.5
u = "sin(x) * exp(-k*t) + y^2"
[mesh]
box = [2, 3]
lower = [-1, 0]
upper = [1, "2*pi"]
scale = 0.5
refine = 1
refine_where = "x < 0"
periodic = [["ymin", "ymax"]]
[discretization]
m = 3
p = 4
flux = "continuous"
supg = false
[equation]
diffusivity = [["k", 0.1], [0.1, 2]]
velocity = [1, "x"]
source = "manufactured"
exact = "u"
form = "advective"
[[region]]
where = "y > 2"
capacity = 2
[[boundary]]
name = "left"
on = ["xmin"]
total_flux = "u * nx"
[[boundary]]
transfer = 3
ambient = "u"
[solver]
tolerance = 1e-6
preconditioner = "sweep"
[runtime]
placement = [0, 1]
[time]
end = 1.0
step = 0.25
[output]
probes = [[0.1, 0.2]]
every = 2
"#;

fn samples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/mesh")
}

fn model(text: &str, overrides: &[&str]) -> Result<Model> {
    let overrides: Vec<_> = overrides.iter().map(|&text| text.to_owned()).collect();
    let case = std::sync::Arc::new(Case::parse(text, "case.toml", &samples(), &overrides)?);
    crate::mesh::tests::alone(|actor| Model::new(actor, case.clone()))
}

fn load(text: &str, overrides: &[&str]) -> Result<Problem> {
    Ok(model(text, overrides)?.problems.remove(0))
}

#[track_caller]
fn refused(text: &str, overrides: &[&str], words: &str) -> String {
    let Err(error) = load(text, overrides) else { panic!("{overrides:?} passed with\n{text}") };
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "no {words:?} in {error}");
    error.to_string()
}

fn faces_per_entry(problem: &Problem) -> Vec<(&str, usize)> {
    let mesh = &problem.mesh;
    let count = |label| mesh.boundary_faces().filter(|&face| mesh.face_label(face) == label).count();
    problem.physics.boundaries.iter().enumerate().map(|(label, entry)| (entry.name.as_str(), count(label))).collect()
}

#[test]
fn every_table_reaches_the_problem() {
    let Model { case, problems, probes, .. } = model(FULL, &[]).unwrap();
    let Problem { mesh, materials, physics, .. } = &problems[0];
    assert_eq!(case.discretization, Discretization { m: 3, p: 4, flux: Flux::Continuous, supg: false });
    let solver = SolverSettings {
        tolerance: 1e-6,
        preconditioner: Some(&crate::solver::preconditioner::sweep::KIND),
        ..Default::default()
    };
    assert_eq!((case.solver, physics.form, case.time.as_ref().unwrap().step), (solver, Form::Advective, 0.25));
    assert_eq!((mesh.cell_count(), mesh.bounds()), (30, [[-0.5, 0.0, 0.0], [0.5, std::f64::consts::PI, 0.0]]));
    assert!(mesh.cells().all(|cell| (mesh.cell_label(cell) == 0) == (mesh.map(cell).centroid()[1] > 2.0)));
    assert!(materials.iter().map(|material| material.capacity.expr.as_constant()).eq([Some(2.0), Some(1.0)]));
    assert!(matches!(physics.boundaries[1].condition, Condition::Transfer { .. }));
    assert_eq!(probes, [[0.1, 0.2, 0.0]]);
}

#[test]
fn a_manufactured_source_matches_one_derived_by_hand() {
    let equation = r#"equation={ diffusivity = [["1 + x", "y"], ["y", 2]], velocity = ["x", 1], reaction = 3,
        capacity = 4, exact = "x^2*y + t", source = "Manufactured" }"#;
    for (form, compression) in [("conservative", 1.0), ("advective", 0.0)] {
        let overrides = [equation, "time={end=1,step=1}", &format!("equation.form={form}")];
        let Problem { mesh, materials, .. } = load(PLAIN, &overrides).unwrap();
        let sources = Centroids::cells(&mesh, mesh.cells()).sample(&materials[0].source.expr).unwrap();
        for (cell, source) in mesh.cells().zip(sources) {
            let [x, y, _] = mesh.map(cell).centroid();
            let expected = 4.0 + (5.0 + compression) * x * x * y + x * x - 2.0 * y - 10.0 * x * y;
            assert!((source - expected).abs() < 1e-13, "{form}: {source} for {expected}");
        }
    }
}

#[test]
fn an_error_points_at_the_line_or_the_argument() {
    assert_eq!(
        refused(&PLAIN.replace("value = 1", "value = \"2*widht\"\n[define]\nwidth = 1"), &[], ""),
        "boundary.xmin.value: unknown name `widht`; did you mean `width`?\n  \
         --> case.toml:9:12\n  \
         9 | value = \"2*widht\"\n    \
           |            ^^^^^"
    );
    assert_eq!(
        refused(PLAIN, &["discretization.p=0"], ""),
        "discretization.p: must be from 1 to 8, not 0\n  --set discretization.p=0\n                         ^"
    );
}

#[test]
fn slips_of_the_keyboard_name_their_cause() {
    for (line, cause) in [
        ("diffusivity = “1”", "curly quotes"),
        ("diffusivity = 1e−3", "minus sign"),
        ("diffusivity\u{a0}= 1", "invisible space"),
        ("diffusivity = 0,5", "decimal comma"),
        ("diffusivity = \"0,5\"", "decimal comma"),
        ("```toml", "Markdown"),
        ("diffusivity = .5", "a digit on each side"),
        ("diffusivity = 2*x", "needs quotes"),
        ("diffusivity = 1 // steel", "a comment starts with `#`"),
        ("diffusivity = 1\ndiffusivity = 2", "set twice"),
        ("diffusivity = 1\nvelocity = [0,5, 0]", "decimal comma"),
        ("diffusivity = { file = \"C:\\Users\\k.vtu\", field = \"k\" }", "Windows path"),
        ("diffusivity = { file = \"data\\new.vtu\", field = \"k\" }", "Windows path"),
        ("diffusivity = { file = 'C:\\k.vtu', field = \"k\" }", "drive letter"),
        ("diffusivity = { file = \"row_txet.vtu\", field = \"k\" }", "did you mean `row_text.vtu`"),
        ("difusivity = 1", "did you mean `diffusivity`"),
        ("kappa = 1", "did you mean `diffusivity`"),
        ("tolerance = 1", "belongs in [solver]"),
    ] {
        assert!(refused(&PLAIN.replace("diffusivity = 1", line), &[], cause).contains("--> case.toml:"));
    }
}

#[test]
fn values_without_sense_are_refused() {
    for (set, cause) in [
        ("format=2", "newer macrohdg"),
        ("mesh.file=rod_v22_text.msh", "keep one of them"),
        ("mesh.box=[4]", "2 or 3 numbers"),
        ("mesh.box=[4,0]", "at least one cube"),
        ("mesh.box=[3e9,3e9,3e9]", "memory"),
        ("mesh.refine=25", "memory"),
        ("mesh.upper=[1,0]", "must exceed"),
        ("mesh.scale=0", "positive"),
        ("mesh.periodic=[['xmin','ymax']]", "cannot join"),
        ("discretization.m=2.5", "whole number"),
        ("discretization.m=33", "from 1 to 32"),
        ("discretization.flux=brokn", "did you mean `broken`"),
        ("equation.diffusivity=-1", "negative"),
        ("equation.diffusivity=nan", "finite"),
        ("equation.diffusivity=[[1,'x'],[0,1]]", "symmetric"),
        ("equation.diffusivity=[1,2]", "list of rows"),
        ("equation.velocity=[1,2,3]", "third component"),
        ("equation.velocity=[1,x]", "their own quotes"),
        ("equation.source=t", "steady"),
        ("equation.source=nx", "normal"),
        ("equation.source=manufactured", "`exact`"),
        ("boundary.0.total_flux=1", "one kind of condition"),
        ("boundary.0.name=''", "is empty"),
        ("boundary.0.ambient=1", "goes with `transfer`"),
        ("boundary.0.on=xmn", "did you mean `xmin`"),
        ("boundary.0.where=x > 5", "reaches from (0, 0) to (1, 1)"),
        ("boundary.1.on=xmin", "first match wins"),
        ("boundary.1.on=xmax", "on = [\"ymin\", \"ymax\"]"),
        ("boundary.xmn.value=1", "did you mean `xmin`"),
        ("boundary.7.value=1", "it has 2 items"),
        ("time={end=1,step=1e-12}", "steps"),
        ("output.probes=[[2,0]]", "in no cell"),
        ("output.probes=[0,0]", "a list of its own"),
        ("output.postprocess=true", "m = 1"),
        ("solver.tolerance", "dotted key"),
        ("equation.diffusivity.x=1", "no keys in it"),
    ] {
        refused(PLAIN, &[set], cause);
    }
    refused(FULL, &["adapt.levels=1"], "steady cases");
    refused(&format!("a = {}", "[".repeat(100_000)), &[], "not valid TOML");
    refused(&format!("{}a = 1", "a.".repeat(100_000)), &[], "not valid TOML");
}

#[test]
fn overrides_find_entries_by_name_or_position_and_add_new_ones() {
    let problem = load(PLAIN, &["boundary.XMIN.value=2", "boundary.ymax.value=3", "boundary.2.name=walls"]).unwrap();
    assert_eq!(faces_per_entry(&problem), [("xmin", 2), ("ymax", 2), ("walls", 4)]);
    assert_eq!(problem.physics.boundaries[0].data()[0].1.expr.as_constant(), Some(2.0));
    assert_eq!(load(&problem.case.as_toml(), &[]).unwrap().case.identity(), problem.case.identity());
}

#[test]
fn groups_are_found_by_name_in_any_spelling_or_by_number() {
    let rod = |overrides: &[&str]| load(&PLAIN.replace("box = [2, 2]", "file = '.\\rod_v41_text.msh'"), overrides);
    let count = |on: &str| faces_per_entry(&rod(&[&format!("boundary.0.on={on}")]).unwrap())[0].1;
    assert_eq!([count("Bottom"), count("1"), count("'1'")], [count("bottom"); 3]);
    assert_eq!(count("7"), count("bottom") + count("top"));
    let regions = rod(&["boundary.0.on=7", "region.0.on=lower half", "region.1.on=Tige Entiere"]).unwrap();
    assert_eq!(regions.materials.len(), 2);
    let error = rod(&["boundary.0.on=lower half"]).err().unwrap().to_string();
    assert!(error.contains("a group of volumes") && error.contains("bottom (1), top (2), 7"), "{error}");
}

#[test]
fn a_field_has_the_units_of_the_mesh_file_unless_it_has_its_own() {
    // The first component of U is 1 + x + 2y + 3z.
    for (own, factor) in [("", 10.0), (", scale = 1", 1.0)] {
        let velocity = format!("equation.velocity={{ file = 'row_text.vtu', field = 'U'{own} }}");
        let Problem { mesh, materials, .. } = load(PLAIN, &[&velocity, "mesh.scale=0.1"]).unwrap();
        let values = Centroids::cells(&mesh, mesh.cells()).sample(&materials[0].velocity[0].expr).unwrap();
        for (cell, value) in mesh.cells().zip(values) {
            let [x, y, _] = mesh.map(cell).centroid();
            assert!((value - 1.0 - factor * (x + 2.0 * y)).abs() < 1e-12, "{value}");
        }
        assert!(!materials[0].velocity[0].expr.is_zero() && materials[0].velocity[2].expr.is_zero());
    }
}

#[test]
fn identity_follows_the_solution_and_not_the_spelling() {
    let identity = |overrides: &[&str]| load(FULL, overrides).unwrap().case.identity();
    let same = ["time.end=7", "solver.restart=9", "define.idle=1", "define.k=1/2", "equation.reaction=0.0"];
    assert_eq!(identity(&same), identity(&["equation.velocity=['1.0', ' x ']"]));
    for set in ["define.k=0.6", "time.step=0.5", "time.initial=x", "boundary.1.ambient=0", "region.0.capacity=3"] {
        assert_ne!(identity(&[set]), identity(&[]), "{set}");
    }
}

#[test]
fn templates_load_with_an_entry_for_each_group_that_can_have_one() {
    let square = load(&crate::mesh::tests::alone(template_for_box).unwrap(), &[]).unwrap();
    assert_eq!(faces_per_entry(&square), [("xmin", 8), ("xmax", 8), ("ymin", 8), ("ymax", 8)]);

    let name = "rod_v22_binary.msh";
    let template = |actor: &mut macrohdg_runtime::Actor| {
        let mesh = Mesh::read(actor, &samples().join(name))?;
        Ok(template_for_mesh(&mesh, name))
    };
    let text = crate::mesh::tests::alone(template).unwrap();
    let rod = load(&text, &[]).unwrap();
    let names: Vec<_> = rod.physics.boundaries.iter().map(|entry| entry.name.as_str()).collect();
    assert!(matches!(names[..], ["bottom", "top", "rest"] | ["top", "bottom", "rest"]), "{names:?}");
    assert_eq!(rod.physics.regions.len(), 2);
    assert!(text.contains("no boundary faces of their own: 7"), "{text}");
}

fn odd_values() -> impl Strategy<Value = &'static str> + Clone {
    #[rustfmt::skip]
    let values = vec![
        "0", "1", "-1", "3", "0.5", "1e308", "1e-320", "inf", "nan", "99999999999999999999", "true", "1979-05-27", "''",
        "'é'", "'x'", "'t'", "'1/0'", "'log(x)'", "'xmax'", "'k'", "'manufactured'", "\"\\u00e9(\"", "[]", "[[]]", "[1]",
        "[1, 1]", "[1, 1, 1]", "[[1, 0], [0, 1]]", "[['xmin', 'xmax']]", "[['xmin', 'xmin']]", "[[1e308, -1e308]]", "{}",
        "[{}]", "{ file = 'row_text.vtu', field = 'U' }", "{ file = 'row_text.vtu', field = 'U', component = 1 }", "“",
    ];
    select(values)
}

/// Whatever happens, it is a problem or an error about the input.
fn survives(text: &str, overrides: &[&str]) -> std::result::Result<(), TestCaseError> {
    match load(text, overrides) {
        Ok(problem) => {
            prop_assert_eq!(load(&problem.case.as_toml(), &[]).unwrap().case.identity(), problem.case.identity())
        }
        Err(error) => prop_assert_eq!(error.kind(), ErrorKind::Input),
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_value_in_any_place_is_used_or_refused(edits in prop::collection::vec((any::<Index>(), odd_values()), 1..3)) {
        let mut lines: Vec<_> = FULL.lines().map(str::to_owned).collect();
        for (line, value) in edits {
            let line = line.get_mut(&mut lines);
            *line = line.split_once('=').map_or(String::new(), |(key, _)| format!("{key}= {value}"));
        }
        survives(&lines.join("\n"), &[])?;
    }

    #[test]
    fn any_override_is_used_or_refused(
        table in select(vec!["", "define", "mesh", "equation", "boundary", "boundary.0", "region", "region.é", "time"]),
        key in select(vec!["", ".0", ".k", ".on", ".name", ".box.2", ".value", ".velocity", ".diffusivity", ".\"a.b\""]),
        value in odd_values(),
    ) {
        survives(FULL, &[&format!("{table}{key}={value}")])?;
    }

    #[test]
    fn damaged_text_is_used_or_refused(at: Index, removed in 0..4_usize, inserted in "[\\]\\[\"'={}.,#\n\\\\é0-1x-]{0,2}") {
        let at = at.index(FULL.len());
        let text = format!("{}{inserted}{}", &FULL[..at], &FULL[(at + removed).min(FULL.len())..]);
        // One more digit there would ask for millions of cells.
        survives(&text, &["mesh.refine=1"])?;
    }
}
