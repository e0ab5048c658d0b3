//! Real jobs. Each test starts this program again, under `mpirun` if it wants several ranks, to play its scenario.
#![cfg(target_os = "linux")]

use std::process::{self, Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use macrohdg_runtime::{Actor, Failure, Job, Model, Options, Packet, Start, Traffic, VirtualClock, clock};

const AS_RANK: &str = "RUNTIME_TEST_AS_RANK";
/// Only there to turn a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(120);

/// One rank alone, and four if there is MPI.
fn sizes() -> impl Iterator<Item = usize> {
    [1, 4].into_iter().filter(|&ranks| ranks == 1 || cfg!(feature = "mpi"))
}

struct Launched {
    child: Child,
    folder: tempfile::TempDir,
}

/// In the test, starts the ranks. In a rank, plays `scenario` as a `main` would, and exits.
fn launch(ranks: usize, scenario: impl FnOnce(&Job) -> Result<(), Failure>) -> Launched {
    launch_bare(ranks, || {
        let job = Job::start().unwrap();
        let outcome = scenario(&job);
        outcome.as_ref().err().filter(|_| job.rank() == 0).inspect(|failure| eprintln!("error: {failure}"));
        outcome.err().map_or(0, |failure| failure.status())
    })
}

fn launch_bare(ranks: usize, main: impl FnOnce() -> u8) -> Launched {
    launch_with(ranks, &[], main)
}

fn launch_with(ranks: usize, variables: &[(&str, &str)], main: impl FnOnce() -> u8) -> Launched {
    if env::var_os(AS_RANK).is_some() {
        process::exit(main().into());
    }
    let (program, folder) = (env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let mut command = Command::new(&program);
    if ranks > 1 {
        let launcher = env::var("MPIRUN").unwrap_or("mpirun".into());
        let version = Command::new(&launcher).arg("--version").output().expect("mpirun is installed");
        command = Command::new(launcher);
        if !String::from_utf8_lossy(&version.stdout).contains("HYDRA") {
            command.args("--allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1".split(' '));
        }
        command.args(["-n", &ranks.to_string()]).arg(program);
    }
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env(AS_RANK, "1");
    command.envs(variables.iter().copied());
    let log = fs::File::create(folder.path().join("log")).unwrap();
    command.current_dir(&folder).stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
    Launched { child: command.spawn().unwrap(), folder }
}

impl Launched {
    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    fn until<T>(&mut self, mut look: impl FnMut(&mut Self) -> Option<T>) -> T {
        let start = Instant::now();
        while start.elapsed() < TIMEOUT {
            match look(self) {
                Some(found) => return found,
                None => thread::sleep(Duration::from_millis(5)),
            }
        }
        signal(self.child.id(), "TERM");
        panic!("the job hangs:\n{}", self.log());
    }

    /// The process ids of the ranks, once all have called [`report_for_duty`].
    fn processes(&mut self, ranks: usize) -> Vec<u32> {
        let id = |job: &Self, rank| fs::read_to_string(job.folder.path().join(format!("{rank}"))).ok()?.parse().ok();
        self.until(|job| (0..ranks).map(|rank| id(job, rank)).collect())
    }

    fn status(&mut self) -> Option<i32> {
        self.until(|job| job.child.try_wait().unwrap()).code()
    }

    #[track_caller]
    fn succeeds(mut self) {
        assert_eq!(self.status(), Some(0), "{}", self.log());
    }

    #[track_caller]
    fn fails_once(mut self, status: i32, message: &str) {
        assert_eq!(self.status(), Some(status), "{}", self.log());
        assert_eq!(self.log().matches(&format!("error: {message}")).count(), 1, "{}", self.log());
    }
}

fn signal(process: u32, name: &str) {
    Command::new("sh").arg("-c").arg(format!("kill -{name} {process}")).status().unwrap();
}

fn report_for_duty(actor: &Actor) {
    if actor.leads_rank() {
        fs::write(actor.rank().to_string(), process::id().to_string()).unwrap();
    }
}

fn reduce_for_ever(actor: &mut Actor) -> Result<(), Failure> {
    report_for_duty(actor);
    loop {
        actor.sum(&mut [1.0])?;
    }
}

/// With four ranks, all three transports are in use.
fn two_nodes(threads: usize) -> Options {
    changed(Options::with_threads(threads), |options| options.ranks_per_node = Some(2))
}

fn changed(mut options: Options, change: impl FnOnce(&mut Options)) -> Options {
    change(&mut options);
    options
}

/// SplitMix64 of a few numbers, so that every actor can tell what any other will do.
fn random(keys: &[usize]) -> usize {
    let mix = |state: u64, &key: &usize| {
        let z = (state ^ key as u64).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    };
    keys.iter().fold(0, mix) as usize
}

/// Arbitrary bits. Some messages are empty, and some are longer than a ring.
fn message(keys: &[usize]) -> Vec<f64> {
    let seed = random(keys);
    let length = if seed.is_multiple_of(97) { 70_000 } else { [0, 1, 30, 31, 500, 4094, 4095][seed % 7] };
    (0..length).map(|place| f64::from_bits(random(&[seed, place]) as u64)).collect()
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Every kind of call, with pauses at random. Gives the bits of sums that depend on their order.
fn stress(actor: &mut Actor, rounds: usize, pauses: usize) -> Result<Vec<u64>, Failure> {
    let (id, count, mut sums) = (actor.id(), actor.count(), Vec::new());
    for round in 0..rounds {
        let pause = |place| match random(&[pauses, id, round, place]) % 40 {
            0 => thread::sleep(Duration::from_millis(3)),
            1..8 => thread::yield_now(),
            _ => {}
        };
        let messages = |from, to| (0..random(&[round, from, to]) % 3).map(move |k| message(&[round, from, to, k]));
        for peer in 0..count {
            pause(peer);
            messages(id, peer).for_each(|values| actor.send(peer, &values));
        }

        let mut sum = [1.0, 1.0 / (random(&[round, id]) % 1000 + 1) as f64];
        actor.sum(&mut sum)?;
        assert_eq!(sum[0], count as f64);
        assert!(actor.all_gather(&sum)?.iter().all(|theirs| bits(theirs) == bits(&sum)));
        sums.push(sum[1].to_bits());

        for peer in (0..count).rev() {
            pause(count + peer);
            actor.progress()?;
            for expected in messages(peer, id) {
                assert!(actor.receive(peer, bits)? == bits(&expected));
            }
        }

        for turn in 0..2 {
            let target = |from| random(&[round, turn, from]) % count;
            let incoming = actor.exchange(vec![(target(id), message(&[turn, id])), (target(id), vec![])])?;
            let senders = (0..count).filter(|&from| target(from) == id);
            let expected = senders.flat_map(|from| [(from, bits(&message(&[turn, from]))), (from, vec![])]);
            assert!(incoming.iter().map(|(from, values)| (*from, bits(values))).eq(expected));
        }

        let at_leaders = actor.gather_at_leaders(&Packet::of(&[id]))?;
        assert_eq!(at_leaders.is_some(), actor.leads_rank());
        assert!(at_leaders.is_none_or(|all| all.iter().map(|packet| packet.read().take::<usize>()[0]).eq(0..count)));

        let leader = *actor.share(|| Ok(id))?;
        let ids = actor.collect(id)?;
        assert_eq!(ids.is_some(), id == leader);
        assert!(ids.is_none_or(|ids| ids.iter().copied().eq(leader..leader + ids.len())));
    }
    Ok(sums)
}

#[test]
fn messages_and_collectives_survive_random_delays() {
    let scenario = |job: &Job| {
        let run = |options: Options, pauses| job.run(&options, |actor| stress(actor, 25, pauses));
        let sums = run(two_nodes(2), 0)?;
        assert_eq!(sums, run(changed(two_nodes(2), |options| options.link_delay = 3e-4), 1)?);
        run(changed(two_nodes(3), |options| options.ranks_per_node = Some(3)), 2)?;
        run(Options::with_threads(1), 3).map(drop)
    };
    sizes().for_each(|ranks| launch(ranks, scenario).succeeds());
}

/// Links so slow that only they count, in whole seconds.
fn slow_links(job: &Job, pose: Option<Vec<Vec<usize>>>) -> Result<VirtualClock, Failure> {
    let mut model = Model::default();
    (model.latency, model.bandwidth, model.pose) = (50.0, 1e3, pose);
    VirtualClock::start(job, model, Start::now())
}

#[test]
fn a_pose_and_a_real_job_have_the_same_bits_traffic_and_virtual_time() {
    let body = |actor: &mut Actor| {
        actor.sum(&mut [0.0])?;
        let (began, id) = (clock::now(), actor.id());
        // Both actors of the first rank send 100 seconds' worth over its half of the node's link, and then comes the
        // latency. The messages are there long before in real time.
        match id {
            0 | 1 => actor.send(7, &[0.0; 6250]),
            7 => [0, 1].into_iter().try_for_each(|peer| actor.receive(peer, |_| ()))?,
            _ => {}
        }
        let tens_of_seconds = (began.elapsed().as_secs_f64() / 10.0).round();
        assert_eq!(tens_of_seconds, if id == 7 { 25.0 } else { 0.0 });
        actor.sum(&mut [0.0])?;
        Ok((stress(actor, 2, 0)?, actor.bytes_sent(), actor.rank(), actor.shape().to_vec()))
    };
    let scenario = |job: &Job| {
        let local = Job::local();
        let posed =
            slow_links(&local, Some(vec![vec![2, 2]; 2])).and_then(|_clock| local.run(&Options::default(), body))?;
        if job.ranks() > 1 {
            assert!(slow_links(job, Some(vec![vec![1]])).is_err());
            let real = slow_links(job, None).and_then(|_clock| job.run(&two_nodes(2), body))?;
            assert_eq!(real, posed[2 * job.rank()..][..2]);
        }
        Ok(())
    };
    sizes().for_each(|ranks| launch(ranks, scenario).succeeds());
}

#[test]
fn the_virtual_clock_counts_work_and_blocking_but_no_idling() {
    let (job, nap) = (Job::local(), Duration::from_millis(300));
    let _clock = slow_links(&job, Some(vec![vec![3]])).unwrap();
    let times = job.run(&Options::default(), |actor| {
        let began = clock::now();
        match actor.id() {
            0 => thread::sleep(nap),
            1 => clock::blocking(|| thread::sleep(2 * nap)),
            _ => while began.elapsed() < nap / 10 {},
        }
        Ok(began.elapsed())
    });
    let (times, prediction) = (times.unwrap(), clock::prediction().unwrap());
    assert!(times[0] < nap && times[1] > nap, "{times:?}");
    assert!(prediction.seconds > times[1].as_secs_f64() && prediction.useful_seconds >= times[2].as_secs_f64());
}

#[cfg(feature = "mpi")]
#[test]
fn a_job_with_far_more_actors_than_cores_keeps_moving() {
    let body = |actor: &mut Actor| {
        let (id, count) = (actor.id(), actor.count());
        for round in 1..40 {
            let incoming = actor.exchange(vec![((id + 7 * round) % count, vec![id as f64])])?;
            let mut sum = [incoming[0].1[0]];
            actor.sum(&mut sum)?;
            assert_eq!(sum, [(count * (count - 1) / 2) as f64]);
        }
        Ok(())
    };
    launch(4, |job| job.run(&two_nodes(32), body).map(drop)).succeeds();
}

#[test]
fn each_message_takes_the_nearest_transport() {
    let scenario = |job: &Job| {
        let traffic = job.run(&two_nodes(2), |actor| {
            // Nobody reads these, and they do not fit a ring.
            (0..actor.count()).for_each(|peer| actor.send(peer, &vec![0.0; 125_000]));
            Ok(actor.bytes_sent())
        })?;
        let (shared_memory, mpi) = if job.ranks() == 1 { (0, 0) } else { (2_000_000, 4_000_000) };
        let sent = traffic.iter().map(|sent: &Traffic| [sent.queue, sent.shared_memory, sent.mpi]);
        assert_eq!(Vec::from_iter(sent), [[1_000_000, shared_memory, mpi]; 2]);
        let gathered = job.gather(&vec![7; 100_000 * job.rank()]);
        assert_eq!(gathered, (job.rank() == 0).then(|| (0..job.ranks()).map(|rank| vec![7; 100_000 * rank]).collect()));
        Ok(())
    };
    sizes().for_each(|ranks| launch(ranks, scenario).succeeds());
}

#[test]
fn the_first_failure_reaches_every_rank_and_the_job_lives_on() {
    let scenario = |job: &Job| {
        let failure = Failure::new(3, "the last actor gave up");
        let outcome = job.run(&two_nodes(2), |actor| {
            (0..actor.count()).for_each(|peer| actor.send(peer, &message(&[peer])));
            if actor.id() + 1 == actor.count() {
                return Err(failure.clone());
            }
            reduce_for_ever(actor).map_err(|_| Failure::new(1, "an echo"))
        });
        assert_eq!(outcome, Err(failure.clone()));
        job.run(&two_nodes(2), |actor| stress(actor, 2, 0))?;
        job.agree(if job.rank() + 1 == job.ranks() { Err(failure) } else { Ok(()) })
    };
    sizes().for_each(|ranks| launch(ranks, scenario).fails_once(3, "the last actor gave up"));
}

#[test]
fn a_panic_ends_the_job_even_if_an_actor_never_looks_up() {
    let body = |actor: &mut Actor| {
        assert!(actor.id() + 1 < actor.count(), "boom");
        if actor.id() == 0 {
            thread::sleep(10 * TIMEOUT);
        }
        reduce_for_ever(actor)
    };
    for ranks in sizes() {
        let job = launch(ranks, |job| job.run(&two_nodes(2), body).map(drop));
        job.fails_once(1, &format!("actor {} panicked: boom", 2 * ranks - 1));
    }
}

#[test]
fn a_signal_to_one_rank_ends_all() {
    for ranks in sizes() {
        for (name, message) in [("INT", "interrupted by Ctrl-C"), ("TERM", "terminated by SIGTERM")] {
            let mut job = launch(ranks, |job| job.run(&two_nodes(2), reduce_for_ever).map(drop));
            signal(job.processes(ranks)[ranks - 1], name);
            job.fails_once(1, message);
        }
    }
}

#[test]
fn a_deferred_signal_lets_the_actors_finish() {
    let body = |actor: &mut Actor| {
        report_for_duty(actor);
        let mut requested = [0.0];
        while requested == [0.0] {
            requested = [actor.termination_requested().into()];
            actor.max(&mut requested)?;
        }
        thread::sleep(Duration::from_millis(100));
        actor.sum(&mut requested)
    };
    for ranks in sizes() {
        let mut job = launch(ranks, |job| {
            job.run(&changed(two_nodes(2), |options| options.defer_termination = true), body).map(drop)
        });
        signal(job.processes(ranks)[ranks - 1], "TERM");
        job.succeeds();
    }
}

#[test]
fn waiting_for_an_actor_that_has_finished_is_an_error() {
    let body = |actor: &mut Actor| if actor.id() == 0 { actor.receive(1, |_| ()) } else { Ok(()) };
    assert!(Job::local().run(&two_nodes(2), body).unwrap_err().message().contains("never sent"));
}

#[test]
fn the_maximum_keeps_nan() {
    let maxima = Job::local().run(&two_nodes(3), |actor| {
        let mut values = [actor.id() as f64, if actor.id() == 1 { -f64::NAN } else { 0.0 }];
        actor.max(&mut values).map(|()| bits(&values))
    });
    assert_eq!(maxima, Ok(vec![bits(&[2.0, f64::NAN]); 3]));
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_that_get_no_shared_memory_talk_through_mpi() {
    // Open MPI then has no component for shared windows. Any other MPI ignores the setting.
    let ranks = launch_with(2, &[("OMPI_MCA_osc", "^sm,ucx")], || {
        let (job, is_open_mpi) = (Job::start().unwrap(), env::var_os("OMPI_COMM_WORLD_SIZE").is_some());
        let sent = job.run(&Options::with_threads(2), |actor| {
            stress(actor, 5, 0)?;
            assert_eq!(actor.shape(), [[2, 2]]);
            Ok(actor.bytes_sent())
        });
        assert!(sent.unwrap().iter().all(|sent| [sent.mpi > 0, sent.shared_memory == 0] == [is_open_mpi; 2]));
        0
    });
    ranks.succeeds();
}

#[cfg(feature = "mpi")]
#[test]
fn a_killed_rank_leaves_no_other_behind() {
    let mut job = launch(4, |job| job.run(&two_nodes(2), reduce_for_ever).map(drop));
    let processes = job.processes(4);
    signal(processes[2], "KILL");
    assert_ne!(job.status(), Some(0));
    let lives = |id| fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
    job.until(|_| (!processes.iter().any(lives)).then_some(()));
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_that_fall_out_of_step_do_not_hang() {
    let job = launch(2, |job| if job.rank() == 0 { job.agree(Ok(())) } else { Ok(()) });
    job.fails_once(1, "the ranks fell out of step");
}

#[cfg(feature = "mpi")]
#[test]
fn an_application_runs_jobs_on_its_own_communicators() {
    use macrohdg_runtime::mpi::traits::{Communicator, CommunicatorCollectives};
    use macrohdg_runtime::mpi::{self, Threading, topology::Color};

    let main = || {
        let (universe, _) = mpi::initialize_with_threading(Threading::Serialized).unwrap();
        let world = universe.world();
        let half = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
        let job = Job::from_communicator(&half).unwrap();
        assert_eq!((job.rank(), job.ranks()), (world.rank() as usize / 2, 2));
        job.run(&two_nodes(1 + world.rank() as usize % 2), |actor| stress(actor, 3, 0)).unwrap();
        drop(job);
        world.barrier();
        0
    };
    launch_bare(4, main).succeeds();
}
