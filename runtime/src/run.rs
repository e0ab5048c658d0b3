//! One run on one rank: starts the actors, and watches over them until every rank has finished.

use std::any::Any;
use std::mem;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{self, Scope, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::alarm::{Alarm, Origin};
use crate::clock::dial::{self, Dial};
use crate::common::{Common, Desk};
use crate::layout::Layout;
use crate::links::{Endpoint, Network, PORT_WORDS, PrivateBells, Switchboard, nap};
use crate::model::{Model, WAKING};
use crate::seating::Seating;
use crate::signals::Signals;
use crate::team::{self, Member};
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
    let model = dial::with(|dial| dial.model.clone());
    let posed = model.as_ref().and_then(|model| model.pose.as_deref()).map(Layout::of_shape);
    let seen = posed.as_ref().unwrap_or(layout);
    let has_rings = layout.ranks_beside(rank).len() > 1;
    // In MPI's collectives a rank spins until the others have had their turn on a CPU.
    let stop = dial::stop();
    let (window, post) = (world.share_memory(if has_rings { actors * PORT_WORDS } else { 0 }), world.open_post());
    dial::with(|dial| dial.time += 2 * dial.model.meeting(layout.rank_count(), 0));
    drop(stop);
    let began = dial::read();
    let bells = PrivateBells::new(actors);
    let board = Switchboard::new(layout, seen, rank, &bells, window.as_deref().filter(|_| has_rings));
    let network = post.map(|post| Network::new(post, layout.rank_count(), options.link_delay, &board));
    let desks = (0..actors).map(|_| Desk::default()).collect();
    let members = Member::all(seen, layout.actors_of(rank), &seating.cpus, team::numa_node);
    let common = Common { actors: layout.actors_of(rank), layout: seen, signals, desks, members };
    let (alarm, over, watcher) = (Alarm::default(), false.into(), thread::current());
    let ends = (0..actors).map(|_| Mutex::new(None)).collect();
    let run =
        Run { common, alarm, over, watcher, board: &board, network: network.as_ref(), seating, model, body, ends };
    let ranks = if posed.is_some() { 0..seen.rank_count() } else { rank..rank + 1 };
    // Each of the ranks that this process poses as would have made only its own part of all that.
    dial::with(|dial| dial.time = began.map_or(dial.time, |began| began + (dial.time - began) / ranks.len() as u64));

    let span = tracing::trace_span!(trace::ACTORS).entered();
    let stop = dial::stop();
    trace::begin_run();
    signals.inspect(|signals| signals.catch(true));
    thread::scope(|scope| {
        ranks.for_each(|rank| run.start(scope, seen.actors_of(rank)));
        run.watch(world, options);
    });
    let results = run.ends.iter().filter_map(|end| end.lock().take()).filter_map(End::rejoin).collect();
    drop(span);
    // A process that was told to end must get to put its results in order, whatever echo follows.
    signals.inspect(|signals| signals.catch(signals.seen()));

    let late_signal = signals.and_then(Signals::take).filter(|_| !options.defer_termination);
    let own_failure = run.alarm.cause().filter(|(_, origin)| *origin == Origin::ThisRank);
    let own_failure = own_failure.map(|(failure, _)| failure.clone()).or(late_signal);
    drop(run);
    drop(network);
    drop(board);
    drop(window);
    drop(stop);
    (results, own_failure)
}

/// What an actor leaves behind.
struct End<T> {
    result: Option<T>,
    dial: Option<Dial>,
}

impl<T> End<T> {
    /// Takes the actor's virtual time and work over to the main thread.
    fn rejoin(self) -> Option<T> {
        if let Some(actor) = self.dial {
            dial::with(|main| {
                main.wait_until(actor.time + WAKING);
                main.work += actor.work;
            });
        }
        self.result
    }
}

struct Run<'a, T> {
    common: Common<'a>,
    alarm: Alarm,
    /// Set when every actor of the job has finished.
    over: AtomicBool,
    watcher: Thread,
    board: &'a Switchboard<'a>,
    /// Present if there are other ranks. Within one node it carries only failures.
    network: Option<&'a Network>,
    seating: &'a Seating,
    /// Present if the run is on a virtual clock.
    model: Option<Arc<Model>>,
    body: &'a Body<'a, T>,
    ends: Vec<Mutex<Option<End<T>>>>,
}

