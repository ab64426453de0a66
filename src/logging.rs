//! The flags that say what is logged, and how. Logs go to standard error.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt};

#[derive(clap::Args)]
#[group(id = "logging")]
#[command(next_help_heading = "Logging")]
pub(crate) struct Args {
    /// How log lines are written
    #[arg(long, env = "TURNWISE_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
    /// The least that is logged: off, error, warn, info, debug or trace
    #[arg(long, env = "TURNWISE_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    /// Starts logging. Call it once.
    pub(crate) fn init(&self) {
        let lines = fmt::layer().with_writer(|| crate::log_writer::LogWriter).with_target(false);
        match self.log_format {
            Format::Text => self.init_into(lines),
            Format::Json => self.init_into(lines.json().flatten_event(true)),
        }
    }

    /// Whether a program reads the log, so that nothing else may go to standard error.
    pub(crate) fn is_json(&self) -> bool {
        matches!(self.log_format, Format::Json)
    }

    /// Starts logging to somewhere else.
    pub(crate) fn init_into(&self, lines: impl Layer<Registry> + Send + Sync) {
        // Libraries log per packet, and may print what a stranger sent or what is secret.
        let ours = Targets::new().with_target("turnwise", self.log_level);
        let filter = ours.with_default(self.log_level.min(LevelFilter::ERROR));
        tracing_subscriber::registry().with(lines).with(filter).init();
    }
}
