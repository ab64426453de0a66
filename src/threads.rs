//! The flag that says how many threads a busy process runs on.

use crate::coordinator::at_least_one;

#[derive(Clone, Copy, clap::Args)]
#[group(id = "runtime")]
pub(crate) struct Args {
    /// How many cores to use. One does the most for each CPU second
    #[arg(long, env = "TURNWISE_THREADS", value_name = "N", default_value_t = 1, value_parser = at_least_one())]
    threads: usize,
}

impl Args {
    pub(crate) fn block_on<T>(self, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
        let runtime = match self.threads {
            1 => tokio::runtime::Builder::new_current_thread().enable_all().build()?,
            threads => {
                tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?
            }
        };
        let outcome = runtime.block_on(work);
        // A look-up of a host name may still hang.
        runtime.shutdown_background();
        outcome
    }
}
