//! Prints `tracing` events on standard error: warnings and notices once for the whole job, details from every rank.

use std::collections::HashSet;
use std::fmt::{self, Write};

use parking_lot::Mutex;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{EnvFilter, Layer, Registry};

use super::console;

/// A further listener to spans and events, such as the recorder of a trace.
pub type Listener = Box<dyn Layer<Registry> + Send + Sync>;

/// Installs the process's subscriber. With no `listener` and no `RUST_LOG`, a span costs one comparison.
pub fn start(rank: usize, quiet: bool, listener: Option<Listener>) {
    let default = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    let directives = std::env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default();
    // A `RUST_LOG` that was meant for another program must not silence our warnings.
    let filter = EnvFilter::builder().parse_lossy(format!("{default},{directives}").trim_end_matches(','));
    let printer = Printer { rank, warned: Mutex::default() }.with_filter(filter);
    // An application that embeds the command line keeps its own subscriber.
    let _ = tracing::subscriber::set_global_default(Registry::default().with(listener).with(printer));
}

struct Printer {
    rank: usize,
    /// Actors, levels and the runs of a study may all find the same thing to warn of.
    warned: Mutex<HashSet<String>>,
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
            _ if self.rank != 0 => {}
            Level::INFO => console::note(text),
            Level::WARN if self.warned.lock().insert(text.clone()) => console::warning(text),
            Level::WARN => {}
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
