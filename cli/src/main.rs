//! `pomo`: the command line and sync daemon of PomoDB.

fn main() -> std::process::ExitCode {
    pomo_cli::main()
}
