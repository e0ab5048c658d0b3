//! One run on one rank: starts the actors, and watches over them until every rank has finished.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crate::alarm::{Alarm, Origin};
use crate::common::{Common, Desk};
use crate::links::{Endpoint, Network, PORT_WORDS, PrivateBells, Switchboard, nap};
use crate::seating::Seating;
use crate::signals::Signals;
use crate::world::World;
use crate::{Actor, Failure, Options, trace};

/// That of a main thread, where a spawned thread would get a quarter.
const STACK_BYTES: usize = 8 << 20;
/// How often the watcher looks for signals and for the failures of other ranks.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);
/// How long the actors have to notice a failure.
const GRACE: Duration = Duration::from_secs(4);
/// A signal this soon after another is the same one, sent both to the process and to its group.
const ECHO: Duration = Duration::from_millis(500);
/// How long the actors have to save their state after a deferred signal.
const DEFERRAL: Duration = Duration::from_secs(20);

type Body<'b, T> = dyn Fn(&mut Actor) -> Result<T, Failure> + Sync + 'b;

/// Gives the results of this rank's actors, and the run's first failure if that arose here.
pub(crate) fn run<T: Send>(
    world: &dyn World,
    seating: &Seating,
    options: &Options,
    signals: Option<&Signals>,
    body: &Body<T>,
) -> (Vec<T>, Option<Failure>) {
    let (rank, layout, actors) = (world.rank(), &seating.layout, seating.cpus.len());
    let has_rings = layout.ranks_beside(rank).len() > 1;
    let window = world.share_memory(if has_rings { actors * PORT_WORDS } else { 0 });
    let bells = PrivateBells::new(actors);
    let board = Switchboard::new(layout, rank, &bells, window.as_deref().filter(|_| has_rings));
    let network = world.open_post().map(|post| Network::new(post, layout.rank_count(), options.link_delay, &board));
    let desks = (0..actors).map(|_| Desk::default()).collect();
    let common = Common { rank, layout, signals, desks };
    let (alarm, over, watcher) = (Alarm::default(), false.into(), thread::current());
    let run = Run { common, alarm, over, watcher, board: &board, network: network.as_ref(), crowded: seating.crowded };

    let _span = tracing::trace_span!(trace::ACTORS).entered();
    trace::begin_run();
    signals.inspect(|signals| signals.catch(true));
    let results = thread::scope(|scope| {
        let run = &run;
        let spawn = |(id, &cpu): (usize, &Option<usize>)| {
            let builder = thread::Builder::new().name(format!("actor {id}")).stack_size(STACK_BYTES);
            let refused = |cause| Failure::other(format!("cannot start actor {id}: {cause}. Use fewer threads"));
            let thread = builder.spawn_scoped(scope, move || run.act(id, cpu, body));
            thread.map_err(|cause| run.finish(id, Some(&refused(cause)))).ok()
        };
        let threads: Vec<_> = layout.actors_of(rank).zip(&seating.cpus).filter_map(spawn).collect();
        run.watch(world, options.defer_termination);
        threads.into_iter().filter_map(|thread| thread.join().ok().flatten()).collect()
    });
    // A process that was told to end must get to put its results in order, whatever echo follows.
    signals.inspect(|signals| signals.catch(signals.seen()));

    let late_signal = signals.and_then(Signals::take).filter(|_| !options.defer_termination);
    let own_failure = run.alarm.cause().filter(|(_, origin)| *origin == Origin::ThisRank);
    (results, own_failure.map(|(failure, _)| failure.clone()).or(late_signal))
}

struct Run<'a> {
    common: Common<'a>,
    alarm: Alarm,
    /// Set when every actor of the job has finished.
    over: AtomicBool,
    watcher: Thread,
    board: &'a Switchboard<'a>,
    /// Present if there are other ranks. Within one node it carries only failures.
    network: Option<&'a Network>,
    crowded: bool,
}

impl Run<'_> {
    /// An actor's life. It pins itself first, so that all it allocates is on its NUMA node.
    fn act<T>(&self, id: usize, cpu: Option<usize>, body: &Body<T>) -> Option<T> {
        if let Some(Err(refusal)) = cpu.map(macrohdg_topology::pin) {
            tracing::warn!("{refusal}");
        }
        let common = &self.common;
        let endpoint = Endpoint::new(id, common.layout, self.board, self.network, &self.alarm, self.crowded);
        let mut actor = Actor::new(id, common, endpoint);
        let outcome =
            trace::on_track(id, actor.count(), cpu, || panic::catch_unwind(AssertUnwindSafe(|| body(&mut actor))));
        let outcome = outcome.unwrap_or_else(|payload| Err(panicked(id, &*payload)));
        actor.flush();
        self.finish(id, outcome.as_ref().err());
        actor.endpoint.close(|| self.over.load(Acquire));
        outcome.ok()
    }

    fn finish(&self, id: usize, failure: Option<&Failure>) {
        if let Some(failure) = failure {
            self.alarm.raise(failure, Origin::ThisRank);
        }
        self.common.desk(id).inspect(|desk| desk.finished.store(true, Release));
        self.board.wake_rank();
        self.watcher.unpark();
    }

    /// Turns signals into failures, spreads failures, and returns when the actors of all ranks have finished.
    fn watch(&self, world: &dyn World, defer_termination: bool) {
        let Self { alarm, common: Common { signals, desks, .. }, .. } = self;
        let (mut deferred, mut failed_at, mut finished_at) = (None::<(Failure, Instant)>, None, None);
        loop {
            let fatal = match signals.and_then(Signals::take) {
                Some(signal) if defer_termination && deferred.is_none() => {
                    deferred = Some((signal, Instant::now()));
                    None
                }
                Some(_) if deferred.as_ref().is_some_and(|(_, since)| since.elapsed() < ECHO) => None,
                Some(signal) => Some(signal),
                None => deferred.clone().filter(|(_, since)| since.elapsed() > DEFERRAL).map(|(signal, _)| signal),
            };
            if let Some(signal) = fatal {
                alarm.raise(&signal, Origin::ThisRank);
                self.board.wake_rank();
            }

            self.network.inspect(|network| network.poll(self.board, alarm));
            // Read before the alarm, which an actor raises before it finishes.
            let finished = desks.iter().all(|desk| desk.finished.load(Acquire));
            if let Some((failure, origin)) = alarm.cause() {
                if failed_at.is_none() && *origin == Origin::ThisRank {
                    self.network.inspect(|network| network.sound_alarm(self.common.rank, failure));
                }
                if failed_at.get_or_insert_with(Instant::now).elapsed() > GRACE && signals.is_some() {
                    self.network.inspect(|network| network.silence(|| world.end(failure)));
                    world.end(failure);
                }
            }

            if !finished {
                thread::park_timeout(WATCH_INTERVAL);
            } else if self.network.is_none_or(Network::all_finished) {
                self.over.store(true, Release);
                return self.board.wake_rank();
            } else {
                thread::sleep(nap(*finished_at.get_or_insert_with(Instant::now)));
            }
        }
    }
}

fn panicked(id: usize, payload: &(dyn Any + Send)) -> Failure {
    let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
    Failure::other(format!("actor {id} panicked: {}", text.unwrap_or("for no stated reason")))
}
