use std::process::ExitCode;

fn main() -> ExitCode {
    // SAFETY: this is the only thread so far.
    match unsafe { beampilot::cli::main() } {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