impl<T: Send> Run<'_, T> {
    /// Starts the first of these actors, which starts the others by halves: one by one, they would take milliseconds.
    fn start<'s>(&'s self, scope: &'s Scope<'s, '_>, actors: Range<usize>) {
        let (id, mut others) = (actors.start, actors.start + 1..actors.end);
        // The work so far goes along, so that the actors' work adds up to the job's.
        let called = dial::with(|dial| (dial.time, mem::take(&mut dial.work)));
        let life = move || {
            if let (Some(model), Some((time, work))) = (&self.model, called) {
                dial::install(model.clone(), time + WAKING, work);
            }
            while !others.is_empty() {
                let half = others.start.midpoint(others.end);
                self.start(scope, half..others.end);
                others.end = half;
            }
            self.act(id);
        };
        let builder = thread::Builder::new().name(format!("actor {id}")).stack_size(STACK_BYTES);
        if let Err(cause) = builder.spawn_scoped(scope, life) {
            let refusal = Failure::other(format!("cannot start actor {id}: {cause}. Use fewer threads"));
            actors.for_each(|id| self.finish(id, Some(&refusal)));
        }
    }

    /// An actor's life. It pins itself first, so that all it allocates is on its NUMA node.
    fn act(&self, id: usize) {
        let (common, place) = (&self.common, id - self.common.actors.start);
        let cpu = self.seating.cpus[place];
        if let Some(Err(refusal)) = cpu.map(macrohdg_topology::pin) {
            tracing::warn!("{refusal}");
        }
        let endpoint = Endpoint::new(id, common.layout, self.board, self.network, &self.alarm, self.seating.crowded);
        let mut actor = Actor::new(id, common, endpoint);
        let outcome = trace::on_track(id, actor.rank(), actor.count(), cpu, || {
            panic::catch_unwind(AssertUnwindSafe(|| (self.body)(&mut actor)))
        });
        let outcome = outcome.unwrap_or_else(|payload| Err(panicked(id, &*payload)));
        actor.flush();
        let dial = dial::remove();
        self.finish(id, outcome.as_ref().err());
        actor.endpoint.close(|| self.over.load(Acquire));
        *self.ends[place].lock() = Some(End { result: outcome.ok(), dial });
    }

    fn finish(&self, id: usize, failure: Option<&Failure>) {
        if let Some(failure) = failure {
            self.alarm.raise(failure, Origin::ThisRank);
        }
        self.common.desk(id).inspect(|desk| desk.finished.store(true, Release));
        // Others find out by their next look that this actor has finished; waking them all each time would be quadratic.
        if failure.is_some() {
            self.board.wake_rank();
        }
        self.watcher.unpark();
    }

    /// Turns signals into failures, spreads failures, and returns when the actors of all ranks have finished.
    fn watch(&self, world: &dyn World, options: &Options) {
        let Self { alarm, common: Common { signals, desks, .. }, .. } = self;
        let (mut deferred, mut failed_at, mut finished_at) = (None::<(Failure, Instant)>, None, None);
        loop {
            let fatal = match signals.and_then(Signals::take) {
                Some(signal) if options.defer_termination && deferred.is_none() => {
                    deferred = Some((signal, Instant::now()));
                    None
                }
                Some(_) if deferred.as_ref().is_some_and(|(_, since)| since.elapsed() < ECHO) => None,
                Some(signal) => Some(signal),
                None => deferred.clone().filter(|(_, since)| since.elapsed() > DEFERRAL).map(|(signal, _)| signal),
            };
            if let Some(signal) = fatal.or_else(|| options.interrupt.as_ref()?.failure()) {
                alarm.raise(&signal, Origin::ThisRank);
                self.board.wake_rank();
            }

            self.network.inspect(|network| network.poll(self.board, alarm));
            // Read before the alarm, which an actor raises before it finishes.
            let finished = desks.iter().all(|desk| desk.finished.load(Acquire));
            if let Some((failure, origin)) = alarm.cause() {
                if failed_at.is_none() && *origin == Origin::ThisRank {
                    self.network.inspect(|network| network.sound_alarm(world.rank(), failure));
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
