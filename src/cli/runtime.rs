//! The runtime of the commands that use the network.

/// Runs the asynchronous part of a command.
pub(super) fn block_on<T>(work: impl Future<Output = miette::Result<T>>) -> miette::Result<T> {
    let runtime = tokio::runtime::Runtime::new()
        .map_err(|error| miette::miette!("cannot start threads: {error}"))?;
    let result = runtime.block_on(work);
    // A name lookup that missed its deadline may still hold a thread.
    runtime.shutdown_background();
    result
}
