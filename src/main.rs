//! The `dropsketch` command.

mod cli;

// On a large fleet, `watch` would spend a third of its time in the allocator of glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
