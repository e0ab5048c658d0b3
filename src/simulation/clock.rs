//! Where one actor's time goes, and the report's figures for the whole job.

use macrohdg_runtime::{Actor, Packet, clock};
use tracing::span::EnteredSpan;
use tracing::trace_span;

use super::report::{ActorRun, Bytes, LoadBalance, RuntimeRun, Seconds, Waits};
use crate::Result;
use crate::solver::Tally;

/// What an actor is doing. Each is a span of the trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    Partition,
    Setup,
    /// The part of the set-up that builds the operator's form and the preconditioner.
    Precondition,
    Load,
    Solve,
    Recover,
    Measure,
    Estimate,
    Adapt,
    Output,
}

const ACTIVITIES: usize = Activity::Output as usize + 1;

/// A reading of the clock and of the actor's counters.
#[derive(Clone, Copy)]
struct Reading {
    time: clock::Moment,
    waited: f64,
    bytes: [u64; 3],
}

impl Reading {
    fn now(actor: &Actor) -> Self {
        let sent = actor.bytes_sent();
        Self { time: clock::now(), waited: actor.wait_seconds(), bytes: [sent.queue, sent.shared_memory, sent.mpi] }
    }
}

pub struct Clock {
    activity: Activity,
    span: Option<EnteredSpan>,
    since: Reading,
    wall: [f64; ACTIVITIES],
    /// Busy time in the paper's local and global operations, on the present mesh.
    busy: [f64; 2],
    /// Sent during the solves.
    bytes: [u64; 3],
    /// All waiting during the solves.
    waited: f64,
    pub tally: Tally,
}

impl Clock {
    pub fn start(actor: &Actor) -> Self {
        let (wall, busy, bytes, waited, tally) = Default::default();
        let mut clock = Self {
            activity: Activity::Partition,
            span: None,
            since: Reading::now(actor),
            wall,
            busy,
            bytes,
            waited,
            tally,
        };
        clock.switch(actor, Activity::Partition);
        clock
    }

    /// Ends the present activity and starts another.
    pub fn switch(&mut self, actor: &Actor, activity: Activity) {
        let now = Reading::now(actor);
        let wall = (now.time - self.since.time).as_secs_f64();
        let busy = (wall - (now.waited - self.since.waited)).max(0.0);
        self.wall[self.activity as usize] += wall;
        match self.activity {
            Activity::Setup | Activity::Precondition | Activity::Load | Activity::Recover => self.busy[0] += busy,
            Activity::Solve => {
                self.busy[1] += busy;
                self.waited += now.waited - self.since.waited;
                (0..3).for_each(|k| self.bytes[k] += now.bytes[k] - self.since.bytes[k]);
            }
            _ => {}
        }
        (self.activity, self.since, self.span) = (activity, now, None);
        let span = match activity {
            Activity::Partition => trace_span!("partition"),
            Activity::Setup | Activity::Precondition => trace_span!("setup"),
            Activity::Load => trace_span!("load"),
            Activity::Solve => trace_span!("solve"),
            Activity::Recover => trace_span!("recover"),
            Activity::Measure => trace_span!("measure"),
            Activity::Estimate => trace_span!("estimate"),
            Activity::Adapt => trace_span!("adapt"),
            Activity::Output => trace_span!("output"),
        };
        self.span = Some(span.entered());
    }

    /// Counts the products of a solve, whose step 2 is a local operation.
    pub fn add(&mut self, tally: Tally) {
        self.tally.products += tally.products;
        self.tally.in_products += tally.in_products;
        self.tally.local += tally.local;
        self.tally.waits.iter_mut().zip(tally.waits).for_each(|(sum, wait)| *sum += wait);
        self.busy = [self.busy[0] + tally.local, self.busy[1] - tally.local];
    }

    /// Load balance is that of the last mesh.
    pub fn forget_balance(&mut self) {
        self.busy = [0.0; 2];
    }

    /// Collective. Wall times are the actors' means, so that they sum to the run's. Only the leaders of ranks get the
    /// list of actors.
    pub fn finish(mut self, actor: &mut Actor, cells: usize) -> Result<(Seconds, RuntimeRun)> {
        self.switch(actor, Activity::Output);
        let mut own = Packet::of(&[self.wall.iter().sum(), self.since.waited]);
        own.put(&[actor.rank(), cells]).put(&actor.cpus());
        let (all, count) = (actor.gather_at_leaders(&own)?.unwrap_or_default(), actor.count() as f64);
        let describe = |packet: &Packet| {
            let mut packet = packet.read();
            let (seconds, counts) = (packet.take::<f64>(), packet.take::<usize>());
            let (busy_seconds, wait_seconds) = ((seconds[0] - seconds[1]).max(0.0), seconds[1]);
            ActorRun {
                rank: counts[0],
                macro_elements: counts[1],
                busy_seconds,
                wait_seconds,
                cpus: packet.take().to_vec(),
            }
        };

        let mut most_busy = self.busy.map(|busy| busy.max(f64::MIN_POSITIVE));
        let (bytes, products) = (self.bytes.map(|bytes| bytes as f64), [self.tally.in_products, self.tally.local]);
        let mut sums = [&most_busy[..], &bytes, &products, &self.tally.waits, &[self.waited], &self.wall].concat();
        actor.sum(&mut sums)?;
        actor.max(&mut most_busy)?;
        let mut sums = sums.into_iter();
        let mut next = || sums.next().unwrap_or_default();
        let [local, global] = most_busy.map(|most| (next() / count / most).min(1.0));
        let [queue, shared_memory, mpi] = bytes.map(|_| next() as u64);
        let [products, step_2] = products.map(|_| next() / count);
        let [halo, wavefront, coarse, waited] = [(); 4].map(|()| next() / count);
        let [mesh, operators, preconditioner, load, solve, recover, measure, estimate, adapt, output] =
            self.wall.map(|_| next() / count);
        let setup = operators + preconditioner + load;
        let seconds = Seconds {
            total: 0.0,
            setup,
            preconditioner,
            local: setup + step_2 + recover,
            global: solve - step_2,
            mesh,
            load,
            solve,
            products,
            recover,
            measure,
            estimate,
            adapt,
            output,
            waits: Waits { halo, wavefront, coarse, reductions: (waited - halo - wavefront - coarse).max(0.0) },
        };
        let runtime = RuntimeRun {
            nodes: actor.shape().len(),
            ranks: actor.shape().iter().flatten().count(),
            actors: all.iter().map(describe).collect(),
            bytes: Bytes { queue, shared_memory, mpi },
            load_balance: LoadBalance { local, global },
        };
        Ok((seconds, runtime))
    }
}
