//! What all commands share: help, completions, and the handling of standard output.

use crate::support::{Folder, command};

#[test]
fn help_has_examples() {
    assert!(Folder::empty().run(&["--help"]).succeeds().stdout.contains("Examples:\n  macrohdg"));
}

#[test]
fn the_version_waits_for_no_other_rank_and_is_printed_once() {
    for (rank, lines) in [("0", 1), ("1", 0)] {
        let mut task = command(1);
        task.arg("--version").env("SLURM_STEP_NUM_TASKS", "2").env("SLURM_PROCID", rank).env_remove("SLURM_PTY_PORT");
        assert_eq!(Folder::empty().start(&mut task).wait().succeeds().stdout.lines().count(), lines);
    }
}

#[test]
fn a_rank_that_mpi_does_not_join_refuses_to_run_as_a_copy() {
    let topology = |choice| {
        let mut rank = command(1);
        Folder::empty().start(rank.arg("topology").env("ALPS_APP_PE", "1").env("MACROHDG_MPI", choice)).wait()
    };
    topology("").fails(2, &["started several processes"]);
    topology("0").succeeds();
    topology("no").fails(2, &["MACROHDG_MPI", "1 to start"]);
}

#[test]
fn an_unknown_command_is_bad_input() {
    Folder::empty().run(&["completion"]).fails(2, &["completions"]);
}

#[test]
fn bash_accepts_the_completions() {
    let folder = Folder::empty();
    folder.write("completions", folder.run(&["completions", "bash"]).succeeds().stdout);
    let mut bash = std::process::Command::new("bash");
    folder.start(bash.args(["-c", "source ./completions && complete -p macrohdg"])).wait().succeeds();
}

#[test]
fn a_closed_standard_output_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = command(1).args(["completions", "bash"]).stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
