//! Takes spans from `tracing` to the diary of the thread that enters them, with no lock on the way.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{mem, ptr};

use macrohdg_topology::preempted_seconds;
use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};

use super::diary::Diary;
use crate::clock::{self, dial};

/// The spans and ends of messages that an actor may list: at most so many that writing them adds little to a short
/// run, and at least enough for some iterations. Between those, a job's share makes a file of 64 MiB.
const ENTRIES: Allowance = Allowance { least: 18_000, most: 60_000, job: 400_000 };
/// The length of an actor's trail, which takes some 20 bytes for each.
const TRAIL: Allowance = Allowance { least: 20_000, most: 400_000, job: 20_000_000 };
/// The entries of a main thread, which has few.
const MAIN_ENTRIES: usize = 600;

struct Allowance {
    least: usize,
    most: usize,
    job: usize,
}

impl Allowance {
    fn of_one_in(&self, actors: usize) -> usize {
        (self.job / actors).clamp(self.least, self.most)
    }
}

static RECORDING: AtomicBool = AtomicBool::new(false);
static RUN: AtomicUsize = AtomicUsize::new(0);
static NAMES: Mutex<BTreeMap<u64, &str>> = Mutex::new(BTreeMap::new());
/// The diaries that no thread is writing, by their actors.
static SHELF: Mutex<BTreeMap<Option<usize>, Diary>> = Mutex::new(BTreeMap::new());

thread_local! {
    static DIARY: RefCell<Option<Diary>> = const { RefCell::new(None) };
}

/// A subscriber that records every span for a [`Trace`](super::Trace), and passes events on to a log.
///
/// It is no layer on a registry, because storing a span there costs several times as much as timing it. A span is
/// known by its call site alone, and its fields are ignored.
pub struct Recorder<Log>(Log);

impl<Log: Subscriber> Recorder<Log> {
    /// Starts recording, with the calling thread as the rank's main thread. Install it as the global default.
    pub fn new(log: Log) -> Self {
        let mut diary = Diary::new(None, 0, clock::nanoseconds());
        diary.open(0, MAIN_ENTRIES, TRAIL.least, diary.born);
        DIARY.set(Some(diary));
        RECORDING.store(true, Relaxed);
        Self(log)
    }
}

fn callsite(metadata: &Metadata) -> u64 {
    ptr::from_ref(metadata).addr() as u64
}

impl<Log: Subscriber> Subscriber for Recorder<Log> {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if !metadata.is_span() {
            return self.0.register_callsite(metadata);
        }
        NAMES.lock().insert(callsite(metadata), metadata.name());
        Interest::always()
    }

    fn enabled(&self, metadata: &Metadata) -> bool {
        if metadata.is_span() {
            // A thread comes here while another is still registering the call site.
            NAMES.lock().insert(callsite(metadata), metadata.name());
        }
        metadata.is_span() || self.0.enabled(metadata)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::TRACE)
    }

    fn new_span(&self, span: &Attributes) -> Id {
        Id::from_u64(callsite(span.metadata()))
    }

    fn enter(&self, span: &Id) {
        let name = || NAMES.lock().get(&span.into_u64()).copied().unwrap_or("unnamed");
        write(|diary| diary.enter(span.into_u64(), name, clock::nanoseconds()));
    }

    fn exit(&self, span: &Id) {
        write(|diary| diary.exit(span.into_u64(), clock::nanoseconds()));
    }

    fn event_enabled(&self, event: &Event) -> bool {
        self.0.event_enabled(event)
    }

    fn event(&self, event: &Event) {
        self.0.event(event);
    }

    fn record(&self, _: &Id, _: &Record) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}

/// Does nothing on a thread that has no diary, or is ending.
#[inline]
fn write(entry: impl FnOnce(&mut Diary)) {
    // A prediction is of the run as it would be without a trace.
    let _stop = dial::stop();
    DIARY.try_with(|diary| diary.borrow_mut().as_mut().map(entry)).ok();
}

#[inline]
pub(crate) fn is_recording() -> bool {
    RECORDING.load(Relaxed)
}

pub(crate) fn begin_run() {
    RUN.fetch_add(1, Relaxed);
}

/// Forgets what was recorded in real time, and starts the calling thread's diary at virtual time zero.
pub(crate) fn begin_prediction() {
    if is_recording() {
        SHELF.lock().clear();
        let mut diary = Diary::new(None, 0, 0);
        diary.is_predicted = true;
        diary.open(0, MAIN_ENTRIES, TRAIL.least, 0);
        DIARY.set(Some(diary));
    }
}

/// Stops recording, since what follows is in real time again.
pub(crate) fn end_prediction() {
    RECORDING.store(false, Relaxed);
    if let Some(diary) = close() {
        SHELF.lock().insert(None, diary);
    }
}

/// Records `work` as the doing of one of the job's `actors`. An actor's runs follow each other on one track.
pub(crate) fn on_track<T>(id: usize, rank: usize, actors: usize, cpu: Option<usize>, work: impl FnOnce() -> T) -> T {
    if !is_recording() {
        return work();
    }
    let mut diary = SHELF.lock().remove(&Some(id)).unwrap_or_else(|| Diary::new(Some(id), rank, clock::nanoseconds()));
    // Virtual time stands still for a thread that has no CPU.
    let preempted_before = dial::read().is_none().then(preempted_seconds);
    diary.cpu = cpu;
    diary.open(RUN.load(Relaxed), ENTRIES.of_one_in(actors), TRAIL.of_one_in(actors), clock::nanoseconds());
    DIARY.set(Some(diary));
    let result = work();
    if let Some(mut diary) = close() {
        if let Some(before) = preempted_before {
            diary.preempted += (preempted_seconds() - before).max(0.0);
        }
        SHELF.lock().insert(Some(id), diary);
    }
    result
}

#[inline]
pub(crate) fn sent(peer: usize, bytes: usize) {
    if is_recording() {
        write(|diary| diary.send(peer, bytes, clock::nanoseconds()));
    }
}

#[inline]
pub(crate) fn received(peer: usize, arrived: u64) {
    if is_recording() {
        write(|diary| diary.receive(peer, arrived, clock::nanoseconds()));
    }
}

/// The calling actor has just had what it was waiting for, which `peer` had `sent` then.
pub(crate) fn waited_for(peer: usize, sent: u64) {
    if is_recording() {
        write(|diary| diary.hop(peer, sent, clock::nanoseconds()));
    }
}

/// Stops recording, and gives the diaries of the calling thread and of this rank's actors.
pub(super) fn stop() -> Vec<Diary> {
    RECORDING.store(false, Relaxed);
    close().into_iter().chain(mem::take(&mut *SHELF.lock()).into_values()).collect()
}

fn close() -> Option<Diary> {
    let mut diary = DIARY.take()?;
    diary.close(clock::nanoseconds());
    Some(diary)
}
