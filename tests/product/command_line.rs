//! What all commands share: help, completions, and the handling of standard output.

use crate::support::{Folder, command};

#[test]
fn help_has_examples() {
    assert!(Folder::empty().run(&["--help"]).succeeds().stdout.contains("Examples:\n  macrohdg"));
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
