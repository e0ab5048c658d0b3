//! One answer from every solver on every layout, in few iterations.

use crate::cases::{SMOOTH, assert_near, manufactured};
use crate::support::Folder;

#[test]
fn every_variant_gives_one_answer_on_every_layout() {
    let folder = manufactured(3, SMOOTH);
    let solve = |ranks, settings: &[&str]| {
        let common = ["mesh.refine=1", "mesh.refine_where=x < 0.4", "solver.restart=300"];
        folder.solve_on_with(ranks, &[&common, settings].concat()).succeeds()
    };
    let expected = solve(1, &[]).number("error.l2");
    let mut layouts = [(1, 1), (1, 3), (3, 2), (1, 5)].into_iter().cycle();
    for preconditioner in ["face", "sweep", "symmetric", "multilevel", "ilu", "direct"] {
        for (operator, (ranks, threads)) in ["factored", "condensed", "assembled"].into_iter().zip(&mut layouts) {
            let choices = [format!("solver.preconditioner={preconditioner}"), format!("solver.operator={operator}")];
            let run = solve(ranks, &[&choices[0], &choices[1], &format!("runtime.threads={threads}")]);
            assert_near(run.number("error.l2"), expected, 1e-7);
            assert_eq!(
                [&run.report["solver"]["preconditioner"], &run.report["solver"]["operator"]],
                [preconditioner, operator]
            );
        }
    }
    for setting in ["solver.local=dense", "solver.local=sparse", "solver.share=false", "runtime.overlap=false"] {
        assert_near(solve(2, &[setting]).number("error.l2"), expected, 1e-7);
    }
    let continuous = |local| solve(1, &["discretization.flux=continuous", "equation.diffusivity=0.1 + x/9", local]);
    assert_near(
        continuous("solver.local=dense").number("error.l2"),
        continuous("solver.local=sparse").number("error.l2"),
        1e-7,
    );
}

#[test]
fn a_layout_always_gives_the_same_bits_over_all_three_transports() {
    let (folder, settings) =
        (manufactured(3, SMOOTH), ["mesh.refine=1", "runtime.threads=2", "runtime.ranks_per_node=2"]);
    let [first, second] = [(); 2].map(|()| folder.solve_on_with(4, &settings).succeeds());
    assert_eq!(first.report["solver"]["history"], second.report["solver"]["history"]);
    assert_eq!(first.report["error"], second.report["error"]);
    assert!(["queue", "shared_memory", "mpi"].iter().all(|link| first.number(&format!("runtime.bytes.{link}")) > 0.0));
}

#[test]
fn actors_may_outnumber_the_cells() {
    for preconditioner in ["auto", "face", "ilu", "direct"] {
        let settings = ["mesh.box=[1, 1]", "runtime.threads=3", &format!("solver.preconditioner={preconditioner}")];
        manufactured(2, "x - y").solve_on_with(2, &settings).assert_exact();
    }
}

#[test]
fn congruent_cells_share_an_operator() {
    let folder = manufactured(3, SMOOTH);
    let count = |setting| {
        folder.solve_with(&["mesh.refine=1", "runtime.threads=3", setting]).number("solver.distinct_operators")
    };
    assert_eq!(count("solver.share=true"), 6.0);
    assert_eq!(count("equation.diffusivity=1 + y"), 12.0);
    assert_eq!(count("solver.share=false"), 192.0);
}

#[test]
fn shared_blocks_give_one_answer_and_the_same_bits_in_every_run() {
    let folder = manufactured(3, SMOOTH);
    let boundary = "boundary=[{ where = 'x > 1.1', diffusive_flux = 1 }, { where = 'x <= 1.1', value = 'u' }]";
    let common = ["discretization.m=4", "mesh.box=[3, 2, 2]", "solver.restart=300", "runtime.placement=none", boundary];
    let expected = folder.solve_with(&common).number("solution.integral");
    for choice in ["solver.preconditioner=multilevel", "solver.preconditioner=face", "solver.operator=condensed"] {
        let settings = [&common[..], &[choice, "runtime.threads=4"]].concat();
        let [first, second] = [(); 2].map(|()| folder.solve_on_with(2, &settings).succeeds());
        assert_near(first.number("solution.integral"), expected, 1e-8);
        assert_eq!(first.report["solver"]["history"], second.report["solver"]["history"]);
    }
}

