//! Signals, killed ranks and launchers: a job ends as a whole, says why once, and leaves nothing behind.

use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::support::{Folder, Running, command};

/// It would iterate for hours.
const ENDLESS: &str = r#"
mesh.box = [150, 150]
discretization = { m = 1, p = 1 }
equation = { diffusivity = 1, source = 1 }
boundary = [{ on = "xmin", value = 0 }, { diffusive_flux = 0 }]
solver = { preconditioner = "face", restart = 2, tolerance = 1e-13, max_iterations = 1_000_000 }
runtime.threads = 2
"#;

/// The processes that work in a test's own folder. Those that have ended have no working directory.
fn processes(folder: &Folder) -> Vec<u32> {
    let home = folder.path(".").canonicalize().unwrap();
    let ids = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    ids.filter(|id| fs::read_link(format!("/proc/{id}/cwd")).is_ok_and(|path| path == home)).collect()
}

fn has_actors(process: &u32) -> bool {
    let mut threads = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    threads.any(|thread| fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name.starts_with("actor")))
}

#[track_caller]
fn wait_until(holds: impl Fn() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "it never came to that");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Starts the endless case, and gives the ranks' process ids once their actors run.
fn under_way(ranks: usize) -> (Folder, Running, Vec<u32>) {
    let folder = Folder::with_case(ENDLESS);
    let running = folder.start(command(ranks).args(["run", "case.toml", "--trace", "trace.json"]));
    let at_work = || Vec::from_iter(processes(&folder).into_iter().filter(has_actors));
    wait_until(|| at_work().len() == ranks);
    let ids = at_work();
    (folder, running, ids)
}

fn signal(process: u32, name: &str) {
    Command::new("sh").arg("-c").arg(format!("kill -{name} {process}")).status().unwrap();
}

#[track_caller]
fn assert_nothing_is_left(folder: &Folder) {
    wait_until(|| processes(folder).is_empty());
    let files = fs::read_dir(folder.path("case.out")).into_iter().flatten().map(|file| file.unwrap().file_name());
    let results = Vec::from_iter(files.filter(|name| name != ".lock"));
    assert!(results.is_empty(), "{results:?}");
}

#[test]
fn a_signal_to_one_process_ends_the_job_with_one_message() {
    for ranks in [1, 3].into_iter().filter(|&ranks| ranks == 1 || cfg!(feature = "mpi")) {
        for (name, message) in [("INT", "interrupted by Ctrl-C"), ("TERM", "terminated by SIGTERM")] {
            let (folder, running, ids) = under_way(ranks);
            signal(ids[ranks - 1], name);
            let finished = running.wait().fails(1, &[message]);
            assert_eq!(finished.stderr.matches("error:").count(), 1, "{}", finished.stderr);
            assert_nothing_is_left(&folder);
            folder.run(&["profile", "trace.json"]).succeeds();
        }
    }
}

#[test]
fn a_signal_to_a_study_or_a_tuning_ends_its_run_too() {
    let study = ["study", "case.toml", "--vary", "discretization.p=1,2"];
    for arguments in [&study[..], &["tune", "case.toml", "--set", "time={step=1,end=9}"]] {
        let folder = Folder::with_case(ENDLESS);
        let running = folder.start(command(1).args(arguments));
        wait_until(|| processes(&folder).into_iter().filter(has_actors).count() == 2);
        running.signal("TERM");
        running.wait().fails(1, &["terminated by SIGTERM"]);
        assert_eq!(processes(&folder), [0; 0]);
    }
}

#[cfg(feature = "mpi")]
mod under_mpirun {
    use super::*;
    use crate::support::{BINARY, REPOSITORY, launcher};

    #[test]
    fn a_killed_rank_or_an_interrupted_launcher_ends_every_rank() {
        for kills_a_rank in [true, false] {
            let (folder, running, ids) = under_way(3);
            if kills_a_rank {
                signal(ids[1], "KILL")
            } else {
                running.signal("INT")
            }
            assert_ne!(running.wait().status, Some(0));
            assert_nothing_is_left(&folder);
        }
    }

    #[test]
    fn an_error_has_the_same_status_and_appears_once() {
        for (setting, status) in [("runtime.placement=[60000]", 2), ("solver.max_iterations=3", 3)] {
            for ranks in [1, 3] {
                let finished = Folder::with_case(ENDLESS).solve_on(ranks, &["--set", setting]).fails(status, &[]);
                assert_eq!(finished.stderr.matches("error:").count(), 1, "{}", finished.stderr);
            }
        }
    }

    #[test]
    fn a_rank_that_is_bound_to_one_core_is_told_the_launch_line() {
        let folder = Folder::with_case(ENDLESS);
        let survey = folder.run(&["topology", "--json", "--ranks", "1"]).succeeds().stdout;
        let survey: serde_json::Value = serde_json::from_str(&survey).unwrap();
        let mut mpirun = Command::new(&launcher()[0]);
        mpirun.args(&launcher()[1..]).args([
            "-n",
            "1",
            "taskset",
            "-c",
            &survey["allowed_cpus"][0].to_string(),
            BINARY,
        ]);
        let finished = folder.start(mpirun.args(["run", "case.toml", "--set", "solver.max_iterations=1"])).wait();
        let line = survey["launch"]["mpirun"].as_str().unwrap().split(" macrohdg").next().unwrap();
        assert_eq!(finished.stderr.contains(line), survey["machine"]["cores"] != 1, "{}", finished.stderr);
    }

    #[test]
    fn two_real_nodes_get_the_answer_of_one_process() {
        let mut script = Command::new(format!("{REPOSITORY}/tools/two-nodes"));
        let finished = Folder::empty().start(script.env("MACROHDG", BINARY)).wait();
        if finished.status == Some(77) {
            // Past the test harness, which would hide it.
            return std::io::Write::write_all(&mut std::io::stderr(), finished.stderr.as_bytes()).unwrap();
        }
        assert!(finished.succeeds().stdout.contains("4 ranks on 2 nodes"));
    }

    #[test]
    fn the_slurm_script_hands_its_arguments_to_srun() {
        let folder = Folder::empty();
        folder.write("srun", "#!/bin/sh\nprintf '%s\\n' \"$@\"\n");
        let submit = format!("chmod +x srun && PATH=.:$PATH '{REPOSITORY}/tools/job.slurm' 'my case.toml' --resume");
        let words =
            folder.start(Command::new("sh").args(["-c", &submit]).env("MACROHDG", BINARY)).wait().succeeds().stdout;
        assert!(words.starts_with("--ntasks-per-node="), "{words}");
        assert!(words.ends_with(&format!("--kill-on-bad-exit\n{BINARY}\nrun\nmy case.toml\n--resume\n")), "{words}");
    }
}
