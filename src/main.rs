//! The `macrohdg` command.

fn main() -> std::process::ExitCode {
    macrohdg::command_line()
}