#[test]
fn the_actors_of_a_rank_keep_one_copy_of_what_they_share() {
    let folder = manufactured(3, SMOOTH);
    let size = ["mesh.box=[3, 3, 3]", "discretization.m=8", "output.fields=false", "runtime.placement=none"];
    let solve = |threads| folder.solve_with(&[&size[..], &[threads]].concat()).succeeds();
    let [one, many] = ["runtime.threads=1", "runtime.threads=12"].map(solve);
    assert_near(many.number("error.l2"), one.number("error.l2"), 1e-4);
    // Six condensed matrices, of 612 rows: the blocks of one copy take more than that.
    let copy = 6.0 * 612.0 * 612.0 * 4.0;
    assert!(many.number("memory.peak_bytes") < one.number("memory.peak_bytes") + 11.0 * copy);
}

#[test]
fn iterations_stay_few_at_any_size_degree_and_layout() {
    let sizes: [(usize, &[&str]); 6] = [
        (2, &["mesh.box=[8, 8]"]),
        (2, &["mesh.box=[96, 96]", "runtime.threads=6"]),
        (2, &["mesh.box=[8, 8]", "discretization.m=8", "discretization.p=4"]),
        (3, &["mesh.box=[4, 4, 4]"]),
        (3, &["mesh.box=[14, 14, 14]", "runtime.threads=6", "discretization.p=1"]),
        (3, &["mesh.box=[3, 3, 3]", "discretization.m=5"]),
    ];
    for (dimension, size) in sizes {
        for (diffusivity, most) in [(1.0, 32.0), (1e-3, 25.0), (1e-9, 8.0)] {
            let settings = [size, &["solver.tolerance=1e-6", &format!("equation.diffusivity={diffusivity:e}")]]
                .concat()
                .join("\n");
            let run = manufactured(dimension, SMOOTH).solve_with(&settings.lines().collect::<Vec<_>>());
            assert!(run.number("solver.iterations") <= most, "{settings}\n{}", run.stdout);
        }
    }
}

#[test]
fn closed_streamlines_converge_by_default_and_auto_says_what_it_changed() {
    // Four such problems, each turned a quarter, sum to u = 1.
    let folder = Folder::with_case(
        r#"
        mesh = { box = [12, 12], lower = [-1, -1] }
        equation = { diffusivity = 1e-6, velocity = ["y * (1 - x^2)", "-x * (1 - y^2)"] }
        boundary = [{ on = "ymin", value = 1 }, { value = 0 }]
        output = { probes = [[0.02, 0.01]], fields = false }
        "#,
    );
    let run = folder.solve_with(&[]);
    assert_near(run.number("probes.0.value"), 0.25, 0.02);
    assert!(run.number("solver.iterations") < 200.0, "{}", run.stdout);

    // This flow crosses the boundary, so only the solve finds that its inner streamlines close.
    let rotation = "equation.velocity=['y', '-x']";
    let [run, factored] =
        ["auto", "direct"].map(|name| folder.solve_with(&[rotation, &format!("solver.preconditioner={name}")]));
    assert_near(run.number("probes.0.value"), factored.number("probes.0.value"), 1e-3);
    assert!(
        run.stderr.contains("with preconditioner \"ilu\"") && run.number("solver.iterations") < 200.0,
        "{}",
        run.stderr
    );
}

#[test]
fn stretched_cells_converge_by_default() {
    for (dimension, shape) in
        [(2, ["mesh.box=[24, 24]", "mesh.upper=[1, 1e-3]"]), (3, ["mesh.box=[5, 5, 5]", "mesh.upper=[1, 1, 1e-2]"])]
    {
        let run = manufactured(dimension, "x - y + z").solve_with(&[shape[0], shape[1], "solver.tolerance=1e-10"]);
        assert!(run.number("error.l2") < 1e-7, "{}", run.stdout);
    }
}

