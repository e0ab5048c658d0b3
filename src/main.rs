//! The `macrohdg` command.

/// It asks for huge pages. With small ones, page faults take a fifth of a set-up.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    macrohdg::command_line()
}
