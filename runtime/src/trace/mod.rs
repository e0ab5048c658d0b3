//! Traces of a whole job: recorded from `tracing` spans, stored for Perfetto, and analysed.
//!
//! Install a [`Recorder`] on every rank, run the job, and call [`Trace::collect`]. Actors' spans are recorded, and
//! those of the thread that made the recorder. The runtime adds spans of its own: `actors` around a run, and the
//! [`COMMUNICATION`] within it.
//!
//! ```
//! use macrohdg_runtime::trace::{Recorder, Trace};
//! use macrohdg_runtime::{Job, Options};
//!
//! tracing::subscriber::set_global_default(Recorder::new(tracing::subscriber::NoSubscriber::new()))?;
//! let job = Job::start()?;
//! job.run(&Options::default(), |actor| tracing::trace_span!("work").in_scope(|| actor.sum(&mut [1.0])))?;
//! if let Some(trace) = Trace::collect(&job) {
//!     trace.write(&mut std::io::sink())?;
//!     assert!(trace.efficiency(|total| total.is_within("work")).elapsed > 0.0);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod analysis;
mod chrome;
mod critical;
mod diary;
mod merge;
mod names;
mod recorder;

use serde::{Deserialize, Serialize};

pub use analysis::{Efficiency, Overlap};
pub use critical::{CriticalPath, Leg};
pub(crate) use names::SEND;
pub use names::{ACTORS, COMMUNICATION, WAIT};
pub use recorder::Recorder;
pub(crate) use recorder::{
    begin_prediction, begin_run, end_prediction, is_recording, on_track, received, sent, waited_for,
};

/// What the threads of a job did. Times are seconds since the first began, on one clock.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// Rank by rank: the main thread, then the actors.
    pub tracks: Vec<Track>,
    /// The direct messages that both their ends had room to record.
    pub messages: Vec<Message>,
    /// Empty in a file that does not hold it.
    pub critical_path: CriticalPath,
    /// Whether the times are those of a [`VirtualClock`](crate::VirtualClock).
    pub is_predicted: bool,
}

/// One thread.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Track {
    /// Its process.
    pub rank: usize,
    /// Its id, or `None` for the main thread.
    pub actor: Option<usize>,
    /// The CPU that it was pinned to.
    pub cpu: Option<usize>,
    /// The seconds for which an actor was ready to run while other threads had its CPU. Its spans include them.
    pub preempted: f64,
    /// When the room for spans ran out. Only long ones are listed after that.
    pub spans_until: Option<f64>,
    /// When the room for messages and waits ran out.
    pub messages_until: Option<f64>,
    /// All its time, however little room there was. A span comes before those within it.
    pub totals: Vec<Total>,
    /// By their start, outer ones first.
    #[serde(skip)]
    pub spans: Vec<Span>,
}

/// The time of one thread in one place of the tree of spans.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Total {
    /// The names of the spans from the outermost inwards. It is empty for the time outside all spans.
    pub path: Vec<String>,
    /// How often the innermost was entered.
    pub calls: u64,
    /// Without the spans within it.
    pub seconds: f64,
}

impl Total {
    /// Whether the time was spent in a span of this name, directly or not.
    pub fn is_within(&self, name: &str) -> bool {
        self.path.iter().any(|span| span == name)
    }

    /// Whether the time was spent outside the runtime's [`COMMUNICATION`].
    pub fn is_useful(&self) -> bool {
        !COMMUNICATION.iter().any(|name| self.is_within(name))
    }
}

/// One stay in a span.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Span {
    /// The span's name.
    pub name: String,
    /// When it was entered.
    pub start: f64,
    /// When it was left.
    pub end: f64,
}

/// What one actor sent to another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// The sender's place among the tracks.
    pub from: usize,
    /// The receiver's place among the tracks.
    pub to: usize,
    /// The size of its values.
    pub bytes: u64,
    /// The innermost span in which it was received.
    pub phase: String,
    /// When it was sent.
    pub sent: f64,
    /// When the receiver first saw it, in any call of the runtime.
    pub arrived: f64,
    /// When the receiver read it.
    pub received: f64,
}

impl Trace {
    /// The tracks of the actors.
    pub fn actors(&self) -> impl Iterator<Item = &Track> {
        self.tracks.iter().filter(|track| track.actor.is_some())
    }

    fn sort_spans(&mut self) {
        for track in &mut self.tracks {
            track.spans.sort_by(|a, b| a.start.total_cmp(&b.start).then(b.end.total_cmp(&a.end)));
        }
    }
}

impl Track {
    /// "actor 3", or "rank 1" for a main thread.
    pub fn name(&self) -> String {
        self.actor.map_or_else(|| format!("rank {}", self.rank), |id| format!("actor {id}"))
    }

    /// The sum of the totals that are `wanted`.
    pub fn seconds(&self, wanted: impl Fn(&Total) -> bool) -> f64 {
        self.totals.iter().filter(|total| wanted(total)).fold(0.0, |sum, total| sum + total.seconds)
    }
}
