//! Prints `tracing` events on standard error: warnings and notices once for the whole job, details from every rank.

use std::collections::BTreeSet;
use std::fmt::{self, Write};

use macrohdg_runtime::Job;
use macrohdg_runtime::trace::Recorder;
use parking_lot::Mutex;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::set_global_default;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{EnvFilter, Layer, Registry};

use super::console;

/// Actors, levels and the runs of a study may all find the same thing to warn of.
static WARNINGS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
/// Of the warnings that only other ranks had, which may each have one with its own numbers.
const MOST_LATE_WARNINGS: usize = 5;

/// Installs the process's subscriber. Unless it `records` a trace or `RUST_LOG` asks, a span costs one comparison.
pub fn start(rank: usize, quiet: bool, records: bool) {
    let default = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let directives = std::env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default();
    // A `RUST_LOG` that was meant for another program must not silence our warnings.
    let filter = EnvFilter::builder().parse_lossy(format!("{default},{directives}").trim_end_matches(','));
    let log = Registry::default().with(Printer { rank }).with(filter);
    // An application that embeds the command line keeps its own subscriber.
    let _ = if records { set_global_default(Recorder::new(log)) } else { set_global_default(log) };
}

/// Collective. Prints the warnings that rank 0 did not have itself.
pub fn finish(job: &Job) {
    let own = Vec::from_iter(WARNINGS.lock().iter().cloned()).join("\0");
    let all = job.gather(own.as_bytes()).unwrap_or_default();
    let texts = all.iter().flat_map(|bytes| bytes.split(|&byte| byte == 0)).map(String::from_utf8_lossy);
    let new = texts.filter(|text| !text.is_empty() && WARNINGS.lock().insert(text.to_string()));
    new.take(MOST_LATE_WARNINGS).for_each(console::warning);
}

struct Printer {
    rank: usize,
}

impl<S: Subscriber> Layer<S> for Printer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = Message::default();
        event.record(&mut message);
        let Message(text) = message;
        match *event.metadata().level() {
            Level::DEBUG | Level::TRACE => {
                console::note(format_args!("[rank {}] {}: {text}", self.rank, event.metadata().target()));
            }
            Level::WARN if !WARNINGS.lock().insert(text.clone()) => {}
            _ if self.rank != 0 => {}
            Level::INFO => console::note(text),
            Level::WARN => console::warning(text),
            Level::ERROR => console::error(text),
        }
    }
}

#[derive(Default)]
struct Message(String);

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.0, "{value:?}"),
            name => write!(self.0, " {name}={value:?}"),
        };
    }
}
