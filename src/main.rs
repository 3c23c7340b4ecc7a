//! The `ukai` command.

fn main() -> std::process::ExitCode {
    ukai::cli::main()
}