#[test]
fn a_good_conductor_that_floats_in_a_poor_one_finds_its_level() {
    let folder = Folder::with_case(
        r#"
        mesh.box = [8, 4, 4]
        equation.diffusivity = 1
        region = [{ where = "x > 0.25 && x < 0.5", diffusivity = 1e8 }]
        boundary = [{ on = "xmin", value = 3 }, { on = "xmax", value = 0 }, { diffusive_flux = 0 }]
        output = { probes = [[0.4, 0.3, 0.6]], fields = false }
        "#,
    );
    for setting in ["discretization.m=2", "solver.share=false"] {
        let run = folder.solve_with(&[setting]);
        assert_near(run.number("probes.0.value"), 2.0, 1e-4);
        assert_near(run.number("boundaries.1.flux"), 4.0, 1e-4);
    }
}

const WALL: &str = r#"
    define = { k = 1e8, T = 0 }
    mesh.box = [16, 16]
    equation.diffusivity = 1
    region = [{ where = "0.25 < x < 0.75", diffusivity = "k" }]
    boundary = [{ on = "xmin", value = "T + 1" }, { on = "xmax", value = "T" }, { diffusive_flux = 0 }]
    output = { probes = [[0.5, 0]], fields = false }
"#;

#[test]
fn a_small_residual_hides_no_error_of_a_contrast_or_an_offset() {
    let folder = Folder::with_case(WALL);
    let insulated = folder.solve_with(&["define={ k = 1e-4, T = 300 }"]);
    assert_near(1e4 * insulated.number("boundaries.1.flux"), 1.0 / (0.5 + 0.5e-4), 1e-5);

    // Grains that touch at a vertex are tied together on the coarse level, but not in the solution.
    let grains = "region.0.where=sin(37*x*y + 91*y) > 0.5";
    let [iterated, factored] =
        ["auto", "direct"].map(|name| folder.solve_with(&[grains, &format!("solver.preconditioner={name}")]));
    assert_near(iterated.number("probes.0.value"), factored.number("probes.0.value"), 1e-4);
    assert!(!iterated.stderr.contains("warning"), "{}", iterated.stderr);

    let weak = "solver={ preconditioner = 'sweep', max_iterations = 100, tolerance = 1e-6 }";
    folder.solve(&["--set", weak, "--set", grains]).fails(3, &["contrast", "preconditioner=auto"]);
}

#[test]
fn an_answer_that_round_off_has_spoilt_gets_a_warning() {
    let folder = Folder::with_case(WALL);
    let warns = |settings: &[&str]| folder.solve_with(settings).stderr.contains("may be inaccurate");
    assert!(warns(&["define.k=1e12"]) && warns(&["define.k=1", "mesh.upper=[1, 1e-6]"]));
    assert!(!warns(&["define.k=1e6"]) && !warns(&["define.k=1e6", "define.T=300", "boundary.0.value=300"]));

    let fin = [
        "define.k=1",
        "mesh.upper=[1, 1e-3]",
        "equation.source=1",
        "boundary=[{ on = 'xmin', value = 0 }, { diffusive_flux = 0 }]",
    ];
    assert_near(folder.solve_with(&fin).number("solution.max"), 0.5, 1e-5);
}

#[test]
fn a_tolerance_below_round_off_ends_with_the_best_answer() {
    for preconditioner in ["auto", "face", "direct"] {
        let settings =
            ["solver.tolerance=1e-19", "solver.restart=200", &format!("solver.preconditioner={preconditioner}")];
        let run = manufactured(2, "x - y^2").solve_with(&settings).assert_exact();
        assert!(run.stderr.contains("round-off") && run.number("solver.residual") < 1e-13, "{}", run.stderr);
    }
}

#[test]
fn a_size_that_cannot_fit_is_refused_with_its_estimate() {
    let sizes: [&[&str]; 2] = [
        &["mesh.box=[20, 20, 20]", "discretization.m=12", "discretization.p=4", "solver.share=false"],
        &["mesh.box=[40, 40, 40]", "discretization.m=16", "discretization.p=6"],
    ];
    for size in sizes {
        manufactured(3, "x").solve_on_with(1, size).fails(2, &["iB of memory", "What would make it fit"]);
    }
}
