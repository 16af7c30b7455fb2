//! The `hopcast` program.

fn main() -> std::process::ExitCode {
    hopcast::run_program()
}
